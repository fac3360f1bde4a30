"""The pilot of a weighted ensemble, which chooses its time steps and bins, and how many runs each bin gets.

A weighted ensemble (Huber and Kim, Biophys. J. 70, 97, 1996) is a set of runs with weights that sum to one. All
advance by a step of time. They are then sorted into bins and resampled, bin by bin, so that each bin keeps its
weight but gets a chosen number of runs. Any average is unbiased, whatever the bins and those numbers.

Bins here follow the tails of the ensemble itself. Along a few sums of counts, in both senses, a run's *depth*
is k if a share of about 4^-k of the weight lies at least as far out. Runs so move outward by a ratchet. A step
is as long as it takes runs to change their depth by about one.

The pilot gives every bin the same number of runs, and notes where they go. Working back from the last step
then gives the value v of a run in each bin: what it will add to an answer. A bin of weight W whose runs' values
spread by s after one step adds the variance (W s)^2/n if it has n runs. So n should be in proportion to W s
(Aristoff and Zuckerman, Multiscale Model. Simul. 18, 646, 2020), over the root of a run's cost.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fadeout.errors import MethodError
from fadeout.model import Counts, Floats, Model
from fadeout.sampling import limits, unseen
from fadeout.sampling.ffs.order import collective
from fadeout.sampling.ffs.stationary import MINOR_EVENTS
from fadeout.sampling.kernel import batch
from fadeout.sampling.kernel import layout as at
from fadeout.sampling.portable import coarse

RUNS_PER_BIN = 32
# Each depth holds 2^-BITS_PER_DEPTH of the weight of the one before, so that a few runs of a bin go deeper.
BITS_PER_DEPTH = 2
# The mean change of depth in a step, and the limits on the factor by which a step's length changes to keep it.
MIXING, LEAST_FACTOR, MOST_FACTOR = 0.7, 0.5, 1.5
# Weight that could add no more than this share to any answer is not followed, nor split further.
NEGLIGIBLE = 1e-5
# The least weight of all, within the range of a double, and that for a lesser answer that has yet to be seen.
LEAST_WEIGHT, LEAST_MINOR_WEIGHT = 1e-280, 1e-40
# The runs alive at the time t are taken to live at most this many times t longer.
FURTHER_LIFE = 10
# Runs that share a bin differ by at least this share of their value, whatever one step of the pilot shows.
LEAST_SPREAD = 0.1
# Binning and restarting a run cost about as much as this many events, and a step itself this many.
RUN_COST, STEP_COST = 300, 1e6
MAX_PILOT_EVENTS = 1e11

# A run's outcome is the index of its route, or one of these, which follow the routes in an array.
ARRIVED, ALIVE = -2, -1


class Goal(NamedTuple):
    """An answer, as a sum over the runs: `time` for each unit of time alive, and `rewards` by outcome.

    Only what happens by `until` counts. A `minor` goal gets a limited effort.
    """

    rewards: Floats
    time: float = 0.0
    until: float = math.inf
    minor: bool = False


class Propagator:
    """Advances runs by a step. They end by a route, or have ARRIVED if `stop` holds when the step is over."""

    def __init__(
        self, model: Model, seed: int, threads: int, bar: Any, until: float, stop: unseen.Stop | None = None
    ) -> None:
        self.model, self.seed, self.threads, self.bar = model, seed, threads, bar
        self.until, self.stop = until, stop
        self.events, self._calls, self._each = 0.0, 0, 0.0

    def __call__(self, counts: Floats, begin: float, end: float) -> tuple[Floats, Counts, Floats]:
        """Each run's counts, outcome and time after the step."""
        model, self._calls = self.model, self._calls + 1
        stream = (self.seed, "ensemble", self.stop is None, self._calls)
        plan = batch.Plan(jobs=len(counts), starts=counts, stream=stream, begin=begin, until=end)
        watch = limits.watch_cost(model, until=self.until, runs=len(counts), extinctions=1)
        threads = batch.useful_threads(self.threads, plan.jobs, self._each)
        result = batch.run(model, plan, threads=threads, watch=watch)
        status, counts = result.ends[:, at.END_STATUS], result.counts
        if self.until == math.inf and (status == at.FROZEN).any():
            raise limits.never_ends(model, counts[(status == at.FROZEN).argmax()])
        outcomes, ended = np.full(len(counts), ALIVE), status == at.ARRIVED
        if self.stop:
            outcomes[self.stop(counts)] = ARRIVED
        outcomes[ended] = model.route_met(counts[ended])
        self._each = float(result.ends[:, at.END_STEPS].sum()) / len(counts)
        self.events += (self._each + RUN_COST) * len(counts) + STEP_COST
        self.bar.update(self._each * len(counts))
        return counts, outcomes, np.where(ended, result.ends[:, at.END_TIME], end)

    def random(self, size: int) -> Floats:
        key = batch.stream_key((self.seed, "resampling", self.stop is None, self._calls))
        return np.random.default_rng(key).random(size)


