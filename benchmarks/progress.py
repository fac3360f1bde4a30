"""The waits that users notice most, in this version and in the release."""

import os
import tempfile
from functools import partial

from simulators import loading
from timing import CASES, FADEOUT, MODELS, Python, Rows, process, race, release

PAPERS = {"gottesman2012": 8, "chen2016": 5, "dykman2008": 2, "assaf2009": 11}
FIGURES = [f"{paper}_fig{k + 1:02}" for paper, count in PAPERS.items() for k in range(count)]
TOO_LARGE = {
    "measles, three species": [CASES / "measles_three.yaml"],
    "a ring of 5 patches": [CASES / "ring5.yaml"],
    "predator–prey, N = 3,000": [MODELS / "predator_prey.yaml", "--set", "N=3000", "--set", "Gamma=1"],
    "May–Leonard, N = 100": [CASES / "may_leonard.yaml"],
}


def _row(label: str, new: float, old: float) -> tuple[str, ...]:
    return label, f"{new:.3g}", f"{old:.3g}", f"{old / new:.2f}×"


def questions() -> Rows:
    yield "work", "seconds", "the release", "gain"
    pythons = Python({}), Python(release())
    rates = loading(MODELS / "predator_prey.yaml", Gamma=1, N=200)
    works = (partial(python, f"fadeout.extinction({rates}).ln_mean_time") for python in pythons)
    yield _row("exact mean time and routes, predator–prey, Γ = 1, N = 200", *race(*works, rounds=10))

    ask = "fadeout.extinction({}, method='ffs', rel_error={}, seed=1, threads=1).ln_mean_time".format
    measles = loading(CASES / "measles_three.yaml")
    small, fold = (loading(MODELS / "sis3.yaml", N=size, **{"lambda": 6.76}) for size in (60_000, 520_000))
    for label, first, model, error in (
        ("`ffs` on measles to 5%", measles, measles, 0.05),
        ("`ffs` on SIS near a fold, N = 520,000, to 20%", small, fold, 0.2),
    ):
        for python in pythons:
            python(ask(first, 0.25))  # compiles
        yield _row(label, *race(*(partial(python, ask(model, error)) for python in pythons), rounds=1))

    for label, arguments in TOO_LARGE.items():
        command = [*FADEOUT, "extinction", *map(str, arguments), "--method", "exact"]
        new = process(command, status=1)[0]
        yield _row(
            f"refusing `exact` for {label}", new, process(command, status=1, env=os.environ | release())[0]
        )


def epidemic() -> Rows:
    """The release refuses this."""
    yield "work", "seconds", "peak MB"
    command = [*FADEOUT, "extinction", str(CASES / "sir_nasell.yaml"), "--method", "exact", "--memory", "16"]
    yield "exact mean time, SIR with turnover, N = 200,000", *(f"{x:.0f}" for x in process(command))


def workflow() -> Rows:
    """Each from an empty folder and an empty kernel cache, on two cores."""
    yield "targets", "seconds", "the release", "gain"

    def run(variables: dict[str, str], arguments: list[str]) -> float:
        with tempfile.TemporaryDirectory() as folder:
            environment = os.environ | variables | {"FADEOUT_CACHE": f"{folder}/kernels"}
            command = [*FADEOUT, "reproduce", *arguments, "--cores", "2"]
            return process(command, cwd=folder, env=environment)[0]

    for label, arguments in {"the 26 figures": FIGURES, "everything": []}.items():
        yield _row(label, run({}, arguments), run(release(), arguments))
