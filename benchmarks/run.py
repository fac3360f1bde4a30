"""Measure every speed that docs/performance.md states, side by side, and print its tables.

    pip install -e ".[benchmarks]"
    python benchmarks/run.py [PART ...]

It needs Linux and an otherwise idle machine. A peer that is not installed is left out, and says so.
"""

import argparse
import bisect
import math
import os
import platform
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

# One core means one core, in BLAS too. This has to be set before numpy loads.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

import fadeout
from fadeout.wkb import sweep
from fadeout.workflow.config import load_config

MODELS = Path(__file__).resolve().parents[1] / "config" / "models"
FADEOUT = [sys.executable, "-m", "fadeout"]

Rows = Iterator[tuple[str, ...]]
# Mass-action reactions (constant, reactants, products), with the constant multiplying R(R - 1) for 2R.
Network = list[tuple[float, list[str], list[str]]]

NETWORKS: dict[str, tuple[dict[str, float], dict[str, int], Network]] = {
    "predator_prey": (
        {"N": 1000, "Gamma": 1},
        {"R": 1000, "F": 500},
        [
            (2, ["R"], ["R", "R"]),
            (1, ["R"], []),
            (1 / 2000, ["R", "R"], ["R"]),
            (1 / 1000, ["F", "R"], ["F", "F"]),
            (1, ["F"], []),
        ],
    ),
    "sis1": (
        {"N": 1000, "lambda": 1.5},
        {"S": 667, "I": 333},
        [(1.5 / 1000, ["S", "I"], ["I", "I"]), (1, ["I"], ["S"])],
    ),
}


def model(name: str, **parameters: float) -> fadeout.Model:
    return fadeout.load_model(MODELS / f"{name}.yaml", parameters)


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


def rebop_run(start: dict[str, int], network: Network, until: float) -> Callable[[], object]:
    import rebop

    system = rebop.Gillespie()
    for reaction in network:
        system.add_reaction(*reaction)
    return partial(system.run, start, tmax=until, nb_steps=10, rng=1)


def gillespy2_run(start: dict[str, int], network: Network, until: float) -> Callable[[], object]:
    import gillespy2

    system = gillespy2.Model()
    system.add_species([gillespy2.Species(name, count, mode="discrete") for name, count in start.items()])
    for j, (constant, *sides) in enumerate(network):
        reactants, products = ({name: side.count(name) for name in side} for side in sides)
        system.add_parameter(gillespy2.Parameter(f"k{j}", str(constant)))
        system.add_reaction(gillespy2.Reaction(f"r{j}", reactants, products, rate=f"k{j}"))
    system.timespan(gillespy2.TimeSpan.linspace(t=until, num_points=11))
    return partial(system.run, solver=gillespy2.SSACSolver(model=system), seed=1)


