"""The mean time itself, against independent values, closed forms and the master equation."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq
from wkb import random_models
from wkb.reference import first_passage

from fadeout.methods.wkb.stationary.barrier import instantons, sweep
from fadeout.methods.wkb.stationary.graph import Graph
from fadeout.methods.wkb.stationary.landscape import Landscape
from fadeout.methods.wkb.stationary.settling import other_long_lived_state

TWO = {"A": "attractor", "B": "attractor"}
LOGISTIC = ["A -> 2 A: 2*A", "A -> 0: A + A^2/N"]
SLOW = ["A -> 2 A: 0.002*A", "A -> 0: 0.001*(A + A^2/N)"]
BOTH = [*LOGISTIC, "B -> 2 B: 2*B", "B -> 0: B + B^2/N"]


def constant(barrier, route):
    (escape,) = (escape for escape in barrier.escapes if escape.route == route)
    return math.exp(escape.ln_prefactor), escape.power


@pytest.mark.parametrize(
    ("name", "parameters", "route", "value", "power"),
    [
        ("sis", {}, "all", 0.19947, 0.5),
        ("sir_spiral", {}, "fadeout", 0.016969, 0.5),
        ("founders", {"N": 60}, "all", 0.55130, 0),
        ("allee_slow_resource", {}, "gone", 0.050775, 0),
        ("predator_prey", {"a": 3, "Gamma": 2.4}, "prey_first", 0.22831, 0.5),
    ],
)
def test_reference_values(shipped, name, parameters, route, value, power):
    assert constant(instantons(shipped(name, **parameters)), route) == approx((value, power), rel=2e-4)


def test_two_stages_of_infection(network):
    reactions = "0 -> A: 2*(A + B)*(N - A - B)/N", "A -> B: 2*A", "B -> 0: 2*B"
    assert constant(instantons(network(TWO, *reactions, N=100)), "all")[0] == approx(0.24656, rel=2e-4)


@pytest.mark.parametrize("groups", [2, *(pytest.param(k, marks=pytest.mark.slow) for k in (6, 20))])
def test_groups_of_unequal_susceptibility(network, groups):
    mu, share, beta = np.linspace(0.5, 1.5, groups), 1 / groups, 2.0
    names = [f"I{i}" for i in range(groups)]
    reactions = [f"{name} -> 0: {name}" for name in names]
    for name, m in zip(names, mu, strict=True):
        reactions.append(f"0 -> {name}: {beta * m}*({' + '.join(names)})*({share}*N - {name})/N")
    barrier = instantons(network(dict.fromkeys(names, f"{share / 2}*N"), *reactions, N=1200))
    d = brentq(lambda d: beta * (share * mu / (1 + mu * d)).sum() - 1, 0, 10)
    value = d * (beta * mu.mean() - 1) * math.sqrt((share * (mu / (1 + mu * d)) ** 2).sum() / (2 * math.pi))
    assert barrier.action == approx(np.log1p(mu * d).mean() - d / beta, rel=1e-6)
    assert constant(barrier, "all")[0] == approx(value, rel=1e-3)


def misses(model, size, box):
    """ln(exact / formula) for the mean time and each route's probability, at `size` and twice that."""
    found = []
    for n in size, 2 * size:
        larger = model.with_parameters({"N": n})
        barrier, (ln_time, routes) = instantons(larger), first_passage(larger, [int(n * b) for b in box])
        assert barrier.ln_mean_time is not None, barrier.reason
        known = {name: path.ln_probability for name, path in barrier.routes.items() if not path.reason}
        found.append([ln_time - barrier.ln_mean_time, *(routes[name] - known[name] for name in known)])
    return np.array(found)


