"""`help()` is enough: every public name has a numpydoc docstring that agrees with its signature."""

import dataclasses
import doctest
import inspect
import re

import pytest

import gbmixed_core
from gbmixed_core import GBMixedRegressor, datasets
from tests.core.clinic import as_new, fit, make_clinic

PUBLIC = [getattr(module, name) for module in (gbmixed_core, datasets) for name in module.__all__]
METHODS = [
    method
    for name, method in inspect.getmembers(GBMixedRegressor, inspect.isroutine)
    if not name.startswith("_") and method.__module__.startswith("gbmixed_core")
]


def section(documented, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^[\w ]+\n-+$|\Z)", inspect.getdoc(documented), re.M | re.S)
    return found[1] if found else ""


def names_under(documented, *titles):
    lines = [line for title in titles for line in section(documented, title).splitlines()]
    entries = [line.partition(" : ")[0] for line in lines if line and not line.startswith(" ")]
    return sorted(name for entry in entries for name in entry.split(", "))


def own_arguments(documented):
    if inspect.isclass(documented) and "__init__" not in vars(documented):
        return []
    return sorted(set(inspect.signature(documented).parameters) - {"self"})


@pytest.mark.parametrize("documented", [*PUBLIC, *METHODS], ids=lambda each: each.__name__)
def test_a_docstring_lists_exactly_the_arguments_and_says_what_comes_back(documented):
    titles = ["Attributes"] if dataclasses.is_dataclass(documented) else ["Parameters", "Other Parameters"]
    assert names_under(documented, *titles) == own_arguments(documented)
    if inspect.isroutine(documented):
        returns_something = inspect.signature(documented).return_annotation is not None
        assert bool(section(documented, "Returns")) == returns_something


@pytest.fixture(scope="module")
def fitted():
    X, y = make_clinic()
    return fit(X, y, time="month", treatment="drug", transform="log", variant="lmm"), as_new(X.head(3))


def test_the_estimators_docstring_lists_exactly_its_fitted_attributes(fitted):
    model, rows = fitted
    model.update(rows.head(1).assign(id=-1), [12])
    attributes = sorted(name for name in vars(model) if name.endswith("_"))
    assert names_under(GBMixedRegressor, "Attributes") == attributes


@pytest.mark.parametrize("method", ["predict_interval", "ite", "explain", "variance_components"])
def test_a_docstring_names_exactly_the_columns_that_come_back(fitted, method):
    model, rows = fitted
    named = re.findall(r"``(\w+)``", section(getattr(model, method), "Returns"))
    assert set(named) == set(getattr(model, method)(rows).columns)


def test_the_estimators_example_runs():
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(GBMixedRegressor), {}, "example", None, 0)
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted > 0
    assert outcome.failed == 0
