"""The pilot of a weighted ensemble, which chooses its time steps and bins, and how many runs each bin gets.

A weighted ensemble (Huber and Kim, Biophys. J. 70, 97, 1996) is a set of runs with weights that sum to one.
All advance by a step of time. They are then sorted into bins and resampled, bin by bin, so that each bin
keeps its weight but gets a chosen number of runs. Any average is unbiased, whatever the bins and those
numbers.

The pilot gives every bin the same number of runs, and notes where they go. Its steps are as long as it takes
runs to change their depth (see `binning`) by about one. Working back from the last step
then gives the value v of a run in each bin: what it will add to an answer. A bin of weight W whose runs'
values spread by s after one step adds the variance (W s)^2/n if it has n runs. So n should be in proportion
to W s (Aristoff and Zuckerman, Multiscale Model. Simul. 18, 646, 2020), over the root of a run's cost.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from fadeout.errors import MethodError
from fadeout.methods.sampling import limits
from fadeout.methods.sampling.ffs.ensemble.binning import Bins, resample_bins, sum_by
from fadeout.methods.sampling.ffs.ensemble.propagator import (
    ALIVE,
    IN_CORE,
    RESTART_COST,
    STEP_COST,
    Propagator,
)
from fadeout.methods.sampling.ffs.order import collective
from fadeout.methods.sampling.ffs.rounds import MINOR_EVENTS
from fadeout.model import Counts, Floats

RUNS_PER_BIN = 32
# Against a deadline, runs must outpace the ratchet, by moves that so few runs seldom make. Its pilot has more
# of them, and at least this many steps.
DEADLINE_RUNS_PER_BIN, DEADLINE_STEPS = 128, 32
# A step that adds more than the first relative variance, on average, owes it to bursts of several unlikely
# events. A pilot that misses those starves their bins, and samples then run low. So it is run again with
# CLOSER_LOOK times the runs, and gives up if that shows more than the second. Both are empirical, from
# birth-death chains against the master equation.
BURSTY, TOO_BURSTY, CLOSER_LOOK = 1.5, 8.0, 8
# The mean change of depth in a step, and the limits on the factor by which a step's length changes to keep
# it.
MIXING, LEAST_FACTOR, MOST_FACTOR = 1.0, 0.5, 1.5
# Runs up to this depth, about one and a half deviations, are in the bulk.
BULK_DEPTH = 1
# Weight that could add no more than this share to any answer is not followed, nor split further.
NEGLIGIBLE = 1e-5
# The first pilot follows weights down to FIRST_FLOOR, and each further one to that of the last to the power
# DEEPENING at most. A goal is resolved if the floor is below RESOLVED of the weight that makes it up.
FIRST_FLOOR, DEEPENING, RESOLVED = 1e-12, 1.6, 1e-3
# The least weight of all, within the range of a double, and that for a lesser answer that has yet to be seen.
LEAST_WEIGHT, LEAST_MINOR_WEIGHT = 1e-280, 1e-40
# The runs alive at the time t are taken to live at most this many times t longer.
FURTHER_LIFE = 10
# Steps are joined until runs' values spread by this relative variance, since each resampling adds noise.
VARIANCE_PER_STEP = 1.5
# At most this many, so that a tail which the pilot has undervalued is still followed.
MOST_JOINED = 8
# This many depths are kept beyond the last that the pilot found of value.
SPARE_DEPTHS = 2
# Runs that share a bin differ by at least this share of their value, whatever the pilot shows.
LEAST_SPREAD = 0.2
MAX_PILOT_EVENTS = 1e11
# The largest run is tested for unbounded growth once in this many steps.
RUNAWAY_CHECK = 16


class Goal(NamedTuple):
    """An answer, as a sum over the runs: `time` for each unit of time alive, and `rewards` by outcome.

    Only what happens between `since` and `until` counts, and no run is split for it before it `opens`. A
    goal gets a full `effort`, a limited one, or is merely noted.
    """

    rewards: Floats
    time: float = 0.0
    since: float = 0.0
    until: float = math.inf
    opens: float = 0.0
    effort: Literal["full", "minor", "none"] = "full"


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
    """The `steps`, the pilot's value of each goal, and the weight that it dropped at its floor.

    That weight, `overlooked`, says nothing of jumps too rare for the pilot to have made.
    """

    steps: list[Step]
    values: Floats
    overlooked: float
    variance: float  # what a step adds to the relative variance of the first goal, on average
    drained: float  # the time at which the pilot stopped, when too few runs were left to matter to any goal
    excursion: float  # nearly all runs that ended had been out of the bulk for less than this time


class _Moves(NamedTuple):
    """The pilot's record of a step: `weights` went from the bins `before` to the bins or outcomes `after`."""

    end: float
    bins: Bins
    cost: float
    before: Counts
    after: Counts  # a bin if >= 0, else a negative index into Goal.rewards
    weights: Floats


