"""The rate equations dn/dt = sum_r change_r w_r(n): their flow, fixed points and stability.

States are counts, as floats. The rates are those of the large-size limit where the model has one,
and otherwise the propensities as written.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fadeout.errors import ConvergenceError, InputError, MethodError
from fadeout.io.caching import cached_property
from fadeout.model.conservation import subspaces
from fadeout.model.meanfield.scaling import scaled_rates
from fadeout.model.network import MAX_COUNT, Floats, Mask, Network
from fadeout.passage.budget import spend

# A drift below this fraction of the gross flow is rounding.
BALANCE = 1e-12
# The Jacobian's differences are good to about 1e-10, so a rate below this fraction of the fastest may be
# zero.
MARGINAL = 1e-7
# Newton's method halves the distance to a double root, so this many steps reach one from any start.
NEWTON_STEPS = 100
# Each of the two sets of random starts has STARTS for each species. A large network has as many as keep their
# Jacobians within MAX_ENTRIES: its faces are too many to visit anyway.
STARTS, MIN_STARTS, MAX_STARTS, MAX_ENTRIES = 64, 4, 256, 100_000
# The number of starts between each two attractors, and the most attractors that are paired in that way.
BETWEEN, MAX_ATTRACTORS = 5, 12
# Below this condition number, the plain inverse is the pseudoinverse to several digits.
REGULAR = 1e10
# The seconds that one rate takes to evaluate, together with the search or integration that asks for it.
WORK_PER_RATE, WORK_PER_COUNT = 2e-5, 2e-9


@dataclass(frozen=True, eq=False)
class FixedPoint:
    """A rest point, with the eigenvalues of the flow along the directions in which reactions move."""

    counts: Floats
    eigenvalues: NDArray[np.complex128]
    extinct: bool

    @property
    def stable(self) -> bool:
        return bool(self.eigenvalues.real.max() < -MARGINAL * np.abs(self.eigenvalues).max() - 1e-12)

    @property
    def kind(self) -> str:
        """`stable node`, `stable focus`, `saddle` or `unstable`, which includes the marginal cases."""
        if self.stable:
            return "stable focus" if self.eigenvalues.imag.any() else "stable node"
        return "saddle" if self.eigenvalues.real.min() < 0 < self.eigenvalues.real.max() else "unstable"


class MeanField:
    """The rate equations of `model`. `unit` is its size if its rates have a large-size limit, else 1."""

    def __init__(self, model: Network) -> None:
        self.model = model
        self._found: dict[float, list[FixedPoint]] = {}
        try:
            self._rates = scaled_rates(model)
            self.unit = model.parameters[model.size or ""]
        except MethodError:
            self._rates = tuple(reaction.rate for reaction in model.reactions)
            self.unit = 1.0

    def rates(self, counts: ArrayLike, time: Floats | float = 0.0) -> Floats:
        spend(len(self._rates) * (WORK_PER_RATE + WORK_PER_COUNT * np.size(counts)))
        return self.unit * self.model.evaluate(self._rates, np.divide(counts, self.unit), time)

    def drift(self, counts: ArrayLike, time: float = 0.0) -> Floats:
        with np.errstate(all="ignore"):
            return self.rates(counts, time) @ self.model.changes

    def jacobian(self, counts: Floats, time: Floats | float = 0.0) -> Floats:
        """Second-order differences, one-sided so that no rate is asked for at a negative count."""
        step = 1e-5 * np.maximum(counts, 1e-3 * self.unit)
        groups, readers = self._independent, self.model.rate_species.T
        shifts = step[..., None, :] * groups
        jacobian = np.empty((*counts.shape, counts.shape[-1]))
        with np.errstate(all="ignore"):
            here = counts[..., None, :]
            probes = np.concatenate([here, here + shifts, here + 2 * shifts], axis=-2)
            rates = self.rates(probes, np.expand_dims(time, -1) if np.ndim(time) else time)
            f0, f1, f2 = rates[..., :1, :], rates[..., 1 : -len(groups), :], rates[..., -len(groups) :, :]
            rises = 4 * (f1 - f0) - (f2 - f0)
            for n, group in enumerate(groups.argmax(axis=0)):
                jacobian[..., n] = rises[..., group, readers[n]] @ self.model.changes[readers[n]]
            return jacobian / (2 * step[..., None, :])

    @cached_property
    def _independent(self) -> Mask:
        """Groups of species that share no rate and so can shift at once, of shape (groups, species)."""
        readers = self.model.rate_species.T
        groups = np.zeros((len(readers),) * 2, dtype=bool)
        for n, rates in enumerate(readers):
            next(group for group in groups if not readers[group][:, rates].any())[n] = True
        return groups[groups.any(axis=1)]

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
            atol=1e-14 * self.unit,
            max_step=np.diff(times).min() if self.model.time_dependent else np.inf,
        )
        if not solution.success or not np.isfinite(solution.y).all():
            raise ConvergenceError(f"{self.model.source}: the mean-field flow blew up before t={times[-1]:g}")
        return solution.y.T

    def fixed_points(self, time: float = 0.0) -> list[FixedPoint]:
        """Every non-negative rest point that Newton's method finds from a wide spread of starts.

        The rates are frozen at `time`, and conserved totals are those of the starting counts.
        """
        if time not in self._found:
            self._found[time] = self._search(time)
        return list(self._found[time])

    def at_rest(self, counts: Floats, time: float = 0.0, *, slack: Floats | float = 0.0) -> Mask:
        """Whether gains and losses balance to within rounding, for counts of shape (..., species)."""
        rates = self.rates(counts, time)
        gross = np.abs(rates) @ np.abs(self.model.changes)
        balanced = (np.abs(rates @ self.model.changes) <= BALANCE * gross + slack).all(axis=-1)
        return np.asarray(balanced & (rates >= -BALANCE * gross.max(axis=-1, keepdims=True)).all(axis=-1))

    def keeps_volume(self, states: Floats, time: float = 0.0) -> bool:
        """Whether the flow of ln n has no divergence at `states`: as in Lotka-Volterra, nothing attracts."""
        present = states.all(axis=0)
        # Far below one individual, the self-limitation of a species is lost in rounding.
        states = np.maximum(states, present)
        own = np.diagonal(self.jacobian(states, time), axis1=1, axis2=2)[:, present]
        growth = self.drift(states, time)[:, present] / states[:, present]
        return bool(np.abs((own - growth).sum(axis=1)).max() < MARGINAL * np.abs(own).max(initial=0.0))

    def holds(self, point: FixedPoint, time: float = 0.0) -> bool:
        """Whether `point` is stable, if need be because the species that would invade it cannot return."""
        changes, absent = self.model.changes, point.counts == 0
        if (
            point.stable
            or not absent.any()
            or (self.rates(point.counts, time) @ abs(changes[:, absent])).any()
        ):
            return point.stable
        face = subspaces(changes[~changes[:, absent].any(axis=1)])[0]
        eigenvalues = np.linalg.eigvals(face @ self.jacobian(point.counts, time) @ face.T).astype(complex)
        return bool(len(face)) and FixedPoint(point.counts, eigenvalues, extinct=False).stable

    def _search(self, time: float) -> list[FixedPoint]:
        starts = self._starts()
        points = self._newton(starts, time)
        many = STARTS * len(self.model.species) > MAX_STARTS
        if many or not any(point.stable and not point.extinct for point in points):
            points = self._newton(
                np.vstack([*(p.counts for p in points), self._relaxed(starts[0], time)]), time
            )
        # A saddle has a narrow basin for Newton's method, so it is sought again between each two attractors.
        pairs = combinations([point.counts for point in points if point.stable][:MAX_ATTRACTORS], 2)
        between = [np.linspace(first, second, BETWEEN + 2)[1:-1] for first, second in pairs]
        if between:
            points = self._newton(np.vstack([[point.counts for point in points], *between]), time)
        return points

    def _newton(self, counts: Floats, time: float) -> list[FixedPoint]:
        """The distinct rest points to which Newton's method leads from each row of `counts`."""
        moving, conserved = subspaces(self.model.changes)
        totals = self._totals(conserved)
        done = []
        unconverged = len(counts) // 50
        with np.errstate(all="ignore"):
            for _ in range(NEWTON_STEPS):
                residual = np.hstack([self.drift(counts, time) @ moving.T, counts @ conserved.T - totals])
                constraints = np.broadcast_to(conserved, (len(counts), *conserved.shape))
                matrix = np.hstack([moving @ self.jacobian(counts, time), constraints])
                alive = np.isfinite(matrix).all(axis=(1, 2)) & np.isfinite(residual).all(axis=1)
                step = (_pseudoinverse(matrix[alive]) @ residual[alive, :, None])[..., 0]
                previous, counts = counts[alive], np.maximum(counts[alive] - step, 0.0)
                counts[counts < 1e-11 * self.unit] = 0.0
                settled = (np.abs(counts - previous) <= 1e-13 * counts.max(axis=1, keepdims=True)).all(axis=1)
                done.append(counts[settled])
                counts = counts[~settled]
                if len(counts) <= unconverged:
                    break
            counts = np.vstack([*done, counts])
            # Next to a capacity, the last bit of a count moves the drift by more than its own rounding.
            last_bits = np.abs(self.jacobian(counts, time)) @ (4 * np.spacing(counts))[..., None]
            at_rest = self.at_rest(counts, time, slack=np.nan_to_num(last_bits[..., 0], posinf=0.0))
            at_rest &= np.isclose(counts @ conserved.T, totals).all(axis=1) & (counts < MAX_COUNT).all(axis=1)
        points: list[FixedPoint] = []
        remaining = counts[at_rest]
        while len(remaining):
            point = remaining[0]
            remaining = remaining[~np.isclose(remaining, point, rtol=1e-6, atol=1e-8 * self.unit).all(axis=1)]
            eigenvalues = np.linalg.eigvals(moving @ self.jacobian(point, time) @ moving.T).astype(complex)
            points.append(FixedPoint(point, eigenvalues, bool(self.model.route_met(point) >= 0)))
        return sorted(points, key=lambda point: tuple(point.counts.round(6)))

    def _starts(self) -> Floats:
        """Starts over many decades, inside the orthant and on its faces, and the model's own."""
        random = np.random.default_rng(0)
        species = len(self.model.species)
        shape = (min(STARTS * species, MAX_STARTS, max(MAX_ENTRIES // species**2, MIN_STARTS)), species)
        low, high = (-3, 2.5) if self.unit != 1 else (-1, 8)
        wide = 10 ** (random.uniform(low, high, (shape[0], 1)) + random.uniform(-1, 1, shape))
        near = random.uniform(0, 1.5, shape) * np.fmax(self.unit, self.model.given_start())
        starts = np.vstack([wide * self.unit, near])
        starts[random.random(starts.shape) < 0.15] = 0.0
        return np.vstack([np.nan_to_num(self.model.given_start(), nan=self.unit), starts])

    def _relaxed(self, start: Floats, time: float) -> Floats:
        """Where the flow leads from `start`, from there with every species present, and from even counts.

        Among many species, or counts that lie decades apart, Newton's method seldom converges from afar.
        Implicit Euler steps that lengthen while the counts change little do (pseudo-transient continuation),
        and end as Newton's.
        """

        def slopes(counts: Floats) -> Floats:
            return np.nan_to_num(self.jacobian(counts, time), posinf=0.0, neginf=0.0)

        even = np.full_like(start, max(start.mean(), 1.0))
        counts, identity = np.array([start, np.where(start > 0, start, even / 10), even]), np.eye(len(start))
        with np.errstate(all="ignore"):
            span = 1 / np.abs(slopes(counts)).max(axis=(1, 2), initial=1e-100)
            for _ in range(NEWTON_STEPS):
                matrix = identity / span[:, None, None] - slopes(counts)
                step = (_pseudoinverse(matrix) @ self.drift(counts, time)[..., None])[..., 0]
                # No count may change by half, but for those that are negligible beside the others.
                small = (np.abs(step) <= counts / 2 + 1e-3 * counts.mean(axis=1, keepdims=True)).all(axis=1)
                counts = np.where(small[:, None], np.maximum(counts + step, counts / 2), counts)
                span *= np.where(small, 2.0, 0.25)
        return counts

    def _totals(self, conserved: Floats) -> Floats:
        given = self.model.given_start()
        for name, count, weights in zip(self.model.species, given, conserved.T, strict=True):
            if np.isnan(count) and np.abs(weights).max(initial=0) > 1e-9:
                raise InputError(
                    f"{self.model.source}: species.{name}: `attractor` leaves open a total that the "
                    "reactions conserve; give a starting count"
                )
        return conserved @ np.nan_to_num(given)


def _pseudoinverse(matrices: Floats) -> Floats:
    """Only nearly singular matrices get a singular value decomposition, which is ten times slower."""
    inverses = np.full_like(matrices, np.inf)
    invertible = np.linalg.slogdet(matrices)[0] != 0
    inverses[invertible] = np.linalg.inv(matrices[invertible])
    singular = ~(np.abs(matrices).max(axis=(1, 2)) * np.abs(inverses).max(axis=(1, 2)) < REGULAR)
    if singular.any():
        inverses[singular] = np.linalg.pinv(matrices[singular])
    return inverses
