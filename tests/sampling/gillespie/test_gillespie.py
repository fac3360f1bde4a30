import math

import numpy as np
import pytest
from scipy import stats
from solvers import direct_extinction, direct_risk, first_passage

import fadeout
from fadeout.methods.sampling.gillespie.paths import extinction_times, simulate, trajectory
from fadeout.methods.sampling.kernel import batch
from fadeout.methods.sampling.kernel.layout import Shape


def test_immigration_and_death_from_nothing_is_poisson(network):
    model = network({"A": 0}, "0 -> A: k", "A -> 0: A", k=7)
    ensemble = simulate(model, until=2, points=5, runs=40_000, seed=1)
    assert ensemble.times.tolist() == [0, 0.5, 1, 1.5, 2]
    assert not ensemble.counts[:, 0].any()

    def fit(counts, mean):
        expected = np.diff(stats.poisson.cdf([-1, *range(9), np.inf], mean)) * len(counts)
        return stats.chisquare(np.bincount(np.minimum(counts, 9)), expected).pvalue

    for time, counts in zip(ensemble.times[1:], ensemble.counts[:, 1:, 0].T, strict=True):
        mean = 7 * (1 - math.exp(-time))
        assert fit(counts, mean) > 1e-3
        assert fit(counts, 1.02 * mean) < 1e-3


def test_waiting_times_are_exponential_and_independent_of_the_choice(network):
    model = network({"A": 1, "B": 0}, "A -> 2 A: 1", "0 -> B: 3")
    path = trajectory(model, seed=2, max_events=400_000)
    waits, first = np.diff(path.times), np.diff(path.counts[:, 0]) == 1
    assert stats.binomtest(int(first.sum()), len(first), 0.25).pvalue > 1e-3
    for chosen in (first, ~first):
        assert stats.kstest(waits[chosen], stats.expon(scale=0.25).cdf).pvalue > 1e-3
        assert stats.kstest(waits[chosen], stats.expon(scale=0.255).cdf).pvalue < 1e-3
    assert abs(np.corrcoef(waits[1:], waits[:-1])[0, 1]) < 4 / math.sqrt(len(waits))


def test_pure_death_takes_the_longest_of_its_lifetimes(network):
    result = extinction_times(network({"A": 20}, "A -> 0: A"), runs=20_000, seed=3, until=4)
    dead = result.routes == 0
    assert np.array_equal(dead, np.isfinite(result.times))
    assert (result.events[dead] == 20).all()
    assert (result.events[~dead] < 20).all()
    by_four = (1 - math.exp(-4)) ** 20
    assert stats.binomtest(int(dead.sum()), len(dead), by_four).pvalue > 1e-3
    assert stats.kstest(result.times[dead], lambda t: (1 - np.exp(-t)) ** 20 / by_four).pvalue > 1e-3


def test_a_trajectory_replays_its_run(shipped):
    model = shipped("predator_prey", N=40)
    ends = extinction_times(model, runs=70, seed=4)
    ensemble = simulate(model, until=10, points=21, runs=70, seed=4)
    assert set(ends.routes) == {0, 1}
    events = 0
    for run in range(70):
        path = trajectory(model, seed=4, run=run)
        assert (path.times[-1], len(path.times) - 1) == (ends.times[run], ends.events[run])
        assert (path.route, path.extinction) == (list(model.routes)[ends.routes[run]], ends.events[run])
        assert (model.route_met(path.counts[:-1]) < 0).all()
        path = trajectory(model, seed=4, run=run, until=10, extra_time=math.inf)
        rows = np.searchsorted(path.times, ensemble.times, side="right") - 1
        assert np.array_equal(path.counts[rows], ensemble.counts[run])
        events += len(path.times) - 1
    assert ensemble.events == events


