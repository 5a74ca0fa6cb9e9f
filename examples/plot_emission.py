"""
Emission tomography
===================

A tracer gathers in two lesions, and 50,000 decays are counted along the rays of a projector. Least squares
takes the noise to be even, notices that it is not, and names the likelihood to use.
"""

import matplotlib.pyplot as plt
import numpy as np

import cfpimaging as cfp
from cfpimaging import ct, sets

organs = [
    (1, 0.8, 0.6, 0, 0, 0),
    (-0.8, 0.2, 0.3, -0.35, 0, 0),
    (3, 0.1, 0.1, 0.35, 0.2, 0),
    (5, 0.07, 0.07, 0.1, -0.3, 0),
]
geometry = ct.ParallelBeam(degrees=np.arange(90) * 2, center=47.5)
A, activity = geometry.projector(96), cfp.phantoms.ellipse_image(organs, 96)
activity *= 50_000 / (A @ activity).sum()
counts = np.random.default_rng(0).poisson((A @ activity).clip(0))

squares = cfp.fit(A, counts, constraints=[sets.NonNegative()])
print(squares.warnings["likelihood"])
result = cfp.fit(A, counts, constraints=[sets.NonNegative()], likelihood="poisson")
print(result)

panels = {"FBP": ct.fbp(counts, geometry), "least squares": squares.x, "Poisson": result.x}
errors = {
    title: np.linalg.norm(image - activity) / np.linalg.norm(activity) for title, image in panels.items()
}
figure, axes = plt.subplots(1, 4, figsize=(11, 3.1), layout="constrained")
for ax, (title, image) in zip(axes, ({"truth": activity} | panels).items(), strict=True):
    ax.imshow(image, cmap="inferno", vmin=0, vmax=activity.max())
    ax.set_title(title + (f", error {errors[title]:.2f}" if title in errors else ""))
    ax.set_axis_off()
plt.show()

assert result.status == "converged"
assert errors["Poisson"] < errors["FBP"] / 3
