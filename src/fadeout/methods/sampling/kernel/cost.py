"""What events cost, in the units of `passage.budget`."""

from fadeout.model import Model

SECONDS_PER_EVENT = 2e-9
# That holds up to this many reactions. Beyond, an event costs in proportion to them, until at MOST_COSTLY
# times as much the sparse kernel takes over.
SMALL_NETWORK, MOST_COSTLY = 8, 25
# Rates that use `t` are simulated by thinning, which makes a step cost this many times more.
THINNING = 4.0
# Starting a run and reading its end cost about as much as this many events.
RUN_COST = 64
# Setting up a batch, in seconds.
BATCH_WORK = 2e-4


def as_costly(model: Model, events: float) -> float:
    """The number of events of `model` that take as long as `events` of a small network."""
    return events / min(max(len(model.reactions) / SMALL_NETWORK, 1.0), MOST_COSTLY)


def work(model: Model, events: float) -> float:
    return events * SECONDS_PER_EVENT * (THINNING if model.time_dependent else 1.0) / as_costly(model, 1.0)
