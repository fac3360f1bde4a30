"""Trial paths and their meshes: a first one from the mean field, and an old one in a new window.

A first path is the mean field times 1 / (1 + exp((t - time) / scale)) in the species that vanish, which is
the instanton of one species near its bifurcation. A guess affects only which minimum is found, and how fast.
"""

from dataclasses import replace

import numpy as np
from scipy.integrate import solve_ivp

from fadeout.methods.wkb.driven.lagrangian import Lagrangian
from fadeout.methods.wkb.driven.mean_path import NEGLIGIBLE
from fadeout.methods.wkb.driven.path import Logs, Path
from fadeout.methods.wkb.driven.terminal import TerminalCost
from fadeout.methods.wkb.routes import ON_FACE
from fadeout.model import Floats

# The first regularisation, per relaxation time.
FIRST_EPSILON = 1e-3
# A first window reaches this many relaxation times to either side of the fluctuation.
HALF_WINDOW = 4
# The integrand has a logarithmic singularity where a density is zero, so the elements shrink towards it.
GRADING = 0.25 ** np.arange(10)
# If widening the window multiplies the action by more than this, it has distorted the path.
DISTORTED = 10


def first_path(lagrangian: Lagrangian, time: float, scale: float, early: int | None = None) -> Path:
    """The mean field, with the vanishing species made to decay around `time`.

    The free species with the index `early` decays in the first half of the window, before the rest.
    """
    reach = HALF_WINDOW * scale * (1 if early is None else 2)
    window = np.array([max(time - reach, 0.0), min(time + reach, lagrangian.horizon)])
    edges = _mesh(lagrangian, scale, window, scale)
    begin, end = edges[[0, -1]]
    times = np.full(lagrangian.d, time if early is None else end - (end - begin) / 4)
    if early is not None:
        times[early] = begin + (end - begin) / 4

    def logs(t: Floats) -> Floats:
        decay = np.logaddexp(0, (t[:, None] - times) / scale) - np.logaddexp(0, (begin - times) / scale)
        last = np.log(np.tanh((end - t) / scale) / np.tanh((end - begin) / scale))
        return _mean_field(lagrangian, t) + np.where(lagrangian.vanishing, last[:, None] - decay, 0.0)

    return Path(lagrangian, scale, FIRST_EPSILON / scale, edges, np.empty(0)).through(
        edges, _followed(lagrangian, logs, begin, end)
    )


def first_crossing(
    lagrangian: Lagrangian, time: float, scale: float, early: int | None = None
) -> Path | None:
    """The mean field, bent so as to meet a threshold at `time`. `None` if no state there can be reached.

    The free species with the index `early` goes three times as far in ln x as in the nearest state on the
    threshold, and the rest go only as far as they then must.
    """
    end = min(max(time, scale), lagrangian.horizon)
    edges = _mesh(lagrangian, scale, np.array([max(end - HALF_WINDOW * scale, 0.0), end]), scale)
    begin, end = edges[[0, -1]]
    typical = lagrangian.lift(np.exp(_mean_field(lagrangian, edges[-1:])[0]))
    density = _into_region(lagrangian, typical)
    if density is not None and early is not None:
        ahead, k = typical[lagrangian.free], lagrangian.free[early]
        ahead[early] *= (density[k] / typical[k]) ** 3
        density = _into_region(lagrangian, lagrangian.lift(ahead))
    if density is None:
        return None
    shift = np.log(density / typical)[lagrangian.free]

    def logs(t: Floats) -> Floats:
        # A density falls linearly and rises exponentially, so that its log is steep only near zero.
        share = (np.expm1((t - begin) / scale) / np.expm1((end - begin) / scale))[:, None]
        bend = np.where(shift < 0, np.log1p(share * np.expm1(shift)), share * shift)
        return _mean_field(lagrangian, t) + bend

    terminal = TerminalCost.between(lagrangian, typical, density)
    return Path(lagrangian, scale, FIRST_EPSILON / scale, edges, np.empty(0), None, terminal).through(
        edges, logs
    )