class _Exploration(NamedTuple):
    """One pilot run: its steps, how many bins it ended with, each goal's `_stakes`, and see `Schedule`."""

    record: list[_Moves]
    last_bins: int
    stakes: Floats
    overlooked: float
    excursion: float


class _Valued(NamedTuple):
    """For each goal and bin of a step: its part W v of the goal, and the relative variance of v."""

    moves: _Moves
    weights: Floats
    parts: Floats
    variances: Floats


def plan(
    propagate: Propagator,
    routes: Sequence[int],
    goals: Sequence[Goal],
    about: Floats,
    *,
    deadline: bool = False,
) -> Schedule:
    """Run the pilot, toward `routes`, with the sums of counts that matter at the state `about`."""
    model = propagate.model
    pairs = [collective(model, route, about, np.diag(about + 1.0)) for route in routes]
    # Both senses of a sum are binned, and on a line all sums are one.
    axes = list({(p * np.sign(p.sum(axis=1, keepdims=True)) + 0).tobytes(): p for p in pairs}.values())
    if np.linalg.matrix_rank(model.changes) == 1:
        axes = [axes[0][:1]]
    if not deadline:
        return _work_back(_deepen(propagate, axes, goals, FIRST_FLOOR, RUNS_PER_BIN, math.inf)[0], goals)
    floor, longest = FIRST_FLOOR, propagate.until / DEADLINE_STEPS
    for runs, most in (DEADLINE_RUNS_PER_BIN, BURSTY), (CLOSER_LOOK * DEADLINE_RUNS_PER_BIN, TOO_BURSTY):
        found, floor = _deepen(propagate, axes, goals, floor, runs, longest)
        schedule = _work_back(found, goals, unseen_chance=1 / runs)
        if schedule.variance <= most:
            return schedule
    raise MethodError(
        f"{model.source}: t={propagate.until:g} is too soon for splitting: to end by then a run needs a "
        "burst of events that are each too unlikely to sample"
    )


def _deepen(
    propagate: Propagator, axes: list[Floats], goals: Sequence[Goal], floor: float, runs: int, longest: float
) -> tuple[_Exploration, float]:
    """The first pilot run that resolves the goals, and its floor.

    Left to itself the ratchet would race out along absurdly unlikely paths, whose haste would set the steps.
    So it stops at a least weight, and the pilot is run again with a lower one for as long as that may matter.

    A goal that rewards survival shrinks as runs end, and its few survivors may have parted from the rest at
    the very start. So the pilot is also run again if it dropped weight early that matters in the end.
    """
    known = np.ones(len(goals))
    sought = np.array([goal.effort != "none" for goal in goals])
    while True:
        found = _explore(propagate, axes, goals, floor, runs, longest, known)
        at_first = np.minimum(_stakes(goals, np.zeros(len(goals)), 0.0, 1.0), known)
        shrunk = sought & (NEGLIGIBLE * at_first > np.maximum(RESOLVED * found.stakes, floor))
        known = np.where(shrunk, found.stakes, known)
        minor = propagate.events < MINOR_EVENTS / 2 and floor > LEAST_MINOR_WEIGHT
        stake = min(
            s
            for s, g in zip(found.stakes, goals, strict=True)
            if g.effort == "full" or (minor and g.effort == "minor")
        )
        if floor > max(RESOLVED * stake, LEAST_WEIGHT):
            deeper = math.ldexp(1.0, int(DEEPENING * math.frexp(floor)[1]))
            floor = max(NEGLIGIBLE * stake, deeper, LEAST_WEIGHT)
        elif not shrunk.any():
            return found, floor


