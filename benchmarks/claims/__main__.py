"""Redraw the plots of docs/benchmarks.md and rewrite the table under each, from the saved results."""

import re
import sys
from pathlib import Path

from benchmarks.claims import accuracy, speed
from benchmarks.claims.claim import NotMeasuredError
from benchmarks.claims.plot import draw
from benchmarks.tables import markdown_table

_PAGE = Path(__file__).parents[2] / "docs" / "benchmarks.md"
_CLAIMS = {
    "forecasts": accuracy.forecasts,
    "far-forecasts": accuracy.far_forecasts,
    "calibration": accuracy.calibration,
    "last-visit": accuracy.effect_at_last_visit,
    "effects": accuracy.effects,
    "average-effect": accuracy.average_effect,
    "events": accuracy.events,
    "known-hazards": accuracy.known_hazards,
    "outcomes": accuracy.outcomes,
    "paper": accuracy.paper,
    "speed": speed.fits,
}


def main() -> None:
    page = _PAGE.read_text(encoding="utf-8")
    for name, build in _CLAIMS.items():
        try:
            claim = build()
        except NotMeasuredError as error:
            print(f"Left {name} as it was: {error}", file=sys.stderr)
            continue
        draw(claim.panels, _PAGE.parent / "plots" / f"{name}.svg")
        header = [str(claim.table.index.name), *claim.table.columns]
        table = markdown_table(header, claim.table.fillna("").itertuples())
        page = _with_table(page, f"(plots/{name}.svg)", table)
    _PAGE.write_text(page, encoding="utf-8")


def _with_table(page: str, link: str, table: str) -> str:
    """Replace the first table that follows the link."""
    before, after = page.split(link)
    return before + link + re.sub(r"(^\|.*\n)+", lambda _: f"{table}\n", after, count=1, flags=re.MULTILINE)


if __name__ == "__main__":
    main()
