"""The one comparison: its standard error is true, and no candidate sees what judges it."""

import numpy as np
import pytest

from cfpimaging.fitting import Gain, cross_validate
from cfpimaging.fitting._compare import first_splits, splits

GROUPS = np.repeat(np.arange(-4, 160), 8).clip(-1)  # the first samples are never to be held out


def test_the_standard_error_is_the_scatter_of_the_gain():
    rng = np.random.default_rng(0)
    shared, own = rng.gamma(2, size=(2000, 40)), rng.normal(0, 0.1, (2, 2000, 40))
    shares, errors = np.transpose(list(map(Gain.of, 0.9 * shared + own[0], shared + own[1])))
    assert shares.mean() == pytest.approx(0.1, abs=0.002)
    assert errors.mean() == pytest.approx(shares.std(), rel=0.05)


@pytest.mark.parametrize(("ratio", "least", "most"), [(1, 0, 0.03), (1.3, 0, 0), (0.7, 0.99, 1)])
def test_a_true_gain_wins_and_an_equal_seldom_does(ratio, least, most):
    def wins(seed):
        simpler, other = np.random.default_rng(seed).normal(size=(2, len(GROUPS)))
        return cross_validate(lambda held: simpler, lambda held: ratio * other, GROUPS, seed)

    assert least <= np.mean(list(map(wins, range(300)))) <= most


def test_a_candidate_that_only_remembers_what_it_saw_gains_nothing():
    noise, masks = np.random.default_rng(0).normal(size=len(GROUPS)), []

    def remembering(held):
        masks.append(held)
        return noise * held

    assert not cross_validate(lambda held: noise, remembering, GROUPS)
    assert masks


def test_the_splits_hold_out_each_whole_group_once():
    masks = np.array(list(splits(GROUPS, seed=3)))
    assert masks.sum(axis=1).tolist() == [160] * 8
    np.testing.assert_array_equal(masks.sum(axis=0), GROUPS >= 0)
    assert not np.ptp(masks.reshape(8, -1, 8).astype(int), axis=2).any()
    assert list(splits(np.arange(3), seed=0)) == []


def test_few_samples_are_split_more_than_once():
    assert len(first_splits(GROUPS, 0)) == 4
    assert len(first_splits(GROUPS.repeat(4), 0)) == 1
