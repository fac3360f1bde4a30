"""Hermite-Simpson collocation for dz/dt = f(z): its equations, their banded solution, and meshes.

On an interval of length h, the cubic through the end states with the slopes f there must obey the equation at
its middle too. That is Simpson's rule, of fourth order:

    z_1 - z_0 = h (f_0 + 4 f_m + f_1) / 6,    with f_m taken at z_m = (z_0 + z_1) / 2 + h (f_0 - f_1) / 8
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.linalg.lapack import dgbsv

from fadeout.model import Floats
from fadeout.wkb.hamiltonian import Derivatives

# Maps states (n, m) to H, its derivatives, the velocities (n, m) and their Jacobians (n, m, m).
Field = Callable[[Floats], tuple[Derivatives, Floats, Floats]]


class Defects(NamedTuple):
    """The equations of each interval, and their derivatives by its left state, right state and length.

    `velocity` and `at_nodes` are the field and H at the nodes. The rest is half way along each interval.
    """

    residual: Floats
    left: Floats
    right: Floats
    step: Floats
    velocity: Floats
    at_nodes: Derivatives
    middle: Floats
    middle_velocity: Floats
    at_middles: Derivatives


def defects(field: Field, time: Floats, state: Floats) -> Defects:
    """How far `state`, of shape (nodes, m), is from solving the differential equation on each interval."""
    h = np.diff(time)[:, None]
    at_nodes, f, jacobian = field(state)
    bend = (f[:-1] - f[1:]) / 8
    middle = (state[:-1] + state[1:]) / 2 + h * bend
    at_middles, f_middle, j_middle = field(middle)
    mean = (f[:-1] + 4 * f_middle + f[1:]) / 6
    identity, hh = np.eye(state.shape[1]), h[:, :, None]
    inner = hh / 3 * j_middle
    left, right = hh / 6 * jacobian[:-1], hh / 6 * jacobian[1:]
    return Defects(
        residual=np.diff(state, axis=0) - h * mean,
        left=-identity - left - inner - 1.5 * np.einsum("nij,njk->nik", inner, left),
        right=identity - right - inner + 1.5 * np.einsum("nij,njk->nik", inner, right),
        step=-mean - 2 * np.einsum("nij,nj->ni", inner, bend),
        velocity=f,
        at_nodes=at_nodes,
        middle=middle,
        middle_velocity=f_middle,
        at_middles=at_middles,
    )


def solve_staircase(first: Floats, left: Floats, right: Floats, last: Floats, target: Floats) -> Floats:
    """Solve the linear system of a two-point boundary problem for z, of shape (nodes, m).

    Its rows are `first @ z[0]`, then `left[k] @ z[k] + right[k] @ z[k + 1]` for each interval, then
    `last @ z[-1]`; `first` and `last` have m rows between them. `target` lists the right-hand sides in
    that order. The result is nan if the system is singular.
    """
    n, m, _ = left.shape
    a = len(first)
    lower, upper = a + m - 1, 2 * m - 1 - a
    # LAPACK's band storage, transposed: entry (i, j) is at [j, lower + upper + i - j].
    band = np.zeros((n + 1, m, 2 * lower + upper + 1))
    for j in range(m):
        top = lower + upper + a - j
        band[0, j, top - a : top] = first[:, j]
        band[:-1, j, top : top + m] = left[:, :, j]
        band[1:, j, top - m : top] = right[:, :, j]
        band[-1, j, top : top + m - a] = last[:, j]
    *_, solution, info = dgbsv(lower, upper, band.reshape((n + 1) * m, -1).T, target, overwrite_ab=True)
    return solution.reshape(n + 1, m) if info == 0 else np.full((n + 1, m), np.nan)


def simpson(time: Floats, nodes: Floats, middles: Floats) -> float:
    """The integral of a quantity known at the nodes and half way between them."""
    return float(np.diff(time) @ (nodes[:-1] + 4 * middles + nodes[1:]) / 6)


def slopes(time: Floats, state: Floats) -> Floats:
    """Second-order differences of `state`, of shape (nodes, m), at a third of the cost of `np.gradient`."""
    h = (time[1:] - time[:-1])[:, None]
    chord = (state[1:] - state[:-1]) / h
    if len(h) < 2:
        return chord[[0, 0]]
    bend = (chord[1:] - chord[:-1]) / (h[1:] + h[:-1])
    slope = np.empty_like(state)
    slope[1:-1] = chord[:-1] + h[:-1] * bend
    slope[0], slope[-1] = chord[0] - h[0] * bend[0], chord[-1] + h[-1] * bend[-1]
    return slope


def interpolate(time: Floats, state: Floats, new_time: Floats) -> Floats:
    """Piecewise cubic interpolation of `state`, of shape (nodes, m). A broken guess gives nan."""
    try:
        return np.asfortranarray(CubicHermiteSpline(time, state, slopes(time, state))(new_time))
    except ValueError:
        return np.full((len(new_time), state.shape[1]), np.nan)


def equidistribute(time: Floats, load: Floats) -> Floats:
    """A mesh over the same span in which each interval carries one unit of `load`, given per old interval."""
    total = np.concatenate([[0.0], np.cumsum(load)])
    return np.interp(np.linspace(0, total[-1], max(int(total[-1]), 8) + 2), total, time)
