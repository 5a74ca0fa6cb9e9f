"""
Deblurring and inpainting with composed sets
============================================

A blurred, noisy picture has lost two fifths of its pixels. Each thing we know about it is one set, and
the operator is composed from ours and one of PyLops'.
"""

import matplotlib.pyplot as plt
import numpy as np
import pylops

import cfpimaging as cfp
from cfpimaging import sets

rng = np.random.default_rng(0)
rows, columns = np.mgrid[:64, :64]
scene = 0.6 * (np.hypot(rows - 38, columns - 36) < 20) + 0.4 * (
    (abs(rows - 26) < 12) & (abs(columns - 26) < 14)
)
scene[40:50, 34:37] = scene[40:50, 40:43] = 0.1
bell = np.exp(-(np.arange(-3, 4) ** 2) / 2)
blur = cfp.operators.Blur((58, 58), np.outer(bell, bell) / bell.sum() ** 2)  # the scene is wider by its reach
kept = np.flatnonzero(rng.random(blur.shape[0]) < 0.6)
A = pylops.Restriction(blur.shape[0], kept) @ blur
noise = 0.005
y = A.matvec(scene.ravel()) + noise * rng.standard_normal(len(kept))

corner = np.zeros(scene.shape, bool)
corner[:8, :8] = True
result = cfp.solve(
    [
        sets.Residual(A, y, radius=noise * np.sqrt(len(y))),
        sets.Box(0, 1),
        sets.Region(corner, sets.Box(0, 0)).named("empty corner"),
        sets.FixedSum(scene.sum()),
    ],
    minimize=sets.TotalVariation(),
    tol=1e-3,
)
print(result)

seen, truth, restored = np.full(blur.dimsd, np.nan), blur.crop(scene), blur.crop(result.x)
seen.flat[kept] = y
error = np.linalg.norm(restored - truth) / np.linalg.norm(truth)
panels = {"truth": truth, "measured (red: lost)": seen, f"restored, error {error:.2f}": restored}
figure, axes = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
for ax, (title, image) in zip(axes, panels.items(), strict=True):
    ax.imshow(image, cmap=plt.get_cmap("gray").with_extremes(bad="darkred"), vmin=0, vmax=1)
    ax.set_title(title)
    ax.set_axis_off()
plt.show()

assert result.status == "converged"
assert error < np.linalg.norm(blur @ scene - truth) / np.linalg.norm(truth) / 2
