"""What forward flux sampling needs to know of the attractor: its time scales and an order parameter.

All of it comes from the linear noise approximation, and steers only the cost of the sampling. Every number
is rounded coarsely before use, since linear algebra differs in its last bits between processors.
"""

import math
from collections.abc import Mapping
from numbers import Real

import numpy as np
from numpy.typing import NDArray

from fadeout.errors import InputError, MethodError
from fadeout.model import Floats, Model
from fadeout.model.expression import names
from fadeout.model.meanfield import FixedPoint, MeanField, attractor, subspaces
from fadeout.model.network import suggest
from fadeout.sampling.batch import Order
from fadeout.sampling.chart import MAX_SPAN, NODES, chart
from fadeout.sampling.generate import Forms
from fadeout.sampling.portable import coarse

LOOKAHEADS = 12


class Basin:
    """The only attractor of `model`, and the Gaussian fluctuations round it."""

    def __init__(self, model: Model) -> None:
        self.model, self._field = model, MeanField(model)
        resting = [point for point in self._field.fixed_points() if not point.extinct and self._holds(point)]
        if len(resting) > 1:
            places = " and ".join(str(point.counts.round().astype(int).tolist()) for point in resting[:4])
            raise MethodError(
                f"{model.source}: forward flux sampling needs a single attractor, but the population can "
                f"linger at {places}; use --method exact or ssa"
            )
        self.centre = resting[0].counts if resting and resting[0].stable else attractor(model)
        self._moving = moving = subspaces(model)[0]
        rates = np.maximum(self._field.rates(self.centre), 0)
        self._jacobian = moving @ self._field.jacobian(self.centre) @ moving.T
        self._eigenvalues = np.linalg.eigvals(self._jacobian)
        jumps, identity = model.changes @ moving.T, np.eye(len(moving))
        lyapunov = np.kron(self._jacobian, identity) + np.kron(identity, self._jacobian)
        noise = jumps.T @ (rates[:, None] * jumps)
        self._covariance = np.linalg.solve(lyapunov, -noise.ravel()).reshape(noise.shape)
        self.axes = _free_species(model)
        self.relaxation = float(coarse(-1 / self._eigenvalues.real.max(), 6))
        self.events_per_relaxation = float(coarse(rates.sum() * self.relaxation, 6))

    def _holds(self, point: FixedPoint) -> bool:
        """Whether `point` is stable, if need be because the species that would invade it can never arise."""
        absent = point.counts == 0
        rates = self._field.rates(point.counts)
        if point.stable or not absent.any() or (rates @ np.abs(self.model.changes[:, absent])).any():
            return point.stable
        changes = self.model.changes[~self.model.changes[:, absent].any(axis=1)]
        if not changes.any():
            return False
        face = np.linalg.svd(changes)[2][: np.linalg.matrix_rank(changes)]
        eigenvalues = np.linalg.eigvals(face @ self._field.jacobian(point.counts) @ face.T)
        return FixedPoint(point.counts, eigenvalues.astype(complex), extinct=False).stable

    def arrival(self) -> float:
        """When the mean field from the starting counts is within the usual fluctuations of the attractor."""
        precision = np.linalg.inv(self._covariance + np.eye(len(self._moving)))

        def far(counts: Floats) -> Floats:
            offset = (counts - self.centre) @ self._moving.T
            return np.sum(offset @ precision * offset, axis=-1) > 1.013

        if not far(self.model.start * 1.0):
            return 0.0
        for span in (64, 1024):
            times = self.relaxation * np.arange(span)
            path = self._field.flow(self.model.start, times)
            if not far(path[-1]):
                return float(times[np.flatnonzero(far(path))[-1] + 1])
            if self.model.route_met(np.round(path[-1])) >= 0:
                # Only runs that the noise lifts over a threshold arrive, and they do so soon or never.
                return 16 * self.relaxation
        raise MethodError(
            f"{self.model.source}: the mean field does not lead from the starting counts to the attractor, "
            "which forward flux sampling needs; use --method exact or ssa"
        )

    def order(self, route: int) -> Order:
        """The best order parameter for `route` that the number of free species makes affordable."""
        mask = self.model.route_masks[route]
        if len(self.axes) == 1:
            return Order(Forms(1), np.append(0.0, mask))
        roots = np.sqrt(np.maximum(self.centre, 0.25))
        deviations = np.sqrt(np.abs(np.diag(self._moving.T @ self._covariance @ self._moving)) + 0.25) / (
            2 * roots
        )
        # No species is likely to stray much further, in its own deviations, than the route's species must.
        reach = deviations * ((roots / deviations)[mask].max() + 4)
        low, high = (coarse(np.maximum(roots + side * reach, 0)[self.axes], 10) ** 2 for side in (-1, 1))
        if len(self.axes) in NODES and (high - low).max() < MAX_SPAN:
            return chart(self.model, route, self.axes, low, high, hurry=0.2 / self.relaxation)
        return self._nearest_approach(mask, roots)

    def _nearest_approach(self, mask: NDArray[np.bool_], roots: Floats) -> Order:
        """How near the linearised flow takes the species `mask` to zero, in deviations of the noise to come.

        Looking ahead matters round a focus, where a boom foretells a crash. The flow is linearised in the
        square roots of the counts, in which demographic noise has about the same strength everywhere.
        """
        from scipy.linalg import expm

        to_roots, from_roots = self._moving.T / (2 * roots[:, None]), self._moving * (2 * roots)
        spread = (to_roots @ self._covariance @ to_roots.T)[np.ix_(mask, mask)]
        # The combination of the route's species that is hardest to take to zero.
        weights = np.zeros(len(roots))
        weights[mask] = np.linalg.solve(spread + 1e-3 * np.eye(len(spread)), roots[mask])
        weights[mask] = np.maximum(weights[mask], 0.1 * weights.max())
        aim = weights @ to_roots
        turning = abs(self._eigenvalues[self._eigenvalues.real.argmax()].imag)
        horizon = min(3 * self.relaxation, 2 * math.pi / turning if turning else math.inf)
        forms = []
        for ahead in horizon * np.linspace(0, 1, LOOKAHEADS + 1)[1:] ** 1.5:
            response = aim @ expm(self._jacobian * ahead)
            variance = aim @ self._covariance @ aim - response @ self._covariance @ response
            slopes = response @ from_roots
            forms.append(np.append((weights - slopes) @ roots, slopes) / math.sqrt(max(variance, 1e-12)))
        return Order(Forms(LOOKAHEADS, roots=True), np.concatenate([coarse(form, 16) for form in forms]))


