"""How much the exact method may be asked for."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from fadeout.errors import InputError, MethodError
from fadeout.master import memory
from fadeout.model import Model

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


class TooLarge(Exception):
    """The work passes a stated limit. The entry points turn this into a `MethodError`."""


class OutOfMemory(TooLarge):
    """The limit is that of this machine or job, so that no other way of solving may be taken instead."""


def require_room(model: Model, states: float) -> None:
    """Refuse a chain whose arrays alone would not fit."""
    needed = states * (len(model.species) + len(model.reactions) + 2) * BYTES_PER_ENTRY
    if needed > (most := memory.limit()):
        raise OutOfMemory(f"it needs {states:.1e} states, or {memory.describe(needed, most)}")


@dataclass
class Work:
    """A count of the work in an evolution, in units of about a microsecond. Unlike a clock, it repeats."""

    limit: float = math.inf
    done: float = 0.0

    def spend(self, amount: float) -> None:
        self.done += amount
        if self.done > self.limit:
            raise TooLarge("it takes more work than it is worth")


@contextmanager
def within_limits(model: Model) -> Iterator[None]:
    try:
        yield
    except TooLarge as cause:
        raise MethodError(f"{model.source}: too large for the exact method: {cause}") from None


def check_tolerance(rtol: float) -> None:
    if not 1e-12 <= rtol <= 0.1:
        raise InputError(f"rtol must lie between 1e-12 and 0.1, not {rtol:g}")
