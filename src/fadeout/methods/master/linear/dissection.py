"""Nested dissection of a lattice: the order of elimination, and the dense blocks (fronts) that it leads to.

The method is that of George, SIAM J. Numer. Anal. 10, 345 (1973).

Planes cut the region in half again and again. The states of a smallest box go first and those of the first
plane last. Each box or plane is a front: its own states, the pivots, and the later ones that border on them.
Fronts of one level are independent, so those of like size are padded and handled as one array.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fadeout.methods.master import memory
from fadeout.methods.master.limits import TooLarge, reserve
from fadeout.methods.master.states.region import distinct
from fadeout.model import Counts, Floats
from fadeout.passage.budget import expect

# A box this small costs less as one dense block than the bookkeeping of another cut.
LEAF_STATES = 20
# Small fronts cost more to assemble than to eliminate. So above the leaves, this many pairs of levels are
# joined: a plane takes the two that cut its halves into its own front.
JOINED_LEVELS = 2
# A batch of this many numbers stays near the processor's cache.
BATCH_ENTRIES = 1_000_000
# Fronts are padded to a common size if theirs differ by less than this factor, or if all together are small.
PADDING, SMALL_BATCH = 1.25, 1e5
# The chain and the plan take about this much for each jump, and while the plan is being made, this much.
BYTES_PER_JUMP, BYTES_IN_PLANNING = 100, 210
# The seconds that planning and assembling take for each state, and the speed of the dense arithmetic.
WORK_PER_STATE, OPERATIONS_PER_SECOND = 3e-6, 3e10
# A front and a state make one key, with the state in the low bits.
STATE_BITS = 32
STATE = 2**STATE_BITS - 1


@dataclass(frozen=True, eq=False)
class Batch:
    """Fronts of one shape, from `offset` in their level's array. The index `n`, of no state, is padding.

    A front's rows and columns are its pivots, its border and one more for leaving the chain.
    """

    fronts: Counts
    pivots: Counts
    border: Counts
    offset: int

    @property
    def size(self) -> int:
        return self.pivots.shape[1] + self.border.shape[1] + 1

    @property
    def operations(self) -> float:
        return 2.0 * self.pivots.size * self.size**2


@dataclass(frozen=True, eq=False)
class Level:
    """`jumps` are assembled at `places`. For each batch of the level before, `inherited` holds where the
    rows of its update start in this level's array, and which columns it fills."""

    batches: list[Batch]
    entries: int
    jumps: Counts
    places: Counts
    inherited: list[tuple[Counts, Counts]]


