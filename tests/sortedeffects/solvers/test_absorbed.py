import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sortedeffects.solvers.absorbed import Absorbed
from sortedeffects.solvers.fixed_effects import FixedEffects

N = 150
LEVELS = st.lists(st.integers(1, 25), min_size=1, max_size=3)


def sets(random, levels, split):
    """With ``split``, the two halves of the rows share no level."""
    codes = [random.integers(0, count, N) * 2 + split * (np.arange(N) % 2) for count in levels]
    codes = [np.unique(set_, return_inverse=True)[1] for set_ in codes]
    return FixedEffects(codes), np.hstack([np.eye(set_.max() + 1)[set_] for set_ in codes])


def plain(design, outcome, weights):
    root = np.sqrt(weights)[:, None]
    return np.linalg.lstsq(root * design, root * outcome, rcond=1e-11)[0]


@given(st.integers(0, 10**6), LEVELS, st.booleans(), st.integers(1, 9))
def test_residuals_and_rank_are_those_of_the_dummies(seed, levels, split, width):
    random = np.random.default_rng(seed)
    effects, dummies = sets(random, levels, split)
    values, weights = random.standard_normal((N, width)) + 50, random.exponential(size=N)
    expected = values - dummies @ plain(dummies, values, weights)
    assert_allclose(effects.residuals(values, weights), expected, atol=1e-9)
    rank = np.linalg.matrix_rank(dummies)
    assert effects.rank() == rank if len(levels) < 3 else effects.rank() >= rank
    spanned = dummies @ random.standard_normal((dummies.shape[1], 1)) + 1e3
    assert not effects.sweep(np.column_stack([spanned, np.full(N, 0.1)]), weights).any()


@given(
    st.integers(0, 10**6), LEVELS.map(lambda counts: [c // 2 + 1 for c in counts]), st.booleans()
)
def test_each_draw_is_the_regression_with_dummies(seed, levels, split):
    random = np.random.default_rng(seed)
    effects, dummies = sets(random, levels, split)
    design, outcome = random.standard_normal((N, 3)), random.standard_normal((N, 1))
    design[4:, 2] = 0
    weights = random.poisson(2, (3, N)) / 2
    weights[0, :4], weights[1:, :4] = 0, 1
    fit = Absorbed(effects.sweep(design, np.ones(N)), outcome[:, 0], np.ones(N), effects)
    refits = fit.refit(weights)
    expected = [plain(np.hstack([design, dummies]), outcome, w)[:3, 0] for w in weights]
    assert_allclose(refits.coefficients[:, 0], expected, atol=1e-8)
    assert refits.lost.tolist() == [[False, False, True], [False] * 3, [False] * 3]


def test_a_long_chain_of_weak_links_converges():
    """Each worker joins two neighbouring firms, and a draw may cut the chain."""
    random = np.random.default_rng(0)
    workers = np.arange(800) // 4
    firms = workers + np.arange(800) % 2
    dummies = np.hstack([np.eye(200)[workers], np.eye(201)[firms]])
    design, outcome = random.standard_normal((2, 800, 1))
    effects, weights = FixedEffects([workers, firms]), random.exponential(size=(2, 800))
    weights[1, random.uniform(size=800) < 0.2] = 0
    fit = Absorbed(effects.sweep(design, np.ones(800)), outcome[:, 0], np.ones(800), effects)
    expected = [plain(np.hstack([design, dummies]), outcome, w)[0] for w in weights]
    assert_allclose(fit.refit(weights).coefficients[:, 0], expected, atol=1e-8)