@dataclass(frozen=True, eq=False)
class Bins:
    """A run has the depth k along the sum `forms[d]` if that sum is at or below k of the rising `edges[d]`."""

    forms: Floats
    edges: list[Floats]

    @classmethod
    def fitted(cls, axes: Sequence[Floats], counts: Floats, weights: Floats, least: float) -> "Bins":
        """Bins for these runs, down to the weight `least`. Each of `axes` holds one or two sums of counts."""
        forms = []
        for pair in axes:
            forms += list(pair)
            if len(pair) == 2:
                # A path that spirals leaves along a mixture of the two.
                first, second = (form / _deviation(counts @ form, weights) for form in pair)
                forms += [coarse(first + second), coarse(first - second)]
        mass = math.fsum(weights)
        depths = (math.frexp(mass)[1] - math.frexp(least)[1]) // BITS_PER_DEPTH
        tails = np.ldexp(mass, -BITS_PER_DEPTH * np.arange(max(depths, 1), 0, -1))
        edges = []
        for values in (counts @ np.transpose(forms)).T:
            order = np.argsort(values, kind="stable")
            for sorted_values, sorted_weights in (
                (values[order], weights[order]),
                (-values[order][::-1], weights[order][::-1]),
            ):
                # The last value that, with its equals, stays within each tail.
                last = np.flatnonzero(np.diff(sorted_values, append=np.inf))
                found = np.searchsorted(np.cumsum(sorted_weights)[last], tails, side="right") - 1
                edges.append(sorted_values[last[found[found >= 0]]])
        return cls(np.array([sense * form for form in forms for sense in (1, -1)]), edges)

    def __len__(self) -> int:
        return 1 + sum(map(len, self.edges))

    def sort(self, counts: Floats) -> tuple[Counts, Counts]:
        """Each run's bin, by the sum along which it lies deepest, and that depth. Bin 0 is the bulk."""
        bins, depths, first = np.zeros(len(counts), dtype=np.int64), np.zeros(len(counts), dtype=np.int64), 0
        for values, edges in zip(self.forms @ counts.T, self.edges, strict=True):
            if len(edges):
                tail = np.flatnonzero(values <= edges[-1])
                depth = len(edges) - np.searchsorted(edges, values[tail])
                deeper = depth > depths[tail]
                depths[tail[deeper]], bins[tail[deeper]] = depth[deeper], first + depth[deeper]
                first += len(edges)
        return bins, depths


@dataclass(frozen=True, eq=False)
class Step:
    """A step that ends at the time `end`, and begins by resampling in `bins`, which hold these `weights`.

    `demand`, of shape (goals, bins), is W s over the goal's value and the root of `cost`, that of one run.
    """

    end: float
    bins: Bins
    weights: Floats
    cost: float
    demand: Floats


@dataclass(frozen=True, eq=False)
class Schedule:
    """The `steps`, the pilot's value of each goal, and the weight that it could have overlooked."""

    steps: list[Step]
    values: Floats
    overlooked: float


