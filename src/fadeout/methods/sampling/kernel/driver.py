"""The compiled loop that feeds jobs to a kernel's lanes and reads their outcomes. It serves every network.

A kernel never stops a lane. The driver looks at the ends of each block, and goes through a lane's steps one
by one only if something happened in them. Steps past the end of a job are thrown away, and no others are,
so a job's path depends on its own stream alone.

`task` is a record of `layout.TASK`, and `w` the workspace. In `w`, the row R of a lane is at R*lanes + lane,
and the field F at its step k is at F*stride + k*lanes + lane.
"""

from math import inf, isnan, nan
from typing import Any

from numba import from_dtype, types

from fadeout.methods.sampling.kernel import layout as at
from fadeout.methods.sampling.kernel.primitives import (
    GOLDEN,
    Word,
    ask,
    call,
    inlined,
    pick,
    real,
    reals,
    shifted,
    splitmix,
    wholes,
)

SIGNATURE = types.void(from_dtype(at.TASK))


@inlined
def _start(task: Any, lane: int, job: int) -> None:
    """Put the start of `job` into `lane`."""
    w, lanes, stride, last = reals(task.workspace), task.lanes, task.stride, task.steps * task.lanes + lane
    word = task.key + Word(at.SEEDS_PER_JOB * job) * GOLDEN
    for i in range(4):
        w[(at.RANDOM + i) * lanes + lane] = real(splitmix(word + Word(i) * GOLDEN))
    w[at.LUCK * lanes + lane] = real(splitmix(word + Word(4) * GOLDEN))
    for i in range(task.species):
        w[(at.COUNTS + i) * stride + last] = reals(task.starts)[job * task.start_stride + i]
    w[at.TIME * stride + last] = task.begin
    w[at.TARGET * lanes + lane], w[at.CEILING * lanes + lane] = task.target, inf
    if task.interfaces:
        ask(task.interfaces, task, at.BEGIN, lane, 0)
    end = shifted(reals(task.ends), job * (at.END_COUNTS + task.species))
    end[at.END_STATUS], end[at.END_STEPS], end[at.END_EVENTS], end[at.END_LOWEST] = at.RUNNING, 0, 0, inf


@inlined
def _occupy(task: Any, lane: int, job: int) -> None:
    """Open the lane's accounts for a job, or for one branch of it."""
    w, lanes = reals(task.workspace), task.lanes
    w[at.WINDOW * lanes + lane] = w[at.FRESH * lanes + lane] = 1.0
    w[at.JOB * lanes + lane], w[at.LOWEST * lanes + lane] = job, inf
    w[at.STEPS * lanes + lane] = w[at.EVENTS * lanes + lane] = w[at.POINT * lanes + lane] = 0.0
    # A horizon of nan raises the alarm in every block, so that every event is logged.
    w[at.HORIZON * lanes + lane] = nan if task.logging == at.LOG_EVENTS else _horizon(task, 0)


@inlined
def _horizon(task: Any, point: int) -> float:
    """The next time at which something is due: a sample, or the end."""
    return reals(task.grid)[point] if point < task.points else task.until


@inlined
def log_state(task: Any, job: float, cell: int) -> None:
    """Append the time and the counts of one step to the log."""
    counters, log = wholes(task.counters), reals(task.log)
    row = counters[at.LOGGED] * (2 + task.species)
    counters[at.LOGGED] += 1
    log[row] = job
    for i in range(1 + task.species):
        log[row + 1 + i] = reals(task.workspace)[(at.TIME + i) * task.stride + cell]


@inlined
def _sample(task: Any, job: int, cell: int, point: int, before: float) -> int:
    """Record a state at each time of the grid from `point` up to `before`, and return the next point."""
    while point < task.points and reals(task.grid)[point] < before:
        for i in range(task.species):
            count = reals(task.workspace)[(at.COUNTS + i) * task.stride + cell]
            wholes(task.samples)[(job * task.points + point) * task.species + i] = count
        point += 1
    return point


@inlined
def _finish(task: Any, lane: int, job: int, cell: int, status: int, time: float) -> None:
    """Write the job's row of outcomes, and free the lane. Branches add up, and the gravest status stands."""
    w, lanes = reals(task.workspace), task.lanes
    end = shifted(reals(task.ends), job * (at.END_COUNTS + task.species))
    end[at.END_STEPS] += w[at.STEPS * lanes + lane]
    end[at.END_EVENTS] += w[at.EVENTS * lanes + lane]
    if w[at.LOWEST * lanes + lane] < end[at.END_LOWEST]:
        end[at.END_LOWEST] = w[at.LOWEST * lanes + lane]
    if status > end[at.END_STATUS]:
        end[at.END_STATUS], end[at.END_TIME] = status, time
        for i in range(task.species):
            end[at.END_COUNTS + i] = w[(at.COUNTS + i) * task.stride + cell]
    w[at.JOB * lanes + lane] = -1.0
    wholes(task.counters)[at.ENDED] += 1


