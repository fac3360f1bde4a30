"""The deterministic rate equations: their flow, fixed points and stability.

States are counts, as floats. The rates are those of the large-size limit where the model has one,
and otherwise the propensities as written.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fadeout.errors import ConvergenceError, InputError, MethodError
from fadeout.model.network import Floats, Model
from fadeout.model.scaling import scaled_rates


@dataclass(frozen=True, eq=False)
class FixedPoint:
    """A rest point, with the eigenvalues of the flow along the directions in which reactions move."""

    counts: Floats
    eigenvalues: NDArray[np.complex128]
    extinct: bool

    @property
    def stable(self) -> bool:
        return bool(self.eigenvalues.real.max() < -1e-7 * np.abs(self.eigenvalues).max() - 1e-12)

    @property
    def kind(self) -> str:
        """`stable node`, `stable focus`, `saddle` or `unstable`, which includes the marginal cases."""
        if self.stable:
            return "stable focus" if self.eigenvalues.imag.any() else "stable node"
        return "saddle" if self.eigenvalues.real.min() < 0 < self.eigenvalues.real.max() else "unstable"


def subspaces(model: Model) -> tuple[Floats, Floats]:
    """Orthonormal rows that span the directions of the reactions, and the conserved combinations."""
    rank = np.linalg.matrix_rank(model.changes)
    rows = np.linalg.svd(model.changes)[2]
    return rows[:rank], rows[rank:]


class MeanField:
    """The rate equations of `model`."""

    def __init__(self, model: Model) -> None:
        self.model = model
        try:
            self._rates = scaled_rates(model)
            self._unit = model.parameters[model.size or ""]
        except MethodError:
            self._rates = tuple(reaction.rate for reaction in model.reactions)
            self._unit = 1.0

    def rates(self, counts: ArrayLike, time: float = 0.0) -> Floats:
        return self._unit * self.model.evaluate(self._rates, np.divide(counts, self._unit), time)

    def drift(self, counts: ArrayLike, time: float = 0.0) -> Floats:
        with np.errstate(all="ignore"):
            return self.rates(counts, time) @ self.model.changes

    def jacobian(self, counts: Floats, time: float = 0.0) -> Floats:
        """Second-order differences, one-sided so that no rate is asked for at a negative count."""
        step = 1e-5 * np.maximum(counts, 1e-3 * self._unit)[..., None]
        shifts = step * np.eye(counts.shape[-1])
        f0, f1, f2 = (self.drift(counts[..., None, :] + k * shifts, time) for k in range(3))
        return np.swapaxes((4 * f1 - 3 * f0 - f2) / (2 * step), -1, -2)

    def flow(self, counts: ArrayLike, times: Floats) -> Floats:
        """The solution through `counts` at `times[0]`, of shape (times, species).

        With rates that use `t`, no step is longer than the spacing of `times`.
        """
        from scipy.integrate import solve_ivp

        solution = solve_ivp(
            lambda t, n: self.drift(np.maximum(n, 0), t),
            (times[0], times[-1]),
            np.asarray(counts, dtype=float),
            method="LSODA",
            t_eval=times,
            rtol=1e-10,
            atol=1e-14 * self._unit,
            max_step=np.diff(times).min() if self.model.time_dependent else np.inf,
        )
        if not solution.success or not np.isfinite(solution.y).all():
            raise ConvergenceError(f"{self.model.source}: the mean-field flow blew up before t={times[-1]:g}")
        return solution.y.T

    def fixed_points(self, time: float = 0.0) -> list[FixedPoint]:
        """Every non-negative rest point that Newton's method finds from a wide spread of starts.

        The rates are frozen at `time`, and conserved totals are those of the starting counts.
        """
        moving, conserved = subspaces(self.model)
        totals = self._totals(conserved)
        counts, done = self._spread(), []
        stragglers = len(counts) // 50
        with np.errstate(all="ignore"):
            for _ in range(100):
                residual = np.hstack([self.drift(counts, time) @ moving.T, counts @ conserved.T - totals])
                constraints = np.broadcast_to(conserved, (len(counts), *conserved.shape))
                matrix = np.hstack([moving @ self.jacobian(counts, time), constraints])
                alive = np.isfinite(matrix).all(axis=(1, 2)) & np.isfinite(residual).all(axis=1)
                step = (np.linalg.pinv(matrix[alive]) @ residual[alive, :, None])[..., 0]
                previous, counts = counts[alive], np.maximum(counts[alive] - step, 0.0)
                counts[counts < 1e-11 * self._unit] = 0.0
                settled = (np.abs(counts - previous) <= 1e-13 * counts.max(axis=1, keepdims=True)).all(axis=1)
                done.append(counts[settled])
                counts = counts[~settled]
                if len(counts) <= stragglers:
                    break
            counts = np.vstack([*done, counts])
            rates = self.rates(counts, time)
            gross = np.abs(rates) @ np.abs(self.model.changes)
            at_rest = (np.abs(rates @ self.model.changes) <= 1e-12 * gross).all(axis=1)
            at_rest &= (rates >= -1e-12 * gross.max(axis=1, keepdims=True)).all(axis=1)
            at_rest &= np.isclose(counts @ conserved.T, totals).all(axis=1) & (counts < 2.0**53).all(axis=1)
        points: list[FixedPoint] = []
        remaining = counts[at_rest]
        while len(remaining):
            point = remaining[0]
            remaining = remaining[
                ~np.isclose(remaining, point, rtol=1e-6, atol=1e-8 * self._unit).all(axis=1)
            ]
            eigenvalues = np.linalg.eigvals(moving @ self.jacobian(point, time) @ moving.T).astype(complex)
            points.append(FixedPoint(point, eigenvalues, bool(self.model.route_met(point) >= 0)))
        return sorted(points, key=lambda point: tuple(point.counts.round(6)))

    def _spread(self) -> Floats:
        """Starts over many decades, inside the orthant and on its faces, and the model's own."""
        random = np.random.default_rng(0)
        shape = (64 * min(len(self.model.species), 4), len(self.model.species))
        low, high = (-3, 2.5) if self._unit != 1 else (-1, 8)
        wide = 10 ** (random.uniform(low, high, (shape[0], 1)) + random.uniform(-1, 1, shape))
        near = random.uniform(0, 1.5, shape) * np.fmax(self._unit, self.model.given_start())
        starts = np.vstack([wide * self._unit, near])
        starts[random.random(starts.shape) < 0.15] = 0.0
        return np.vstack([np.nan_to_num(self.model.given_start(), nan=self._unit), starts])

    def _totals(self, conserved: Floats) -> Floats:
        given = self.model.given_start()
        for name, count, weights in zip(self.model.species, given, conserved.T, strict=True):
            if np.isnan(count) and np.abs(weights).max(initial=0) > 1e-9:
                raise InputError(
                    f"{self.model.source}: species.{name}: `attractor` leaves open a total that the "
                    "reactions conserve; give a starting count"
                )
        return conserved @ np.nan_to_num(given)


def attractor(model: Model, time: float = 0.0) -> Floats:
    """The stable fixed point, short of extinction, round which the population lingers.

    Of several, it is the one that the starting counts flow to. Raises `MethodError` if there is none.
    """
    field = MeanField(model)
    points = [point for point in field.fixed_points(time) if point.stable and not point.extinct]
    if not points:
        raise MethodError(
            f"{model.source}: no attractor: the mean field has no stable fixed point short of extinction, "
            "so the population dies out at once, cycles or grows without bound. With a starting count for "
            "each species, `fadeout risk` and `fadeout simulate` work in every case, and --method exact or "
            "ssa if extinction is certain"
        )
    if len(points) == 1:
        return points[0].counts
    given = model.given_start()
    if np.isnan(given).any():
        choices = " and ".join(str(point.counts.round().astype(int).tolist()) for point in points[:4])
        raise InputError(
            f"{model.source}: species: there are several attractors, {choices}; give starting counts"
        )
    slowest = min(-point.eigenvalues.real.max() for point in points)
    end = field.flow(given, np.linspace(0, 50 / slowest, 2))[-1] if not model.time_dependent else given
    return min(points, key=lambda point: float(np.linalg.norm(point.counts - end))).counts
