"""A model file gives back the same model, holds no pickle, and says what is wrong with it."""

import io
import json
import pickle
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from gbmixed_core import GBMixedRegressor, InputError, ModelFileError
from tests.core.clinic import as_new, fit, make_clinic


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    X, y = make_clinic()
    X = X.assign(id="patient-" + X["id"].astype(str))
    learners = {"mean_learner": "tree", "residual_learner": "mars", "random_effect_learner": "linear"}
    roles = {"time": "month", "treatment": "drug", "random_slopes": ["drug"], "transform": "log"}
    model = fit(X, y, serial="ou", **roles, **learners).update(X[:1].assign(id="latest"), y[:1])
    path = tmp_path_factory.mktemp("models") / "model.gbmixed"
    model.save(path)
    return model, X, y, path


def entries(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def zipped(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, each in files.items():
            archive.writestr(name, each)
    return content.getvalue()


def load(content, beside):
    path = beside.with_name("altered")
    path.write_bytes(content)
    return GBMixedRegressor.load(path)


def test_a_loaded_model_answers_exactly_as_the_saved_one(saved):
    model, X, _, path = saved
    loaded = GBMixedRegressor.load(path)

    for ask in (
        lambda each: each.predict_interval(X, interval="conformal"),
        lambda each: each.predict_interval(as_new(X)),
        lambda each: each.ite(X),
        lambda each: each.random_effects(),
        lambda each: each.importance("residual"),
        lambda each: each.trace(),
    ):
        assert_frame_equal(ask(loaded), ask(model), check_exact=True)
    assert loaded.get_params() == model.get_params()
    assert (loaded.log_likelihood_, loaded.validation_) == (model.log_likelihood_, model.validation_)


def test_a_file_without_histories_holds_no_patient_and_can_be_given_them(saved, tmp_path):
    model, X, y, _ = saved
    model.save(tmp_path / "bare", histories=False)
    loaded = GBMixedRegressor.load(tmp_path / "bare")

    assert not any(b"patient-" in content for content in entries(tmp_path / "bare").values())
    assert set(loaded.predict_interval(X)["cluster_status"]) == {"new"}
    with pytest.raises(InputError, match="Add observations"):
        loaded.average_effect()
    assert_frame_equal(loaded.update(X, y).predict_interval(X), model.predict_interval(X))


def test_only_its_owner_can_read_a_saved_file(saved, tmp_path):
    path = tmp_path / "model.gbmixed"
    path.touch(mode=0o644)
    saved[0].save(path)
    assert [file.stat().st_mode & 0o777 for file in tmp_path.iterdir()] == [0o600]


def test_the_file_is_json_and_plain_arrays(saved):
    files = entries(saved[-1])
    assert json.loads(files.pop("gbmixed.json"))["format_version"] == 4
    assert {np.load(io.BytesIO(each), allow_pickle=False).dtype.kind for each in files.values()} <= set("bif")


def test_a_pickled_array_is_refused(saved):
    content = io.BytesIO()
    np.save(content, np.array([{}], dtype=object))
    with pytest.raises(ModelFileError, match="damaged"):
        load(zipped(entries(saved[-1]) | {"outcomes/0/mean/0/roots.npy": content.getvalue()}), saved[-1])


@pytest.mark.parametrize("content", [b"id,y\n1,2\n", pickle.dumps({}), zipped({"sheet.xml": b""})])
def test_a_foreign_file_is_called_foreign(saved, content):
    with pytest.raises(ModelFileError, match="not a GBMixed model"):
        load(content, saved[-1])


def test_a_newer_file_is_called_newer(saved):
    with pytest.raises(ModelFileError, match="newer"):
        load(zipped({"gbmixed.json": '{"format_version": 5}'}), saved[-1])


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(share=st.floats(0, 0.9999))
def test_a_truncated_file_is_called_truncated(saved, share):
    content = saved[-1].read_bytes()
    with pytest.raises(ModelFileError, match="truncated"):
        load(content[: int(share * len(content))], saved[-1])


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(place=st.integers(0, 2**30), bit=st.integers(0, 7))
def test_a_flipped_bit_is_refused_or_harmless(saved, place, bit):
    model, X, _, path = saved
    content = bytearray(path.read_bytes())
    content[place * 7919 % len(content)] ^= 1 << bit
    try:
        loaded = load(content, path)
    except ModelFileError:
        return
    assert_frame_equal(loaded.predict_interval(X[:20]), model.predict_interval(X[:20]))
