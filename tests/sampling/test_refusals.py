import math
import re

import pytest
from solvers import direct_extinction, direct_risk, forward_flux

from fadeout.errors import ConvergenceError, InputError, MethodError
from fadeout.methods.sampling import limits
from fadeout.methods.sampling.ffs import rounds, stationary
from fadeout.methods.sampling.gillespie.paths import extinction_times, simulate, trajectory

VERBS = {
    "simulate": lambda model: simulate(model, until=100, points=3, runs=50, seed=1),
    "trajectory": lambda model: trajectory(model, seed=1),
    "times": lambda model: extinction_times(model, runs=50, seed=1, threads=2),
    "mean": lambda model: direct_extinction(model, seed=1),
    "risk": lambda model: direct_risk(model, until=100, seed=1),
    "ffs": lambda model: forward_flux(model, rel_error=0.2, seed=1),
}


@pytest.fixture
def small_limits(monkeypatch):
    monkeypatch.setattr(limits, "MAX_EVENTS_PER_EXTINCTION", 3e7)
    monkeypatch.setattr(limits, "MAX_VALUES", 2**22)


@pytest.mark.parametrize("verb", VERBS)
def test_a_negative_rate_is_reported_as_the_model_does(network, verb):
    model = network({"A": 5}, "A -> 2 A: 3*A*(1 - A/10.5)", "A -> 0: 0.2*A")
    with pytest.raises(InputError) as expected:
        model.propensities([11])
    with pytest.raises(InputError, match=re.escape(str(expected.value))):
        VERBS[verb](model)


@pytest.mark.parametrize(
    ("reaction", "message"),
    [
        ("2 A -> 0: A", "at A=1; the reaction would take a count below zero"),
        ("A -> 0: 1", "at A=0; the reaction would take a count below zero"),
        ("A -> 0: A/(A - 2)", "is inf at A=2"),
        ("A -> 0: sqrt(A - 2.5)", "is nan at A=2"),
        ("0 -> A: cos(t)", r"is -.* at A=\d+, t="),
    ],
)
def test_rates_that_are_not_allowed(network, reaction, message):
    with pytest.raises(InputError, match=message):
        VERBS["simulate"](network({"A": 5}, reaction))


def test_a_rate_that_turns_negative_just_before_the_end(network):
    with pytest.raises(InputError, match="must be finite and not negative"):
        simulate(network({"A": 0}, "0 -> A: 5 - t"), until=5.001, points=2, runs=50, seed=1)


def test_a_fault_beyond_extinction_does_not_concern_a_run_that_stops(network):
    assert (VERBS["times"](network({"A": 5}, "A -> 0: 1")).events == 5).all()


def test_a_rate_that_vanishes_at_capacity_is_exactly_zero_there(network):
    model = network({"A": 45}, "A -> 2 A: A*(1 - A/N)", N=49)
    assert (VERBS["simulate"](model).counts[:, -1] == 49).all()


@pytest.mark.parametrize("verb", ["simulate", "times", "mean", "risk"])
def test_unbounded_growth(network, verb):
    with pytest.raises(MethodError, match="unbounded growth: A reached"):
        VERBS[verb](network({"A": 3}, "A -> 2 A: 2*A", "A -> 0: A"))


def test_a_critical_population_has_no_mean_time(network):
    with pytest.raises(MethodError, match="no count tends to fall"):
        VERBS["mean"](network({"A": 50}, "A -> 2 A: A", "A -> 0: A"))


@pytest.mark.usefixtures("small_limits")
@pytest.mark.parametrize(
    ("verb", "message"),
    [
        ("times", "too rare"),
        ("mean", "too rare"),
        ("risk", "too rare"),
        ("trajectory", "limit of"),
    ],
)
def test_runs_that_would_take_years(shipped, verb, message):
    with pytest.raises(MethodError, match=message):
        VERBS[verb](shipped("sis1"))


@pytest.mark.usefixtures("small_limits")
@pytest.mark.parametrize(
    ("births", "message"),
    [("2", "no count tends to fall"), ("2 + step(t - 1)", "too rare for Gillespie's method, or unreachable")],
)
def test_runs_that_escape_at_a_steady_pace(network, births, message):
    with pytest.raises(MethodError, match=message):
        VERBS["mean"](network({"A": 1}, f"A -> 2 A: {births}", "A -> 0: 1"))


