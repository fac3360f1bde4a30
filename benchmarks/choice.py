"""`auto` beside the best single method, on every model of examples/ and tests/cases that loads."""

import json
import math
import os
import subprocess
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from timing import CASES, FADEOUT, ROOT, Rows

import fadeout
from fadeout.methods.registry import AUTO, EXACT, choices

# No command may take longer, in seconds.
LIMIT = 150.0
# The question is the mean time, unless the model is meant for another or has no mean time.
ASKED = {
    "closed_seir": ["extinction", "risk --until 20"],
    "hiv_one_virion": ["risk --until 10"],
    "polio": ["risk --until 10"],
    "production": ["risk --until 100"],
    "sir_nasell": ["extinction", "extinction --set N=100000"],
    "towns20": ["risk --until 10"],
    "two_strikes": ["risk --until 1000"],
}


class Run(NamedTuple):
    """The processor time of a command, its peak memory, and the method that answered to 5%, if any did."""

    seconds: float
    gigabytes: float
    method: str | None


def run(path: Path, question: str, method: str, limit: float) -> Run:
    options = ["--method", method, "--threads", "1", "--time-limit", str(limit), "--json"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([*FADEOUT, *question.split(), str(path), *options], **pipes) as child:
        answer = json.loads(child.stdout.read() or "{}")
        usage = os.wait4(child.pid, 0)[2]
    key = "ln_mean_time" if question.startswith("extinction") else "ln_probability"
    # A risk of exactly zero is null, and the error of an action alone says nothing of the answer.
    error = answer.get("error") if answer.get("method") == EXACT.name else answer.get(f"{key}_se")
    met = key in answer and error is not None and error <= 0.05
    return Run(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e6, answer["method"] if met else None)


def questions(names: list[str]) -> Iterator[tuple[Path, str]]:
    for path in sorted([*(ROOT / "examples").iterdir(), *CASES.iterdir()], key=lambda path: path.stem):
        try:
            with warnings.catch_warnings(action="ignore"):
                fadeout.load_model(path)
        except fadeout.FadeoutError:
            continue
        if path.stem in names or not names:
            yield from ((path, question) for question in ASKED.get(path.stem, ["extinction"]))


def auto(names: list[str] | None = None) -> Rows:
    """The last column is the time of `auto` beyond the head start of `exact`, over the best method's."""
    yield "model", "question", "`auto`: seconds", "GB", "by", "best alone: seconds", "by", "ratio"
    quick = []
    for path, question in questions(names or []):
        raced = run(path, question, AUTO, LIMIT)
        if raced.seconds <= EXACT.head_start:
            quick.append(raced)
            continue
        # The winner goes first, so that the others need not run for longer than it does.
        best = Run(math.inf, 0.0, None)
        for method in sorted(choices(question.split()[0])[1:], key=lambda name: name != raced.method):
            alone = run(path, question, method, min(best.seconds, LIMIT if raced.method else LIMIT / 3))
            best = min(best, alone, key=lambda found: found.seconds) if alone.method else best
        ratio = (raced.seconds - EXACT.head_start) / best.seconds
        compared = (f"{best.seconds:.1f}", best.method, f"{ratio:.1f}") if best.method else ("", "none", "")
        yield (
            path.stem,
            question,
            f"{raced.seconds:.1f}",
            f"{raced.gigabytes:.1f}",
            raced.method or "none",
            *compared,
        )
    slowest, refused = max((r.seconds for r in quick), default=0), sum(not r.method for r in quick)
    yield f"{len(quick)} others, of which {refused} are refused", "", f"at most {slowest:.1f}", *[""] * 5