def _free_species(model: Model) -> list[int]:
    """Independent species that fix the odds of extinction: those of the routes, and all that act on them."""
    involved = list(dict.fromkeys(name for route in model.routes.values() for name in route))
    for name in involved:
        for reaction in model.reactions:
            if reaction.change[model.species.index(name)]:
                involved += [s for s in model.species if s in names(reaction.rate) and s not in involved]
    axes: list[int] = []
    for index in map(model.species.index, involved):
        if np.linalg.matrix_rank(model.changes[:, [*axes, index]]) > len(axes):
            axes.append(index)
    return axes


def weighted_order(model: Model, weights: Mapping[str, float]) -> dict[int, Order]:
    """The user's weighted sum of counts, for each route in which a species has a positive weight."""
    for name, weight in weights.items():
        if name not in model.species:
            raise InputError(
                f"{model.source}: order_parameter: no species '{name}'{suggest(name, model.species)}"
            )
        if not isinstance(weight, Real) or not math.isfinite(weight):
            raise InputError(f"{model.source}: order_parameter.{name}: {weight!r} is not a finite number")
    form = np.array([0.0, *(weights.get(name, 0.0) for name in model.species)])
    routes = np.flatnonzero((model.route_masks & (form[1:] > 0)).any(axis=1))
    if not len(routes) or not (model.changes * form[1:]).sum(axis=1).any():
        raise InputError(
            f"{model.source}: order_parameter: the weighted sum of counts must fall toward extinction; give a "
            "positive weight to a species that dies out"
        )
    return {int(route): Order(Forms(1), form) for route in routes}
