"""
Limited-angle CT with your own constraint
=========================================

A scan over 80° sees no edge that runs across the missing directions. Here the part is known to be
mirror-symmetric and made of one material. Both facts are convex sets, and one is a few lines of code.
"""

import matplotlib.pyplot as plt
import numpy as np

from cfpimaging import ct, phantoms, sets


class MirrorSymmetric(sets.Constraint):
    """The images whose left half mirrors the right."""

    def project(self, x):
        return (x + x[:, ::-1]) / 2


# Each ellipse: value, half-axes, centre, tilt.
part = [
    (1, 0.8, 0.7, 0, 0, 0),
    (-1, 0.12, 0.25, 0.38, 0.15, 25),
    (-1, 0.12, 0.25, -0.38, 0.15, -25),
    (-1, 0.25, 0.1, 0, -0.38, 0),
]
geometry = ct.FanBeam(
    degrees=np.linspace(5, 85, 41), source_origin=400, source_detector=800, pitch=2, center=95.5
)
sinogram = phantoms.ellipse_sinogram(part, geometry, 192)
sinogram += 0.5 * np.random.default_rng(0).standard_normal(sinogram.shape)

plain = ct.reconstruct(sinogram, geometry)
informed = ct.reconstruct(sinogram, geometry, constraints=[MirrorSymmetric(), sets.Box(0, 1)])
print(informed)

# %%

truth = phantoms.ellipse_image(part, 192)
images = {"Truth": truth, "FBP": ct.fbp(sinogram, geometry), "Default": plain.x, "With both sets": informed.x}
errors = [np.linalg.norm(image - truth) / np.linalg.norm(truth) for image in images.values()]
_, axes = plt.subplots(1, 4, figsize=(12, 3.4), layout="constrained")
for ax, (title, image), error in zip(axes, images.items(), errors, strict=True):
    ax.imshow(image, cmap="gray", vmin=0, vmax=1.2)
    ax.set_title(f"{title}, error {error:.2f}" if error else title)
    ax.set_axis_off()
plt.show()

assert informed.status == "converged"
assert errors[3] < errors[2] / 2
