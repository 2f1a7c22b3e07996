"""The commands of docs/http.md work as pasted, in order, and give the answers shown beside them."""

import io
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd

from app import keys
from tests.service.embedded import Embedded
from tests.service.harness import OWN_KEY
from tests.service.trial import assert_holds

GUIDE = (Path(__file__).parents[2] / "docs" / "http.md").read_text(encoding="utf-8")
EXAMPLES = re.findall(r"```sh\n(.*?)```\n(?:\n```(json|csv)\n(.*?)```)?", GUIDE, re.DOTALL)
REPORT_STATUS = """curl() { command curl --noproxy '*' --write-out '%{stderr}%{http_code} ' "$@"; }\n"""
READERS = {"json": json.loads, "csv": lambda text: pd.read_csv(io.StringIO(text)).to_dict("records")}


def test_each_command_gives_the_answer_shown(tmp_path):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    preamble, n_requests = "set -eu\n" + REPORT_STATUS, 0
    with Embedded(f"sqlite:///{tmp_path / 'db'}", data_dir=tmp_path / "gbmixed-data", **OWN_KEY) as api:
        api.headers["Authorization"] = f"Bearer {keys.own_key(api.settings)}"
        for commands, form, shown in EXAMPLES:
            commands = commands.replace("http://127.0.0.1:8000", api.url)
            shell = subprocess.run(
                ["bash", "-c", preamble + commands],
                cwd=tmp_path,
                env=environment,
                capture_output=True,
                text=True,
            )
            assert shell.returncode == 0, (commands, shell.stderr)
            statuses = shell.stderr.split()
            expected = {"422"} if '"status": 422' in shown else {"200", "202", "204"}
            assert set(statuses) <= expected, (commands, shell.stdout)
            if shown:
                assert_holds(READERS[form](shell.stdout), READERS[form](shown), rel=0.02, abs=0.02)
            for created in re.findall(r"location: /models/(\w+)", shell.stdout):
                api.fit(created)
            preamble += "".join(re.findall(r"^[A-Z]+=.*\n", commands, re.MULTILINE))
            n_requests += len(statuses)
    assert n_requests == GUIDE.count("curl -s")
