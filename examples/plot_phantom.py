"""
The phantom from 22 radial lines
================================

A sixth of the Fourier samples leave countless images that fit. The one with the least total variation
is the phantom itself.
"""

import matplotlib.pyplot as plt
import numpy as np

import cfpimaging as cfp
from cfpimaging import sets
from cfpimaging.operators import RadialFourier2D

truth = cfp.phantoms.shepp_logan(128)
A = RadialFourier2D((128, 128), lines=22)
y = A @ truth

result = cfp.solve([sets.Equations(A, y), sets.NonNegative()], minimize=sets.TotalVariation())
print(result)


def error(image):
    return np.linalg.norm(image - truth) / np.linalg.norm(truth)


zero_filled = abs(A.H @ y).reshape(truth.shape)
panels = {
    f"{A.mask.mean():.0%} of k-space": A.mask,
    f"zero filled, error {error(zero_filled):.2f}": zero_filled,
    f"least variation, error {error(result.x):.0e}": result.x,
}
figure, axes = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
for ax, (title, image) in zip(axes, panels.items(), strict=True):
    ax.imshow(image, cmap="gray", vmin=0, vmax=1)
    ax.set_title(title)
    ax.set_axis_off()
plt.show()

assert result.status == "converged"
assert error(result.x) < 1e-4
