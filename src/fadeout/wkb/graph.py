"""The shortest paths from the attractor to each route, in the graph of connections between fixed points."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fadeout.errors import ConvergenceError, InputError, MethodError
from fadeout.io.mistakes import suggest
from fadeout.model import Model
from fadeout.model.meanfield.attractors import attractor
from fadeout.wkb.connections import Candidates
from fadeout.wkb.free import Drift, drifts
from fadeout.wkb.hamiltonian import Hamiltonian
from fadeout.wkb.orbit import Orbit, Refined, refine
from fadeout.wkb.points import Mask, Site, sites
from fadeout.wkb.problem import Problem
from fadeout.wkb.routes import open_ends, possible_routes

# The orbits found for each connection that was looked for. The keys mean the same at nearby parameters.
Memory = Mapping[tuple[Any, ...], Sequence[Orbit]]


@dataclass(frozen=True)
class Unproven:
    """A leg that was seen roughly but not computed. No answer may rest on it."""

    problem: Problem
    action: float


@dataclass(frozen=True)
class Path:
    """The cheapest known way to a site. Each step is the site that it reaches, and the leg that does."""

    action: float
    steps: tuple[tuple[Site, Refined | Drift | Unproven], ...]


class Graph:
    """The sites of one model. Connections are sought only out of those that a shortest path may leave."""

    def __init__(self, model: Model, *, rtol: float, without: Sequence[str] = ()) -> None:
        model.require_constant_rates("a stationary instanton")
        self.model, self.rtol, self.hamiltonian = model, rtol, Hamiltonian(model)
        found = sites(self.hamiltonian)
        self.start = _start(model, found, without)
        self.routes = possible_routes(self.hamiltonian, self.start)
        if not self.routes:
            raise MethodError(
                f"{model.source}: extinction is unreachable: these reactions cannot take the species of any "
                "route to zero. Check `extinction`; --method exact also counts reactions that fade with size"
            )
        self.sites = [site for site in found if site.absent[self.start.absent].all()]
        self.sites += open_ends(self.hamiltonian, self.start, self.sites, self.routes)
        seen: Counter[tuple[Any, ...]] = Counter()
        self._keys = {}
        for site in self.sites:
            kind = (
                tuple(site.absent),
                tuple(site.invaders(site.absent)),
                site.unstable,
                site.arrival is None,
                site.open,
            )
            seen[kind] += 1
            self._keys[site] = (kind, seen[kind])
        self.structure = frozenset(self._keys.values())
        self.paths = {self.start: Path(0.0, ())}
        self.memory: dict[tuple[Any, ...], list[Orbit]] = {}
        self.reached: dict[str, Site] = {}
        self._fresh: list[Problem] = []
        # A sweep searches some points again, and need not repeat what it did there.
        self._problems: dict[tuple[Any, ...], Problem] = {}
        self._refined: dict[Orbit, Refined | None] = {}

    def search(self, memories: Sequence[Memory], *, survey: bool, tick: Callable[[], object]) -> None:
        """Dijkstra's search. Unless it is a `survey`, a remembered connection is only continued."""
        self.paths, self.reached, self._fresh = {self.start: Path(0.0, ())}, {}, []
        self.settled: list[Site] = []
        while waiting := [site for site in self.paths if site not in self.settled]:
            site = min(waiting, key=lambda site: self.paths[site].action)
            self.settled.append(site)
            for name, mask in self.routes.items():
                if site.absent[mask].all():
                    self.reached.setdefault(name, site)
            if len(self.reached) == len(self.routes):
                break
            if site.open or site.arrival is None:
                continue
            present = ~site.absent
            invaders = site.invaders(~self.start.absent)
            for active in [present, present | invaders][: 1 + invaders.any()]:
                self._leave(site, active, memories, survey, tick)
        self._check()

    @property
    def has_news(self) -> bool:
        """Whether an optimal path uses a connection on which the last search found a new orbit."""
        legs = (leg for site in self.reached.values() for _, leg in self.paths[site].steps)
        return any(isinstance(leg, Refined) and leg.orbit.problem in self._fresh for leg in legs)

    def _leave(
        self, site: Site, active: Mask, memories: Sequence[Memory], survey: bool, tick: Callable[[], object]
    ) -> None:
        """Offer every connection out of `site` among the `active` species."""
        here = self.paths[site]
        targets = [t for t in self.sites if t not in self.settled and t.absent[~active].all()]
        # The mean field falls into a sink, and no costly orbit can enter one.
        sinks = [t for t in targets if not (t.open or t.unstable or t.invaders(active).any())]
        free = list(drifts(self.hamiltonian, site, active, sinks)) if sinks and active.any() else None
        for drift in free or ():
            if drift.end is not None:
                self._offer(here, drift.end, drift, 0.0)
        for target in targets:
            if target in sinks or target.arrival is None or not active.any():
                continue
            if self._bound(target) <= here.action:
                continue
            others = [
                s.rest
                for s in self.sites
                if s not in (site, target) and not s.open and s.absent[~active].all()
            ]
            key = (self._keys[site], self._keys[target], tuple(active))
            if key not in self._problems:
                self._problems[key] = Problem(self.hamiltonian, site.rest, target.arrival, active, others)
            problem = self._problems[key]
            if not problem.possible:
                continue
            found = Candidates(problem, 1.25 * self._bound(target) - here.action)
            followed = [found.follow(memory[key]) for memory in memories if key in memory]
            if survey or not any(followed):
                free = list(drifts(self.hamiltonian, site, active, [])) if free is None else free
                found.survey(free)
            self._fresh += [problem] * found.fresh
            self.memory[key] = [orbit for _, orbit in found.orbits]
            for action, orbit in found.orbits:
                # A coarse mesh gives the action to far better than this margin.
                if here.action + 0.995 * action < self._bound(target):
                    if orbit not in self._refined:
                        self._refined[orbit] = refine(
                            orbit, relative=self.rtol, absolute=self.rtol * here.action / 10
                        )
                    if (fine := self._refined[orbit]) is None:
                        self._offer(here, target, Unproven(problem, action), 1.001 * action)
                    else:
                        self._offer(here, target, fine, fine.action)
            # A sketch with no orbit is usually a chain in disguise, which that chain will undercut.
            for action in found.doubts():
                self._offer(here, target, Unproven(problem, action), action + self.rtol * here.action)
            tick()

    def _bound(self, site: Site) -> float:
        """The action beyond which a new path to `site` can change nothing."""
        worst = max(
            min((path.action for s, path in self.paths.items() if s.absent[mask].all()), default=np.inf)
            for mask in self.routes.values()
        )
        return min(worst, self.paths[site].action if site in self.paths else np.inf)

    def _offer(self, before: Path, site: Site, leg: Refined | Drift | Unproven, action: float) -> None:
        if site not in self.paths or before.action + action < self.paths[site].action:
            self.paths[site] = Path(before.action + action, (*before.steps, (site, leg)))

    def _check(self) -> None:
        source, instead = self.model.source, "use --method exact or ffs"
        for name in self.routes:
            if name not in self.reached:
                raise ConvergenceError(f"{source}: no instanton to the route '{name}' was found; {instead}")
            path = self.paths[self.reached[name]]
            for _, leg in path.steps:
                if isinstance(leg, Unproven):
                    raise ConvergenceError(
                        f"{source}: the instanton from the {leg.problem.start.label} to the "
                        f"{leg.problem.end.label}, of action about {leg.action:.2g}, did not converge; "
                        f"{instead}",
                        partial=path.action,
                    )


