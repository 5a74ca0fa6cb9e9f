"""
When the constraints contradict each other
==========================================

One of four statements about the image is wrong: the support is drawn too small. The run proves that
they cannot all hold, ``diagnose`` finds which are to blame, and ``compromise`` gives an image anyway.
"""

import matplotlib.pyplot as plt
import numpy as np

import cfpimaging as cfp
from cfpimaging import sets

truth = cfp.phantoms.shepp_logan(48)
noisy = truth + 0.05 * np.random.default_rng(0).standard_normal(truth.shape)
offsets = np.arange(48) - 23.5
too_small = np.hypot(offsets[:, None], offsets) < 18

constraints = [
    sets.Ball(noisy, radius=0.05 * 48).named("data"),
    sets.Box(0, 1),
    sets.Support(too_small),
    sets.TotalVariation() <= sets.TotalVariation()(truth),
]
result = cfp.solve(constraints, method=cfp.SSP(), check_every=1)
print(result)

diagnosis = cfp.diagnose(constraints)
print(diagnosis)

best = cfp.compromise(constraints, hard=["data", "Box"], tol=1e-4)
print(best)

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.5), layout="constrained")
result.plot(left)
right.imshow(best.x, cmap="gray")
right.contour(too_small, [0.5], colors="red", linewidths=1)
right.set_title("the compromise, and the support")
right.set_axis_off()
plt.show()

assert result.status == "infeasible"
assert diagnosis.conflict == ("data", "Support")
assert best.status == "converged"
