"""
A real head from a quarter of its samples
=========================================

Anatomy is not flat in patches, so recovery is not exact; but the haze of undersampling goes. The
slice is the one that ships with Matplotlib.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib import cbook

import cfpimaging as cfp
from cfpimaging import sets
from cfpimaging.operators import RadialFourier2D

with cbook.get_sample_data("s1045.ima.gz") as file:
    truth = np.frombuffer(file.read(), ">u2").reshape(256, 256).astype(np.float32)

A = RadialFourier2D(truth.shape, lines=68)
y = A @ truth
result = cfp.solve([sets.Equations(A, y), sets.Real()], minimize=sets.TotalVariation())
print(result)

images = {"all samples": truth, "zero filled": abs(A.H @ y).reshape(truth.shape), "least variation": result.x}
errors = {name: np.linalg.norm(image - truth) / np.linalg.norm(truth) for name, image in images.items()}
figure, axes = plt.subplots(1, 3, figsize=(10, 3.7), layout="constrained")
for ax, (name, image) in zip(axes, images.items(), strict=True):
    ax.imshow(image, cmap="gray", vmin=0, vmax=truth.max())
    ax.set_title(f"{name}, error {errors[name]:.3f}" if errors[name] else name)
    ax.set_axis_off()
plt.show()

assert result.status == "converged"
assert errors["least variation"] < 0.6 * errors["zero filled"]
