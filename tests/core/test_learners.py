"""Each learner keeps the protocol, finds what it should, and leaves a function that equals its steps."""

from itertools import permutations

import lightgbm
import numpy as np
import pytest
from numpy.testing import assert_allclose

from gbmixed_core.mixed.learners import (
    ClusteredTreeLearner,
    ConstantLearner,
    Covariates,
    LinearLearner,
    MarsLearner,
    Objective,
    TreeLearner,
    TreeSettings,
)
from gbmixed_core.mixed.learners.gram import stable_inverse

N = 1500
TREES = TreeSettings(rate=0.3, max_depth=3, min_leaf_size=10, max_bins=63)
LEARNERS = {
    "constant": lambda covariates: ConstantLearner(0.5),
    "linear": lambda covariates: LinearLearner(covariates, 0.5, feature_fraction=0.7),
    "mars": lambda covariates: MarsLearner(covariates, 3, 10),
    "boosted mars": lambda covariates: MarsLearner(covariates, 2, 10, rate=0.5, refit=False),
    "tree": lambda covariates: TreeLearner(covariates, TREES),
    "clustered tree": lambda covariates: ClusteredTreeLearner(covariates, TREES),
}


def covariates_of(x, n_levels=None):
    return Covariates(x, np.arange(len(x)), np.array(n_levels or [0] * len(x)), np.arange(x.shape[1]))


def boost(learner, y, rounds, share=1.0):
    """Least squares. Returns the sum of the steps after each round."""
    sums = [np.zeros(len(y))]
    for _ in range(rounds):
        step = learner.propose(Objective(y - sums[-1], np.ones(len(y))))
        learner.accept(share)
        sums.append(sums[-1] + (0 if step is None else share * step))
    return sums


@pytest.fixture(scope="module")
def untidy():
    """Numbers and a category of 40 levels, each with gaps that matter."""
    rng = np.random.default_rng(0)
    x = np.array([rng.normal(size=N), rng.lognormal(size=N), rng.integers(0, 40, N), rng.random(N)])
    y = 3 + 4 * np.abs(x[0]) * (x[3] > 0.5) + np.log(x[1]) + 3 * (x[2] % 7 == 0) + rng.normal(size=N)
    gaps = rng.random((2, N)) < 0.1
    x[1:3][gaps] = np.nan
    return x, y + 3 * gaps[0], [0, 0, 40, 0]


@pytest.mark.parametrize("share", [1.0, 0.5])
@pytest.mark.parametrize("make", LEARNERS.values(), ids=LEARNERS)
def test_the_function_after_any_round_is_the_sum_of_the_steps(untidy, make, share):
    x, y, n_levels = untidy
    learner = make(covariates_of(x, n_levels))
    sums = boost(learner, y, 6, share)

    for rounds in (0, 1, 4, 6):
        assert_allclose(learner.function(rounds)(x), sums[rounds], atol=1e-7)
    assert np.mean((y - sums[6]) ** 2) < np.mean((y - sums[1]) ** 2) + 1e-9 < np.mean(y**2)


@pytest.mark.parametrize("depth", [3, 9])
def test_trees_give_many_rows_exactly_what_they_give_each_alone(untidy, depth):
    """Many rows are swept through the splits together. Here two columns have gaps that training lacked."""
    x, y, n_levels = untidy
    settings = TreeSettings(rate=0.3, max_depth=depth, min_leaf_size=3, max_bins=63)
    learner = TreeLearner(covariates_of(x, n_levels), settings)
    boost(learner, y, 4)
    function, asked = learner.function(4), x.copy()
    asked[0, ::7] = asked[3, ::11] = np.nan

    assert function(asked).tolist() == [function(row[:, None].copy())[0] for row in asked.T]


