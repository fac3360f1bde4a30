"""The risk of meeting a condition by a given time, against closed forms and the stationary solver."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad
from scipy.optimize import minimize_scalar

from fadeout.errors import InputError
from fadeout.methods.wkb.driven.instanton import driven_instanton
from fadeout.methods.wkb.stationary.barrier import instantons


def poisson(x, mean):
    return x * math.log(x / mean) - x + mean


@pytest.mark.parametrize(
    ("route", "end"),
    [("A + B >= 4*N", (4 / 3, 8 / 3)), ("A >= 2*N and B <= N", (2, 1)), ("A >= 5*N or B >= 2*N", (None, 2))],
)
def test_faces_corners_and_unions_of_poisson_laws(network, route, end):
    """From nothing, the counts are Poisson with rising means, so the deadline is the best time."""
    reactions = "0 -> A: N", "A -> 0: A", "0 -> B: 2*N", "B -> 0: B"
    found = driven_instanton(network({"A": 0, "B": 0}, *reactions, routes={"hit": route}, N=50), until=1)
    mean = 1 - math.exp(-1)
    end = (end[0] or mean, end[1])
    assert found.action == approx(poisson(end[0], mean) + poisson(end[1], 2 * mean), abs=found.error)
    assert found.error < 1e-5 * found.action
    assert (found.time[-1], *found.density[-1]) == approx((1, *end), rel=1e-3)


@pytest.mark.parametrize(
    ("inflow", "function"),
    [("exp(-(t - 4)^2)", lambda t: math.exp(-((t - 4) ** 2))), ("step(4 - t)", lambda t: t < 4)],
)
def test_the_best_time_may_come_before_the_deadline(network, inflow, function):
    model = network({"A": 0}, f"0 -> A: N*(0.1 + {inflow})", "A -> 0: A", routes={"high": "A >= 2*N"}, N=50)

    def action(time):
        return poisson(2, quad(lambda s: (0.1 + function(s)) * math.exp(s - time), 0, time, points=[4])[0])

    best = minimize_scalar(action, bounds=(4, 6), options={"xatol": 1e-9})
    found = driven_instanton(model, until=12)
    assert found.action == approx(best.fun, abs=found.error)
    assert found.time[-1] == approx(best.x, abs=0.01)


@pytest.mark.parametrize(
    ("name", "routes"),
    [
        ("sis", {"gone": "I", "high": "I >= 150"}),
        ("founders", {"low": "A <= 0.2*N"}),
        ("sir_spiral", {"low": "I <= 0.02*N"}),
    ],
)
def test_a_long_time_gives_the_stationary_action(shipped, name, routes):
    model = shipped(name, routes=routes, **{"N": 60} if name == "founders" else {})
    barrier, found = instantons(model), driven_instanton(model, until=500)
    assert found.action == approx(barrier.action, abs=found.error + barrier.error)
    assert barrier.routes[found.route].action == barrier.action
    assert (np.diff(found.time) > 0).all()


def test_a_threshold_that_the_mean_field_crosses_costs_nothing(shipped):
    model = shipped("sir_introduction", routes={"lost": "I", "outbreak": "I >= 100"})
    found = driven_instanton(model, until=10)
    assert (found.route, found.action) == ("outbreak", 0)
    with pytest.raises(InputError, match="already meet"):
        driven_instanton(shipped("sis", routes={"high": "I >= 10"}), until=1)
