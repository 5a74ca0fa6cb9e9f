"""What Siemens says of a scan and its readouts, put as ISMRMRD says it."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .._array import Array
from .._errors import FileError
from . import _acquisitions as ismrmrd
from . import _siemens
from ._mr_header import Header

#: For each of ISMRMRD's flags, those of Siemens that set it. NAVIGATOR stands for all that is left out.
_FLAGS = {
    ismrmrd.NOISE: ["NOISEADJSCAN"],
    ismrmrd.CALIBRATION_AND_IMAGING: ["PATREFANDIMASCAN"],
    ismrmrd.REVERSED: ["REFLECT"],
    _siemens.OTHER_GAIN: ["RAWDATACORRECTION"],
    ismrmrd.NAVIGATOR: [
        *("RTFEEDBACK", "HPFEEDBACK", "PHASCOR", "PHASESTABSCAN", "REFPHASESTABSCAN", "noname60"),
        *("RETRO_DUMMYSCAN", "MDH_VOP", "SLICE_ACCEL_REFSCAN", "SLICE_ACCEL_PHASCOR"),
    ],
}
_COUNTERS = {"slice": "Sli", "contrast": "Eco", "phase": "Phs", "repetition": "Rep"}
_COUNTERS |= dict(zip(ismrmrd.STEPS, ("Par", "Lin"), strict=True))
_FREE_COUNTERS = ("Set", "Ida", "Idb", "Idc", "Idd", "Ide")
_TRAJECTORIES = {1: "cartesian", 2: "radial", 4: "spiral"}
#: No record gives the dwell time of a noise readout. These are siemens_to_ismrmrd's figures, in µs: how long
#: a whole readout within a scan lasts, from software VD on and in VB; and one sample, in an adjustment.
_NOISE_US, _OLD_NOISE_US = 7680, 1e6 / 130
_ADJUSTMENT_DWELL, _QUIET_DWELL = 5.0, 4.0
_NOISE_BANDWIDTH = 0.793  # of the receiver's filter, as siemens_to_ismrmrd states it
_UNIT_LENGTH = 0.01  # a quaternion that is further from length 1 was never filled in
_USUAL_OVERSAMPLING = 2  # of the readout
_EMBEDDED_MODES = (0, 1, 2)  # of ucRefScanMode: not set, no reference lines, or lines within the scan


@dataclass(frozen=True)
class Protocol:
    """The scan's settings. Only numbers and answers are given out, since its texts name the patient."""

    _sections: Mapping[str, Any] = field(repr=False)

    def number(self, path: str, section: str = "MeasYaps") -> float:
        """The number at a path such as ``a.0.b``. The scanner leaves out those that are 0."""
        try:
            node = self._sections[section]
            for key in path.split("."):
                node = node[int(key) if key.isdecimal() else key]
            value = float(int(node, 16) if str(node).startswith("0x") else node)
        except (LookupError, TypeError, ValueError):
            return 0
        return value if math.isfinite(value) else 0

    def says(self, name: str, pattern: str) -> bool:
        """Whether a text of this name, in any section, has the pattern in it."""
        texts = (section.get(name) for section in self._sections.values() if isinstance(section, Mapping))
        return any(isinstance(text, str) and re.search(pattern, text, re.IGNORECASE) for text in texts)

    @property
    def adjustment_dwell(self) -> float | None:
        """That of its noise readouts, if it is the same for any number of samples. In software XA it is."""
        is_xa = self.says("SoftwareVersions", "syngo MR XA") or self.says("tBaselineString", "NXVA")
        if is_xa or self.says("tProtocolName", "^AdjCoilSens$"):
            return _ADJUSTMENT_DWELL
        return _QUIET_DWELL if self.says("tProtocolName", "^AdjQuietCoilSens$") else None

    @property
    def dwell(self) -> float:
        """From one sample to the next, in µs."""
        return self.number("sRXSPEC.alDwellTime.0") / 1000


def _directions(quaternions: Array) -> Array:
    """(readout, [slice, phase, read], 3). The rotation's columns are phase, read and slice."""
    from scipy.spatial.transform import Rotation

    directions = np.zeros((len(quaternions), 3, 3))
    if (given := abs(np.linalg.norm(quaternions, axis=1) - 1) < _UNIT_LENGTH).any():
        matrices = Rotation.from_quat(quaternions[given], scalar_first=True).as_matrix()
        directions[given] = matrices.swapaxes(1, 2)[:, [2, 0, 1]]
    return directions


