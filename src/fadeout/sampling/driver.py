"""The compiled loop that feeds jobs to a kernel's lanes and reads their outcomes. It serves every network.

A kernel never stops a lane. The driver looks at the ends of each block, and goes through a lane's steps one
by one only if something happened in them. Steps past the end of a job are thrown away, and no others are,
so a job's path depends on its own stream alone.
"""

from math import inf, isnan
from typing import Any

from numba import types

from fadeout.sampling import layout as at
from fadeout.sampling.primitives import GOLDEN, Word, call, real, splitmix

_REALS, _WHOLES = types.CPointer(types.float64), types.CPointer(types.int64)
SIGNATURE = types.void(*[_REALS] * 8, *[_WHOLES] * 2, *[types.int64] * 15, *[types.float64] * 3)


def entry(
    w: Any,
    parameters: Any,
    records: Any,
    starts: Any,
    ends: Any,
    grid: Any,
    ladder: Any,
    log: Any,
    samples: Any,
    counters: Any,
    kernel: int,
    lanes: int,
    steps: int,
    stride: int,
    species: int,
    thinned: int,
    key: int,
    stop: int,
    start_stride: int,
    points: int,
    rungs: int,
    logging: int,
    log_rows: int,
    max_events: int,
    blocks: int,
    until: float,
    target: float,
    survival: float,
) -> None:
    """Work on the jobs before `stop` for at most `blocks` blocks. `batch.Plan` explains the arguments."""
    counts, last = at.COUNTS * stride, steps * lanes
    busy = 0
    for lane in range(lanes):
        busy += records[lane * at.RECORD + at.JOB] >= 0
    for _ in range(blocks):
        lane = 0
        while busy < lanes and counters[at.NEXT] < stop:
            while records[lane * at.RECORD + at.JOB] >= 0:
                lane += 1
            r, job = lane * at.RECORD, counters[at.NEXT]
            counters[at.NEXT] += 1
            busy += 1
            word = Word(key) + Word(5 * job) * GOLDEN
            for i in range(4):
                w[(at.RANDOM + i) * lanes + lane] = real(splitmix(word + Word(i) * GOLDEN))
            for i in range(species):
                w[counts + i * stride + last + lane] = starts[job * start_stride + i]
            w[at.TIME * stride + last + lane] = 0.0
            w[at.WINDOW * lanes + lane] = 1.0
            records[r + at.JOB] = job
            records[r + at.STEPS] = records[r + at.EVENTS] = 0.0
            records[r + at.POINT] = records[r + at.DEPTH] = 0.0
            records[r + at.LOWEST] = inf
            records[r + at.TARGET] = target
            records[r + at.CEILING] = ladder[0] if rungs and logging != at.LOG_CROSSINGS else inf
            records[r + at.HORIZON] = grid[0] if points else min(until, 1e300)
            records[r + at.LUCK] = (splitmix(word + Word(4) * GOLDEN) >> Word(11)) * 2.0**-53
        if busy == 0 or counters[at.FAILED] >= 0 or (logging and counters[at.LOGGED] + last > log_rows):
            return
        call(kernel, w, parameters)
        counters[at.SPENT] += busy * steps

        for lane in range(lanes):
            r = lane * at.RECORD
            low = w[at.LOW * lanes + lane]
            if (
                (w[at.TIME * stride + last + lane] <= records[r + at.HORIZON])
                & (not low <= records[r + at.TARGET])
                & (w[at.HIGH * lanes + lane] < records[r + at.CEILING])
                & (logging != at.LOG_EVENTS)
            ):
                records[r + at.STEPS] += steps
                records[r + at.LOWEST] = min(low, records[r + at.LOWEST])
                if thinned:
                    for k in range(steps):
                        records[r + at.EVENTS] += w[at.FIRED * stride + k * lanes + lane]
                continue
            job = int(records[r + at.JOB])
            if job < 0:
                continue

            status, k, here, time = at.RUNNING, 0, lane, 0.0
            goal, ceiling, lowest = records[r + at.TARGET], records[r + at.CEILING], records[r + at.LOWEST]
            events = records[r + at.EVENTS] if thinned else records[r + at.STEPS]
            point, horizon = int(records[r + at.POINT]), records[r + at.HORIZON]
            while k < steps:
                here = k * lanes + lane
                level, time = w[at.LEVEL * stride + here], w[at.TIME * stride + here]
                lowest = min(lowest, level) if level > -inf else lowest
                note = -1
                if level <= goal:
                    if logging == at.LOG_CROSSINGS and ceiling == inf:
                        note, goal, ceiling = here, -inf, ladder[0]
                    if level <= goal:
                        status = at.ARRIVED
                while level >= ceiling and status == at.RUNNING:
                    if logging == at.LOG_CROSSINGS:
                        goal, ceiling = target, inf
                        break
                    records[r + at.DEPTH] += 1
                    records[r + at.LUCK] /= survival
                    if records[r + at.DEPTH] == rungs or records[r + at.LUCK] >= 1:
                        status = at.RETURNED
                    else:
                        ceiling = ladder[int(records[r + at.DEPTH])]
                if status == at.RUNNING and events >= max_events:
                    status = at.CUT

                following = w[at.TIME * stride + here + lanes]
                if status == at.RUNNING and not following <= horizon:
                    proposed = w[at.PROPOSED * stride + here] if thinned else following
                    while point < points and grid[point] < proposed:
                        for i in range(species):
                            samples[(job * points + point) * species + i] = w[counts + i * stride + here]
                        point += 1
                    horizon = grid[point] if point < points else min(until, 1e300)
                    if proposed > 1e300:
                        status = at.FROZEN
                    elif proposed > until:
                        status = at.TIMED_OUT
                    elif isnan(following):
                        status, time = at.INVALID, proposed if thinned else time
                        counters[at.FAILED] = job
                if status == at.RUNNING and (not thinned or w[at.FIRED * stride + here]):
                    events += 1
                    if logging == at.LOG_EVENTS:
                        note = here + lanes
                if note >= 0:
                    row = counters[at.LOGGED] * (2 + species)
                    counters[at.LOGGED] += 1
                    log[row] = job
                    for i in range(1 + species):
                        log[row + 1 + i] = w[(at.TIME + i) * stride + note]
                if status != at.RUNNING:
                    break
                k += 1

            records[r + at.STEPS] += k
            records[r + at.TARGET], records[r + at.CEILING], records[r + at.LOWEST] = goal, ceiling, lowest
            records[r + at.EVENTS], records[r + at.POINT], records[r + at.HORIZON] = events, point, horizon
            if status != at.RUNNING:
                row = job * (at.END_COUNTS + species)
                ends[row + at.END_STATUS], ends[row + at.END_TIME] = status, time
                ends[row + at.END_STEPS], ends[row + at.END_EVENTS] = records[r + at.STEPS], events
                ends[row + at.END_LOWEST], ends[row + at.END_DEPTH] = lowest, records[r + at.DEPTH]
                for i in range(species):
                    ends[row + at.END_COUNTS + i] = w[counts + i * stride + here]
                records[r + at.JOB] = -1.0
                counters[at.ENDED] += 1
                busy -= 1
