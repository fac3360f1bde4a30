"""The zero-energy fixed points of the Hamiltonian flow.

Each fixed point of the mean field is one, with zero momentum. Where some species are absent and could
invade, a fluctuational one lies over it: same densities, and for each absent species the momentum
ln q, with q the probability that the descendants of one individual placed there die out. It is the
least root of H_x(x, ln q) = 0, the equation of the branching process.
"""

from dataclasses import dataclass

import numpy as np

from fadeout.methods.wkb.hamiltonian import TRACE, Hamiltonian
from fadeout.model import Floats, Mask, Model
from fadeout.model.conservation import subspaces
from fadeout.model.meanfield.equations import MARGINAL

# A q below this is taken as zero. The momentum is then -inf, and no orbit ends at that fixed point.
LEAST_Q = 1e-9
# Newton's method only halves the distance to a double root, as near a bifurcation.
NEWTON_STEPS = 200


@dataclass(frozen=True, eq=False, kw_only=True)
class ZeroEnergyPoint:
    """A fixed point of the Hamiltonian flow with H = 0. `density` and `momentum` have one entry a species.

    A path that reaches extinction with no such point to end on (as when individuals die only in pairs)
    ends on one whose momentum is `-inf` for the species that vanish. One that stops at a threshold ends on
    the state where it does so, which is no fixed point either.
    """

    density: Floats
    momentum: Floats
    label: str

    @property
    def fluctuational(self) -> bool:
        """Whether the momentum differs from zero, so that this is no fixed point of the mean field."""
        return bool(self.momentum.any())


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """A fixed point of the mean field, with the zero-energy points that lie on it.

    Instantons leave from `rest` and enter `arrival`, which is `None` if no hyperbolic point serves.
    `unstable` counts the unstable directions among the species present. `jacobian` is the mean field's.
    """

    rest: ZeroEnergyPoint
    arrival: ZeroEnergyPoint | None
    unstable: int
    jacobian: Floats
    margin: float  # a rate of growth or decay below this counts as zero

    @property
    def absent(self) -> Mask:
        return self.rest.density == 0

    def invaders(self, among: Mask) -> Mask:
        """Which absent species grow from a small density, if only those in `among` are introduced."""
        rare = self.absent & among
        rare[rare] = growth_rates(self.jacobian[np.ix_(rare, rare)]) > self.margin
        return rare


def fixed_points(model: Model, *, time: float = 0.0) -> tuple[ZeroEnergyPoint, ...]:
    """The zero-energy fixed points of `model`, with its rates frozen at `time`.

    Each mean-field point is followed by the fluctuational point at the same densities, if there is one.
    """
    found = []
    for point in equilibria(Hamiltonian(model), time):
        found.append(point.rest)
        if point.arrival is not None and point.arrival.fluctuational:
            found.append(point.arrival)
    return tuple(found)


def equilibria(hamiltonian: Hamiltonian, time: float = 0.0) -> list[Equilibrium]:
    """One for each of the mean field's `fixed_points`, in their order."""
    points = hamiltonian.model.mean_field.fixed_points(time)
    with np.errstate(all="ignore"):
        return [_equilibrium(hamiltonian, point.counts / hamiltonian.size, time) for point in points]


def label(model: Model, kind: str, density: Floats) -> str:
    return f"{kind} ({', '.join(f'{s}={x:.4g}' for s, x in zip(model.species, density, strict=True))})"


def directions(hamiltonian: Hamiltonian, present: Mask, near: Floats, time: float = 0.0) -> Floats:
    """Orthonormal rows that span the moves of the reactions that go on among the `present` species."""
    changes = hamiltonian.model.changes[running(hamiltonian, present, near, time)] * present
    return subspaces(changes)[0] if changes.any() else np.zeros((0, len(present)))


def running(hamiltonian: Hamiltonian, present: Mask, near: Floats, time: float = 0.0) -> Mask:
    """Which reactions can happen when only the `present` species are there, at densities about `near`."""
    probes = np.outer([1.0, 0.5, 0.01], np.where(near > 0, near, 0.01) * present)
    return np.asarray((hamiltonian.rates(probes, time) > 0).any(axis=0))


