"""One route to extinction of a model whose rates use `t`: its coordinates and its Lagrangian."""

import numpy as np

from fadeout.errors import MethodError
from fadeout.model import Floats
from fadeout.model.expressions.tree import names
from fadeout.wkb.driven_course import OTHERS, Course
from fadeout.wkb.hamiltonian import Derivatives
from fadeout.wkb.points import TRACE, Mask
from fadeout.wkb.routes import commensurate


class Channel:
    """Paths from the start of `course` on which the species of the route `name` vanish.

    Species that never appear are left out, and conserved totals eliminate those that no rate uses, or else
    the most plentiful, which leaves d `free` species.
    `horizon` is the last time at which the route can be met, or 0.

    Each free species may also rise or fall by one at the rate `leak` per head. That keeps the action of
    a trial path smooth and finite where reactions go only one way, and is turned down until it is not used.
    """

    def __init__(self, course: Course, name: str, route: Mask) -> None:
        self.course, self.name, self.hamiltonian = course, name, course.hamiltonian
        present = np.asarray(course.density.any(axis=0))
        self.route = route & present
        self._times = (course.edges[:-1] + course.edges[1:]) / 2
        self._probes = np.outer([1.0, 0.5, 0.01], np.minimum(course.density.max(axis=0), 1e3))
        moves = course.model.changes[self._running(self._probes)].T * present[:, None].astype(float)
        used = set().union(*(names(reaction.rate) for reaction in course.model.reactions))
        idle = np.array([species not in used for species in course.model.species])
        free: list[int] = []
        for i in np.lexsort((course.density.min(axis=0), idle, ~self.route)):
            if moves.size and np.linalg.matrix_rank(moves[[*free, i]]) > len(free):
                free.append(int(i))
        self.free, self.d = free, len(free)
        self._basis = (moves @ np.linalg.pinv(moves[free])).round(12)
        self._offset = course.start - self._basis @ course.start[free]
        self.vanishing = self.route[free]
        self._changes = np.vstack([course.model.changes[:, free], np.eye(self.d), -np.eye(self.d)])
        self._squares = (self._changes[:, :, None] * self._changes[:, None]).reshape(len(self._changes), -1)
        self.horizon = self._horizon() if commensurate(course.model, course.model.changes, route) else 0.0
        if self.horizon and (course.model.changes[self._running(self._probes * ~route)][:, route] > 0).any():
            raise MethodError(
                f"{course.model.source}: extinction.{name}: these species return after they have vanished, "
                f"and a risk by WKB needs an extinction that lasts; {OTHERS}"
            )

    def density(self, x: Floats) -> Floats:
        """The densities of all species, from those of the free ones."""
        return self._offset + x @ self._basis.T

    def momentum(self, p: Floats) -> Floats:
        full = np.zeros((*p.shape[:-1], len(self._offset)))
        full[..., self.free] = p
        return full

    def lagrangian(
        self, time: Floats, x: Floats, velocity: Floats, guess: Floats, leak: float
    ) -> tuple[Floats, Floats]:
        """The maximum of p . velocity - H at n points, and the p that attains it, by Newton's method.

        The maximum is infinite at densities that the model does not allow.
        """
        density, changes = self.density(x), self._changes
        rates = np.hstack([self.hamiltonian.rates(np.maximum(density, 0.0), time), np.tile(x, 2) * leak])
        if not (rates.min() > -1e-13 and density.min() > -1e-13 and np.isfinite(rates).all()):
            return np.full(len(x), np.inf), guess
        rates, p = np.maximum(rates, 0.0), guess
        for _ in range(100):
            flux = rates * np.exp(p @ changes.T)
            noise = (flux @ self._squares).reshape(-1, self.d, self.d)
            step = solve(noise, (velocity - flux @ changes)[..., None])[..., 0]
            size = np.abs(step @ changes.T).max(axis=1, keepdims=True)
            p = p + step / np.maximum(size, 1.0)
            if not size.max() > 1e-4:
                break
        value = np.vecdot(p, velocity) - np.vecdot(rates, np.expm1(p @ changes.T))
        return np.where(size[:, 0] < 1e-2, value, np.inf), p

    def derivatives(self, time: Floats, x: Floats, p: Floats, leak: float) -> Derivatives:
        """Those of H with the leak, but for `value`, which is the leak's part alone."""
        h = self.hamiltonian.derivatives(np.maximum(self.density(x), TRACE**4), self.momentum(p), time)
        free, basis, identity = self.free, self._basis, np.eye(self.d)
        even, odd = 2 * leak * np.cosh(p), 2 * leak * np.sinh(p)
        return Derivatives(
            value=np.vecdot(x, even - 2 * leak),
            x=h.x @ basis + even - 2 * leak,
            p=h.p[:, free] + x * odd,
            xx=basis.T @ h.xx @ basis,
            px=h.px[:, free] @ basis + odd[..., None] * identity,
            pp=h.pp[:, free][:, :, free] + (x * even)[..., None] * identity,
        )

    def _running(self, probes: Floats) -> Mask:
        return np.asarray((self.hamiltonian.rates(probes[:, None], self._times) > 0).any(axis=(0, 1)))

    def _horizon(self) -> float:
        """Looks at counts, because the rates at large size do not tell whether the last individual can go."""
        model, route = self.course.model, self.route
        kept = np.abs(self.density(self._probes[0, self.free] * ~self.vanishing))
        possible = np.zeros(len(self._times), dtype=bool)
        for reaction, change in zip(model.reactions, model.changes, strict=True):
            if change[route].max() <= 0 > change[route].min() and kept[route].max() < 1e-9:
                counts = np.where(route, -change, np.ceil(self._probes * self.course.size))
                possible |= (model.evaluate([reaction.rate], counts[:, None], self._times) > 0).any(
                    axis=(0, 2)
                )
        return float(self.course.edges[1:][possible].max(initial=0.0))


def solve(matrices: Floats, columns: Floats) -> Floats:
    """Solve a stack of linear systems. A singular one gives nan."""
    if matrices.shape[-1] == 1:
        return columns / matrices
    try:
        return np.linalg.solve(matrices, columns).astype(float, copy=False)
    except np.linalg.LinAlgError:
        return np.full_like(columns, np.nan)
