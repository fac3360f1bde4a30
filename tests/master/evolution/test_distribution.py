import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad, solve_ivp
from scipy.linalg import expm
from solvers import exact_risk, first_passage

from fadeout.errors import InputError, MethodError
from fadeout.methods.master.evolution.distribution import evolve
from fadeout.methods.master.passage.stationary import quasi_stationary


def test_sis_reference(shipped):
    result = exact_risk(shipped("sis1", **{"lambda": 2}), until=50)
    assert result.ln_probability == pytest.approx(math.log(3.36295687e-82), abs=2e-8)
    assert (result.method, result.until) == ("exact", 50) and 0 < result.error < 1e-6


def ln_excess(model, until, **calm):
    risks = (exact_risk(m, until=until).ln_probability for m in (model, model.with_parameters(calm)))
    return math.log(math.exp(next(risks)) - math.exp(next(risks)))


@pytest.mark.parametrize(
    ("duration", "expected"), [(1, -16.7765), (3, -8.7813), (10, -3.8343), (20, -2.4294)]
)
def test_gaussian_catastrophe_references(shipped, duration, expected):
    assert ln_excess(shipped("verhulst_gaussian", T=duration), 200, dB=0) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("size", "duration", "expected"),
    [(14400, 1, -20.331), (14400, 2.5, -5.515), (10800, 1, -15.066), (10800, 2.5, -4.096)],
)
def test_step_catastrophe_references(shipped, size, duration, expected):
    assert ln_excess(shipped("verhulst_step", N=size, T=duration), 600, T=0) == pytest.approx(
        expected, abs=1e-3
    )


def test_many_lifetimes(shipped):
    times = np.linspace(0, 2e15, 41)
    result = evolve(shipped("verhulst"), times)
    decay = times / math.exp(31.790082)
    assert result.ln_survival == pytest.approx(-decay, rel=2e-6)
    assert np.exp(result.ln_extinct) == pytest.approx(-np.expm1(-decay), rel=2e-6)


@pytest.mark.slow
def test_two_species_over_many_decades(shipped):
    model = shipped("predator_prey", {"all": ("R", "F")}, Gamma=1, N=20)
    times = np.geomspace(0.3, 5e6, 300)
    result = evolve(model, times)
    survival = np.exp(result.ln_survival)
    mean = np.trapezoid(survival * times, np.log(times)) + times[0]
    assert math.log(mean) == pytest.approx(first_passage(model).ln_mean_time, abs=1e-5)
    rate = -np.diff(result.ln_survival)[-1] / np.diff(times)[-1]
    assert math.log(rate) == pytest.approx(quasi_stationary(model).ln_rate, abs=1e-5)
    assert survival + np.exp(result.ln_extinct) == pytest.approx(1, abs=1e-7)


def test_pure_death_from_far_below_the_smallest_double_to_far_beyond_certainty(network):
    times = np.array([3, 0.01, 0, 0.5, 400, 3, 1e9])
    result = evolve(network({"A": 300}, "A -> 0: A"), times)
    with np.errstate(divide="ignore"):
        expected = 300 * np.log1p(-np.exp(-times))
    assert expected[1] < -1300
    assert result.ln_extinct == pytest.approx(expected, abs=1e-6)
    assert result.ln_survival[[4, 6]] == pytest.approx([math.log(300) - 400, -np.inf], abs=1e-6)


@pytest.mark.parametrize(
    ("rate", "hazard"),
    [
        pytest.param("1e3*exp(-((t - 987654.3)/1e-4)^2)", 0.1 * math.sqrt(math.pi), marks=pytest.mark.slow),
        ("1024*(step(t - 9e5) - step(t - 9e5 - 1/8192))", 1 / 8),
        ("1e-7*(1 + step(sin(t*pi/1e5)))", 0.15),
        ("2e-7*abs(cos(t*pi/5e5))", 0.4 / math.pi),
    ],
)
def test_no_pulse_is_missed_and_tiny_probabilities_stay_accurate(network, rate, hazard):
    result = exact_risk(network({"A": 100}, f"A -> 0: A*{rate}"), until=1e6)
    expected = 100 * math.log(-math.expm1(-hazard))
    assert expected < -180 and result.ln_probability == pytest.approx(expected, abs=2e-5)


