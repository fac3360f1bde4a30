"""The cycle of the mean field and the Gaussian fluctuations about it, repeated for as long as a path needs.

Let F(t) carry a small deviation from time 0 to t, and Q(t) be the covariance that builds up from none. The
covariance that repeats with the period T is

    C(t) = F(t) C(0) F(t)^T + Q(t),    C(0) = sum over k of F(T)^k Q(T) (F(T)^T)^k

Along a limit cycle the phase diffuses without bound and at no cost, so that direction is projected out.
C only suggests where paths start and how long their windows must be, and need not be accurate.
"""

from itertools import accumulate

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm

from fadeout.methods.wkb.driven.linear_noise import LinearNoise
from fadeout.methods.wkb.hamiltonian import TRACE, Hamiltonian
from fadeout.methods.wkb.routes import Region
from fadeout.model import Floats
from fadeout.model.meanfield.cycles import Cycle
from fadeout.model.timing import JUMP_BLUR, partition

# The most elements of a path, times its species. Fast forcing needs some 250 for each period that fits into
# a relaxation time.
MAX_SIZE = 30_000
# The sum for C(0) has 2^DOUBLINGS terms, which is more periods than any window holds.
DOUBLINGS = 13
# The part of its range by which a rate may move in one element. It gives a cosine four elements a period.
VARIATION = 0.6
# The elements in each turn of a limit cycle, before any is split.
ELEMENTS_PER_TURN = 8


class CyclicNoise(LinearNoise):
    """`time` covers one `period`, in the middle of `edges`, and `at` takes any time.

    Either side has more `edges` than a path may have elements, so no path feels a start or a deadline.
    """

    def __init__(self, hamiltonian: Hamiltonian, regions: list[Region], cycle: Cycle) -> None:
        super().__init__(hamiltonian, regions, cycle.period, cycle.path[0] / hamiltonian.size)
        self.period, self._phases = cycle.period, self.time
        self.max_elements = max(MAX_SIZE // len(self.start), self.max_elements)
        if self.met:
            return
        self._covariance = self._periodic_covariance(forced=cycle.repeats > 0)
        if cycle.repeats:
            edges = partition(self.model, 0.0, self.period, variation=VARIATION)
        else:
            edges = np.linspace(0.0, self.period, ELEMENTS_PER_TURN + 1)
        turns = self.max_elements // (len(edges) - 1) + 1

        def repeated(phases: Floats) -> Floats:
            inside = phases[(phases > JUMP_BLUR * self.period) & (phases < (1 - JUMP_BLUR) * self.period)]
            return np.add.outer(self.period * np.arange(2 * turns), np.append(0.0, inside)).ravel()

        # Periodic rates may also jump between one period and the next.
        self.edges, self.jumps = repeated(edges), repeated(self.jumps) if cycle.repeats else self.jumps
        self.time = self._phases + turns * self.period

    def at(self, time: ArrayLike) -> tuple[Floats, Floats]:
        phase = np.mod(time, self.period)
        return self._split(self._solution(phase).T)[0], self._covariance[np.searchsorted(self._phases, phase)]

    def _periodic_covariance(self, *, forced: bool) -> Floats:
        x, time, identity = np.maximum(self.density, TRACE), self.time, np.eye(len(self.start))
        middle = (x[1:] + x[:-1]) / 2
        jacobians = self.hamiltonian.derivatives(middle, 0 * middle, (time[1:] + time[:-1]) / 2).px
        # An absent species has no fluctuations, however fast it could invade.
        present = self.density.any(axis=0)
        steps = expm(np.where(present, jacobians, 0.0) * np.diff(time)[:, None, None])
        flow = np.array([*accumulate(steps, lambda done, step: step @ done, initial=identity)])
        across = np.tile(identity, (len(x), 1, 1))
        if not forced:
            velocity = self.hamiltonian.rates(self.density) @ self._changes
            # The gradient of the phase repeats, and obeys the adjoint equation, which is stable backward.
            last = np.linalg.lstsq(
                np.vstack([flow[-1].T - identity, velocity[-1]]), np.eye(len(identity) + 1)[-1]
            )
            gradient = np.array([*accumulate(steps[::-1], np.matmul, initial=last[0])])[::-1]
            across -= velocity[:, :, None] * (gradient / np.vecdot(velocity, gradient)[:, None])[:, None]
        carry, built = across @ flow, across @ self._covariance @ across.mT
        first, power = built[-1], carry[-1]
        for _ in range(DOUBLINGS):
            first, power = first + power @ first @ power.T, power @ power
        return np.asarray(carry @ first @ carry.mT + built)
