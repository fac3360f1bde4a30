"""How much memory the exact method may take: what the user says, or what the job or the machine has.

It decides only whether a question is answered, and never how.
"""

import ctypes
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import psutil

from fadeout.errors import InputError

VARIABLE = "FADEOUT_MEMORY"
GB = 1e9
# The rest is for the interpreter, and for the system.
USABLE = 0.85
# An estimate of the memory may be too high by this factor.
OVERESTIMATE = 1.67
# It may also be too low. So a search goes on only if its estimate is within this share of the machine, or
# within MODEST, and then seldom meets the limit after long work.
PLANNED, MODEST = 0.5, 3.3 * GB

CGROUPS, MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def limit() -> float:
    """In bytes."""
    if not (text := os.environ.get(VARIABLE)):
        return USABLE * min([_machine(), *_process(), *_slurm(), *_cgroups(CGROUPS, MEMBERSHIP)])
    with suppress(ValueError):
        if 0 < (gigabytes := float(text)) < math.inf:
            return gigabytes * GB
    raise InputError(f"{VARIABLE} must be a positive number of gigabytes, not {text!r}")


@contextmanager
def limited(gigabytes: float) -> Iterator[None]:
    before, os.environ[VARIABLE] = os.environ.get(VARIABLE), repr(gigabytes)
    try:
        yield
    finally:
        del os.environ[VARIABLE]
        os.environ.update({VARIABLE: before} if before else {})


def plannable() -> float:
    """The largest estimate of the bytes that is not yet a reason to refuse."""
    planned = math.inf if os.environ.get(VARIABLE) else max(PLANNED * _machine(), OVERESTIMATE * MODEST)
    return min(OVERESTIMATE * limit(), planned)


def hand_back() -> None:
    """Return freed memory to the system. The GNU C library keeps most of that of an elimination's factors."""
    # Other C libraries lack the function, and on Windows CDLL(None) raises TypeError.
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def describe(states: float, needed: float, most: float) -> str:
    """The cause of a refusal, and the next step."""
    if needed > 1000 * most:
        return f"its states need far more memory than the limit of {most / GB:.3g} GB. Use smaller counts"
    count, amount = float(f"{states:.2g}"), float(f"{needed / GB:.3g}")
    return (
        f"it needs about {count:,.0f} states and {amount:g} GB or more, and the limit is "
        f"{most / GB:.3g} GB. Raise it with --memory or {VARIABLE}, or use smaller counts"
    )


@cache
def _machine() -> float:
    return float(psutil.virtual_memory().total)


def _process() -> Iterator[float]:
    """The limits that `ulimit` sets. Windows has none."""
    try:
        import resource
    except ImportError:
        return
    for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
        soft = resource.getrlimit(kind)[0]
        yield math.inf if soft == resource.RLIM_INFINITY else soft


def _slurm() -> Iterator[float]:
    """Slurm counts in MiB, and 0 stands for the whole node."""
    for factors in (["SLURM_MEM_PER_NODE"], ["SLURM_MEM_PER_CPU", "SLURM_CPUS_ON_NODE"]):
        with suppress(KeyError, ValueError):
            yield 2**20 * math.prod(int(os.environ[name]) for name in factors) or math.inf


@cache
def _cgroups(root: Path, membership: Path) -> list[float]:
    """The limits of this process's control group and of those above it, in either version."""
    limits: list[float] = []
    with suppress(OSError):
        for line in membership.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            for folder in (path := Path(group.lstrip("/")), *path.parents):
                with suppress(OSError, ValueError):  # no limit is written as "max"
                    limits.append(int((root / controllers / folder / name).read_text()))
    return limits
