"""The claim about the time that a fit takes."""

import pandas as pd

from benchmarks import simulations
from benchmarks.claims.claim import OURS, Claim, Panel, as_text, measured
from benchmarks.groups import speed as group_speed
from benchmarks.outcomes import speed as outcome_speed

_SIZES = {"10k": "10,000", "100k": "100,000", "1M": "1,000,000"}
_SAME_TREES = {
    "base": "100 trees",
    "grboost": "with trees for G and R",
    "base-with-effect": "with the effect model",
}
_INSTEVAL = {"insteval-trees": "100 trees, InstEval", "insteval-lmm": "Linear model, InstEval, beside lme4"}


def fits() -> Claim:
    seconds = {}
    for row in measured("speed", ["timings"], list(_SIZES)).itertuples():
        work = _SAME_TREES[row.workload]
        seconds[f"{_SIZES[row.task]} rows, {work}"] = row.seconds, row.gpboost
    for row in measured("outcome-speed", ["timings"], outcome_speed.TASKS).itertuples():
        seconds[f"100 trees, {row.family}, clusters of {row.cluster_size}"] = row.seconds, row.gpboost
    for row in measured("group-speed", ["timings"], group_speed.TASKS).itertuples():
        seconds[_INSTEVAL[row.task]] = row.seconds, row.peer
    for row in measured("speed", ["timings"], simulations.TASKS).itertuples():
        seconds[f"The default fit, {row.task}"] = row.seconds, row.gpboost

    times = pd.DataFrame(seconds, index=[f"{OURS}, s", "Peer, s"]).T.rename_axis("Work")
    ratios = times.iloc[:, 0] / times.iloc[:, 1]
    panel = Panel("Our time over the peer's: left of 1, we win", ratios.to_frame(OURS), is_ratio=True)
    return Claim([panel], as_text(times.assign(Ratio=ratios), 2))
