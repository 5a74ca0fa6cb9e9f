"""
CT from 24 views
================

From detector counts to an image, with no parameter given: the rotation axis is off centre, two columns
are dead, and the counts are noisy.
"""

import matplotlib.pyplot as plt
import numpy as np

from cfpimaging import ct, phantoms

degrees = np.arange(24) * 7.5
attenuation = 0.02  # per pixel, of the skull
line_integrals = attenuation * phantoms.shepp_logan_sinogram(
    ct.ParallelBeam(degrees=degrees, center=143.2), 280, 256
)
flat = np.full(280, 20_000.0)
counts = np.random.default_rng(0).poisson(flat * np.exp(-line_integrals))
counts[:, [90, 171]] = 0

# %%
# Without a ``center``, the geometry asks for it to be found.

geometry = ct.ParallelBeam(degrees=degrees)
sinogram = ct.prepare(counts, flat, rings=False)
result = ct.reconstruct(sinogram, geometry, size=256)
print(result)

# %%

truth = attenuation * phantoms.shepp_logan(256)
preview = ct.fbp(sinogram, geometry.with_center(result.center), size=256)
images = {"Truth": truth, "Filtered back-projection": preview, "reconstruct": result.x}
errors = [np.linalg.norm(image - truth) / np.linalg.norm(truth) for image in images.values()]
_, axes = plt.subplots(1, 3, figsize=(10, 3.7), layout="constrained")
for ax, (title, image), error in zip(axes, images.items(), errors, strict=True):
    ax.imshow(image, cmap="gray", vmin=0, vmax=attenuation / 2)
    ax.set_title(f"{title}, error {error:.2f}" if error else title)
    ax.set_axis_off()
plt.show()

assert abs(result.center - 143.2) < 0.5
assert errors[2] < errors[1] / 3
