import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from solvers import direct_extinction, first_passage, forward_flux

from fadeout.methods.sampling.ffs import flux, mean_time, problem, stages
from fadeout.model.variants import with_start
from fadeout.passage.target import Target
from fadeout.questions.extinction import Extinction

EXAMPLES = sorted(path.stem for path in (Path(__file__).parents[3] / "examples").glob("*.yaml"))
# The master equation cannot reach this one.
EXAMPLES.remove("measles")


def check(result, exact, sigmas=3.5):
    assert abs(result.ln_mean_time - exact.ln_mean_time) < sigmas * result.ln_mean_time_se
    for name, route in result.routes.items():
        assert route.ln_probability_se < 0.3
        distance = abs(route.ln_probability - exact.routes[name].ln_probability)
        assert distance <= sigmas * route.ln_probability_se + 1e-9
        assert abs(route.ln_mean_time - exact.routes[name].ln_mean_time) < sigmas * route.ln_mean_time_se


@pytest.mark.parametrize("name", EXAMPLES)
def test_examples_match_the_master_equation(shipped, name):
    model = shipped(name)
    result = forward_flux(model, rel_error=0.04, seed=1)
    assert result.method == "ffs"
    assert result.ln_mean_time_se <= 0.04
    check(result, first_passage(model, rtol=1e-3))


@pytest.mark.parametrize(("name", "ln_time"), [("sis1", 71.400902), ("sis2", 27.654848), ("sis3", 26.090358)])
def test_reference_times(shipped, name, ln_time):
    result = mean_time.forward_flux(shipped(name), Target(wanted="mean", rel_error=0.1, seed=2))
    assert abs(result.mean.time.ln - ln_time) < 3.5 * result.mean.time.error
    assert len(result.statistics["interfaces"]["all"]) > 10
    assert (np.diff(result.statistics["interfaces"]["all"]) < 0).all()


@pytest.mark.long
def test_a_time_past_the_range_of_a_double(shipped):
    model = shipped("sis1", N=250, **{"lambda": 60})
    result = forward_flux(model, rel_error=0.25, seed=3)
    assert result.ln_mean_time > 750
    check(result, first_passage(model))


@pytest.mark.parametrize(
    ("parameters", "ln_time", "prey_first"),
    [
        ({"Gamma": 0.4, "N": 120}, 4.5288546, 0.26805001),
        ({"Gamma": 1, "N": 100}, 8.4308831, 1.0838409e-4),
        ({"Gamma": 1.8, "N": 200}, 4.4954650, 9.5021304e-35),
        ({"a": 3, "Gamma": 1.5, "N": 50}, 13.4245576, 0.58136335),
    ],
)
def test_competing_routes(shipped, parameters, ln_time, prey_first):
    result = forward_flux(shipped("predator_prey", **parameters), rel_error=0.15, seed=4)
    assert abs(result.ln_mean_time - ln_time) < 3.5 * result.ln_mean_time_se
    route = result.routes["prey_first"]
    assert route.ln_probability_se <= 0.3
    assert abs(route.ln_probability - math.log(prey_first)) < 3.5 * route.ln_probability_se
    assert sum(math.exp(route.ln_probability) for route in result.routes.values()) == pytest.approx(1)
    parts = (math.exp(route.ln_probability + route.ln_mean_time) for route in result.routes.values())
    assert sum(parts) == pytest.approx(math.exp(result.ln_mean_time))


@pytest.mark.parametrize(
    ("name", "parameters", "start"),
    [
        ("sis1", {"N": 200}, (1,)),  # two runs in three die at once
        ("sis1", {"N": 12}, (12,)),  # extinction is as quick as relaxation
        ("sis1", {"N": 60}, (60,)),  # and just slow enough for runs to settle
        ("sis2", {"N": 300}, (90,)),  # below the threshold
        ("predator_prey", {"Gamma": 1, "N": 60}, (5, 20)),  # the rare route is taken early or never
    ],
)
def test_starts_away_from_the_attractor(shipped, name, parameters, start):
    model = shipped(name, **parameters)
    model = with_start(model, dict(zip(model.species, start, strict=True)))
    check(forward_flux(model, rel_error=0.07, seed=5), first_passage(model))


def test_five_species_match_direct_runs(network):
    model = network(
        dict.fromkeys("SEFIR", "attractor"),
        *("0 -> S: 0.1*N", "S -> 0: 0.1*S", "S + I -> E + I: 3*S*I/N", "E -> F: 3*E", "F -> I: 3*F"),
        *("I -> R: I", "R -> S: 0.05*R", "R -> 0: 0.1*R"),
        routes={"gone": ["E", "F", "I"]},
        N=160,
    )
    rare, direct = forward_flux(model, seed=6), direct_extinction(model, seed=6)
    error = math.hypot(rare.ln_mean_time_se, direct.ln_mean_time_se)
    assert abs(rare.ln_mean_time - direct.ln_mean_time) < 3.5 * error


