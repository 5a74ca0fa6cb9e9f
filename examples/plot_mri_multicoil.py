"""
Multi-coil MRI from a quarter of the lines
==========================================

Eight coils, noise, and no parameter given. The coil maps come from the centre of k-space, and samples
that are held out decide how closely the image should fit the rest.
"""

import matplotlib.pyplot as plt
import numpy as np

from cfpimaging import mri, phantoms
from cfpimaging.operators import MaskedFourier, MultiCoil

truth = phantoms.shepp_logan(192)
mask = mri.line_mask(truth.shape, acceleration=4)
samples = MultiCoil(mri.simulated_maps(truth.shape, coils=8), MaskedFourier(mask)) @ truth
noise = np.random.default_rng(0).normal(0, 0.005, (*samples.shape, 2)) @ [1, 1j]
kspace = np.zeros((8, *truth.shape), np.complex64)
kspace[:, mask] = samples + noise

result = mri.reconstruct(kspace, mask)
print(result)

# %%

images = {"Truth": truth, "Zero-filled": mri.zero_filled(kspace), "Reconstructed": abs(result.x)}
errors = [np.linalg.norm(image - truth) / np.linalg.norm(truth) for image in images.values()]
_, axes = plt.subplots(1, 4, figsize=(12, 3.4), layout="constrained")
axes[0].imshow(mask, cmap="gray")
axes[0].set_title("Lines measured")
for ax, (title, image), error in zip(axes[1:], images.items(), errors, strict=True):
    ax.imshow(image, cmap="gray", vmin=0, vmax=0.6)
    ax.set_title(f"{title}, error {error:.2f}" if error else title)
for ax in axes:
    ax.set_axis_off()
plt.show()

assert result.status == "converged"
assert errors[2] < 0.05
