"""The distribution of first passage once the survivors have settled, which every method continues in one way.

By the end of the transient the share D_r of the runs has ended by the route r, and the share A has reached
the quasi-stationary distribution. Those end at a constant rate, or with periodic rates lose the same share in
each period, and h_r of them take the route r. Let x be the cumulative hazard since: the rate times the time,
or -ln(1 - share) times the number of whole periods. Within a period, a survivor has ended by r with the
probability F_r(s) at the phase s, and is alive with the probability S(s). Then

    P_r = D_r + A [h_r (1 - exp(-x)) + exp(-x) F_r(s)],    P(alive) = A exp(-x) S(s).

Constant rates have F_r = 0 and S = 1. Nothing is subtracted, so any type of positive `Number` serves.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from fadeout.passage.times import Floats

# Below e^LINEAR, 1 - exp(-x) equals x to the last bit of a double.
LINEAR = -37.0


class Number(Protocol):
    def __add__(self, other: Self) -> Self: ...
    def __mul__(self, other: Self) -> Self: ...
    def decay(self) -> tuple[Self, Self]:
        """exp(-x) and 1 - exp(-x), each accurate however small."""


N = TypeVar("N", bound=Number)


@dataclass(frozen=True)
class Tail(Generic[N]):
    """D_r is `ended`, A is `alive`, and h_r are the `odds`."""

    ended: Sequence[N]
    alive: N
    odds: Sequence[N]

    def routes(self, hazard: N, this_period: Sequence[N] | None = None) -> list[N]:
        """P_r at the cumulative `hazard` x. `this_period` holds F_r(s)."""
        left, gone = hazard.decay()
        later = [odds * gone for odds in self.odds]
        if this_period is not None:
            later = [whole + left * begun for whole, begun in zip(later, this_period, strict=True)]
        return [before + self.alive * since for before, since in zip(self.ended, later, strict=True)]

    def survival(self, hazard: N, this_period: N | None = None) -> N:
        """P(alive) at the cumulative `hazard` x. `this_period` is S(s)."""
        alive = self.alive * hazard.decay()[0]
        return alive if this_period is None else alive * this_period


class Logs:
    """An array of positive numbers that is kept as its logarithms `ln`, so that it can hold e^-4000."""

    def __init__(self, ln: ArrayLike) -> None:
        self.ln: Floats = np.asarray(ln, dtype=float)

    def __add__(self, other: Logs) -> Logs:
        return Logs(np.logaddexp(self.ln, other.ln))

    def __mul__(self, other: Logs) -> Logs:
        return Logs(self.ln + other.ln)

    def decay(self) -> tuple[Logs, Logs]:
        with np.errstate(over="ignore"):
            gone = np.log(-np.expm1(-np.exp(np.maximum(self.ln, LINEAR))))
            return Logs(-np.exp(self.ln)), Logs(np.where(self.ln < LINEAR, self.ln, gone))
