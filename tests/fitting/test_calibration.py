"""Parameters for each group of samples, with an operator of the user's own."""

import numpy as np
import pytest

import cfpimaging as cfp

RNG = np.random.default_rng(0)
A, GROUPS = RNG.normal(size=(600, 80)), np.arange(600) // 30
CLEAN = A @ np.repeat([1.0, 3.0, 0.5, 2.0], 20) + RNG.normal(0, 0.2, 600)


class Gains(cfp.SelfCalibration):
    def __init__(self, y, groups=GROUPS):
        super().__init__(groups, {"gain": 0.005, "offset": 0.1})
        self.y = y

    def problem(self, parameters):
        return A, (self.y - parameters["offset"][GROUPS]) * np.exp(-parameters["gain"][GROUPS])

    def slopes(self, A, x, predicted):
        return {"gain": predicted, "offset": np.ones_like(predicted)}


def test_the_parameter_that_is_there_is_found_and_the_other_is_zero():
    true = np.random.default_rng(1).normal(0, 0.1, 20)
    found = Gains(CLEAN * np.exp(true[GROUPS])).estimate()
    assert np.std(found.parameters["gain"] - true) < 0.005
    assert not found.parameters["offset"].any()
    assert (found.is_settled, len(found.left_out)) == (True, 0)


def test_clean_data_give_none_even_without_the_cheap_test():
    assert not Gains(CLEAN).suspects()
    assert Gains(CLEAN).estimate({}) is None


def test_a_group_that_nothing_explains_is_left_out():
    model = Gains(CLEAN + (GROUPS == 7) * np.random.default_rng(2).normal(0, 10, 600))
    model.may_leave_out = True
    assert model.estimate().left_out.tolist() == [7]


def test_mistakes_are_named():
    with pytest.raises(ValueError, match="whole numbers"):
        Gains(CLEAN, GROUPS - 1)
    with pytest.raises(ValueError, match="broadcast"):
        Gains(CLEAN, np.arange(20)).estimate()
    with pytest.raises(ValueError, match="start has"):
        Gains(CLEAN).estimate({"phase": 0})
