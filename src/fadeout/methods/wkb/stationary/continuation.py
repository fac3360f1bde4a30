"""Natural-parameter continuation: each solution is the first guess at the next, with control of the step."""

from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

# The step grows by the first factor after a success, and shrinks by the second after a failure.
GROWTH, SHRINKAGE = 1.5, 3
# Below this fraction of the first step, the branch of solutions is taken to have ended.
SHORTEST = 0.04


def continued(
    solution: T, start: float, solve: Callable[[T, float, float], T | None], *, first: float, longest: float
) -> tuple[T, float]:
    """Follow `solution` as its parameter falls from `start` to 0. Returns the last one, with its parameter.

    `solve(guess, parameter, step)` gives the solution one `step` on from the `guess`, or `None` if it fails.
    The steps have the length `first` at first, and at most `longest`.
    """
    parameter, step = start, first
    while parameter > 0 and step >= SHORTEST * first:
        taken = min(step, parameter)
        if (found := solve(solution, parameter - taken, taken)) is None:
            step = taken / SHRINKAGE
        else:
            solution, parameter, step = found, parameter - taken, min(GROWTH * step, longest)
    return solution, parameter
