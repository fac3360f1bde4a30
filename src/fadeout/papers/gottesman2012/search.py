"""Find Gillespie runs that end by a given route."""

import itertools
from typing import NamedTuple

import numpy as np

from fadeout.errors import MethodError
from fadeout.methods.sampling.gillespie.paths import extinction_times
from fadeout.model import Model

# Past this many runs a route is a matter for rare-event sampling.
MAX_RUNS = 10**6
# Smaller batches would leave the sampler's vector lanes idle.
LEAST_BATCH = 64
# A batch aims this much above the need, so that it is usually the last.
SURPLUS = 1.1
# The share of a route is a guess until it has been seen a few times, so a batch grows at most this much.
GROWTH = 16


class Run(NamedTuple):
    """`trajectory(model, seed=seed, run=number)` replays it."""

    seed: int
    number: int
    events: int


def first_runs(model: Model, count: int, seed: int) -> dict[str, list[Run]]:
    """The first `count` runs that end by each route. Batch k has the seed `seed + k`, so none is repeated."""
    found: dict[str, list[Run]] = {name: [] for name in model.routes}
    done, size = 0, max(count, LEAST_BATCH)
    for stream in itertools.count(seed):
        if done + size > MAX_RUNS:
            break
        batch = extinction_times(model, runs=size, seed=stream)
        for index, runs in enumerate(found.values()):
            numbers = np.flatnonzero(batch.routes == index)[: count - len(runs)]
            runs += [Run(stream, int(k), int(batch.events[k])) for k in numbers]
        if (fewest := min(map(len, found.values()))) == count:
            return found
        done += size
        size = max(int(done * min(SURPLUS * (count - fewest) / (fewest + 0.5), GROWTH)), LEAST_BATCH)
    raise MethodError(
        f"{model.source}: a route is too rare for {count} of {MAX_RUNS:,} runs to take it; lower N"
    )
