"""Runs docs/tutorial.md. `python -m tests.tutorial` also rewrites its printed results and draws its plots."""

import io
import re
import shutil
import tempfile
from contextlib import chdir, redirect_stdout
from pathlib import Path
from typing import NamedTuple
from unittest import mock
from urllib.parse import unquote

import plotly.graph_objects as go
from playwright.sync_api import sync_playwright
from plotly.offline import get_plotlyjs

PAGE = Path(__file__).parents[1] / "docs" / "tutorial.md"
RESULTS = re.compile(r"(?<=```text\n).*?(?=```)", re.DOTALL)


class Run(NamedTuple):
    names: dict
    printed: list[str]  # by each block that prints
    figures: list[go.Figure]


def run_tutorial():
    names, printed, figures = {}, [], []
    with (
        tempfile.TemporaryDirectory() as folder,
        chdir(folder),
        mock.patch.object(go.Figure, "show", lambda figure: figures.append(figure)),
    ):
        for block in re.findall(r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL):
            with redirect_stdout(io.StringIO()) as output:
                exec(block, names)
            printed.append(output.getvalue())
    return Run(names, [text for text in printed if text], figures)


def draw(figures):
    as_svg = "figure => Plotly.toImage(JSON.parse(figure), {format: 'svg', width: 720, height: 320})"
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.add_script_tag(content=get_plotlyjs())
        for number, figure in enumerate(figures, start=1):
            figure.update_layout(margin={"t": 30, "r": 20, "b": 50, "l": 60})
            svg = unquote(page.evaluate(as_svg, figure.to_json()).partition(",")[2])
            (PAGE.parent / "plots" / f"tutorial-{number}.svg").write_text(svg + "\n", encoding="utf-8")


if __name__ == "__main__":
    run = run_tutorial()
    results = iter(run.printed)
    PAGE.write_text(RESULTS.sub(lambda _: next(results), PAGE.read_text(encoding="utf-8")), encoding="utf-8")
    draw(run.figures)
