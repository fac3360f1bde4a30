"""The most likely path to extinction by a given time T, for rates that may depend on `t`.

The probability is about exp(-N S), where S is the least, over paths from the start to a route by T, of

    S = integral of (p . dx/dt - H) dt

(Assaf, Kamenev and Meerson, Phys. Rev. E 79, 011127, 2009). `mean_path` suggests when such a path may
happen, and `guesses` draws a first `path` there. `descent` minimises S within a window of time, with the
integrand of `lagrangian` and, at a threshold, the cost of `terminal`. `window` adapts that window and its
mesh, `arrival` finds the time at which to meet a threshold, and `search` picks the least of the minima.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from fadeout.errors import InputError, MethodError
from fadeout.io import printing
from fadeout.io.quiet import quietly
from fadeout.io.record import Result, path_columns
from fadeout.methods.wkb.driven.lagrangian import Lagrangian
from fadeout.methods.wkb.driven.mean_path import NEGLIGIBLE, MeanPath
from fadeout.methods.wkb.driven.path import Path, shapes
from fadeout.methods.wkb.driven.search import least_path
from fadeout.methods.wkb.hamiltonian import Hamiltonian
from fadeout.methods.wkb.routes import Regions
from fadeout.methods.wkb.species import with_all_species
from fadeout.model import Floats, Mask, Model
from fadeout.passage.budget import progress

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The relative accuracy of the action, which leaves N S good to 0.01 for any risk above e^-10000.
RTOL = 1e-6
# Where in each element, from -1 to 1, the result is given.
SAMPLES = np.linspace(-1, 1, 9)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class DrivenInstanton(Result):
    """The probability of extinction by `until` is about exp(-size * action), mostly by `route`.

    `error` estimates the absolute error of `action`. `time` runs from 0 to the threshold or to just short
    of the extinction, which comes before `until` if waiting gains nothing.
    `density` and `momentum` have the shape (time, species), and `energy` is H, which at a jump of the rates
    has its new value. `energy_residual` is the mean drift of H from what the change in the rates accounts
    for; it is zero on the true path. While no reaction can change a species its momentum means nothing, and
    may inflate that residual.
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
    species: tuple[str, ...] = ()

    UNRECORDED = ("energy_residual", "time", "density", "momentum", "energy", "species")

    def with_species(self, species: tuple[str, ...]) -> Self:
        return with_all_species(self, self.species, species)

    def summary(self) -> list[tuple[str, str]]:
        label = f"action of {self.event} by t = {self.until:g}, per unit of size"
        return [(label, printing.action(self.action, self.error)), ("likeliest route", self.route)]

    def columns(self) -> Mapping[str, Any]:
        return path_columns(self.species, self.time, self.density, self.momentum) | {"energy": self.energy}

    def draw(self, ax: "Axes") -> None:
        from fadeout.io import pictures

        pictures.history(ax, self.time, self.density, self.species)


def driven_instanton(model: Model, *, until: float) -> DrivenInstanton:
    """Minimise the integral of p dx - H dt over paths from the start at t = 0 that are extinct by `until`.

    The rates may be constant, smooth in `t` or have steps, and `until` may fall anywhere. The search
    starts from each time at which Gaussian fluctuations would reach a route most easily. The action is zero
    if the mean field meets a route by itself.

    Raises `MethodError` if the model has no limit at large size, or if extinction is impossible or does
    not last, and `ConvergenceError` if a path that could be the least does not converge.
    """
    with quietly():
        with progress("following the mean field"):
            mean, lagrangians = _prepare(model, until)
        if mean.met:
            return replace(_decline(mean, mean.met.route, until), species=model.species)
        if not (found := least_path(lagrangians, RTOL)):
            raise MethodError(
                f"{model.source}: found no path to extinction by t={until:g} with a finite action: the "
                f"reactions that matter at large {model.size} cannot lead there, or have too little time"
            )
        path, error = found
        return replace(tabulate(path, until, error), species=model.species)


