"""What each covariance term declares, and that the rest of the engine leaves it to them."""

import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import gbmixed_core
from gbmixed_core.mixed.likelihood import RANDOM_EFFECT, MarginalLikelihood, Moments
from tests.core import dense

any_problem = given(
    problem=st.builds(
        dense.random_problem, st.integers(0, 2**16), st.integers(1, 4), st.booleans(), st.booleans()
    )
)
quickly = settings(max_examples=30, derandomize=True, deadline=None, database=None)


@quickly
@any_problem
def test_a_term_declares_each_of_its_parameters_and_starts_within_its_bounds(problem):
    likelihood, values = problem
    design = likelihood.design
    moments = Moments.of(design, design.y)
    for name, term in likelihood.structure.terms.items():
        assert values[name].shape == (term.n_parameters, design.n_rows if term.by_row else design.n_clusters)
        assert len(term.priors) == len(term.step_limits(values)) == term.n_parameters
        lower, upper = np.array(term.bounds(design)).T
        for start in (*term.search_starts(design, moments), term.papers_start(design, 1.0, 0.5)):
            assert start.shape == (term.n_parameters,)
            assert ((lower <= start) & (start <= upper)).all()


@quickly
@any_problem
def test_a_step_in_the_searchs_parameters_gives_the_same_covariance_as_its_shift(problem):
    likelihood, values = problem
    values[RANDOM_EFFECT][:] = values[RANDOM_EFFECT][:, :1]  # only a constant G is reparameterised
    rng = np.random.default_rng(0)
    for name, term in likelihood.structure.terms.items():
        form, step = term.reparameterised(values), rng.normal(size=term.n_parameters)
        searched = MarginalLikelihood(likelihood.design, likelihood.structure.with_terms([form.term]))
        after_step = values | {name: form.start + step[:, None]}
        after_shift = values | {name: values[name] + form.to_shift(step)[:, None]}
        assert_allclose(dense.sigma(searched, after_step, 2), dense.sigma(likelihood, after_shift, 2))


@pytest.mark.parametrize("word", ["serial", "cholesky", "log_diagonal"])
def test_outside_the_likelihood_only_the_users_parameters_name_a_terms_form(word):
    engine = Path(gbmixed_core.__file__).parent
    naming = {
        path.relative_to(engine).as_posix()
        for path in engine.rglob("*.py")
        if re.search(word, path.read_text(encoding="utf-8"), re.IGNORECASE)
    }
    if word == "cholesky":
        naming.discard("effects/posterior/sampler.py")  # it factors a regression's precision, and never G
    allowed = ("mixed/likelihood/", "estimator/", "mixed/problem/params.py")
    allowed += ("diagnostics/summary.py",)  # which tells the user what was chosen
    assert any(path.startswith("mixed/likelihood/") for path in naming)
    assert [path for path in naming if not path.startswith(allowed)] == []
