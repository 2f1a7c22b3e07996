"""A clinic with one patient who is like no other, and searches for what is left of them.

`python -m tests.service.traces COMMAND VERSION` keeps that clinic's databases as the `gbmixed` command of
release 1.0.0 or 1.1.0 leaves them.
"""

import io
import re
import sys
import tempfile
import zipfile
from datetime import date, timedelta

import numpy as np
import pandas as pd

from tests.core import sites
from tests.service import harness, release_databases
from tests.service.keep_release import RELEASES
from tests.service.trial import records

PATIENT, VISITOR = "NHS-4857773456", "NHS-9434765919"
TEXTS = ("Featherstonehaugh", "fell from a ladder", "Isolation-9")  # a surname, a note and a ward
BORN, CREATININE, READING, LAST_WEEK = date(1919, 3, 7), 1873.219, 987.654, 17.381
N_OTHERS = 30


def table():
    rng, patient = np.random.default_rng(0), np.arange(N_OTHERS + 1).repeat(5)
    born = [date(1940, 1, 1) + timedelta(int(days)) for days in rng.integers(15_000, size=N_OTHERS)]
    visits = pd.DataFrame(
        {
            "id": [f"P{number}" for number in patient],
            "week": np.tile(np.arange(5.0), N_OTHERS + 1),
            "surname": np.array(["Smith", "Jones", "Patel"])[patient % 3],
            "note": rng.choice(["routine", "urgent"], len(patient)),
            "ward": np.array(["east", "west"])[patient % 2],
            "born": [[*born, BORN][number].isoformat() for number in patient],
            "creatinine": rng.normal(90, 15, len(patient)).round(3),
        }
    )
    level = 130 + rng.normal(0, 8, N_OTHERS + 1)[patient] + 5 * (visits["ward"] == "east")
    visits["y"] = (level + visits["week"] + rng.normal(0, 3, len(patient))).round(3)
    visits.loc[patient == N_OTHERS, ["id", "surname", "ward"]] = PATIENT, TEXTS[0], TEXTS[2]
    last = len(visits) - 1
    visits.loc[last, ["note", "creatinine", "y", "week"]] = TEXTS[1], CREATININE, READING, LAST_WEEK
    visits.loc[last - 1, "surname"] += "."
    return visits


def stata_file():
    """The text is in value labels, with those of a column of names that is no feature."""
    visits, content = table(), io.BytesIO()
    visits.loc[len(visits) - 5, "ward"] += "  (side room)"  # at the first visit, and read with one space
    visits["name"] = visits["surname"].str.rstrip(".") + visits["id"].str[-2:]
    visits.astype(dict.fromkeys(("surname", "ward", "name"), "category")).to_stata(content, write_index=False)
    return content.getvalue()


SPEC = {"target": "y", "cluster": "id", "time": "week", "categorical": ["ward"]}
LINEAR = {"variant": "lmm", "n_jobs": 1}


def visit(patient, **changes):
    row = {"week": 5, "surname": "Smith", "note": "routine", "ward": "east", "born": "1950-01-01"}
    return {"id": patient, **row, "creatinine": 90, "y": 140} | changes


def found_in(*things):
    """The traces in some tables' rows, answers or model files, whether as text or as binary numbers."""
    content = b" ".join(map(_as_bytes, things))
    texts = (PATIENT, VISITOR, *TEXTS, BORN.isoformat())
    numbers = (CREATININE, READING, float((BORN - date(1970, 1, 1)).days))
    spellings = {text: [text.encode()] for text in texts}
    spellings |= {number: [f"{number:g}".encode(), np.float64(number).tobytes()] for number in numbers}
    spellings[CREATININE].append(str(CREATININE).encode())
    return {trace for trace, forms in spellings.items() if any(_holds(content, form) for form in forms)}


def _holds(content, form):
    return (
        re.search(rb"(?<![\d.])" + re.escape(form) + rb"(?!\d)", content)
        if form[:1].isdigit()
        else form in content
    )


def _as_bytes(thing):
    if isinstance(thing, bytes | memoryview):
        if not zipfile.is_zipfile(io.BytesIO(thing)):
            return bytes(thing)
        with zipfile.ZipFile(io.BytesIO(thing)) as archive:
            return b" ".join(map(archive.read, archive.namelist()))
    if isinstance(thing, dict):
        return b" ".join(map(_as_bytes, thing.values()))
    if isinstance(thing, str) or not hasattr(thing, "__iter__"):
        return str(thing).encode()
    return b" ".join(map(_as_bytes, thing))


def _leave_traces(client, has_groups):
    """With the routes of that time. Returns requests whose answers must outlast the upgrade."""

    def post(model, row, key):
        body = {"model": model, "rows": [row]}
        answer = client.post("/blup", json=body, headers={"Idempotency-Key": key}).raise_for_status().json()
        return f"/models/{model}/observations/{answer['observation_ids'][0]}"

    body = {"name": "clinic", **SPEC, "params": LINEAR, "data": records(table())}
    client.post("/models", json=body, headers={"Idempotency-Key": "upload"}).raise_for_status()
    harness.settled(client, "clinic")
    client.post("/models/clinic/retrain", json={"params": {"n_jobs": 1}}).raise_for_status()
    harness.settled(client, "clinic")
    post("clinic", visit("P1", creatinine=9_000), "far outside the range")
    client.delete(post("clinic", visit(VISITOR), "only visit")).raise_for_status()
    client.delete(f"/models/clinic/clusters/{PATIENT}").raise_for_status()
    rows = [visit("P2"), visit("new", surname="Patel", ward="west")]
    kept = [{"model": "clinic", "version": version, "rows": rows} for version in (1, 2)]
    exchanges = [{"request": body, "answer": client.post("/predict", json=body).json()} for body in kept]
    if has_groups:
        visits, y = sites.study(n_sites=4, per_site=5, n_clinicians=3)
        roles = {"target": "y", "cluster": "id", "time": "week", "groups": ["site", "clinician"]}
        for family, slip in (("count", {"week": 1.7e12}), ("gaussian", {"y": 1e20})):
            rows = records(visits.assign(y=sites.as_family(y, family)))
            harness.train(client, family, **roles, family=family, random_slopes=["week"], data=rows)
            body = {"model": family, "rows": rows[4::16]}
            exchanges.append({"request": body, "answer": client.post("/predict", json=body).json()})
            post(family, rows[0] | {"week": 4} | slip, family)
            assert client.post("/predict", json=body).json() != exchanges[-1]["answer"], (
                "Nothing was spoiled."
            )
    return exchanges


def main(command, version):
    harness.COMMAND, folder = command, RELEASES / version / "traces"
    folder.mkdir()
    with harness.Postgres() as postgres:
        for url in (None, postgres.create_database()):
            with tempfile.TemporaryDirectory() as scratch, harness.Deployment(scratch, url) as deployment:
                server = deployment.serve()
                exchanges = _leave_traces(server.client, has_groups=version != "1.0.0")
                server.terminate()
                release_databases.keep(folder, deployment.database_url, exchanges)


if __name__ == "__main__":
    main(*sys.argv[1:])
