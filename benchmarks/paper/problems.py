"""The paper's three experiments, drawn from a seed."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from cfpimaging import cs, phantoms
from cfpimaging.operators import PartialDFT, RadialFourier2D

NOISE = 0.01
#: Puts the highest frequency, 10π, at the Nyquist limit. The paper gives no time step.
TIME_STEP = 0.1


class Problem(NamedTuple):
    A: Any
    y: np.ndarray
    truth: np.ndarray
    sparsity: int
    noise: float = 0.0

    @property
    def support_size(self) -> int:
        """What OMP and the least-squares stage are told."""
        return round(1.5 * self.sparsity)

    def error(self, estimate: np.ndarray) -> float:
        if self.noise:
            return cs.ideal_error(estimate, self.truth, self.noise)
        return cs.normalized_error(estimate, self.truth)


def sparsity_at(index: float, m: int) -> int:
    return max(1, round(index * m / math.log(2 * m)))


def generator(m: int, index: float, run: int) -> np.random.Generator:
    return np.random.default_rng((m, round(100 * index), run))


@functools.lru_cache(maxsize=1)
def gaussian(m: int, run: int) -> np.ndarray:
    """An m × 2m matrix with columns of length 1. The indices of one run share it."""
    A = np.random.default_rng((m, run)).standard_normal((m, 2 * m))
    A /= np.sqrt(np.einsum("ij,ij->j", A, A))
    return A


def synthetic(m: int, index: float, run: int) -> Problem:
    """A few entries uniform in [−1, 1], behind a Gaussian matrix and noise."""
    rng, A, s = generator(m, index, run), gaussian(m, run), sparsity_at(index, m)
    truth = np.zeros(2 * m)
    truth[rng.choice(2 * m, s, replace=False)] = rng.uniform(-1, 1, s)
    return Problem(A, A @ truth + NOISE * rng.standard_normal(m), truth, s, NOISE)


def dft(m: int, index: float, run: int) -> Problem:
    """The spectrum of a sum of tones, from half its samples.

    The paper gives no number of tones. Here they are added one by one, and drawn anew until some
    number of them brings the effective sparsity within a tenth of what the index asks for.
    """
    rng, wanted = generator(m, index, run), sparsity_at(index, m)
    while True:
        frequencies = rng.uniform(1, 10 * np.pi, wanted // 4 + 1)
        series = np.sin(np.outer(frequencies, TIME_STEP * np.arange(1, 2 * m + 1))).cumsum(axis=0)
        spectra = np.fft.fft(series, norm="ortho")
        sparsities = np.array([cs.effective_sparsity(spectrum) for spectrum in spectra])
        best = abs(sparsities - wanted).argmin()
        if abs(sparsities[best] - wanted) <= max(1, wanted / 10):
            break
    times = np.sort(rng.choice(2 * m, m, replace=False))
    A = PartialDFT(2 * m, times, inverse=True)
    return Problem(A, series[best, times], spectra[best], int(sparsities[best]))


def phantom(size: int, lines: int) -> Problem:
    """The Shepp–Logan head from radial lines of its spectrum."""
    truth, A = phantoms.shepp_logan(size), RadialFourier2D((size, size), lines)
    return Problem(A, A @ truth, truth, cs.effective_sparsity(truth))
