"""A cached kernel is compiled again when code that it takes from another file changes."""

import os
import subprocess
import sys

import gbmixed_core.compiled

INNER = """
from compiled import kernel
SHIFT = {shift}

@kernel
def scaled(x):
    return {factor} * x
"""
OUTER = """
from compiled import kernel
from inner import SHIFT, scaled

@kernel
def outer(x):
    return scaled(x) + SHIFT

print(outer(10), sum(outer.stats.cache_hits.values()))
"""


def test_an_upgrade_in_place_leaves_no_stale_kernel(tmp_path):
    def answer_and_cache_hits(factor, shift):
        (tmp_path / "inner.py").write_text(INNER.format(factor=factor, shift=shift))
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": str(tmp_path)}
        command = [sys.executable, "-B", "-c", "import outer"]
        return tuple(map(int, subprocess.check_output(command, env=environment).split()))

    (tmp_path / "compiled.py").symlink_to(gbmixed_core.compiled.__file__)  # the package is slow to import
    (tmp_path / "outer.py").write_text(OUTER)
    assert answer_and_cache_hits(factor=2, shift=1) == (21, 0)
    assert answer_and_cache_hits(factor=2, shift=1) == (21, 1)
    assert answer_and_cache_hits(factor=3, shift=1) == (31, 0)
    assert answer_and_cache_hits(factor=3, shift=2) == (32, 0)