def _into_region(lagrangian: Lagrangian, origin: Floats) -> Floats | None:
    """A state of the route's region near `origin`, on the faces of the inequalities that would else fail."""
    region, density, rows = lagrangian.region, np.maximum(origin, 0.0), list[int]()
    while (excess := region.excess(density)).max() > ON_FACE:
        rows.append(int(excess.argmax()))
        if (projected := region.face(rows).project(origin, lagrangian.basis.T)) is None:
            return None
        density = projected
    return density


def feasible(path: Path) -> Path:
    """The path itself if its action is finite, or else the path moved towards the mean field until it is.

    Near a bound such as a full population, the polynomials of a new mesh may overshoot the allowed densities.
    """
    if np.isfinite(path.action):
        return path
    typical = path.through(
        path.edges, lambda t: _mean_field(path.lagrangian, t) + path.factor(t, rising=False)[0]
    ).values
    trials = (
        replace(path, values=path.values + share * (typical - path.values), guess=None)
        for share in GRADING[::-1]
    )
    return next((trial for trial in trials if np.isfinite(trial.action)), path)


def ending_at(path: Path, time: float) -> Path:
    """The same path to a threshold, changed so as to arrive at `time` in one of two ways.

    Its last part is stretched or squeezed, together with the mesh. Or it is cut short or continued, which
    suits a path that comes to rest on the threshold, as the final size of an outbreak does. The one of
    less action is taken.
    """
    lagrangian, (begin, end) = path.lagrangian, path.edges[[0, -1]]
    pivot = max(begin, min(end, time) - 3 * abs(time - end))
    old, new = np.unique([begin, pivot, end]), np.unique([begin, pivot, time])
    # The edges that belong to the rates stay where they are.
    own = np.setdiff1d(path.edges[1:-1], lagrangian.mean.edges)
    edges = _mesh(lagrangian, path.scale, np.r_[begin, np.interp(own, old, new), time], end - begin)
    stretched = path.through(edges, lambda t: path.logs(np.interp(t, new, old)))
    kept = path.edges[:-1][path.edges[:-1] + np.diff(path.edges) / 3 < time]
    slope = path.measured.velocity[-1] / path.measured.x[-1]
    continued = path.through(
        _mesh(lagrangian, path.scale, np.append(kept, time), end - begin),
        lambda t: path.logs(np.minimum(t, end)) + np.outer(np.maximum(t - end, 0.0), slope),
    )
    return continued if continued.action < stretched.action else stretched


def widened(path: Path, earlier: bool, later: bool) -> Path:
    """The same path in a window that starts earlier, ends later, or both."""
    at, (begin, end) = path.measured, path.edges[[0, -1]]
    wider = _widened(path, earlier, later, (end - begin) / 2)
    if later and not wider.action < DISTORTED * path.action:
        # From a weakly damped cycle the spiral outward lasts far longer than the final decline, so only the
        # latter is extended.
        total = at.x @ path.lagrangian.vanishing
        if (reach := 2 * (end - at.time[total > total.max() / 2][-1])) < (end - begin) / 2:
            return _widened(path, earlier, later, reach)
    return wider


