"""Run a batch of jobs on a compiled kernel, over threads, returning to Python every few milliseconds."""

import ctypes
import hashlib
import math
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import numpy as np

from fadeout.errors import InputError
from fadeout.io.caching import cached_property
from fadeout.methods.sampling.kernel import cost, dense, leap, sparse
from fadeout.methods.sampling.kernel import layout as at
from fadeout.methods.sampling.kernel.cache import address
from fadeout.methods.sampling.kernel.structure import Level, Structure, kernel_parameters
from fadeout.model import Counts, Floats, Model
from fadeout.passage.budget import Budget, current

# Four vectors of eight doubles hide each other's latency, and a block of 16 steps stays in the first cache.
WIDE, SINGLE = at.Shape(lanes=32, steps=16), at.Shape(lanes=1, steps=64)
# Up to this many runs are faster one by one than in a mostly idle wide kernel.
FEW = 4
# A small batch of trials mostly waits for its longest, which fewer lanes take through its steps sooner.
NARROW, FEW_TRIALS = at.Shape(lanes=16, steps=16), 256
# In a large network, this many runs hide each other's memory latency, and their data still fit the cache.
INTERLEAVED = at.Shape(lanes=8, steps=SINGLE.steps)
# A few milliseconds of work, after which Python can notice Ctrl-C.
STEPS_PER_CALL = 2**22
# A watcher looks each time that the work has grown by this factor, so it costs a fixed share.
WATCH_FACTOR = 1.3
# Starting and ending a job take at most as long as this many events.
JOB_COST = 500
LOG_ROWS = 2**17


@dataclass(frozen=True, eq=False)
class Order:
    """An order parameter, which falls toward extinction: see `structure.Level` for its two parts."""

    axes: int
    table: Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class Plan:
    """What each job of a batch does.

    Job j starts from row j of `starts`, or from its only row, with stream number `first + j` of the streams
    named by `stream`. It runs from the time `begin`, and ends after the time `until` or on a level at or
    below `target`: -inf for a route, nan for never. Its counts are sampled at the times `grid`.

    With an `order`, waiting times are replaced by their means. If arrivals are logged, the job is a trial,
    with the levels `pruning` and the `survival` of `branching`. If crossings are logged, it runs on past
    `target`, and logs its first fall to it and each first one after a rise to `pruning[0]`. Its level is
    looked at only after each `look_every` events, and when it meets a route. With `leaps` it is looked at
    after each `leap` instead, which counts as `look_every` events. A `large` network heeds neither.
    """

    jobs: int
    starts: Floats | Counts
    stream: tuple[int | str, ...]
    first: int = 0
    begin: float = 0.0
    until: float = math.inf
    target: float = -math.inf
    grid: Floats = field(default_factory=lambda: np.empty(0))
    logging: int = at.LOG_NOTHING
    max_events: int = 2**62  # heeded only while events are logged
    order: Order | None = None
    pruning: tuple[float, ...] = ()
    survival: float = 1.0
    look_every: int = 1
    leaps: bool = False


@dataclass(frozen=True, eq=False)
class Outcome:
    """`ends` has a row for each job, with the columns of `layout`, and `log` is in order of job."""

    ends: Floats
    samples: Counts
    log: Floats

    @property
    def counts(self) -> Floats:
        return self.ends[:, at.END_COUNTS :]

    @cached_property
    def events(self) -> int:
        return int(self.ends[:, at.END_EVENTS].sum())


@dataclass(frozen=True, eq=False)
class Snapshot:
    """One thread's share of a batch under way. The arrays describe the jobs that are in its lanes.

    `spent` counts its steps, and `since_last_end` those since a job last ended.
    """

    ended: int
    spent: int
    since_last_end: int
    steps: Floats
    times: Floats
    counts: Floats

    def runs_done(self, until: float) -> float:
        """The jobs that have ended, and the part of its way to the time `until` that each other has come."""
        return self.ended + float(np.fmin(self.times / until, 1.0).sum())


class _Kernel(NamedTuple):
    """Compiled code, with its `parameters` and the doubles that each lane needs beyond the fields."""

    address: int
    parameters: Floats
    shape: at.Shape
    room: int = 0
    look_every: int = 1
    share_of_cost: float = 1.0  # of the events that a step counts as