def plan(
    points: Counts, sources: Counts, targets: Counts, copies: float, most_bytes: float | None, besides: float
) -> list[Level]:
    """The levels, in order of elimination, for jumps between points.

    Raises before any arithmetic: `TooLarge` if `copies` of the factors would pass `most_bytes`, and
    `OutOfMemory` if they would not fit in the memory, of which the caller holds `besides` bytes.
    """
    n = len(points)
    expect(elimination_work(n, 0.0))
    most, needed = most_bytes or memory.limit(), float(BYTES_PER_JUMP * len(sources))
    if needed > most:
        raise TooLarge(memory.describe(n, needed, most))
    reserve(besides + BYTES_IN_PLANNING * len(sources), n)
    axes = np.array([x - x.min() for x in points.T], dtype=np.int32)
    depth, code, deepest = _cut(axes, [int(np.abs(x[sources] - x[targets]).max(initial=1)) for x in axes])
    joins = np.arange(deepest + 1, dtype=np.int8)
    joins[deepest - 1 : max(deepest - 2 * JOINED_LEVELS, 0) : -2] -= 1
    depth[:], kept = joins[depth], np.unique(joins).tolist()
    # A jump is assembled when the first of its two states is eliminated.
    outward = depth[sources] >= depth[targets]
    first = np.where(outward, sources, targets)
    later, front_of = sources + targets - first, np.empty(n, dtype=np.int64)
    states_at, jumps_at = _by_depth(depth, deepest), _by_depth(depth[first], deepest)
    levels: list[Level] = []
    below = np.empty(0, dtype=np.int64)  # the border of the level before, as keys front << STATE_BITS | state
    names_below = below
    stored = operations = 0.0
    for level, deeper in zip(kept[::-1], [deepest, *kept[:0:-1]], strict=True):
        names_below = names_below >> (deeper - level)
        pivots, jumps = states_at[level], jumps_at[level]
        # A front is named by its path from the root.
        paths = code[pivots] >> (deepest - level)
        names = distinct(np.append(paths, names_below))
        parent, front_of[pivots] = np.searchsorted(names, names_below), np.searchsorted(names, paths)
        owner, other = front_of[(own := first[jumps])], later[jumps]
        pivots = np.sort(front_of[pivots] << STATE_BITS | pivots, kind="stable")
        keys = np.append(
            owner << STATE_BITS | other, parent[below >> STATE_BITS] << STATE_BITS | below & STATE
        )
        border = distinct(keys[depth[keys & STATE] < level])
        layout = _Layout(pivots, border, len(names), n)
        near, far, size = layout.pivot_columns[own], layout.columns(owner, other), layout.size[owner]
        places = layout.offset[owner] + np.where(outward[jumps], near * size + far, far * size + near)
        inherited = [
            layout.locate(
                parent[batch.fronts, None], np.column_stack([batch.border, [n] * len(batch.border)])
            )
            for batch in (levels[-1].batches if levels else ())
        ]
        levels.append(Level(layout.batches, layout.entries, jumps, places, inherited))
        below, names_below = border, names
        stored += sum(2 * batch.pivots.size * batch.size for batch in layout.batches)
        operations += sum(batch.operations for batch in layout.batches)
        largest = max((batch.size**2 for batch in layout.batches), default=0)
        working = 8 * (copies * stored + 2 * layout.entries + 3 * largest)
        if (needed := max(needed, working + BYTES_PER_JUMP * len(sources))) > most:
            raise TooLarge(memory.describe(n, needed, most))
        # In a race, the plan goes no further until the elimination so far could be done as well.
        expect(elimination_work(n, operations))
    reserve(besides + needed, n)
    return levels


def elimination_work(states: float, operations: float) -> float:
    """Of one elimination, in the units of `passage.budget`."""
    return WORK_PER_STATE * states + operations / OPERATIONS_PER_SECOND


def box_cost(extents: Floats, reactions: int) -> tuple[float, float]:
    """The bytes and operations of eliminating a box of states with unit jumps, without making a `plan`."""
    span, pieces = extents.astype(float), np.ones(len(extents))
    stored = operations = entries = 0.0
    while span.max() >= 3 and span.prod() > LEAF_STATES:
        axis, faces, fronts = span.argmax(), span.prod() / span, pieces.prod()
        size = faces[axis] + 2 * faces @ (1 - 1 / pieces)
        stored += 2 * fronts * faces[axis] * size
        operations += 2 * fronts * faces[axis] * size**2
        entries = max(entries, fronts * size**2)
        span[axis], pieces[axis] = span[axis] / 2, 2 * pieces[axis]
    return 8 * (stored + 2 * entries) + BYTES_PER_JUMP * reactions * float(extents.prod()), operations


