"""
A spectrum from half its samples
================================

Tones that fall between the bins of a DFT leak into all of them, so the spectrum is compressible but
not sparse. ``cs.recover`` notices that, and says how far to trust its answer. No matrix is formed.
"""

import matplotlib.pyplot as plt
import numpy as np

from cfpimaging import cs
from cfpimaging.operators import PartialDFT

rng = np.random.default_rng(0)
series = np.sin(np.outer([4.1, 11.3, 23.7], 0.1 * np.arange(1024))).sum(axis=0)
truth = np.fft.fft(series, norm="ortho")
kept = rng.choice(1024, 512, replace=False)
A, y = PartialDFT(1024, kept, inverse=True), series[kept]

result = cs.recover(A, y)
print(result)

spectra = {"zero-filled": A.H @ y, "CSP": cs.csp(A, y).x, "recover": result.x}
errors = {name: cs.normalized_error(spectrum, truth) for name, spectrum in spectra.items()}

figure, axes = plt.subplots(3, figsize=(8, 6), sharex=True, sharey=True, layout="constrained")
for ax, (name, spectrum) in zip(axes, spectra.items(), strict=True):
    ax.semilogy(abs(spectrum[:512]), ".", markersize=3)
    ax.semilogy(abs(truth[:512]), color="0.3", linewidth=1)
    ax.set(title=f"{name}: normalized error {errors[name]:.3f}", ylim=(3e-3, 30))
axes[-1].set_xlabel("frequency bin")
plt.show()

assert errors["recover"] < errors["CSP"] < 0.12
