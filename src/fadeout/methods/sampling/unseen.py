"""What a sample may have missed: rare runs that live so long that they carry the mean time.

If a run reaches a long-lived state with the probability P and then lives for T', it adds P T' to the mean.
A sample of n runs sees nothing of that if P < 1/n, and is then wrong by any factor with a small scatter. The
model itself says where such states may be: at the fixed points of the mean field, which also lie inside its
cycles; wherever a species turns up that the start lacks; and after a reaction that alone changes a parity. A
few runs from each of these measure T'. Since no sighting in n runs only shows that P < 3/n, the sum of the n
times is uncertain by about T' as well.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from fadeout.errors import InputError, MethodError, NoMeanTime
from fadeout.methods.sampling import limits
from fadeout.methods.sampling.kernel import batch
from fadeout.methods.sampling.kernel import layout as at
from fadeout.methods.sampling.kernel.cost import RUN_COST, as_costly
from fadeout.model import Counts, Floats, Mask, Model
from fadeout.model.connection import can_reach
from fadeout.model.meanfield.attractors import living
from fadeout.model.reachability import Reach, first_appearances, lattice_remainder, nearest_state

RUNS_PER_STATE = 16
# A line of neutral fixed points is found as hundreds, of which a few tell all.
MAX_FIXED_POINTS = 8
# Twice the error must cover 3 T'. The root mean square of exponential times is 1.4 T', and that of so few
# runs may be a third too low.
SAFETY = 1.5
# Runs are followed in stretches that grow by this factor, so that the work can stop at any scale.
STRETCH = 1.5

# Says which of some states, of shape (states, species), need not be followed further.
Stop = Callable[[Floats], Mask]


class Lifetimes(NamedTuple):
    """How long some runs were followed, which of them ended by a route, and which were cut short."""

    times: Floats
    ended: Mask
    unfinished: Mask


class LongLived(Exception):
    """Runs from `state` live too long to follow."""

    def __init__(self, state: Counts) -> None:
        self.state = state


def hidden_time(
    model: Model,
    *,
    seed: int,
    budget: float,
    each: float = 0.0,
    begins: Sequence[float] = (0.0,),
    stop: Stop | None = None,
) -> float:
    """The standard error that unseen runs add to the sum of a sample's times.

    Rates that use `t` are looked at from each of the times `begins`. Raises `LongLived` if the runs take
    more than `each` events apiece, and beyond that as long as `budget` events of a small network do.
    """

    def measure(begin: float, states: list[Counts]) -> float:
        """The largest root mean square lifetime from any of `states`."""
        if not states:
            return 0.0
        starts = np.repeat(states, RUNS_PER_STATE, axis=0)
        allowed = as_costly(model, budget) + each * len(starts)
        runs = follow(model, starts, (seed, "unseen", repr(begin)), allowed, begin=begin, stop=stop)
        if runs.unfinished.any():
            raise LongLived(states[runs.unfinished.reshape(len(states), -1).sum(axis=1).argmax()])
        squares = np.square(runs.times).reshape(len(states), -1)
        return max(math.sqrt(math.fsum(row) / len(row)) for row in squares)

    longest = 0.0
    for begin in begins:
        states = list({tuple(state): state for state in _suspects(model, begin)}.values())
        longest = max(longest, _if_reachable(model, states, partial(measure, begin)))
    return SAFETY * longest


def _if_reachable(model: Model, states: list[Counts], measure: Callable[[list[Counts]], float]) -> float:
    """`measure` the states, which were guessed and may be unreachable.

    An endless run or a bad rate at one of them counts only if a run from the start can get there.
    """
    with suppress(LongLived, NoMeanTime, InputError):
        return measure(states)
    verdicts = [(state, can_reach(model, state)) for state in states]
    result = measure([state for state, reached in verdicts if reached])
    if all(reached is not None for _, reached in verdicts):
        return result
    try:
        return measure([state for state, reached in verdicts if reached is not False])
    except (NoMeanTime, InputError):
        raise MethodError(
            f"{model.source}: the model has states in which a run would never end, or a rate is not allowed, "
            "and a search could not tell whether runs can reach them"
        ) from None


def follow(
    model: Model,
    starts: Counts,
    stream: tuple[int | str, ...],
    budget: float,
    *,
    begin: float = 0.0,
    until: float = math.inf,
    stop: Stop | None = None,
) -> Lifetimes:
    """Follow a run from each of `starts` until it ends, or all have taken about `budget` events."""
    counts, running = starts.astype(float), np.arange(len(starts))
    times, ended = np.zeros(len(starts)), np.zeros(len(starts), dtype=bool)
    pace = float(model.propensities(starts, begin).sum(axis=1).max())
    now, span, events = begin, RUN_COST / pace if pace else 1.0, 0.0
    while len(running) and events < budget and now < min(until, at.NEVER):
        later = min(now + span, until)
        plan = batch.Plan(
            jobs=len(running), starts=counts, stream=(*stream, repr(now)), begin=now, until=later
        )

        def watch(state: batch.Snapshot) -> None:
            oldest = int(state.steps.argmax())
            limits.refuse_runaway(model, state.counts[oldest], float(state.times[oldest]), until)
            if state.spent > budget:
                raise _Exhausted

        try:
            outcome = batch.run(model, plan, watch=watch)
        except _Exhausted:
            events += budget
            break
        status, counts = outcome.ends[:, at.END_STATUS], outcome.counts
        if until == math.inf and (status == at.FROZEN).any():
            raise limits.never_ends(model, counts[(status == at.FROZEN).argmax()])
        ended[running] = status == at.ARRIVED
        times[running] = np.where(ended[running], outcome.ends[:, at.END_TIME], later) - begin
        going = ~ended[running] & (True if stop is None else ~stop(counts))
        events += outcome.ends[:, at.END_STEPS].sum() + RUN_COST * len(running)
        counts, running, now, span = counts[going], running[going], later, span * STRETCH
    return Lifetimes(times, ended, np.isin(np.arange(len(starts)), running) & (now < until))


class _Exhausted(Exception):
    pass


def _suspects(model: Model, time: float) -> Iterator[Counts]:
    points = sorted(living(model.mean_field, time), key=lambda point: not model.mean_field.holds(point, time))
    stable = sum(model.mean_field.holds(point, time) for point in points)
    spacing = math.ceil(max(len(points) - stable, 1) / MAX_FIXED_POINTS)
    for point in points[:stable][:MAX_FIXED_POINTS] + points[stable::spacing]:
        state = nearest_state(model, model.start, point.counts)
        # The sample itself shows how long runs live from next to the start.
        if state is not None and (time or np.abs(state - model.start).max() > 1):
            yield state
    found = first_appearances(model, model.start)
    if not time:
        yield from found
    elif not model.season:
        yield model.start
    yield from _later_appearances(model, model.start + found.sum(axis=0) > 0)
    yield from _other_parities(model)


def _other_parities(model: Model) -> Iterator[Counts]:
    """The start after each reaction that changes a remainder, such as a parity, which all others conserve."""
    changes = model.changes[Reach(model, model.start).live]
    single = np.abs(changes).sum(axis=1) == 1
    for j, change in enumerate(changes):
        rest = np.arange(len(changes)) != j
        # Most jumps are plainly a sum of other reactions' steps by one individual.
        if (
            changes[rest & single].any(axis=0)[change != 0].all()
            or not lattice_remainder(change, changes[rest]).any()
        ):
            continue
        if np.linalg.matrix_rank(changes[rest]) == np.linalg.matrix_rank(changes):
            state = model.start + change
            if (state >= 0).all() and model.route_met(state) < 0:
                yield state


def _later_appearances(model: Model, seen: Mask) -> Iterator[Counts]:
    """For each species that can appear but is not `seen`, the start after a reaction that makes it.

    What that reaction uses up is first supplied, if the start lacks it.
    """
    changes = model.changes[Reach(model, model.start).live]
    for species in np.flatnonzero(~seen & (changes > 0).any(axis=0)):
        change = changes[(changes[:, species] > 0).argmax()]
        state = nearest_state(model, model.start, np.maximum(model.start + change, 0).astype(float))
        if state is None or not state[species]:
            continue
        rates = model.evaluate(model.rates, state)
        # The state is a guess, and one where the rates make no sense is one that no run reaches.
        overdrawn = (rates > 0) & (state + model.changes < 0).any(axis=1)
        if np.isfinite(rates).all() and (rates >= 0).all() and not overdrawn.any():
            yield state
