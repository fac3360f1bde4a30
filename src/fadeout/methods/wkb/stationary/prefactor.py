"""The prefactor C of the rate C N^power exp(-N S) at which runs escape along one orbit.

The rate is the flux, through any cross-section of the orbit, of the quasi-stationary distribution K exp(-N
S(x)) times the committor L exp(N Phi(x)), which is the probability of reaching the end before returning.
Write a propensity as N w(x) + u(x), and H_1 = sum of u (exp(p . change) - 1). Along the orbit the Hessians
Z_u of S and Z_s of Phi both obey a Riccati equation, and K and L the next order of the forward and the
backward master equation:

    dZ/dt = -(H_xx + H_xp Z + Z H_px + Z H_pp Z)
    d ln K/dt = -tr(H_pp Z_u) / 2 - tr H_px + H_1,    d ln L/dt = -tr(H_pp Z_s) / 2 - H_1

Z_u runs forward from Z_A, the inverse covariance at the attractor, where K = 1. Z_s runs backward from the
end, which also sets L. Each is stable in its direction. Wherever they meet, with ẋ the speed through the
cross-section and det' taken within it,

    rate = sqrt(N / 2 pi) sqrt(det Z_A / det'(Z_u - Z_s)) K L ẋ exp(-N S)
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.integrate import ODEintWarning, odeint
from scipy.interpolate import make_interp_spline
from scipy.linalg import null_space

from fadeout.methods.wkb.hamiltonian import TRACE
from fadeout.methods.wkb.stationary.orbits.ends import FixedPointEnd, ThresholdEnd
from fadeout.methods.wkb.stationary.orbits.orbit import Orbit
from fadeout.model import Floats
from fadeout.model.expressions.tree import Call, call, names, walk
from fadeout.passage.budget import spend

# The two halves meet at these fractions of the action, and their values of ln C must agree to the second
# number.
MEETINGS, AGREEMENT = (0.3, 0.5, 0.7), 3e-3
# The integrator's tolerances, in units in which Z is of order one.
RTOL, ATOL = 1e-6, 1e-8
# Unlike the action, C errs in proportion to the distance at which a tail is cut off.
TAIL_RADIUS = 1e-4
# If Z_u and Z_s differ by less than this fraction in some direction, the orbit is one of a continuous family.
DEGENERATE = 1e-3
# Towards a saddle the orbit's own momentum is accurate down to this fraction of its peak.
ACCURATE_MOMENTUM = 0.02
# The terms u are read off the rates at these two sizes, which must agree.
LARGE_SIZES = 1e6, 1e8
# The counts at which the last individuals must be independent, and a size at which they do not compete.
FEW, UNCROWDED = (1, 2, 3, 10, 100), 1e14
# The most levels of a threshold that one jump may pass.
MAX_LEVELS = 200


class NoPrefactor(Exception):
    """Its text says why the formula does not apply to an orbit."""


class NotLeast(NoPrefactor):
    """The orbit is a saddle of the action, such as the one between two mirror images, and carries no rate."""

    def __init__(self) -> None:
        super().__init__("its orbit is no minimum of the action, so one of less action was missed")


class Prefactor(NamedTuple):
    """ln C and the power of N. The next term is of the relative order 1 / (N margin)."""

    ln_value: float
    power: float
    margin: float


def prefactor(orbit: Orbit) -> Prefactor:
    """For an orbit from the attractor to a fluctuational point, a saddle, or one face of a threshold."""
    connection, (first, last) = orbit.connection, orbit.connection.ends
    time, state = _with_tails(orbit)
    x, p = connection.split(state)
    _require_smooth(orbit, x)
    if isinstance(last, FixedPointEnd) and connection.end.fluctuational:
        _require_branching(orbit, last)
    h = connection.derivatives(x, p)
    # In these units the noise at the attractor is alike in all directions.
    unit = np.sqrt(first.x)
    units, square = np.concatenate([unit, 1 / unit]), np.outer(unit, unit)
    curvature = np.block([[h.xx, h.px.transpose(0, 2, 1)], [h.px, h.pp]]) * np.outer(units, units)
    if not np.isfinite(curvature).all():
        raise NoPrefactor("a rate has an infinite slope on its orbit")
    accumulated = np.cumsum(np.vecdot(p[1:] + p[:-1], np.diff(x, axis=0))) / 2
    meet = np.searchsorted(accumulated, accumulated[-1] * np.array(MEETINGS))

    power, margin, ln_end = 0.5, float(accumulated[-1]), _order_one_terms(orbit)
    if isinstance(last, ThresholdEnd):
        final = _threshold_hessian(last, h.p[-1], h.x[-1])
        ln_end += _overshoot(orbit, last, x[-1], p[-1])
        margin = min(margin, float((p[-1] @ h.p[-1]) ** 2 / (2 * abs(h.x[-1] @ h.p[-1]))))
    else:
        assert isinstance(last, FixedPointEnd)
        final = last.hessian()
        if not connection.end.fluctuational:
            power, ln_end = 0.0, ln_end + _saddle_committor(orbit, final, time, x, p)

    start, along = first.hessian() * square, _interpolant(time, curvature)
    z_u, ln_k = _riccati(along, start, time[[0, *meet]])
    z_s, ln_l = (z[::-1] for z in _riccati(along, final * square, time[[-1, *meet[::-1]]]))
    values = []
    for k, unstable, stable in zip(meet, z_u, z_s, strict=True):
        # The cross-section is normal to p.
        normal = p[k] * unit / np.linalg.norm(p[k] * unit)
        across = null_space(normal[None])
        widths, axes = np.linalg.eigh(across.T @ (unstable - stable) @ across)
        sizes = sum(np.abs(np.diag(axes.T @ across.T @ z @ across @ axes)) for z in (unstable, stable))
        if (widths < -DEGENERATE * sizes).any():
            raise NotLeast
        if not (widths > DEGENERATE * sizes).all():
            raise NoPrefactor("its orbit is degenerate: paths beside it have the same action")
        values.append(np.log(normal @ (h.p[k] / unit)) - np.log(widths).sum() / 2)
    ln_values = values + ln_k + ln_l + ln_end + (np.linalg.slogdet(start)[1] - math.log(2 * math.pi)) / 2
    if not np.ptp(ln_values) < AGREEMENT:
        raise NoPrefactor("the fluctuations about its orbit could not be computed accurately")
    return Prefactor(float(ln_values[1]), power, margin)


def _require_smooth(orbit: Orbit, x: Floats) -> None:
    """Z jumps where a rate has a kink, and a kink at a fixed point makes the distribution non-Gaussian."""
    connection = orbit.connection
    hamiltonian, model = connection.hamiltonian, connection.hamiltonian.model
    switches = [
        call("-", *node.arguments) if node.function in ("min", "max") else node.arguments[0]
        for rate in hamiltonian.scaled_rates
        for node in walk(rate)
        if isinstance(node, Call) and node.function in ("min", "max", "abs", "step")
        if names(node) & set(model.species)
    ]
    if switches:
        # Stepping a little past each fixed point shows a kink that lies just on it.
        past = [(2 * e.x - x[k]) for e, k in zip(connection.ends, (0, -1), strict=True) if not e.open]
        inside = np.vstack([x, *(point for point in past if (point > 0).all())])
        sides = model.evaluate(switches, connection.lift(inside))
        if not ((sides > 0).all(axis=0) | (sides < 0).all(axis=0)).all():
            raise NoPrefactor("a rate has a kink or a jump on its orbit")


def _require_branching(orbit: Orbit, end: FixedPointEnd) -> None:
    """L = 1 needs the last n individuals to die out with the probability exp(p . n).

    That solves the backward equation if and only if H, with the true rates and in counts, is zero at every
    small n.
    """
    point, model = orbit.connection.end, orbit.connection.hamiltonian.model
    last = (point.density == 0) & (orbit.connection.start.density > 0)
    mixes = np.vstack([np.eye(len(last))[last], last])
    few = np.vstack([0 * last, *(count * mixes for count in FEW)])
    large = replace(model, parameters={**model.parameters, str(model.size): UNCROWDED})
    rates = large.evaluate([reaction.rate for reaction in model.reactions], UNCROWDED * point.density + few)
    energy = np.abs(rates @ np.expm1(model.changes @ point.momentum) / end.slowest)
    if not energy[0] < 10 * RTOL:
        raise NoPrefactor("a reaction whose rate does not grow with the size brings the species back")
    if not (energy[1:] < AGREEMENT / 3 * few[1:].sum(axis=1)).all():
        raise NoPrefactor("the rates of the last few individuals are not in proportion to their number")


def _with_tails(orbit: Orbit) -> tuple[Floats, Floats]:
    """The orbit's samples, continued by the linear flow where they stop far from a focus."""
    time, state = orbit.samples
    for end in orbit.connection.ends:
        if isinstance(end, FixedPointEnd) and end.radius > TAIL_RADIUS:
            time, state = time[:: end.sign], state[:: end.sign]
            delay, more = end.onward(state[-1], end.radius**2 / TAIL_RADIUS / math.e)
            time = np.append(time, time[-1] + end.sign * delay)[:: end.sign]
            state = np.vstack([state, more])[:: end.sign]
    return time, state


