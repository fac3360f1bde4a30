"""What events cost, in the units of `passage.budget`."""

from functools import lru_cache

from fadeout.model import Model
from fadeout.model.expressions.tree import TIME, Call, Expression, names, walk

SECONDS_PER_EVENT = 2e-9
# That holds up to this many reactions. Beyond, an event costs in proportion to them, until at MOST_COSTLY
# times as much the sparse kernel takes over.
SMALL_NETWORK, MOST_COSTLY = 8, 25
# Rates that use `t` are simulated by thinning, which makes a step cost this many times more.
THINNING = 4.0
# What each function in the rates adds to an event. A whole power is compiled to products, and adds nothing.
SECONDS_PER_CALL = {"**": 11e-9, "log": 11e-9, "tanh": 11e-9, "exp": 4e-9, "sin": 4e-9, "cos": 4e-9}
# Starting a run and reading its end cost about as much as this many events.
RUN_COST = 64
# Setting up a batch, in seconds.
BATCH_WORK = 2e-4


def as_costly(model: Model, events: float) -> float:
    """The number of events of `model` that take as long as `events` of a small network."""
    return events / min(max(len(model.reactions) / SMALL_NETWORK, 1.0), MOST_COSTLY)


def work(model: Model, events: float) -> float:
    plain = SECONDS_PER_EVENT * (THINNING if model.time_dependent else 1.0) / as_costly(model, 1.0)
    return events * (plain + _functions(model.rates, model.species))


@lru_cache(maxsize=64)
def _functions(rates: tuple[Expression, ...], species: tuple[str, ...]) -> float:
    """The cost of the functions that an event evaluates. In a large network it changes only a few rates."""
    calls = {node for rate in rates for node in walk(rate) if isinstance(node, Call)}
    costs = [
        SECONDS_PER_CALL.get(call.function, 0.0)
        for call in calls
        if names(call) & {TIME, *species} and not (call.function == "**" and call.arguments[1] in range(17))
    ]
    return sum(sorted(costs)[-SMALL_NETWORK:])
