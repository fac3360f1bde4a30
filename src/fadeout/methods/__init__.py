"""The methods that work out a first-passage distribution, and `auto`, which lets them race.

Start at `protocol`, which says what a method is. `registry` lists them, and `race` is `auto`. `master` solves
the master equation, `sampling` simulates runs, and `wkb` finds the optimal paths of a large population. None
of those three imports another.
"""
