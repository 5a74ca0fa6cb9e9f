"""
Deblurring and inpainting with composed sets
============================================

A blurred, noisy picture has lost two fifths of its pixels. Each thing we know about it is one set, and
the operator is composed from PyLops' own.
"""

import matplotlib.pyplot as plt
import numpy as np
import pylops

import cfpimaging as cfp
from cfpimaging import sets

rng = np.random.default_rng(0)
rows, columns = np.mgrid[:64, :64]
truth = 0.6 * (np.hypot(rows - 38, columns - 36) < 20) + 0.4 * (
    (abs(rows - 26) < 12) & (abs(columns - 26) < 14)
)
truth[40:50, 34:37] = truth[40:50, 40:43] = 0.1
bell = np.exp(-(np.arange(-3, 4) ** 2) / 2)
blur = pylops.signalprocessing.Convolve2D(truth.shape, np.outer(bell, bell) / bell.sum() ** 2, offset=(3, 3))
kept = np.flatnonzero(rng.random(truth.size) < 0.6)
A = pylops.Restriction(truth.size, kept) @ blur
noise = 0.005
y = A.matvec(truth.ravel()) + noise * rng.standard_normal(len(kept))

corner = np.zeros(truth.shape, bool)
corner[:8, :8] = True
result = cfp.solve(
    [
        sets.Residual(A, y, radius=noise * np.sqrt(len(y))),
        sets.Box(0, 1),
        sets.Region(corner, sets.Box(0, 0)).named("empty corner"),
        sets.FixedSum(truth.sum()),
    ],
    minimize=sets.TotalVariation(),
    tol=1e-3,
)
print(result)

seen = np.full(truth.shape, np.nan)
seen.flat[kept] = y
error = np.linalg.norm(result.x - truth) / np.linalg.norm(truth)
panels = {"truth": truth, "measured (red: lost)": seen, f"restored, error {error:.2f}": result.x}
figure, axes = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
for ax, (title, image) in zip(axes, panels.items(), strict=True):
    ax.imshow(image, cmap=plt.get_cmap("gray").with_extremes(bad="darkred"), vmin=0, vmax=1)
    ax.set_title(title)
    ax.set_axis_off()
plt.show()

assert result.status == "converged"
assert error < np.linalg.norm(blur @ truth - truth) / np.linalg.norm(truth) / 2
