"""Findings are data, and the library and the service find the same."""

import warnings

import pandas as pd
import pytest

from gbmixed_core import GBMixedRegressor
from tests.service import trial
from tests.service.embedded import accepted, on_sqlite
from tests.service.trial import TARGET, visit

pytestmark = on_sqlite


def places(findings):
    return [(one["code"], one["kind"], one["column"], one["rows"]) for one in findings]


@pytest.fixture
def library(api, name, tmp_path):
    """The service's model with the same history, in Python."""
    api.train(name)
    (tmp_path / "model").write_bytes(api.get(f"/models/{name}/export").content)
    return GBMixedRegressor.load(tmp_path / "model").update(trial.FRAME, trial.FRAME[TARGET])


def found_by(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return [each.message.finding.to_json() | {"rows": list(each.message.finding.rows)} for each in caught]


def test_update_finds_in_a_visit_what_blup_does(api, name, library):
    rows = [visit("P001"), visit("P002", **{TARGET: 270}), trial.ROWS[0], visit("P003", sex="other")]
    frame = pd.DataFrame(rows)
    in_python, answer = found_by(lambda: library.update(frame, frame[TARGET])), api.ask("/blup", name, rows)
    assert places(answer["findings"]) == [
        ("unseen_category", "note", "sex", [3]),
        ("repeated_visit", "repaired", None, [2]),
        ("far_from_forecast", "note", TARGET, [1]),
    ]
    assert places(in_python) == places(answer["findings"])
    assert [one["detail"] for one in in_python] == answer["warnings"]


def test_a_finding_of_the_history_says_so_in_both(api, name, library):
    row, supposed = {"patient": "P001", "week": 30}, visit("P001", 29, sex="other")
    frame = pd.DataFrame([supposed])
    in_python = found_by(lambda: library.forecast(pd.DataFrame([row]), history=(frame, frame[TARGET])))
    findings = api.ask("/forecast", name, [row], history=[supposed])["findings"]
    assert (findings[-1]["argument"], findings[-1]["code"]) == ("history", "unseen_category")
    assert [one["detail"] for one in in_python] == [one["detail"] for one in findings]


@pytest.mark.parametrize("cell", ["in row 1", "{rows} and {0}"])
def test_a_user_s_own_text_is_never_reworded(api, cell):
    rows = pd.DataFrame([visit(week=8), visit(week=8, sex=cell)]).drop(columns=TARGET)
    response = api.post(
        "/predict?model=linear", content=rows.to_csv(index=False), headers={"Content-Type": "text/csv"}
    )
    (finding,) = accepted(response)["findings"]
    assert f"{cell!r}, in row 3." in finding["detail"]  # the header is the file's row 1
    assert (finding["rows"], finding["template"].format_map(finding["context"])) == ([1], finding["detail"])


def test_a_model_keeps_its_findings_in_both(api, name, tmp_path):
    frame = trial.FRAME.assign(number=range(len(trial.FRAME)))
    shown = api.train(name, data=trial.records(frame))
    assert ("row_number", "repaired", "number", []) in places(shown["findings"])
    assert [one["detail"] for one in shown["findings"]] == shown["warnings"]
    roles = {key: value for key, value in trial.DESCRIPTION.items() if key != "target"}
    with warnings.catch_warnings(action="ignore"):
        GBMixedRegressor(**roles, **trial.LINEAR).fit(frame.drop(columns=TARGET), frame[TARGET]).save(
            tmp_path / "m"
        )
    loaded = GBMixedRegressor.load(tmp_path / "m")
    assert [(one.code, one.detail) for one in loaded.findings_] == [
        (one["code"], one["detail"]) for one in shown["findings"]
    ]
