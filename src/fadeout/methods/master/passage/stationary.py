"""The quasi-stationary distribution, which the survivors settle into, and its rate of decay.

It is the left eigenvector p A = rate p of the negated generator with the least eigenvalue (Darroch and
Seneta, J. Appl. Probab. 4, 192, 1967). The occupation time from p is p / rate, so p is found by inverse
iteration.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from fadeout.errors import ConvergenceError
from fadeout.io import printing
from fadeout.io.record import Result
from fadeout.methods.master.limits import within_limits
from fadeout.methods.master.linear.arithmetic import LOG, ln_sum
from fadeout.methods.master.passage.renewal import Renewal
from fadeout.methods.master.passage.search import solve
from fadeout.methods.master.passage.truncation import Question
from fadeout.methods.master.states.chain import ROUTE, graph, reachable
from fadeout.model import Counts, Floats, Mask, Model
from fadeout.passage.budget import progress

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A metastable distribution settles in the first few iterations. Only otherwise are its classes examined.
FIRST_ITERATIONS, MAX_ITERATIONS = 8, 400
# The iteration aims this far below rtol, so that its residual does not disturb the estimate of truncation,
# but not below this many roundings of the largest logarithm.
GOAL, ROUNDINGS = 1e-3, 200
# Anderson mixing uses this many iterates, once the residual is small enough for the map to be nearly linear,
# and changes no logarithm by more than MAX_LEAP.
MIXED, NEARLY_LINEAR, MAX_LEAP = 12, 0.3, 2.0


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class QuasiStationary(Result):
    """The slowest mode of the master equation that the starting counts reach.

    `states` has shape (states, species), and `ln_probability` a value for each. Survival decays at the rate
    e^`ln_rate`, of which each route takes e^`ln_route_rates[name]`. `error` estimates the relative error of
    these rates. States that do not matter to them are left out, and those next to them are less accurate.
    """

    states: Counts
    ln_probability: Floats
    ln_rate: float
    ln_route_rates: Mapping[str, float]
    error: float
    species: tuple[str, ...] = ()
    assumption: str | None = None

    def summary(self) -> list[tuple[str, str]]:
        rows = [(f"rate of {self.event}", printing.estimate(self.ln_rate, None))]
        if len(self.ln_route_rates) > 1:
            rows += [
                (f"  by {name}", printing.estimate(rate, None) if rate > -np.inf else "0")
                for name, rate in self.ln_route_rates.items()
            ]
        means = np.exp(self.ln_probability) @ self.states
        rows += [
            (f"mean of {name} among survivors", f"{means[i]:.6g}") for i, name in enumerate(self.species)
        ]
        return rows + printing.error(self.error, self.assumption)

    def columns(self) -> Mapping[str, Any]:
        counts = {name: self.states[:, i] for i, name in enumerate(self.species)}
        return {**counts, "ln_probability": self.ln_probability}

    def draw(self, ax: "Axes") -> None:
        from fadeout.io import pictures

        pictures.distribution(ax, self.states, self.ln_probability, self.species)


def quasi_stationary(model: Model, *, rtol: float = 1e-6) -> QuasiStationary:
    """The limit at long times of the distribution given survival, with its decay rate by each route.

    Raises the errors of `first_passage`.
    """
    model.require_constant_rates("a quasi-stationary distribution")
    iteration = _InverseIteration(rtol)
    with within_limits(model):
        solution, error = solve(model, Question(source=iteration, slowest_mode=True), rtol)
    if not error + iteration.residual <= rtol:
        raise ConvergenceError(
            f"{model.source}: the quasi-stationary distribution did not settle, as other modes decay almost "
            "as slowly. Use `fadeout risk` for the course in time"
        )
    passage = solution.passage
    kept = passage.occupation > -np.inf
    rates = passage.routes - passage.time
    edge = solution.renewal.chain.describe_edge()
    no_slower_mode = f"runs can reach no longer-lived states than those solved, whose counts go up to {edge}"
    return QuasiStationary(
        states=solution.renewal.chain.states[kept],
        ln_probability=passage.occupation[kept] - passage.time,
        ln_rate=ln_sum(rates),
        ln_route_rates=dict(zip(model.routes, rates.tolist(), strict=True)),
        error=error + iteration.residual,
        species=model.species,
        assumption=solution.assumption and no_slower_mode,
    )


@dataclass
class _InverseIteration:
    """The occupation times from p are proportional to p, so they are iterated to a fixed point.

    `residual` is the spread of the ratio of the two over all states, which encloses the eigenvalue
    (Collatz-Wielandt).
    """

    rtol: float
    residual: float = np.inf

    def __call__(self, renewal: Renewal) -> Floats:
        ln_p = _advance(renewal, renewal.point(renewal.chain.start))
        deepest = max(-ln_p.min(initial=0, where=ln_p > -np.inf), 1)
        goal = max(GOAL * self.rtol, ROUNDINGS * np.finfo(float).eps * deepest)
        ln_p = self._settle(renewal, ln_p, goal, FIRST_ITERATIONS)
        if self.residual > goal:
            support, several = _support(renewal, ln_p, self.rtol)
            # Classes that decay equally slowly keep the shares that they have once the rest has drained.
            for _ in range(MAX_ITERATIONS if several else 0):
                if ln_sum(ln_p[~support]) < np.log(goal):
                    break
                ln_p = _advance(renewal, ln_p)
            drained = not several or ln_sum(ln_p[~support]) < np.log(goal)
            ln_p = np.where(support, ln_p, -np.inf)
            ln_p = self._settle(renewal, ln_p, self.rtol / 4 if several else goal, MAX_ITERATIONS)
            self.residual = self.residual if drained else np.inf
        return ln_p

    def _settle(self, renewal: Renewal, ln_p: Floats, goal: float, iterations: int) -> Floats:
        """Anderson mixing of the logarithms, which keeps every probability positive."""
        kept = ln_p > -np.inf
        images: list[Floats] = []
        moves: list[Floats] = []
        with progress("settling the quasi-stationary distribution") as bar:
            for _ in range(iterations):
                image = _advance(renewal, ln_p)
                move = image[kept] - ln_p[kept]
                self.residual = float(np.ptp(move))
                if self.residual <= goal:
                    return image
                memory = MIXED if self.residual < NEARLY_LINEAR else 0
                images = [*images[len(images) - min(memory, len(images)) :], image[kept]]
                moves = [*moves[len(moves) - min(memory, len(moves)) :], move - move.mean()]
                if len(moves) > 1:
                    mix = np.linalg.lstsq(np.diff(moves, axis=0).T, moves[-1], rcond=1e-10)[0]
                    leap = mix @ np.diff(images, axis=0)
                    image[kept] -= leap / max(1.0, np.abs(leap).max() / MAX_LEAP)
                ln_p = image - ln_sum(image)
                bar.update()
        return ln_p


def _advance(renewal: Renewal, ln_p: Floats) -> Floats:
    passage = renewal.passage(ln_p)
    return passage.occupation - passage.time


def _support(renewal: Renewal, ln_p: Floats, rtol: float) -> tuple[Mask, bool]:
    """The slowest communicating class and all that it leads to; and whether several classes tie."""
    chain = renewal.chain
    jumps = graph(chain.targets)
    jumps.sum_duplicates()  # or the search for components may never end
    count, labels = connected_components(jumps, connection="strong")
    # Usually the start's class is all there is, but for short-lived single states in the region's corners.
    first = labels == labels[chain.start]
    if count == 1 + (~first).sum():
        shortest = (renewal.passage(ln_p).occupation - ln_p)[first].min()
        if (chain.rates[~first].sum(axis=1) > 2 * np.exp(-shortest)).all():
            return np.ones(len(chain), dtype=bool), False
    crossing = (chain.targets >= 0) & (labels[np.maximum(chain.targets, 0)] != labels[:, None])
    apart = Renewal(replace(chain, targets=np.where(crossing, ROUTE, chain.targets)), renewal.anchor)
    ln_p = np.zeros(len(chain))
    for _ in range(MAX_ITERATIONS):
        image = apart.passage(ln_p).occupation
        shortest, longest, totals = np.full(count, np.inf), np.full(count, -np.inf), np.full(count, -np.inf)
        np.minimum.at(shortest, labels, image - ln_p)
        np.maximum.at(longest, labels, image - ln_p)
        slowest = longest >= shortest.max() - rtol / 4
        if slowest.sum() == 1 or (longest - shortest)[slowest].max() < rtol / 10:
            break
        with np.errstate(all="ignore"):
            LOG.accumulate(totals, labels, image)
        ln_p = image - totals[labels]
    # Of two equally slow classes in a row, the later one ends up with all the survivors.
    feeders = np.nonzero(crossing & slowest[labels[np.maximum(chain.targets, 0)]])[0]
    last = np.flatnonzero(slowest[labels] & ~reachable(jumps.T.tocsr(), feeders))
    return reachable(jumps, last), len(np.unique(labels[last])) > 1