def test_a_trajectory_stops_where_it_is_told_to(shipped):
    model = shipped("predator_prey", N=40, Gamma=1.5)
    whole = trajectory(model, seed=5)
    assert whole.route == "predators_first"
    cut = trajectory(model, seed=5, max_events=100)
    assert (cut.route, cut.extinction) == (None, None)
    assert np.array_equal(cut.counts, whole.counts[:101])
    early = trajectory(model, seed=5, until=whole.times[50])
    assert np.array_equal(early.times, whole.times[:51])
    longer = trajectory(model, seed=5, extra_events=30)
    assert (longer.extinction, len(longer.times)) == (whole.extinction, len(whole.times) + 30)
    assert 1.9 < trajectory(model, seed=5, extra_time=2).times[-1] - whole.times[-1] <= 2


@pytest.mark.parametrize("name", ["predator_prey", "verhulst_gaussian"])
def test_results_do_not_depend_on_threads_or_lanes(shipped, monkeypatch, name):
    model = shipped(name, N=40)

    def sample(**options):
        return simulate(model, until=110, points=7, **{"runs": 50, "seed": 6} | options).counts

    expected = sample()
    assert np.array_equal(sample(threads=3), expected)
    assert np.array_equal(sample(runs=2), expected[:2])
    assert not np.array_equal(sample(seed=7), expected)
    monkeypatch.setattr(batch, "WIDE", Shape(lanes=8, steps=20))
    assert np.array_equal(sample(), expected)


def test_the_direct_mean_and_routes_match_the_master_equation(shipped):
    model = shipped("predator_prey")
    result = direct_extinction(model, rel_error=0.02, seed=8)
    assert result.method == "ssa"
    assert 0.015 < result.ln_mean_time_se <= 0.02
    assert abs(result.ln_mean_time - 4.5288546) < 3 * result.ln_mean_time_se
    prey = result.routes["prey_first"]
    assert abs(prey.ln_probability - math.log(0.26805001)) < 3 * prey.ln_probability_se
    assert direct_extinction(model, rel_error=0.02, seed=8, threads=2) == result


def test_a_route_that_no_run_took_is_marked(shipped):
    route = direct_extinction(shipped("predator_prey", Gamma=1.8, N=40), seed=9).routes["prey_first"]
    assert (route.ln_probability, route.ln_probability_se) == (-math.inf, math.inf)


def test_direct_error_bars_cover_the_truth(shipped, network):
    lingering, dying = shipped("sis1", N=15), network({"A": 5}, "A -> 0: A")
    times = [direct_extinction(lingering, rel_error=0.1, seed=seed) for seed in range(400)]
    risks = [direct_risk(dying, until=1, rel_error=0.1, seed=seed) for seed in range(400)]
    for samples, exact in [
        ([(r.ln_mean_time, r.ln_mean_time_se) for r in times], first_passage(lingering).ln_mean_time),
        ([(r.ln_probability, r.ln_probability_se) for r in risks], 5 * math.log(1 - math.exp(-1))),
    ]:
        values, errors = np.array(samples).T
        assert errors.max() <= 0.1
        assert 0.92 <= np.mean(np.abs(values - exact) < 2 * errors) <= 0.98
        assert np.mean(np.abs(values - exact - 0.1) < 2 * errors) < 0.9


def test_edges_of_the_time_grid(shipped):
    model = shipped("sis1")
    assert (simulate(model, until=0, points=2, runs=9, seed=1).counts == 333).all()
    last = simulate(model, until=3, points=1, runs=9, seed=1)
    assert last.times.tolist() == [3]
    assert np.array_equal(
        last.counts[:, 0], simulate(model, until=3, points=5000, runs=9, seed=1).counts[:, -1]
    )
    assert fadeout.risk(model, until=0, method="ssa").ln_probability == -math.inf


def test_many_species(network):
    """One molecule walks down a chain of twelve, which takes a gamma-distributed time."""
    names = [f"X{n}" for n in range(12)]
    steps = [f"{a} -> {b}: {a}" for a, b in zip(names, [*names[1:], "0"], strict=True)]
    times = extinction_times(network(dict.fromkeys(names, 0) | {"X0": 1}, *steps), runs=5000, seed=10).times
    assert stats.kstest(times, stats.gamma(12).cdf).pvalue > 1e-3
