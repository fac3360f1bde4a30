"""The branches of a trial in forward flux sampling: pruned as they retreat, and split again as they recover.

Most of a plain trial's time goes to its way back to the basin, where it has little chance left. So the levels
L_0 < L_1 < ... in `task.pruning` divide that way, from the interface L_0 at which the trial starts to the
edge of the basin. A branch at the *depth* d lies between L_(d-1) and L_(d+1), and stands for s^-d trials,
where s is `task.survival`:

- A trial may go as deep as d with the probability s^d. It ends where it would go deeper, or into the basin.
- A branch that comes back to the depth d *forks* into 1/s branches on average. The new ones end if they go
  deeper than d again, so that of them all, the old one alone does.

The expected number of arrivals is then that of a plain trial, and each has the weight one. This is RESTART
with prolonged retrials (Villén-Altamirano, Oper. Res. Perspect. 6, 100108, 2019).

Each lane keeps the forks that it makes on a stack, and follows their branches one after another, the newest
first. Once no trial is left to start, idle lanes take branches from the others' stacks. A branch's random
numbers come from its fork, so it does not matter which lane follows it.
"""

from typing import Any

from fadeout.methods.sampling.kernel import layout as at
from fadeout.methods.sampling.kernel.primitives import (
    GOLDEN,
    Word,
    bits,
    inlined,
    real,
    reals,
    shifted,
    splitmix,
    uniform,
    wholes,
)


@inlined
def draw(task: Any, lane: int) -> Word:
    """The next output of the branch's own SplitMix64, which no discarded step moves on."""
    w, place = reals(task.workspace), at.LUCK * task.lanes + lane
    w[place] = real(bits(w[place]) + GOLDEN)
    return splitmix(bits(w[place]))


@inlined
def _fork(task: Any, lane: int, number: int) -> Any:
    return shifted(
        reals(task.forks), (lane * task.pruning_levels + number) * (at.FORK_TIME + 1 + task.species)
    )


@inlined
def _set_depth(task: Any, lane: int, depth: int) -> None:
    w, levels = reals(task.workspace), reals(task.pruning)
    w[at.DEPTH * task.lanes + lane] = depth
    w[at.TARGET * task.lanes + lane] = levels[depth - 1] if depth else task.target
    w[at.CEILING * task.lanes + lane] = levels[depth + 1]


@inlined
def begin(task: Any, lane: int) -> None:
    """Decide how deep a new trial may go."""
    deepest, luck = 0, uniform(draw(task, lane)) / task.survival
    while luck < 1 and deepest + 2 < task.pruning_levels:
        deepest, luck = deepest + 1, luck / task.survival
    reals(task.workspace)[at.DEEPEST * task.lanes + lane] = deepest
    _set_depth(task, lane, 0)


@inlined
def move(task: Any, lane: int, cell: int, level: float) -> bool:
    """Take the lane's branch to the depth of its state in `cell`. False if it is pruned."""
    w, levels, lanes = reals(task.workspace), reals(task.pruning), task.lanes
    top, deepest = at.FORKS * lanes + lane, at.DEEPEST * lanes + lane
    depth = int(w[at.DEPTH * lanes + lane])
    while depth > 0 and level <= levels[depth - 1]:
        depth -= 1
        others = int(1 / task.survival - 1 + uniform(draw(task, lane)))
        if others:
            # The lane goes on as one of the new branches, and the old one waits with the rest.
            fork = _fork(task, lane, int(w[top]))
            fork[at.FORK_JOB], fork[at.FORK_LUCK] = w[at.JOB * lanes + lane], real(draw(task, lane))
            fork[at.FORK_DEPTH], fork[at.FORK_DEEPEST], fork[at.FORK_WAITING] = depth, w[deepest], others
            for i in range(1 + task.species):
                fork[at.FORK_TIME + i] = w[(at.TIME + i) * task.stride + cell]
            w[top], w[deepest] = w[top] + 1, depth
            wholes(task.counters)[at.ENDED] -= others
    while level >= levels[depth + 1]:
        if depth == w[deepest]:
            return False
        depth += 1
    _set_depth(task, lane, depth)
    return True


@inlined
def find_stack(task: Any, lane: int) -> int:
    """The lane whose stack has the next branch for the idle `lane`, or -1."""
    forks = shifted(reals(task.workspace), at.FORKS * task.lanes)
    if forks[lane]:
        return lane
    if wholes(task.counters)[at.NEXT] == task.stop:
        for other in range(task.lanes):
            if forks[other]:
                return other
    return -1


@inlined
def resume(task: Any, lane: int, stack: int) -> int:
    """Put the newest branch that waits on `stack` into `lane`, and return its job."""
    w, lanes, top = reals(task.workspace), task.lanes, at.FORKS * task.lanes + stack
    fork = _fork(task, stack, int(w[top]) - 1)
    w[at.LUCK * lanes + lane] = real(splitmix(bits(fork[at.FORK_LUCK]) + Word(fork[at.FORK_WAITING])))
    fork[at.FORK_WAITING] -= 1
    # The last to leave a fork is the old branch, which may go deeper.
    old = fork[at.FORK_WAITING] == 0
    w[top] -= old
    w[at.DEEPEST * lanes + lane] = fork[at.FORK_DEEPEST if old else at.FORK_DEPTH]
    for i in range(1 + task.species):
        w[(at.TIME + i) * task.stride + task.steps * lanes + lane] = fork[at.FORK_TIME + i]
    for i in range(4):
        w[(at.RANDOM + i) * lanes + lane] = real(draw(task, lane))
    _set_depth(task, lane, int(fork[at.FORK_DEPTH]))
    return int(fork[at.FORK_JOB])
