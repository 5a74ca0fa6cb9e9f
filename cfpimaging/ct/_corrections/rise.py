"""Views that are shifted along the axis, as in a tilt series. No projector of ours can follow that.

Turning moves no matter along the axis, so the mean of each row is the same in all views of a parallel beam.
In a cone, or if the object leaves the detector, it also follows the first two harmonics of the angle; then
shifts that follow those cannot be seen.
"""

import math
from typing import Any

import numpy as np
from scipy import ndimage

from ..._core.checks import Array, rms
from ...fitting import SelfCalibration
from ...operators import RowOperator
from ...pipeline import ByGroup, Options, table
from .._poses import LEAST
from .._preview import FEWEST_VIEWS, binned
from .._sinogram import filled
from .motion import Motion

FEWEST_ROWS = 16
_BROAD = 8  # rows. What is broader is left out, with the level of the beam
_COARSE = 4  # rows to a bin, in which large shifts are found first


def risen(views: Array, rise: Array) -> Array:
    """Each of the (view, row, ...) read `rise` rows further on, by Catmull and Rom's cubic."""
    out, reach = np.zeros_like(views), math.ceil(abs(rise).max()) + 2
    for target, view, rows in zip(out, views, rise.tolist(), strict=True):
        padded = np.pad(view, [(reach, reach)] + [(0, 0)] * (view.ndim - 1), constant_values=np.nan)
        # The cubic may lean on the end rows, but not go beyond them.
        padded[reach - 1], padded[-reach] = view[0], view[-1]
        for row in range(math.floor(rows) - 1, math.floor(rows) + 3):
            apart = abs(row - rows)
            share = (1.5 * apart - 2.5) * apart**2 + 1 if apart < 1 else -0.5 * (apart - 1) * (apart - 2) ** 2
            if share:
                target += share * padded[reach + row : reach + row + len(view)]
    return out


class _Profiles(RowOperator):
    """From a profile for each harmonic, which reaches beyond the detector, to that of each view."""

    well_conditioned = True

    def __init__(self, harmonics: Array, rise: Array, rows: int) -> None:
        super().__init__((harmonics.shape[1], 2 * rows), (len(harmonics), rows), float)
        self._harmonics, self._seen = harmonics, slice(rows // 2, rows // 2 + rows)
        self._turns = np.exp(-2j * np.pi * np.outer(rise, np.fft.rfftfreq(2 * rows)))

    def _forward(self, x: Array) -> Array:
        return np.asarray(
            np.fft.irfft(self._harmonics @ np.fft.rfft(x) * self._turns)[:, self._seen], x.dtype
        )

    def _adjoint_of(self, y: Array) -> Array:
        padded = np.pad(y, [(0, 0), (self._seen.start, self.dims[1] - self._seen.stop)])
        return np.asarray(
            np.fft.irfft(self._harmonics.T @ (np.fft.rfft(padded) * self._turns.conj())), y.dtype
        )


class _Heights(SelfCalibration):
    _rounds, _smoothing = 12, 0.1

    def __init__(self, profiles: Array, harmonics: Array, binning: int) -> None:
        super().__init__(np.arange(len(profiles))[:, None], {"rise": LEAST * binning})
        profiles, self._harmonics, self._binning = binned(profiles, binning), harmonics, binning
        self._profiles = profiles - ndimage.gaussian_filter1d(profiles, _BROAD, mode="nearest")

    def problem(self, parameters: dict[str, Array]) -> tuple[RowOperator, Array]:
        rise, rows = parameters["rise"] / self._binning, self._profiles.shape[1]
        return _Profiles(self._harmonics, rise, rows), self._profiles

    def slopes(self, A: RowOperator, x: Array, predicted: Array) -> dict[str, Array]:
        return {"rise": -np.gradient(predicted, axis=1) / self._binning}

    def identifiable(self, name: str, values: Array, weights: Array) -> Array:
        return np.asarray(values - self._harmonics @ (self._harmonics.T @ values))


def rise_in(profiles: Array, radians: Array, is_whole: bool, seed: int) -> dict[str, Any] | None:
    """From the mean of each (view, row). It `is_whole` if parallel rays see all of the object."""
    views = np.flatnonzero(~np.isnan(profiles).all(axis=1))
    turns = np.outer(radians[views], [] if is_whole else [1, 2])
    harmonics = np.linalg.qr(np.c_[np.ones(len(views)), np.cos(turns), np.sin(turns)])[0]
    if len(views) < FEWEST_VIEWS + 2 * turns.shape[1] or profiles.shape[1] < FEWEST_ROWS:
        return None
    own = filled(profiles[views]).astype(float)
    if not np.ptp(own, axis=1).any():
        return None
    own /= rms(own)
    coarse = (
        _Heights(own, harmonics, _COARSE).estimate(seed=seed)
        if own.shape[1] >= _COARSE * FEWEST_ROWS
        else None
    )
    found = _Heights(own, harmonics, 1).estimate(coarse and coarse.parameters, seed)
    return found and table(
        {"rise": np.bincount(views, found.parameters["rise"], len(profiles))}, found.is_settled
    )


class Rise(ByGroup):
    """It is given a cone's overview. A stack finds and undoes it as it reads its rows."""

    key, shared, _option, _subject = Motion.key, True, Motion._option, "Shifts of the views along the axis"

    def estimate(self, scan: Any) -> dict[str, Any] | None:
        if scan.options[self.key] is not True:
            return self.given(scan.options, ["rise"], (len(scan.data),))
        profiles = np.where(np.isnan(scan.data).all(axis=(1, 2))[:, None], np.nan, scan.profiles)
        return rise_in(profiles, scan.geometry.radians, False, scan.options["seed"])

    def apply(self, scan: Any, finding: dict[str, Any]) -> Any:
        if hasattr(scan, "profiles"):  # its bands are too broad to show it
            return scan
        rise = np.array(finding["values"]["rise"])
        data = risen(scan.data, rise)
        weights = None if scan.weights is None else np.nan_to_num(risen(scan.weights, rise.round()))
        return scan._but(data=data, weights=weights, missing=np.isnan(data) & ~scan.left_out())

    def _probes(self, options: Options, count: int) -> int:
        return 0
