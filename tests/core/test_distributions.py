"""Each family's predictive distribution and effects against SciPy's distributions, or against draws."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.special import expit

from gbmixed_core.mixed.families import (
    Contrast,
    Count,
    Gaussian,
    LinearPredictor,
    effect_uncertainty,
    family_of,
)
from gbmixed_core.tables import Description, Target
from tests.core import outcomes

quickly = settings(max_examples=40, derandomize=True, deadline=None, database=None)
DEVIATES = np.linspace(-8, 8, 801)
WEIGHTS = stats.norm.pdf(DEVIATES) / stats.norm.pdf(DEVIATES).sum()
LEVELS = {"binary": [0, 1], "ordinal": [0, 1, 2, 3]}


def family(kind):
    return family_of(Description("id", levels=LEVELS.get(kind), **outcomes.OPTIONS[kind]))


def latent(kind, mean, sd, R=1.0):
    cutpoints = {"binary": np.zeros(1), "ordinal": outcomes.CUTPOINTS}.get(kind)
    return LinearPredictor(
        *np.array([[mean], [sd], [R]], float), None if cutpoints is None else cutpoints[None]
    )


def one(y, censoring=0):
    return Target(np.array([y], float), np.array([censoring], np.int8))


@quickly
@given(
    mean=st.floats(-5, 5),
    sd=st.floats(0, 3),
    R=st.floats(0.1, 3),
    z=st.floats(-4, 4),
    level=st.floats(0.01, 0.999),
)
def test_a_gaussian_prediction_is_scipys_normal(mean, sd, R, z, level):
    ours, normal = Gaussian().predictive(latent("gaussian", mean, sd, R)), stats.norm(mean, np.hypot(sd, R))
    y = mean + z * normal.std()
    scores = ours.scores(one(y), level)

    assert_allclose(np.ravel(ours.interval(level)), normal.interval(level), atol=1e-9)
    assert_allclose(ours.probability_above(y), normal.sf(y))
    assert_allclose(scores.quantile_residual, z, atol=1e-9)
    assert_allclose(ours.at_quantile_residuals(scores.quantile_residual), y, atol=1e-9)
    assert_allclose(scores.crps, crps(normal, y, y - 14 * normal.std(), y + 14 * normal.std()), rtol=1e-6)


def crps(normal, y, low, high):
    below, above = np.linspace(low, y, 2001), np.linspace(y, high, 2001)
    return integrate.simpson(normal.cdf(below) ** 2, x=below) + integrate.simpson(
        normal.sf(above) ** 2, x=above
    )


@quickly
@given(mean=st.floats(-20, 50), sd=st.floats(0.5, 10), y=st.sampled_from([0, 3, 29, 30]))
def test_a_bounded_prediction_is_that_normal_clipped(mean, sd, y):
    ours, normal = Gaussian(0, 30).predictive(latent("gaussian", mean, 0, sd)), stats.norm(mean, sd)
    values = normal.ppf((np.arange(50_000) + 0.5) / 50_000).clip(0, 30)

    assert_allclose([ours.mean[0], ours.sd[0]], [values.mean(), values.std()], atol=0.01)
    assert_allclose(np.ravel(ours.interval(0.9)), np.clip(normal.interval(0.9), 0, 30))
    assert [ours.probability_above(c)[0] for c in (-1, 0, 30)] == [1, pytest.approx(normal.sf(0)), 0]
    censoring = {0: -1, 30: 1}.get(y, 0)
    assert_allclose(ours.scores(one(y, censoring), 0.9).crps, crps(normal, y, 0, 30), atol=1e-3)


def test_censored_rows_have_normal_quantile_residuals_and_nominal_coverage_or_more():
    rng = np.random.default_rng(0)
    mean = rng.normal(size=20_000)
    y = mean + rng.normal(size=len(mean))
    target = Target(np.maximum(y, 0), -(y < 0).astype(np.int8))
    scores = (
        Gaussian().predictive(LinearPredictor(mean, np.zeros(len(y)), np.ones(len(y)))).scores(target, 0.9)
    )

    assert stats.kstest(scores.quantile_residual, "norm").pvalue > 0.01
    assert 0.9 < scores.covered.mean() < 0.96


@quickly
@given(
    kind=st.sampled_from(["binary", "ordinal", "count"]),
    mean=st.floats(-6, 2.5),
    sd=st.floats(0, 1),
    R=st.sampled_from([1e-3, 0.3, 1.0]),
    y=st.integers(0, 9),
    level=st.sampled_from([0.5, 0.9, 0.99]),
)
def test_a_discrete_prediction_is_the_mixture_over_its_predictor(kind, mean, sd, R, y, level):
    support = np.arange(len(LEVELS[kind]) if kind in LEVELS else 1500)
    predictors, y = mean + sd * DEVIATES[::8], y % len(support)
    weights = WEIGHTS[::8] / WEIGHTS[::8].sum()
    if kind == "count":
        chances = outcomes.density(kind, support[:, None], predictors, R) @ weights
    else:
        chances = np.array([outcomes.density(kind, k, predictors) @ weights for k in support])
    at_most, ours = np.cumsum(chances), family(kind).predictive(latent(kind, mean, sd, R))
    scores = ours.scores(one(y), level)

    assert ours.mean[0] == pytest.approx(support @ chances, rel=0.01)
    assert ours.probability_above(y)[0] == pytest.approx(1 - at_most[y], abs=2e-5)
    assert scores.log_loss[0] == pytest.approx(-np.log(chances[y]), rel=1e-3, abs=1e-4)
    assert scores.crps[0] == pytest.approx(np.sum((at_most - (support >= y)) ** 2), rel=0.01, abs=1e-4)
    if kind == "binary":
        own = expit(predictors)
        assert_allclose(
            np.ravel(ours.interval(level)), expit(mean + sd * np.array(stats.norm.interval(level)))
        )
        assert ours.sd[0] == pytest.approx(np.sqrt((own - own @ weights) ** 2 @ weights), abs=1e-3)
    else:
        ends = np.searchsorted(at_most, [(1 - level) / 2, (1 + level) / 2])
        assert np.ravel(ours.interval(level)).tolist() == ends.tolist()
        assert scores.covered[0] == (ends[0] <= y <= ends[1])


def assert_has_chances(ours, chances, y):
    support, at_most = np.arange(len(chances)), np.cumsum(chances)
    mean, scores = support @ chances, ours.scores(one(y), 0.9)
    assert_allclose([ours.mean[0], ours.sd[0]], [mean, np.sqrt((support - mean) ** 2 @ chances)], rtol=0.02)
    assert ours.probability_above(y)[0] == pytest.approx(1 - at_most[y], abs=2e-5)
    assert np.exp(-scores.log_loss[0]) == pytest.approx(chances[y], rel=1e-3)
    assert scores.crps[0] == pytest.approx(np.sum((at_most - (support >= y)) ** 2), rel=0.02, abs=1e-4)
    assert np.ravel(ours.interval(0.9)).tolist() == np.searchsorted(at_most, [0.05, 0.95]).tolist()


@quickly
@given(n=st.sampled_from([1, 2, 7, 60]), mean=st.floats(-3, 3), sd=st.floats(0, 1.5), share=st.floats(0, 1))
def test_successes_are_binomial_given_their_noisy_predictor(n, mean, sd, share):
    chance = expit(mean + np.hypot(sd, 0.3) * DEVIATES)
    chances = stats.binom.pmf(np.arange(n + 1)[:, None], n, chance) @ WEIGHTS
    predictor = latent("count", mean, sd, 0.3)._replace(trials=np.array([n], float))
    ours = family_of(Description("id", trials="n")).predictive(predictor)

    assert_has_chances(ours, chances, round(share * n))
    assert ours.probability_above(n)[0] == 0


@quickly
@given(
    mean=st.floats(0.5, 3),
    zero=st.floats(0, 0.9),
    repeat=st.floats(0, 0.9),
    y=st.integers(0, 4),
    m=st.sampled_from([1, 2]),
)
def test_a_count_may_register_every_second_event_be_an_excess_zero_or_repeat(mean, zero, repeat, y, m):
    events = np.arange(600)
    of_events = (
        outcomes.density("count", events[:, None], np.log(m) + mean + 0.4 * DEVIATES[::8], 0.2)
        @ WEIGHTS[::8]
        * 8
    )
    chances = sum(np.bincount((events + start) // m, of_events, 600) for start in range(m)) / m
    chances = (1 - repeat) * ((1 - zero) * chances + zero * (events == 0)) + repeat * (events == 3)
    masses = {"zero_chance": np.array([zero]), "repeat_chance": np.array([repeat]), "latest": np.array([3.0])}
    assert_has_chances(Count(m).predictive(latent("count", mean, 0.4, 0.2)._replace(**masses)), chances, y)


def test_the_effect_on_successes_is_that_of_random_draws():
    rng, n, trials = np.random.default_rng(0), 200_000, np.array([30.0])
    level, error = 1 + 0.8 * rng.normal(size=n), 0.2 * rng.normal(size=n)
    control, treated = (
        rng.binomial(30, expit(each + 0.5 * rng.normal(size=n)))
        for each in (level - error / 2, level + 0.5 + error / 2)
    )
    latents = (latent("count", mean, 0.8, 0.5)._replace(trials=trials) for mean in (1, 1.5))
    contrast = Contrast(*latents, *np.array([[0.5], [0.04], [0.0], [0.0]]))
    _, realised = effect_uncertainty(family_of(Description("id", trials="n")), contrast, 0.8)

    assert_allclose(np.ravel(realised[:2]), np.quantile(treated - control, [0.1, 0.9]), atol=1)
    assert realised.sd[0] == pytest.approx(np.std(treated - control), rel=0.05)


@pytest.mark.parametrize(("sd", "R"), [(0.0, 1e-4), (0.001, 1e-4), (0.5, 1e-4), (0.5, 0.5), (0.1, 2.0)])
def test_counts_in_the_millions_have_the_quantiles_of_draws(sd, R):
    rng = np.random.default_rng(0)
    draws = rng.poisson(np.exp(15 + sd * rng.normal(size=100_000)) * rng.gamma(R**-2, R**2, 100_000))
    ours = family("count").predictive(latent("count", 15, sd, R))
    (lower,), (upper,) = ours.interval(0.8)

    assert_allclose([np.mean(draws < lower), np.mean(draws > upper)], 0.1, atol=0.004)
    assert_allclose([ours.mean[0], ours.sd[0]], [draws.mean(), draws.std()], rtol=0.03)
    spread = np.abs(draws - upper).mean() - np.abs(draws - draws[::-1]).mean() / 2
    assert ours.scores(one(upper), 0.8).crps[0] == pytest.approx(spread, rel=0.03)


@pytest.mark.parametrize("kind", ["binary", "ordinal", "count"])
def test_widening_keeps_the_estimate(kind):
    for mean in (-7, -1, 0.5, 4):
        narrow = latent(kind, mean, 0.4)
        wide = family(kind).widened(narrow, np.array([1.5]))
        assert wide.sd[0] == pytest.approx(np.hypot(0.4, 1.5))
        assert_allclose(family(kind).predictive(wide).mean, family(kind).predictive(narrow).mean, rtol=1e-4)


@pytest.mark.parametrize("kind", outcomes.OPTIONS)
def test_the_uncertainty_of_an_effect_is_that_of_random_draws(kind):
    """The cluster's own response has an SD of 0.3 and is independent of its level. The fit adds 0.2."""
    rng, n, R = np.random.default_rng(0), 200_000, 0.5 if kind == "count" else 1.0
    level, own, error = 0.3 + 0.8 * rng.normal(size=n), 0.3 * rng.normal(size=n), 0.2 * rng.normal(size=n)
    control, treated = level - error / 2, level + 0.5 + own + error / 2
    latents = latent(kind, 0.3, 0.8, R), latent(kind, 0.8, np.hypot(0.8, 0.3), R)
    contrast = Contrast(*latents, *np.array([[0.5], [0.13], [0.09], [0.0]]))
    expected, realised = effect_uncertainty(family(kind), contrast, 0.8)

    drawn_expected = outcomes.expected(kind, treated) - outcomes.expected(kind, control)
    drawn_realised = outcomes.draw(kind, treated, rng) - outcomes.draw(kind, control, rng)
    for ours, draws in ((expected, drawn_expected), (realised, drawn_realised)):
        assert_allclose(np.ravel(ours[:2]), np.quantile(draws, [0.1, 0.9]), atol=0.06 * draws.std())
        assert ours.sd[0] == pytest.approx(draws.std(), rel=0.15)
        assert ours.probability_positive[0] == pytest.approx(np.mean(draws > 0), abs=0.012)

    exchanged = contrast._replace(control=latents[1], treated=latents[0], mean=-contrast.mean)
    assert_allclose(effect_uncertainty(family(kind), exchanged, 0.8)[0].lower, -expected.upper)
