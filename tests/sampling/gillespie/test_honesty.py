"""Plain runs must allow for what they have not seen."""

import math

import numpy as np
import pytest
from scipy import stats
from solvers import direct_extinction, direct_risk, direct_survival, exact_risk, exact_survival, first_passage

from fadeout.errors import MethodError, NoMeanTime
from fadeout.methods.sampling import unseen
from fadeout.methods.sampling.gillespie import binomial, mean_time, risk
from fadeout.model.variants import with_start


def score(sampled, exact):
    return abs(sampled.ln_mean_time - exact.ln_mean_time) / sampled.ln_mean_time_se


@pytest.fixture
def blind(monkeypatch):
    """The negative control: a sampler that trusts what it has seen."""

    def make():
        monkeypatch.setattr(unseen, "hidden_time", lambda *_, **__: 0.0)
        monkeypatch.setattr("fadeout.methods.sampling.gillespie.runs.CHEAP_RUNS", 0)

    return make


@pytest.fixture
def short_probes(monkeypatch):
    monkeypatch.setattr(mean_time, "PROBE_EVENTS", 1e7)


@pytest.mark.usefixtures("short_probes")
def test_a_mean_that_unseen_runs_carry_is_refused(shipped, blind):
    model = shipped("founders")
    with pytest.raises(MethodError, match=r"runs that reach A=300 live too long .* carry too much"):
        direct_extinction(model, seed=1)
    blind()
    assert score(direct_extinction(model, seed=1), first_passage(model)) > 100


@pytest.mark.usefixtures("short_probes")
def test_a_long_lived_state_that_is_all_but_never_reached_does_no_harm(shipped):
    model = with_start(shipped("founders"), {"A": 5})
    assert score(direct_extinction(model, seed=1), first_passage(model)) < 3.5


def test_rare_survivors_that_are_affordable_are_sampled(shipped):
    model = with_start(shipped("founders", N=60), {"A": 8})
    assert score(direct_extinction(model, rel_error=0.1, seed=1), first_passage(model)) < 3.5


def test_a_rare_dormant_stage_is_not_overlooked(network, blind):
    """No fixed point shows this one. One run in 10,000 lasts 30,000 times as long as the others."""
    model = network({"A": 1, "D": 0}, "A -> 0: A", "A -> D: a*A", "D -> 0: b*D", a=1e-4, b=3e-5)
    assert score(direct_extinction(model, rel_error=0.15, seed=1), first_passage(model)) < 3.5
    blind()
    assert score(direct_extinction(model, rel_error=0.15, seed=1), first_passage(model)) > 10


def test_a_rare_escape_to_infinity_leaves_no_mean(network):
    model = network({"A": 5}, "A -> 2 A: 2*A^2/(A + 100)", "A -> 0: A")
    with pytest.raises(NoMeanTime, match="unbounded growth"):
        direct_extinction(model, seed=1)


@pytest.mark.usefixtures("short_probes")
def test_the_rare_survivors_of_a_catastrophe_are_not_overlooked(network):
    model = network({"A": 20}, "A -> 2 A: 3*A*step(t - 16)", "A -> 0: A + A^2/100")
    with pytest.raises(MethodError, match="live too long to follow"):
        direct_extinction(model, seed=1)


@pytest.mark.parametrize(
    ("hits", "runs"), [(0, 50), (1, 50), (25, 50), (49, 50), (50, 50), (10**7 - 2, 10**7)]
)
def test_the_interval_is_that_of_clopper_and_pearson(hits, runs):
    found = binomial.share(hits, runs)
    exact = stats.binomtest(hits, runs).proportion_ci()
    assert np.exp(found.interval) == pytest.approx([exact.low, exact.high], rel=1e-5)
    assert found.error > 0


def test_a_risk_near_one_is_resolved_in_its_complement(network):
    model, left = network({"A": 5}, "A -> 0: A"), 1 - (1 - math.exp(-7)) ** 5
    result = direct_risk(model, until=7, seed=1)
    assert result.ln_survival_se <= 0.05
    assert abs(result.ln_survival - math.log(left)) < 3.5 * result.ln_survival_se


def test_a_risk_that_no_run_escapes_has_a_bound(network, monkeypatch):
    monkeypatch.setattr(risk, "COMPLEMENT_EVENTS", 1e6)
    result = direct_risk(network({"A": 5}, "A -> 0: A"), until=40, seed=1)
    assert (result.ln_probability, result.ln_survival) == (0, -math.inf)
    assert 0 < result.ln_probability_se < 1e-3
    assert -40 < result.ln_survival_interval[1] < math.log(1e-3)
    assert "above 1 - " in str(result)


def test_a_route_that_every_run_took_is_not_certain(shipped):
    routes = direct_extinction(shipped("predator_prey", Gamma=1.8, N=40), seed=9).routes
    assert routes["predators_first"].ln_probability == 0 < routes["predators_first"].ln_probability_se
    assert -12 < routes["prey_first"].ln_probability_interval[1] < -4


def test_times_by_route(shipped):
    fixed = direct_extinction(shipped("moran"), seed=1).routes["fixed"]
    assert abs(fixed.ln_probability + 3.9125887) < 3.5 * fixed.ln_probability_se
    assert abs(fixed.ln_mean_time - 5.10755) < 3.5 * fixed.ln_mean_time_se < 0.3


def test_an_outbreak_is_a_route(shipped):
    model = shipped("sir_introduction", {"lost": "I", "outbreak": "I >= 100"})
    result = direct_extinction(model, rel_error=0.01, seed=1)
    assert abs(result.ln_mean_time - 0.5489995) < 3.5 * result.ln_mean_time_se
    lost = result.routes["lost"]
    assert abs(lost.ln_probability - math.log(0.33340844)) < 3.5 * lost.ln_probability_se
    early, exact = direct_risk(model, until=2, seed=1), exact_risk(model, until=2)
    for name, route in early.routes.items():
        assert abs(route.ln_probability - exact.routes[name].ln_probability) < 3.5 * route.ln_probability_se


@pytest.mark.parametrize("until", [None, 200])
def test_the_survival_curve(shipped, until):
    model = shipped("sis", R0=1.5, N=60)
    result = direct_survival(model, until=until, points=11, seed=1)
    exact = exact_survival(model, until=result.times[-1], points=11)
    assert (
        np.abs(result.ln_probability[1:] - exact.ln_probability[1:]) < 4 * result.ln_probability_se[1:]
    ).all()
    for name, time in {"p05": 14.907671, "p50": 133.14205, "p95": 557.12332}.items():
        if until and time > until:
            assert result.ln_quantiles[name] is None
        else:
            assert abs(result.ln_quantiles[name] - math.log(time)) < 3.5 * result.ln_quantiles_se[name] < 0.5
