"""DICOM: one series, with a file for each plane. Several planes make a folder.

Nothing is taken from the record but the geometry, since even an input's name may be the patient's.
"""

import copy
import itertools
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydicom import config, datadict, uid
from pydicom.dataelem import DataElement
from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.valuerep import format_number_as_ds

from ... import __version__
from .._array import Array
from .._image import Image
from .._placement import Placement, affine
from ._atomic import DICOM_MARK

_CLASSES = {"CT": uid.CTImageStorage, "MR": uid.MRImageStorage}
#: The standard wants these to be there, and lets them be empty.
_EMPTY = (
    *("PatientName", "PatientID", "PatientBirthDate", "PatientSex", "ReferringPhysicianName", "Manufacturer"),
    *("StudyDate", "StudyTime", "StudyID", "AccessionNumber", "Laterality"),
)
_FOR_CLASS: dict[str, dict[str, Any]] = {
    uid.CTImageStorage: dict.fromkeys(("KVP", "AcquisitionNumber", "PatientPosition")),
    uid.MRImageStorage: {"ScanningSequence": "RM", "SequenceVariant": "NONE"}  # "research mode"
    | dict.fromkeys(("ScanOptions", "MRAcquisitionType", "RepetitionTime", "EchoTime", "EchoTrainLength"))
    | {"PatientPosition": None},
    uid.SecondaryCaptureImageStorage: {"ConversionType": "WSD", "PatientOrientation": None},  # "workstation"
}
#: Attributes that follow from the image. So do all of the groups for files, for pixels and for their values.
_OURS = {"SpecificCharacterSet", "SOPClassUID", "SOPInstanceUID", "InstanceNumber", "SliceLocation"}
_OURS |= {"ImagePositionPatient", "ImageOrientationPatient"}
_OUR_GROUPS = (0x0000, 0x0002, 0x0028, 0x7FE0)
_WINDOW = ("WindowCenter", "WindowWidth")  # of those, but only a matter of taste
_LINES = ("ST", "LT", "UT")  # the kinds of value that may hold several lines, and backslashes
_WORDS = ("AE", "AS", "CS", "DA", "DS", "DT", "IS", "LO", "PN", "SH", "TM", "UC", "UI")
_FROM_NIFTI = np.array([-1, -1, 1])[:, None]  # right, front and head, to left, back and head


def attributes(given: Mapping[str, Any]) -> Dataset:
    """The user's own, checked."""
    checked = Dataset()
    for keyword, value in given.items():
        tag, text = datadict.tag_for_keyword(keyword), str(value)
        if not keyword or tag is None:
            raise ValueError(f"{keyword!r} is no DICOM keyword; they are spelled like PatientID or StudyDate")
        kind = datadict.dictionary_VR(tag)
        if keyword in _OURS or (tag >> 16 in _OUR_GROUPS and keyword not in _WINDOW):
            raise ValueError(f"DICOM's {keyword} follows from the image, and cannot be given")
        if kind not in (*_LINES, *_WORDS):
            raise ValueError(f"DICOM's {keyword} is not text, and cannot be given")
        is_split = "\\" in text and kind not in _LINES and datadict.dictionary_VM(tag) == "1"
        if is_split or re.search(r"[\x00-\x09\x0b\x0e-\x1f]" if kind in _LINES else r"[\x00-\x1f]", text):
            raise ValueError(f"DICOM's {keyword} can hold no backslash or control character, got {text!r}")
        try:
            checked.add(DataElement(tag, kind, text, validation_mode=config.RAISE))
        except (ValueError, TypeError, OverflowError) as error:
            cause = str(error).partition(" Please see")[0]
            raise ValueError(f"DICOM's {keyword} cannot be {text!r}: {cause}") from None
    return checked


def _decimals(values: Any) -> list[str]:
    """In DICOM's 16 characters."""
    return [format_number_as_ds(float(value) + 0.0) for value in np.ravel(values)]


def _grids(image: Image, voxel: list[float] | None) -> list[Array] | None:
    """For each image, the 3×4 matrix from its (x, y, z) indices to the patient; None if that is unknown."""
    placement, count = image.placement, image.shape[0] if image.stack else 1
    if voxel is None or (placement is None and image.dtype.kind == "c"):
        return None
    if placement is None:  # as in CT: an object, whose own axes are all there is
        matrix = np.diag([voxel[-1], voxel[-2], [1, *voxel][-3], 1.0])[:3]
        matrix[:2, 3] = -(np.array(image.shape[:-3:-1]) - 1) / 2 * np.diag(matrix)[:2]
        steps = np.arange(count) * (image.shape[-3] if image.stack and len(image.shape) == 4 else 1)
    elif "affine" in image.record:
        matrix, steps = _FROM_NIFTI * np.array(image.record["affine"])[:3], placement.slices
    elif placement.centers is not None:  # they do not lie on one grid, which only NIfTI needs
        shape = image.shape[1:] if image.stack else image.shape
        return [_FROM_NIFTI * np.array(affine(placement[[i]], shape, voxel))[:3] for i in range(count)]
    else:
        return None
    return [np.c_[matrix[:, :3], matrix @ [0, 0, step, 1]] for step in steps]