def run(
    model: Model,
    plan: Plan,
    *,
    threads: int = 1,
    watch: Callable[[Snapshot], None] | None = None,
) -> Outcome:
    """Carry out `plan`, and count it in the current budget. `watch` sees long work, and may raise."""
    species = len(model.species)
    ends = np.empty((plan.jobs, at.END_COUNTS + species))
    samples = np.empty((plan.jobs, len(plan.grid), species), dtype=np.int64)
    threads = min(threads, plan.jobs)
    kernel = _kernel_for(model, plan, threads)
    portions = _portions(plan.jobs, threads, kernel.shape.lanes)
    workers = [_Worker(model, plan, kernel, portions, ends, samples) for _ in range(threads)]
    halt, budget = threading.Event(), current()
    if threads == 1:
        workers[0].work(halt, watch, budget)
    else:
        with ThreadPoolExecutor(threads) as pool:
            try:
                for future in [pool.submit(worker.work, halt, watch, budget) for worker in workers]:
                    future.result()
            finally:
                halt.set()
    if kernel.look_every > 1:
        ends[:, [at.END_STEPS, at.END_EVENTS]] *= kernel.look_every
    # Idle lanes cost as much as busy ones, so a batch costs at least a vector's width of its longest job.
    steps = ends[:, at.END_STEPS]
    events = max(steps.sum(), min(plan.jobs, INTERLEAVED.lanes) * steps.max(initial=0.0))
    whole = cost.BATCH_WORK + cost.work(model, (events + cost.RUN_COST * plan.jobs) * kernel.share_of_cost)
    budget.spend(whole - sum(worker.counted for worker in workers))
    if model.time_dependent and plan.until < math.inf:
        # A last window with no proposal in it may hide a rate that has turned negative.
        model.propensities(ends[ends[:, at.END_STATUS] == at.TIMED_OUT, at.END_COUNTS :], plan.until)
    parts = [part for worker in workers for part in worker.logged]
    log = parts[0] if len(parts) == 1 else np.concatenate([np.empty((0, 2 + species)), *parts])
    if parts and (plan.jobs > 1 or plan.logging == at.LOG_ARRIVALS):
        log = log[np.argsort(log[:, 0], kind="stable")]
    return Outcome(ends, samples, log)


def large(model: Model) -> bool:
    """Whether the model takes the `sparse` kernel."""
    return _pays(sparse.Network(model))


