"""Routes that are conditions, and the mean time given each route."""

import math

import numpy as np
import pytest
from solvers import first_passage

from fadeout.errors import InputError, MethodError, NoMeanTime
from fadeout.methods.master.passage.stationary import quasi_stationary

SEEDS = [*range(2), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 120))]


def answers(result):
    routes = result.routes.values()
    return [result.ln_mean_time, *(r.ln_probability for r in routes), *(r.ln_mean_time for r in routes)]


def test_references(shipped):
    low = first_passage(shipped("sis", {"low": "I <= 40"}))
    assert low.ln_mean_time == low.routes["low"].ln_mean_time == pytest.approx(14.604352, abs=1e-6)
    fixed = first_passage(shipped("moran")).routes["fixed"]
    assert (fixed.ln_probability, fixed.ln_mean_time) == pytest.approx((-3.9125887, 5.1075500), abs=1e-7)
    assert first_passage(shipped("founders")).ln_mean_time == pytest.approx(10.993481, abs=1e-6)
    assert math.exp(first_passage(shipped("number_as_condition")).ln_mean_time) == pytest.approx(
        0.97632, abs=1e-5
    )


def test_early_fade_out_after_one_introduction(shipped):
    result = first_passage(shipped("sir_introduction", {"lost": "I", "outbreak": "I >= 100"}))
    assert math.exp(result.routes["lost"].ln_probability) == pytest.approx(0.33340844, abs=1e-7)
    assert result.ln_mean_time == pytest.approx(0.5489995, abs=2e-7)


@pytest.mark.parametrize("seed", SEEDS)
def test_random_conditions_against_many_digits(random_model, dense, seed):
    chain = dense(model := random_model(seed))
    ln_time, ln_routes = chain.first_passage()
    assert answers(first_passage(model)) == pytest.approx(
        [ln_time, *ln_routes, *chain.route_times()], abs=1e-6
    )


LOGISTIC = "A -> 2 A: 2*A*step(299 - A)", "A -> 0: A + A^2/30"
LINES = {
    "far above the start": ({"A": 20}, LOGISTIC, {"gone": "A", "high": "A >= 290"}),
    "either side in one route": ({"A": 20}, LOGISTIC, {"out": "A <= 2 or A >= 75"}),
    "a point that jumps skip": (
        {"A": 5},
        ("A -> 4 A: A*step(99 - A)", "A -> 0: A^2/9"),
        {"at": "A == 40", "gone": "A"},
    ),
    "before a second attractor": (
        {"A": 10},
        ("0 -> A: (10 + 90*A^6/(50^6 + A^6))*step(199 - A)", "A -> 0: A"),
        {"switch": "A >= 60"},
    ),
}


@pytest.mark.parametrize("name", LINES)
def test_thresholds_on_a_line(network, dense, name):
    start, reactions, routes = LINES[name]
    chain = dense(model := network(start, *reactions, routes=routes))
    ln_time, ln_routes = chain.first_passage(digits=200)
    expected = [ln_time, *ln_routes, *chain.route_times(digits=300)]
    assert answers(first_passage(model)) == pytest.approx(expected, abs=1e-6)


PLANES = [
    {"low": "R + F <= 30", "boom": "R >= 130", "prey": "R", "predators": "F"},
    {"out": "R <= 9 or F <= 3 or R + 2*F > 190"},
    {"ratio": "F >= 5*R", "both": "R >= 90 and F >= 70", "predators": "F"},
    {"window": "88 <= R <= 89 and F <= 9", "prey": "R", "predators": "F"},
    {"rare": "F >= 170", "prey": "R <= 1", "predators": "F <= 1"},
]


@pytest.mark.parametrize(
    "routes", [PLANES[0], *(pytest.param(r, marks=pytest.mark.slow) for r in PLANES[1:])]
)
def test_conditions_on_coarse_copies_against_a_plain_box(shipped, plain_box, routes):
    model = shipped("predator_prey", routes, Gamma=1, N=50)
    shape = (135, 170) if routes is PLANES[0] else (270, 220)
    assert answers(first_passage(model)) == pytest.approx(np.hstack(plain_box(model, shape)), abs=1e-6)


def test_the_mean_time_of_a_very_rare_route(network):
    """A walk that is conditioned to end against its drift takes as long as one with the drift reversed."""

    def walk(up, down):
        routes = {"bottom": "A", "top": "A >= 150"}
        return first_passage(
            network({"A": 30}, f"0 -> A: {up}", f"A -> 0: {down}*step(A - 1)", routes=routes)
        )

    rare = walk(1, 2).routes["top"]
    assert rare.ln_probability < math.log(1e-35)
    assert rare.ln_mean_time == pytest.approx(walk(2, 1).routes["top"].ln_mean_time, abs=1e-9)
    assert math.exp(rare.ln_mean_time) == pytest.approx(120, rel=1e-8)


def test_paths_too_rare_for_a_probability_may_carry_its_mean_time(network, plain_box):
    """Most runs that end by `lost` do so at once. The very few that come back from the attractor are long."""
    reactions = "A -> 2 A: 2*A", "A -> 0: A + A^2/60", "0 -> B: 30", "B -> 0: B"
    model = network({"A": 1, "B": 30}, *reactions, routes={"lost": "A", "high": "A + B >= 150"})
    assert answers(first_passage(model)) == pytest.approx(np.hstack(plain_box(model, (152, 152))), abs=1e-6)


def test_the_quasi_stationary_distribution_between_thresholds(random_model, dense):
    for seed in range(2):
        chain = dense(model := random_model(seed))
        n = len(chain.states)
        rate = -np.linalg.eigvals(chain.generator()[:n, :n]).real.max()
        assert quasi_stationary(model).ln_rate == pytest.approx(math.log(rate), abs=1e-6)


def test_routes_that_cannot_be_met(network):
    pairs = {"A": 4}, "A -> 3 A: A", "2 A -> 0: A*(A - 1)/9"
    odd = first_passage(network(*pairs, routes={"odd": "A == 7", "gone": "A"})).routes["odd"]
    assert (odd.ln_probability, odd.ln_mean_time) == (-np.inf, None)
    with pytest.raises(NoMeanTime, match="unreachable"):
        first_passage(network({"A": 4}, "A -> 0: A", routes={"high": "A >= 5"}))
    with pytest.raises(NoMeanTime, match="not certain"):
        first_passage(network(*pairs, routes={"high": "A >= 9"}))
    with pytest.raises(InputError, match="already meet"):
        first_passage(network(*pairs, routes={"high": "A >= 3"}))
    with pytest.raises(MethodError, match="too large"):
        first_passage(network(*pairs, routes={"high": "A >= 1e12", "gone": "A"}))
