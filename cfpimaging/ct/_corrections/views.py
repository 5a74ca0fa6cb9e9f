"""Views without beam, without the object, or with half a frame.

Every view holds the same matter, so their means change only slowly, with the beam and with what leaves the
detector. A view is bad if its mean is far from those of the views around it.
"""

import numpy as np
from scipy import ndimage

from ..._core.estimates import chance_limit, deviation
from ...pipeline import FITTING, Correction
from .._preview import FEWEST_VIEWS
from .._scan import Views
from .._sinogram import filled, nan_mean

_AROUND = 7  # views, whose median a few bad ones do not move
_MATERIAL = 0.25  # of a view's spread about its air. What a turning object takes off the detector is less


class BadViews(Correction):
    key, _option = "views", FITTING["outliers"]

    def estimate(self, scan: Views) -> list[int] | None:
        order = scan._in_order()
        if len(order) < FEWEST_VIEWS:
            return None
        profiles = filled(nan_mean(scan.views, axis=1)[order])
        # Zingers move the plain mean, and thin wires the one that passes over zingers. A bad view moves both.
        means = np.column_stack([profiles.mean(axis=1), ndimage.median_filter(profiles, (1, 3)).mean(axis=1)])
        changes = abs(means - ndimage.median_filter(means, (_AROUND, 1), mode="mirror")).min(axis=1)
        matter = float(np.median(abs(profiles - profiles.min(axis=1, keepdims=True)).mean(axis=1)))
        least = max(chance_limit(len(order)) * deviation(np.diff(means, axis=0)), _MATERIAL * matter)
        return sorted(order[changes > least].tolist()) or None

    def apply(self, scan: Views, finding: list[int]) -> Views:
        return scan._without(finding)
