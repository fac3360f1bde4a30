"""First passage with constant rates: the mean time, the routes and the quasi-stationary distribution.

`renewal` solves the equations on one finite set of states, `truncation` enlarges the set until the answer no
longer depends on it, and `search` says where to begin. The other modules each ask one question.
"""
