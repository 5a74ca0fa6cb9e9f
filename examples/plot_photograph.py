"""
A shaken colour photograph
==========================

The camera moved by nine pixels. `Blur` knows that the scene goes on beyond the frame, and ``channel_axis``
lets the colours share their edges. The photograph is scikit-image's, of the astronaut Eileen Collins (NASA).
"""

import matplotlib.pyplot as plt
import numpy as np
import skimage

import cfpimaging as cfp

scene = skimage.img_as_float32(skimage.data.astronaut()[30:230, 130:330])
shake = np.eye(9)[..., None] / 9  # the last axis is that of the colours
A = cfp.operators.Blur((192, 192, 3), shake)
photo = np.random.default_rng(0).normal(A @ scene, 0.01).astype(np.float32)

result = cfp.fit(A, photo, constraints=[cfp.sets.Box(0, 1)], channel_axis=-1)
print(result)

truth, errors = A.crop(scene), {}
panels = {"truth": truth, "shaken": photo, "restored": A.crop(result.x)}
figure, axes = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
for ax, (title, image) in zip(axes, panels.items(), strict=True):
    errors[title] = np.linalg.norm(image - truth) / np.linalg.norm(truth)
    ax.imshow(image.clip(0, 1))
    ax.set_title(title + f", error {errors[title]:.3f}" * (title != "truth"))
    ax.set_axis_off()
plt.show()

assert result.status == "converged"
assert errors["restored"] < errors["shaken"] / 2
