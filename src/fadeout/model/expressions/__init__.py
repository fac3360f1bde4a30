"""Expressions in the counts, the parameters and the time: their trees, their text and their bounds."""