def _widened(path: Path, earlier: bool, later: bool, reach: float) -> Path:
    """Add up to the time `reach` at the ends. A later end draws the last quarter of `reach` afresh."""
    lagrangian, scale, (begin, end) = path.lagrangian, path.scale, path.edges[[0, -1]]
    edges, cut, slope = path.edges, end, np.zeros(lagrangian.d)
    if later:
        # From a time that the old end does not yet affect, the vanishing species decay at a constant rate.
        cut = end - reach / 4
        slope = np.minimum(np.diff(path.logs(np.array([cut - reach / 4, cut])), axis=0)[0] * 4, -2.0) / reach
        slope *= lagrangian.vanishing
        further = min(reach, reach / 4 + 12 / np.abs(slope).max())
        edges = np.append(edges[edges < cut], min(end + further, lagrangian.horizon))
    if earlier:
        edges = np.append(max(begin - reach, 0.0), edges[1:] if begin < 1e-3 * scale else edges)
    edges = _mesh(lagrangian, scale, edges, reach / 3)

    def logs(t: Floats) -> Floats:
        u = path.logs(np.clip(t, begin, cut)) + np.outer(np.maximum(t - cut, 0.0), slope)
        if later:
            share = np.minimum((edges[-1] - t) / (edges[-1] - cut), 1.0)
            u += np.outer(np.log(share * (2 - share)), lagrangian.vanishing)
        if (t < begin).any():
            u[t < begin] = _mean_field(lagrangian, t[t < begin])
        return u

    return path.through(edges, _followed(lagrangian, logs, cut, edges[-1]) if later else logs)


def _mean_field(lagrangian: Lagrangian, time: Floats) -> Floats:
    return np.log(np.maximum(lagrangian.mean.at(time)[:, lagrangian.free], NEGLIGIBLE**1.5))


def _followed(lagrangian: Lagrangian, logs: Logs, begin: float, end: float) -> Logs:
    """The same guess, but from `begin` on the species that do not vanish follow their rate equations."""
    others = ~lagrangian.vanishing
    if not others.any():
        return logs
    changes = lagrangian.mean.model.changes[:, lagrangian.free][:, others]
    grid = np.linspace(begin, end, 201)[:-1]
    known = logs(grid).T

    def drift(t: float, u: Floats) -> Floats:
        x = np.exp([np.interp(t, grid, row) for row in known])
        x[others] = np.exp(np.clip(u, -100, 50))
        return lagrangian.hamiltonian.rates(np.maximum(lagrangian.lift(x), 0.0), t) @ changes / x[others]

    first = np.maximum(known[others, 0], known[others].max(axis=1) - 12)
    flow = solve_ivp(drift, (begin, end), first, method="LSODA", dense_output=True, rtol=1e-5, atol=1e-4)

    def followed(t: Floats) -> Floats:
        u = logs(t)
        u[np.ix_(t > begin, others)] = flow.sol(t[t > begin]).T
        return u

    return followed if flow.success else logs


def _mesh(lagrangian: Lagrangian, scale: float, edges: Floats, longest: float) -> Floats:
    """Add to `edges` those that the rates and the ends need, and cut elements longer than `longest`."""
    needed = lagrangian.mean.edges
    # An edge moves on to one of the rates' own if it would leave a very short element beside it.
    nearest = _nearest(needed, edges)
    edges = np.where(np.abs(nearest - edges) < 1e-3 * np.gradient(edges).clip(max=scale), nearest, edges)
    edges = np.union1d(edges, needed[(needed > edges[0]) & (needed < edges[-1])])
    gaps = min(scale, (edges[-1] - edges[0]) / 3) * GRADING
    gaps = gaps[gaps > 1e4 * np.spacing(edges[-1])]
    onsets = np.unique(lagrangian.mean.appearances[lagrangian.free])
    gradings = [edges[-1] - gaps] if lagrangian.vanishing.any() else []
    gradings += [onset + gaps for onset in onsets[onsets >= edges[0]]]
    for graded in gradings:
        clear = np.abs(_nearest(edges, graded) - graded) > gaps / 3
        edges = np.union1d(edges, graded[clear & (graded < edges[-1])])
    parts = np.ceil(np.diff(edges) / longest - 0.3).clip(min=1)
    marks = np.append(0, np.cumsum(parts))
    return np.interp(np.arange(marks[-1] + 1), marks, edges)


def _nearest(known: Floats, times: Floats) -> Floats:
    return known[np.searchsorted((known[1:] + known[:-1]) / 2, times)]
