"""Stochastic simulation: plain runs by Gillespie's method in `gillespie`, and splitting in `ffs`.

Both run on the code that `kernel` generates and compiles for each network. `unseen` looks for rare long-lived
runs that a sample may lack, and `limits` refuses work that has no end.
"""