def test_trees_are_those_of_lightgbms_public_interface():
    """This guards the private calls. With few distinct values, both sides have the same bins."""
    rng = np.random.default_rng(0)
    x = rng.integers(0, 12, (3, N)).astype(float)
    y = np.sin(x[0]) * x[1] + rng.normal(size=N)
    options = {"learning_rate": 0.3, "max_depth": 3, "min_data_in_leaf": 10, "boost_from_average": False}
    public = lightgbm.train(options | {"verbose": -1, "num_threads": 1}, lightgbm.Dataset(x.T, y), 8)
    learner = TreeLearner(covariates_of(x), TREES)
    boost(learner, y, 8)

    function = learner.function(8)
    assert_allclose(function(x), public.predict(x.T), atol=1e-5)
    assert_allclose(function.contributions(x).T, public.predict(x.T, pred_contrib=True)[:, :-1], atol=1e-5)
    assert_allclose(function.usage[0], public.feature_importance("split"))


def test_the_contributions_of_products_are_shapley_values(untidy):
    x, y, _ = untidy
    x, y = x[[0, 3]], y - np.nan_to_num(np.log(x[1]))
    learner = MarsLearner(covariates_of(x), 2, 10)
    boost(learner, y, 1)
    function, some = learner.function(1), x[:, :20]

    def knowing(columns):
        return function(np.where(np.isin([0, 1], columns)[:, None], some, np.nan))

    expected = np.zeros(some.shape)
    for order in permutations(range(2)):
        for place, column in enumerate(order):
            expected[column] += (knowing(order[: place + 1]) - knowing(order[:place])) / 2
    assert np.diff(function.terms.starts).max() == 2
    assert_allclose(function.contributions(some), expected, atol=1e-9)


def test_the_linear_learner_takes_the_generalised_least_squares_step():
    rng = np.random.default_rng(0)
    x, y, root = rng.normal(size=(2, 40)), rng.normal(size=40), rng.normal(size=(40, 40))
    H, columns = root @ root.T, np.column_stack([np.ones(40), *x])
    step = LinearLearner(covariates_of(x)).propose(Objective(H @ y, np.diag(H), lambda v: v @ H))
    assert_allclose(step, columns @ np.linalg.solve(columns.T @ H @ columns, columns.T @ H @ y))


@pytest.mark.parametrize(("degree", "least", "most"), [(1, 0.8, np.inf), (2, 0, 0.3)])
def test_mars_finds_a_product_of_hinges_if_its_degree_allows(degree, least, most):
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, (8, N))
    truth = 20 * np.maximum(x[0], 0) * np.maximum(0.2 - x[1], 0) + 2 * x[2]
    learner = MarsLearner(covariates_of(x), degree, 10)
    fitted = boost(learner, truth + rng.normal(size=N), 2)[-1]

    assert least < np.std(fitted - truth) < most
    assert np.diff(learner.function(2).terms.starts).max() == degree
    assert learner.function(2).usage[1, :3].sum() > 0.95 * learner.function(2).usage[1].sum()


def test_mars_finds_next_to_nothing_in_noise():
    rng = np.random.default_rng(0)
    fitted = boost(MarsLearner(covariates_of(rng.normal(size=(20, N))), 3, 10), rng.normal(size=N), 2)[-1]
    assert fitted.std() < 0.15


def test_the_minimum_span_keeps_mars_from_a_few_rows():
    x = np.linspace(0, 1, 320)[None]
    y = 30.0 * (np.arange(320) >= 310)
    close, wide = (boost(MarsLearner(covariates_of(x), 1, span), y, 2)[-1] for span in (5, 100))
    assert np.std(close - y) < 0.7 * np.std(wide - y)


def test_mars_does_not_extrapolate_wildly():
    rng = np.random.default_rng(0)
    x = rng.lognormal(size=(3, N))
    y = x.prod(axis=0) + rng.normal(size=N)
    learner = MarsLearner(covariates_of(x), 3, 10)
    boost(learner, y, 2)
    assert abs(learner.function(2)(np.full((3, 1), 1e6))[0]) < 10 * y.max()


@pytest.mark.parametrize("rounding", [0, 1e-8])
def test_twin_columns_share_their_coefficient_even_if_rounding_leaves_no_inverse(rounding):
    gram = np.array([[1, 1 + rounding], [1 + rounding, 1]])
    assert_allclose(stable_inverse(gram) @ [2, 2], [1, 1], atol=1e-4)
