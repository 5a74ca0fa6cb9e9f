"""
A sparse vector from noisy measurements
=======================================

44 of 1024 entries are not zero, and there are 512 measurements. CSP finds them but also fits the
noise. Gauss-CSP removes most of that, once it is told a support size. ``cs.recover`` is told nothing.
"""

import matplotlib.pyplot as plt
import numpy as np

from cfpimaging import cs
from cfpimaging.operators import Gaussian

rng = np.random.default_rng(0)
truth = np.zeros(1024)
truth[rng.choice(1024, 44, replace=False)] = rng.uniform(-1, 1, 44)
A = Gaussian(512, 1024, seed=0)
y = A @ truth + 0.01 * rng.standard_normal(512)

results = {
    "CSP": cs.csp(A, y),
    "Gauss-CSP": cs.gauss_csp(A, y, support_size=66),
    "recover": cs.recover(A, y),
}
errors = {name: cs.ideal_error(result.x, truth, noise=0.01) for name, result in results.items()}
print(results["recover"])

# %%
# An ideal error of about 1 is what knowing the support would give.

figure, axes = plt.subplots(4, figsize=(8, 6), sharex=True, layout="constrained")
axes[0].plot(truth, color="0.3", linewidth=1)
axes[0].set_title("The signal")
for ax, (name, result) in zip(axes[1:], results.items(), strict=True):
    ax.plot(result.x - truth, linewidth=1)
    ax.set(title=f"{name} minus the signal: ideal error {errors[name]:.2f}", ylim=(-0.06, 0.06))
plt.show()

assert errors["recover"] < errors["Gauss-CSP"] < errors["CSP"] < 6
