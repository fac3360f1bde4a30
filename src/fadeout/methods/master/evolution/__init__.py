"""The master equation in time, with constant or varying rates.

`equation` is the linear system on one finite set of states, and `constant` and `varying` take one `step` of
it. `projection` strings steps together on a set that follows the distribution, and `accuracy` repeats that
until its assumptions hold. `chernoff` and `early` are for tiny probabilities. `uniformisation` is the sum
that `constant` and `early` share, and `distribution` gives the whole solution.
"""
