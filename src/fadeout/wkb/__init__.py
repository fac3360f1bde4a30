"""Extinction at large size: the Hamiltonian, its zero-energy fixed points and the instantons between them."""

from fadeout.wkb.hamiltonian import Hamiltonian

__all__ = [
    "Hamiltonian",
]
