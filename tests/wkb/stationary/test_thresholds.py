"""Routes that are conditions, against closed forms and the master equation."""

import math

import pytest
from pytest import approx
from scipy.integrate import quad
from wkb.reference import first_passage

from fadeout.errors import MethodError
from fadeout.methods.wkb.stationary.barrier import instantons, sweep

TWO = {"A": "attractor", "B": "attractor"}
POISSON = ["0 -> A: N", "A -> 0: A", "0 -> B: 6*N", "B -> 0: 3*B"]


def sis(x, r0=2.0):
    return quad(lambda y: -math.log(r0 * (1 - y)), 1 - 1 / r0, x)[0]


def allee(start, end):
    """The action of `founders`, whose saddle is at 1/3 and whose attractor is at 1."""
    return quad(lambda x: math.log((1 + 3 * x * x) / (4 * x)), start, end)[0]


def poisson(x, mean):
    return x * math.log(x / mean) - x + mean


def kinds(route):
    return [point.label.split(" (")[0] for point in route.chain]


@pytest.mark.parametrize(("route", "x"), [("I <= 40", 0.2), ("I >= 0.9*N", 0.9), ("I == 2", 0.01)])
def test_one_species(shipped, route, x):
    barrier = instantons(shipped("sis", routes={"hit": route}))
    assert abs(barrier.action - sis(x)) <= barrier.error < 1e-5 * barrier.action
    assert barrier.routes["hit"].chain[-1].density == approx([x])


@pytest.mark.parametrize(
    ("route", "end"),
    [
        ("A + B >= 6*N", (2, 4)),
        ("A + B <= N", (1 / 3, 2 / 3)),
        ("A >= B", (2**0.5, 2**0.5)),
        ("A >= 2*N and B <= N", (2, 1)),
        ("A >= 2*N and B <= 3*N", (2, 2)),
        ("A >= 3*N or B <= N", (1, 1)),
        ("A <= 0 or B >= 9*N", (0, 2)),
        ("A <= 0 and B >= 3*N", (0, 3)),
    ],
)
def test_faces_corners_and_unions_of_poisson_laws(network, route, end):
    path = instantons(network(TWO, *POISSON, routes={"hit": route}, N=20)).routes["hit"]
    assert path.action == approx(poisson(end[0] + 1e-300, 1) + poisson(end[1], 2), rel=5e-6)
    assert path.chain[-1].density == approx(end, abs=1e-3)


def test_a_threshold_beyond_a_saddle_is_reached_for_nothing(shipped):
    for count, chain in [(20, ["attractor", "saddle", "threshold"]), (50, ["attractor", "threshold"])]:
        path = instantons(shipped("founders", routes={"low": f"A <= {count}"}, N=100)).routes["low"]
        assert kinds(path) == chain
        assert path.action == approx(allee(1, max(count / 100, 1 / 3)), rel=2e-6)
        assert path.legs[-1].density[-1] == approx([count / 100])
    on_it = instantons(shipped("founders", routes={"low": "A <= 30"}, N=90))
    assert on_it.action == approx(allee(1, 1 / 3), rel=2e-6)


@pytest.mark.parametrize(("level", "legs", "traps"), [(2.5, 2, 0), (4, 3, 1)])
def test_a_switch_before_and_beyond_the_second_attractor(network, level, legs, traps):
    """Schlögl's model, with attractors at 1 and 3 and a saddle at 2."""
    reactions = "0 -> A: 6*N + 6*A^2/N", "A -> 0: 11*A + A^3/N^2"
    barrier = instantons(network({"A": "N"}, *reactions, routes={"on": f"A >= {level}*N"}, N=100))

    def climb(start, end):
        return quad(lambda x: math.log((11 * x + x**3) / (6 + 6 * x * x)), start, end)[0]

    assert barrier.action == approx(climb(1, 2) + climb(3, max(level, 3)), rel=2e-6)
    assert (len(barrier.routes["on"].legs), len(barrier.traps)) == (legs, traps)


def test_thresholds_mix_with_extinction(shipped):
    routes = instantons(shipped("sis", routes={"gone": "I", "high": "I >= 160", "low": "I >= 180"})).routes
    assert [route.action for route in routes.values()] == approx([sis(0), sis(0.8), math.inf], rel=2e-6)


@pytest.mark.parametrize(
    ("species", "reactions"),
    [
        ({"I": "N/2"}, ["I -> 2 I: 2*I*(N - I)/N", "I -> 0: I"]),
        ({"S": "N/2", "I": "N/2"}, ["S + I -> 2 I: 2*S*I/N", "I -> S: I"]),
    ],
)
def test_a_threshold_at_full_capacity(network, species, reactions):
    barrier = instantons(network(species, *reactions, routes={"gone": ["I"], "all": "I >= N"}, N=200))
    assert abs(barrier.routes["all"].action - 0.5) < barrier.routes["all"].error < 1e-5
    assert barrier.ln_mean_time is not None


def test_a_path_through_another_route_is_only_a_bound(shipped):
    barrier = instantons(shipped("predator_prey", routes={"prey": "R", "few": "F <= 10"}, Gamma=1))
    assert any("'prey' meets 'few' first" in warning for warning in barrier.warnings)


def test_coupled_species_meet_a_face_at_right_angles_with_the_exact_slope(network):
    reactions = "0 -> A: N", "A -> 0: A", "A + B -> 2 B: 2*A*B/N", "B -> 0: B", "0 -> B: N/10"
    models = [network(TWO, *reactions, routes={"high": "B >= 1.5*N"}, N=size) for size in (20, 40)]
    barrier = instantons(models[0])
    assert barrier.routes["high"].chain[-1].momentum[0] == approx(0, abs=1e-9)
    short, long = (
        first_passage(model, (size, size))[0] for model, size in zip(models, (40, 80), strict=True)
    )
    # The rate's prefactor grows as the square root of N.
    assert barrier.action == approx((long - short + math.log(2) / 2) / 20, rel=0.02)


def test_a_conserved_total_may_eliminate_the_species_of_a_threshold(network):
    model = network(
        {"S": "N/2", "I": "N/2"}, "S + I -> 2 I: 2*S*I/N", "I -> S: I", routes={"hit": "S >= 80"}, N=100
    )
    assert instantons(model).action == approx(sis(0.2), rel=2e-6)


@pytest.mark.slow
def test_a_large_outbreak_follows_a_near_extinction(network):
    reactions = "I -> R: I", "S + I -> 2 I: 3*S*I/N", "R -> S: 0.3*R"
    start = {"S": "N/2", "I": "N/4", "R": "N/4"}
    routes = instantons(network(start, *reactions, routes={"over": ["I"], "big": "I >= N/2"}, N=400)).routes
    assert kinds(routes["big"]) == ["attractor", "fluctuational point", "repeller", "threshold"]
    assert routes["big"].action > routes["over"].action


def test_a_sweep_follows_a_threshold(shipped):
    values = [1.6, 1.8, 2.0, 2.2]
    barriers = sweep(shipped("sis", routes={"low": "I <= 40"}), [{"R0": value} for value in values])
    assert [barrier.action for barrier in barriers] == approx([sis(0.2, value) for value in values], rel=2e-6)


def test_a_threshold_that_the_mean_field_crosses_is_no_barrier(shipped):
    with pytest.raises(MethodError, match="mean field itself meets the route 'outbreak'"):
        instantons(shipped("sir_introduction", routes={"lost": "I", "outbreak": "I >= 100"}))
