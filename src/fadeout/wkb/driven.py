"""The most likely path to extinction by a given time, for rates that may depend on `t`."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fadeout.errors import ConvergenceError, InputError, MethodError
from fadeout.io.progress import progress
from fadeout.model import Floats, Model
from fadeout.wkb.driven_channel import Channel
from fadeout.wkb.driven_course import NEGLIGIBLE, OTHERS, Course
from fadeout.wkb.driven_path import Path, shapes
from fadeout.wkb.driven_window import confirm, first_path, settle
from fadeout.wkb.hamiltonian import Hamiltonian
from fadeout.wkb.points import Mask

# The minima compete in heats: the relative accuracy of the action in each, and the margin for going on.
HEATS = (1e-2, 0.15), (3e-4, 5e-3), (1e-6, 0.0)
SAMPLES = np.linspace(-1, 1, 9)


@dataclass(frozen=True, eq=False, kw_only=True)
class DrivenInstanton:
    """The probability of extinction by `until` is about exp(-size * action), mostly by `route`.

    `error` estimates the absolute error of `action`. `time` runs from 0 to just short of the extinction,
    which comes before `until` if waiting gains nothing. `density` and `momentum` have the shape (time,
    species), and `energy` is H, which at a jump of the rates has its new value. `energy_residual` is the
    mean drift of H from what the change in the rates accounts for; it is zero on the true path. While no
    reaction can change a species its momentum means nothing, and may inflate that residual.
    """

    until: float
    route: str
    action: float
    error: float
    energy_residual: float
    time: Floats
    density: Floats
    momentum: Floats
    energy: Floats


def driven_instanton(model: Model, *, until: float) -> DrivenInstanton:
    """Minimise the integral of p dx - H dt over paths from the start at t = 0 that are extinct by `until`.

    The rates may be constant, smooth in `t` or have steps, and `until` may fall anywhere. The search
    starts from each time at which the population is most fragile, for each route. The action is zero if
    the mean field dies out by itself.

    Raises `MethodError` if the model has no limit at large size, or if extinction is impossible or does
    not last, and `ConvergenceError` if a path that could be the least does not converge.
    """
    if not 0 < until < math.inf:
        raise InputError(f"until: the time must be positive and finite, not {until:g}")
    with np.errstate(all="ignore"):
        course = Course(Hamiltonian(model), float(until))
        if course.doomed:
            return _decline(course, until)
        path, error = _least(course)
        return _describe(path, until, error)


def _least(course: Course) -> tuple[Path, float]:
    model = course.model
    channels = [Channel(course, *route) for route in zip(model.routes, model.route_masks, strict=True)]
    paths = [
        first_path(channel, time, scale)
        for channel in channels
        if channel.horizon
        for time, scale in course.fragile_times(channel.route, channel.horizon)
    ]
    with progress("instantons", unit="path") as bar:
        doubt = 1.0
        for tolerance, margin in HEATS:
            paths, doubt = _heat(paths, doubt, tolerance, bar.update), tolerance
            paths = [path for path in paths if path.action <= paths[0].action + margin * abs(paths[0].action)]
    if not paths:
        raise MethodError(
            f"{model.source}: no path leads to extinction by t={course.edges[-1]:g} through the reactions "
            f"that matter at large {model.size}, so there is no action; {OTHERS}"
        )
    return confirm(paths[0], HEATS[-1][0])


def _heat(starts: list[Path], doubt: float, tolerance: float, tick: Callable[[], None]) -> list[Path]:
    """Settle paths whose actions are known to within `doubt`, and return the distinct ones, best first."""
    paths, failures = [], []
    for start in starts:
        try:
            path, error = settle(start, tolerance)
            if error < math.inf:
                paths.append(path)
        except ConvergenceError as failure:
            failures.append(failure)
        tick()
    paths.sort(key=lambda path: path.action)
    least = max(paths[0].action, NEGLIGIBLE) if paths else math.inf
    for failed in failures:
        # A descent that stalled well above the least was not on its way to beating it.
        if not (isinstance(failed.partial, float) and least * (1 + doubt) < failed.partial < math.inf):
            raise failed
    kept: list[Path] = []
    for path in paths:
        if not any(path.resembles(other) for other in kept):
            kept.append(path)
    return kept


def _decline(course: Course, until: float) -> DrivenInstanton:
    """What is left to remove at the end of the mean field's decline bounds the action."""
    route = list(course.model.routes)[(course.model.route_masks @ course.density[-1]).argmin()]
    return DrivenInstanton(
        until=until,
        route=route,
        action=0.0,
        error=-NEGLIGIBLE * math.log(NEGLIGIBLE),
        energy_residual=0.0,
        time=course.time,
        density=course.density,
        momentum=np.zeros_like(course.density),
        energy=np.zeros_like(course.time),
    )


def _describe(path: Path, until: float, error: float) -> DrivenInstanton:
    channel, hamiltonian, count = path.channel, path.channel.hamiltonian, len(SAMPLES)
    time = path.times(SAMPLES)
    # Each element ends just short of the next, so that a jump in the rates lies between two samples.
    time[count - 1 :: count] = np.nextafter(path.edges[1:], 0.0)
    # Where a density is zero its momentum is infinite, so the outermost elements are left out.
    inner = slice(0 if path.start.all() else count, -count)
    time, x, p = time[inner], path.state(time, shapes(SAMPLES))[0][inner], path.momenta(SAMPLES)[inner]
    density, momentum = channel.density(x), channel.momentum(p)

    def drift(kept: Mask) -> Floats:
        """The change of H along the path at frozen times, by the trapezoidal rule."""
        n, m, t = density[kept], momentum[kept], time[kept]
        steps = (hamiltonian(n[1:], m[1:], s) - hamiltonian(n[:-1], m[:-1], s) for s in (t[1:], t[:-1]))
        return np.append(0.0, np.cumsum(sum(steps)) / 2)

    place = np.arange(len(time)) % count
    even, shown = place % 2 == 0, place < count - 1
    residual = (4 * drift(place >= 0)[even] - drift(even)) / 3
    residual -= np.median(residual)
    # Up to its window the path is the mean field.
    course = channel.course
    early = course.time < path.edges[0]
    return DrivenInstanton(
        until=until,
        route=channel.name,
        action=max(path.action, 0.0),
        error=error,
        energy_residual=float(np.trapezoid(np.abs(residual), time[even]) / np.ptp(time)),
        time=np.append(course.time[early], time[shown]),
        density=np.vstack([course.density[early], density[shown]]),
        momentum=np.vstack([0 * course.density[early], momentum[shown]]),
        energy=np.append(0 * course.time[early], hamiltonian(density, momentum, time)[shown]),
    )
