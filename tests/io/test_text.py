"""Angle lists, however they were saved."""

import numpy as np
import pytest

from cfpimaging import io

ANGLES = [-22.5, 0, 22.5, 45, 67.5]
PLAIN = "-22.5\n0\n22.5\n45\n67.5\n"
COMMAS = PLAIN.replace(".", ",")
FORMS = {
    "plain": PLAIN,
    "no last newline": PLAIN.strip(),
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "blank lines": "\n" + PLAIN.replace("\n", " \n\n"),
    "heading": "Scan 12 of 3 May\nangle\n" + PLAIN,
    "comments": "# 5 views\n% more\n" + PLAIN.replace("45", "45 # repeated"),
    "decimal commas": COMMAS,
    "decimal commas throughout": "-22,50\n0,00\n22,50\n45,00\n67,50",
    "quoted decimal commas": "".join(f'"{line}"\n' for line in COMMAS.split()),
    "semicolons": "sep=;\nNr;Winkel;Strom\n"
    + "".join(f"{i};{a};1,5\n" for i, a in enumerate(COMMAS.split())),
    "counter": "".join(f"{i + 1},{a}\n" for i, a in enumerate(ANGLES)),
    "data frame": ",0\n" + "".join(f"{i},{a}\n" for i, a in enumerate(ANGLES)),
    "scanner's log": "Proj\tAngle(deg)\n" + "".join(f"{i + 1}:\t{a:9.3f}\n" for i, a in enumerate(ANGLES)),
    "file names": "file,theta,exposure\n" + "".join(f"p_{i}.tif,{a},0.1\n" for i, a in enumerate(ANGLES)),
    "trailing separators": PLAIN.replace("\n", ",,\n") + ",,\n",
    "row": "-22.5, 0, 22.5, 45, 67.5",
    "row with spaces": "-22.5 0 22.5 45 67.5\n",
    "row with decimal commas": "-22,5 0 22,5 45 67,5\n",
    "printed list": "theta = [-22.5   0.   22.5\n  45.   67.5];",
    "exponents": "-2.25e+01\n0.0E0\n2.25D1\n+45.\n6.75e1",
    "typographic": "\u221222.5°\n0°\n22.5\u00a0°\n45 deg\n67.5°",
}


def read(tmp_path, text, encoding="utf-8", **options):
    (tmp_path / "angles.txt").write_bytes(text.encode(encoding))
    return io.read_angles(tmp_path / "angles.txt", **options)


@pytest.mark.parametrize("form", FORMS)
def test_ordinary_forms(tmp_path, form):
    assert read(tmp_path, FORMS[form]).tolist() == ANGLES


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"]
)
@pytest.mark.parametrize("heading", ["", "Drehwinkel für Probe (°)\r\n"])
def test_encodings(tmp_path, encoding, heading):
    assert read(tmp_path, heading + PLAIN, encoding).tolist() == ANGLES


@pytest.mark.parametrize(
    ("text", "unit", "last"),
    [
        ("0\n1\n3", None, np.degrees(3)),
        ("0\n1\n3", "degrees", 3),
        ("angle_deg\n0\n1\n3", None, 3),
        ("0°\n1°\n3°", None, 3),
        ("# theta [rad]\n0\n10\n20", None, np.degrees(20)),
        ("radiograph angles\n0\n10\n20", None, 20),
    ],
)
def test_unit(tmp_path, text, unit, last):
    assert read(tmp_path, text, unit=unit)[-1] == pytest.approx(last)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0,0\n1,2\n2,4\n3,6\n", r"line 4: '3,6' is ambiguous.*decimal comma"),
        ("0\n10\n2O\n30\n", "line 3.*2O"),
        ("0.x\n10\n20\n30\n", r"line 1.*0\.x"),
        ("angle\nn/a\n10\n20\n", "line 2.*n/a"),
        ("i,angle\n0,about 0.5\n1,10.5\n2,20.5\n", "line 2.*about"),
        ("index,angle\n0,\n1,\n2,\n", "angles are missing"),
        ("0\n10\n#N/A\n30\n", "line 3.*N/A"),
        ("angle\n0\nnan\n30\n", "line 3.*not a finite"),
        ("i,angle\n0,0.5\n1,\n2,2.5\n3,3.5", "line 3"),
        ("0.5 7\n1.5 8\n2.5 9\n", "2 columns"),
        ("angle\n\n", "no numbers"),
        ("", "empty"),
    ],
)
def test_what_is_unclear_is_an_error(tmp_path, text, cause):
    with pytest.raises(io.FileError, match=f"angles.txt.*{cause}"):
        read(tmp_path, text)


def test_too_much_text_is_refused_unread(tmp_path):
    (tmp_path / "a.txt").write_bytes(b"1\n" * 17_000_000)
    with pytest.raises(io.FileError, match="up to 32 MB"):
        io.read_angles(tmp_path / "a.txt")