def _places(image: Image, grids: list[Array] | None, depth: float | None) -> Iterator[dict[str, Any]]:
    """The attributes that differ from plane to plane, in the order of `Image.planes`."""
    count = image.shape[0] if image.stack else 1
    placement = image.placement or Placement({"slice": range(count)})
    planes, slices, frames = int(np.prod(image.shape[:-2])) // count, placement.slices, placement.frames
    for index, z in itertools.product(range(count), range(planes)):
        place: dict[str, Any] = {}
        if grids is not None:
            across, down = (axis / np.linalg.norm(axis) for axis in grids[index].T[:2])
            corner = grids[index] @ [0, 0, z, 1]
            place["ImagePositionPatient"] = _decimals(corner)
            place["ImageOrientationPatient"] = _decimals([across, down])
            place["SliceLocation"] = _decimals(corner @ np.cross(across, down))
        elif depth is not None:
            place["SliceLocation"] = _decimals(depth * (slices[index] * planes + z))
        if frames.any():
            place["TemporalPositionIdentifier"] = int(frames[index]) + 1
            place["NumberOfTemporalPositions"] = int(frames.max()) + 1
        if "contrast" in placement.counters:
            place["EchoNumbers"] = int(placement.counters["contrast"][index]) + 1
        yield place


def _finite_planes(image: Image) -> Iterator[Array]:
    return (np.nan_to_num(plane, posinf=0, neginf=0) for plane in image.planes(float))


def _scale(image: Image) -> tuple[np.dtype, float, float, float]:
    """The 16-bit type for all planes, what one step of it is worth, and their least and greatest value."""
    ends = np.array([(plane.min(), plane.max()) for plane in _finite_planes(image)])
    dtype = np.dtype("<i2" if ends.min() < 0 else "<u2")
    return dtype, float(_decimals(abs(ends).max() / np.iinfo(dtype).max or 1)[0]), ends.min(), ends.max()


def _series(image: Image, voxel: list[float] | None, is_oriented: bool) -> dict[str, Any]:
    """The attributes that all planes share, but for those of their values."""
    is_mri = image.placement is not None or image.dtype.kind == "c"
    guess = "MR" if is_mri else "CT" if "beam" in image.record["settings"] else "OT"  # "other"
    modality = (image.attributes or {}).get("Modality", guess)
    # The classes for CT and MR must state an orientation, and viewers would label its left and right.
    kind = _CLASSES[modality] if is_oriented and modality in _CLASSES else uid.SecondaryCaptureImageStorage
    shared: dict[str, Any] = dict.fromkeys(_EMPTY) | _FOR_CLASS[kind]
    shared |= {name: uid.generate_uid(None) for name in ("StudyInstanceUID", "SeriesInstanceUID")}
    shared |= {"SpecificCharacterSet": "ISO_IR 192", "SOPClassUID": kind, "Modality": modality}  # UTF-8
    shared |= {
        "ImageType": ["DERIVED", "SECONDARY", "AXIAL" if modality == "CT" else "OTHER"],
        "SeriesNumber": 1,
    }
    shared |= {"SoftwareVersions": f"cfpimaging {__version__}", "SeriesDescription": "cfpimaging"}
    if voxel is not None:
        shared["PixelSpacing"] = _decimals(voxel[-2:])
        shared["SliceThickness"] = _decimals(voxel[0]) if len(voxel) == 3 else None
    if is_oriented:
        shared |= {"FrameOfReferenceUID": uid.generate_uid(None), "PositionReferenceIndicator": None}
    return shared


def write(path: Path, image: Image) -> None:
    """Values are stored in 16 bits, on one scale. NaN, as in a slice that failed, becomes 0."""
    voxel = image.record["voxel_size"] if image.record["unit"] == "mm" else None
    grids, (dtype, step, least, most) = _grids(image, voxel), _scale(image)
    shared: Any = Dataset()
    shared.update(_series(image, voxel, grids is not None))
    shared.RescaleSlope, shared.RescaleIntercept, shared.RescaleType = _decimals(step), "0", "US"  # no unit
    if most > least:
        shared.VOILUTFunction = "LINEAR_EXACT"  # the usual one allows no window narrower than 1
        shared.WindowCenter, shared.WindowWidth = _decimals([(least + most) / 2, most - least])
    shared.update(attributes(image.attributes or {}))
    count = int(np.prod(image.shape[:-2]))
    if count > 1:
        path.mkdir()
    places = _places(image, grids, voxel[0] if voxel and len(voxel) == 3 else None)
    for number, (plane, place) in enumerate(zip(_finite_planes(image), places, strict=True), 1):
        file = copy.deepcopy(shared)
        file.file_meta = FileMetaDataset()
        file.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
        file.file_meta.ImplementationVersionName = DICOM_MARK
        file.update(place | {"InstanceNumber": number, "SOPInstanceUID": uid.generate_uid(None)})
        file.set_pixel_data(
            np.rint(plane / step).astype(dtype), "MONOCHROME2", 16, generate_instance_uid=False
        )
        file.save_as(
            path / f"{number:0{len(str(count))}}.dcm" if count > 1 else path, enforce_file_format=True
        )
