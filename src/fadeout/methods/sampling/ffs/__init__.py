"""Rare events by splitting: runs that make progress are copied, and the copies share the weight.

Once runs linger round an attractor, forward flux sampling gives their rate of escape: `stationary`, from
`flux` and `stages`, guided by `order` and `committor`. While they are still on their way, or a deadline
counts, a weighted ensemble follows them in time: `ensemble`, which also serves `cycling`. `mean_time` and
`deadline` join the two, and `estimate` carries the errors through.
"""
