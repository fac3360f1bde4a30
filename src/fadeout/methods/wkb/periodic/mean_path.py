"""The cycle of the mean field and the fluctuations about it, repeated for as long as a path needs."""

import numpy as np
from numpy.typing import ArrayLike

from fadeout.io.caching import cached_property
from fadeout.methods.wkb.driven.mean_path import MeanPath
from fadeout.methods.wkb.hamiltonian import Hamiltonian
from fadeout.methods.wkb.routes import Region
from fadeout.model import Floats
from fadeout.model.meanfield.cycles import Cycle
from fadeout.model.timing import JUMP_BLUR, partition

# The most elements of a path, times its species. Fast forcing needs some 250 for each period that fits into
# a relaxation time.
MAX_SIZE = 30_000
# The covariance builds up over 2^DOUBLINGS periods, which is more than any window holds.
DOUBLINGS = 13
# The fraction of its range by which a rate may move in one element. It gives a cosine four elements a period.
VARIATION = 0.6
# The elements in each turn of a limit cycle, before any is split.
ELEMENTS_PER_TURN = 8


class CyclicMeanPath(MeanPath):
    """`time` covers one `period`, in the middle of `edges`, and `at` takes any time.

    Either side has more `edges` than a path may have elements, so no path reaches a start or a deadline.
    """

    def __init__(self, hamiltonian: Hamiltonian, regions: list[Region], cycle: Cycle) -> None:
        super().__init__(hamiltonian, regions, cycle.period, cycle.path[0] / hamiltonian.size)
        self.period, self._phases, self._forced = cycle.period, self.time, cycle.repeats > 0
        self.max_elements = max(MAX_SIZE // len(self.start), self.max_elements)
        if self.met:
            return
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

    def at(self, time: ArrayLike) -> Floats:
        return super().at(np.mod(time, self.period))

    @cached_property
    def covariance(self) -> Floats:
        noise = self._fluctuations(self._phases)
        return noise.periodic_covariance(forced=self._forced, doublings=DOUBLINGS) / self.size

    def covariance_at(self, time: float) -> Floats:
        return super().covariance_at(self.time[0] + time % self.period)
