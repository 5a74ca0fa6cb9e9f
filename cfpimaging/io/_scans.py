"""Scans as plain data."""

from dataclasses import dataclass, replace

from .._core.checks import integer
from ._array import Array, Shape, StoredArray, binned
from ._placement import Placement


def binned_row(row: float, factor: int) -> float:
    """Where a place lies after binning. Rows count from the first one's centre, half a row from the edge."""
    return (row + 0.5) / factor - 0.5


@dataclass(frozen=True)
class MRIScan:
    """What a file says of an MRI scan. Whatever it does not say is None.

    Parameters
    ----------
    format : str
        The kind of file, such as ``"ISMRMRD"``.
    kspace : StoredArray
        (slice, coil, ky, kx), (slice, coil, kz, ky, kx) or (slice, coil, spoke, sample). The first axis
        counts separate images: slices, repetitions, echoes. Zero means not measured.
    mask : array
        The samples to use: shaped like one coil's k-space, or with an axis in front for each image.
    trajectory : StoredArray
        (spoke, sample, 2) or (spoke, sample, 3), or one for each slice, in the order of the image's axes.
    unit : str
        Of the trajectory, as ``mri.reconstruct`` names it.
    shape : tuple of int
        Of the image, for a trajectory.
    maps : StoredArray
        (coil, y, x) or (coil, z, y, x), or one set for each slice.
    calibration : StoredArray
        Like `kspace`: other measurements, for finding the coil maps.
    noise : array
        Noise-only samples, (coil, n), scaled to the noise in `kspace`.
    crop : tuple of int
        The shape of the middle part of the image that the scan was meant to show.
    voxel_size : tuple of float
        (z, y, x) in mm. For an even stack of slices z is their spacing, else their thickness.
    labels : tuple of str
        What each index of the first axis is, as in ``"slice 2, repetition 0"``.
    notes : tuple of str
        How the file was read, in sentences.
    placement : Placement
        Which slice and frame each index of the first axis is, and where it lies in the patient.
    second_maps : StoredArray
        Like `maps`: the second set, if a BART file has one.
    has_reference : bool
        Whether `calibration` is a scan of its own, and not just the frames of `kspace` pooled.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> from cfpimaging import io
    >>> path = tempfile.mkdtemp() + "/scan.npz"
    >>> np.savez(path, kspace=np.ones((4, 16, 16), complex), noise=np.ones((4, 100), complex))
    >>> scan = io.read_mri(path)
    >>> scan.kspace.shape, scan.noise.shape, scan.trajectory
    ((1, 4, 16, 16), (4, 100), None)
    """

    format: str
    kspace: StoredArray
    mask: Array | None = None
    trajectory: StoredArray | None = None
    unit: str | None = None
    shape: Shape | None = None
    maps: StoredArray | None = None
    calibration: StoredArray | None = None
    noise: Array | None = None
    crop: Shape | None = None
    voxel_size: tuple[float, ...] | None = None
    labels: tuple[str, ...] | None = None
    notes: tuple[str, ...] = ()
    placement: Placement | None = None
    second_maps: StoredArray | None = None
    has_reference: bool = False


@dataclass(frozen=True)
class CTScan:
    """What a file says of a CT scan. Whatever it does not say is None.

    Parameters
    ----------
    format : str
        The kind of file, such as ``"NXtomo"``.
    projections : StoredArray
        (angle, slice, column): counts if there is a `flat`, else line integrals.
    degrees : array
        The angle of each projection.
    flat, dark : StoredArray
        (frame, slice, column): counts with no object, and with no beam.
    pitch, row_pitch : float
        From one detector column to the next, and from one row to the next, in mm.
    source_origin, source_detector : float
        For a fan or cone beam, from the source to the axis and to the detector, in mm.
    notes : tuple of str
        How the file was read, in sentences.
    monitor : array
        The beam that each projection had, over that of `flat`, from the monitor and the exposure times.
        Flat frames that had unequal beams come scaled to their mean.
    flat_at : array
        When each frame of `flat` was taken, counted in projections: -0.5 is before the first.
    cone : bool
        Whether the slices are the rows of a cone beam's detector, and not a fan each.
    center_row : float
        Of a cone beam: the row, counted from 0, in the plane of the source's orbit.
    other_center_row : float
        What `center_row` would be if the scanner counts its rows from the other edge.
        ``ct.choose_center_row`` lets the data decide.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> from cfpimaging import io
    >>> path = tempfile.mkdtemp() + "/scan.npz"
    >>> np.savez(path, counts=np.ones((3, 2, 8)), flat=np.ones((2, 8)), degrees=[0, 60, 120])
    >>> scan = io.read_ct(path)
    >>> scan.flat.shape, scan.dark, scan.degrees.tolist()
    ((1, 2, 8), None, [0.0, 60.0, 120.0])
    """

    format: str
    projections: StoredArray
    degrees: Array | None = None
    flat: StoredArray | None = None
    dark: StoredArray | None = None
    pitch: float | None = None
    row_pitch: float | None = None
    source_origin: float | None = None
    source_detector: float | None = None
    notes: tuple[str, ...] = ()
    monitor: Array | None = None
    flat_at: Array | None = None
    cone: bool = False
    center_row: float | None = None
    other_center_row: float | None = None

    def binned(self, factor: int) -> "CTScan":
        """The same scan on a coarser detector. Nothing is read yet.

        Parameters
        ----------
        factor : int
            So many columns are averaged, and so many rows unless there are fewer. Those that are left
            over at the far ends are dropped.

        Returns
        -------
        CTScan
            With its fields, pitches and central row changed to match.

        Examples
        --------
        >>> import tempfile
        >>> import numpy as np
        >>> from cfpimaging import io
        >>> path = tempfile.mkdtemp() + "/sinogram.npy"
        >>> np.save(path, [[1, 3, 5, 7, 9], [2, 2, 4, 4, 9]])
        >>> io.read_ct(path).binned(2).projections[:, 0].tolist()
        [[2.0, 6.0], [2.0, 4.0]]
        """
        factor, (_, rows, columns) = integer(factor, "bin"), self.projections.shape
        if 2 * factor > columns:
            raise ValueError(f"bin must leave at least 2 of the {columns} columns, got {factor}")
        down = min(factor, rows)
        center_row = (rows - 1) / 2 if self.center_row is None else self.center_row
        return replace(
            self,
            projections=binned(self.projections, down, factor),
            flat=None if self.flat is None else binned(self.flat, down, factor),
            dark=None if self.dark is None else binned(self.dark, down, factor),
            pitch=None if self.pitch is None else self.pitch * factor,
            row_pitch=None if self.row_pitch is None else self.row_pitch * down,
            center_row=binned_row(center_row, down),
            other_center_row=None
            if self.other_center_row is None
            else binned_row(self.other_center_row, down),
            notes=(*self.notes, f"binned by {factor}, from {rows} × {columns} pixels"),
        )