def growth_rates(jacobian: Floats) -> Floats:
    """The long-run growth rate of each of some rare species: that of the fastest group that feeds it."""
    count = len(jacobian)
    linked = np.abs(jacobian) > 1e-14 * np.abs(jacobian).max(initial=0)
    feeds = np.linalg.matrix_power(linked + np.eye(count), count) > 0
    return np.array([np.linalg.eigvals(jacobian[np.ix_(row, row)]).real.max() for row in feeds])


def marginal_rate(model: Model, density: Floats, time: float = 0.0) -> float:
    """A rate of growth or decay that is negligible compared with the turnover per head at `density`."""
    field = model.mean_field
    counts = np.maximum(density, TRACE) * field.unit
    return (
        MARGINAL * float(np.nan_to_num(field.rates(counts, time) @ model.changes**2 / counts).max()) + 1e-20
    )


def _equilibrium(hamiltonian: Hamiltonian, density: Floats, time: float) -> Equilibrium:
    model, absent, momentum = hamiltonian.model, density == 0, np.zeros(len(density))
    h = hamiltonian.derivatives(np.maximum(density, TRACE)[None], momentum[None], time)
    jacobian, moves = np.nan_to_num(h.px[0]), directions(hamiltonian, ~absent, density, time)
    within = np.linalg.eigvals(moves @ jacobian @ moves.T).real
    across = growth_rates(jacobian[np.ix_(absent, absent)])
    rates, marginal = np.concatenate([within, across]), marginal_rate(model, density, time)
    # The unstable point of one species, such as an Allee threshold, plays the part of a saddle.
    kind = "saddle" if len(rates) == len(within) == 1 or rates.min(initial=0) < -marginal else "repeller"
    if rates.max(initial=0) <= marginal:
        kind = "attractor" if (rates < -marginal).all() else "marginal point"
    rest = ZeroEnergyPoint(density=density, momentum=momentum, label=label(model, kind, density))
    arrival: ZeroEnergyPoint | None = rest
    if (np.abs(rates) <= marginal).any():
        arrival = None
    elif (across > 0).any():
        q = _extinction_probabilities(hamiltonian, density, time)
        momentum, name = np.where(q > 1 - 1e-11, 0.0, np.log(q)), label(model, "fluctuational point", density)
        arrival = ZeroEnergyPoint(density=density, momentum=momentum, label=name)
        if q.min() < 10 * LEAST_Q:
            arrival = None
    return Equilibrium(rest, arrival, int((within > marginal).sum()), jacobian, marginal)


def _extinction_probabilities(hamiltonian: Hamiltonian, density: Floats, time: float) -> Floats:
    """The least root q of the branching process's equations, one for each absent species i:

        q_i H_{x_i} = q_i sum over reactions of (dw/dx_i) (product over j of q_j^change_j - 1) = 0

    They are convex in q, so Newton's method rises to that root from below. Species that are present get 1.
    """
    absent = density == 0
    slopes, nearer = (
        hamiltonian.rate_slopes(np.maximum(density, trace), time)[:, absent] for trace in (TRACE, TRACE**2)
    )
    # A slope that still falls with the density is that of a reaction between several of the rare individuals,
    # which never meet. However small that slope is, a long jump would multiply it by an overflowing power of
    # 1/q.
    slopes = np.where(np.abs(nearer) > np.abs(slopes) / 2, slopes, 0.0)
    linear = slopes.any(axis=1)
    slopes, jumps = slopes[linear], hamiltonian.changes[np.ix_(linear, absent)]
    # For the same reason the first guess is larger if one reaction removes several individuals.
    q = LEAST_Q ** (1 / -jumps.min(axis=0, initial=-1))
    for _ in range(NEWTON_STEPS):
        exponent, old = jumps @ np.log(q), q
        h_x = np.expm1(exponent) @ slopes
        jacobian = np.diag(h_x) + q[:, None] * (slopes.T * np.exp(exponent) @ jumps) / q
        q = np.clip(q - np.linalg.lstsq(jacobian, q * h_x)[0], LEAST_Q, 1.0)
        if np.abs(q - old).max() < 1e-13:
            break
    probabilities = np.ones(len(density))
    probabilities[absent] = q
    return probabilities