@inlined
def _review(task: Any, lane: int, job: int) -> bool:
    """Go through the steps of a lane that raised the alarm. Returns whether the lane is free again."""
    w, lanes, steps, stride, thinned = (
        reals(task.workspace),
        task.lanes,
        task.steps,
        task.stride,
        task.thinned,
    )
    every_step_counts = not thinned and task.logging != at.LOG_EVENTS
    target, ceiling = w[at.TARGET * lanes + lane], w[at.CEILING * lanes + lane]
    lowest, events = w[at.LOWEST * lanes + lane], w[at.EVENTS * lanes + lane]
    point = int(w[at.POINT * lanes + lane])
    horizon = _horizon(task, point)
    status, k, cell, time = at.RUNNING, 0, lane, 0.0
    while k < steps:
        # The state in `cell` lasts from `time` to `following`, which is nan if one of its rates is not
        # allowed.
        cell = k * lanes + lane
        level, time = w[at.LEVEL * stride + cell], w[at.TIME * stride + cell]
        following = abs(w[at.TIME * stride + cell + lanes])
        lowest = pick((level < lowest) & (level > -inf), level, lowest)
        if every_step_counts & (not level <= target) & (level < ceiling) & (following <= horizon):
            k, events = k + 1, events + 1
            continue

        if task.interfaces:
            status = ask(task.interfaces, task, at.CHECK, lane, cell)
            target, ceiling = w[at.TARGET * lanes + lane], w[at.CEILING * lanes + lane]
        if status == at.RUNNING and level <= target:
            status = at.ARRIVED
        if status == at.RUNNING and events >= task.max_events:
            status = at.CUT
        if status == at.RUNNING and not following <= horizon:
            proposed = w[at.PROPOSED * stride + cell] if thinned else following
            point = _sample(task, job, cell, point, proposed)
            horizon = _horizon(task, point)
            if proposed > at.NEVER:
                status = at.FROZEN
            elif proposed > task.until:
                status = at.TIMED_OUT
            elif isnan(following):
                status, time = at.INVALID, proposed if thinned else time
                wholes(task.counters)[at.FAILED] = job
        if status != at.RUNNING:
            break
        if not thinned or w[at.FIRED * stride + cell]:
            events += 1
            if task.logging == at.LOG_EVENTS:
                log_state(task, job, cell + lanes)
        k += 1

    w[at.STEPS * lanes + lane] += k
    w[at.LOWEST * lanes + lane], w[at.EVENTS * lanes + lane] = lowest, events
    w[at.POINT * lanes + lane] = point
    if task.logging != at.LOG_EVENTS:
        w[at.HORIZON * lanes + lane] = horizon
    if status != at.RUNNING:
        _finish(task, lane, job, cell, status, time)
    return status != at.RUNNING


def entry(task: Any) -> None:
    """Block by block: fill the idle lanes, call the kernel, and review the lanes that raised the alarm."""
    w, counters, lanes, steps = reals(task.workspace), wholes(task.counters), task.lanes, task.steps
    busy = 0
    for lane in range(lanes):
        busy += w[at.JOB * lanes + lane] >= 0
    for _ in range(task.blocks):
        lane = 0
        while busy < lanes:
            while w[at.JOB * lanes + lane] >= 0:
                lane += 1
            job = ask(task.interfaces, task, at.RESUME, lane, 0) if task.interfaces else -1
            if job < 0:
                job = counters[at.NEXT]
                if job == task.stop:
                    break
                _start(task, lane, job)
                counters[at.NEXT] += 1
            _occupy(task, lane, job)
            busy += 1
        log_is_full = task.logging and counters[at.LOGGED] + steps * lanes > task.log_rows
        if busy == 0 or counters[at.FAILED] >= 0 or log_is_full:
            return
        call(task.kernel, w, reals(task.parameters), reals(task.table))
        counters[at.SPENT] += busy * steps
        for lane in range(lanes):
            if w[at.ALARM * lanes + lane] and w[at.JOB * lanes + lane] >= 0:
                busy -= _review(task, lane, int(w[at.JOB * lanes + lane]))
