"""Measure every speed that docs/performance.md states, side by side, and print its tables.

    pip install -e ".[benchmarks]"
    python benchmarks/run.py [PART ...]

It needs Linux and an otherwise idle machine. A peer that is not installed is left out.
"""

import argparse
import bisect
import math
import os
import platform
import sys
import tempfile
import warnings
from functools import partial
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

# One core means one core, in BLAS too. This has to be set before numpy loads.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

from choice import auto
from progress import epidemic, questions, workflow
from simulators import compilation, gillespie, large_populations
from timing import FADEOUT, MODELS, Rows, best, process

import fadeout
from fadeout.methods.wkb.stationary.barrier import sweep
from fadeout.papers.registry import PAPERS
from fadeout.workflow.config import load_config


def model(name: str, **parameters: float) -> fadeout.Model:
    return fadeout.load_model(MODELS / f"{name}.yaml", parameters)


def tiny_probability() -> Rows:
    """P(extinct by t = 50) of SIS from 500 of 1,000, against each BirDePy method at its least truncation."""
    reference = 3.36295687e-82
    yield "solver", "seconds", "relative error", "against fadeout"
    risk = partial(fadeout.risk, model("sis1", N=1000, **{"lambda": 2}), until=50)
    ours = best(risk, 20)
    yield "fadeout", f"{ours:.3g}", f"{abs(math.exp(risk().ln_probability) / reference - 1):.0e}", "1×"
    if not find_spec("birdepy"):
        yield "birdepy", "not installed", "", ""
        return
    import birdepy

    warnings.simplefilter("ignore")
    # Its other methods are approximations, or take minutes: uniformisation needs 50,000 dense products.
    for method, orders in {"expm": [None], "Erlang": range(4, 20)}.items():

        def error(top: int, k: int | None, method: str = method) -> float:
            options = {"model": "Verhulst", "method": method, "z_trunc": [0, top]} | ({"k": k} if k else {})
            return abs(birdepy.probability(500, 0, 50.0, [2, 1, 1e-3, 0], **options)[0][0] / reference - 1)

        k = next(k for k in orders if error(640, k) < 1e-6)
        top = 500 + bisect.bisect(range(500, 640), False, key=lambda top, k=k: error(top, k) < 1e-6)
        theirs = best(partial(error, top, k), 20)
        label = f"birdepy {version('birdepy')}, {method}, {top} states" + (f", k = {k}" if k else "")
        yield label, f"{theirs:.3g}", f"{error(top, k):.0e}", f"{theirs / ours:.3g}×"


def solvers() -> Rows:
    def both_panels() -> None:
        points = load_config({}, PAPERS).gottesman2012.actions.sweeps().points
        for a in {point["a"] for point in points}:
            sweep(model("predator_prey"), [{"a": a, "Gamma": p["Gamma"]} for p in points if p["a"] == a])

    rates = model("predator_prey", Gamma=1, N=200)
    huge = model("sis2", N=1e6, **{"lambda": 4.01})
    yield "work", "seconds"
    for label, work, repeats in (
        ("quasi-stationary law, predator–prey, Γ = 1, N = 200", partial(fadeout.quasi_stationary, rates), 3),
        ("exact mean time, one species, N = 10⁶", partial(fadeout.extinction, huge), 3),
        (
            "exact risk across a catastrophe, N = 14,400",
            partial(fadeout.risk, model("verhulst_step"), until=600),
            3,
        ),
        ("both panels of gottesman2012 Fig. 7, 96 points", both_panels, 1),
    ):
        yield label, f"{best(work, repeats):.3g}"


def commands() -> Rows:
    yield "command", "seconds", "peak MB"
    small = ["extinction", str(MODELS / "sis1.yaml"), "--method", "exact"]
    for label, arguments in {"`fadeout --help`": ["--help"], "a small exact query": small}.items():
        seconds, memory = min(process([*FADEOUT, *arguments]) for _ in range(5))
        yield label, f"{seconds:.2f}", f"{memory:.0f}"
    with tempfile.TemporaryDirectory() as folder:
        # An empty kernel cache makes the run compile, as a first one does.
        options = {"cwd": folder, "env": os.environ | {"FADEOUT_CACHE": f"{folder}/kernels"}}
        quick = [*FADEOUT, "reproduce", "--cores", "2", "--configfile", "config/quick.yaml"]
        for state in "clean", "nothing to do":
            yield f"`reproduce`, quick config, {state}", f"{process(quick, **options)[0]:.1f}", ""


GROWTH = {
    "exact, one species: N": ("extinction(model('sis1', N=n))", 100_000, "N"),
    "exact, two species: N": (
        "extinction(model('predator_prey', Gamma=1, N=n))",
        50,
        "N^3 at most",
    ),
    "Gillespie: N": ("simulate(model('sis1', N=n), until=100, runs=1024)", 1000, "N"),
    "Gillespie: runs": ("simulate(model('sis1'), until=100, runs=n)", 1024, "runs"),
    "FFS: N": ("extinction(model('sis1', N=n), method='ffs', rel_error=0.1)", 500, "N^2"),
    "FFS: samples": ("extinction(model('sis1'), method='ffs', rel_error=n**-0.5)", 400, "samples"),
    "instantons: points": (
        "sweep(model('predator_prey'), [{'Gamma': 1.9 - 1.5 * k / n} for k in range(n)])",
        20,
        "points",
    ),
}


def growth() -> Rows:
    """Each in a process of its own, for its peak memory, after a small run that loads the kernels."""
    yield "work", "size", "seconds", "peak MB", "the method needs"
    for label, (call, size, needs) in GROWTH.items():
        code = "from run import *; from fadeout import extinction, simulate"
        code += f"; n = {size // 5}; {call}; n = int(sys.argv[1])"
        code += f"; print(best(lambda: {call}, 1), file=open(sys.argv[2], 'w'))"
        measured = []
        for n in size, 10 * size:
            with tempfile.NamedTemporaryFile() as file:
                _, memory = process(
                    [sys.executable, "-c", code, str(n), file.name], cwd=Path(__file__).parent
                )
                measured.append((f"{n:,}", f"{float(Path(file.name).read_text()):.3g}", f"{memory:.0f}"))
        yield label, *(" → ".join(pair) for pair in zip(*measured, strict=True)), needs


def main() -> None:
    every = gillespie, large_populations, compilation, tiny_probability, solvers, questions, epidemic
    parts = {part.__name__: part for part in (*every, auto, commands, workflow, growth)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)}; by default all")
    chosen = parser.parse_args().parts or list(parts)
    if unknown := set(chosen) - set(parts):
        parser.error(f"no part {', '.join(sorted(unknown))}")
    # GillesPy2 looks for its build tool on the PATH.
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    cpu = Path("/proc/cpuinfo").read_text()
    name = next(
        (line.partition(": ")[2] for line in cpu.splitlines() if "model name" in line), platform.machine()
    )
    print(f"{name}, {os.cpu_count()} cores, AVX-512: {'avx512f' in cpu}, Python {platform.python_version()}")
    for part in chosen:
        print(f"\n## {part}\n")
        for index, row in enumerate(parts[part]()):
            print(f"| {' | '.join(row)} |" + (f"\n|{'---|' * len(row)}" if index == 0 else ""), flush=True)


if __name__ == "__main__":
    main()
