"""Splitting in time: rare arrivals, deadlines and cycles."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from solvers import (
    direct_extinction,
    exact_risk,
    exact_survival,
    first_passage,
    forward_flux,
    split_risk,
    split_survival,
)

from fadeout import Model
from fadeout.errors import MethodError
from fadeout.methods.sampling.ffs.ensemble import binning
from fadeout.model.variants import with_start


def close(result, key, exact, largest_error=0.3):
    error = getattr(result, f"{key}_se")
    return abs(getattr(result, key) - exact) <= 3.5 * error + 1e-9 and error < largest_error


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    st.lists(st.tuples(st.integers(0, 4), st.floats(-200, 0)), min_size=1, max_size=30), st.integers(0, 99)
)
def test_resampling_keeps_each_bins_weight_and_is_fair_within_it(runs, seed):
    keys, weights = np.array([key for key, _ in runs]), np.exp([ln for _, ln in runs])
    random = np.random.default_rng(seed)
    wanted = random.integers(1, 20, 5)
    parents, shares = binning.resample_bins(keys, weights, wanted, random.random(5))
    masses = np.bincount(keys, weights, 5)
    assert np.bincount(keys[parents], shares, 5) == pytest.approx(masses, rel=1e-12, abs=0)
    fair = weights / masses[keys] * wanted[keys]
    assert (np.abs(np.bincount(parents, minlength=len(keys)) - fair) < 1 + 1e-9).all()


def test_founders_that_seldom_arrive_carry_the_mean(shipped):
    assert close(forward_flux(shipped("founders"), rel_error=0.1, seed=1), "ln_mean_time", 10.993481)


@pytest.mark.slow
@pytest.mark.parametrize("size", [1500, 4000])
def test_however_rare_the_arrival(shipped, size):
    model = with_start(shipped("founders", N=size), {"A": size // 5})
    assert close(
        forward_flux(model, rel_error=0.15, seed=1), "ln_mean_time", first_passage(model).ln_mean_time
    )


@pytest.mark.slow
def test_an_epidemic_that_seldom_survives_its_first_trough(shipped):
    result = forward_flux(shipped("sir_introduction", N=50000, mu=0.0115), rel_error=0.1, seed=1)
    assert abs(result.ln_mean_time - math.log(1.5e5)) < 2 * math.hypot(0.35, result.ln_mean_time_se)


@pytest.mark.parametrize(
    ("name", "routes", "parameters"),
    [
        ("moran", None, {"s": -0.1, "N": 100}),  # no attractor, and fixation once in 3e5
        ("sis", {"low": "I <= 40"}, {}),
        ("sis", {"out": "I <= 60 or I >= 135"}, {}),
        ("sis", {"low": "I <= 60", "high": "I >= 138"}, {}),
        ("sir_spiral", {"low": "I <= 5 and S >= 330"}, {}),
        ("sir_introduction", {"lost": "I", "outbreak": "I >= 30"}, {}),
    ],
)
def test_any_event_and_the_time_of_each(shipped, name, routes, parameters):
    model = shipped(name, routes, **parameters)
    result, exact = forward_flux(model, rel_error=0.1, seed=2), first_passage(model, rtol=1e-3)
    assert close(result, "ln_mean_time", exact.ln_mean_time)
    for key, route in result.routes.items():
        assert close(route, "ln_probability", exact.routes[key].ln_probability)
        assert close(route, "ln_mean_time", exact.routes[key].ln_mean_time)


def test_a_rare_risk(shipped):
    result = split_risk(shipped("production"), until=100, rel_error=0.1, seed=1)
    assert close(result, "ln_probability", math.log(2.985961e-7), 0.11)
    assert not close(result, "ln_probability", math.log(2 * 2.985961e-7))


def test_a_risk_through_a_catastrophe(shipped):
    model = shipped("verhulst_step", B=1.5, tc=10, T=1, N=500)
    exact = exact_risk(model, until=20).ln_probability
    assert exact < -8
    assert close(split_risk(model, until=20, rel_error=0.1, seed=1), "ln_probability", exact)


@pytest.mark.parametrize(("start", "until"), [(100, 1e8), (2, 1e16)])
def test_a_deadline_far_past_the_relaxation_time(shipped, start, until):
    model = with_start(shipped("sis"), {"I": start})
    result, exact = split_risk(model, until=until, rel_error=0.1, seed=1), exact_risk(model, until=until)
    assert close(result, "ln_probability", exact.ln_probability)
    assert close(result, "ln_survival", exact.ln_survival)


@pytest.mark.parametrize("name", ["sis", "moran"])
def test_the_whole_distribution(shipped, name):
    model = shipped(name)
    result, exact = split_survival(model, until=None, points=5, rel_error=0.1, seed=1), exact_survival(model)
    for key, value in exact.ln_quantiles.items():
        assert abs(result.ln_quantiles[key] - value) < 3.5 * result.ln_quantiles_se[key]
    assert result.ln_quantiles_se["p50"] <= 0.1
    assert result.ln_survival[-1] == pytest.approx(math.log(0.01), abs=0.1)


def test_seasons(shipped):
    model = shipped("sis_seasonal")
    split, direct = forward_flux(model, rel_error=0.1, seed=1), direct_extinction(model, seed=1)
    assert close(split, "ln_mean_time", 7.485634) and close(direct, "ln_mean_time", 7.485634)
    gaps = np.subtract(split.season.probability, direct.season.probability)
    errors = np.hypot(split.season.probability_se, direct.season.probability_se)
    assert np.abs(gaps / errors).max() < 4
    assert np.abs((np.roll(split.season.probability, 12) - direct.season.probability) / errors).max() > 4


@pytest.mark.slow
def test_seasons_where_extinction_is_rare(shipped):
    model = shipped("sis_seasonal", N=400)
    assert close(forward_flux(model, rel_error=0.1, seed=1), "ln_mean_time", 27.298368)
    assert close(
        split_risk(model, until=1e6, rel_error=0.1, seed=1), "ln_probability", math.log(1e6) - 27.298368
    )


@pytest.mark.slow
def test_a_limit_cycle(shipped):
    result = forward_flux(shipped("limit_cycle"), rel_error=0.1, seed=1)
    assert close(result, "ln_mean_time", 10.121486)
    assert close(result.routes["prey_first"], "ln_probability", math.log(0.948019))


def test_neutral_cycles_are_named(network):
    model = network(
        {"R": 150, "F": 100}, "R -> 2 R: R", "R + F -> 2 F: R*F/100", "F -> 0: F", routes={"f": "F"}
    )
    with pytest.raises(MethodError, match="neutral cycles"):
        forward_flux(model, seed=1)


def allee(size, start, depth=0.0):
    """The threshold is at 0.23 N. Runs relax to N in 0.4, but take some 7 to die out from there."""
    season = f"*(1 + {depth}*sin(2*pi*t))" * bool(depth)
    reactions = [("A -> 2 A", f"4*A*A/{size}{season}"), ("A -> 0", f"0.75*A + 3.25*A^3/{size}^2")]
    return Model.build(species={"A": start}, reactions=reactions, period=1 if depth else None)


@pytest.mark.slow
@pytest.mark.parametrize(("start", "ln_time"), [(36, 5.26794), (2, 0.98202)])
def test_seasons_with_a_slow_way_out_and_founders_that_seldom_arrive(start, ln_time):
    """The times are from products of matrix exponentials over a period."""
    assert close(forward_flux(allee(40, start, 0.2), rel_error=0.1, seed=1), "ln_mean_time", ln_time)


@pytest.mark.slow
def test_a_risk_counts_the_first_of_a_few_long_seasons(shipped):
    model = with_start(shipped("sis_seasonal", N=400, year=40, depth=0.2), {"I": None})
    exact = exact_risk(model, until=170).ln_probability
    assert close(split_risk(model, until=170, rel_error=0.08, seed=1), "ln_probability", exact)


@pytest.mark.slow
def test_stragglers_do_not_pass_for_rare_survivors():
    model = allee(200, 12)
    exact = exact_risk(model, until=1e4).ln_survival
    assert close(split_risk(model, until=1e4, rel_error=0.1, seed=2), "ln_survival", exact, 0.5)


def test_a_risk_is_one_less_a_survival_that_is_below_rounding(network):
    result = split_risk(network({"A": 1}, "A -> 0: A"), until=36, rel_error=0.2, seed=1)
    assert close(result, "ln_survival", -36)
    assert abs(result.ln_probability + math.exp(-36)) < 3.5 * result.ln_probability_se
