"""The zero-energy fixed points of the Hamiltonian flow.

Each fixed point of the mean field is one, with zero momentum. Where some species are absent and could
invade, a fluctuational one lies over it: same densities, and for each absent species the momentum
ln q, with q the chance that the line of one individual placed there dies out.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fadeout.model import Floats, Model
from fadeout.model.meanfield import MeanField
from fadeout.wkb.hamiltonian import Derivatives, Hamiltonian

Mask = NDArray[np.bool_]

# Stands for a density of zero where a derivative of the rates could be 0/0.
TRACE = 1e-30


@dataclass(frozen=True, eq=False, kw_only=True)
class ZeroEnergyPoint:
    """A fixed point of the Hamiltonian flow with H = 0. `density` and `momentum` have one entry a species.

    A path that reaches extinction with no such point to end on (as when individuals die only in pairs)
    ends on one whose momentum is `-inf` for the species that vanish.
    """

    density: Floats
    momentum: Floats
    label: str

    @property
    def fluctuational(self) -> bool:
        """Whether the momentum differs from zero, so that the mean field does not know this point."""
        return bool(self.momentum.any())


@dataclass(frozen=True, eq=False)
class Site:
    """A mean-field fixed point, as a node in the graph of connections.

    Instantons leave from `rest` and enter `arrival`, which is `None` if no hyperbolic point serves.
    `unstable` counts the unstable directions among the species present. `jacobian` is that of the
    mean field.
    """

    rest: ZeroEnergyPoint
    arrival: ZeroEnergyPoint | None
    unstable: int
    jacobian: Floats
    margin: float = 0.0  # a rate of growth or decay below this counts as zero

    @property
    def absent(self) -> Mask:
        return self.rest.density == 0

    def invaders(self, among: Mask) -> Mask:
        """Which absent species grow from a trace, if only those in `among` are let in."""
        rare = self.absent & among
        rare[rare] = growth_rates(self.jacobian[np.ix_(rare, rare)]) > self.margin
        return rare

    @property
    def open(self) -> bool:
        """Whether this is no fixed point, but stands for any state where some species have just vanished."""
        return bool(np.isinf(self.rest.momentum).any())


def fixed_points(model: Model, *, time: float = 0.0) -> tuple[ZeroEnergyPoint, ...]:
    """The zero-energy fixed points of `model`, with its rates frozen at `time`.

    Each mean-field point is followed by the fluctuational point at the same densities, if there is one.
    """
    found = []
    for site in sites(Hamiltonian(model), time):
        found.append(site.rest)
        if site.arrival is not None and site.arrival.fluctuational:
            found.append(site.arrival)
    return tuple(found)


def sites(hamiltonian: Hamiltonian, time: float = 0.0) -> list[Site]:
    model = hamiltonian.model
    size = model.parameters[model.size or ""]
    return [_site(hamiltonian, point.counts / size, time) for point in MeanField(model).fixed_points(time)]


def label(model: Model, kind: str, density: Floats) -> str:
    return f"{kind} ({', '.join(f'{s}={x:.4g}' for s, x in zip(model.species, density, strict=True))})"


def directions(hamiltonian: Hamiltonian, present: Mask, near: Floats, time: float = 0.0) -> Floats:
    """Orthonormal columns that span the moves of the reactions that go on among the `present` species."""
    changes = hamiltonian.model.changes[running(hamiltonian, present, near, time)] * present
    if not changes.any():
        return np.zeros((len(present), 0))
    return np.linalg.svd(changes)[2][: np.linalg.matrix_rank(changes)].T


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


def _site(hamiltonian: Hamiltonian, density: Floats, time: float) -> Site:
    model, absent = hamiltonian.model, density == 0
    block = np.ix_(absent, absent)

    def at(momentum: Floats) -> Derivatives:
        return hamiltonian.derivatives(np.maximum(density, TRACE)[None], momentum[None], time)

    momentum = np.zeros(len(density))
    jacobian = np.nan_to_num(at(momentum).px[0])
    moves = directions(hamiltonian, ~absent, density, time)
    within = np.linalg.eigvals(moves.T @ jacobian @ moves).real
    across = growth_rates(jacobian[block])
    turnover = np.nan_to_num(at(momentum).pp[0].diagonal() / np.maximum(density, TRACE))
    rates, marginal = np.concatenate([within, across]), 1e-7 * float(turnover.max()) + 1e-20
    threshold = len(rates) == len(within) == 1
    kind = "saddle" if threshold or rates.min(initial=0) < -marginal else "repeller"
    if rates.max(initial=0) <= marginal:
        kind = "attractor" if (rates < -marginal).all() else "marginal point"
    rest = ZeroEnergyPoint(density=density, momentum=momentum, label=label(model, kind, density))
    arrival: ZeroEnergyPoint | None = rest
    if (np.abs(rates) <= marginal).any():
        arrival = None
    elif (across > 0).any():
        # From below, Newton's method rises to the least root of the branching process's equation q H_x = 0.
        floor = 1e-9
        q = np.where(absent, floor, 1.0)
        for _ in range(200):
            h, old = at(np.log(q)), q[absent]
            slope = np.diag(h.x[0, absent]) + old[:, None] * h.px[0][block].T / old
            q[absent] = np.clip(old - np.linalg.lstsq(slope, old * h.x[0, absent])[0], floor, 1.0)
            if np.abs(q[absent] - old).max() < 1e-13:
                break
        momentum = np.where(q > 1 - 1e-11, 0.0, np.log(q))
        name = label(model, "fluctuational point", density)
        arrival = ZeroEnergyPoint(density=density, momentum=momentum, label=name)
        if q.min() < 10 * floor:
            arrival = None
    return Site(rest, arrival, int((within > marginal).sum()), jacobian, marginal)
