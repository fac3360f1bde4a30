"""The legs that cost nothing: along the mean field, and from a fluctuational point to the one below it."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from fadeout.model import Floats
from fadeout.wkb.hamiltonian import Hamiltonian
from fadeout.wkb.points import TRACE, Mask, Site, directions
from fadeout.wkb.problem import densities

# Free legs begin and end at this relative distance from their fixed points.
OFFSET = 1e-5


class Drift(NamedTuple):
    """A path of the mean field, with the site that it ends on, if it was seen to end on one."""

    time: Floats
    density: Floats
    end: Site | None


def drifts(hamiltonian: Hamiltonian, site: Site, active: Mask, sinks: list[Site]) -> Iterator[Drift]:
    """Follow the unstable directions of `site` in which just the `active` species are present.

    With no `sinks` to look for, only the first part of each path is given.
    """
    rest, zero = site.rest.density, np.zeros((1, len(active)))
    jacobian = hamiltonian.derivatives(np.maximum(rest, TRACE)[None], zero).px[0]
    moves = directions(hamiltonian, active, rest)
    rates, modes = np.linalg.eig(moves.T @ jacobian @ moves)
    growing = (moves @ modes).real.T[(rates.real > 0) & (rates.imag >= 0)]
    scale = np.where(rest > 0, rest, rest.max() or 1.0)
    growing = [mode / (np.abs(mode) / scale).max() for mode in growing]
    if len(growing) > 1:
        growing.append(sum(mode * np.sign(mode[site.absent].sum() or 1) for mode in growing))
    for mode in (*growing, *(-mode for mode in growing)):
        if (mode[active & site.absent] > 1e-12 * scale.max()).all():
            yield _drift(hamiltonian, rest + OFFSET * mode, active, sinks, 1 / rates.real.max())


def relaxation(hamiltonian: Hamiltonian, site: Site) -> tuple[Floats, Floats]:
    """Times and momenta on the way from `site.arrival` to `site.rest`, at constant densities."""
    assert site.arrival is not None
    density, top = np.maximum(site.rest.density, TRACE)[None], site.arrival.momentum
    # Backward in time this is the branching process's own equation, which converges on the arrival.
    time, momentum = _integrate(
        lambda p: hamiltonian.derivatives(density, p[None]).x[0] * site.absent,
        OFFSET * top,
        lambda p: bool(np.abs(p - top).max() < OFFSET * np.abs(top).max()),
        steps=5000,
        span=1e12,
    )
    return time[-1] - time[::-1], momentum[::-1]


def _drift(hamiltonian: Hamiltonian, start: Floats, active: Mask, sinks: list[Site], pace: float) -> Drift:
    changes = hamiltonian.model.changes[:, active].astype(float)
    targets = np.array([sink.rest.density[active] for sink in sinks]).reshape(-1, active.sum())
    reach = OFFSET * np.where(targets > 0, targets, start.max())
    density = np.zeros(len(active))

    def growth(u: Floats) -> Floats:
        density[active] = x = densities(np.minimum(u, 50))
        return hamiltonian.rates(density) @ changes / x

    def arrived(u: Floats) -> Mask:
        return np.asarray((np.abs(np.exp(u) - targets) < reach).all(axis=1))

    time, u = _integrate(
        growth,
        np.log(start[active]),
        lambda u: bool(arrived(u).any() or not u.max() < 40),
        steps=30_000 if sinks else 500,
        span=1e12 * pace,
    )
    path = np.zeros((len(time), len(active)))
    path[:, active] = np.exp(np.maximum(u, -700))
    return Drift(time, path, sinks[arrived(u[-1]).argmax()] if arrived(u[-1]).any() else None)


def _integrate(
    field: Callable[[Floats], Floats],
    start: Floats,
    done: Callable[[Floats], bool],
    *,
    steps: int,
    span: float,
) -> tuple[Floats, Floats]:
    from scipy.integrate import LSODA

    first = 1e-7 / np.abs(field(start)).max()
    solver = LSODA(lambda _, y: field(y), 0.0, start, span, first_step=first, rtol=1e-8, atol=1e-9)
    times, states = [0.0], [start]
    while len(times) < steps and solver.status == "running" and not done(states[-1]):
        solver.step()
        times.append(solver.t)
        states.append(solver.y)
    return np.array(times), np.array(states)
