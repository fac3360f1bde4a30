"""Leaps of many events at once, against the master equation."""

import math

import numpy as np
import pytest
from solvers import first_passage, forward_flux

from fadeout import InputError
from fadeout.methods.sampling.ffs import flux
from fadeout.methods.sampling.ffs.committor import linear_order
from fadeout.methods.sampling.kernel import batch, leap
from fadeout.methods.sampling.kernel import layout as at


def run(model, jobs, threads=1, **options):
    order = linear_order(np.ones(len(model.species)))
    plan = batch.Plan(
        jobs=jobs, starts=model.start, stream=(1,), order=order, look_every=2, leaps=True, **options
    )
    return batch.run(model, plan, threads=threads)


def deviations(outcome, model, reference):
    """How many standard errors the mean time and the first route's odds are from those of `reference`."""
    exact, times = first_passage(reference), outcome.ends[:, at.END_TIME]
    odds = math.exp(next(iter(exact.routes.values())).ln_probability)
    share = np.mean(model.route_met(outcome.counts) == 0)
    errors = times.std(), math.sqrt(odds * (1 - odds))
    return np.abs([times.mean() - math.exp(exact.ln_mean_time), share - odds]) / errors * len(times) ** 0.5


def walk(network, birth=1.0, burst=0.9):
    """The burst has less than one unit of the attempts, so only doubtful ones fire it."""
    reactions = "A -> 2 A: birth*A*6000/(A + 3000)", "2 A -> 0: A/2", "0 -> 9 A: burst"
    routes = {"low": "A <= 2850", "high": "A >= 3150"}
    return network({"A": 3000}, *reactions, routes=routes, birth=birth, burst=burst)


def test_leaps_leave_an_interval_as_the_master_equation_says(network):
    outcome = run(model := walk(network), 20_000)
    assert (deviations(outcome, model, model) < 3.5).all()
    # The sample would show a rate that is wrong by a thousandth, or a burst that is rounded away.
    assert deviations(outcome, model, walk(network, birth=1.001)).max() > 5
    assert deviations(outcome, model, walk(network, burst=0.0)).max() > 5


def test_leaps_of_two_species_stop_at_a_slanted_route(network):
    def model(limit):
        reactions = "0 -> A: 400", "A -> B: A", "B -> 0: B*sqrt(A)/20"
        return network(
            {"A": 400, "B": 400}, *reactions, routes={"gap": f"A - 0.5*B >= {limit}", "few": "B <= 365"}
        )

    outcome = run(model(235), 20_000)
    assert (deviations(outcome, model(235), model(235)) < 3.5).all()
    assert deviations(outcome, model(235), model(237)).max() > 5
    a, b = outcome.counts.T
    assert (a - 0.5 * b < 236).all()
    assert (b >= 365).all()


@pytest.mark.parametrize("seed", range(8))
def test_the_forecast_of_a_leaps_length_holds(network, seed):
    rng = np.random.default_rng(seed)
    count, rate = round(10 ** rng.uniform(3, 7)), 10 ** rng.uniform(-3, 3)
    model = network({"A": count}, "A -> 0: k*A", "0 -> A: k*N", k=rate, N=count)
    events = 20_000
    leaps = run(model, 32, until=events / (2 * rate * count)).events / 2 / 32
    assert events / leaps == pytest.approx(leap.mean_length(model, model.start), rel=0.05)


def test_constant_rates_and_a_bystander_at_zero_do_not_shorten_a_leap(network):
    model = network({"A": 50_000, "B": 0}, "A -> B: 4", routes={"end": ["A"]})
    outcome = run(model, 64)
    assert (outcome.counts == [0, 50_000]).all()
    assert outcome.ends[:, at.END_TIME] == pytest.approx(50_000 / 4, rel=1e-3)
    assert outcome.events / 2 / 64 < 50_000 / 50


@pytest.mark.parametrize("rate", ["A - 5000.5", "A/abs(A - 5000)", "sqrt(A - 5000.5)"])
def test_a_fault_is_not_leapt_over(network, rate):
    with pytest.raises(InputError, match=r"A ?= ?5,?000\b"):
        run(network({"A": 9000}, f"A -> 0: {rate}"), 40)


@pytest.mark.parametrize("rate", ["sqrt(abs(A - 5000) - 0.5)", "max(log(abs(A - 5000) - 0.5), 0)"])
def test_nor_is_a_rate_that_does_not_exist_beside_one_that_does(network, rate):
    with pytest.raises(InputError, match=r"the rate is nan at A=5,?000\b"):
        run(network({"A": 9000, "B": 0}, "A -> 0: A", f"0 -> B: {rate}", routes={"end": "A <= 4000"}), 1)


def test_a_run_that_stops_for_good_is_frozen_there(network):
    outcome = run(network({"A": 9000}, "A -> 0: max(A - 5000, 0)"), 40)
    assert (outcome.ends[:, at.END_STATUS] == at.FROZEN).all()
    assert (outcome.counts == 5000).all()


def test_threads_do_not_change_a_leap(network):
    assert np.array_equal(*(run(walk(network), 200, threads).ends for threads in (1, 2)))


@pytest.fixture
def used(monkeypatch):
    """Whether each batch of forward flux sampling takes leaps."""
    paced, seen = flux.Sampler.paced, []
    monkeypatch.setattr(
        flux.Sampler, "paced", lambda self, plan: seen.append(self.leaps) or paced(self, plan)
    )
    return seen


def test_leaps_are_given_up_if_a_route_keeps_them_short(network, used):
    routes = {"low": "I <= 49400", "leak": "S + I <= 99999"}
    model = network({"S": 50_000, "I": 50_000}, "S -> I: S", "I -> S: 1.001*I", routes=routes)
    forward_flux(model, rel_error=0.25, seed=1)
    assert used[0]
    assert not any(used[1:])


def test_forward_flux_sampling_by_leaps_matches_the_master_equation(shipped, used):
    model = shipped("sis2", N=30_000, **{"lambda": 4.02})
    found, exact = forward_flux(model, rel_error=0.08, seed=1), first_passage(model).ln_mean_time
    assert set(used) == {True}
    assert abs(found.ln_mean_time - exact) < 3 * found.ln_mean_time_se
    assert abs(found.ln_mean_time - exact - math.log(1.7)) > 3 * found.ln_mean_time_se
