"""The forms in which users bring a problem to `fit`, and how its result shows itself."""

import functools

import numpy as np
import pylops
import pytest
from degraded import PICTURE, degraded
from helpers import draw, relative_error
from scipy import ndimage

import cfpimaging as cfp
from cfpimaging import sets

NOISY = PICTURE + 0.05 * draw(np.random.default_rng(1), PICTURE.shape)


def test_a_masked_array_is_left_out_and_nan_names_the_weights(rng):
    gaps = rng.random(NOISY.shape) < 0.2
    holed = np.where(gaps, np.nan, NOISY)
    assert np.array_equal(cfp.fit(None, np.ma.masked_invalid(holed)).x, cfp.fit(None, holed, weights=~gaps).x)
    with pytest.raises(ValueError, match="weights="):
        cfp.fit(None, holed)
    with pytest.raises(ValueError, match="masked"):
        cfp.fit(None, np.ma.masked_all((8, 8)))


@pytest.mark.parametrize("dtype", [np.float32, complex, np.uint8])
def test_none_is_the_identity(dtype):
    y = (200 * NOISY.clip(0)).astype(dtype)
    result = cfp.fit(None, y)
    assert result.x.dtype == (float if dtype is np.uint8 else dtype)
    assert relative_error(result.x, cfp.fit(np.eye(y.size, dtype=result.x.dtype), y, shape=y.shape).x) < 1e-3


def test_a_pair_of_functions_is_an_operator_and_its_adjoint():
    blur = functools.partial(ndimage.gaussian_filter, sigma=1, mode="wrap")
    halved = (lambda x: blur(x)[::2], lambda y: blur(np.insert(y, range(1, 25), 0, axis=0)))
    matrix = np.stack([halved[0](unit.reshape(48, 48)).ravel() for unit in np.eye(48 * 48)], axis=1)
    y = halved[0](NOISY)
    explicit = cfp.fit(matrix, y.ravel(), shape=(48, 48), strength=0.003)
    assert relative_error(cfp.fit(halved, y, strength=0.003).x, explicit.x) < 0.01
    with pytest.raises(ValueError, match="first function"):
        cfp.fit((halved[0], blur), y)


def test_stop_method_and_an_earlier_result_are_taken_as_by_solve():
    A, y, options, _ = degraded("blur")
    first = cfp.fit(A, y, **options)
    stopped = cfp.fit(A, y, stop=[cfp.TimeBudget(0)], **options)
    assert (stopped.status, stopped.iterations, "time budget" in stopped.message) == ("stopped", 1, True)
    assert cfp.fit(A, y, x0=first, strength=first.strength, **options).status == "converged"

    class Counted(cfp.Splitting):
        calls = 0

        def prepare(self, problem, state):
            Counted.calls += 1
            return super().prepare(problem, state)

    other = cfp.fit(A, y, method=Counted(), **options)
    assert (other.status, Counted.calls) == ("converged", 1)
    assert relative_error(other.x, first.x) < 0.03


def test_oblong_data_with_a_flat_operator_name_their_shape():
    assert "shape=(48, 32)" in cfp.fit(pylops.Identity(48 * 32), NOISY[:, :32]).warnings["shape"]


@pytest.mark.parametrize("shape", [(64,), (20, 24), (20, 24, 3), (6, 10, 12)])
def test_a_fit_plots_its_image_its_residual_and_its_search(shape, rng):
    result = cfp.fit(None, np.indices(shape).sum(axis=0) // 9 + 0.1 * draw(rng, shape))
    history, search, image, residual = result.plot().figure.axes[:4]
    assert (history.get_xlabel(), search.get_xlabel(), image.get_title()) == (
        "iteration",
        "strength",
        "image",
    )
    assert list(search.lines[0].get_xdata()) == list(result.evidence.trials)
    for ax in (image, residual):
        drawn = ax.lines[0].get_ydata() if len(shape) == 1 else ax.images[0].get_array()
        assert drawn.shape == (shape[1:] if shape[-1] == 12 else shape)


def test_in_a_notebook_a_users_text_stays_text():
    page = cfp.solve([sets.Box(1, 2).named("<b>&")], shape=(4, 4))._repr_html_()
    assert "&lt;b&gt;&amp;" in page
    assert "<b>" not in page
    assert "data:image/png;base64," in page
