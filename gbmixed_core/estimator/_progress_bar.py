"""The progress bar of `verbose`."""

from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Integral

import numpy as np

from gbmixed_core.errors import InputError
from gbmixed_core.mixed.problem import ProgressCallback

# A fit stops early, so its shares are too rough for an estimate of the time that remains.
_FORMAT = "Fitting {percentage:3.0f}%|{bar:30}| {elapsed}{postfix}"


@contextmanager
def progress_bar(verbose: bool | int) -> Iterator[ProgressCallback | None]:
    """The callback for a fit. The bar reaches its end only if the fit does."""
    if not isinstance(verbose, Integral | np.bool_):
        raise InputError(f"verbose must be True or False, not {verbose!r}.", "verbose")
    if not verbose:
        yield None
        return
    from tqdm.auto import tqdm  # in a notebook, the import looks for widgets and may warn

    with tqdm(total=1.0, bar_format=_FORMAT, postfix="checking the table", miniters=0) as bar:

        def show(share_done: float, stage: str) -> None:
            is_new_stage = stage != bar.postfix
            bar.n = share_done
            bar.set_postfix_str(stage, refresh=is_new_stage)
            bar.update(0)  # which redraws ten times a second at most

        yield show
        show(1.0, "done")
