"""The compiled loop that feeds jobs to a kernel's lanes and reads their outcomes. It serves every network.

A kernel never stops a lane. The driver looks at the ends of each block, and goes through a lane's steps one
by one only if something happened in them. Steps past the end of a job are thrown away, and no others are,
so a job's path depends on its own stream alone.
"""

from math import inf, isnan, nan
from typing import Any

from numba import types

from fadeout.sampling.kernel import layout as at
from fadeout.sampling.kernel.primitives import GOLDEN, Word, call, real, splitmix

_REALS, _WHOLES = types.CPointer(types.float64), types.CPointer(types.int64)
SIGNATURE = types.void(*[_REALS] * 8, *[_WHOLES] * 2, *[types.int64] * 15, *[types.float64] * 3)


def entry(
    w: Any,
    parameters: Any,
    table: Any,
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
    plain = not thinned and logging != at.LOG_EVENTS
    busy = 0
    for lane in range(lanes):
        busy += w[at.JOB * lanes + lane] >= 0
    for _ in range(blocks):
        lane = 0
        while busy < lanes and counters[at.NEXT] < stop:
            while w[at.JOB * lanes + lane] >= 0:
                lane += 1
            job = counters[at.NEXT]
            counters[at.NEXT] += 1
            busy += 1
            word = Word(key) + Word(5 * job) * GOLDEN
            for i in range(4):
                w[(at.RANDOM + i) * lanes + lane] = real(splitmix(word + Word(i) * GOLDEN))
            for i in range(species):
                w[counts + i * stride + last + lane] = starts[job * start_stride + i]
            w[at.TIME * stride + last + lane] = 0.0
            w[at.WINDOW * lanes + lane] = 1.0
            w[at.JOB * lanes + lane] = job
            w[at.STEPS * lanes + lane] = w[at.EVENTS * lanes + lane] = 0.0
            w[at.POINT * lanes + lane] = w[at.DEPTH * lanes + lane] = 0.0
            w[at.LOWEST * lanes + lane] = inf
            w[at.TARGET * lanes + lane] = target
            w[at.CEILING * lanes + lane] = ladder[0] if rungs and logging != at.LOG_CROSSINGS else inf
            # A horizon of nan raises the alarm in every block, so that every event is logged.
            horizon = grid[0] if points else min(until, 1e300)
            w[at.HORIZON * lanes + lane] = nan if logging == at.LOG_EVENTS else horizon
            w[at.LUCK * lanes + lane] = (splitmix(word + Word(4) * GOLDEN) >> Word(11)) * 2.0**-53
        if busy == 0 or counters[at.FAILED] >= 0 or (logging and counters[at.LOGGED] + last > log_rows):
            return
        call(kernel, w, parameters, table)
        counters[at.SPENT] += busy * steps

        for lane in range(lanes):
            if not w[at.ALARM * lanes + lane]:
                continue
            job = int(w[at.JOB * lanes + lane])
            if job < 0:
                continue

            status, k, here, time = at.RUNNING, 0, lane, 0.0
            goal, ceiling = w[at.TARGET * lanes + lane], w[at.CEILING * lanes + lane]
            lowest, events = w[at.LOWEST * lanes + lane], w[at.EVENTS * lanes + lane]
            point = int(w[at.POINT * lanes + lane])
            horizon = grid[point] if point < points else min(until, 1e300)
            while k < steps:
                here = k * lanes + lane
                level, time = w[at.LEVEL * stride + here], w[at.TIME * stride + here]
                following = abs(w[at.TIME * stride + here + lanes])
                lowest = min(lowest, level) if level > -inf else lowest
                if plain & (not level <= goal) & (level < ceiling) & (following <= horizon):
                    k, events = k + 1, events + 1
                    continue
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
                    w[at.DEPTH * lanes + lane] += 1
                    w[at.LUCK * lanes + lane] /= survival
                    if w[at.DEPTH * lanes + lane] == rungs or w[at.LUCK * lanes + lane] >= 1:
                        status = at.RETURNED
                    else:
                        ceiling = ladder[int(w[at.DEPTH * lanes + lane])]
                if status == at.RUNNING and events >= max_events:
                    status = at.CUT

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

            w[at.STEPS * lanes + lane] += k
            w[at.TARGET * lanes + lane], w[at.CEILING * lanes + lane] = goal, ceiling
            w[at.LOWEST * lanes + lane] = lowest
            w[at.EVENTS * lanes + lane], w[at.POINT * lanes + lane] = events, point
            if logging != at.LOG_EVENTS:
                w[at.HORIZON * lanes + lane] = horizon
            if status != at.RUNNING:
                row = job * (at.END_COUNTS + species)
                ends[row + at.END_STATUS], ends[row + at.END_TIME] = status, time
                ends[row + at.END_STEPS], ends[row + at.END_EVENTS] = w[at.STEPS * lanes + lane], events
                ends[row + at.END_LOWEST], ends[row + at.END_DEPTH] = lowest, w[at.DEPTH * lanes + lane]
                for i in range(species):
                    ends[row + at.END_COUNTS + i] = w[counts + i * stride + here]
                w[at.JOB * lanes + lane] = -1.0
                counters[at.ENDED] += 1
                busy -= 1