SIS = ["S + I -> 2 I: 2*S*I/N", "I -> S: I"]
BURSTS = ["0 -> 3 A: N/3", "A -> 0: A"]
AGAINST_EXACT = {
    "terms of order one": (
        {"A": "N"},
        ["A -> 2 A: 2*A", "2 A -> A: A*(A + 3)/N", "A -> 0: A"],
        None,
        200,
        [3],
    ),
    "a total that is rounded": ({"S": "N/2 + 0.3", "I": "N/2"}, SIS, {"over": ["I"]}, 100, [1.1, 1.1]),
    "between two levels": ({"A": "N"}, LOGISTIC, {"low": "2*A < 0.6*N - 1"}, 300, [3]),
    "jumps that skip levels": ({"A": "N"}, BURSTS, {"high": "A >= 2*N"}, 200, [2.1]),
    "a threshold on each side": ({"A": "N"}, LOGISTIC, {"out": "A <= 0.4*N or A >= 1.7*N"}, 400, [2]),
}


@pytest.mark.parametrize("name", AGAINST_EXACT)
def test_the_ratio_to_exact_tends_to_one(network, name):
    species, reactions, routes, size, box = AGAINST_EXACT[name]
    first, second = misses(network(species, *reactions, routes=routes, N=size), size, box)
    assert 2 * second - first == approx(0, abs=5e-3)


@pytest.mark.slow
def test_mirror_images_count_twice(network):
    """Each species props itself up, so the total falls most easily if either one collapses."""
    reactions = [
        "0 -> A: N*(0.15 + 3*A^2/(N^2 + A^2))",
        "A -> 0: A",
        "0 -> B: N*(0.15 + 3*B^2/(N^2 + B^2))",
        "B -> 0: B",
    ]
    model = network(TWO, *reactions, routes={"low": "A + B <= 1.2*N"}, N=40)
    first, second = instantons(model).escapes
    assert (first.action, first.ln_prefactor) == approx((second.action, second.ln_prefactor), rel=1e-4)
    first, second = misses(model, 40, [3.6, 3.6])
    assert 2 * second - first == approx(0, abs=0.15)


def random_miss(network, seed, barrier_height):
    """ln(exact / formula) where N S is `barrier_height` and twice that, and the rest once 1/N is removed."""
    species, reactions, routes = random_models.small(seed)
    model = network(species, *reactions, routes=routes, N=100)
    barrier = instantons(model)
    size = barrier_height * math.ceil(max(1 / barrier.action, 2))
    density = np.vstack([leg.density for path in barrier.routes.values() for leg in path.legs]).max(axis=0)
    first, second = misses(model, size, density + 7 * np.sqrt(density / size))[:, 0]
    return first, second, 2 * second - first


@pytest.mark.parametrize(
    "seed", [pytest.param(k, marks=[pytest.mark.slow] * (k >= 4)) for k in random_models.seeds(24, 200)]
)
def test_random_networks(network, seed):
    # Where the 1/N^2 term still shows, it must fade at larger sizes, as a wrong constant would not.
    assert any(abs(random_miss(network, seed, height)[-1]) < 0.02 for height in (10, 20, 40))


def test_another_size_needs_no_new_orbit(shipped):
    small, large = (instantons(shipped("sis", N=size)) for size in (20, 400))
    assert small.ln_mean_time_at(400) == approx(large.ln_mean_time)
    assert ["is small" in " ".join(barrier.warnings) for barrier in (small, large)] == [True, False]


def test_a_sweep_has_prefactors_only_on_request(shipped):
    model = shipped("sis")
    assert sweep(model, [{}])[0].ln_mean_time is None
    assert sweep(model, [{"R0": 1.9}, {}], prefactor=True)[1].ln_mean_time == approx(
        instantons(model).ln_mean_time
    )


