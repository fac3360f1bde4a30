"""The Lagrangian of the paths to one route: L(x, v, t) = max over p of p . v - H(x, p, t).

L is infinite for a velocity that the reactions cannot produce, and has kinks where they go only one way. So H
is regularised: each species may also rise or fall by one at the rate epsilon per head, which adds
2 epsilon x (cosh p - 1). Epsilon is reduced until the action no longer depends on it.
"""

import numpy as np

from fadeout.errors import MethodError
from fadeout.methods.wkb.driven.mean_path import MeanPath
from fadeout.methods.wkb.hamiltonian import Derivatives, Reduced
from fadeout.methods.wkb.routes import NONE_LEFT, Region
from fadeout.model import Floats, Mask
from fadeout.model.conservation import independent

# A step of Newton's method for the momenta lets no flux grow by more than the factor e. It aims at the first
# accuracy, and the velocity counts as impossible if it misses the second. The action errs by the square.
MOMENTUM_STEPS, MOMENTUM_TOLERANCE, MOMENTUM_FAILURE = 100, 1e-4, 1e-2
# A rate or density no further below zero than this is rounding.
ROUNDING = 1e-13


class Lagrangian(Reduced):
    """For paths that leave the `mean` field and get into `region` by the time `horizon`.

    Species that never appear are left out, and each conserved total eliminates another, which leaves d `free`
    species. Those that the route names are kept first, so that its condition is simple in their logarithms.
    Next come those that some rate uses, and then the rarest.
    """

    def __init__(self, mean: MeanPath, region: Region, horizon: float) -> None:
        model, present = mean.model, np.asarray(mean.density.any(axis=0))
        self.mean, self.region, self.horizon, route = mean, region, horizon, region.vanishing
        moves = model.changes[_running(mean, present)] * present
        idle = ~model.rate_species.any(axis=0)
        named = region.weights.any(axis=0) if region.threshold else route
        free = independent(moves, np.lexsort((mean.density.min(axis=0), idle, ~(named & present))))
        super().__init__(mean.hamiltonian, moves, free, mean.start)
        # A threshold may also ask for some species to be at zero, as in "A <= 0 and B >= N".
        self.vanishing = (route | _zero_on_arrival(region))[free]
        # A subleading reaction gets no jump: its zero rate times an overflow would be nan.
        jumps = self.changes * mean.hamiltonian.leading[:, None]
        self._jumps = np.vstack([jumps, np.eye(self.d), -np.eye(self.d)])
        self._squares = (self._jumps[:, :, None] * self._jumps[:, None]).reshape(len(self._jumps), -1)
        if (model.changes[_running(mean, ~route)][:, route] > 0).any():
            raise MethodError(
                f"{model.source}: extinction.{region.route}: these species return after they have vanished, "
                "and WKB needs an extinction that lasts"
            )

    def __call__(
        self, time: Floats, x: Floats, velocity: Floats, guess: Floats, epsilon: float
    ) -> tuple[Floats, Floats]:
        """The maximum of p . velocity - H at n points, and the p that attains it, by Newton's method.

        The maximum is infinite at densities that the model does not allow.
        """
        density, changes = self.lift(x), self._jumps
        rates = np.hstack([self.hamiltonian.rates(np.maximum(density, 0.0), time), np.tile(x, 2) * epsilon])
        if not (rates.min() > -ROUNDING and density.min() > -ROUNDING and np.isfinite(rates).all()):
            return np.full(len(x), np.inf), guess
        rates, p = np.maximum(rates, 0.0), guess
        for _ in range(MOMENTUM_STEPS):
            flux = rates * np.exp(p @ changes.T)
            noise = (flux @ self._squares).reshape(-1, self.d, self.d)
            step = solve(noise, (velocity - flux @ changes)[..., None])[..., 0]
            growth = step @ changes.T
            size = np.abs(growth).max(axis=1, keepdims=True)
            # Only a flux that grows can overshoot. That of a large burst may have to shrink by e^1000.
            p = p + step / np.maximum(growth.max(axis=1, keepdims=True), 1.0)
            if not size.max() > MOMENTUM_TOLERANCE:
                break
        value = np.vecdot(p, velocity) - np.vecdot(rates, np.expm1(p @ changes.T))
        return np.where(size[:, 0] < MOMENTUM_FAILURE, value, np.inf), p

    def first_to_vanish(self) -> list[int]:
        """Which of the free species that the route names could die out while another of those survives.

        One patch of several can. One stage of an infection cannot, as nothing then produces the other stages.
        """
        named, changes, found = np.asarray(self.region.weights.any(axis=0)), self.mean.model.changes, []
        for k in np.flatnonzero(named[self.free]):
            left = np.asarray(self.mean.density.any(axis=0))
            left[self.free[k]] = False
            while (lost := left & named & ~(changes[_running(self.mean, left)] > 0).any(axis=0)).any():
                left &= ~lost
            if (left & named).any():
                found.append(int(k))
        return found

    def regularised(self, time: Floats, x: Floats, p: Floats, epsilon: float) -> Derivatives:
        """The derivatives of the regularised H, but for `value`, which is the added term alone."""
        h, identity = self.derivatives(x, p, time), np.eye(self.d)
        even, odd = 2 * epsilon * np.cosh(p), 2 * epsilon * np.sinh(p)
        return Derivatives(
            value=np.vecdot(x, even - 2 * epsilon),
            x=h.x + even - 2 * epsilon,
            p=h.p + x * odd,
            xx=h.xx,
            px=h.px + odd[..., None] * identity,
            pp=h.pp + (x * even)[..., None] * identity,
        )


def _zero_on_arrival(region: Region) -> Mask:
    rows = (region.weights >= 0).all(axis=1) & (region.limits <= NONE_LEFT * region.weights.max(axis=1))
    return np.asarray(region.weights[rows].any(axis=0))


def _running(mean: MeanPath, present: Mask) -> Mask:
    """Which reactions have a positive rate at some time, if only the `present` species are there."""
    probes = np.outer([1.0, 0.5, 0.01], np.minimum(mean.density.max(axis=0), 1e3) * present)
    rates = mean.hamiltonian.rates(probes[:, None], (mean.edges[:-1] + mean.edges[1:]) / 2)
    return np.asarray((rates > 0).any(axis=(0, 1)))


def solve(matrices: Floats, columns: Floats) -> Floats:
    """Solve a stack of linear systems. A singular one gives nan."""
    if matrices.shape[-1] == 1:
        return columns / matrices
    try:
        return np.linalg.solve(matrices, columns).astype(float, copy=False)
    except np.linalg.LinAlgError:
        return np.full_like(columns, np.nan)
