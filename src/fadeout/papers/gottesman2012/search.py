"""Find Gillespie runs that end by a given route."""

import numpy as np

from fadeout.errors import MethodError
from fadeout.model import Counts, Model
from fadeout.sampling import extinction_times

MAX_RUNS = 10**6


def first_runs(model: Model, count: int, seed: int) -> dict[str, Counts]:
    """The numbers of the first `count` runs that end by each route, for `trajectory` to replay."""
    runs = max(count, 64)
    while runs <= MAX_RUNS:
        ends = extinction_times(model, runs=runs, seed=seed).routes
        found = {name: np.flatnonzero(ends == i)[:count] for i, name in enumerate(model.routes)}
        if (fewest := min(map(len, found.values()))) == count:
            return found
        runs = int(runs * min(1.2 * count / (fewest + 0.5), 16))
    raise MethodError(
        f"{model.source}: a route is too rare for {count} of {MAX_RUNS:,} runs to take it; lower N"
    )
