"""
A microscope stack from photon counts
=====================================

Simulated cells are seen through a point-spread function that is longer in depth, with tens of photons in each
voxel. The counts get Poisson's likelihood, and the prior is told that the planes lie twice as far apart as
the pixels.
"""

import matplotlib.pyplot as plt
import numpy as np

import cfpimaging as cfp
from cfpimaging import sets

rng = np.random.default_rng(0)
spacing = (2, 1, 1)
z, y, x = np.ogrid[-3:4, -4:5, -4:5]
psf = np.exp(-((z / 1.5) ** 2 + (y / 1.6) ** 2 + (x / 1.6) ** 2) / 2)
A = cfp.operators.Blur((24, 80, 80), psf / psf.sum())

places = np.moveaxis(np.indices(A.dims), 0, -1) * spacing
cells = np.full(A.dims, 2.0)
for center in rng.uniform((20, 10, 10), (40, 78, 78), (14, 3)):
    distance = np.linalg.norm(places - center, axis=-1) / rng.uniform(6, 10)
    cells[distance < 1] = np.where(distance < 0.5, 48, 16)[distance < 1]  # a bright nucleus
counts = rng.poisson(A @ cells)

prior = sets.TotalVariation(spacing=spacing)
result = cfp.fit(A, counts, prior, [sets.NonNegative()], likelihood="poisson")
print(result)

truth = A.crop(cells)
panels = {"truth": truth, "counts": counts, "restored": A.crop(result.x)}
figure, axes = plt.subplots(2, 3, figsize=(9, 5), height_ratios=(80, 48), layout="constrained")
for (above, below), (title, stack) in zip(axes.T, panels.items(), strict=True):
    above.imshow(stack[12], cmap="magma", vmin=0, vmax=55)
    below.imshow(stack[:, 40], cmap="magma", vmin=0, vmax=55, aspect=2)
    above.set(title=title, xticks=[], yticks=[])
    below.set(xlabel="a cut in depth", xticks=[], yticks=[])
plt.show()

assert result.status == "converged"
assert np.linalg.norm(panels["restored"] - truth) < 0.8 * np.linalg.norm(counts - truth)
