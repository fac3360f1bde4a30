"""Exact answers from the master equation: first passage, the quasi-stationary law and evolution in time."""

from fadeout.master.passage import first_passage

__all__ = ["first_passage"]
