"""Gillespie simulation against other simulators, and against the release."""

import json
import math
import tempfile
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from timing import AVX2, MODELS, Python, Rows, best, race, release, scratch

# Mass-action reactions (constant, reactants, products), with the constant multiplying R(R - 1) for 2R.
Network = list[tuple[float, list[str], list[str]]]
# The expression that loads a model, and its start and reactions for the peers.
Case = tuple[str, dict[str, int], Network]

# The events of one timed trajectory of a small network: a twentieth of a second.
EVENTS = 5e6


def loading(path: Path, **parameters: float) -> str:
    return f"fadeout.load_model({str(path)!r}, {parameters})"


def predator_prey() -> Case:
    network = [
        (2, ["R"], ["R", "R"]),
        (1, ["R"], []),
        (1 / 2000, ["R", "R"], ["R"]),
        (1 / 1000, ["F", "R"], ["F", "F"]),
        (1, ["F"], []),
    ]
    return loading(MODELS / "predator_prey.yaml", N=1000, Gamma=1), {"R": 1000, "F": 500}, network


def sis(size: int = 1000) -> Case:
    start = {"S": size - size // 3, "I": size // 3}
    network = [(1.5 / size, ["S", "I"], ["I", "I"]), (1, ["I"], ["S"])]
    return loading(MODELS / "sis1.yaml", N=size, **{"lambda": 1.5}), start, network


def ring(patches: int = 40) -> Case:
    """Logistic patches of 100, each with migration to its two neighbours."""
    names = [f"X{n}" for n in range(patches)]
    network: Network = []
    reactions = []
    for n, x in enumerate(names):
        neighbours = names[n - 1], names[(n + 1) % patches]
        network += [(1.5, [x], [x, x]), (1.5 / 100, [x, x], [x]), *((0.25, [x], [y]) for y in neighbours)]
        reactions += [(f"{x} -> 2 {x}", f"B*{x}"), (f"2 {x} -> {x}", f"B*{x}*({x} - 1)/N")]
        reactions += [(f"{x} -> {y}", f"D*{x}/2") for y in neighbours]
    content = {
        "parameters": {"B": 1.5, "D": 0.5, "N": 100},
        "species": (start := dict.fromkeys(names, 100)),
        "reactions": [{"reaction": reaction, "rate": rate} for reaction, rate in reactions],
    }
    (path := scratch() / f"ring{patches}.yaml").write_text(json.dumps(content))
    return loading(path), start, network


def rebop_run(start: dict[str, int], network: Network, until: float) -> Callable[[], object]:
    import rebop

    system = rebop.Gillespie()
    for reaction in network:
        system.add_reaction(*reaction)
    modes = [partial(system.run, start, nb_steps=10, rng=1, sparse=sparse) for sparse in (False, True)]
    return partial(min(modes, key=lambda mode: best(partial(mode, tmax=until / 10), 3)), tmax=until)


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


def batss_run(start: dict[str, int], network: Network, until: float) -> Callable[[], object]:
    """Only for reactions with products and with no reactant twice."""
    import batss

    species = {name: batss.Specie(name) for name in start}

    def side(names: list[str]) -> object:
        return sum((species[name] for name in names[1:]), start=species[names[0]])

    # Its constants are for counts in a volume, by default that of their sum.
    volume = sum(start.values())
    reactions = [(side(a) >> side(b)).k(constant * volume ** (len(a) - 1)) for constant, a, b in network]

    def run() -> None:
        simulation = batss.Simulation(
            {species[name]: count for name, count in start.items()}, reactions, seed=1
        )
        simulation.run(until, until / 10, timer=False)

    return run


def compare(
    case: Case, events: float, peers: dict[str, Callable], ours: dict[str, tuple]
) -> dict[str, float]:
    """Nanoseconds an event, by simulator. Each of `ours` is a `Python`, its runs and its threads."""
    model, start, network = case
    first = next(iter(ours.values()))[0]
    # The peers do not count events. They run the same process for as long, which makes as many to 1%.
    pace = first(f"fadeout.simulate({model}, until=0.1, points=2, runs=32, seed=1).events") / 3.2
    until, entries = events / pace, {}
    for label, (python, runs, threads) in ours.items():
        python(f"(model := {model}) and 0")
        options = f"until={until / (50 if runs > 1 else 1)}, runs={runs}, threads={threads}"
        work = partial(python, f"fadeout.simulate(model, {options}, points=11, seed=1).events")
        entries[label] = work, work()
    events = next(iter(entries.values()))[1]
    for peer, make in peers.items():
        if find_spec(peer):
            entries[f"{peer} {version(peer)}"] = make(start, network, until), events
    works, counts = zip(*entries.values(), strict=True)
    costs = (1e9 * seconds / count for seconds, count in zip(race(*works, rounds=7), counts, strict=True))
    return dict(zip(entries, costs, strict=True))


def gillespie() -> Rows:
    today, narrow, old = Python({}), Python(AVX2), Python(release())
    ours = {
        "one trajectory": (today, 1, 1),
        "one trajectory, AVX2": (narrow, 1, 1),
        "one trajectory, the release": (old, 1, 1),
        "1,024 runs": (today, 1024, 1),
        "1,024 runs, AVX2": (narrow, 1024, 1),
        "1,024 runs, the release": (old, 1024, 1),
        "1,024 runs on two threads": (today, 1024, 2),
    }
    peers = {"rebop": rebop_run, "gillespy2": gillespy2_run}
    yield "model", "simulator", "ns an event", "against rebop"
    for case, events in (predator_prey, EVENTS), (sis, EVENTS), (ring, EVENTS / 10):
        costs = compare(case(), events, peers, ours)
        rebop = next((cost for label, cost in costs.items() if label.startswith("rebop")), math.nan)
        for label, cost in costs.items():
            yield case.__name__, label, f"{cost:.3g}", f"{rebop / cost:.3g}×"


def large_populations() -> Rows:
    """One trajectory of SIS. batss fires about sqrt(N) events at once, so its cost falls with N."""
    today = Python({})
    yield "N", "simulator", "ns an event"
    for size in 10**4, 10**5, 10**6, 10**7, 10**8:
        costs = compare(
            sis(size), min(200 * size, 4 * EVENTS), {"batss": batss_run}, {"fadeout": (today, 1, 1)}
        )
        yield from ((f"{size:.0e}", label, f"{cost:.3g}") for label, cost in costs.items())


def compilation() -> Rows:
    """The first run of a network in a new process: with an empty cache, and after another network's."""
    yield "network", "version", "seconds, empty cache", "seconds, driver cached"

    def first_run(variables: dict[str, str], *cases: Case) -> float:
        with tempfile.TemporaryDirectory() as cache:
            for model, *_ in cases:
                python = Python(variables | {"FADEOUT_CACHE": cache})
                # Imports are no part of the time.
                python(f"(model := {model}) and __import__('fadeout.methods.sampling') and 0")
                seconds = best(partial(python, "fadeout.simulate(model, until=1e-6, points=2).events"), 1)
        return seconds

    versions = {"this": {}, "the release": release()}
    for name, case in {
        "predator–prey": predator_prey(),
        "ring of 40": ring(),
        "ring of 100": ring(100),
    }.items():
        rounds = [
            [
                [first_run(variables, *before, case) for before in ([], [sis()])]
                for variables in versions.values()
            ]
            for _ in range(3)
        ]
        for label, seconds in zip(versions, np.min(rounds, axis=0), strict=True):
            yield name, label, *(f"{x:.2g}" for x in seconds)
