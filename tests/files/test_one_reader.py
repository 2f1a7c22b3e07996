"""The same table gives the same model as a data frame, a file or JSON."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from app.formats import File, Inline, sources
from app.settings import Settings
from gbmixed_core import GBMixedRegressor, InputError
from gbmixed_core.mixed.problem import Params
from gbmixed_core.model import fit_model
from gbmixed_core.tables import grid_of, prepare

N_PATIENTS, N_VISITS = 12, 4
N = N_PATIENTS * N_VISITS
PATIENT, VISIT = np.arange(N_PATIENTS).repeat(N_VISITS), np.tile(np.arange(N_VISITS), N_PATIENTS)
DAYS = pd.Timestamp("2024-01-13") + pd.to_timedelta(30 * VISIT + PATIENT, unit="D")


def words(*choices):
    return lambda rng: rng.choice(np.array(choices, object), N)


IDS = {
    "numbers": lambda rng: PATIENT + 1,
    "codes": lambda rng: [f"{patient:03}" for patient in PATIENT],
    "names": lambda rng: [f" P{patient}" for patient in PATIENT],
}
TIMES = {
    "numbers": lambda rng: 2.5 * VISIT,
    "visits": lambda rng: [f"Week {4 * visit}" if visit else "Baseline" for visit in VISIT],
    "dates": lambda rng: DAYS,
    "day first": lambda rng: DAYS.strftime("%d.%m.%Y"),
    "compact": lambda rng: DAYS.strftime("%Y%m%d").astype(int),
}
FEATURES = {
    "numbers": lambda rng: rng.normal(size=N).round(2),
    "gaps": lambda rng: np.where(rng.random(N) < 0.3, np.nan, rng.integers(1, 90, N)),
    "decimal comma": lambda rng: [f"{value:.2f}".replace(".", ",") for value in rng.normal(size=N)],
    "digits": lambda rng: rng.integers(1, 500, N).astype(str),
    "amounts": lambda rng: [f"{dose} mg" for dose in rng.integers(1, 50, N)],
    "truth": lambda rng: rng.random(N) < 0.5,
    "yes or no": words("yes", "No", "Y", None),
    "categories": words("east", "East ", "west", "NA", ""),
    "written once": lambda rng: np.where(VISIT == 0, rng.integers(30, 80, N).astype(object), '"'),
    "grades": words(1, 2, "3a"),
    "empty": lambda rng: [None] * N,
}
TARGETS = {
    "numbers": ({}, lambda rng: (PATIENT / 4 + rng.normal(size=N)).round(2)),
    "limits": ({}, lambda rng: ["<0.5" if y < 0.5 else y for y in (PATIENT / 4 + rng.random(N)).round(2)]),
    "counts": ({"family": "count"}, lambda rng: rng.poisson(1 + PATIENT)),
    "yes or no": ({"family": "binary"}, words("yes", "no")),
    "grades": ({"family": "ordinal", "levels": ["low", "mid", "high"]}, words("low", "Mid", "high")),
}


@st.composite
def studies(draw):
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    options, target = TARGETS[draw(st.sampled_from(list(TARGETS)))]
    columns = {"id": IDS[draw(st.sampled_from(list(IDS)))], "t": TIMES[draw(st.sampled_from(list(TIMES)))]}
    columns |= {name: FEATURES[name] for name in draw(st.lists(st.sampled_from(list(FEATURES)), max_size=4))}
    frame = pd.DataFrame({name: make(rng) for name, make in (columns | {"y": target}).items()})
    return frame, {"cluster": "id", "time": "t", **options}


def as_file(frame):
    return File(frame.to_csv(index=False).encode())


def as_json(frame):
    return Inline(json.loads(frame.to_json(orient="records", date_format="iso", double_precision=15)))


def grids(frame):
    """The table as each of the three sources gives it."""
    yield grid_of(frame)
    for write in (as_file, as_json):
        yield sources.training_grid(write(frame), Settings(), {})[0]


def prepared(grid, fields):
    try:
        return prepare({"target": "y", **fields}, grid)
    except InputError as error:
        return {fault.column for fault in error.faults}


def as_modelled(schema):
    """Without how the numbers were written, which a source with types of its own does not show."""
    columns = [
        vars(column) | {"decimal": None, "delimiter": None, "_codes": None} for column in schema.columns
    ]
    return schema.description, schema.facts, columns


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(studies())
def test_a_fit_gets_the_same_schema_and_arrays_or_the_same_refusal(study):
    frame, fields = study
    first, *others = (prepared(grid, fields) for grid in grids(frame))
    for other in others:
        if isinstance(first, set):
            assert other == first
            continue
        assert as_modelled(other.schema) == as_modelled(first.schema)
        assert other.rows.ids == first.rows.ids
        assert_array_equal(other.rows.x, first.rows.x)
        assert_array_equal(other.history.of(other.schema)[1], first.history.of(first.schema)[1])
        assert [one.code for one in other.findings] == [one.code for one in first.findings]


@pytest.mark.filterwarnings("ignore::gbmixed_core.GBMixedWarning")
@settings(max_examples=12, derandomize=True, deadline=None, database=None)
@given(studies().filter(lambda study: "grades" not in study[0]))
def test_the_estimator_predicts_what_a_file_s_model_does_for_rows_from_any_source(study):
    frame, fields = study
    estimator = GBMixedRegressor(**fields, variant="lmm").fit(frame.drop(columns="y"), frame["y"])
    training = prepared(list(grids(frame))[1], fields)
    model = fit_model(training, Params(variant="lmm")).model
    assert model.target.report.log_likelihood == estimator.log_likelihood_
    asked = frame.drop(columns=["y", "written once"], errors="ignore").assign(**{"written once": None})
    for grid in grids(asked):
        x = model.reader.rows(grid).x
        assert_array_equal(x, estimator._cohort.model.reader.rows(grid_of(asked)).x)
        assert_array_equal(model.target.f(x), estimator._cohort.outcome.f(x))


def test_read_options_settle_in_a_frame_what_they_do_in_a_file():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {"id": PATIENT, "t": [f"0{visit + 1}/02/2024" for visit in VISIT], "x": rng.normal(size=N)}
    )
    X.loc[::3, "x"], y = -99, PATIENT + rng.normal(size=N)
    with pytest.raises(InputError, match="`date_order`"):
        GBMixedRegressor("id", time="t").fit(X, y)
    options = {"date_order": "day_first", "missing": [-99]}
    model = GBMixedRegressor("id", time="t", variant="lmm", read_options=options).fit(X, y)
    clean = X.assign(t=pd.to_datetime(X["t"], dayfirst=True), x=X["x"].replace(-99, np.nan))
    assert_array_equal(
        model.predict(X), GBMixedRegressor("id", time="t", variant="lmm").fit(clean, y).predict(clean)
    )
    for unfit in ({"decimal": ";"}, {"missing": -99}, {"times": ["a"]}, {"sheet": "A"}, "day_first"):
        with pytest.raises(InputError, match="read_options"):
            GBMixedRegressor("id", read_options=unfit).fit(X, y)
