"""One step in time, and the error that it may make.

An error e(n) in the probability of a state changes an answer by e(n) h(n), where h(n) is the probability that
a path from there ends in time. So a step must keep, for every component,

    |e(n)| <= relative (p(n) + FLOOR level / h(n)),

where `level` is no more than any probability that is asked for. Tiny answers then keep their digits.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fadeout.methods.master.linear.arithmetic import SMALLEST
from fadeout.model import Floats

# Well below 1, since the errors of many states add up.
FLOOR = 0.01


@dataclass(frozen=True)
class Tolerance:
    """`committor` is an upper bound on h. The first `live` components are states.

    If their sum, the survival, is one of the answers, `survival` is a value that it will not fall below.
    """

    relative: float
    level: float
    live: int
    survival: float | None
    committor: Floats

    def least(self, vector: Floats) -> float:
        """The smallest of the answers."""
        alive = min(vector[: self.live].sum() + vector[-1], self.survival) if self.survival else np.inf
        return max(min(self.level, alive), SMALLEST)

    def scale(self, vector: Floats) -> Floats:
        return np.abs(vector) + FLOOR * self.least(vector) / self.committor


@dataclass(frozen=True)
class Step:
    """`at` gives the vector at any time from the step's start, 0, to its `length`. `error` is relative."""

    length: float
    error: float
    at: Callable[[float], Floats]