def gillespie() -> Rows:
    yield "model", "simulator", "ns an event", "against rebop"
    for name, (parameters, start, network) in NETWORKS.items():
        simulate = partial(fadeout.simulate, model(name, **parameters), points=11, seed=1)
        # The peers do not count events. They run the same process for as long, which makes as many to 1%.
        until = 5e6 / simulate(until=100, runs=64).events * 6400
        single, ensemble = partial(simulate, until=until), partial(simulate, until=until / 50, runs=1024)
        events, many = single().events, ensemble().events
        entries = {}
        for peer, make in {"rebop": rebop_run, "gillespy2": gillespy2_run}.items():
            if find_spec(peer):
                entries[f"{peer} {version(peer)}"] = make(start, network, until), events
            else:
                yield name, peer, "not installed", ""
        entries["fadeout, one trajectory"] = single, events
        entries["fadeout, 1,024 runs"] = ensemble, many
        entries["the same on 2 threads"] = partial(ensemble, threads=2), many
        works, counts = zip(*entries.values(), strict=True)
        costs = [seconds / count for seconds, count in zip(race(*works, rounds=20), counts, strict=True)]
        rebop = costs[0] if find_spec("rebop") else math.nan
        for label, cost in zip(entries, costs, strict=True):
            gain = f" ({costs[-2] / cost:.2f}× one thread)" if "threads" in label else ""
            yield name, label, f"{cost * 1e9:.3g}", f"{rebop / cost:.3g}×{gain}"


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
        points = load_config({}).gottesman2012.actions.sweeps().points
        for a in {point["a"] for point in points}:
            sweep(model("predator_prey"), [{"a": a, "Gamma": p["Gamma"]} for p in points if p["a"] == a])

    rates = model("predator_prey", Gamma=1, N=200)
    huge = model("sis2", N=1e6, **{"lambda": 4.01})
    yield "work", "seconds"
    for label, work, repeats in (
        ("exact mean time and routes, predator–prey, Γ = 1, N = 200", partial(fadeout.extinction, rates), 3),
        ("the quasi-stationary law of the same", partial(fadeout.quasi_stationary, rates), 3),
        ("exact mean time, one species, N = 10⁶", partial(fadeout.extinction, huge), 3),
        (
            "exact risk across a catastrophe, N = 14,400",
            partial(fadeout.risk, model("verhulst_step"), until=600),
            3,
        ),
        ("both panels of gottesman2012 Fig. 7, 96 points", both_panels, 1),
    ):
        yield label, f"{best(work, repeats):.3g}"


def process(command: list[str], **options: object) -> tuple[float, float]:
    """The wall time of a command, and the peak memory in MB of its largest process."""
    began = time.perf_counter()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    child = subprocess.Popen(command, **quiet, **options)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"{command} failed")
    return time.perf_counter() - began, usage.ru_maxrss / 1024


def commands() -> Rows:
    yield "command", "seconds", "largest process, MB"
    small = ["extinction", str(MODELS / "sis1.yaml"), "--method", "exact"]
    for label, arguments in {"`fadeout --help`": ["--help"], "a small exact query": small}.items():
        seconds, memory = min(process([*FADEOUT, *arguments]) for _ in range(5))
        yield label, f"{seconds:.2f}", f"{memory:.0f}"
    for label, arguments in {"quick": ["--configfile", "config/quick.yaml"], "default": []}.items():
        with tempfile.TemporaryDirectory() as folder:
            # An empty kernel cache makes the run compile, as a first one does.
            options = {"cwd": folder, "env": os.environ | {"FADEOUT_CACHE": f"{folder}/kernels"}}
            for state in "clean", "nothing to do":
                seconds, memory = process([*FADEOUT, "reproduce", "--cores", "2", *arguments], **options)
                yield f"`reproduce`, {label} config, {state}", f"{seconds:.1f}", f"{memory:.0f}"
            if not arguments:
                seconds, memory = process([*FADEOUT, "verify"], **options)
                yield "`fadeout verify` on that run", f"{seconds:.1f}", f"{memory:.0f}"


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
        "wkb.sweep(model('predator_prey'), [{'Gamma': 1.9 - 1.5 * k / n} for k in range(n)])",
        20,
        "points",
    ),
}


def growth() -> Rows:
    """Each in a process of its own, for its peak memory, after a small run that loads the kernels."""
    yield "work", "size", "seconds", "peak MB", "the method needs"
    for label, (call, size, needs) in GROWTH.items():
        code = f"from run import *; n = {size // 5}; fadeout.{call}; n = int(sys.argv[1])"
        code += f"; print(best(lambda: fadeout.{call}, 1), file=open(sys.argv[2], 'w'))"
        measured = []
        for n in size, 10 * size:
            with tempfile.NamedTemporaryFile() as file:
                _, memory = process(
                    [sys.executable, "-c", code, str(n), file.name], cwd=Path(__file__).parent
                )
                measured.append((f"{n:,}", f"{float(Path(file.name).read_text()):.3g}", f"{memory:.0f}"))
        yield label, *(" → ".join(pair) for pair in zip(*measured, strict=True)), needs


def main() -> None:
    parts = {part.__name__: part for part in (gillespie, tiny_probability, solvers, commands, growth)}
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
