"""Whether a run can get from the starting counts to one given state.

`reachability` rules states out by bounds. Here a sequence of reactions is sought, by a search that always
goes on from the state nearest to the goal (greedy best-first search).
"""

import heapq

import numpy as np

from fadeout.model.expressions.intervals import bounds
from fadeout.model.model import Model
from fadeout.model.network import Counts, Mask
from fadeout.model.reachability import END_OF_TIME, Reach

# The search gives up after evaluating this many rates, which takes about a second.
MAX_EVALUATIONS = 10_000
# One step of the search fires a reaction at most this many times in a row, so that its arrays stay small.
LONGEST_STRIDE = 100_000


def can_reach(model: Model, goal: Counts) -> bool | None:
    """True if a path was found, False if there is proved to be none, and None if the search gave up.

    Where rates use `t`, a reaction counts as possible if it can fire at any time.
    """
    if not Reach(model, model.start).may_visit(goal):
        return False
    queue = [(0, tuple(model.start.tolist()))]
    seen: set[tuple[int, ...]] = set()
    while queue and len(seen) * len(model.reactions) < MAX_EVALUATIONS:
        _, counts = heapq.heappop(queue)
        if counts in seen:
            continue
        seen.add(counts)
        state = np.array(counts)
        if (state == goal).all():
            return True
        for j, change in enumerate(model.changes):
            # Fire the reaction once, and also as many times as bring the state nearest to the goal.
            nearest = int(np.clip((goal - state) @ change // max(change @ change, 1), 1, LONGEST_STRIDE))
            line = state + np.arange(nearest + 1)[:, None] * change
            firings = int(np.logical_and.accumulate(_leads_on(model, j, line)).sum())
            for after in line[[1, firings]] if firings else ():
                heapq.heappush(queue, (int(np.abs(goal - after).sum()), tuple(after.tolist())))
    return None if queue else False


def _leads_on(model: Model, reaction: int, line: Counts) -> Mask:
    """Whether the reaction can take each state of `line` to the next, with the run still alive."""
    values = {**model.parameters, **dict(zip(model.species, line[:-1].T.astype(float), strict=True))}
    fires = bounds(model.rates[reaction], values, 0.0, END_OF_TIME if model.time_dependent else 0.0)[1] > 0
    return np.asarray(fires & (line[1:] >= 0).all(axis=1) & (model.route_met(line[1:]) < 0))
