"""What Python, the driver and a generated kernel agree on: where things lie in memory, and a few codes.

A *job* is one run. A kernel advances `lanes` jobs side by side, one in each lane of the processor's vectors,
by one *block* of `steps` steps. It leaves every step in the *workspace*, one flat array of doubles. That is
a series of fields, each of `steps + 1` rows with one entry a lane. A block starts from the last row of the
time and the counts.
"""

from typing import NamedTuple

import numpy as np

# Fields of the workspace, after two that hold the rows below: each step's random word, its unit waiting time,
# the level (order parameter) of the state that it left, and the time. Species i is the field COUNTS + i.
WORD, WAIT, LEVEL, TIME, COUNTS = range(2, 7)
# A kernel for rates that use t reuses two fields: the time of each proposal, and whether it was taken.
PROPOSED, FIRED = WORD, WAIT

# Rows that describe each lane's job.
RANDOM = 0  # the first of four words of generator state
WINDOW = 4  # the span of time over which thinning bounds the rates
JOB = 5  # its number, or -1 if the lane is idle
STEPS, EVENTS = 6, 7  # so far; with thinning, not every step is an event
LOWEST = 8  # the lowest level so far
POINT = 9  # the next time of the grid to sample
FRESH = 10  # whether the driver has just set its counts
# A block raises the lane's ALARM if it passes the time HORIZON, or reaches the level TARGET or CEILING.
ALARM, HORIZON, TARGET, CEILING = range(11, 15)
# For `branching`: the depth of a trial's branch, the greatest that it may reach, the number of forks on the
# lane's stack, and the state of the generator that decides on them.
DEPTH, DEEPEST, FORKS, LUCK = range(15, 19)
ROWS = 19
# A fork holds its job and depth, the old branch's DEEPEST, a seed, the number of branches that wait at it,
# and its time, which the counts follow.
FORK_JOB, FORK_DEPTH, FORK_DEEPEST, FORK_LUCK, FORK_WAITING, FORK_TIME = range(6)

# Columns of a finished job's row. Its counts start at END_COUNTS.
END_STATUS, END_TIME, END_STEPS, END_EVENTS, END_LOWEST, END_COUNTS = range(6)

# Why a job ended: it reached its target level, fell back, ran out of time, can never move again,
# used up its events, or met a rate that is not allowed.
RUNNING, ARRIVED, RETURNED, TIMED_OUT, FROZEN, CUT, INVALID = range(7)

# What goes into the log, whose rows are (job, time, counts). An arrival adds a random fraction to its job, by
# which those of one trial are sorted, whichever lane followed them.
LOG_NOTHING, LOG_EVENTS, LOG_CROSSINGS, LOG_ARRIVALS = range(4)

# What the driver asks of `interfaces`: to prepare a new job; to act on the level of a state, which may move
# the lane's TARGET and CEILING, and tell the job's status; or to give an idle lane a branch, and tell its
# job or -1.
BEGIN, CHECK, RESUME = range(3)

# The driver's counters: the next job to start, jobs ended less branches yet to end, steps taken, rows logged,
# and an invalid job or -1.
NEXT, ENDED, SPENT, LOGGED, FAILED = range(5)

# The parameters of a `sparse` kernel open with the numbers of species, reactions and leaves of the tree, the
# doubles that each lane owns, and the places of two lists: the limits of the routes' inequalities, and the
# weighted sums of counts. Each sum is a list of pairs (species, weight).
SPECIES, REACTIONS, LEAVES, ROOM, LIMITS, WEIGHTS, EVENT_TABLE = range(7)
# The table of events has a row for each reaction, one for no event, and one that works out all rates. A row
# holds the places of four lists: the pairs (species, change), the pairs (sum, change), the pairs (leaf,
# record of its rate), and the nodes below the root to add up again, children first.
CHANGES, SUMS, RATES, NODES, EVENT_SIZE = range(5)
# Lists close with this. Given their length, the compiler would unroll their loops, at a cost in branches.
END = -1

# Each job takes this many outputs of SplitMix64: four for its generator's state, and one for its LUCK.
SEEDS_PER_JOB = 5
GOLDEN = 0x9E3779B97F4A7C15
# The bits of an attempt's random number in a `leap`. Each reaction leaves up to 2^-DIGITS of them in doubt.
DIGITS = 12
# A time past this is infinite: no reaction will ever fire.
NEVER = 1e300

# The record that tells the driver what to do. `batch.Plan` explains the fields that it shares with it.
ADDRESSES = (
    "workspace",
    "parameters",
    "table",
    "starts",
    "ends",
    "grid",
    "pruning",
    "forks",
    "log",
    "samples",
    "counters",
)
TASK = np.dtype(
    [(name, np.uint64) for name in (*ADDRESSES, "kernel", "interfaces")]  # 0 if the jobs have none
    + [("key", np.uint64)]  # seeds job 0
    + [(name, np.int64) for name in ("lanes", "steps", "stride", "species", "thinned")]
    + [(name, np.int64) for name in ("points", "pruning_levels", "log_rows", "logging", "max_events")]
    + [("start_stride", np.int64)]  # 0 if all jobs share one start
    + [
        ("stop", np.int64),
        ("blocks", np.int64),
    ]  # work on the jobs before `stop`, for at most `blocks` blocks
    + [(name, np.float64) for name in ("begin", "until", "target", "survival")]
)


class Shape(NamedTuple):
    """The size of a block. No result depends on it."""

    lanes: int
    steps: int

    @property
    def stride(self) -> int:
        """The distance between fields. Nine spare cache lines keep their rows from sharing cache sets."""
        return (self.steps + 1) * self.lanes + 9 * 8
