"""Stacks of MRI slices or frames."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import mri
from .._core.checks import PathLike, as_list, as_range, as_shape
from .._core.workers import check_client
from ..engine import Result
from ..io import Placement
from ._frames import Frames
from ._job import Callback, Job, Part, Settings, as_array, switched_off
from ._mri_options import cropped, shared_strength, signal_of, with_maps
from ._run import Output, run
from ._series import SeriesJob
from ._volume import Volume

_CHUNK = 1  # each MRI slice has its own coil maps, so nothing is gained by solving several together


@dataclass(frozen=True)
class MRIJob(Job):
    """MRI images that are solved one by one."""

    #: Set if the cluster is to share the chunks of each volume, rather than the volumes.
    client: Any = None

    def _one(self, index: int, progress: bool | None, callback: Callback, **changes: Any) -> Result:
        options = self.settings | changes
        options |= {name: part.cut(index, index + 1).read()[0] for name, part in self.parts.items()}
        crop = options.pop("crop")
        result = mri.reconstruct(
            **with_maps(options), progress=progress, callback=callback, client=self.client
        )
        return replace(result, x=cropped(result.x, crop))

    def signal(self) -> float:
        return signal_of(self.parts["kspace"])

    def probe(self, progress: bool | None, callback: Callback) -> Result:
        return self._one(0, progress, callback)

    def solve(self, shared: Settings, callback: Callback) -> list[Result]:
        changes = shared_strength(self.settings, shared)
        return [self._one(index, False, callback, **changes) for index in range(len(self.slices))]


def reconstruct_mri(
    kspace: Any,
    output: PathLike | None = None,
    *,
    mask: Any = None,
    trajectory: Any = None,
    maps: Any = None,
    calibration: Any = None,
    crop: Sequence[int] | None = None,
    shape: Sequence[int] | None = None,
    unit: str | None = None,
    noise: Any = None,
    radius: float | None = None,
    strength: float | None = None,
    prior: Any = "wavelet",
    constraints: Iterable[Any] = (),
    coils: int | None = None,
    max_iter: int | None = None,
    slices: slice | range | None = None,
    client: Any = None,
    chunk: int | None = None,
    overwrite: bool = False,
    voxel_size: Sequence[float] | None = None,
    notes: Mapping[str, Any] | None = None,
    progress: bool | None = None,
    outliers: bool = True,
    placement: Placement | None = None,
    second_maps: Any = None,
    map_sets: int | None = None,
    echo: bool | Sequence[int] = True,
    delays: bool | Sequence[float] = True,
    widen: bool = True,
    restore: bool = True,
    across: str | None = None,
    planes: int | None = None,
    dicom: Mapping[str, Any] | None = None,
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
    shape, unit, noise, radius, strength, prior, constraints, coils, max_iter, outliers
        As for ``mri.reconstruct``.
    map_sets, echo, delays, widen, restore
        Likewise. Each slice is corrected as its own data call for.
    second_maps : array, optional
        A second set, shaped like `maps`.
    slices, client, overwrite, notes, progress, dicom
        As for `reconstruct_ct`.
    chunk : int, optional
        How many slices are reconstructed and saved together; by default 1.
    voxel_size : (z, y, x), optional
        In mm.
    placement : io.Placement, optional
        Which slice and frame each image is, and where it lies, as ``io.read_mri`` gives it. It is recorded,
        and orients a NIfTI output. The frames of a slice go to ``mri.reconstruct_series``: `constraints`
        and a `prior` of your own then speak of them all, but `radius` still of one.
    across : str, optional
        As for ``mri.reconstruct_series``. By default the probes choose for all slices.
    planes : int, optional
        As for ``mri.reconstruct``. If there is only one volume, the `client` shares its chunks.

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
    parts = {"kspace": Part(array, 0, chosen)}
    plain: Settings = {"shape": shape, "unit": unit, "radius": radius, "strength": strength, "coils": coils}
    plain |= {"max_iter": max_iter, "crop": None if crop is None else as_shape(crop, "crop")}
    plain |= switched_off(outliers=outliers, widen=widen, restore=restore)
    # Like those, these count as settings only if they are given.
    chosen_values = {"map_sets": map_sets, "echo": echo, "delays": delays, "planes": planes}
    plain |= {name: value for name, value in chosen_values.items() if value is not None and value is not True}
    if second_maps is not None and np.shape(second_maps) != np.shape(maps):
        raise ValueError(
            f"second_maps must have the shape of maps, {np.shape(maps)}; got {np.shape(second_maps)}"
        )
    image_axes = ndim - 2 if trajectory is None else as_array(trajectory, "trajectory").shape[-1]
    settings: Settings = plain | {"noise": noise, "prior": prior, "constraints": as_list(constraints)}
    # Each array, with the number of axes that it has if it differs from slice to slice.
    arrays = {"mask": (mask, ndim - 1), "trajectory": (trajectory, 4), "maps": (maps, image_axes + 2)}
    if second_maps is not None:
        arrays["second_maps"] = second_maps, image_axes + 2
    arrays["calibration"] = calibration, ndim
    for name, (value, axes) in arrays.items():
        given = None if value is None else as_array(value, name)
        if given is None or (len(given.shape) != axes and name != "calibration"):
            settings[name] = None if given is None else np.asarray(given)
        elif given.shape[:1] == (count,):
            parts[name] = Part(given, 0, chosen)
        else:
            raise ValueError(f"{name} must have an entry for each of {count} slices, got shape {given.shape}")
    recorded = {**(notes or {}), **plain, "prior": prior if isinstance(prior, str) else type(prior).__name__}
    recorded["noise"] = noise if np.ndim(noise) == 0 else "samples"
    if placement is not None and len(placement) != count:
        raise ValueError(f"placement must describe each of {count} images, but has {len(placement)}")
    inputs = kspace, mask, trajectory, maps, second_maps, calibration, noise
    image = array.shape[2:] if trajectory is None else ()
    if (known := plain["crop"] or shape) is not None:
        image = tuple(np.ravel(known))
    target = Output(output, overwrite, voxel_size, "mm", recorded, inputs, placement, dicom=dicom)
    target = replace(target, shape=(len(chosen), *image))
    members = [] if placement is None else [own.tolist() for own in placement.series(chosen)]
    if 0 < len(members) < len(chosen) and _may_share_maps(parts.get("maps"), members):
        job = SeriesJob.of(parts, settings | {"across": across}, members)
        return run(job, replace(target, frames=Frames(chosen, members)), client, chunk, _CHUNK, progress)
    if across not in (None, "none"):
        raise ValueError(f"across={across!r} needs a slice with several frames that share their maps")
    if ndim == 5 and len(chosen) == 1:
        check_client(client)
        return run(MRIJob(chosen, parts, settings, client), target, None, chunk, _CHUNK, progress)
    return run(MRIJob(chosen, parts, settings), target, client, chunk, _CHUNK, progress)


def _may_share_maps(maps: Part | None, members: list[list[int]]) -> bool:
    """Not if the user gave each frame its own."""
    first, *_, last = max(members, key=len)
    return maps is None or np.array_equal(maps.array[first], maps.array[last])
