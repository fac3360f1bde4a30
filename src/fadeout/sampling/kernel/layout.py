"""What Python, the driver and a generated kernel agree on: where things lie in memory, and a few codes.

A kernel advances `lanes` runs by one block of `steps` steps, and leaves every step in one flat array of
doubles. That workspace is a series of fields, each of `steps + 1` rows with one entry a lane. A block
starts from the last row of the time and the counts.
"""

from typing import NamedTuple

# Fields of the workspace, after two that hold the rows below. Species i is the field COUNTS + i.
WORD, WAIT, LEVEL, TIME, COUNTS = range(2, 7)
# A kernel for rates that use t reuses two fields: the time of each proposal, and whether it was taken.
PROPOSED, FIRED = WORD, WAIT

# Rows that describe each lane's job. RANDOM is the first of four words of generator state.
RANDOM, WINDOW, JOB, STEPS, EVENTS, LOWEST, POINT, DEPTH, LUCK = 0, *range(4, 12)
# A block raises the lane's ALARM if it passes the time HORIZON, or reaches the level TARGET or CEILING.
ALARM, HORIZON, TARGET, CEILING = range(12, 16)

# Columns of a finished job's row. Its counts start at END_COUNTS.
END_STATUS, END_TIME, END_STEPS, END_EVENTS, END_LOWEST, END_DEPTH, END_COUNTS = range(7)

# Why a job ended: it reached its target level, fell back, ran out of time, can never move again,
# used up its events, or met a rate that is not allowed.
RUNNING, ARRIVED, RETURNED, TIMED_OUT, FROZEN, CUT, INVALID = range(7)

# What goes into the log, whose rows are (job, time, counts).
LOG_NOTHING, LOG_EVENTS, LOG_CROSSINGS = range(3)

# The driver's counters: the next job to start, jobs ended, steps taken, rows logged, an invalid job or -1.
NEXT, ENDED, SPENT, LOGGED, FAILED = range(5)


class Shape(NamedTuple):
    """The size of a block. No result depends on it."""

    lanes: int
    steps: int

    @property
    def stride(self) -> int:
        """The distance between fields. The odd cache lines keep their rows from sharing cache sets."""
        return (self.steps + 1) * self.lanes + 72
