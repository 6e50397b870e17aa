import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sortedeffects.solvers.instruments import FirstStage, TwoStage


def problem(seed, n=120):
    random = np.random.default_rng(seed)
    w, z1, z2, shock, noise = random.standard_normal((5, n))
    rare, x = np.arange(n) < 3, z1 + z2 + shock
    design = np.column_stack([np.ones(n), x, w, rare, x * w])
    instruments = np.column_stack([z1, np.ones(n), z2, w, z1 * w, rare, z1 + w])
    return design, instruments, design.sum(axis=1) + shock + noise, random


def plain(design, instruments, outcome, weights):
    root = np.sqrt(weights)[:, None]
    fitted = root * instruments @ np.linalg.lstsq(root * instruments, root * design)[0]
    return np.linalg.lstsq(fitted, root[:, 0] * outcome)[0]


def solver(design, instruments, outcome, weights):
    return TwoStage(design, outcome, weights, FirstStage.of(design, instruments, weights))


@settings(max_examples=20)
@given(st.integers(0, 10**6))
def test_each_draw_is_its_own_two_regressions(seed):
    *arrays, random = problem(seed)
    sampling = random.uniform(0.5, 1.5, 120)
    weights = random.poisson(1, (6, 120)) * sampling
    weights[0, :3] = 0
    fit = solver(*arrays, sampling)
    refits = fit.refit(weights)
    assert_allclose(fit.coefficients[0], plain(*arrays, sampling))
    assert_allclose(refits.coefficients[:, 0], [plain(*arrays, w) for w in weights], atol=1e-9)
    assert refits.lost[0].tolist() == [False, False, False, True, False]
    assert refits.converged.all()


@pytest.mark.parametrize("shift", [1e2, 1e5])
def test_a_control_far_from_zero_costs_no_accuracy(shift):
    design, instruments, outcome, random = problem(1)
    weights = random.exponential(size=(4, 120))
    expected = np.array([plain(design, instruments, outcome, w) for w in weights])
    design[:, 2] += shift
    instruments[:, 3] += shift
    found = solver(design, instruments[:, :-1], outcome, np.ones(120)).refit(weights)
    assert_allclose(found.coefficients[:, 0, 1:], expected[:, 1:], rtol=1e-7)


def test_a_draw_that_loses_its_instrument_has_no_estimate():
    design, _, outcome, _ = problem(2)
    weights = np.ones((2, 120))
    weights[1, :3] = 0
    refits = solver(design[:, :2], design[:, [0, 3]], outcome, weights[0]).refit(weights)
    assert refits.converged.tolist() == [True, False]
    assert np.isnan(refits.coefficients).all(axis=(1, 2)).tolist() == [False, True]