def _cut(coordinates: NDArray[np.int32], longest: list[int]) -> tuple[Counts, Counts, int]:
    """Each point's depth in the tree of cuts, the bits of its path from the root, and the leaves' depth.

    A cut is as thick as the longest jump across it, so no jump links its two sides.
    """
    layers = [x // thickness for x, thickness in zip(coordinates, longest, strict=True)]
    counts = np.array([x.max() + 1 for x in layers])
    span = counts.astype(float)
    axes = []
    while span.max() >= 3 and np.prod(span * longest) > LEAF_STATES:
        axes.append(int(span.argmax()))
        span[axes[-1]] /= 2
    depth: NDArray[Any] = np.full(len(layers[0]), len(axes), dtype=np.int8)
    code = np.zeros(len(depth), dtype=np.int64)
    for axis, count in enumerate(counts):
        cuts = [level for level, cut_axis in enumerate(axes) if cut_axis == axis]
        slabs = np.arange(2 ** len(cuts))
        slab_depth, slab_code = np.full(len(slabs), len(axes), dtype=np.int8), np.zeros_like(slabs)
        for k, level in enumerate(cuts):
            step = len(slabs) >> (k + 1)
            slab_depth[step :: 2 * step] = level
            slab_code |= (slabs // step & 1) << (len(axes) - 1 - level)
        slab = np.arange(count) * len(slabs) // count
        opens_slab = np.diff(slab, prepend=-1) > 0
        depth = np.minimum(depth, np.where(opens_slab, slab_depth[slab], len(axes))[layers[axis]])
        code |= slab_code[slab][layers[axis]]
    return depth, code, len(axes)


def _by_depth(depth: Counts, deepest: int) -> list[Counts]:
    ends = np.cumsum(np.bincount(depth, minlength=deepest + 1))
    return np.split(np.argsort(depth, kind="stable"), ends[:-1])


class _Layout:
    """Where the fronts of one level lie in a flat array. `pivots` and `border` are sorted keys."""

    def __init__(self, pivots: Counts, border: Counts, fronts: int, n: int) -> None:
        self.n, self.batches, self.entries = n, [], 0
        self.offset, self.size, width = (np.zeros(fronts, dtype=np.int64) for _ in range(3))
        starts = [np.searchsorted(keys, np.arange(fronts + 1) << STATE_BITS) for keys in (pivots, border)]
        counts = np.diff(starts)
        total = counts.sum(axis=0) + 1
        small = min(total.max(initial=1), max(np.sqrt(SMALL_BATCH / max(fronts, 1)), 1))
        grade = np.ceil(np.log(np.maximum(total, small) / total.max(initial=1)) / np.log(PADDING) - 1e-9)
        for value in np.unique(grade):
            alike = np.flatnonzero(grade == value)
            alike = alike[np.argsort(counts[0, alike], kind="stable")]
            pieces = min(len(alike), 1 + len(alike) * total[alike].max() ** 2 // BATCH_ENTRIES)
            for members in np.array_split(alike, pieces):
                tables = []
                for keys, start, count in zip((pivots, border), starts, counts, strict=True):
                    columns = np.arange(max(count[members].max(), 1))
                    real = columns < count[members, None]
                    tables.append(np.full(real.shape, n))
                    tables[-1][real] = keys[(start[members, None] + columns)[real]] & STATE
                batch = Batch(members, tables[0], tables[1], self.entries)
                self.batches.append(batch)
                self.offset[members] = self.entries + np.arange(len(members)) * batch.size**2
                self.size[members], width[members] = batch.size, batch.pivots.shape[1]
                self.entries += len(members) * batch.size**2
        # A pivot belongs to one front only, so its column needs no search.
        self.pivot_columns = np.full(n + 1, -1, dtype=np.int32)
        self.pivot_columns[pivots & STATE] = np.arange(len(pivots)) - np.repeat(starts[0][:-1], counts[0])
        self.border, self.border_shift = border, width - starts[1][:-1]

    def columns(self, fronts: Counts, states: Counts) -> Counts:
        """The column of each state in its front. The index n has the last one."""
        columns = np.where(states == self.n, self.size[fronts] - 1, self.pivot_columns[states])
        bordering = np.nonzero(columns < 0)
        fronts = np.broadcast_to(fronts, states.shape)[bordering]
        found = np.searchsorted(self.border, fronts << STATE_BITS | states[bordering])
        columns[bordering] = found + self.border_shift[fronts]
        return columns

    def locate(self, fronts: Counts, states: Counts) -> tuple[Counts, Counts]:
        """Where each state's row starts in the flat array, and its column."""
        columns = self.columns(fronts, states)
        return self.offset[fronts] + columns * self.size[fronts], columns
