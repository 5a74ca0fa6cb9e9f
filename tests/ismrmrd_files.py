"""ISMRMRD files, written field by field."""

import h5py
import numpy as np

COUNTERS = [
    "kspace_encode_step_1",
    "kspace_encode_step_2",
    "average",
    "slice",
    "contrast",
    "phase",
    "repetition",
    "set",
]
SHORTS = ["number_of_samples", "active_channels", "discard_pre", "discard_post", "center_sample"]
SHORTS += ["encoding_space_ref", "trajectory_dimensions"]
HEAD = [("flags", "u8"), *((name, "u2") for name in SHORTS), ("sample_time_us", "f4")]
HEAD += [(name, "f4", 3) for name in ("position", "read_dir", "phase_dir", "slice_dir")]
HEAD += [("idx", [*((name, "u2") for name in COUNTERS), ("user", "u2", 8)])]
RECORD = np.dtype([("head", HEAD), ("traj", h5py.vlen_dtype("f4")), ("data", h5py.vlen_dtype("f4"))])
NOISE, CALIBRATION, REVERSED, NAVIGATOR = (1 << bit for bit in (18, 19, 21, 22))


def space(name, x, y, z=1, pixel=2):
    sizes = f"<matrixSize><x>{x}</x><y>{y}</y><z>{z}</z></matrixSize>"
    view = f"<fieldOfView_mm><x>{x * pixel}</x><y>{y * pixel}</y><z>5</z></fieldOfView_mm>"
    return f"<{name}>{sizes}{view}</{name}>"


def line(data, y=0, traj=(), **fields):
    record = np.zeros((), RECORD)
    fields = {"active_channels": len(data), "number_of_samples": data.shape[1], COUNTERS[0]: y, **fields}
    for name, value in ({"center_sample": data.shape[1] // 2, "sample_time_us": 5} | fields).items():
        (record["head"]["idx"] if name in (*COUNTERS, "user") else record["head"])[name] = value
    values = np.ascontiguousarray(data, np.complex64).view("f4").ravel()
    return record["head"][()], np.ravel(traj).astype("f4"), values


def lines(kspace, **fields):
    return [line(kspace[:, y], y, **fields) for y in range(kspace.shape[1])]


def write_ismrmrd(path, records, encoding="", before="", group="dataset"):
    with h5py.File(path, "w" if group == "dataset" else "a") as file:
        file.create_dataset(f"{group}/data", data=np.array(records, RECORD), chunks=(1,))
        file[f"{group}/xml"] = [f"<ismrmrdHeader>{before}<encoding>{encoding}</encoding></ismrmrdHeader>"]
    return path
