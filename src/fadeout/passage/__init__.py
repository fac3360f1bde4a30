"""What every method is asked for, what it returns, and what it may spend.

A mean time, a risk, a survival curve and a quantile are all read off one thing: the distribution of the time
and the route by which a run first ends, its first passage. Start at `distribution`. `target` says how much of
it is wanted, and `tail` continues it once the survivors have settled. `budget` counts a method's work, and
`supervision` stops that work at a time limit or on Ctrl-C.
"""
