"""The attractor at which paths start, and the places at which their orbits can end.

A place is a fixed point, a threshold, or the set of states in which certain species have just vanished.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fadeout.errors import InputError, MethodError
from fadeout.io.caching import cached_property
from fadeout.io.mistakes import suggest
from fadeout.methods.wkb.hamiltonian import Hamiltonian
from fadeout.methods.wkb.points import (
    Equilibrium,
    ZeroEnergyPoint,
    directions,
    equilibria,
    label,
    marginal_rate,
    running,
)
from fadeout.methods.wkb.routes import ON_FACE, Region, Regions
from fadeout.model import Floats, Mask, Model
from fadeout.model.conservation import ROUNDING
from fadeout.model.meanfield.attractors import attractor, outside_basin
from fadeout.model.meanfield.fate import fate
from fadeout.model.reachability import require_alive

# If a guess at the end of a path exceeds a capacity, the other species are halved, up to this many times.
MAX_HALVINGS = 8


@dataclass(frozen=True, eq=False)
class Exit:
    """Any state in which the `absent` species have just vanished, where no fixed point serves as an end.

    `arrival` is a first guess at that state.
    """

    arrival: ZeroEnergyPoint
    absent: Mask


# A region stands for any state in which its threshold has just been crossed.
Place = Equilibrium | Exit | Region


class Landscape:
    """The `start` of all paths, the `routes` that can be met first, and the `places` that paths join.

    `without` names species that are gone from the outset. The routes that this meets are not in `model`.
    The `subleading` routes can be met, but only by subleading reactions.
    `approach` has the densities along the mean field from the starting counts, with none if they are `start`.
    """

    def __init__(self, model: Model, without: Sequence[str] = ()) -> None:
        model.require_constant_rates("a stationary instanton")
        self.hamiltonian, self.without = Hamiltonian(model), without
        # The counts are not rounded, so that the answer does not depend on the size.
        counts = model.given_start()
        if without:
            self._rest = _attractor_without(model, equilibria(self.hamiltonian), without).rest.density
            counts = np.where(self._rest == 0, 0.0, np.nan)
            pairs = zip(model.routes.items(), model.targets, strict=True)
            typical = self._rest * self.hamiltonian.size
            model = replace(model, routes=dict(route for route, target in pairs if not target.holds(typical)))
        else:
            require_alive(model, counts)
            point = attractor(model.mean_field)
            self._rest = point.counts / self.hamiltonian.size
            if -point.eigenvalues.real.max() <= marginal_rate(model, self._rest):
                raise MethodError(
                    f"{model.source}: no attractor: the {label(model, 'marginal point', self._rest)} is at a "
                    "bifurcation, where there is no barrier"
                )
        self.model, routes = model, Regions(model)
        reach, self.subleading = routes.reach(counts, self.hamiltonian.leading)
        self.regions = [routes.regions[k] for k in reach.require_routes()]
        self.routes = list(dict.fromkeys(region.route for region in self.regions))
        self.thresholds = [region for region in self.regions if region.threshold]
        self.approach, self.approach_time = self._follow_start()
        for region in self.thresholds:
            if region.entry(self.approach) is not None:
                raise MethodError(
                    f"{model.source}: from the starting counts the mean field itself meets the route "
                    f"'{region.route}', so that is no rare event: its action is 0, and there is no barrier"
                )

    @cached_property
    def equilibria(self) -> list[Equilibrium]:
        """Those without any species that the start lacks. Only from here on is H needed, and compiled."""
        return [point for point in equilibria(self.hamiltonian) if point.absent[self._rest == 0].all()]

    @cached_property
    def start(self) -> Equilibrium:
        return next(point for point in self.equilibria if (point.rest.density == self._rest).all())

    @cached_property
    def places(self) -> list[Place]:
        return [*self.thresholds, *self.equilibria, *self._exits()]

    def _follow_start(self) -> tuple[Floats, float]:
        given, size = self.model.given_start(), self.hamiltonian.size
        counts = np.where(np.isnan(given), self._rest * size, given)
        if self.without or np.allclose(counts, self._rest * size, rtol=ON_FACE, atol=0):
            return np.zeros((0, len(given))), 0.0
        flow = fate(self.model.mean_field, counts)
        return flow.path / size, float(flow.times[-1])

    def outside_basin(self) -> str | None:
        """Why runs from the starting counts may seldom reach `start`, or else `None`."""
        field = self.model.mean_field
        return outside_basin(field, attractor(field)) if len(self.approach) else None

    def met_at(self, place: Place) -> list[Region]:
        """The regions that a path meets by arriving at `place`, and need not have entered before."""
        if isinstance(place, Region):
            return [place]
        met = [r for r in self.regions if not r.threshold and place.absent[r.vanishing].all()]
        if isinstance(place, Equilibrium):
            met += [r for r in self.thresholds if abs(r.excess(place.rest.density).max()) <= ON_FACE]
        return met

    def hidden(self, point: Equilibrium) -> bool:
        """Whether `point` lies behind the thresholds of all routes, so that no path needs to get there."""
        return {r.route for r in self.thresholds if r.encloses(point.rest.density)} == set(self.routes)

    def crossing(self, source: Equilibrium, active: Mask, face: Region) -> ZeroEnergyPoint | None:
        """A guess at where a path from `source` among the `active` species meets `face`, if it can."""
        density = source.rest.density
        moves = directions(self.hamiltonian, active, density)
        if np.linalg.matrix_rank(face.weights @ moves.T, tol=ROUNDING) < len(face.weights):
            return None
        guess = face.project(density, moves * active)
        # Where species share a capacity, the others must fall. Those in a conserved total already have.
        for _ in range(MAX_HALVINGS):
            if guess is None or (self.hamiltonian.rates(guess) >= 0).all():
                break
            guess = face.project(
                guess - moves.T @ moves @ (guess * ~face.weights.any(axis=0)) / 2, moves * active
            )
        return None if guess is None else threshold_point(self.model, guess, 0 * guess)

    def _exits(self) -> list[Exit]:
        hamiltonian, start, guesses = self.hamiltonian, self.start, {}
        for mask in (region.vanishing for region in self.regions if not region.threshold):
            gone = mask | start.absent
            there = [point for point in self.equilibria if point.absent[gone].all()]
            refilled = self.model.changes[running(hamiltonian, ~gone, start.rest.density)][:, gone].any()
            # With no stable fixed point, the survivors cycle or grow for ever.
            if refilled or all(point.unstable or point.invaders(~gone).any() for point in there):
                guesses[tuple(gone)] = self._state_without(gone)
            for point in there:
                if point.arrival is None:
                    guesses.setdefault(tuple(point.absent), point.rest.density)
        return [
            Exit(vanishing_point(self.model, density, np.array(gone) & ~start.absent), np.array(gone))
            for gone, density in guesses.items()
        ]

    def _state_without(self, gone: Mask) -> Floats:
        """Densities with some species `gone`, and the start's conserved totals as far as that allows."""
        density, present = self.start.rest.density, ~self.start.absent
        moves = directions(self.hamiltonian, present, density)
        if len(moves) == present.sum() or gone.all():
            return density * ~gone
        from scipy.optimize import nnls

        totals, penalty = np.eye(len(gone)) - moves.T @ moves, 1e-6
        # A small penalty on the distance from the start picks, of all such states, one with no other species
        # gone.
        matrix = np.vstack([totals[:, ~gone], penalty * np.eye((~gone).sum())])
        state = np.zeros(len(gone))
        state[~gone] = nnls(matrix, np.concatenate([totals @ density, penalty * density[~gone]]))[0]
        return state


def vanishing_point(model: Model, density: Floats, vanishing: Mask) -> ZeroEnergyPoint:
    density = np.where(vanishing, 0.0, density)
    momentum = np.where(vanishing, -np.inf, 0.0)
    return ZeroEnergyPoint(density=density, momentum=momentum, label=label(model, "extinction", density))


def threshold_point(model: Model, density: Floats, momentum: Floats) -> ZeroEnergyPoint:
    return ZeroEnergyPoint(density=density, momentum=momentum, label=label(model, "threshold", density))


def _attractor_without(model: Model, found: list[Equilibrium], without: Sequence[str]) -> Equilibrium:
    for name in without:
        if name not in model.species:
            raise InputError(f"{model.source}: without: no species '{name}'{suggest(name, model.species)}")
    gone = np.isin(model.species, without)
    stable = [p for p in found if (p.absent == gone).all() and not (gone.all() or p.unstable) and p.arrival]
    if len(stable) != 1:
        raise MethodError(
            f"{model.source}: without {', '.join(without)}, the other species have "
            f"{len(stable) or 'no'} attractors, and an instanton needs one to start from"
        )
    return stable[0]
