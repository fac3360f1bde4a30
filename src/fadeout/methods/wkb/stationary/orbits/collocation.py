"""Hermite-Simpson collocation for dz/dt = f(z): its equations, their banded solution, and meshes.

On an interval of length h, the cubic through the end states with the slopes f there must obey the equation at
its middle too. That is Simpson's rule, of fourth order:

    z_1 - z_0 = h (f_0 + 4 f_m + f_1) / 6,    z_m = (z_0 + z_1) / 2 + h (f_0 - f_1) / 8

The middle z_m is an unknown of its own. Substituting it would multiply the error of a guess by h times the
fastest rate before f sees it, and so it is eliminated only from the linearised equations.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgbsv

from fadeout.methods.wkb.hamiltonian import Derivatives
from fadeout.model import Floats

# Maps states (n, m) to H, its derivatives, the velocities (n, m) and their Jacobians (n, m, m).
Field = Callable[[Floats], tuple[Derivatives, Floats, Floats]]


class Defects(NamedTuple):
    """The linearised equations of each interval, in the changes dz of its end states and dh of its length:

        residual + left dz_0 + right dz_1 + step dh = 0
        dz_m = middle_miss + middle_left dz_0 + middle_right dz_1 + bend dh

    `miss` is that of Simpson's rule alone. `velocity` and `h` are the field and H at all points.
    """

    residual: Floats
    left: Floats
    right: Floats
    step: Floats
    middle_miss: Floats
    middle_left: Floats
    middle_right: Floats
    bend: Floats
    miss: Floats
    velocity: Floats
    h: Derivatives


def defects(field: Field, time: Floats, state: Floats, middle: Floats) -> Defects:
    """For a `state` at each of n nodes and at each `middle`. All points are the nodes, then the middles."""
    h, n = np.diff(time)[:, None], len(time)
    energy, velocity, jacobian = field(np.asfortranarray(np.vstack([state, middle])))
    f, identity, hh = velocity[:n], np.eye(state.shape[1]), h[:, :, None]
    bend, mean = (f[:-1] - f[1:]) / 8, (f[:-1] + 4 * velocity[n:] + f[1:]) / 6
    miss, middle_miss = np.diff(state, axis=0) - h * mean, (state[:-1] + state[1:]) / 2 + h * bend - middle
    left, right, inner = hh * jacobian[: n - 1], hh * jacobian[1:n], 2 / 3 * hh * jacobian[n:]
    middle_left, middle_right = identity / 2 + left / 8, identity / 2 - right / 8
    return Defects(
        residual=miss - apply(inner, middle_miss),
        left=-identity - left / 6 - np.einsum("nij,njk->nik", inner, middle_left),
        right=identity - right / 6 - np.einsum("nij,njk->nik", inner, middle_right),
        step=-mean - apply(inner, bend),
        middle_miss=middle_miss,
        middle_left=middle_left,
        middle_right=middle_right,
        bend=bend,
        miss=miss,
        velocity=velocity,
        h=energy,
    )


def apply(matrices: Floats, vectors: Floats) -> Floats:
    return np.einsum("nij,nj->ni", matrices, vectors)


def solve_staircase(first: Floats, left: Floats, right: Floats, last: Floats, target: Floats) -> Floats:
    """Solve the linear system of a two-point boundary problem for z, of shape (nodes, m).

    Its rows are `first @ z[0]`, then `left[k] @ z[k] + right[k] @ z[k + 1]` for each interval, then
    `last @ z[-1]`; `first` and `last` have m rows between them. `target` lists the right-hand sides in
    that order; with k columns, it gives a result of shape (nodes, m, k). That is nan for a singular system.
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
    shape = (n + 1, m, *target.shape[1:])
    return solution.reshape(shape) if info == 0 else np.full(shape, np.nan)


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
    """Cubic Hermite interpolation of `state`, of shape (nodes, m). scipy's takes three times as long."""
    slope = slopes(time, state)
    k = np.clip(np.searchsorted(time, new_time) - 1, 0, len(time) - 2)
    h = (time[k + 1] - time[k])[:, None]
    s = (new_time - time[k])[:, None] / h
    rise = state[k + 1] - state[k]
    return np.asfortranarray(
        state[k] + s * rise + s * (1 - s) * ((1 - s) * (h * slope[k] - rise) - s * (h * slope[k + 1] - rise))
    )


def equidistribute(time: Floats, load: Floats) -> Floats:
    """A mesh over the same span in which each interval carries one unit of `load`, given per old interval."""
    total = np.concatenate([[0.0], np.cumsum(load)])
    return np.interp(np.linspace(0, total[-1], max(int(total[-1]), 8) + 2), total, time)
