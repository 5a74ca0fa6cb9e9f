"""
Radial MRI from 34 spokes
=========================

A 128×128 image needs 201 spokes for gridding to be free of streaks. Here 34 golden-angle spokes and
eight coils are enough.
"""

import matplotlib.pyplot as plt
import numpy as np

from cfpimaging import mri, phantoms
from cfpimaging.operators import MultiCoil, NonuniformFourier

truth = phantoms.shepp_logan(128)
trajectory = mri.radial_trajectory(spokes=34, samples=256, golden=True)
samples = MultiCoil(mri.simulated_maps(truth.shape, 8), NonuniformFourier(truth.shape, trajectory)) @ truth
noise = np.random.default_rng(0).normal(0, 0.005, (*samples.shape, 2)) @ [1, 1j]
kspace = (samples + noise).astype(np.complex64)

result = mri.reconstruct(kspace, trajectory=trajectory, shape=truth.shape)
print(result)

# %%

gridded = mri.zero_filled(kspace, trajectory=trajectory, shape=truth.shape)
images = {"Truth": truth, "Gridded": gridded, "Reconstructed": abs(result.x)}
errors = [np.linalg.norm(image - truth) / np.linalg.norm(truth) for image in images.values()]
_, axes = plt.subplots(1, 4, figsize=(12, 3.4), layout="constrained")
axes[0].plot(trajectory[..., 1].T, trajectory[..., 0].T, color="black", linewidth=0.5)
axes[0].set(title="Spokes measured", aspect="equal")
for ax, (title, image), error in zip(axes[1:], images.items(), errors, strict=True):
    ax.imshow(image, cmap="gray", vmin=0, vmax=0.6)
    ax.set_title(f"{title}, error {error:.2f}" if error else title)
for ax in axes:
    ax.set_axis_off()
plt.show()

assert result.status == "converged"
assert errors[2] < 0.05