def heads(records: Array, protocol: Protocol, bits: Mapping[str, int], old: bool) -> Array:
    """ISMRMRD's header for each of Siemens' records. `bits` numbers Siemens' flags; `old` is software VB."""

    def has(*names: str) -> Array:
        return records["EvalInfoMask"] & np.uint64(sum(1 << bits[name] for name in names)) != 0

    made, counters = np.zeros(len(records), ismrmrd.HEAD), records["Counter"]
    flags = {flag: has(*names) for flag, names in _FLAGS.items()}
    flags[ismrmrd.CALIBRATION] = has("PATREFSCAN") & ~has("PATREFANDIMASCAN")
    for flag, which in flags.items():
        made["flags"][which] |= np.uint64(1 << (flag - 1))
    made["number_of_samples"], made["active_channels"] = records["SamplesInScan"], records["UsedChannels"]
    made["discard_pre"], made["discard_post"] = records["CutOff"]["Pre"], records["CutOff"]["Post"]
    made["center_sample"] = records["CenterCol"]
    noise_dwell = (
        protocol.adjustment_dwell or (_OLD_NOISE_US if old else _NOISE_US) / records["SamplesInScan"]
    )
    made["sample_time_us"] = np.where(flags[ismrmrd.NOISE], noise_dwell, protocol.dwell)
    made["idx"]["user"][:, _siemens.CENTERS] = np.c_[records["CenterPar"], records["CenterLin"]]
    for name, theirs in _COUNTERS.items():
        made["idx"][name] = counters[theirs]
    # Sequences use the free counters as they please, so none is averaged over.
    free = np.stack([counters[name] for name in _FREE_COUNTERS], axis=1)
    made["idx"]["set"] = np.unique(free, axis=0, return_inverse=True)[1].ravel()
    place = records["SliceData"]
    made["position"] = np.stack([place["SlicePos"][name] for name in ("Sag", "Cor", "Tra")], axis=1)
    directions = _directions(place["Quaternion"].astype(float))
    for axis, name in enumerate(ismrmrd.DIRECTIONS):
        made[name] = directions[:, axis]
    return made


def _space(matrix: Any, view: Any) -> dict[str, Any]:
    sizes = {"matrixSize": matrix, "fieldOfView_mm": view}
    return {tag: dict(zip("zyx", values, strict=True)) for tag, values in sizes.items()}


def _is_pulseq(protocol: Protocol, records: Array) -> bool:
    """The interpreter may have been renamed, but no sequence of Siemens' own leaves its centre line unset."""
    is_unlabelled = _siemens.only_counts(records["Counter"]["Lin"]) and not records["CenterLin"].any()
    is_cartesian = protocol.number("sKSpace.ucTrajectory") <= 1
    return protocol.says("tSequenceFileName", _siemens.PULSEQ) or (is_unlabelled and is_cartesian)


def header(path: Path, protocol: Protocol, records: Array, imaging: Array) -> Header:
    """From the protocol, and from the records and headers of the imaging readouts."""
    number, is_pulseq = protocol.number, _is_pulseq(protocol, records)
    if number("sSliceAcceleration.lMultiBandFactor") > 1:
        raise FileError(f"{path}: is a simultaneous multi-slice scan, whose slices cannot be separated here")
    view = np.array(
        [number(f"sSliceArray.asSlice.0.d{name}") for name in ("Thickness", "PhaseFOV", "ReadoutFOV")]
    )
    extra_lines = number("phaseOversampling", "Config") or number("sKSpace.dPhaseOversamplingForDialog")
    readout = number("flReadoutOSFactor", "Meas") or _USUAL_OVERSAMPLING
    columns, slab = number("sKSpace.lBaseResolution"), bool(np.ptp(imaging["idx"][ismrmrd.PARTITION]))
    extra_slices = number("sKSpace.dSliceOversamplingForDialog") if slab else 0
    factors = [1 + extra_slices, 1 + extra_lines, readout]
    sizes = [number("sKSpace.lPartitions") if slab else 1, number("sKSpace.lPhaseEncodingLines")]
    limits = {}
    for axis, (step, name) in enumerate(zip(ismrmrd.STEPS, ("CenterPar", "CenterLin"), strict=True)):
        steps, center = imaging["idx"][step].astype(int), int(np.median(records[name]))
        if center:  # 0: never filled in
            limits[step.replace("encode", "encoding")] = {"center": center}
            sizes[axis] = max(sizes[axis], 2 * (center - steps.min()), 2 * (steps.max() - center) + 1)
    rows = round(columns * view[1] / view[2]) if view[2] else columns
    integrated = number("sPat.ucRefScanMode") in _EMBEDDED_MODES
    encoding = {
        "encodedSpace": _space([*sizes, round(columns * readout)], view * factors),
        "reconSpace": _space([number("sKSpace.lImagesPerSlab") if slab else 1, rows, columns], view),
        "encodingLimits": limits,
        "trajectory": _TRAJECTORIES.get(int(number("sKSpace.ucTrajectory")) or 1, "other"),
        "parallelImaging": {"calibrationMode": "embedded" if integrated else "separate"},
    }
    system = {"systemVendor": "Siemens", "relativeReceiverNoiseBandwidth": _NOISE_BANDWIDTH}
    sequence = {"sequenceName": "pulseq" if is_pulseq else ""}
    parts = {"measurementInformation": sequence, "acquisitionSystemInformation": system, "encoding": encoding}
    return Header.of(parts)
