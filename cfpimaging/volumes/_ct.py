"""Stacks of CT slices."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.advice import setting
from .._core.checks import PathLike, finite_array
from ..ct import Geometry
from ..ct._beams import STACK_OPTIONS, as_frames, beam_of, check_views, corrections_of
from ..pipeline import takes
from ._run import Output, as_array, recorded, run
from ._volume import Volume


def _weights(weights: Any, shape: tuple[int, ...]) -> Any:
    try:
        return weights if weights.shape == shape else np.broadcast_to(weights, shape)
    except ValueError:
        raise ValueError(f"weights must have the projections' shape, {shape}; got {weights.shape}") from None


def _beam_in_time(flat_at: ArrayLike | None, monitor: ArrayLike | None) -> dict[str, Any]:
    """Those of the two that change anything."""
    given = {"flat_at": flat_at, "monitor": monitor}
    arrays = {name: finite_array(own, name, real=True) for name, own in given.items() if own is not None}
    return {name: array for name, array in arrays.items() if name == "monitor" or np.ptp(array)}


@takes(STACK_OPTIONS)
def reconstruct_ct(
    projections: Any,
    geometry: Geometry,
    output: PathLike | None = None,
    *,
    flat: Any = None,
    dark: Any = None,
    flat_at: ArrayLike | None = None,
    monitor: ArrayLike | None = None,
    size: int | tuple[int, ...] | None = None,
    weights: Any = None,
    slices: slice | range | None = None,
    client: Any = None,
    chunk: int | None = None,
    overwrite: bool = False,
    voxel_size: Sequence[float] | None = None,
    notes: Mapping[str, Any] | None = None,
    dicom: Mapping[str, Any] | None = None,
    **options: Any,
) -> Volume:
    """Reconstruct each slice of a CT scan, with one rotation axis and one strength.

    Parameters
    ----------
    projections : array, (angle, slice, column)
        Counts if `flat` is given, else line integrals. Only the slices being worked on are read, so it may
        be an ``io.StoredArray``, an HDF5 dataset, a Zarr array or a memory map.
    geometry : ct.ParallelBeam, ct.FanBeam or ct.ConeBeam
        For a cone beam, the slices of `projections` are the detector's rows, and each chunk is a slab of
        the volume, by default as thick as memory comfortably allows.
    output : path, optional
        In any format of ``io.write_image``. If an earlier run to it was cut short, this one goes on from
        there. By default the images are returned in memory.
    flat, dark, flat_at, monitor
        As for ``ct.prepare``.
    size, weights
        As for ``ct.reconstruct``. Weights that are shaped like `projections` are read with them.
    slices : slice, optional
        Which to reconstruct.
    client : distributed.Client, optional
        Where to run. By default in this process, on all cores.
    chunk : int, optional
        How many slices are read, reconstructed and saved together. By default 8, and fewer if they are large.
    overwrite : bool
        Whether a finished `output` may be replaced.
    voxel_size : (z, y, x), optional
        In mm, for neighbouring slices. By default cubes as wide as the geometry's pixel, in no named unit.
    notes : dict, optional
        Recorded in the output beside the settings.
    dicom : dict, optional
        As for ``io.write_image``.

    Returns
    -------
    Volume
        A slice that cannot be reconstructed is NaN, is listed in ``failed``, and causes a RuntimeWarning.

    Examples
    --------
    >>> import numpy as np
    >>> from cfpimaging import ct, phantoms, volumes
    >>> geometry = ct.ParallelBeam(degrees=np.arange(30) * 6, center=15.5)
    >>> stack = np.stack([phantoms.shepp_logan_sinogram(geometry, 32)] * 3, axis=1)
    >>> volumes.reconstruct_ct(stack, geometry).x.shape
    (3, 32, 32)
    """
    array, kind = as_array(projections, "projections"), beam_of(geometry).stack
    check_views(tuple(array.shape), geometry, "projections", (3,))
    for name, value in {"dark": dark, "flat_at": flat_at, "monitor": monitor}.items():
        if value is not None and flat is None:
            raise ValueError(f"{name} was given without flat; counts need both, and line integrals neither")
    fitting = options["strength"], options["noise"], weights, options["constraints"] or None
    if options["fbp"] and (options["photon_weights"] or any(each is not None for each in fitting)):
        raise ValueError("a filtered back-projection takes no strength, noise, weights or constraints")
    if options["filter"] != "ramp" and not options["fbp"]:
        advice = " is for the filtered back-projection; add " + setting("fbp", True)
        raise ValueError(setting("filter", repr(options["filter"])) + advice)
    fields = {name: value for name, value in (("flat", flat), ("dark", dark)) if value is not None}
    arrays = {name: as_frames(as_array(own, name), array.shape[1:], name) for name, own in fields.items()}
    arrays = {"projections": array} | arrays
    if weights is not None:
        arrays["weights"] = _weights(as_array(weights, "weights"), tuple(array.shape))
    options["size"] = size
    known = _beam_in_time(flat_at, monitor) | {"geometry": geometry, "prepared": corrections_of(projections)}
    stack = kind.of(arrays, options | known, slices)
    voxel, unit = ((geometry.pixel,) * 3, None) if voxel_size is None else (voxel_size, "mm")
    settings = {**(notes or {}), **geometry._record(), **recorded(options)}
    inputs, shape = (projections, flat, dark, flat_at, monitor, weights), (len(stack.slices), *stack.plane)
    target = Output(output, overwrite, voxel, unit, settings, inputs, shape=shape, dicom=dicom)
    return run(stack, target, client, chunk)
