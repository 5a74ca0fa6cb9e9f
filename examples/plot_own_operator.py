"""
Your own operator and your own set, with unknown noise
======================================================

A camera shook sideways, and a light meter gave the mean of each row. `fit` finds out from the data how
much of them is noise.
"""

import matplotlib.pyplot as plt
import numpy as np
import pylops
from scipy.ndimage import uniform_filter1d

import cfpimaging as cfp


def shake(x):  # it is its own adjoint
    return uniform_filter1d(x.reshape(96, 96), 9, mode="wrap").ravel()


class Metered(cfp.sets.Constraint):
    def project(self, x):
        return x + meter - x.mean(axis=1, keepdims=True)


truth = np.minimum(cfp.phantoms.shepp_logan(96), 0.5)
meter = truth.mean(axis=1, keepdims=True)
y = shake(truth) + np.random.default_rng(0).normal(0, 0.01, truth.size)
result = cfp.fit(pylops.FunctionOperator(shake, shake, y.size), y, constraints=[Metered()], shape=(96, 96))
print(result)
plt.matshow(np.hstack([truth, y.reshape(96, 96), result.x]), cmap="gray")
plt.gca().set(title="The scene, the photograph and the fit", xticks=[], yticks=[])
plt.show()
assert np.linalg.norm(result.x - truth) < np.linalg.norm(y - truth.ravel()) / 2