def test_the_order_parameter_can_be_overridden(shipped):
    model = shipped("two_patches")
    result = mean_time.forward_flux(model, Target(wanted="mean", seed=7, order_parameter={"A": 10, "B": 10}))
    assert all(level % 10 == 0 for level in result.statistics["interfaces"]["all"][1:])
    check(Extinction.read(result), first_passage(model, rtol=1e-3))


def test_threads_change_nothing(shipped):
    model = shipped("predator_prey", Gamma=1, N=100)
    first, second = (forward_flux(model, rel_error=0.15, seed=8, threads=threads) for threads in (1, 3))
    assert first == second


@settings(derandomize=True, deadline=None, max_examples=12)
@given(birth=st.floats(0.6, 2), pairs=st.floats(0, 0.5), size=st.integers(8, 30))
def test_random_rates_with_jumps_both_ways(network, birth, pairs, size):
    reactions = ("A -> 3 A: b*A", "A -> 0: A + A*(A - 1)/N", "2 A -> 0: c*A*(A - 1)/N")
    model = network({"A": "attractor"}, *reactions, b=birth + 0.1, c=pairs, N=size)
    check(forward_flux(model, rel_error=0.1, seed=9), first_passage(model), sigmas=4)


def coverage(model, monkeypatch, seeds):
    """The share of 2-sigma intervals that hold the exact time, and their mean error in sigmas."""
    orders = {}
    tabulate = problem.automatic_order
    monkeypatch.setattr(
        problem, "automatic_order", lambda basin, r: orders.get(r) or orders.setdefault(r, tabulate(basin, r))
    )
    exact = first_passage(model, rtol=1e-3).ln_mean_time
    results = [forward_flux(model, rel_error=0.15, seed=seed) for seed in range(seeds)]
    misses, errors = np.transpose([(r.ln_mean_time - exact, r.ln_mean_time_se) for r in results])
    return np.mean(np.abs(misses) < 2 * errors), np.mean(misses / np.maximum(errors, 1e-9))


@pytest.mark.parametrize("seeds", [150, pytest.param(1500, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("name", "parameters"), [("sis1", {"N": 150}), ("sir_turnover", {"N": 200}), ("seir", {})]
)
@pytest.mark.long
def test_error_bars_cover_the_exact_time(shipped, monkeypatch, name, parameters, seeds):
    covered, bias = coverage(shipped(name, **parameters), monkeypatch, seeds)
    assert abs(covered - 0.95) < 3 * math.sqrt(0.95 * 0.05 / seeds)
    assert abs(bias) < 0.1 + 3 / math.sqrt(seeds)


def test_coverage_fails_if_ancestry_is_forgotten(shipped, monkeypatch):
    """The negative control: dealing the outcome evenly among the replicas ignores all correlation."""
    advance = stages.advance

    def forgetful(*arguments, replicas, **options):
        campaign = advance(*arguments, replicas=replicas, **options)
        return replace(campaign, by_replica=np.full((3, replicas), 1 / replicas))

    monkeypatch.setattr(stages, "advance", forgetful)
    assert coverage(shipped("sis1", N=150), monkeypatch, 30)[0] < 0.7


@pytest.mark.slow
def test_runs_that_arrive_late_do_not_bias_the_flux(network):
    model = network({"A": 3}, "A -> 6 A: A/2", "A -> 0: A", "2 A -> 0: A*(A - 1)/120")
    check(forward_flux(model, rel_error=0.0025, seed=1), first_passage(model))


@pytest.mark.long
def test_excursions_that_outlast_the_settling_of_the_mean_field(network, monkeypatch):
    patches = range(20)
    reactions = [
        text.format(n=n, near=(n + 1) % 20, far=(n + 5) % 20)
        for n in patches
        for text in (
            "A{n} -> 2 A{n}: 1.45*A{n}",
            "A{n} -> 0: A{n}*(1 + A{n}/8)",
            "A{n} -> A{near}: 0.1*A{n}",
            "A{n} -> A{far}: 3*A{n}",
        )
    ]
    model = network({f"A{n}": 4 for n in patches}, *reactions)
    direct = direct_extinction(model, rel_error=0.01, seed=1)

    def deviations():
        found = forward_flux(model, rel_error=0.008, seed=1)
        return (found.ln_mean_time - direct.ln_mean_time) / math.hypot(
            found.ln_mean_time_se, direct.ln_mean_time_se
        )

    assert abs(deviations()) < 3
    monkeypatch.setattr(flux, "UNSETTLED", math.inf)
    assert deviations() < -3


def test_a_route_whose_path_skirts_another(network):
    """So few susceptibles are left only by an outbreak that follows a trough of barely more than 5 cases."""
    reactions = ("0 -> S: 150", "S -> 0: 0.1*S", "S + I -> 2 I: S*I/500", "I -> 0: I")
    model = network({"S": 500, "I": 100}, *reactions, routes={"low": "I <= 5", "few": "S <= 250"})
    few = forward_flux(model, rel_error=0.1, seed=1).routes["few"]
    assert abs(few.ln_probability + 10.2103) < 3.5 * few.ln_probability_se < 0.8  # by the master equation