def _interpolant(time: Floats, values: Floats) -> Callable[[float], Floats]:
    return make_interp_spline(time, values, 5, check_finite=False)


def _integrate(flow: Callable[[Floats, float], Floats], start: Floats, times: Floats) -> Floats:
    """The solution at all `times` but the first. LSODA copes with the stiffness of fast reactions."""
    latest = start.copy()

    def watched(y: Floats, t: float) -> Floats:
        spend(2e-5)  # seconds, mostly those of the spline
        latest[:] = y
        return flow(y, t)

    with warnings.catch_warnings(action="ignore", category=ODEintWarning):
        solution, report = odeint(
            watched, start, times, tcrit=times[-1:], rtol=RTOL, atol=ATOL, mxstep=100_000, full_output=True
        )
    if report["message"] == "Integration successful.":
        return solution[1:]
    if np.abs(latest).max() < 1 / RTOL:
        raise NoPrefactor("the fluctuations about its orbit could not be integrated")
    # Z is infinite at a conjugate point, which no minimum has.
    raise NotLeast


def _riccati(curvature: Callable[[float], Floats], start: Floats, times: Floats) -> tuple[Floats, Floats]:
    """Z, and ln K if the `times` rise or ln L if they fall, without H_1. `curvature` is the Hessian of H."""
    d, sign = len(start), np.sign(times[-1] - times[0])
    upper = np.triu_indices(d)
    index = np.zeros((d, d), dtype=int)
    index[upper] = index.T[upper] = np.arange(len(upper[0]))
    pick, graph, slope = upper[0] * d + upper[1], np.eye(2 * d, d), np.empty(len(upper[0]) + 1)

    def flow(y: Floats, t: float) -> Floats:
        m, graph[d:] = curvature(sign * t), y[index]
        product = m @ graph
        slope[:-1] = (graph.T @ product).take(pick)
        # The trace of the lower half is that of H_px + H_pp Z.
        slope[-1] = (product[d:].trace() + sign * m[d:, :d].trace()) / 2
        return -sign * slope

    solution = _integrate(flow, np.append(start[upper], 0.0), sign * times)
    return solution[:, index], solution[:, -1]