def useful_threads(threads: int, jobs: int, events_each: float) -> int:
    """At most `threads`: starting one costs more than a small batch does."""
    return max(min(threads, jobs // WIDE.lanes, int(jobs * (events_each + JOB_COST) / STEPS_PER_CALL)), 1)


def stream_key(stream: tuple[int | str, ...]) -> int:
    return int.from_bytes(hashlib.blake2b(repr(stream).encode(), digest_size=8).digest(), "little")


def _portions(jobs: int, threads: int, lanes: int) -> deque[range]:
    """Ever smaller runs of jobs for threads to take, so that a slow core does not hold up a fast one."""
    portions: deque[range] = deque()
    first, least = 0, min(lanes, -(-jobs // threads))
    while first < jobs:
        size = jobs if threads == 1 else max((jobs - first) // (2 * threads * lanes) * lanes, least)
        portions.append(range(first, min(first + size, jobs)))
        first += size
    return portions


class _Worker:
    """The work of one thread, and the memory in which it runs."""

    def __init__(
        self, model: Model, plan: Plan, kernel: _Kernel, portions: deque[range], ends: Floats, samples: Counts
    ) -> None:
        self.model, self.kernel, self.portions, self.ends = model, kernel, portions, ends
        species, order, shape = len(model.species), plan.order, kernel.shape
        # Vector loads that straddle cache lines are slow, and so are lines shared between threads.
        self.workspace = _aligned((at.COUNTS + species) * shape.stride + shape.lanes * kernel.room)
        self.rows = self.workspace[: at.ROWS * shape.lanes].reshape(-1, shape.lanes)
        self.rows[at.JOB] = -1
        self.counters = _aligned(5).view(np.int64)
        self.counters[at.FAILED] = -1
        self.log = np.empty((LOG_ROWS if plan.logging else 0, 2 + species))
        self.logged: list[Floats] = []
        self.counted = 0.0
        self._arrays: list[Any] = [  # in the order of `layout.ADDRESSES`
            self.workspace,
            kernel.parameters,
            order.table if order else np.empty(0),
            np.ascontiguousarray(plan.starts, dtype=float),
            ends,
            plan.grid,
            np.array(plan.pruning, dtype=float),
            np.empty(shape.lanes * len(plan.pruning) * (at.FORK_TIME + 1 + species)),
            self.log,
            samples,
            self.counters,
        ]
        fields = {name: array.ctypes.data for name, array in zip(at.ADDRESSES, self._arrays, strict=True)} | {
            "kernel": kernel.address,
            "interfaces": _shared("interfaces") if plan.pruning else 0,
            "until": min(plan.until, at.NEVER),
            "key": (stream_key(plan.stream) + at.SEEDS_PER_JOB * plan.first * at.GOLDEN) % 2**64,
            "lanes": shape.lanes,
            "steps": shape.steps,
            "stride": shape.stride,
            "species": species,
            "thinned": model.time_dependent,
            "points": len(plan.grid),
            "pruning_levels": len(plan.pruning),
            "log_rows": len(self.log),
            "start_stride": species * (plan.starts.ndim - 1),
            "stop": 0,
            "blocks": STEPS_PER_CALL // (shape.lanes * shape.steps * kernel.look_every),
        }
        values = (fields[name] if name in fields else getattr(plan, name) for name in at.TASK.names or ())
        self._task = np.array([tuple(values)], dtype=at.TASK)

    def work(self, halt: threading.Event, watch: Callable[[Snapshot], None] | None, budget: Budget) -> None:
        drive, counters, due = _driver(), self.counters, 4 * STEPS_PER_CALL // self.kernel.look_every
        ended = last_end = taken = stop = 0
        try:
            while not halt.is_set():
                if counters[at.NEXT] == stop:
                    with suppress(IndexError):
                        jobs = self.portions.popleft()
                        counters[at.NEXT], stop, taken = jobs.start, jobs.stop, taken + len(jobs)
                if counters[at.ENDED] == taken:
                    return
                self._task["stop"] = stop
                drive(self._task.ctypes.data)
                if counters[at.FAILED] >= 0:
                    end = self.ends[counters[at.FAILED]]
                    _refuse(self.model, end[at.END_COUNTS :], float(end[at.END_TIME]))
                if counters[at.LOGGED]:
                    finished = counters[at.ENDED] == taken and not self.portions
                    self.logged.append(np.array(self.log[: counters[at.LOGGED]], copy=not finished))
                    counters[at.LOGGED] = 0
                if news := int(counters[at.ENDED]) - ended:
                    ended, last_end = ended + news, int(counters[at.SPENT])
                self._count(budget)
                if watch and counters[at.SPENT] >= due and (self.rows[at.JOB] >= 0).any():
                    due = int(WATCH_FACTOR * counters[at.SPENT])
                    watch(self._snapshot(last_end))
        except BaseException:
            halt.set()
            raise

    def _count(self, budget: Budget) -> None:
        """Count the work so far, so that a long batch can be paused.

        This must not pass the batch's final count, which alone is the same for any number of threads. So it
        leaves out the steps that a job may have taken past its end, in its last block.
        """
        kernel, counters = self.kernel, self.counters
        steps = max(counters[at.SPENT] - (counters[at.ENDED] + kernel.shape.lanes) * kernel.shape.steps, 0)
        work = max(cost.work(self.model, steps * kernel.look_every * kernel.share_of_cost), self.counted)
        work, self.counted = work - self.counted, work
        budget.spend(work)

    def _snapshot(self, last_end: int) -> Snapshot:
        shape, each, busy = self.kernel.shape, self.kernel.look_every, self.rows[at.JOB] >= 0
        fields = self.workspace[: (at.COUNTS + len(self.model.species)) * shape.stride].reshape(
            -1, shape.stride
        )
        last = fields[at.TIME :, shape.steps * shape.lanes :][:, : shape.lanes][:, busy]
        ended, spent = int(self.counters[at.ENDED]), int(self.counters[at.SPENT])
        steps = each * self.rows[at.STEPS, busy]
        return Snapshot(ended, each * spent, each * (spent - last_end), steps, last[0], last[1:].T)


def _refuse(model: Model, counts: Floats, time: float) -> NoReturn:
    model.propensities(counts, time)
    state = model.describe(counts)
    raise InputError(
        f"{model.source}: reactions: the rates overflow, or one is negative within rounding error, at {state}"
    )


def _aligned(size: int) -> Floats:
    memory = np.zeros(size + 16)
    skip = -memory.ctypes.data % 64 // 8
    return memory[skip : skip + size]


def _kernel_for(model: Model, plan: Plan, threads: int) -> _Kernel:
    """The model alone decides between the two kinds of kernel, whose times differ in the last bits."""
    order = plan.order
    level: Level = order.axes if order else "none" if math.isnan(plan.target) else "routes"
    shape = SINGLE if plan.jobs <= FEW * threads and order is None else WIDE
    if large(model):
        return _sparse_kernel(sparse.Network(model), SINGLE if shape is SINGLE else INTERLEAVED, level, order)
    if order and plan.look_every == 1 and plan.until == math.inf and plan.jobs <= FEW_TRIALS * threads:
        shape = NARROW
    code = _dense_kernel(network := Structure.of(model), shape, level, plan.look_every, plan.leaps)
    room = leap.room(network) if plan.leaps else 0
    return _Kernel(code, kernel_parameters(model), shape, room, plan.look_every, 0.5 if plan.leaps else 1.0)


@lru_cache(maxsize=8)
def _pays(network: sparse.Network) -> bool:
    return network.pays


@lru_cache(maxsize=64)
def _sparse_kernel(network: sparse.Network, shape: at.Shape, level: Level, order: Order | None) -> _Kernel:
    width = len(network.model.species) + 3
    axes = order.table[: order.axes * width] if order else np.empty(0)
    parameters, room = network.tables(level, axes.reshape(-1, width)[:, :-3])
    return _Kernel(address(network.source(shape, level)), parameters, shape, room)


@lru_cache(maxsize=256)
def _dense_kernel(network: Structure, shape: at.Shape, level: Level, look_every: int, leaps: bool) -> int:
    return address(dense.source(network, shape, level, look_every, leaps))


@cache
def _shared(module: str) -> int:
    """The address of a module of this folder that serves every network."""
    return address(Path(__file__).with_name(f"{module}.py").read_text("utf-8"))


@cache
def _driver() -> Callable[..., None]:
    """The driver as a C function. Calling it releases the interpreter lock."""
    return ctypes.CFUNCTYPE(None, ctypes.c_void_p)(_shared("driver"))
