"""How much the exact method may be asked for."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from fadeout.errors import InputError, MethodError
from fadeout.methods.master import memory
from fadeout.model import Floats, Model
from fadeout.model.expressions.tree import TIME, Call, names, walk
from fadeout.model.timing import partition
from fadeout.passage import budget

# Each state gets a 62-bit number, in which each free species takes a factor of 4 or more.
MAX_FREE_SPECIES = 30
# Within one piece of time a rate may move by this much of its range. The steps' own control does the rest.
VARIATION = 0.6
# For one elimination: a few minutes on one core.
MAX_OPERATIONS = 4e12
# A chain and its solution take about this much for each state, times (species + reactions + 2).
BYTES_PER_ENTRY = 50
# For an evolution, which these keep to some minutes. Varying rates need five complex factorisations for a
# step.
MAX_STATES, MAX_STATES_IF_VARYING = 1_000_000, 200_000
MAX_STEPS = 100_000
# Products times rates in the uniformisation of a chain that is too large to factorise.
MAX_PRODUCTS = 1e11
# It is so if its factors pass this size. That is fixed, so that no result depends on the memory at hand.
MAX_FACTOR_BYTES = 3.3e9
# With periodic rates, in units of `Work`: about five minutes. No law settles in fewer than FEWEST_PERIODS,
# and a deadline within FEWEST_PERIODS_FOR_A_SERIES is reached by plain integration, as it may come too soon
# for the geometric series of `periodic.tail`.
MAX_PERIODIC_WORK, FEWEST_PERIODS, FEWEST_PERIODS_FOR_A_SERIES = 3e8, 4, 50
# One term in `periodic.series` takes this much for each state and reaction. Setting up a step takes as much
# as SETUP_TERMS, and WORK_PER_STEP besides.
WORK_PER_JUMP, SETUP_TERMS, WORK_PER_STEP = 0.0022, 30, 700.0
# The series has about this many terms for each jump of the fastest state, and this many more in each step.
TERMS_PER_JUMP, TERMS_PER_STEP = 1.5, 40
# Its arrays take this many times the room of the chain's.
PERIODIC_COPIES = 10


class TooLarge(Exception):
    """The work passes a stated limit. The entry points turn this into a `MethodError`."""


class OutOfMemory(TooLarge):
    """The limit is that of this machine or job, so that no other way of solving may be taken instead."""


def require_room(model: Model, states: float, copies: float = 1) -> None:
    """Refuse a chain whose arrays alone, so many times over, would not fit. Make room for a large one."""
    needed = copies * states * (len(model.species) + len(model.reactions) + 2) * BYTES_PER_ENTRY
    if needed > (most := memory.limit()):
        raise OutOfMemory(f"it needs {states:.0e} states, or {memory.describe(needed, most)}")
    if needed > memory.GB:
        memory.hand_back()


def series_work(terms: float, steps: float, size: float) -> float:
    """The `Work` of so many terms and steps with periodic rates, on a chain of `size` states times
    reactions."""
    return (terms + SETUP_TERMS * steps) * WORK_PER_JUMP * size + WORK_PER_STEP * steps


def sweep_work(jumps: float, steps: float, size: float) -> float:
    """The same, foreseen for a period in which the fastest state makes so many `jumps`."""
    return series_work(TERMS_PER_JUMP * jumps + TERMS_PER_STEP * steps, steps, size)


def periodic_excess(work: float) -> str:
    minutes, most = (float(f"{x / 60e6:.1g}") for x in (work, MAX_PERIODIC_WORK))
    return f"or about {minutes:g} minutes of work, and the limit for periodic rates is {most:g}"


@dataclass
class Work:
    """A count of the work in an evolution, in units of about a microsecond. Unlike a clock, it repeats."""

    limit: float = math.inf
    done: float = 0.0

    def spend(self, amount: float) -> None:
        self.done += amount
        budget.spend(1e-6 * amount)
        if self.done > self.limit:
            raise TooLarge("following its states in time passes the limit on the work")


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
        raise TooLarge(f"its rates vary so often that it would pass the limit of {MAX_STEPS:,} steps")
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
                    "time in each state, which the exact method cannot follow; write tanh in place of step"
                )


def require_few_species(model: Model) -> None:
    if (dimensions := np.linalg.matrix_rank(model.changes)) > MAX_FREE_SPECIES:
        raise MethodError(
            f"{model.source}: too large for the exact method: {dimensions} species vary independently, and "
            f"the limit is {MAX_FREE_SPECIES}"
        )


def check_tolerance(rtol: float) -> None:
    if not 1e-12 <= rtol <= 0.1:
        raise InputError(f"rtol must lie between 1e-12 and 0.1, not {rtol:g}")
