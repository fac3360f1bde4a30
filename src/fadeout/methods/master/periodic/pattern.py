"""Where the entries of the matrix in `series` lie, in the form that its compiled loop reads.

The states are sorted along the lattice, so a reaction takes a row of neighbours to a row of neighbours. Such
a run of entries needs no index for each.
"""

from dataclasses import dataclass

import numpy as np

from fadeout.model import Counts

# With this many states in a tile the loops' overhead is small, and ten tiles fit in the processor's cache.
TILE = 512


@dataclass(frozen=True, eq=False)
class Pattern:
    """A run is five numbers: its row in the table of entries, the vector that it multiplies, its first
    source, its first target and its length. A target past the states is a sink, and stays the same along the
    run.

    The states are cut into `tiles`, which no jump can skip. Each has its first state and its first run.
    """

    runs: Counts
    tiles: Counts

    @classmethod
    def of(cls, targets: Counts, vectors: Counts) -> "Pattern":
        """`targets` has the shape of the entries, (rows, states), with -1 where there is none. `vectors` says
        which one each row multiplies."""
        count = targets.shape[1]
        rows, sources = np.nonzero(targets >= 0)
        targets = targets[rows, sources]
        inner = targets < count
        width = int(np.abs(targets - sources)[inner].max(initial=TILE))
        tiles = np.where(inner, targets, sources) // width
        follows = (np.diff(rows) == 0) & (np.diff(tiles) == 0) & (np.diff(sources) == 1)
        follows &= (inner[1:] == inner[:-1]) & (np.diff(targets) == inner[1:])
        firsts = np.flatnonzero(np.append(True, ~follows))
        lengths = np.diff(firsts, append=len(rows))
        runs = np.column_stack(
            [rows[firsts], vectors[rows[firsts]], sources[firsts], targets[firsts], lengths]
        )
        order, edges = np.argsort(tiles[firsts], kind="stable"), np.arange(-(-count // width) + 1)
        starts = np.searchsorted(tiles[firsts][order], edges)
        return cls(runs[order], np.column_stack([np.minimum(edges * width, count), starts]))