def _prepare(model: Model, until: float) -> tuple[MeanPath, list[Lagrangian]]:
    """The mean field and, unless that meets a route by itself, a Lagrangian for each that can be met."""
    if not 0 < until < math.inf:
        raise InputError(f"until: the time must be positive and finite, not {until:g}")
    hamiltonian = Hamiltonian(model)
    routes = Regions(model)
    mean, lagrangians = MeanPath(hamiltonian, routes.regions, float(until)), []
    if mean.met:
        return mean, []
    counts = np.where(np.isnan(model.given_start()) & (mean.start > 0), np.nan, mean.start * mean.size)
    reach, _ = routes.reach(counts, hamiltonian.leading, until)
    for k, region in enumerate(routes.regions):
        possible = reach.last_step(k, mean.edges[:-1], np.nextafter(mean.edges[1:], 0.0))
        if possible.any():
            lagrangians.append(Lagrangian(mean, region, float(mean.edges[1:][possible][-1])))
    if not lagrangians:
        raise MethodError(
            f"{model.source}: no path leads to extinction by t={until:g}: {reach.explain_closed_routes()}"
        )
    return mean, lagrangians


def _decline(mean: MeanPath, route: str, until: float) -> DrivenInstanton:
    """The mean field meets the route. The error is the action x ln(1/x) of removing the last density x."""
    return DrivenInstanton(
        until=until,
        route=route,
        action=0.0,
        error=-NEGLIGIBLE * math.log(NEGLIGIBLE),
        energy_residual=0.0,
        time=mean.time,
        density=mean.density,
        momentum=np.zeros_like(mean.density),
        energy=np.zeros_like(mean.time),
    )


def tabulate(path: Path, until: float, error: float) -> DrivenInstanton:
    """A converged path at SAMPLES of each element, in all species, with the check on its energy."""
    lagrangian, hamiltonian, count = path.lagrangian, path.lagrangian.hamiltonian, len(SAMPLES)
    time = path.times(SAMPLES)
    # Each element ends just short of the next, so that a jump in the rates lies between two samples.
    time[count - 1 :: count] = np.nextafter(path.edges[1:], 0.0)
    # Where a density is zero its momentum is infinite, so the outermost elements are left out.
    inner = slice(0 if path.start.all() else count, -count if lagrangian.vanishing.any() else None)
    time, x, p = time[inner], path.state(time, shapes(SAMPLES))[0][inner], path.momenta(SAMPLES)[inner]
    density, momentum = lagrangian.lift(x), lagrangian.lift_momentum(p)

    def drift(kept: Mask) -> Floats:
        """The change of H along the path at frozen times, by the trapezoidal rule."""
        n, m, t = density[kept], momentum[kept], time[kept]
        steps = (hamiltonian(n[1:], m[1:], s) - hamiltonian(n[:-1], m[:-1], s) for s in (t[1:], t[:-1]))
        return np.append(0.0, np.cumsum(sum(steps)) / 2)

    place = np.arange(len(time)) % count
    even, shown = place % 2 == 0, place < count - 1
    shown[-1] = not lagrangian.vanishing.any()
    # Richardson extrapolation, from all samples and from every second one.
    residual = (4 * drift(place >= 0)[even] - drift(even)) / 3
    residual -= np.median(residual)
    # Up to its window the path is the mean field.
    mean = lagrangian.mean
    early = mean.time < path.edges[0]
    return DrivenInstanton(
        until=until,
        route=lagrangian.region.route,
        action=max(path.action, 0.0),
        error=error,
        energy_residual=float(np.trapezoid(np.abs(residual), time[even]) / np.ptp(time)),
        time=np.append(mean.time[early], time[shown]),
        density=np.vstack([mean.density[early], density[shown]]),
        momentum=np.vstack([0 * mean.density[early], momentum[shown]]),
        energy=np.append(0 * mean.time[early], hamiltonian(density, momentum, time)[shown]),
    )
