"""Sets of lattice points as unions of equal cells, which are cheap to enlarge in any shape."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fadeout.methods.master.limits import TooLarge
from fadeout.model import Counts

# Cells along an axis, by the number of axes: enough to follow an outline, and few enough to cost little.
CELLS_ACROSS = {1: 128, 2: 128, 3: 48}
CELLS_ACROSS_OTHERWISE = 16
# More cells than this come only with so many dimensions that no elimination could follow.
MAX_CELLS = 15_000_000


@dataclass(frozen=True, eq=False)
class Region:
    """A union of equal cells, in a lattice's free coordinates."""

    width: Counts
    cells: Counts

    @property
    def volume(self) -> int:
        return len(self.cells) * math.prod(self.width.tolist())

    def outgrows(self, count: float) -> bool:
        return bool((self.cells.max(axis=0) * self.width).max() > count)

    @classmethod
    def box(cls, low: Counts, high: Counts) -> "Region":
        centre = (low + high) // 2
        return cls.around([(centre[None], high - centre)])

    @classmethod
    def around(cls, groups: Sequence[tuple[Counts, ArrayLike]]) -> "Region":
        """Cover each group of points, and all within that group's distance along each axis."""
        groups = [group for group in groups if len(group[0])]
        corner = np.max([points.max(axis=0) + np.asarray(reach) for points, reach in groups], axis=0)
        low = np.min([points.min(axis=0) - np.asarray(reach) for points, reach in groups], axis=0).clip(0)
        across = CELLS_ACROSS.get(len(corner), CELLS_ACROSS_OTHERWISE)
        width = 2 ** np.log2(np.maximum((corner - low) / across, 1)).astype(np.int64)
        shape = corner // width + 2
        strides = strides_of(shape)
        found = []
        for points, reach in groups:
            keys = distinct((points // width) @ strides)
            reaches = -(-np.asarray(reach) // width)
            # The cells round one point alone may be too many. The step below holds each about three times.
            least = math.prod((1 + reaches + np.minimum(reaches, points[0] // width)).tolist())
            for axis, cells in enumerate(reaches):
                if least > MAX_CELLS // 3 or len(keys) * (2 * cells + 1) > MAX_CELLS:
                    raise TooLarge(_too_many(len(corner)))
                shifts = np.arange(-cells, cells + 1)
                inside = (keys // strides[axis] % shape[axis])[:, None] + shifts >= 0
                keys = distinct((keys[:, None] + shifts * strides[axis])[inside])
            found.append(keys)
        return cls(width, distinct(np.concatenate(found))[:, None] // strides % shape)


def distinct(keys: Counts) -> Counts:
    """`np.unique`, which is several times slower on large integer arrays.

    Ours come in long sorted runs, which the stable sort merges.
    """
    keys = np.sort(keys, kind="stable")
    return keys[np.diff(keys, prepend=keys[:1] - 1) != 0]


def strides_of(shape: Counts) -> Counts:
    if math.prod(shape.tolist()) >= 2**62:
        raise TooLarge(_too_many(len(shape)))
    return np.append(np.cumprod(shape[:0:-1])[::-1], 1).astype(np.int64)


def _too_many(dimensions: int) -> str:
    return f"its states in {dimensions} dimensions are too many to list. Use fewer species or smaller counts"
