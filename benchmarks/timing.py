"""Timing work side by side: in this process, in a command, or in another version of fadeout."""

import atexit
import json
import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
MODELS, CASES = ROOT / "config" / "models", ROOT / "tests" / "cases"
FADEOUT = [sys.executable, "-m", "fadeout"]
# The last release, which must be in the clone's history.
RELEASE = "f4e77b9"
# Kernels for a processor with AVX2 and no AVX-512.
AVX2 = {"NUMBA_CPU_NAME": "x86-64-v3", "NUMBA_CPU_FEATURES": ""}

Rows = Iterator[tuple[str, ...]]


def race(*works: Callable[[], object], rounds: int) -> list[float]:
    """The shortest wall time of each work. They take turns, so that a busy spell slows them all alike."""
    times = [math.inf] * len(works)
    for _ in range(rounds):
        for index, work in enumerate(works):
            began = time.perf_counter()
            work()
            times[index] = min(times[index], time.perf_counter() - began)
    return times


def best(work: Callable[[], object], rounds: int) -> float:
    return race(work, rounds=rounds)[0]


# A child's peak memory starts at its parent's, so the parent must be small.
MEASURING = """
import os, subprocess, sys, time
began = time.perf_counter()
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
_, ending, usage = os.wait4(child.pid, 0)
print(os.waitstatus_to_exitcode(ending), time.perf_counter() - began, usage.ru_maxrss / 1024)
"""


def process(command: list[str], *, status: int = 0, **options: object) -> tuple[float, float]:
    """The wall time of a command, and the peak memory in MB of its largest process."""
    printed = subprocess.check_output([sys.executable, "-S", "-c", MEASURING, *command], **options)
    ending, seconds, memory = map(float, printed.split())
    if ending != status:
        sys.exit(f"{command} failed")
    return seconds, memory


@cache
def scratch() -> Path:
    folder = tempfile.TemporaryDirectory()
    atexit.register(folder.cleanup)
    return Path(folder.name)


@cache
def release() -> dict[str, str]:
    """The variables with which Python imports the release."""
    (tree := scratch() / "release").mkdir()
    archive = subprocess.run(["git", "-C", ROOT, "archive", RELEASE], capture_output=True, check=True)
    subprocess.run(["tar", "-x", "-C", tree], input=archive.stdout, check=True)
    # Snakemake loads every logger plugin that is installed, and ours needs today's package.
    (plugin := tree / "src" / "snakemake_logger_plugin_fadeout").mkdir()
    base = "snakemake_interface_logger_plugins.base"
    (plugin / "__init__.py").write_text(f"from {base} import LogHandlerBase as LogHandler\n")
    return {"PYTHONPATH": str(tree / "src")}


class Python:
    """A process of its own, with further environment `variables`, in which `fadeout` is imported."""

    LOOP = "import fadeout, json, sys\nfor line in sys.stdin: print(json.dumps(eval(line)), flush=True)"

    def __init__(self, variables: dict[str, str]) -> None:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        command = [sys.executable, "-c", self.LOOP]
        self.process = subprocess.Popen(command, env=os.environ | variables, text=True, **pipes)

    def __call__(self, expression: str) -> float:
        print(expression, file=self.process.stdin, flush=True)
        return json.loads(self.process.stdout.readline())

    def __del__(self) -> None:
        self.process.communicate()