@pytest.mark.parametrize(
    ("species", "reactions", "routes", "reason"),
    [
        ({"A": 2}, LOGISTIC, None, "end early"),
        ({"A": "N"}, LOGISTIC, {"high": "A >= 1.5*N"}, "linger"),
        ({"A": "N"}, [*LOGISTIC, "0 -> A: 1"], None, "brings the species back"),
        ({"A": "N"}, [*LOGISTIC, "A -> 0: A/sqrt(N)"], None, "to order one"),
        ({"A": "N"}, ["0 -> A: N", "A -> 0: A"], None, "not end at a fixed point"),
        (
            {"A": "N", "B": 0},
            [*LOGISTIC, "A -> B: A/N", "B -> 0: B"],
            {"a": ["A"], "b": "B >= 3"},
            "not grow",
        ),
        (TWO, BOTH, None, "linger"),
        ({"A": "N"}, [*LOGISTIC, "A -> 2 A: A^3/N^2/8"], None, "grows without bound"),
        ({"A": "3*N - 1"}, LOGISTIC, {"out": "A <= 0.4*N or A >= 3*N"}, "end early"),
        ({"A": "N"}, [*LOGISTIC, "A -> 0: 0.3*max(A - N, 0)"], None, "kink"),
        ({"A": "N"}, [*LOGISTIC, "A -> 0: 0.3*min(A, N/10)"], None, "kink"),
        ({"A": "attractor"}, ["A -> 2 A: 2*A*step(A - 2)", "A -> 0: A + A^2/N/1000"], None, "last few"),
        ({"A": "N/2"}, ["0 -> A: N - A", "A -> 0: A"], {"full": "A >= N"}, "stops within one jump"),
        # B's barrier is the higher by 6, but it tries a thousand times as often.
        (TWO, [*SLOW, "0 -> B: 0.37*N", "B -> 0: B"], {"a": ["A"], "b": ["B"]}, "'b' has no prefactor"),
        (TWO, BOTH, {"few": "A <= N/2 and B <= N/2", "a": ["A"], "b": ["B"]}, "corner"),
    ],
)
def test_no_prefactor_is_given_where_it_does_not_apply(network, species, reactions, routes, reason):
    barrier = instantons(network(species, *reactions, routes=routes, N=100))
    assert barrier.ln_mean_time is None
    assert reason in barrier.reason
    assert all(path.ln_probability is None and path.reason for path in barrier.routes.values())


def test_an_event_that_is_not_rare_has_no_mean_time(network):
    barrier = instantons(network({"A": "N"}, *LOGISTIC, N=2))
    assert barrier.ln_mean_time is None
    assert "no barrier" in barrier.reason


def test_founders_need_only_be_enough_to_take_hold(network):
    """All n of them leave no line with the chance 2^-n."""
    few, enough = (instantons(network({"A": n}, *LOGISTIC, N=1e6)) for n in (8, 12))
    assert "end early" in few.reason
    assert enough.reason is None


@pytest.mark.long
def test_a_slow_recovery_exposes_a_large_population(network):
    reactions = "0 -> R: 0.003*N", "R -> 0: 0.003*R", "A -> 2 A: 2*A*R/N", LOGISTIC[1]
    model = network({"A": "0.2*N", "R": "0.6*N"}, *reactions, routes={"gone": ["A"]}, N=200)
    assert "end early" in instantons(model).reason


@pytest.mark.long
def test_a_limit_cycle_beside_the_attractor_is_noticed(network):
    """Without the hunter Z, prey and predators cycle."""
    reactions = (
        *("X -> 2 X: X", "X -> 0: X^2/N", "X + Y -> 2 Y: 5*X*Y/(N + 4*X)", "Y -> 0: Y*(0.55 + 0.3*Z/N)"),
        *("Z -> 2 Z: 2*Z", "Z -> 0: Z + Z^2/N"),
    )
    model = network(dict.fromkeys("XYZ", "attractor"), *reactions, routes={"x": ["X"], "y": ["Y"]}, N=100)
    assert "limit cycle" in other_long_lived_state(Graph(Landscape(model), 1e-6))


def test_a_start_outside_the_basin_has_no_mean_time(shipped):
    assert "basin" in instantons(shipped("founders")).reason


@pytest.mark.parametrize(("gamma", "reason"), [(1.4, "same rate"), (0.3, "chain")])
def test_a_rare_route_may_lack_a_prefactor(shipped, gamma, reason):
    barrier = instantons(shipped("predator_prey", Gamma=gamma, N=4000))
    assert barrier.ln_mean_time is not None
    assert barrier.routes["predators_first"].ln_probability == 0
    assert barrier.routes["prey_first"].ln_probability is None
    assert reason in barrier.routes["prey_first"].reason
