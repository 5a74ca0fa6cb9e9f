"""Blur and binning, against matrices that SciPy and scikit-image give column by column."""

import numpy as np
import pytest
import scipy.ndimage
import scipy.signal
import skimage
from helpers import assert_is_matrix, draw

import cfpimaging as cfp
from cfpimaging import sets
from cfpimaging.operators import Binning, Blur, Gradient

SHAPES = [((7,), (3,)), ((5, 6), (3, 4)), ((4, 5), (1, 1)), ((4, 3, 2), (2, 5, 1)), ((3, 4, 3), (3, 3, 3))]


def columns(function, dims):
    return np.stack([function(unit.reshape(dims)).ravel() for unit in np.eye(np.prod(dims))], axis=1)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize(("shape", "sides"), SHAPES)
def test_blur_is_the_valid_part_of_a_convolution(shape, sides, dtype, rng):
    A = Blur(shape, kernel := draw(rng, sides, dtype))
    assert_is_matrix(A, columns(lambda x: scipy.signal.convolve(x, kernel, "valid", "direct"), A.dims))


@pytest.mark.parametrize("sides", [(3, 5), (4, 2), (1, 6)])
def test_the_crop_lies_where_ndimage_puts_the_picture(sides, rng):
    A = Blur((80, 70), kernel := rng.random(sides))  # large enough for a planned FFT
    scene = rng.random(A.dims)
    assert np.allclose(A @ scene, A.crop(scipy.ndimage.convolve(scene, kernel)))
    assert np.array_equal(A.crop(scene.ravel()), A.crop(scene))


@pytest.mark.parametrize(("shape", "factor"), [((4,), 3), ((3, 2), 2), ((2, 3, 3), (2, 3, 1))])
def test_binning_takes_the_mean_of_each_block(shape, factor):
    A = Binning(shape, factor)
    assert_is_matrix(A, columns(lambda x: skimage.transform.downscale_local_mean(x, factor), A.dims))


def test_a_pass_over_their_rows_is_that_over_the_matrix(rng):
    for A in (Blur((5, 6), rng.random((3, 3))), Binning((3, 4), 2)):
        y, matrix = rng.random(A.shape[0]), A.todense()
        ours, plain = (cfp.solve([sets.Equations(each, y)], max_iter=2).x.ravel() for each in (A, matrix))
        assert np.allclose(ours, plain)


@pytest.mark.parametrize("periodic", [False, True])
def test_a_gradient_divides_by_the_spacing(periodic):
    A, plain = (Gradient((3, 4, 2), periodic, axes=(2, 0), spacing=own) for own in ((2, 0.25), None))
    assert_is_matrix(A, plain.todense() / np.repeat([2, 0.25], 24)[:, None])


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Blur((8, 8, 3), np.ones((3, 3))), r"kernel\[..., None\]"),
        (lambda: Blur((8, 8), np.zeros((3, 3))), "zeros"),
        (lambda: Blur(8, [1, np.nan]), "finite"),
        (lambda: Blur(8, [1, 1]).crop(np.ones(8)), r"\(9,\)"),
        (lambda: Binning((8, 8, 3), (2, 2)), "each axis"),
        (lambda: Binning(8, 0), "factor"),
        (lambda: Gradient((4, 4), spacing=(1,)), "each of the axes"),
        (lambda: Gradient((4, 4), spacing=(1, 0)), "spacing"),
    ],
)
def test_bad_input_is_named(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()