def _order_one_terms(orbit: Orbit) -> float:
    """The integral of H_1 over the whole orbit, which is all that it adds to ln K + ln L."""
    connection = orbit.connection
    hamiltonian, model = connection.hamiltonian, connection.hamiltonian.model
    rates, rounding = [reaction.rate for reaction in model.reactions], _rounded_totals(orbit)
    within = model.changes[:, connection.free] @ connection.basis.T
    leaves = np.abs(model.changes - within).max(axis=1) > 1e-9

    def term(density: Floats, momentum: Floats, size: float) -> Floats:
        large = replace(model, parameters={**model.parameters, str(model.size): size})
        u = large.evaluate(rates, size * density) - size * hamiltonian.rates(density)
        if (u[:, leaves] > 1 / math.sqrt(size)).any():
            raise NoPrefactor(
                "a reaction whose rate does not grow with the size changes a conserved total or an absent "
                "species"
            )
        energy = np.vecdot(u, np.expm1(momentum @ model.changes.T))
        return (
            energy + hamiltonian.derivatives(np.maximum(density, TRACE), momentum).x @ rounding
            if rounding.any()
            else energy
        )

    rough, fine = (orbit.integral(partial(term, size=size)) for size in LARGE_SIZES)
    if not abs(rough - fine) < AGREEMENT:
        raise NoPrefactor("the rates are not of the form N w(x) + u(x) to order one")
    return fine


