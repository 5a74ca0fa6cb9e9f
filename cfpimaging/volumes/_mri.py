"""Stacks of MRI slices or frames."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._core.advice import setting
from .._core.checks import PathLike, as_range, as_shape, checked_spacing
from .._core.workers import check_client
from ..io import Placement
from ..mri._options import SERIES_OPTIONS
from ..mri._stack import Images, SeriesOfSlices
from ..pipeline import Rows, takes
from ._frames import Frames
from ._run import Output, as_array, recorded, run
from ._volume import Volume


@takes(SERIES_OPTIONS)
def reconstruct_mri(
    kspace: Any,
    output: PathLike | None = None,
    *,
    mask: Any = None,
    trajectory: Any = None,
    maps: Any = None,
    second_maps: Any = None,
    calibration: Any = None,
    crop: Sequence[int] | None = None,
    shape: Sequence[int] | None = None,
    unit: str | None = None,
    slices: slice | range | None = None,
    client: Any = None,
    chunk: int | None = None,
    overwrite: bool = False,
    voxel_size: Sequence[float] | None = None,
    notes: Mapping[str, Any] | None = None,
    placement: Placement | None = None,
    dicom: Mapping[str, Any] | None = None,
    **options: Any,
) -> Volume:
    """Reconstruct each slice of an MRI scan, with one strength; a slice's frames together, if it has several.

    Parameters
    ----------
    kspace : array
        (slice, coil, ky, kx), (slice, coil, kz, ky, kx) or (slice, coil, spoke, sample); the coil axis must
        be there even for one coil. Only the slices being worked on are read.
    output : path, optional
        As for `reconstruct_ct`.
    mask, trajectory, maps : array, optional
        As for ``mri.reconstruct``, for all slices; or with one more axis in front, for each.
    calibration : array, optional
        Shaped like `kspace`: other measurements, from which the coil maps are found.
    crop : tuple of int, optional
        Keep only the middle of each image, in this shape.
    shape, unit
        As for ``mri.reconstruct``.
    second_maps : array, optional
        A second set, shaped like `maps`.
    slices, client, overwrite, notes, dicom
        As for `reconstruct_ct`. If there is only one volume, the `client` shares its chunks.
    chunk : int, optional
        How many slices are reconstructed and saved together; by default 1.
    voxel_size : (z, y, x), optional
        In mm. It is recorded, and is the `spacing` of ``prior="tv"``.
    placement : io.Placement, optional
        Which slice and frame each image is, and where it lies, as ``io.read_mri`` gives it. It is recorded,
        and orients a NIfTI output. The frames of a slice go to ``mri.reconstruct_series``: `constraints`
        and a `prior` of your own then speak of them all, but `radius` still of one.

    Returns
    -------
    Volume
        A slice that cannot be reconstructed is NaN, is listed in ``failed``, and causes a RuntimeWarning.

    Examples
    --------
    >>> import numpy as np
    >>> from cfpimaging import mri, phantoms, volumes
    >>> image = phantoms.shepp_logan(32)
    >>> spectrum = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(image), norm="ortho"))
    >>> kspace = np.stack([spectrum, 2 * spectrum])[:, None]  # two slices, one coil
    >>> volume = volumes.reconstruct_mri(kspace, mask=mri.variable_density_mask((32, 32), 2))
    >>> volume.x.shape, volume.failed
    ((2, 32, 32), {})
    """
    array = as_array(kspace, "kspace")
    ndim = len(array.shape)
    if ndim not in (4, 5) or not all(array.shape):
        raise ValueError(
            "kspace must be (slice, coil, [kz,] ky, kx) or (slice, coil, spoke, sample), "
            f"got shape {array.shape}; for one coil pass kspace[:, None]"
        )
    count = array.shape[0]
    chosen = as_range(slices, count)
    parts = {"kspace": Rows(array, 0, chosen)}
    options |= {"shape": shape, "unit": unit, "crop": None if crop is None else as_shape(crop, "crop")}
    settings = {**(notes or {}), **recorded(options)}
    if second_maps is not None and np.shape(second_maps) != np.shape(maps):
        raise ValueError(
            f"second_maps must have the shape of maps, {np.shape(maps)}; got {np.shape(second_maps)}"
        )
    image_axes = ndim - 2 if trajectory is None else as_array(trajectory, "trajectory").shape[-1]
    if options["prior"] == "tv" and voxel_size is not None and np.size(voxel_size) >= image_axes:
        options["spacing"] = options["spacing"] or checked_spacing(voxel_size[-image_axes:], "voxel_size")
    # Each array, with the number of axes that it has if it differs from slice to slice.
    arrays = {"mask": (mask, ndim - 1), "trajectory": (trajectory, 4), "maps": (maps, image_axes + 2)}
    if second_maps is not None:
        arrays["second_maps"] = second_maps, image_axes + 2
    arrays["calibration"] = calibration, ndim
    for name, (value, axes) in arrays.items():
        given = None if value is None else as_array(value, name)
        if given is None or (len(given.shape) != axes and name != "calibration"):
            options[name] = None if given is None else np.asarray(given)
        elif given.shape[:1] == (count,):
            parts[name] = Rows(given, 0, chosen)
        else:
            raise ValueError(f"{name} must have an entry for each of {count} slices, got shape {given.shape}")
    if placement is not None and len(placement) != count:
        raise ValueError(f"placement must describe each of {count} images, but has {len(placement)}")
    inputs = kspace, mask, trajectory, maps, second_maps, calibration, options["noise"]
    image = array.shape[2:] if trajectory is None else ()
    if (known := options["crop"] or shape) is not None:
        image = tuple(np.ravel(known))
    whole = len(chosen), *image
    target = Output(output, overwrite, voxel_size, "mm", settings, inputs, placement, None, whole, dicom)
    members = [] if placement is None else [own.tolist() for own in placement.series(chosen)]
    if 0 < len(members) < len(chosen) and _may_share_maps(parts.get("maps"), members):
        series = SeriesOfSlices.of(parts, options, members)
        return run(series, replace(target, frames=Frames(chosen, members)), client, chunk)
    if options["across"] not in (None, "none"):
        across = setting("across", repr(options["across"]))
        raise ValueError(across + " needs a slice with several frames that share their maps")
    if ndim == 5 and len(chosen) == 1:
        check_client(client)
        options["client"], client = client, None
    return run(Images(chosen, parts, options), target, client, chunk)


def _may_share_maps(maps: Rows | None, members: list[list[int]]) -> bool:
    """Not if the user gave each frame its own."""
    first, *_, last = max(members, key=len)
    return maps is None or np.array_equal(maps.array[first], maps.array[last])