class _Moves(NamedTuple):
    """The pilot's record of a step: `weights` went from the bins `before` to the bins or outcomes `after`."""

    end: float
    bins: Bins
    cost: float
    before: Counts
    after: Counts  # an outcome plus the number of outcomes if it is negative, as an index does
    weights: Floats


def resample(keys: Counts, weights: Floats, wanted: Counts, offsets: Floats) -> tuple[Counts, Floats]:
    """Systematic resampling within each key, to `wanted[key]` runs of equal weight: their parents and weights."""
    order = np.argsort(keys.astype(np.min_scalar_type(len(wanted))), kind="stable")
    keys, masses = keys[order], np.bincount(keys, weights, len(wanted))
    wanted = wanted * (masses > 0)
    # Shares within a key, which are of order one however small the weights, add up without loss.
    reached = np.cumsum(weights[order] / masses[keys]) - (np.cumsum(masses > 0) - 1)[keys]
    edges = np.clip(np.floor(reached * wanted[keys] + offsets[keys]), 0, wanted[keys]).astype(np.int64)
    last = np.diff(keys, append=len(wanted)) > 0
    edges[last] = wanted[keys[last]]
    copies = np.diff(edges + (np.cumsum(wanted) - wanted)[keys], prepend=0)
    return np.repeat(order, copies), np.repeat(masses[keys] / wanted[keys], copies)


def plan(propagate: Propagator, routes: Sequence[int], goals: Sequence[Goal], about: Floats) -> Schedule:
    """Run the pilot, toward `routes`, with the sums of counts that matter at the state `about`."""
    model, until = propagate.model, propagate.until
    pairs = (collective(model, route, about, np.diag(about + 1.0)) for route in routes)
    axes = list({pair.tobytes(): pair for pair in pairs}.values())
    if np.linalg.matrix_rank(model.changes) == 1:
        axes = [axes[0][:1]]

    counts, weights = model.start[None].astype(float), np.ones(1)
    bins = Bins.fitted(axes, counts, weights, 1.0)
    labels, depths = bins.sort(counts)
    pace = float(model.propensities(model.start).sum())
    now, span, values, least = 0.0, min(1 / pace if pace else 1.0, until), np.zeros(len(goals)), 1.0
    record: list[_Moves] = []
    while now < until and (alive := math.fsum(weights)) > (
        least := _least(goals, values, now, weights, propagate)
    ):
        if propagate.events > MAX_PILOT_EVENTS:
            raise MethodError(
                f"{model.source}: splitting has followed the runs to t={now:.3g} with the limit of "
                f"{MAX_PILOT_EVENTS:.0e} events, and a share of {alive:.0e} has neither ended nor settled"
            )
        parents, shares = resample(
            labels, weights, np.full(len(bins), RUNS_PER_BIN), propagate.random(len(bins))
        )
        end, spent = min(max(now + span, math.nextafter(now, math.inf)), until), propagate.events
        moved, outcomes, _ = propagate(counts[parents], now, end)
        cost = (propagate.events - spent - STEP_COST) / len(parents)
        going = outcomes == ALIVE
        following = Bins.fitted(axes, moved[going], shares[going], least) if going.any() else bins
        new_labels, new_depths = following.sort(moved[going])
        # A run that has ended counts as having moved by one.
        mixing = (np.abs(new_depths - depths[parents[going]]).sum() + np.count_nonzero(~going)) / len(parents)
        span = (end - now) * min(max(MIXING / max(mixing, 1e-3), LEAST_FACTOR), MOST_FACTOR)
        if (mixing > 2 * MIXING or not going.any()) and now + span > now:
            span = (end - now) * LEAST_FACTOR
            if now + span > now:
                continue

        after = np.where(outcomes < 0, outcomes, outcomes - len(model.routes) + ARRIVED)
        after[going] = new_labels
        record.append(_merged(_Moves(end, bins, cost, labels[parents], after, shares), len(model.routes)))
        values += (_rewards(goals, record[-1], now) * record[-1].weights).sum(axis=1)
        now, counts, weights, bins, labels, depths = (
            end,
            moved[going],
            shares[going],
            following,
            new_labels,
            new_depths,
        )
        if len(record) % 16 == 0 and len(counts):
            limits.refuse_runaway(model, counts[counts.sum(axis=1).argmax()], now, until)
    return _work_back(record, goals, len(bins), least + (math.fsum(weights) if now < until else 0.0))


