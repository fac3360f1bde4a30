"""Integrating the master equation until each answer has its relative accuracy.

One `projection` rests on two assumptions, which are checked afterwards:

- The smallest answer is no less than a guess. If it is less, the guess is lowered. With several species that
  may cost too many states for a tiny survival probability, and the answer then states an assumption instead.
- Paths that pass a ceiling on the counts do not matter. They are once lost, so that they never die out, and
  once held at the ceiling, where they have every chance to. If the two results differ, the ceiling is raised.
  That is how a population that may grow without bound gets an answer. There is no ceiling if a count
  can meet a route by growing. In a birth-death process the two results enclose the true one, since a path
  above the ceiling has to come back through it. For other models the answer states that as an assumption.

Answers below the range of a double go to `early`.
"""

from contextlib import nullcontext
from dataclasses import dataclass, replace

import numpy as np

from fadeout.errors import ConvergenceError
from fadeout.methods.master.evolution.chernoff import ChernoffBound
from fadeout.methods.master.evolution.early import ln_early_routes
from fadeout.methods.master.evolution.projection import Projection, Settings, Snapshot
from fadeout.methods.master.limits import (
    FEW_IN_TIME,
    SCALES_APART,
    check_tolerance,
    optional,
    require_timed_steps,
    smooth_pieces,
)
from fadeout.methods.master.linear.arithmetic import SMALLEST, ln
from fadeout.methods.master.size import refuse_if_too_large
from fadeout.methods.master.states.lattice import Lattice
from fadeout.methods.master.states.region import Region
from fadeout.methods.master.tail import ln_survival
from fadeout.model import Floats, Mask, Model

# The share of rtol that goes to the steps. The rest is for the ceiling.
STEP_SHARE = 0.75
# A low guess costs states, which are cheap only on a line.
GUESS_ON_A_LINE, GUESS = 1e-12, 1e-4
# The first guess at the last survival probability. It lies below the 1% at which a whole curve ends.
GUESS_OF_SURVIVAL = 1e-3
# A result below the guess, times NEAR, is the next guess. Below TRUSTED times the guess it is only a hint,
# and the factor is FAR.
NEAR, TRUSTED, FAR = 0.1, 1e-8, 1e-3
# The first ceiling is HEADROOM times the model's counts, or times FEW, and it rises by the factor RAISE.
HEADROOM, FEW, RAISE = 8.0, 30, 4
# The Chernoff bound solves every state between the start and the routes, if they are no more than this.
MAX_CHERNOFF_STATES = 2_000_000
# The seconds of work that may go to checking a smaller survival probability, with several species.
CHECKING = 1.0
# Enough for the guess to fall to SMALLEST and the ceiling to rise past what any memory holds.
MAX_ATTEMPTS = 30


@dataclass(frozen=True, kw_only=True)
class Wanted:
    """What must be accurate besides the probability of extinction, and what else to note.

    Unless it is to keep the `distribution`, a snapshot holds only its sum. `levels` and `guess` are as in
    `Settings`.
    """

    each_route: bool = False
    survival: bool = False
    distribution: bool = False
    levels: tuple[float, ...] = ()
    guess: float | None = None


@dataclass(frozen=True, eq=False)
class History:
    """The solution at each time. `ln_routes`, of shape (times, routes), holds also what a double cannot.

    `crossings` has the time at which each level was passed, if it was.
    """

    snapshots: list[Snapshot]
    ln_routes: Floats
    open_routes: Mask
    crossings: dict[float, float]
    error: float
    assumption: str | None = None

    @property
    def ln_survival(self) -> Floats:
        return ln_survival(self.ln_routes, ln([max(snapshot.survival, 0.0) for snapshot in self.snapshots]))


