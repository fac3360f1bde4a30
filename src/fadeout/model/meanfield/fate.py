"""What the rate equations do in the long run from a given state: settle, end, cycle, or none of these.

An oscillation is classified by its returns to a Poincaré section, the troughs of one species. Where these
drift too slowly to wait for, the drift is extrapolated (Aitken's method), and the flow is followed again from
there.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from typing import Literal

import numpy as np

from fadeout.model.conservation import Coordinates, independent
from fadeout.model.meanfield.equations import FixedPoint, MeanField
from fadeout.model.network import MAX_COUNT, Floats, Mask
from fadeout.model.reachability import END_OF_TIME, Reach

# A flow is followed for at most this many steps of the integrator, which is some twenty turns of a cycle.
MAX_STEPS = 2000
# Testing whether a flow has ended costs as much as several steps.
CHECK_EVERY = 8
# A count of e^-DEPTH is extinct: no recovery from there could show in a double.
DEPTH = 600.0
# Two states are the same if the logarithms of their counts agree to this, well above the integrator's error.
SAME = 1e-3
# The integrator's own error moves an orbit by up to this much in ln n in one turn.
TURN_ERROR = 2e-5
# A cycle may pass this many troughs before it repeats, as it does after three period doublings.
MAX_TROUGHS_PER_CYCLE = 8
# The most extrapolations along a drift, none longer than half the oscillation's range in ln n. A cycle
# within CLOSE of its limit needs none, since shooting closes it.
MAX_EXTRAPOLATIONS, CLOSE = 8, 0.01
# No rate per head is taken to rise by more than this factor along a flow.
MAX_SPEEDUP = 1e7
# How far, relative to its counts, a state is moved to see whether the flow brings it back.
PERTURBATION = 0.05
# Troughs that deepen past this logarithm of a count indicate a heteroclinic cycle.
HETEROCLINIC_DEPTH = -15.0

Kind = Literal["settles", "ends", "stalls", "grows", "cycle", "neutral", "heteroclinic", "irregular"]
WORDING: dict[Kind, str] = {
    "settles": "settles at a stable fixed point",
    "ends": "runs straight to the end of a route",
    "stalls": "comes to rest on a neutral fixed point, where nothing pulls a fluctuation back",
    "grows": "grows without bound",
    "cycle": "settles on a limit cycle",
    "neutral": "goes round neutral cycles, whose size nothing restores",
    "heteroclinic": "spirals out to a heteroclinic cycle, where the species come ever closer to zero in turn",
    "irregular": "keeps moving without repeating itself, as in chaos",
}


@dataclass(frozen=True, eq=False)
class Fate:
    """The flow has the counts `path`, of shape (times, species), at `times`.

    If it settles, it does so on `point`. If it cycles, the path ends with at least one whole `period`.
    If it oscillates, `returns` has the counts at the section, turn by turn.
    """

    kind: Kind
    times: Floats
    path: Floats
    point: FixedPoint | None = None
    period: float = 0.0
    returns: Floats | None = None

    def __str__(self) -> str:
        return f"the mean field {WORDING[self.kind]}"


def fate(field: MeanField, counts: Floats, time: float = 0.0) -> Fate:
    """Follow the rate equations from `counts`, with the rates frozen at `time`."""
    return _fate(field, tuple(counts.tolist()), time)


@lru_cache(maxsize=8)  # each method asks in turn, and the answer can take a second
def _fate(field: MeanField, counts: tuple[float, ...], time: float) -> Fate:
    first = _follow(field, np.array(counts, dtype=float), time)
    unstable = [
        p.counts for p in field.fixed_points(time) if p.eigenvalues.real.max() > 0 or len(first.times) == 1
    ]
    if first.kind == "stalls" and any(np.allclose(first.path[-1], n, rtol=SAME) for n in unstable):
        # On an unstable fixed point noise decides, and a small perturbation shows one of the outcomes.
        first = _follow(field, _perturbed(field, first.path[-1], time), time)
    flow = first
    for _ in range(MAX_EXTRAPOLATIONS):
        if (ahead := _extrapolated(field, flow)) is None:
            break
        flow = _follow(field, ahead, time)
    if flow.kind != "cycle":
        return replace(first, kind=flow.kind, point=flow.point, period=flow.period)
    # A limit cycle attracts a neighbouring start, whereas neutral cycles leave it on an orbit of its own.
    other = _follow(field, _perturbed(field, flow.path[-1], time), time)
    apart = other.kind == "cycle" and not np.allclose(_extent(flow), _extent(other), rtol=5 * SAME, atol=0)
    return replace(flow, kind="neutral") if apart and _drift(other) is None else flow


def _perturbed(field: MeanField, counts: Floats, time: float) -> Floats:
    """A state nearby, but not along the flow, with the same conserved totals and the same species present."""
    changes = field.model.changes[~field.model.changes[:, counts == 0].any(axis=1)]
    scarcest = np.where(changes != 0, counts, np.inf).min(axis=1, initial=MAX_COUNT)
    step = (np.random.default_rng(0).uniform(-1, 1, len(changes)) * scarcest) @ changes
    unit, velocity = np.where(counts > 0, counts, 1), field.drift(counts, time)
    if not field.at_rest(counts, time) and np.linalg.matrix_rank(changes) > 1:
        step -= velocity * ((step / unit) @ (velocity / unit)) / ((velocity / unit) ** 2).sum()
    return counts + PERTURBATION * step / max(np.abs(step / unit).max(), 1e-300)


def _drift(flow: Fate) -> tuple[Floats, Floats, float] | None:
    """If the returns drift steadily: their moves in ln n over the last two thirds, and the orbit's range."""
    if flow.returns is None:
        return None
    logs, third = _logs(flow.returns), max((len(flow.returns) - 1) // 3, 1)
    before, last = np.diff(logs[-1 - 2 * third :: third], axis=0)
    width = float(np.ptp(_logs(flow.path[-len(flow.path) // 3 :]), axis=0).max())
    steady = (np.diff(logs[-1 - 2 * third :], axis=0) @ last > 0).all()
    least = max(SAME * min(width, 1.0), TURN_ERROR * third)
    return (before, last, width) if steady and np.abs(last).max() > least else None


def _extrapolated(field: MeanField, flow: Fate) -> Floats | None:
    """The counts further along the drift of the returns, if there is far to go."""
    if flow.returns is None or (drift := _drift(flow)) is None:
        return None
    (before, last, width), counts = drift, flow.returns[-1]
    ratio, moved = last @ before / (before @ before), np.abs(last).max()
    left = moved * ratio / (1 - ratio) if ratio < 1 else np.inf
    if left < CLOSE and flow.kind == "cycle":
        return None
    # The most plentiful species make up the conserved totals.
    moves = field.model.changes
    plane = Coordinates(moves, independent(moves, np.argsort(counts, kind="stable")), counts)
    ahead = plane.lift((counts * np.exp(last / moved * min(left, width / 2)))[plane.free])
    return ahead if (ahead >= 0).all() else None


def _logs(counts: Floats) -> Floats:
    return np.log(np.where(counts > 0, counts, 1.0))


def _extent(cycle: Fate) -> Floats:
    return np.ptp(cycle.path[cycle.times >= cycle.times[-1] - 3 * cycle.period], axis=0)


def _follow(field: MeanField, counts: Floats, time: float) -> Fate:
    """Integrate u = ln n, in which a count that dips to 1e-100 and recovers is followed faithfully."""
    from scipy.integrate import LSODA

    model = field.model
    present = Reach(model, np.ceil(counts)).high > 0
    sinks = [point for point in field.fixed_points(time) if not point.extinct and field.holds(point, time)]

    def state(u: Floats) -> Floats:
        n = np.zeros((*u.shape[:-1], len(counts)))
        n[..., present] = np.exp(np.clip(u, -DEPTH - 50, 100))
        return n

    # A trial step may overshoot by any factor, and a Jacobian taken there would let later errors pass.
    turnover = np.abs(field.rates(np.ceil(counts), time)) @ np.abs(model.changes) / np.maximum(counts, 1)
    fastest = MAX_SPEEDUP * turnover.max()

    def growth(_: float, u: Floats) -> Floats:
        n = state(u)
        return np.nan_to_num(field.drift(n, time)[present] / n[present]).clip(-fastest, fastest)

    def near(sink: FixedPoint, n: Floats) -> Mask:
        # A sink that its absent species could invade holds only a flow that lacks them too.
        scale = np.where(sink.counts > 0, sink.counts, sink.stable * sink.counts.max())
        return np.asarray((np.abs(n - sink.counts) <= SAME * scale).all(axis=-1))

    def over(u: Floats) -> Mask:
        n = state(u)
        n[n < np.exp(-DEPTH)] = 0.0
        ends = [model.route_met(n) >= 0, n.max(axis=-1) > MAX_COUNT, field.at_rest(n, time)]
        return np.logical_or.reduce([*ends, *(near(sink, n) for sink in sinks)])

    # A species that is yet to appear starts from a small count, as its logarithm must start somewhere.
    times, logs = (
        [0.0],
        [np.log(np.where(counts > 0, counts, 1e-3 * counts[counts > 0].min(initial=1.0))[present])],
    )
    with np.errstate(all="ignore"):
        if not over(logs[0]):
            first_step = 1e-4 / np.abs(growth(0.0, logs[0])).max()
            solver = LSODA(growth, 0.0, logs[0], END_OF_TIME, first_step=first_step, rtol=1e-7, atol=1e-7)
            while len(times) < MAX_STEPS and solver.status == "running":
                solver.step()
                if not (solver.t > times[-1] and np.isfinite(solver.y).all()):
                    break
                times.append(solver.t)
                logs.append(solver.y)
                if len(times) % CHECK_EVERY == 0 and over(np.array(logs[-CHECK_EVERY:])).any():
                    break
        steps = int(np.append(over(np.array(logs)), True).argmax()) + 1
    times, logs = times[:steps], logs[:steps]
    path = state(np.array(logs))
    if point := next((sink for sink in sinks if near(sink, path[-1])), None):
        return Fate("settles", np.array(times), path, point)
    return _classify(field, time, np.array(times), path, sinks)


def _classify(field: MeanField, time: float, times: Floats, path: Floats, sinks: list[FixedPoint]) -> Fate:
    """Classify a flow that has not settled, with the rates frozen at `time`."""
    logs = _logs(path)
    if _deepens(logs):
        return Fate("heteroclinic", times, path)
    when, troughs = _section(times, logs)
    if len(times) < MAX_STEPS or len(troughs) < 3:
        ended = field.model.route_met(path[-1].round()) >= 0
        return Fate("ends" if ended else "grows" if path[-1].max() > MAX_COUNT else "stalls", times, path)

    # Round a weakly damped focus the turns close in too slowly to wait for, but steadily.
    for sink in sinks:
        recent = path[times >= when[-2]]
        ranges = [np.ptp(logs[(times >= a) & (times <= b)], axis=0).max() for a, b in pairwise(when[-4:])]
        surrounded = ((recent.min(axis=0) <= sink.counts + 1) & (sink.counts <= recent.max(axis=0) + 1)).all()
        if surrounded and (np.diff(np.log(ranges)) < -SAME).all():
            return Fate("settles", times, path, sink)
    returns = np.exp(troughs) * (path[-1] > 0)
    lags = range(1, min(MAX_TROUGHS_PER_CYCLE + 1, len(troughs)))
    lag = next((lag for lag in lags if np.abs(troughs[-1] - troughs[-1 - lag]).max() < SAME), 0)
    period = float(when[-1] - when[-1 - lag])
    if field.keeps_volume(path[::CHECK_EVERY], time):
        return Fate("neutral", times, path, period=period)
    return Fate("cycle" if lag else "irregular", times, path, period=period, returns=returns)


def _deepens(logs: Floats) -> bool:
    """Whether troughs far below one individual keep setting records, up to the flow's last few."""
    rises = np.diff(logs, axis=0) > 0
    troughs = np.append(logs[1:-1][~rises[:-1] & rises[1:]], -np.inf if logs[-1].min() < -DEPTH else 0.0)
    records = troughs < np.minimum.accumulate(np.append(HETEROCLINIC_DEPTH, troughs))[:-1] - 1
    gains = -np.diff(troughs[records])
    # On the way to a deep limit cycle there are records too, but by less and less.
    return bool(len(gains) > 1 and gains[-1] > gains[0] and records[-1 - logs.shape[1] :].any())


def _section(times: Floats, logs: Floats) -> tuple[Floats, Floats]:
    """The times at which the species that swings most has a trough, and all logarithms there.

    A crest would not do: near a capacity it is a plateau, on which rounding places the maximum.
    """
    from scipy.interpolate import CubicSpline

    rises = np.diff(logs, axis=0) > 0
    swings = np.ptp(logs[len(logs) // 2 :], axis=0) * ((~rises[:-1] & rises[1:]).sum(axis=0) >= 3)
    if swings.max() <= SAME:
        return times[:0], logs[:0]
    species = swings.argmax()
    slope = CubicSpline(times, logs[:, species]).derivative()
    when = slope.roots(extrapolate=False)
    # Nor is a ripple on such a plateau a trough.
    states = CubicSpline(times, logs)(when)
    lower = (slope(when, 1) > 0) & (states[:, species] < logs[len(logs) // 2 :, species].max() - SAME / 2)
    return when[lower], states[lower]
