"""Thresholds by a deadline, against the quadrature along a line of constant energy of one species."""

import math

import pytest
from pytest import approx
from scipy.integrate import quad
from scipy.optimize import brentq

from fadeout.methods.wkb.driven.instanton import driven_instanton

INFECTION, RECOVERY = "S + I -> 2 I: 2*S*I/N", "I -> S: I"
SIS = {
    "S first": ({"S": "N/2", "I": "N/2"}, INFECTION, RECOVERY),
    "I first": ({"I": "N/2", "S": "N/2"}, INFECTION, RECOVERY),
    "I alone": ({"I": "N/2"}, "I -> 2 I: 2*I*(N - I)/N", "I -> 0: I"),
}


def sis_action(end, until):
    """From the endemic density 1/2 to `end`, with the birth rate b = 2 x (1 - x) and the death rate d = x.

    On H = E the speed is v = sqrt((E + b + d)^2 - 4 b d), and exp(|p|) = (E + b + d + v) / 2 over the rate
    that leads towards `end`. The time T = integral of dx / v sets E, and S = integral of p dx - E T.
    """

    def rates(x):
        return 2 * x * (1 - x), x

    def speed(x, energy):
        birth, death = rates(x)
        return math.sqrt(energy**2 + 2 * energy * (birth + death) + (birth - death) ** 2)

    def momentum(x, energy):
        return math.log((energy + sum(rates(x)) + speed(x, energy)) / 2 / rates(x)[end < 0.5])

    def integral(function):
        # The variable is the log of the distance from the fixed point, near which the path is slow.
        def integrand(s):
            return function(0.5 + (end - 0.5) * math.exp(s)) * abs(end - 0.5) * math.exp(s)

        return quad(integrand, -40, 0, epsabs=0, epsrel=1e-8, limit=200)[0]

    energy = math.exp(brentq(lambda ln: integral(lambda x: 1 / speed(x, math.exp(ln))) - until, -28, 10))
    return integral(lambda x: momentum(x, energy)) - energy * until


def check(found, action):
    assert found.action == approx(action, abs=found.error)
    assert found.error < 1e-5 * action


@pytest.mark.parametrize("count", [5, 15, 25])
@pytest.mark.parametrize("until", [4, 4.5, 5, 5.5, 6, 6.5, 7, 7.5, 8])
def test_a_first_path_that_ends_on_the_threshold_within_rounding(shipped, count, until):
    found = driven_instanton(shipped("closed_sis", routes={"a": f"I <= {count}"}), until=until)
    check(found, sis_action(count / 60, until))


@pytest.mark.parametrize(
    "form", [pytest.param(form, marks=[pytest.mark.long] * (form != "S first")) for form in SIS]
)
@pytest.mark.parametrize("end", [1e-5, 0.1, 0.49, 0.6, 0.9, 0.999, 1])
def test_thresholds_below_and_above_up_to_full_capacity(network, form, end):
    model = network(*SIS[form], routes={"a": f"I {'<=' if end < 0.5 else '>='} {end}*N"}, N=1e6)
    for until in 0.05, 2, 8:
        check(driven_instanton(model, until=until), sis_action(end, until))


@pytest.mark.parametrize("end", [0.2, 0.8])
def test_a_common_factor_of_the_rates_only_changes_the_clock(network, end):
    species, *reactions = SIS["S first"]
    reactions = [f"{reaction}*(1 + 0.8*cos(2*t))*(1 + step(t - 1))" for reaction in reactions]
    model = network(species, *reactions, routes={"a": f"I {'<=' if end < 0.5 else '>='} {end}*N"}, N=100)
    clock = 2 * (3 + 0.4 * math.sin(6)) - (1 + 0.4 * math.sin(2))
    check(driven_instanton(model, until=3), sis_action(end, clock))


# The speed is zero at x = 0 as E -> 0, so the quadrature is rough at the far end of the bracket for E.
@pytest.mark.filterwarnings("ignore::scipy.integrate.IntegrationWarning")
@pytest.mark.parametrize(
    ("route", "ends"), [("A + B >= 1.4*N", (0.7, 0.7)), ("A <= 0 and B >= 0.7*N", (0, 0.7))]
)
def test_the_actions_of_independent_populations_add(network, route, ends):
    reactions = [text.replace("I", name) for name in "AB" for text in SIS["I alone"][1:]]
    model = network({"A": "N/2", "B": "N/2"}, *reactions, routes={"a": route}, N=100)
    check(driven_instanton(model, until=3), sum(sis_action(end, 3) for end in ends))


@pytest.mark.long
@pytest.mark.parametrize(
    ("arrivals", "until", "action"),
    [
        (["0 -> X: N", "0 -> 20 X: 2e-6*N*step(t - 30)"], 35, 0.639152),
        (["0 -> X: N*(1 + 0.7*cos(2*t) + 0.0002*t)"], 40, 0.416201),
    ],
)
def test_times_that_tie_for_gaussian_noise_may_differ_in_the_action(network, arrivals, until, action):
    """Individuals are independent, so each action is a Legendre transform of the cumulants."""
    model = network({"X": "N"}, *arrivals, "X -> 0: X", routes={"high": "X >= 2.5*N"}, N=1000)
    assert driven_instanton(model, until=until).action == approx(action, abs=3e-6)


@pytest.mark.long
def test_under_a_worsening_trend_a_later_deadline_lowers_the_action(network):
    model = network({"X": "N/2"}, "X -> 2 X: (2 + 0.5*cos(2*t) - 0.00005*t)*X", "X -> 0: X + 2*X*X/N", N=1000)
    early, late = (driven_instanton(model, until=until) for until in (20, 60))
    assert late.action < early.action - 10 * (early.error + late.error)