def integrate(model: Model, times: Floats, rtol: float, wanted: Wanted) -> History:
    """Solve at the sorted `times`."""
    check_tolerance(rtol)
    require_timed_steps(model)
    lattice = Lattice(model, until=times[-1])
    at_start = Snapshot(model.start[None], np.ones(1), np.zeros(len(model.routes)), 0.0, 0.0)
    snapshots, later = [at_start] * int(times[0] == 0), times[times > 0]
    refuse_if_too_large(lattice, rtol, until=times[-1])
    watched = _watched(lattice, wanted)
    crossings: dict[float, float] = {}
    assumption = None
    if len(later):
        settings = _settings(lattice, later, watched, rtol, wanted)
        if settings.guess < SMALLEST:
            # Known beforehand to be out of a double's range, so this answers or refuses at once.
            first = ln_early_routes(model, later[:1], watched, rtol / 2)
            if len(times) == 1 and not wanted.distribution:
                return History([at_start], first, lattice.open_routes, {}, rtol / 2)
        found, projection = _with_survival(settings, later, rtol, wanted.distribution)
        snapshots += found
        crossings, assumption = projection.crossings, _assumption(projection, found[-1])
    routes = np.array([snapshot.routes for snapshot in snapshots])
    ln_routes, error = ln(np.maximum(routes, 0.0)), snapshots[-1].error
    tiny = (times > 0) & (routes @ watched.T < SMALLEST).any(axis=1)
    for k in np.flatnonzero(tiny):
        # Rates that start at zero can hold a route shut for a while.
        still_open = _watched(Lattice(model, until=np.nextafter(times[k], 0)), wanted)
        tiny[k] = (still_open @ routes[k] < SMALLEST).any()
    if tiny.any():
        ln_routes[tiny] = ln_early_routes(model, times[tiny], watched, rtol / 2)
        error = max(error, rtol / 2)
    return History(snapshots, ln_routes, lattice.open_routes, crossings, float(error), assumption)


def _watched(lattice: Lattice, wanted: Wanted) -> Floats:
    """Rows that pick each route that is open, or one row for their sum."""
    rows = np.eye(len(lattice.model.routes))[lattice.open_routes]
    return rows if wanted.each_route or not len(rows) else rows.sum(axis=0, keepdims=True)


def _settings(lattice: Lattice, times: Floats, watched: Floats, rtol: float, wanted: Wanted) -> Settings:
    model, chain = lattice.model, lattice.first_chain
    on_line = len(lattice.free) == 1
    # With several species a rise in one count can cause a fall in another, so the ceiling lies above
    # every fixed point.
    fixed = [] if on_line else [point.counts.max() for point in lattice.rest_points]
    unlimited = wanted.distribution or lattice.upward_routes
    settings = Settings(
        lattice=lattice,
        edges=smooth_pieces(model, times[-1]),
        watched=watched,
        survival=wanted.survival,
        budget=STEP_SHARE * rtol,
        guess=wanted.guess or (GUESS_ON_A_LINE if on_line else GUESS),
        ceiling=np.inf if unlimited else HEADROOM * max(chain.points.max(), FEW, *fixed),
        least_survival=GUESS_OF_SURVIVAL,
        levels=wanted.levels,
    )
    box = Region.box(*lattice.first_box())
    if not on_line or not len(watched) or model.time_dependent or box.volume > MAX_CHERNOFF_STATES:
        return settings
    bound = ChernoffBound(lattice, box, times[0])
    guess = max(bound.guess, SMALLEST) if bound.ln_start >= np.log(SMALLEST) else SMALLEST / 2
    # The bound is about one deadline, and lets states go that only the survival or the distribution needs.
    serves = len(times) == 1 and not (wanted.survival or wanted.distribution)
    return replace(settings, guess=min(guess, wanted.guess or 1.0), bound=bound if serves else None)


