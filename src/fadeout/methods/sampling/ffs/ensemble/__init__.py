"""Splitting in time: a weighted ensemble, its bins, and the `pilot`, which explains the method."""
