from contextlib import suppress

import mpmath
import numpy as np
import pytest
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from fadeout.errors import InputError


class Dense:
    """The whole of a finite chain, found and solved with none of the package's solvers."""

    def __init__(self, model):
        self.model, self.states, self.jumps = model, [tuple(model.start)], []
        index = {self.states[0]: 0}
        for i, state in enumerate(self.states):
            rates = model.evaluate([r.rate for r in model.reactions], state, [0.0, 0.7, 1.9]).max(axis=0)
            for j, change in enumerate(model.changes):
                if rates[j] > 0:
                    target = tuple(state + change)
                    if (route := int(model.route_met(target))) < 0 and target not in index:
                        index[target] = len(self.states)
                        self.states.append(target)
                    self.jumps.append((i, index.get(target, route - len(model.routes)), j))

    def generator(self, time=0.0, dtype=float):
        """Rows are sources. The routes follow the states."""
        rates = self.model.propensities(np.array(self.states), time)
        matrix = np.zeros((len(self.states) + len(self.model.routes),) * 2, dtype=dtype)
        for source, target, j in self.jumps:
            rate = mpmath.mpf(rates[source, j]) if dtype is object else rates[source, j]
            matrix[source, target] += rate
            matrix[source, source] -= rate
        return matrix

    def first_passage(self, digits=60):
        """ln of the mean time and of each route's probability, by Gaussian elimination in many digits."""
        with mpmath.workdps(digits):
            time, *routes = (float(mpmath.log(x)) for x in self._eliminate(0))
        return time, routes

    def route_times(self, digits=150):
        """ln of the mean time given each route, from the slope of its Laplace transform at zero."""
        with mpmath.workdps(digits):
            s = mpmath.mpf(10) ** (-digits // 2)
            pairs = zip(self._eliminate(0)[1:], self._eliminate(s)[1:], strict=True)
            return [float(mpmath.log((1 - damped / p) / s)) if p else None for p, damped in pairs]

    def _eliminate(self, s):
        n, full = len(self.states), self.generator(dtype=object)
        table = np.column_stack([-full[:n, :n], [mpmath.mpf(1)] * n, full[:n, n:]])
        table[range(n), range(n)] += s
        for k in range(n - 1, 0, -1):
            columns = np.flatnonzero(table[k])
            for i in np.flatnonzero(table[:k, k]):
                table[i, columns] -= table[k, columns] * (table[i, k] / table[k, k])
                table[i, k] = 0
        return table[0, n:] / table[0, 0]


@pytest.fixture(scope="session")
def dense():
    return Dense


@pytest.fixture(scope="session")
def plain_box():
    """A sparse LU on a generous box, which is good for times up to about e^20."""

    def solve(model, shape):
        """ln of the mean time, of each route's probability, and of the mean time given each route."""
        states = np.indices(shape).reshape(len(shape), -1).T
        rates = np.maximum(model.evaluate([reaction.rate for reaction in model.reactions], states), 0)
        met = model.route_met(states)
        alive = met < 0
        rows, columns, values = [np.arange(len(states))], [np.arange(len(states))], [1.0 * ~alive]
        for rate, change in zip(rates.T, model.changes, strict=True):
            i = np.flatnonzero(alive & ((states + change >= 0) & (states + change < shape)).all(axis=1))
            rows += [i, i]
            columns += [i, np.ravel_multi_index((states[i] + change).T, shape)]
            values += [rate[i], -rate[i]]
        matrix = csc_array((np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))))
        lu = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        start = np.ravel_multi_index(model.start, shape)
        committors = lu.solve(1.0 * (met[:, None] == np.arange(len(model.routes))))
        times = lu.solve(committors * alive[:, None])[start]
        with np.errstate(all="ignore"):
            return np.log(times.sum()), np.log(committors[start]), np.log(times / committors[start])

    return solve


@pytest.fixture(scope="session")
def random_model(network):
    """A small bounded network with random jumps and conditions. `season` multiplies the jumps' rates."""

    def make(seed, season="1"):
        random = np.random.default_rng(seed)
        count = 1 + seed % 3
        names, top = "ABC"[:count], (30, 6, 3)[count - 1]

        def comparison():
            weights = random.choice([-1, 0, 1, 1, 2], count)
            weights[random.integers(count)] = 1
            total = " + ".join(f"{w}*{x}" for w, x in zip(weights, names, strict=True) if w)
            return f"{total} {random.choice(['<=', '<', '>=', '>', '=='])} {random.integers(top + 2)}"

        def condition():
            return str(random.choice([" and ", " or "])).join(
                comparison() for _ in range(random.integers(1, 3))
            )

        reactions = [f"{x} -> 0: d*{random.uniform(0.2, 2):.2f}*{x}" for x in names]
        for change in (change for change in random.integers(-2, 4, (4, count)) if change.any()):
            pairs = list(zip(change, names, strict=True))
            sides = [" + ".join(f"{abs(c)} {x}" for c, x in pairs if c * s > 0) or 0 for s in (-1, 1)]
            fits = "*".join(f"step({x} + {c})*step({top - c} - {x})" for c, x in pairs)
            rate = f"{random.uniform(0.05, 1):.2f}*(b + {random.choice(list(names))})^k*{fits}*{season}"
            reactions.append(f"{sides[0]} -> {sides[1]}: {rate}")
        while True:
            routes = {"one": condition(), "two": condition(), "gone": list(names)}
            start = {x: int(random.integers(1, top + 1)) for x in names}
            with suppress(InputError):  # the same route twice
                model = network(start, *reactions, routes=routes, b=1.5, d=1, k=0.9)
                if model.route_met(model.start) < 0:
                    return model

    return make