def _explore(
    propagate: Propagator,
    axes: list[Floats],
    goals: Sequence[Goal],
    floor: float,
    runs: int,
    longest: float,
    known: Floats,
) -> _Exploration:
    """One pilot run with `runs` runs in each bin, down to the weight `floor`, by steps of at most `longest`.

    An earlier run has shown that the goals' stakes end no higher than `known`.
    """
    model, until = propagate.model, propagate.until
    counts, weights = propagate.start[None].astype(float), np.ones(1)
    bins = Bins.fitted(axes, counts, weights, 1.0)
    labels, depths = bins.sort(counts)
    pace = float(model.propensities(propagate.start).sum())
    now, span, values = 0.0, min(1 / pace if pace else 1.0, until), np.zeros(len(goals))
    record: list[_Moves] = []
    # When each run was last in the bulk. Of those that ended, the weighted sums of 1, t and t^2 since then.
    left_bulk, moments = np.zeros(1), np.zeros(3)
    while True:
        alive = float(weights.sum())
        stakes = _stakes(goals, values, now, alive)
        open_ = [goal.effort != "none" and goal.opens <= now < goal.until for goal in goals]
        least = max(floor, NEGLIGIBLE * np.minimum(stakes, known)[open_].min(initial=1.0))
        if now >= until or alive <= least:
            return _Exploration(
                record, len(bins), stakes, floor + alive * (now < until), _nearly_all(moments)
            )
        if propagate.events > MAX_PILOT_EVENTS:
            raise MethodError(
                f"{model.source}: the pilot of splitting has used its limit of {MAX_PILOT_EVENTS:.0e} "
                f"events, to follow runs down to a probability of {least:.0e} as far as t={now:.3g}"
            )
        parents, shares = resample_bins(
            labels, weights, np.full(len(bins), runs), propagate.random(len(bins))
        )
        end, spent = (
            min(max(now + min(span, longest), math.nextafter(now, math.inf)), until),
            propagate.events,
        )
        moved, outcomes, _ = propagate(counts[parents], now, end)
        going = outcomes == ALIVE
        following = Bins.fitted(axes, moved[going], shares[going], least) if going.any() else bins
        new_labels, new_depths = following.sort(moved[going])
        # A run that has ended counts as having moved by two, so that at most half end in a step.
        mixing = (np.abs(new_depths - depths[parents[going]]).sum() + 2 * np.count_nonzero(~going)) / len(
            parents
        )
        too_long = mixing > MOST_FACTOR * MIXING or not going.any()
        factor = LEAST_FACTOR if too_long else min(max(MIXING / max(mixing, 1e-3), LEAST_FACTOR), MOST_FACTOR)
        span = (end - now) * factor
        if too_long and now + span > now:
            continue

        after = np.where(outcomes < 0, outcomes, outcomes - len(model.routes) + IN_CORE)
        after[going] = new_labels
        cost = (propagate.events - spent - STEP_COST) / len(parents)
        record.append(_merged(_Moves(end, bins, cost, labels[parents], after, shares), len(model.routes)))
        values += (_rewards(goals, record[-1], now) * record[-1].weights).sum(axis=1)
        away, lost = end - left_bulk[parents[~going]], shares[~going]
        moments += [math.fsum(terms) for terms in (lost, lost * away, lost * away * away)]
        left_bulk = np.where(new_depths <= BULK_DEPTH, end, left_bulk[parents[going]])
        now, counts, weights = end, moved[going], shares[going]
        bins, labels, depths = following, new_labels, new_depths
        if len(record) % RUNAWAY_CHECK == 0 and len(counts):
            limits.refuse_runaway(model, counts[counts.sum(axis=1).argmax()], now, until)


def _nearly_all(moments: Floats) -> float:
    """The mean and three deviations, which is past 98% even of exponential times."""
    _, mean, square = moments / (moments[0] or 1.0)
    return float(mean + 3 * math.sqrt(max(square - mean * mean, 0.0)))


def _stakes(goals: Sequence[Goal], values: Floats, now: float, alive: float) -> Floats:
    """For each goal, the least weight of runs that could still double its value so far."""
    most = np.array([goal.rewards.max() + goal.time * FURTHER_LIFE * now for goal in goals])
    so_far = values + alive * np.array([goal.rewards[ALIVE] for goal in goals])
    return np.where(most > 0, so_far / np.where(most > 0, most, 1.0), 1.0)


def _merged(moves: _Moves, routes: int) -> _Moves:
    """The same with one entry for each pair of `before` and `after`."""
    shift = routes - IN_CORE
    width = int(moves.after.max()) + shift + 1
    pairs, index = np.unique(moves.before * width + moves.after + shift, return_inverse=True)
    return moves._replace(
        before=pairs // width, after=pairs % width - shift, weights=sum_by(index, moves.weights)
    )