def _start(model: Model, found: list[Site], without: Sequence[str]) -> Site:
    """The attractor, or that of the other species once those in `without` are gone."""
    for name in without:
        if name not in model.species:
            raise InputError(f"{model.source}: without: no species '{name}'{suggest(name, model.species)}")
    # The counts are not rounded, so that the answer does not depend on the size.
    if not without and (route := int(model.route_met(model.given_start()))) >= 0:
        raise InputError(
            f"{model.source}: species: the starting counts are already extinct by the route "
            f"'{list(model.routes)[route]}'; write `attractor` to start from the attractor"
        )
    gone = np.isin(model.species, without)
    stable = [s for s in found if not s.unstable and s.arrival is not None and not s.invaders(~gone).any()]
    if without:
        stable = [site for site in stable if (site.absent == gone).all() and not gone.all()]
        if len(stable) != 1:
            raise MethodError(
                f"{model.source}: without {', '.join(without)}, the other species have "
                f"{len(stable) or 'no'} attractors, and an instanton needs one to start from"
            )
    else:
        stable = [site for site in stable if model.route_met(site.rest.density) < 0]
    if len(stable) == 1:
        return stable[0]
    density = attractor(model.mean_field).counts / model.parameters[model.size or ""]
    start = min(found, key=lambda site: float(np.linalg.norm(site.rest.density - density)))
    if start.arrival is None:
        raise MethodError(
            f"{model.source}: no attractor: the {start.rest.label} is at a bifurcation, where there is no "
            "barrier; use --method exact or ssa"
        )
    return start