def test_seasonal_branching_against_kendall(network):
    """Kendall, Ann. Math. Statist. 19, 1 (1948)."""
    integral = quad(lambda t: math.exp(0.1 * t + 0.8 * (math.cos(t) - 1)), 0, 9, epsrel=1e-12)[0]
    result = exact_risk(network({"A": 40}, "A -> 2 A: A*(0.9 + 0.8*sin(t))", "A -> 0: A"), until=9)
    assert result.ln_probability == pytest.approx(40 * math.log(integral / (1 + integral)), abs=1e-6)


def test_unbounded_growth_still_has_a_risk(network):
    result = exact_risk(network({"A": 10}, "A -> 2 A: 2*A", "A -> 0: A"), until=100)
    assert result.ln_probability == pytest.approx(10 * math.log(0.5), abs=1e-6)


@pytest.mark.slow
def test_growth_is_not_mistaken_for_safety_before_a_collapse(network):
    model = network({"A": 1}, "A -> 2 A: A*step(5 - t)", "A -> 0: A*step(t - 5)")
    dead, stop = -math.expm1(-7), math.exp(-5)
    expected = stop * dead / (1 - (1 - stop) * dead)
    assert exact_risk(model, until=12).ln_probability == pytest.approx(math.log(expected), abs=1e-6)


def two_species(network, a, b, c, season):
    reactions = (
        f"A -> 3 A: {a}*A*step(9 - A)*{season}",
        f"A + B -> 2 B: {b}*A*B*step(7 - B)",
        f"B -> 0: {c}*B",
    )
    return network({"A": 4, "B": 3}, *reactions, routes={"a": ["A"], "b": ["B"]})


@settings(derandomize=True, deadline=None, max_examples=3)
@given(rates=st.tuples(*[st.floats(0.1, 30)] * 3))
@pytest.mark.slow
def test_random_rates_against_a_matrix_exponential(network, dense, rates):
    model = two_species(network, *rates, 1)
    chain, times = dense(model), [0.05, 1, 4]
    expected = np.array([expm(chain.generator() * t)[0] for t in times])
    result = evolve(model, times, keep_distribution=True)
    assert pytest.approx(expected[:, -2:], rel=1e-6, abs=1e-13) == np.exp(list(result.ln_routes.values())).T
    columns = {state: k for k, state in enumerate(map(tuple, result.states))}
    padded = np.pad(result.probability, ((0, 0), (0, 1)))
    assert padded[:, [columns.get(s, -1) for s in chain.states]] == pytest.approx(expected[:, :-2], abs=1e-7)


@pytest.mark.parametrize("band", [0, pytest.param(48, marks=pytest.mark.slow)])
def test_two_seasonal_species_against_an_explicit_integrator(network, dense, monkeypatch, band):
    monkeypatch.setattr("fadeout.methods.master.evolution.equation.MAX_BAND", band)
    model = two_species(network, 1, 0.3, 1, "(1 + sin(2*t))")
    chain, times = dense(model), [1, 2.2, 5]
    start = np.eye(len(chain.states) + 2)[0]
    expected = solve_ivp(
        lambda t, p: p @ chain.generator(t), (0, 5), start, "DOP853", times, rtol=1e-9, atol=1e-12
    )
    assert np.exp(list(evolve(model, times).ln_routes.values())) == pytest.approx(expected.y[-2:], rel=1e-6)


def test_extinction_that_cannot_happen_has_probability_zero(network):
    assert (
        exact_risk(network({"A": 5}, "A -> 2 A: A", "2 A -> A: A*(A - 1)"), until=9).ln_probability == -np.inf
    )
    late = evolve(network({"A": 2}, "A -> 0: A*step(t - 5)"), [1, 5, 6])
    assert late.ln_extinct == pytest.approx([-np.inf, -np.inf, 2 * math.log(1 - 1 / math.e)])


def test_refusals(network, shipped):
    with pytest.raises(MethodError, match="below 1e-280"):
        exact_risk(shipped("sis1", N=2000, **{"lambda": 4}), until=1e6)
    with pytest.raises(MethodError, match="both t and a count"):
        exact_risk(network({"A": 5}, "A -> 0: A*step(t - A)"), until=9)
    with pytest.raises(MethodError, match="too large"):
        exact_risk(network({"A": 10**9}, "A -> 0: A"), until=9)
    with pytest.raises(InputError, match="not negative"):
        exact_risk(network({"A": 5}, "A -> 0: A*(1 - t)"), until=2)
    with pytest.raises(InputError, match="times"):
        evolve(shipped("sis1"), [1, -1])
    with pytest.raises(InputError, match="until"):
        exact_risk(shipped("sis1"), until=math.nan)
