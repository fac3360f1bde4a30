"""First passage with rates that have a period.

`series` takes one step in time, by the compiled `loops` over a `pattern` of jumps, and `period_map` strings
steps into a whole period. `settling` iterates that map until the survivors' distribution repeats, and
`search` enlarges the set of states until the answer no longer depends on it. `mean_time`, `sensitivity` and
`tail` each ask one question.
"""
