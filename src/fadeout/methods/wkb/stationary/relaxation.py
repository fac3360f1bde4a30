"""The legs of zero action.

A relaxation path follows the mean field, dx/dt = H_p(x, 0), out of an unstable fixed point. From a
fluctuational point to the mean-field point below it, the densities are constant and dp/dt = -H_x(x, p).
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from fadeout.methods.wkb.hamiltonian import TRACE, Hamiltonian
from fadeout.methods.wkb.points import Equilibrium, directions
from fadeout.methods.wkb.routes import Region
from fadeout.methods.wkb.stationary.orbits.ends import densities
from fadeout.model import Floats, Mask

# These legs begin and end at this relative distance from their fixed points.
OFFSET = 1e-5
# Steps of the integrator: enough to spiral into a weakly damped focus, and enough for a first guess.
MAX_STEPS, GUESS_STEPS = 30_000, 500
# A log density beyond which a population grows without bound.
RUNAWAY = 40.0
# In units of the flow's own time. At rest the integrator's steps grow geometrically, so this takes few.
FOR_EVER = 1e12


class Relaxation(NamedTuple):
    """A path of the mean field, with the fixed point that it ends on, if it was seen to end on one."""

    time: Floats
    density: Floats
    end: Equilibrium | None

    def into(self, region: Region) -> "Relaxation | None":
        """The part up to where it enters `region`, if it does."""
        if (index := region.entry(self.density)) is None:
            return None
        k, share = int(index), index % 1
        time, density = (
            np.concatenate([z[: k + 1], z[k : k + 1] + share * np.diff(z[k : k + 2], axis=0)])
            for z in (self.time, self.density)
        )
        return Relaxation(time, density, None)


def relaxations(
    hamiltonian: Hamiltonian, point: Equilibrium, active: Mask, sinks: list[Equilibrium]
) -> Iterator[Relaxation]:
    """Follow the unstable directions of `point` in which just the `active` species are present.

    With no `sinks` to look for, only the first part of each path is given.
    """
    rest, zero = point.rest.density, np.zeros((1, len(active)))
    jacobian = hamiltonian.derivatives(np.maximum(rest, TRACE)[None], zero).px[0]
    moves = directions(hamiltonian, active, rest).T
    rates, modes = np.linalg.eig(moves.T @ jacobian @ moves)
    growing = (moves @ modes).real.T[(rates.real > 0) & (rates.imag >= 0)]
    scale = np.where(rest > 0, rest, rest.max() or 1.0)
    growing = [mode / (np.abs(mode) / scale).max() for mode in growing]
    if len(growing) > 1:
        growing.append(sum(mode * np.sign(mode[point.absent].sum() or 1) for mode in growing))
    for mode in (*growing, *(-mode for mode in growing)):
        if (mode[active & point.absent] > 1e-12 * scale.max()).all():
            yield _relax(hamiltonian, rest + OFFSET * mode, active, sinks, 1 / rates.real.max())


def momentum_decay(hamiltonian: Hamiltonian, point: Equilibrium) -> tuple[Floats, Floats]:
    """Times and momenta on the way from `point.arrival` to `point.rest`, at constant densities."""
    assert point.arrival is not None
    density, top = np.maximum(point.rest.density, TRACE)[None], point.arrival.momentum
    # Backward in time this is the branching process's own equation, which converges on the arrival.
    time, momentum = _integrate(
        lambda p: hamiltonian.derivatives(density, p[None]).x[0] * point.absent,
        OFFSET * top,
        lambda p: bool(np.abs(p - top).max() < OFFSET * np.abs(top).max()),
        steps=MAX_STEPS,
        span=FOR_EVER,
    )
    return time[-1] - time[::-1], momentum[::-1]


def _relax(
    hamiltonian: Hamiltonian, start: Floats, active: Mask, sinks: list[Equilibrium], time_scale: float
) -> Relaxation:
    changes = hamiltonian.model.changes[:, active].astype(float)
    targets = np.array([sink.rest.density[active] for sink in sinks]).reshape(-1, active.sum())
    reach = OFFSET * np.where(targets > 0, targets, start.max())
    density = np.zeros(len(active))

    def growth(u: Floats) -> Floats:
        density[active] = x = densities(np.minimum(u, RUNAWAY + 10))
        return hamiltonian.rates(density) @ changes / x

    def arrived(u: Floats) -> Mask:
        return np.asarray((np.abs(np.exp(u) - targets) < reach).all(axis=1))

    time, u = _integrate(
        growth,
        np.log(start[active]),
        lambda u: bool(arrived(u).any() or not u.max() < RUNAWAY),
        steps=MAX_STEPS if sinks else GUESS_STEPS,
        span=FOR_EVER * time_scale,
    )
    path = np.zeros((len(time), len(active)))
    path[:, active] = np.exp(np.maximum(u, -700))
    return Relaxation(time, path, sinks[arrived(u[-1]).argmax()] if arrived(u[-1]).any() else None)


def _integrate(
    field: Callable[[Floats], Floats],
    start: Floats,
    done: Callable[[Floats], bool],
    *,
    steps: int,
    span: float,
) -> tuple[Floats, Floats]:
    """The times and states of dy/dt = field(y), until it is `done` or the integrator can go no further."""
    from scipy.integrate import LSODA

    first = float(np.fmin(1e-7 / np.abs(field(start)).max(), span))
    solver = LSODA(lambda _, y: field(y), 0.0, start, span, first_step=first, rtol=1e-8, atol=1e-9)
    times, states = [0.0], [start]
    while len(times) < steps and solver.status == "running" and not done(states[-1]):
        solver.step()
        if solver.status != "failed":
            times.append(solver.t)
            states.append(solver.y)
    return np.array(times), np.array(states)
