"""Random models with the features that break solvers, and a plain solver that shares no code with fadeout.

The plain solver takes every reachable state of a fixed box. Jumps out of the box do not happen. Every model
drawn here has a death rate that grows as the square of the count, so the box's edge is far too unlikely to
matter.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse, stats
from scipy.sparse.csgraph import breadth_first_order

from fadeout import Model

FUNCTIONS = {"step": lambda x: np.where(x >= 0, 1.0, 0.0), "exp": np.exp, "max": np.maximum}
# The plain solver reads a count such as 0.07*100 as the whole number that is meant.
WHOLE = {7: "0.07*100", 14: "0.14*100", 28: "0.28*100", 29: "0.29*100", 55: "0.55*100", 57: "0.57*100"}


@dataclass
class Case:
    """`reactions` holds a change in each species and a rate. `routes` are conditions in Python's syntax."""

    start: dict
    box: dict
    size: int
    reactions: list = field(default_factory=list)
    routes: dict = field(default_factory=dict)
    features: list = field(default_factory=list)
    until: float = 1.0

    def add(self, rate, **change):
        self.reactions.append((change, rate))

    def model(self):
        def side(change, sign):
            return " + ".join(f"{sign * k} {name}" for name, k in change.items() if sign * k > 0) or "0"

        return Model.build(
            species=self.start,
            parameters={"N": self.size},
            size="N",
            reactions=[(f"{side(change, -1)} -> {side(change, 1)}", rate) for change, rate in self.reactions],
            extinction=self.routes,
        )


def draw(seed):
    rng = np.random.default_rng(seed)
    two = rng.random() < 0.4
    size = int(rng.integers(4, 8 if two else 16))
    case = Case({"A": size}, {"A": 110 if two else 500}, size, until=round(10 ** rng.uniform(-0.5, 1.3), 2))

    def has(feature, chance):
        return rng.random() < chance and not case.features.append(feature)

    def number(low, high):
        return float(f"{10 ** rng.uniform(low, high):.3g}")

    def far():
        return int(rng.integers(3 * size, 5 * size if two else 8 * size))

    burst = int(rng.integers(2, 3 if two else 5)) if has("burst", 0.4) else 1
    birth, single, crowding = f"{number(0, 0.4) / burst:.3g}*A", "A", "A*(A - 1)/N"
    pairs = has("pairs", 0.4)
    if pairs and has("parity", 0.6):
        single = f"{number(-9, -2)}*A"
    if pairs and not two and has("far leak", 0.2):
        single += f"*step(A - {far()})"
    if has("cap", 0.25):
        cap = WHOLE[rng.choice([count for count in WHOLE if count > size])]
        birth += f"*(1 - A/({cap}))" if burst == 1 and rng.random() < 0.5 else f"*(1 - step(A - {cap}))"
    factor = "1"
    if has("refuge", 0.25):
        low = far()
        shelter = (
            f"(1 - {1 - number(-3, -1):.4g}*step(A - {low})*step({low + int(rng.integers(5, 3 * size))} - A))"
        )
        single, crowding = f"{single}*{shelter}", f"{crowding}*{shelter}"
    elif has("slow zone", 0.15):
        factor = f"exp(-{int(rng.integers(10, 150))}*exp(-(A - {far()})**2/20))"
    case.add(f"{birth}*{factor}", A=burst)
    case.add(f"{single}*{factor}", A=-1)
    case.add(f"{crowding}*{factor}/{1 + pairs}", A=-1 - pairs)
    if has("crash", 0.15):
        count = int(rng.integers(3, 3 * size))
        case.add(f"{number(-6, -1)}*step(A - {count})", A=-count)
    if not {"cap"} & set(case.features) and has("distant start", 0.25):
        case.start["A"] = int(rng.choice([1, 2, far()]))
    case.routes["gone"] = "A <= 0"
    if two:
        _add_second_species(case, rng, number, far, factor)
    if has("racing routes", 0.3):
        case.routes["boom"] = f"A >= {max(case.start['A'] + 1, int(rng.integers(2 * size, 4 * size)))}"
    return case


def _add_second_species(case, rng, number, far, factor):
    kind = str(rng.choice(["seeding", "switch", "exchange", "predator"]))
    case.features.append(kind)
    case.start["B"], case.box["B"] = 0, 70
    if kind == "seeding":
        case.add(f"{number(-4, 0)}*step(A - {far()})", B=1)
        case.add("3*B", B=1)
        case.add(f"B + B*B/{int(rng.integers(3, 12))}", B=-1)
        case.routes["gone"] = "A + B <= 0"
    elif kind == "switch":
        pace = number(-8, 1)
        case.add(f"{pace}*(1 - B)", B=1)
        case.add(f"{pace * number(-2, 2):.3g}*B", B=-1)
        case.add(f"{number(-0.5, 0.2)}*A*B*{factor}", A=1 if "cap" not in case.features else -1)
        case.box["B"] = 1
    elif kind == "exchange":
        pace = number(-6, 1)
        case.add(f"{pace}*A", A=-1, B=1)
        case.add(f"{pace}*B*B", B=-1)
        case.add(f"{pace}*B*step({case.size} - A)", A=1, B=-1)
        case.routes["gone"] = "A + B <= 0"
    else:
        case.start["B"] = int(rng.integers(1, 5))
        case.add(f"{number(-0.2, 0.4)}*A*B/N", A=-1, B=1)
        case.add("B + B*B/10", B=-1)
        case.routes["starved"] = "B <= 0"


