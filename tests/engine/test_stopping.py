import time

import numpy as np
import pytest
from helpers import relative_error

import cfpimaging as cfp
from cfpimaging import sets

NOISE = 0.01


@pytest.fixture
def blurred(rng):
    """A deblurring problem whose iterates first near the truth, and then fit the noise."""
    t = np.linspace(0, 1, 200)
    A = np.exp(-((t[:, None] - t) ** 2) / (2 * 0.015**2))
    A /= A.sum(axis=1).max()
    truth = np.exp(-((t - 0.4) ** 2) / 0.005) + np.exp(-((t - 0.7) ** 2) / 0.002)
    y = A @ truth + NOISE * rng.standard_normal(200)

    def run(stop):
        errors, misfits = [], []

        def watch(state):
            errors.append(relative_error(state.x, truth))
            misfits.append(np.linalg.norm(A @ state.x - y))

        result = cfp.solve(
            [sets.Equations(A, y)], method=cfp.SSP(1.9), max_iter=3000, stop=stop, callback=watch
        )
        return result, errors, misfits

    return A, y, run


def test_discrepancy_stops_at_the_first_iterate_within_the_noise(blurred):
    A, y, run = blurred
    result, _, misfits = run(cfp.Discrepancy(A, y, NOISE, factor=1.1))
    assert result.status == "stopped"
    assert "noise level" in result.message
    assert misfits[-1] <= 1.1 * NOISE * np.sqrt(200) < min(misfits[:-1])


def test_whiteness_stops_near_the_best_iterate(blurred):
    A, y, run = blurred
    errors = run(None)[1]
    rule = cfp.Whiteness(A, y)
    first, again = run(rule), run(rule)
    assert first[0].status == "stopped"
    assert first[1][-1] < 1.3 * min(errors) < errors[-1]
    assert again[0].iterations == first[0].iterations


def test_time_budget():
    def dawdle(state):
        time.sleep(0.02)

    apart = [sets.HalfSpace([1.0], 0), sets.HalfSpace([-1.0], -1)]
    result = cfp.solve(apart, stop=[cfp.TimeBudget(0.03)], callback=dawdle)
    assert result.status == "stopped"
    assert result.iterations <= 3
    assert "time budget" in result.message
