"""The meaning of SBML, against libroadrunner."""

from pathlib import Path

import numpy as np
import pytest
from model.formats.documents import assignments, event, rule, sbml, with_events

from fadeout.methods.sampling.gillespie.paths import simulate
from fadeout.model import load_model

roadrunner = pytest.importorskip("roadrunner")

RUNS = 2000
SIGMAS = 4


def test_the_means_of_a_linear_network_follow_its_rate_equations(load):
    def text(factor):
        events = event("a", "time > 1", k=f"{factor}*k"), event("b", "time >= 1.5", delay="1", q="k/2")
        text = with_events(*events, law="Food*(k + q*exp(-time))*cell*Y/4").replace(
            'Amount="10"', 'Amount="0"'
        )
        # X is made two at a time from Y, which decays.
        return text.replace("Reactants", "@").replace("Products", "Reactants").replace("@", "Products")

    counts = simulate(load(text(2), scale=5), until=4, points=5, runs=RUNS, seed=1).counts[:, 1:]

    def score(factor):
        amounts = np.array(roadrunner.RoadRunner(text(factor)).simulate(0, 4, 5, ["X", "Y"]))[1:]
        return np.abs((counts.mean(axis=0) - 5 * amounts) / counts.std(axis=0)).max() * RUNS**0.5

    assert score(2) < SIGMAS < score(2.2)


def test_the_means_of_an_epidemic_are_those_of_its_gillespie_runs():
    path = Path(__file__).parents[2] / "cases/total_by_rule.xml"
    ours = simulate(load_model(path), until=4, points=5, runs=RUNS, seed=1).counts[:, 1:]

    def score(text):
        other = roadrunner.RoadRunner(text)
        other.setIntegrator("gillespie")
        other.integrator.seed, other.integrator.variable_step_size = 1, False
        runs = []
        for _ in range(RUNS):
            other.reset()
            runs.append(np.array(other.simulate(0, 4, 5, ["S", "I"]))[1:])
        error = np.sqrt((ours.var(axis=0) + np.var(runs, axis=0)) / RUNS)
        return np.abs((ours.mean(axis=0) - np.mean(runs, axis=0)) / error).max()

    text = path.read_text()
    assert score(text) < SIGMAS < score(text.replace('initialAmount="5"', 'initialAmount="6"'))


@pytest.mark.parametrize("seed", range(12))
def test_random_events_set_the_same_values(load, seed):
    rng = np.random.default_rng(seed)
    triggers = ["time > {}", "{} <= time", "time >= {0} && time < {0} + 2", "on == 1 && 2*time > 2*{}"]
    events = [
        event(
            f"e{i}",
            rng.choice(triggers).format(time),
            delay=rng.choice([None, "1.1", "T/2 + 0.2"]) if i % 2 else None,
            early=bool(rng.integers(2)),
            **{rng.choice(["k", "q"]): rng.choice(["2*k", "k + q", "q/2", "T", "time"])},
        )
        for i, time in enumerate(rng.choice(np.arange(1, 7), 4, replace=False))
    ]
    text = with_events(*events, law="(k + 10*q)*X/1000")
    model, other = load(text), roadrunner.RoadRunner(text)
    for time, k, q in np.array(other.simulate(times=[0, *np.arange(0.5, 10)], selections=["time", "k", "q"])):
        assert model.propensities([1000, 0], time)[0] == pytest.approx(k + 10 * q, rel=1e-5)


@pytest.mark.parametrize(
    ("law", "extra"),
    [
        ("k*X*Y", rule("k", "(1 - k)/cell", "rateRule")),
        ("Food*X", rule("Food", "0.1 - Food/k", "rateRule")),
        ("piecewise(1, time < 1.5, sqrt(time - 1))*X", ""),
        ("q*X*ceil(k/2)", assignments(q="floor(-k/2) + 3")),
    ],
)
def test_the_rate_equations_agree(load, law, extra):
    text = sbml(f"{law}/100", extra).replace('"3" constant="true"', '"3" constant="false"')
    text = text.replace('id="q"', 'id="q" value="0"')
    model, times = load(text), np.linspace(0, 4, 41)
    theirs = np.array(roadrunner.RoadRunner(text).simulate(times=times, selections=["X", "Y"]))
    assert model.mean_field.flow(model.start, times) == pytest.approx(theirs, rel=1e-3)