def _rewards(goals: Sequence[Goal], moves: _Moves, begin: float) -> Floats:
    """What each move earns for each goal in its own step, of shape (goals, moves)."""
    ended = moves.after < 0
    earned = [
        (
            np.where(ended, goal.rewards[moves.after * ended], 0.0)
            + goal.time * (moves.end - begin) / (1 + ended)
        )
        * (begin < goal.until and moves.end > goal.since)
        for goal in goals
    ]
    return np.array(earned)


def _work_back(found: _Exploration, goals: Sequence[Goal], unseen_chance: float = 0.0) -> Schedule:
    """Value the bins from the last step to the first, and join the steps into a schedule.

    Where no run of a bin advanced, one is still taken to do so with `unseen_chance`.
    """
    record = found.record
    value = np.outer([goal.rewards[ALIVE] for goal in goals], np.ones(found.last_bins))
    valued: list[_Valued] = []
    for moves, begin in reversed(list(zip(record, [0.0, *(moves.end for moves in record)], strict=False))):
        count = len(moves.bins)
        gains = _rewards(goals, moves, begin) + value[:, np.maximum(moves.after, 0)] * (moves.after >= 0)
        weights = sum_by(moves.before, moves.weights, count)
        shares = moves.weights / weights[moves.before]
        value = np.array([sum_by(moves.before, shares * row, count) for row in gains])
        ratios = gains / np.where(value > 0, value, 1.0)[:, moves.before]
        second = np.array([sum_by(moves.before, shares * row * row, count) for row in ratios])
        parts, variances = weights * value, np.maximum(second - 1, 0)
        if unseen_chance:
            parts, variances = _floored(moves.bins, weights, value, variances, unseen_chance)
        valued.append(_Valued(moves, weights, parts, variances))
    values = value[:, 0]
    scale = np.array([(goal.effort != "none") / (v or 1.0) for goal, v in zip(goals, values, strict=True)])
    valued = [step._replace(parts=step.parts * scale[:, None]) for step in valued[::-1]]
    # The last steps may only have shown that nothing more is to come.
    valued = [step for step in valued if step.parts.sum(axis=1).max() > NEGLIGIBLE] or valued

    steps, joined, variance = [], [], 0.0
    for step in valued:
        joined.append(step)
        # The mean over the bins, each by the effort that it would get.
        effort = step.parts * np.sqrt(step.variances + LEAST_SPREAD**2)
        variance += ((effort * step.variances).sum(axis=1) / effort.sum(axis=1).clip(NEGLIGIBLE)).max()
        if variance > VARIANCE_PER_STEP or len(joined) == MOST_JOINED or step is valued[-1]:
            steps.append(_join(joined))
            joined, variance = [], 0.0
    added = math.fsum((step.parts[0] * step.variances[0]).sum() for step in valued)
    return Schedule(steps, values, found.overlooked, added / len(valued), record[-1].end, found.excursion)


def _floored(
    bins: Bins, weights: Floats, value: Floats, variances: Floats, chance: float
) -> tuple[Floats, Floats]:
    """Parts and variances, with a bin that showed no value taken to be one lucky run short of showing some.

    That run, which has the given `chance`, would have gone one deeper along the same sum.
    """
    value, variances, names = value.copy(), variances.copy(), bins.names()
    for k in np.flatnonzero(np.diff(names) == 1)[::-1]:
        blank = (value[:, k] == 0) & (value[:, k + 1] > 0)
        value[blank, k] = value[blank, k + 1] * chance
        variances[blank, k] = 1 / chance
    return weights * value, variances


def _join(steps: list[_Valued]) -> Step:
    """One step in place of several, with the bins of the first. The variances of like bins add up."""
    first, names = steps[0], steps[0].moves.bins.names()
    variance = np.square(LEAST_SPREAD * first.parts)
    for step in steps:
        # A bin that did not yet exist grew out of the deepest one along its sum.
        nearest = np.searchsorted(names, step.moves.bins.names(), side="right") - 1
        variance += [sum_by(nearest, row, len(names)) for row in np.square(step.parts) * step.variances]
    cost = RESTART_COST + math.fsum(step.moves.cost - RESTART_COST for step in steps)
    # Depths that lie well beyond all value become one bin, which spares a run in each for every replica.
    bins = first.moves.bins.cut(variance.max(axis=0) > NEGLIGIBLE**2, margin=SPARE_DEPTHS)
    merged = np.searchsorted(bins.names(), names, side="right") - 1
    demand = np.array([sum_by(merged, row) for row in np.sqrt(variance / cost)])
    return Step(steps[-1].moves.end, bins, sum_by(merged, first.weights), cost, demand)
