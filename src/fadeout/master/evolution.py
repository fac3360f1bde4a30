"""The probability of extinction in time, for constant or time-dependent rates."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from fadeout.errors import ConvergenceError, InputError, MethodError
from fadeout.master.arithmetic import ln
from fadeout.master.course import MAX_STEPS, Course, Snapshot
from fadeout.master.early import ln_early_routes
from fadeout.master.lattice import Lattice
from fadeout.master.passage import check_tolerance
from fadeout.master.prospect import Prospect
from fadeout.master.region import TooLarge
from fadeout.master.stepping import SMALLEST
from fadeout.model import Counts, Floats, Model
from fadeout.model.expressions.tree import TIME, Call, names, walk
from fadeout.model.timing import partition
from fadeout.results import Risk


@dataclass(frozen=True, kw_only=True, eq=False)
class Evolution:
    """The solution of the master equation from a model's starting counts, at each of `times`.

    `ln_extinct` is the probability of extinction by that time, `ln_routes[name]` the part of it that took
    each route, and `ln_survival` the rest; a survival probability below 1e-280 is given as -inf. `error`
    estimates the largest relative error in any of them.

    If the distribution was kept, `states` has shape (states, species) and `probability` (times, states).
    """

    times: Floats
    ln_extinct: Floats
    ln_routes: Mapping[str, Floats]
    ln_survival: Floats
    error: float
    states: Counts | None = None
    probability: Floats | None = None


def evolve(
    model: Model, times: ArrayLike, *, rtol: float = 1e-6, keep_distribution: bool = False
) -> Evolution:
    """Integrate the master equation from `model.start` at t=0, keeping tiny probabilities accurate.

    The states are chosen automatically. Raises `MethodError` if they are too many, or if a route's
    probability at one of the `times` is below 1e-280 and cannot be had affordably.
    """
    asked = np.atleast_1d(np.array(times, dtype=float))
    if asked.ndim != 1 or not asked.size or not (np.isfinite(asked) & (asked >= 0)).all():
        raise InputError("times must be a list of finite numbers, none of them negative")
    ordered, order = np.unique(asked, return_inverse=True)
    snapshots, ln_routes, error = _solve(model, ordered, rtol, detailed=True, keep=keep_distribution)
    survival = np.array([snapshot.probability.sum() + snapshot.lost for snapshot in snapshots])[order]
    result = Evolution(
        times=asked,
        ln_extinct=np.minimum(np.logaddexp.reduce(ln_routes[order], axis=1), 0.0),
        ln_routes=dict(zip(model.routes, np.minimum(ln_routes[order].T, 0.0), strict=True)),
        ln_survival=ln(np.where(survival < SMALLEST, 0.0, np.minimum(survival, 1.0))),
        error=error,
    )
    if not keep_distribution:
        return result
    regions = {id(snapshot.states): snapshot.states for snapshot in snapshots}
    states, index = np.unique(np.vstack(list(regions.values())), axis=0, return_inverse=True)
    ends = np.cumsum([len(region) for region in regions.values()])
    columns = dict(zip(regions, np.split(index.ravel(), ends[:-1]), strict=True))
    probability = np.zeros((len(asked), len(states)))
    for row, k in zip(probability, order, strict=True):
        row[columns[id(snapshots[k].states)]] = np.maximum(snapshots[k].probability, 0.0)
    return replace(result, states=states, probability=probability)


def exact_risk(model: Model, *, until: float, rtol: float = 1e-6) -> Risk:
    """The probability of extinction, by any route, between t=0 and `until`. See `evolve`."""
    if not 0 <= until < np.inf:
        raise InputError(f"until must be finite and not negative, not {until:g}")
    _, ln_routes, error = _solve(model, np.array([float(until)]), rtol, detailed=False, keep=False)
    ln_probability = min(float(np.logaddexp.reduce(ln_routes[0])), 0.0)
    return Risk(method="exact", until=float(until), ln_probability=ln_probability, error=error)


def _solve(
    model: Model, times: Floats, rtol: float, *, detailed: bool, keep: bool
) -> tuple[list[Snapshot], Floats, float]:
    """The snapshots, the logarithm of each route's probability in each, and the error.

    Only if `detailed` are the separate routes and the survival probability accurate.
    """
    check_tolerance(rtol)
    _require_timed_steps(model)
    lattice = Lattice(model, until=times[-1])
    snapshots = [Snapshot(model.start[None], np.ones(1), np.zeros(len(model.routes)), 0.0, 0.0)]
    snapshots, later = snapshots[: int(times[0] == 0)], times[times > 0]
    try:
        watched = _watched(lattice, detailed)
        if len(later):
            course = _course(lattice, later, watched, rtol, detailed=detailed, keep=keep)
            if course.guess < SMALLEST:
                # Known beforehand to be out of a double's range, so this answers or refuses at once.
                first = ln_early_routes(model, later[:1], watched, rtol / 2)
                if not detailed:
                    return [], first, rtol / 2
            snapshots += _integrate(course, later, rtol, keep)
        routes = np.array([snapshot.routes for snapshot in snapshots])
        ln_routes, error = ln(np.maximum(routes, 0.0)), snapshots[-1].error
        tiny = (times > 0) & (routes @ watched.T < SMALLEST).any(axis=1)
        for k in np.flatnonzero(tiny):
            # Rates that start at zero can hold a route shut for a while.
            still_open = _watched(Lattice(model, until=np.nextafter(times[k], 0)), detailed)
            tiny[k] = (still_open @ routes[k] < SMALLEST).any()
        if tiny.any():
            ln_routes[tiny] = ln_early_routes(model, times[tiny], watched, rtol / 2)
            error = max(error, rtol / 2)
    except TooLarge as cause:
        raise cause.refusal(model, "--method ssa, or wkb if the probability is small") from None
    return snapshots, ln_routes, float(error)


def _course(
    lattice: Lattice, times: Floats, watched: Floats, rtol: float, *, detailed: bool, keep: bool
) -> Course:
    model, chain = lattice.model, lattice.first_chain
    edges = partition(model, 0.0, times[-1], variation=0.6)
    if len(edges) > MAX_STEPS:
        raise TooLarge(f"its rates vary so often that it would pass the limit of {MAX_STEPS:,} steps")
    on_line = len(lattice.free) == 1
    # With several species a boom can cause a crash, so the ceiling must leave room for it.
    booms = [] if on_line else [point.counts.max() for point in lattice.rest_points]
    course = Course(
        lattice=lattice,
        edges=edges,
        watched=watched,
        guess=1e-12 if on_line else 1e-4,
        budget=0.75 * rtol,
        survival=detailed,
        ceiling=np.inf if keep else 8.0 * max(chain.points.max(), 30, *booms),
    )
    if not on_line or not len(watched) or model.time_dependent:
        return course
    prospect = Prospect(lattice, times[0])
    guess = max(prospect.guess, SMALLEST) if prospect.ln_start >= np.log(SMALLEST) else SMALLEST / 2
    return replace(course, guess=guess, prospect=None if detailed else prospect)


def _watched(lattice: Lattice, detailed: bool) -> Floats:
    """Rows that pick each route that is open, or one row for their sum."""
    rows = np.eye(len(lattice.model.routes))[lattice.first_chain.open_routes]
    return rows if detailed or not len(rows) else rows.sum(axis=0, keepdims=True)


def _integrate(course: Course, times: Floats, rtol: float, keep: bool) -> list[Snapshot]:
    """Run the course again with stricter settings until its assumptions hold."""
    for _ in range(30):
        snapshots = _run(attempt := replace(course), times, keep)
        least = (course.watched @ snapshots[0].routes).min(initial=1.0)
        if least < course.guess and course.guess > SMALLEST:
            # Far below the guess, a computed value is only a hint.
            hint = least * (0.1 if least > 1e-8 * course.guess else 1e-3) if least > 0 else course.guess**3
            course.guess = max(hint, SMALLEST)
            continue
        error = snapshots[-1].error
        if attempt.capped:
            # Paths past the ceiling never die in one run, and have every chance to in the other.
            gap = _gap(snapshots, _run(replace(course, reflecting=True), times, keep), course)
            if not gap < rtol / 4:
                course.ceiling *= 4
                continue
            error += gap
        if error <= rtol:
            return [*snapshots[:-1], replace(snapshots[-1], error=error)]
        break
    source = course.lattice.model.source
    raise ConvergenceError(f"{source}: the master equation could not be integrated to {rtol:g}; raise rtol")


def _run(course: Course, times: Floats, keep: bool) -> list[Snapshot]:
    """Stops after the first time if the guess has proved too high."""
    snapshots = []
    for snapshot in course.run(times):
        if not keep:
            snapshot = replace(
                snapshot,
                states=snapshot.states[:0].copy(),
                probability=snapshot.probability.sum(keepdims=True),
            )
        snapshots.append(snapshot)
        if course.guess > max((course.watched @ snapshots[0].routes).min(initial=1.0), SMALLEST):
            break
    return snapshots


def _gap(losing: list[Snapshot], reflecting: list[Snapshot], course: Course) -> float:
    if len(losing) != len(reflecting):
        return np.inf
    values = np.array(
        [
            [
                np.append(course.watched @ s.routes, s.probability.sum() + s.lost if course.survival else 1)
                for s in run
            ]
            for run in (losing, reflecting)
        ]
    )
    return float(np.ptp(np.log(np.maximum(values, SMALLEST)), axis=0).max())


def _require_timed_steps(model: Model) -> None:
    for j, reaction in enumerate(model.reactions):
        for node in walk(reaction.rate):
            used = names(node) if isinstance(node, Call) and node.function == "step" else set()
            if TIME in used and used & set(model.species):
                raise MethodError(
                    f"{model.source}: reaction {j + 1} ({reaction.label}): a step that depends on both t and "
                    "a count jumps at another time in each state, which the exact method cannot follow; "
                    "use --method ssa, or tanh in place of step"
                )
