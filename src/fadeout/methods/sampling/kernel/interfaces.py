"""What forward flux sampling does where a run reaches an interface: log a crossing, or follow a trial.

The driver calls this by its address. It is compiled apart, so that plain runs need not wait for it.
"""

from math import inf
from typing import Any

from numba import from_dtype, types

from fadeout.methods.sampling.kernel import branching
from fadeout.methods.sampling.kernel import layout as at
from fadeout.methods.sampling.kernel.driver import log_state
from fadeout.methods.sampling.kernel.primitives import reals, uniform

SIGNATURE = types.int64(from_dtype(at.TASK), types.int64, types.int64, types.int64)


def entry(task: Any, request: int, lane: int, cell: int) -> int:
    """Serve one of the driver's requests, which `layout` lists."""
    w, lanes, trials = reals(task.workspace), task.lanes, task.logging == at.LOG_ARRIVALS
    if request == at.RESUME:
        stack = branching.find_stack(task, lane) if trials else -1
        return branching.resume(task, lane, stack) if stack >= 0 else -1
    if request == at.BEGIN:
        if trials:
            branching.begin(task, lane)
        return at.RUNNING

    target, ceiling = at.TARGET * lanes + lane, at.CEILING * lanes + lane
    level, job = w[at.LEVEL * task.stride + cell], w[at.JOB * lanes + lane]
    if trials:
        if not branching.move(task, lane, cell, level):
            return at.RETURNED
        fraction = uniform(branching.draw(task, lane)) / 2
        if level <= task.target:
            log_state(task, job + fraction, cell)
    # A crossing counts once. The next must wait until the run has been back in the basin.
    elif level <= w[target] and w[ceiling] == inf:
        w[target], w[ceiling] = -inf, reals(task.pruning)[0]
        log_state(task, job, cell)
    elif level >= w[ceiling]:
        w[target], w[ceiling] = task.target, inf
    return at.RUNNING
