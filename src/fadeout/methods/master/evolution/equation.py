"""The master equation on a chain, as a linear system in time:

    dp(n)/dt = sum_j w_j(n - v_j, t) p(n - v_j) - w_j(n, t) p(n),    or    dp/dt = Q p.

Its vector holds the probability of each state, then of each route, then of having left the region. Each is
accumulated from its own inflow, so none is ever one minus the rest.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import get_lapack_funcs, lapack
from scipy.sparse import csr_array

from fadeout.io.caching import cached_property
from fadeout.methods.master.limits import COPIES_IF_VARYING, COPIES_IN_TIME, chain_bytes, reserve
from fadeout.methods.master.linear.elimination import Generator
from fadeout.methods.master.states.chain import OUTSIDE, ROUTE, Chain
from fadeout.model import Floats
from fadeout.model.expressions.intervals import bounds
from fadeout.passage.budget import spend

# Up to this bandwidth, a banded LU is faster than nested dissection.
MAX_BAND = 48
# A pivot of that LU is a difference, which is wrong by about this part of the fastest rate.
PIVOT_ROUNDING = 4e-15
# Factors that are held at once, in real numbers. Varying rates need five complex ones and
# complex work space.
FACTORS, FACTORS_IF_VARYING = 1.5, 12
# Constant rates are uniformised instead if their factors would pass this size. It is fixed, so that no result
# depends on the memory at hand.
MAX_FACTOR_BYTES = 3.3e9
# Making a banded factorisation takes this many arrays of its size besides.
BAND_ARRAYS = 4
# The seconds that it takes for each real number in it.
WORK_PER_BAND_ENTRY = 1.5e-8
# A scaling within this factor of 1 leaves a double the range for probabilities.
MAX_SCALING = 1e120


class Equation:
    """With `reflecting`, jumps out of the region do not happen.

    If the model's parameters have `moved` since the chain was made, its impossible jumps may have any rate.
    """

    def __init__(self, chain: Chain, *, reflecting: bool = False, moved: bool = False) -> None:
        self.chain, self.live = chain, len(chain)
        self.size = self.live + len(chain.model.routes) + 1
        self.sources = np.broadcast_to(np.arange(self.live)[:, None], chain.targets.shape)
        self.targets = np.where(chain.targets < 0, self.live + ROUTE - chain.targets, chain.targets)
        self.targets[chain.targets == OUTSIDE] = self.size - 1
        self.moves = (self.targets != self.sources) & ~(reflecting & (chain.targets == OUTSIDE))
        self.band = int(np.abs(self.targets - self.sources)[chain.targets >= 0].max(initial=1))
        self._overdrawn = (chain.states[:, None] + chain.model.changes < 0).any(axis=2)
        self._judged = self.moves | (not moved)
        self._bad_at = np.full(self.live, np.nan)
        self._generators: dict[bool, Generator] = {}

    def reserve(self, *, varying: bool) -> None:
        """Announce the memory of stepping, with rates that are `varying` or constant."""
        needed = self._bytes(varying=varying)
        if self.band <= MAX_BAND:
            needed += (
                8
                * (3 * self.band + 1)
                * self.live
                * ((FACTORS_IF_VARYING if varying else FACTORS) + BAND_ARRAYS)
            )
        reserve(needed, self.live)

    def _bytes(self, *, varying: bool) -> float:
        return (COPIES_IF_VARYING if varying else COPIES_IN_TIME) * chain_bytes(self.chain.model, self.live)

    def rates(self, times: Floats) -> Floats:
        """Of shape (times, states, reactions). A bad rate counts as zero, and is noted for `check`."""
        model = self.chain.model
        rates = model.evaluate(model.rates, self.chain.states, times[:, None])
        if (bad := ~((rates >= 0) & (rates < np.inf)) | (self._overdrawn & (rates > 0))).any():
            when, where, _ = np.nonzero(bad & self._judged)
            self._bad_at[where] = times[when]
            rates[bad] = 0.0
        return rates * self.moves

    def check(self, vector: Floats) -> None:
        """Raise the model's own error for a bad rate at a state that has been reached."""
        for state in np.flatnonzero(~np.isnan(self._bad_at) & (vector[: self.live] != 0))[:1]:
            self.chain.model.propensities(self.chain.states[state], float(self._bad_at[state]))

    def constant_rates(self, start: float, end: float) -> Floats | None:
        """The rates from `start` to just before `end`, if they stay the same to within rounding."""
        model = self.chain.model
        self._bad_at[:] = np.nan
        if model.time_dependent:
            counts = dict(zip(model.species, self.chain.states.T.astype(float), strict=True))
            for rate in model.rates:
                inside = np.nextafter(start, end), np.nextafter(end, start)
                low, high = bounds(rate, {**model.parameters, **counts}, *sorted(inside))
                if not np.isclose(low, high, rtol=1e-15, atol=0).all():
                    return None
        middle = start + (end - start) / 2 if end > np.nextafter(start, end) else start
        return self.rates(np.array([middle]))[0]

    def matrix(self, rates: Floats, *, diagonal: Floats) -> csr_array:
        """The jumps as a matrix that acts on the vector, plus a diagonal."""
        everything = np.arange(self.size)
        rows, columns = (np.append(x[self.moves], everything) for x in (self.targets, self.sources))
        entries = np.append(rates[self.moves], diagonal)
        return csr_array((entries, (rows.astype(np.int32), columns.astype(np.int32))))

    def derivatives(self, rates: Floats, vectors: Floats) -> Floats:
        """For a stack of rates and one of vectors."""
        flows = rates * vectors[:, : self.live, None]
        return (self._incidence @ flows.reshape(len(rates), -1).T).T

    def resolvent(self, rates: Floats, shift: complex, *, accuracy: float) -> Callable[[Any], Any]:
        """The map from b to the x that solves (shift - Q) x = b."""
        total = rates.sum(axis=1)
        ends = self.chain.targets < 0
        edge, column = np.unique(self.sources[ends], return_inverse=True)
        outflows = np.zeros((self.size - self.live, len(edge)), dtype=type(shift))
        np.add.at(outflows, (self.targets[ends] - self.live, column), rates[ends] / shift)
        # LAPACK is fastest, but its pivots lose the digits by which the shift falls short of the rates.
        if self.band <= MAX_BAND and self.live > 2 and PIVOT_ROUNDING * total.max() < accuracy * abs(shift):
            inner = self._banded(rates, total + shift)
        else:
            inner = self._generator(varying=isinstance(shift, complex)).factor(rates, loss=shift).left

        def solve(b: Any) -> Any:
            x = inner(b[: self.live])
            return np.concatenate((x, b[self.live :] / shift + outflows @ x[edge]))

        return solve

    def _banded(self, rates: Floats, diagonal: Any) -> Callable[[Any], Any]:
        k = self.band
        spend(WORK_PER_BAND_ENTRY * (3 * k + 1) * self.live * diagonal.itemsize / 8)
        jumps, places = self._band_places
        table = -np.bincount(places, rates.ravel()[jumps], (3 * k + 1) * self.live).reshape(-1, self.live)
        table = table.astype(diagonal.dtype)
        table[2 * k] = diagonal
        if k == 1 and table.dtype == float and (symmetric := _symmetrised(table)):
            return symmetric
        if k == 1:
            factor, solve = get_lapack_funcs(("gttrf", "gttrs"), (table,))
            *factors, _ = factor(table[3, :-1], table[2], table[1, 1:])
            return lambda b: solve(*factors, b)[0]
        factor, solve = get_lapack_funcs(("gbtrf", "gbtrs"), (table,))
        table, pivots, _ = factor(table, k, k)
        return lambda b: solve(table, k, k, b, pivots)[0]

    @cached_property
    def _band_places(self) -> tuple[Any, Any]:
        inner = self.moves & (self.chain.targets >= 0)
        rows = 2 * self.band + self.targets - self.sources
        return np.flatnonzero(inner), (rows * self.live + self.sources)[inner]

    def _generator(self, *, varying: bool) -> Generator:
        """Only constant rates have another way, if the factors pass MAX_FACTOR_BYTES."""
        if varying not in self._generators:
            copies, most = (FACTORS_IF_VARYING, None) if varying else (FACTORS, MAX_FACTOR_BYTES)
            chain, besides = self.chain, self._bytes(varying=varying)
            self._generators[varying] = Generator(
                chain.points, chain.targets, copies=copies, most_bytes=most, besides=besides
            )
        return self._generators[varying]

    @cached_property
    def _incidence(self) -> csr_array:
        jumps = np.flatnonzero(self.moves)
        rows = np.append(self.targets[self.moves], self.sources[self.moves])
        signs = np.repeat([1.0, -1.0], len(jumps))
        return csr_array((signs, (rows, np.tile(jumps, 2))), shape=(self.size, self.moves.size))


def _symmetrised(table: Any) -> Callable[[Floats], Floats] | None:
    """A birth-death matrix is similar to a symmetric one, which solves faster. None if out of range."""
    up, down = -table[3, :-1], -table[1, 1:]
    with np.errstate(all="ignore"):
        scale = np.append(1.0, np.cumprod(np.sqrt(up / down)))
    if not 1 / MAX_SCALING < scale.min() <= scale.max() < MAX_SCALING:
        return None
    scale /= scale.max()
    diagonal, beside, _ = lapack.dpttrf(table[2], -np.sqrt(up) * np.sqrt(down))
    return lambda b: lapack.dpttrs(diagonal, beside, b / scale, True)[0] * scale
