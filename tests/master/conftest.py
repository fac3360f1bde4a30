import mpmath
import numpy as np
import pytest


class Dense:
    """The whole of a finite chain, found and solved with none of the package's solvers."""

    def __init__(self, model):
        self.model, self.states, self.jumps = model, [tuple(model.start)], []
        index = {self.states[0]: 0}
        for i, state in enumerate(self.states):
            for j, change in enumerate(model.changes):
                if max(model.propensities(state, t)[j] for t in (0.0, 0.7, 1.9)) > 0:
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
            n, full = len(self.states), self.generator(dtype=object)
            table = np.column_stack([-full[:n, :n], [mpmath.mpf(1)] * n, full[:n, n:]])
            for k in range(n - 1, 0, -1):
                columns = np.flatnonzero(table[k])
                for i in np.flatnonzero(table[:k, k]):
                    table[i, columns] -= table[k, columns] * (table[i, k] / table[k, k])
                    table[i, k] = 0
            time, *routes = (float(mpmath.log(x / table[0, 0])) for x in table[0, n:])
        return time, routes


@pytest.fixture(scope="session")
def dense():
    return Dense