def _least(
    goals: Sequence[Goal], values: Floats, now: float, weights: Floats, propagate: Propagator
) -> float:
    """The weight below which runs can add nothing that matters to any goal."""
    least, alive = 1.0, math.fsum(weights)
    for goal, value in zip(goals, values, strict=True):
        if now >= goal.until or (goal.minor and propagate.events > MINOR_EVENTS):
            continue
        most = goal.rewards.max() + goal.time * FURTHER_LIFE * now
        value += alive * goal.rewards[ALIVE]
        floor = LEAST_MINOR_WEIGHT if goal.minor else LEAST_WEIGHT
        least = min(least, NEGLIGIBLE * value / most if value else floor)
    return max(min(least, NEGLIGIBLE), LEAST_WEIGHT)


def _merged(moves: _Moves, routes: int) -> _Moves:
    """The same with one entry for each pair of `before` and `after`."""
    shift = routes - ARRIVED
    width = int(moves.after.max()) + shift + 1
    pairs, index = np.unique(moves.before * width + moves.after + shift, return_inverse=True)
    return moves._replace(
        before=pairs // width, after=pairs % width - shift, weights=np.bincount(index, moves.weights)
    )


def _rewards(goals: Sequence[Goal], moves: _Moves, begin: float) -> Floats:
    """What each move earns for each goal in its own step, of shape (goals, moves)."""
    ended = moves.after < 0
    earned = [
        (
            np.where(ended, goal.rewards[moves.after * ended], 0.0)
            + goal.time * (moves.end - begin) / (1 + ended)
        )
        * (begin < goal.until)
        for goal in goals
    ]
    return np.array(earned)


def _work_back(record: list[_Moves], goals: Sequence[Goal], last_bins: int, overlooked: float) -> Schedule:
    value = np.outer([goal.rewards[ALIVE] for goal in goals], np.ones(last_bins))
    steps, ahead = [], []
    for moves, begin in reversed(list(zip(record, [0.0, *(moves.end for moves in record)], strict=False))):
        count = len(moves.bins)
        gains = _rewards(goals, moves, begin) + value[:, np.maximum(moves.after, 0)] * (moves.after >= 0)
        weights = np.bincount(moves.before, moves.weights, count)
        shares = moves.weights / weights[moves.before]
        value = np.array([np.bincount(moves.before, shares * row, count) for row in gains])
        ratios = gains / np.where(value > 0, value, 1.0)[:, moves.before]
        second = np.array([np.bincount(moves.before, shares * row * row, count) for row in ratios])
        spread = value * np.sqrt(np.maximum(second - 1, 0) + LEAST_SPREAD**2)
        steps.append(
            Step(moves.end, moves.bins, weights, moves.cost, weights * spread / math.sqrt(moves.cost))
        )
        ahead.append((weights * value).sum(axis=1))
    values = value[:, 0]
    for step in steps:
        step.demand[:] /= np.where(values > 0, values, 1.0)[:, None]
    # The last steps may only have shown that nothing more is to come.
    useful = [step for step, rest in zip(steps, ahead, strict=True) if (rest > NEGLIGIBLE * values).any()]
    return Schedule((useful or steps)[::-1], values, overlooked)


def _deviation(values: Floats, weights: Floats) -> float:
    shares = weights / weights.sum()
    return math.sqrt((shares * np.square(values - (shares * values).sum())).sum()) + 1.0