def test_a_long_simulation_is_refused_unless_it_slows_down(shipped, network):
    with pytest.raises(MethodError, match="lower --until"):
        simulate(shipped("sis1"), until=1e12, points=2, runs=100, seed=1)
    decay = network({"A": 10**6}, "A -> 0: A")
    assert simulate(decay, until=1e9, points=2, runs=32, seed=1).events == 32 * 10**6


@pytest.mark.parametrize("verb", ["times", "mean", "risk", "ffs"])
def test_extinction_that_the_stoichiometry_forbids(network, verb):
    with pytest.raises(MethodError, match="extinction is unreachable"):
        VERBS[verb](network({"S": 5, "I": 5}, "S + I -> 2 I: S*I/4", "I -> S: I"))


@pytest.mark.parametrize("verb", ["mean", "ffs"])
def test_a_run_that_comes_to_rest_alive(network, verb):
    with pytest.raises(MethodError, match="infinite: a run came to rest at A=1"):
        VERBS[verb](
            network({"A": 6}, "A -> 2 A: 2*(A - 1)", "A -> 0: A*(A - 1)/4", "3 A -> 0: A*(A - 1)*(A - 2)/20")
        )


@pytest.mark.parametrize("verb", ["trajectory", "times", "mean", "risk", "ffs"])
def test_a_start_that_is_extinct(network, verb):
    with pytest.raises(InputError, match="already extinct by the route 'all'"):
        VERBS[verb](network({"A": 0}, "0 -> A: 7", "A -> 0: A"))


def test_what_forward_flux_cannot_serve(network, shipped):
    hunted = ("R -> 2 R: 2*R", "R -> 0: R + R^2/200", "F + R -> 2 F: F*R/100", "F -> 0: F")
    for model, message in [
        (shipped("verhulst_step"), "give their `period:`"),
        (network({"A": 9}, "A -> 2 A: A", "2 A -> A: A*(A - 1)/10"), "extinction is unreachable"),
        # Once the predators are gone, the prey settle at a second attractor.
        (network({"R": 100, "F": 50}, *hunted), r"can linger at \[100, 50\] and \[200, 0\]"),
        (shipped("sis1", N=1e9), "events to relax"),
    ]:
        with pytest.raises(MethodError, match=message):
            VERBS["ffs"](model)
    with pytest.raises(MethodError, match="raise --rel-error"):
        forward_flux(shipped("sis1"), rel_error=1e-4, seed=1)


def test_forward_flux_that_misses_its_error_raises(shipped, monkeypatch):
    monkeypatch.setattr(rounds, "PATIENCE", 2)
    monkeypatch.setattr(
        stationary, "_allocate", lambda pilot, *_, **__: (16, dict.fromkeys(pilot.campaigns, 0.0))
    )
    with pytest.raises(ConvergenceError, match="stuck at an error of") as caught:
        forward_flux(shipped("sis1", N=200), seed=1)
    assert caught.value.partial.mean.time.error > 0.05


@pytest.mark.parametrize(
    ("verb", "options", "message"),
    [
        (simulate, {"runs": 0}, "runs: must be at least 1"),
        (simulate, {"runs": 2.5}, "runs: 2.5 is not a whole number"),
        (simulate, {"points": 0}, "points: must be at least 1"),
        (simulate, {"until": -1}, "until: must be a finite time"),
        (simulate, {"until": math.inf}, "until: must be a finite time"),
        (simulate, {"until": math.nan}, "until: must be a finite time"),
        (simulate, {"seed": -1}, "seed: must be at least 0"),
        (simulate, {"threads": 0}, "threads: must be at least 1"),
        (simulate, {"runs": 10**6, "points": 10**6}, "past the limit of 134,217,728 counts"),
        (trajectory, {"run": -1}, "run: must be at least 0"),
        (extinction_times, {"runs": 10**9}, "runs: the limit is 10,000,000"),
        (direct_extinction, {"rel_error": 0}, "rel_error: must lie between"),
        (direct_extinction, {"rel_error": 1e-200}, "rel_error: must lie between"),
        (forward_flux, {"order_parameter": {"i": 1}}, "no species 'i'; did you mean 'I'"),
        (forward_flux, {"order_parameter": {"I": -1}}, "must fall toward extinction"),
        (forward_flux, {"order_parameter": {"I": math.nan}}, "not a finite number"),
    ],
)
def test_bad_arguments(shipped, verb, options, message):
    usual = {"until": 1, "points": 2, "runs": 2} if verb is simulate else {}
    with pytest.raises(InputError, match=message):
        verb(shipped("sis1"), **{"seed": 1} | usual | options)
