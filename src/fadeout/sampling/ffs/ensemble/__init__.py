"""Splitting in time: a weighted ensemble, its bins, and the pilot that plans it. `pilot` explains the method."""
