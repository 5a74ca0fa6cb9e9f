"""What holds for a Siemens scanner's readouts, in its own file or converted by siemens_to_ismrmrd."""

import re
import warnings
from dataclasses import replace

import numpy as np

from ..._core.advice import setting
from .._array import Array
from .._errors import FileError
from ._acquisitions import LINE, REVERSED, STEPS, SURFACE_CORRECTION, Acquisitions, flagged, kept, whole_echo
from ._mr_header import Header

#: The converter's flag for an imaging line that was received at another gain.
OTHER_GAIN = SURFACE_CORRECTION
#: Where the converter puts Ida to Ide among ISMRMRD's "user" counters; and the central partition and line.
_FREE, CENTERS = slice(0, 5), [6, 5]
#: Pulseq's interpreter, under its present name and as the last part of a path under its first.
PULSEQ = r"pulseq|[\\/]external\W*$"
_COUNTER_RANGE = 1 << 16
_UNPLACED = "sort the readouts and save them with numpy.save, or place them with " + setting("trajectory")


def is_siemens(header: Header) -> bool:
    return "siemens" in header.word("systemVendor")


def is_pulseq(header: Header) -> bool:
    """Whether the gradients were played from a file of the user's, of which the scanner records nothing."""
    names = (header.word(tag) for tag in ("sequenceName", "sequence_type", "protocolName"))
    return is_siemens(header) and any(re.search(PULSEQ, name) for name in names)


def only_counts(lines: Array) -> bool:
    """Whether these line numbers run 0, 1, 2, ..., as Pulseq's do unless the sequence labels its readouts."""
    return np.array_equal(lines, np.arange(len(lines)) % _COUNTER_RANGE)


def with_free_counters(scans: Acquisitions) -> Acquisitions:
    """With a set for each value of the free counters, if lines of two images would else be averaged."""
    counters = scans.heads["idx"]
    names = counters.dtype.names or ()
    if "user" not in names:
        return scans
    named = np.stack([counters[name] for name in names if name != "user"], axis=1)
    free = counters["user"][:, _FREE]
    if len(np.unique(np.c_[named, free], axis=0)) == len(np.unique(named, axis=0)):
        return scans
    heads = scans.heads.copy()
    heads["idx"]["set"] = np.unique(np.c_[counters["set"], free], axis=0, return_inverse=True)[1].ravel()
    return replace(scans, heads=heads)


def is_epi(imaging: Acquisitions) -> bool:
    """Bipolar echoes turn round from one image to the next, and EPI within one."""
    backwards, echoes = flagged(imaging.heads, REVERSED), imaging.counter("contrast")
    return bool(set(echoes[backwards]) & set(echoes[~backwards]))


def _is_one_line(imaging: Acquisitions) -> bool:
    return len(imaging) > 1 and not any(np.ptp(imaging.counter(step)) for step in STEPS)


def _centers(imaging: Acquisitions) -> list[int]:
    """The central partition and line, as the sequence gave them; 0 if it did not."""
    counters = imaging.heads["idx"]
    return counters["user"][0, CENTERS].tolist() if "user" in (counters.dtype.names or ()) else [0, 0]


def may_be_off_grid(imaging: Acquisitions, header: Header) -> bool:
    """Whether the header says "cartesian" only for want of knowing better."""
    return is_pulseq(header) or (is_siemens(header) and _is_one_line(imaging))


def as_played(encoding: Header, imaging: Acquisitions) -> Header:
    """A Pulseq scan's encoding. The protocol is whatever the console showed, so it counts only if it fits."""
    _, lines, samples = encoding.sizes("encodedSpace/matrixSize")
    lengths = kept(imaging.heads).max(), whole_echo(imaging.heads)
    if samples in lengths and lines / 2 < imaging.counter(LINE).max() < lines:
        return encoding
    limits, sizes = {}, {}
    for step, axis, center in zip(STEPS, "zy", _centers(imaging), strict=True):
        if center:
            limits[step.replace("encode", "encoding")] = {"center": center}
            sizes[axis] = max(2 * center, 2 * (imaging.counter(step).max() - center) + 1)
    return Header.of({"encodedSpace": {"matrixSize": sizes}, "encodingLimits": limits})


def check_lines(imaging: Acquisitions, header: Header) -> None:
    """Raise or warn if the counters do not say where on the grid the readouts lie."""
    if _is_one_line(imaging):
        raise FileError(
            f"{imaging.path}: all {len(imaging)} readouts have the same line number, so their places are "
            "unknown; " + _UNPLACED
        )
    if is_pulseq(header) and only_counts(imaging.counter(LINE)) and not _centers(imaging)[1]:
        warnings.warn(
            f"{imaging.path}: its Pulseq sequence only counts its {len(imaging)} readouts, so they are "
            "taken as the lines of one image, in order. For any other scan, such as EPI, spokes, or several "
            "echoes or slices, the image is wrong: " + _UNPLACED,
            stacklevel=7,
        )


def warn_of_gain(imaging: Acquisitions) -> None:
    scaled = flagged(imaging.heads, OTHER_GAIN)
    if 0 < scaled.sum() < len(scaled):
        warnings.warn(
            f"{imaging.path}: {scaled.sum()} readouts were received at another gain, which is not corrected; "
            "the image's contrast will be wrong",
            stacklevel=6,
        )
