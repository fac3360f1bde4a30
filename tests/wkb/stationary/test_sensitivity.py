import math

import pytest
from pytest import approx

from fadeout.methods.wkb.stationary.barrier import instantons


def test_sis_matches_its_closed_form(shipped):
    assert instantons(shipped("sis")).sensitivity is None
    found = instantons(shipped("sis", R0=1.5), sensitivity=True).sensitivity
    assert found == approx({"R0": 200 * (1 - 1 / 1.5), "N": 200 * (math.log(1.5) - 1 + 1 / 1.5)}, rel=1e-5)


@pytest.mark.parametrize(
    ("name", "routes"),
    [
        pytest.param("sir_turnover", None, marks=pytest.mark.slow),
        ("allee", None),
        ("pair_annihilation", None),
        ("sis", {"low": "I <= 40"}),
    ],
)
def test_it_is_the_slope_of_the_barrier(shipped, name, routes):
    model = shipped(name, routes=routes)
    for parameter, found in instantons(model, sensitivity=True).sensitivity.items():
        moved = [model.with_parameters({parameter: model.parameters[parameter] * k}) for k in (0.999, 1.001)]
        lower, upper = (m.parameters["N"] * instantons(m, rtol=1e-8).action for m in moved)
        assert found == approx((upper - lower) / 0.002, rel=1e-3)


def test_the_size_leaves_a_conserved_count_alone(network):
    """With the total fixed, N only divides the rate of infection."""
    model = network(
        {"S": 50, "I": 50}, "S + I -> 2 I: b*S*I/N", "I -> S: I", routes={"over": ["I"]}, N=100, b=2
    )
    assert instantons(model, sensitivity=True).sensitivity == approx({"N": -50, "b": 50}, rel=1e-5)


def test_rival_orbits_count_by_their_share_of_the_rate(network):
    reactions = "A -> 2 A: a*A", "A -> 0: A + A^2/N", "B -> 2 B: b*B", "B -> 0: B + B^2/N"
    model = network({"A": "N", "B": "N"}, *reactions, routes={"a": ["A"], "b": ["B"]}, N=60, a=2, b=2)
    found = instantons(model, sensitivity=True).sensitivity
    assert (found["a"], found["b"]) == approx((30, 30), rel=1e-4)
