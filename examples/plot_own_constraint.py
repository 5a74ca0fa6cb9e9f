"""
A constraint of your own
========================

A set is a class with one method. This one says that the object is its own mirror image, and with it
half of the lines recover what least total variation alone cannot.
"""

import matplotlib.pyplot as plt
import numpy as np

import cfpimaging as cfp
from cfpimaging import sets
from cfpimaging.operators import MaskedFourier, RadialFourier2D


class Mirrored(sets.Constraint):
    def project(self, x):
        return (x + x[:, ::-1]) / 2


cfp.testing.check_constraint(Mirrored(), (8, 8))

truth = Mirrored().project(cfp.phantoms.shepp_logan(64))
# Lines from one side of the vertical only: the symmetry supplies the other side.
mask = RadialFourier2D(truth.shape, lines=24).mask.copy()
mask[:32, :32] = mask[33:, 33:] = False
A = MaskedFourier(mask)

known = [sets.Equations(A, A @ truth), sets.NonNegative()]
results = {
    "without": cfp.solve(known, minimize=sets.TotalVariation(), tol=1e-4),
    "with": cfp.solve([*known, Mirrored()], minimize=sets.TotalVariation(), tol=1e-4),
}
errors = {name: np.linalg.norm(result.x - truth) / np.linalg.norm(truth) for name, result in results.items()}
print(results["with"])

figure, axes = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
axes[0].imshow(mask, cmap="gray")
axes[0].set_title("samples")
for ax, (name, result) in zip(axes[1:], results.items(), strict=True):
    ax.imshow(result.x, cmap="gray", vmin=0, vmax=1)
    ax.set_title(f"{name} Mirrored, error {errors[name]:.3f}")
for ax in axes:
    ax.set_axis_off()
plt.show()

assert errors["with"] < 0.01 < errors["without"]
