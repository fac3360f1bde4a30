"""The risk by route, the survival, and routes that are conditions."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.stats import poisson
from solvers import exact_risk

from fadeout.methods.master import risk
from fadeout.methods.master.evolution.distribution import evolve


def seeds(quick, total):
    return [*range(quick), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(quick, total))]


def parts(result):
    return np.exp([*(route.ln_probability for route in result.routes.values()), result.ln_survival])


def test_references(shipped):
    assert math.exp(exact_risk(shipped("production"), until=100).ln_probability) == pytest.approx(
        2.985961e-7, rel=1e-6
    )
    assert exact_risk(shipped("sir"), until=0.01).ln_probability == -np.inf
    result = exact_risk(shipped("sir", {"gone": "I"}), until=10)
    assert parts(result) == pytest.approx([0.433665, 1 - 0.433665], abs=1e-6)


@pytest.mark.parametrize("seed", seeds(2, 90))
def test_random_conditions_against_a_matrix_exponential(random_model, dense, seed):
    model = random_model(seed)
    expected = np.array([expm(dense(model).generator() * t)[0] for t in (0.2, 2)])
    expected = np.column_stack([expected[:, -3:], expected[:, :-3].sum(axis=1)])
    result = evolve(model, [0.2, 2])
    found = np.exp([*result.ln_routes.values(), result.ln_survival]).T
    assert found == pytest.approx(expected, rel=1e-6, abs=1e-15)
    assert parts(exact_risk(model, until=2)) == pytest.approx(expected[1], rel=1e-5, abs=1e-15)


@pytest.mark.parametrize("seed", seeds(1, 15))
def test_random_conditions_with_seasons(random_model, dense, seed):
    chain = dense(model := random_model(seed, "(1 + sin(3*t))"))
    start = np.eye(len(chain.states) + 3)[0]
    end = solve_ivp(lambda t, p: p @ chain.generator(t), (0, 1), start, "DOP853", rtol=1e-9, atol=1e-13).y[
        :, -1
    ]
    assert parts(exact_risk(model, until=1)) == pytest.approx(
        [*end[-3:], end[:-3].sum()], rel=1e-5, abs=1e-11
    )


@pytest.mark.parametrize(("rate", "threshold"), [("10", 30), ("10", 150), ("10", 900), ("20*t", 60)])
def test_a_threshold_far_above_the_start(network, rate, threshold):
    result = exact_risk(network({"A": 0}, f"0 -> A: {rate}", routes={"high": f"A >= {threshold}"}), until=1)
    expected = np.logaddexp.reduce(poisson.logpmf(np.arange(threshold, 2000), 10))
    assert result.ln_probability == pytest.approx(expected, abs=1e-6)


def test_growth_to_a_threshold_is_not_cut_off_by_a_ceiling(network):
    """A Yule process is geometric."""
    result = exact_risk(network({"A": 1}, "A -> 2 A: A", routes={"high": "A > 3000"}), until=6)
    assert result.ln_probability == pytest.approx(3000 * math.log1p(-math.exp(-6)), abs=1e-6)


def race(network):
    return network({"A": 60, "B": 1}, "A -> 0: A", "B -> 0: 50*B", routes={"a": "A", "b": "B"})


def race_parts():
    """By t = 2, all but e^-100 of the runs have ended."""
    return [sum(math.log(n / (n + 50)) for n in range(1, 61)), -100 + math.log1p(-((1 - math.exp(-2)) ** 60))]


def test_a_rare_route_and_a_rare_survival_keep_their_digits(network):
    result = exact_risk(race(network), until=2)
    assert [result.routes["a"].ln_probability, result.ln_survival] == pytest.approx(race_parts(), abs=1e-5)
    assert result.routes["a"].ln_probability_interval is result.ln_survival_interval is None


def test_parts_that_cost_too_much_are_enclosed(network, monkeypatch):
    monkeypatch.setattr(risk, "SECOND_RUN", 0)
    monkeypatch.setattr(risk, "ALLOWANCE", 0)
    result = exact_risk(race(network), until=2)
    intervals = result.routes["a"].ln_probability_interval, result.ln_survival_interval
    assert all(low <= true <= high < -13 for (low, high), true in zip(intervals, race_parts(), strict=True))
    assert result.routes["b"].ln_probability_interval is None


@pytest.mark.slow
def test_a_population_that_passes_the_ceiling_may_still_crash(network):
    """Three founders, then Poisson immigrants in two waves, and each dies by itself."""
    arrivals = "0 -> A: 3000*(step(t - 1)*step(2 - t) + step(t - 9)*step(11 - t))"
    model = network({"A": 3}, arrivals, "A -> 0: A*(step(0.9 - t) + step(t - 12))")
    early, left = (1 - np.exp(-0.9)) ** 3, np.exp(-12)
    late = ((1 - np.exp(-0.9) * left) ** 3 - early) * np.exp(-9000 * left)
    assert exact_risk(model, until=24).ln_probability == pytest.approx(np.log(early + late), abs=1e-6)


def test_two_steps_that_overlap_at_one_instant(network):
    model = network({"A": 5}, "A -> 0: A*(step(t - 1)/t + 0.1*step(1 - t))")
    expected = 5 * np.log(1 - np.exp(-0.1) / 3)
    assert exact_risk(model, until=3).ln_probability == pytest.approx(expected, abs=1e-6)
