from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from fadeout.passage.distribution import SEASON_PARTS


class Monodromy:
    """The whole matrix over a period by Runge-Kutta, for a finite chain. Rates may jump only at `jumps`.

    Its generator must be Q0 + f(t) Q1, where f is `forcing`.
    """

    def __init__(self, chain, forcing, jumps=()):
        self.period, self.n, self.jumps = chain.model.season, len(chain.states), jumps
        a, b = 0.01 * self.period, 0.52 * self.period
        slope = (chain.generator(a) - chain.generator(b)) / (forcing(a) - forcing(b))
        base = chain.generator(a) - forcing(a) * slope
        self._slope, self._base, self._forcing = slope[: self.n], base[: self.n], forcing
        self.parts = self._integrate(np.linspace(0, self.period, SEASON_PARTS + 1)[1:])
        self.map, self.routes, self.timed = self.parts[-1]

    def _integrate(self, stops):
        """At each stop: the matrix, and from each state each route's probability and E[time; route]."""
        n, size = self._base.shape

        def derivative(t, y, a, b):
            p = y.reshape(n, -1)[:, :n]
            change = p @ (self._base + self._forcing(np.clip(t, a + 1e-12, b - 1e-12)) * self._slope)
            return np.hstack([change, t * change[:, n:]]).ravel()

        y, found = np.eye(n, 2 * size - n).ravel(), []
        for a, b in pairwise(np.union1d([0, *self.jumps], stops)):
            y = solve_ivp(derivative, (a, b), y, "DOP853", args=(a, b), rtol=1e-10, atol=1e-18).y[:, -1]
            found += [np.split(y.reshape(n, -1), [n, size], axis=1)] * (b in stops)
        return found

    def _visits(self, source):
        """source (1 - M)^-1, with each pivot summed from the outflows."""
        table, x = np.column_stack([self.map, self.routes.sum(axis=1)]), source.copy()
        pivots = np.empty(self.n)
        for k in range(self.n):
            pivots[k] = table[k, k + 1 :].sum()
            table[k + 1 :, k + 1 :] += np.outer(table[k + 1 :, k], table[k, k + 1 :] / pivots[k])
            x[k + 1 :] += x[k] * table[k, k + 1 : -1] / pivots[k]
        for k in reversed(range(self.n)):
            x[k] = (x[k] + x[k + 1 :] @ table[k + 1 :, k]) / pivots[k]
        return x

    def first_passage(self):
        """Each route's probability and E[time; route], and the season."""
        x = self._visits(np.eye(self.n)[0])
        timed = x @ self.timed + self.period * self._visits(x @ self.map) @ self.routes
        return x @ self.routes, timed, np.diff([0, *(x @ part[1].sum(axis=1) for part in self.parts)])

    def at(self, time):
        """Each route's probability by `time`, and the survival."""
        count, phase = divmod(time, self.period)
        whole = np.eye(self.n + self.routes.shape[1])
        whole[: self.n] = np.hstack([self.map, self.routes])
        p, ended = np.split(np.linalg.matrix_power(whole, int(count))[0], [self.n])
        rest, routes, _ = self._integrate([phase])[0] if phase else (np.eye(self.n), 0 * self.routes, None)
        return ended + p @ routes, (p @ rest).sum()


@pytest.fixture(scope="session")
def monodromy(dense):
    return lambda model, forcing, jumps=(): Monodromy(dense(model), forcing, jumps)


@pytest.fixture(scope="session")
def seasonal(network):
    return lambda *arguments, period=2.0, **keys: replace(network(*arguments, **keys), period=period)


@pytest.fixture(scope="session")
def sis(seasonal):
    def make(forcing="cos(2*pi*t/year)", start="N/4", routes=None, **changes):
        values = {"R0": 1.5, "depth": 0.3, "year": 5.0, "N": 100} | changes
        reactions = f"I -> 2 I: R0*(1 + depth*{forcing})*I*(N - I)/N", "I -> 0: I"
        return seasonal({"I": start}, *reactions, period=values["year"], routes=routes, **values)

    return make
