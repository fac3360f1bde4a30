"""What the exact method refuses: states that do not fit in the memory, and rates that it cannot follow.

There is no limit on the time. The work is counted in `passage.budget`, through which it is paused or stopped.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from fadeout.errors import ConvergenceError, InputError, MethodError
from fadeout.methods.master import memory
from fadeout.model import Floats, Model
from fadeout.model.expressions.tree import TIME, Call, names, walk
from fadeout.model.timing import partition
from fadeout.passage.budget import Budget, current, expect

# Each state gets a 62-bit number, in which each free species takes a factor of 4 or more.
MAX_FREE_SPECIES = 30
# Within one piece of time a rate may move by this much of its range. The steps' own control does the rest.
VARIATION = 0.6
# A chain and its solution take about this much for each state, times (species + reactions + 2).
BYTES_PER_ENTRY = 50
# Following the chain in time takes this many times as much. Varying rates are held at ten nodes a step.
COPIES_IN_TIME, COPIES_IF_VARYING = 3, 10
# A chain of this many states is followed in time within seconds, so its states need not be chosen sparingly.
FEW_IN_TIME = 2000
# In a race, each gigabyte waits until five seconds of work are allowed, so that a loser takes little memory.
WORK_PER_BYTE = 5e-9
# The most steps in one integration. Their errors add up, so each of these may make only about 1e-12.
MAX_STEPS = 100_000
# The range of a relative error. Rounding sets the first, and the error's formulas are of first order in it.
FINEST, ROUGHEST = 1e-12, 0.1
SCALES_APART = "Check whether some rates are extremely large or small beside the others"


class TooLarge(Exception):
    """The states or the steps pass a stated limit. The entry points turn this into a `MethodError`."""


class OutOfMemory(TooLarge):
    """The limit is that of this machine or job. An `optional` step is then skipped."""


def chain_bytes(model: Model, states: float) -> float:
    return states * (len(model.species) + len(model.reactions) + 2) * BYTES_PER_ENTRY


def reserve(needed: float, states: float) -> None:
    """Announce that `states` are about to take `needed` bytes. Raises `OutOfMemory` if they would not fit."""
    if needed > (most := memory.limit()):
        raise OutOfMemory(memory.describe(states, needed, most))
    expect(WORK_PER_BYTE * needed)
    if needed > memory.GB:
        memory.hand_back()


class Tally(Budget):
    """The work of a part of a solution, which also counts in the whole. Past `most` it raises `TooLarge`."""

    def __init__(self, most: float = math.inf) -> None:
        super().__init__()
        self._whole, self._most = current(), most
        self.stages = self._whole.stages

    def spend(self, work: float, *, ahead: float = 0.0) -> None:
        self.done += work
        if self.done + ahead > self._most:
            raise TooLarge("this part of the solution has used its share of the work")
        self._whole.spend(work, ahead=ahead)


@contextmanager
def optional(most_work: float = math.inf) -> Iterator[None]:
    """For a step that the answer can do without. It is skipped if it fails or needs over `most_work`."""
    with suppress(MethodError, ConvergenceError, TooLarge), Tally(most_work):
        yield


@contextmanager
def within_limits(model: Model) -> Iterator[None]:
    try:
        yield
    except TooLarge as cause:
        raise MethodError(f"{model.source}: too large for the exact method: {cause}") from None


def smooth_pieces(model: Model, until: float) -> Floats:
    """Times from 0 to `until` between which the rates are smooth and hide no pulse."""
    edges = partition(model, 0.0, until, variation=VARIATION)
    if len(edges) > MAX_STEPS:
        raise TooLarge(
            f"its rates vary so often that it needs over {MAX_STEPS:,} steps. Ask for an earlier time"
        )
    # The pieces shrink towards a pole in a rate, until one of these times is on it.
    for time in edges[np.isinf(model.evaluate(model.rates, model.start, edges)).any(axis=1)][:1]:
        model.propensities(model.start, time)
    return edges


def require_timed_steps(model: Model) -> None:
    for reaction in model.reactions:
        for node in walk(reaction.rate):
            used = names(node) if isinstance(node, Call) and node.function == "step" else set()
            if TIME in used and used & set(model.species):
                raise MethodError(
                    f"{model.cite(reaction)}: a step that depends on both t and a count jumps at another "
                    "time in each state, which the exact method cannot follow. Write tanh in place of step"
                )


def require_few_species(model: Model) -> None:
    if (dimensions := np.linalg.matrix_rank(model.changes)) > MAX_FREE_SPECIES:
        raise MethodError(
            f"{model.source}: too large for the exact method: {dimensions} species vary independently, and "
            f"the limit is {MAX_FREE_SPECIES}. Use fewer species"
        )


def check_tolerance(rtol: float) -> None:
    if not FINEST <= rtol <= ROUGHEST:
        raise InputError(f"rtol must lie between {FINEST:g} and {ROUGHEST:g}, not {rtol:g}")


def require_accuracy(model: Model, error: float, rtol: float) -> None:
    if not error <= rtol:
        raise ConvergenceError(
            f"{model.source}: the exact solution does not reach a relative error of {rtol:g}. {SCALES_APART}"
        )
