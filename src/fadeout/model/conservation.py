"""Conserved totals, and coordinates that eliminate them.

If no reaction changes the sum c . n, the counts stay on a plane. A few free species then fix all the others.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from fadeout.model.network import Floats

# Moves are whole numbers or orthonormal rows, so a singular value or a digit below this is rounding.
ROUNDING = 1e-9


def subspaces(moves: ArrayLike) -> tuple[Floats, Floats]:
    """Orthonormal rows that span `moves`, of shape (moves, species), and rows for the conserved sums."""
    _, values, rows = np.linalg.svd(np.asarray(moves, dtype=float))
    rank = int((values > ROUNDING).sum())
    return rows[:rank], rows[rank:]


def independent(moves: ArrayLike, preference: Iterable[int]) -> list[int]:
    """The species of `preference`, in its order, whose change does not follow from that of earlier ones."""
    moves = np.asarray(moves, dtype=float)
    free: list[int] = []
    for index in preference:
        if moves.size and np.linalg.matrix_rank(moves[:, [*free, index]], tol=ROUNDING) > len(free):
            free.append(int(index))
    return free


class Coordinates:
    """The plane through the state `through` that `moves` span, in terms of the `free` species.

    A state is `offset + basis @ x`, where x holds the free species and `basis` has the shape (species, free).
    """

    def __init__(self, moves: ArrayLike, free: Sequence[int], through: ArrayLike) -> None:
        moves, through = np.asarray(moves, dtype=float), np.asarray(through, dtype=float)
        self.free = list(free)
        basis = (np.linalg.pinv(moves[:, self.free]) @ moves).T
        # Whole entries are made exact, so that a species at zero is exactly at zero.
        self.basis: Floats = np.where(np.abs(basis - basis.round()) < ROUNDING, basis.round(), basis)
        self.offset: Floats = through - self.basis @ through[self.free]

    def lift(self, x: ArrayLike) -> Floats:
        """All species, from the free ones. The last axis lists them."""
        return self.offset + np.asarray(x) @ self.basis.T