class Plain:
    """The chain of a case: `jumps` between its living states, and `exits` of shape (states, routes)."""

    def __init__(self, case):
        shape = np.array(list(case.box.values())) + 1
        counts = np.indices(shape).reshape(len(shape), -1).T

        def value(text, states):
            for whole, written in WHOLE.items():
                text = text.replace(written, str(whole))
            names = FUNCTIONS | dict(zip(case.box, states.T.astype(float), strict=True)) | {"N": case.size}
            return np.broadcast_to(eval(text, names), len(states))

        def route(states):
            met = np.array([value(condition, states) for condition in case.routes.values()])
            return np.where(met.any(axis=0), met.argmax(axis=0), -1)

        jumps = sparse.csr_array((len(counts), len(counts)))
        exits = np.zeros((len(counts), len(case.routes)))
        for change, rate in case.reactions:
            after, rates = counts + [change.get(name, 0) for name in case.box], value(rate, counts)
            fires, ends = (rates > 0) & (route(counts) < 0), route(after)
            exits[fires & (ends >= 0), ends[fires & (ends >= 0)]] += rates[fires & (ends >= 0)]
            moves = np.flatnonzero(fires & (ends < 0) & (after < shape).all(axis=1))
            targets = np.ravel_multi_index(after[moves].T, shape)
            jumps += sparse.csr_array((rates[moves], (moves, targets)), shape=jumps.shape)
        start = np.ravel_multi_index(list(case.start.values()), shape)
        kept = np.sort(breadth_first_order(jumps, start, return_predecessors=False))
        self.jumps, self.exits, self.start = jumps[kept][:, kept], exits[kept], np.searchsorted(kept, start)
        self.total = self.jumps.sum(axis=1) + self.exits.sum(axis=1)

    def passage(self):
        """The mean time, each route's probability, and E[time; route]. None if some runs never end.

        By Gaussian elimination within the band, with each pivot summed from the rates out of its state.
        """
        sources, targets = self.jumps.nonzero()
        size, band = len(self.exits), int(np.abs(sources - targets).max(initial=1))
        # A view of the band as a square matrix, of which only entries within the band may be touched.
        store = np.zeros((size + band + 1) * (2 * band + 1))
        square = np.lib.stride_tricks.as_strided(store[band:], (size + band,) * 2, (16 * band, 8))
        square[sources, targets] = self.jumps[sources, targets] if len(sources) else []
        leaving, pivots = np.append(self.exits.sum(axis=1), np.zeros(band)), np.zeros(size)
        later = [slice(k + 1, k + band + 1) for k in range(size)]
        for k, rest in enumerate(later):
            pivots[k] = leaving[k] + square[k, rest].sum()
            if not pivots[k]:
                return None
            square[rest, rest] += np.outer(square[rest, k] / pivots[k], square[k, rest])
            leaving[rest] += square[rest, k] / pivots[k] * leaving[k]

        def solve(b):
            u = np.vstack([b, np.zeros((band, b.shape[1]))])
            for k, rest in enumerate(later):
                u[rest] += np.outer(square[rest, k] / pivots[k], u[k])
            for k in reversed(range(size)):
                u[k] = (u[k] + square[k, later[k]] @ u[later[k]]) / pivots[k]
            return u[:size]

        committors = solve(self.exits)
        timed = solve(committors)[self.start]
        return timed.sum(), committors[self.start], timed

    def risk(self, until):
        """Each route's probability by `until`, and that of none, by uniformisation."""
        fastest, routes = self.total.max(), self.exits.shape[1]
        stay = sparse.diags_array(fastest - self.total)
        ended = sparse.eye_array(routes) * fastest
        step = (sparse.block_array([[self.jumps + stay, self.exits], [None, ended]]).T / fastest).tocsr()
        vector, result = np.eye(1, step.shape[0], self.start)[0], 0.0
        mean = fastest * until
        for weight in stats.poisson.pmf(np.arange(mean + 12 * np.sqrt(mean) + 300).round(), mean):
            result, vector = result + weight * vector, step @ vector
        return result[-routes:], result[:-routes].sum()