def _with_survival(
    settings: Settings, times: Floats, rtol: float, keep: bool
) -> tuple[list[Snapshot], Projection]:
    """Integrate, and again for as long as the survival falls below the value that was guessed for it."""
    found, projection = _until_consistent(settings, times, rtol, keep)
    on_line = len(settings.lattice.free) == 1
    with nullcontext() if on_line else optional(CHECKING):
        while _survival_is_unchecked(projection, found[-1]) and (
            on_line or len(projection.chain) <= FEW_IN_TIME
        ):
            # A result far below the guess may lack the paths that carry it, so the guess falls by steps.
            # The eighth power reaches the smallest double in three of them.
            least = max(NEAR * found[-1].survival, projection.settings.least_survival**8, SMALLEST)
            settings = replace(projection.settings, least_survival=least)
            found, projection = _until_consistent(settings, times, rtol, keep)
    return found, projection


def _until_consistent(
    settings: Settings, times: Floats, rtol: float, keep: bool
) -> tuple[list[Snapshot], Projection]:
    for _ in range(MAX_ATTEMPTS):
        snapshots = _run(projection := Projection(settings), times, keep)
        # A region at its ceiling no longer moves, so if the rates turn and runs fall again, their states must
        # still be there.
        if projection.capped and projection.shrunk and settings.lattice.model.time_dependent:
            settings = replace(settings, shrinking=False)
            continue
        least, guess = _least(snapshots[0], settings), settings.guess
        if guess > max(least, SMALLEST):
            lower = least * (NEAR if least > TRUSTED * guess else FAR) if least > 0 else guess**3
            settings = replace(settings, guess=max(lower, SMALLEST))
            continue
        error = snapshots[-1].error
        if projection.capped:
            gap = _gap(snapshots, _run(Projection(replace(settings, reflecting=True)), times, keep), settings)
            if not gap < (1 - STEP_SHARE) * rtol:
                settings = replace(settings, ceiling=RAISE * settings.ceiling)
                continue
            error += gap
        if error <= rtol:
            return [*snapshots[:-1], replace(snapshots[-1], error=error)], projection
        break
    source = settings.lattice.model.source
    raise ConvergenceError(
        f"{source}: the master equation could not be integrated to {rtol:g}. {SCALES_APART}"
    )


def _survival_is_unchecked(projection: Projection, last: Snapshot) -> bool:
    """Whether the survival is wanted, and has fallen below the value against which errors were held."""
    return projection.settings.survival and projection.settings.least_survival > max(last.survival, SMALLEST)


def _assumption(projection: Projection, last: Snapshot) -> str | None:
    edge = projection.chain.describe_edge()
    if projection.capped and not projection.settings.lattice.is_birth_death:
        return f"runs whose counts grow past {edge} end no sooner than those that stay at these counts"
    if _survival_is_unchecked(projection, last) and (projection.shrunk or projection.chain.overflow.any()):
        return "the few runs that left the states that were solved survive no longer than the others"
    return None


def _least(snapshot: Snapshot, settings: Settings) -> float:
    return float((settings.watched @ snapshot.routes).min(initial=1.0))


def _run(projection: Projection, times: Floats, keep: bool) -> list[Snapshot]:
    """Stops after the first time if the guess has proved too high."""
    snapshots = []
    for snapshot in projection.run(times):
        if not keep:
            total = snapshot.probability.sum(keepdims=True)
            snapshot = replace(
                snapshot, states=snapshot.states[:0].copy(), probability=total, routes=snapshot.routes.copy()
            )
        snapshots.append(snapshot)
        if projection.settings.guess > max(_least(snapshots[0], projection.settings), SMALLEST):
            break
    return snapshots


def _gap(losing: list[Snapshot], reflecting: list[Snapshot], settings: Settings) -> float:
    """The largest relative difference between the answers of two runs."""
    if len(losing) != len(reflecting):
        return np.inf
    answers = [
        [np.append(settings.watched @ s.routes, s.survival if settings.survival else 1) for s in run]
        for run in (losing, reflecting)
    ]
    return float(np.ptp(np.log(np.maximum(answers, SMALLEST)), axis=0).max())
