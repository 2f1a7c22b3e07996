"""What a learner is asked, and what it must answer."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from .function import Function


@dataclass(frozen=True)
class Objective:
    """The quadratic approximation that a learner maximises: a step h adds gᵀh − ½ hᵀHh to the log-likelihood.

    A unit (a row or a cluster) whose gradient and curvature are zero is not in the sample.
    """

    gradient: np.ndarray  # g, (n,)
    curvature: np.ndarray  # the diagonal of H, the negative Hessian, (n,)
    hessian_product: Callable[[np.ndarray], np.ndarray] | None = None  # v -> Hv, where H is not diagonal
    dispersion: float = 1.0  # how much more the gradient varies by chance than H implies

    def hessian_times(self, columns: np.ndarray) -> np.ndarray:
        """Hv for each row v of a (k, n) array."""
        return self.curvature * columns if self.hessian_product is None else self.hessian_product(columns)

    def after(self, step: np.ndarray) -> Self:
        """The objective once this step has been taken, whose gradient is g − H step."""
        return replace(self, gradient=self.gradient - self.hessian_times(step[None])[0])

    def on(self, sample: np.ndarray) -> Self:
        """The objective on only the units where `sample` is true, which must be whole clusters."""

        def product_in_sample(columns: np.ndarray) -> np.ndarray:
            return self.hessian_times(columns) * sample

        product = None if self.hessian_product is None else product_in_sample
        return type(self)(self.gradient * sample, self.curvature * sample, product, self.dispersion)


class Learner(Protocol):
    """A base learner, which builds one function a step at a time. A round calls `propose`, then `accept`."""

    def propose(self, objective: Objective) -> np.ndarray | None:
        """This round's step at every unit, learning rate included; None to stay."""

    def accept(self, share: float) -> None:
        """Take this share of the step."""

    def function(self, rounds: int) -> Function:
        """The sum of the steps of the first `rounds` rounds."""