def _rounded_totals(orbit: Orbit) -> Floats:
    """What rounding the starting counts adds to each species that a conserved total eliminates."""
    connection, model = orbit.connection, orbit.connection.hamiltonian.model
    given = np.nan_to_num(model.given_start())
    shift = np.floor(given + 0.5) - given
    return (shift - connection.basis @ shift[connection.free]) * (connection.start.density > 0)


def _saddle_committor(orbit: Orbit, hessian: Floats, time: Floats, x: Floats, p: Floats) -> float:
    """ln(L sqrt(N)) at the last state, where L = 1 / (sqrt(2 pi N) sigma |p|) and Z_s = -l l^T / sigma^2.

    That is the tail of the error function that the committor is by a saddle, whose unstable mode has the left
    eigenvector l. Along a slow stable mode p falls below the orbit's accuracy, so its fall is found
    separately, by dp/dt = -H_xp p run backward.
    """
    values, vectors = np.linalg.eigh(-hessian)
    size = np.linalg.norm(p, axis=1)
    k = min(np.flatnonzero(size > ACCURATE_MOMENTUM * size.max())[-1], len(time) - 6)
    # H_x is H_xp p to third order if the matrix is taken at half the momentum.
    jacobian = _interpolant(time[k:], orbit.connection.derivatives(x[k:], p[k:] / 2).px)

    def flow(y: Floats, t: float) -> Floats:
        direction, change = y[:-1], y[:-1] @ jacobian(-t)
        growth = change @ direction / (direction @ direction)
        return np.append(change - growth * direction, growth)

    fall = _integrate(flow, np.append(vectors[:, -1], 0.0), -time[[-1, k]])[0, -1]
    return float(np.log(values[-1] / (2 * np.pi)) / 2 - np.log(size[k]) + fall)


def _threshold_hessian(end: ThresholdEnd, velocity: Floats, force: Floats) -> Floats:
    """Phi is zero on the face, where p stays normal to it with H = 0, and along the orbit Z ẋ = -H_x."""
    normal = end.normals[0]
    moves = np.vstack([end.along, velocity])
    momenta = np.vstack([-np.outer(end.along @ force, normal) / (normal @ velocity), -force])
    return np.linalg.solve(moves, momenta).astype(float)


def _overshoot(orbit: Orbit, end: ThresholdEnd, x: Floats, p: Floats) -> float:
    """ln L on a face, for the lattice of counts.

    The weighted sum of counts takes evenly spaced levels, and the first one inside may lie beyond the face.
    If jumps inward pass up to m levels, the committor k levels outside is a sum of m terms c_j y_j^-k, with
    y_j the roots outside the unit circle of sum of w (y^-jump - 1) = 0. It is 1 on the first m levels inside,
    which makes the coefficient of the leading term the product over the others of (1 - y_j) / (y_1 - y_j).
    """
    connection, weights = orbit.connection, end.face.weights[0]
    hamiltonian, model = connection.hamiltonian, connection.hamiltonian.model
    rates, jumps = hamiltonian.rates(connection.lift(x)), model.changes @ weights
    longest = np.abs(jumps).max()
    parts = math.lcm(*(Fraction(jump / longest).limit_denominator(MAX_LEVELS).denominator for jump in jumps))
    spacing = longest / parts
    levels = np.round(jumps / spacing).astype(int)
    if parts > MAX_LEVELS or not np.allclose(levels * spacing, jumps, rtol=1e-9, atol=1e-9 * spacing):
        raise NoPrefactor("the jumps towards its threshold have no common measure")
    if math.gcd(*levels[rates > 0]) > 1:
        raise NoPrefactor(
            "only reactions whose rates do not grow with the size reach some levels of its threshold"
        )
    slope = -p @ end.normals[0] / (end.normals[0] @ end.normals[0])
    beyond = (end.face.limits[0] * hamiltonian.size - weights @ model.start) % spacing

    levels, rates = levels[rates > 0], rates[rates > 0]
    coefficients = np.bincount(levels - levels.min(), rates, minlength=1 - levels.min())
    coefficients[-levels.min()] -= rates.sum()
    leading, *others = sorted(np.roots(coefficients), key=abs)[levels.min() :]
    share = np.prod([(1 - y) / (leading - y) for y in others]).real
    return float(np.log(share) - slope * (beyond + weights @ _rounded_totals(orbit)))
