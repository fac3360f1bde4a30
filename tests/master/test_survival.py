import math

import numpy as np
import pytest
from scipy.linalg import expm
from solvers import exact_survival, first_passage

from fadeout.errors import InputError, MethodError, NoMeanTime
from fadeout.methods.master.evolution.distribution import evolve
from fadeout.passage.distribution import QUANTILES

LEVELS = np.array(list(QUANTILES.values()))


def ln_quantiles(result):
    return list(result.ln_quantiles.values())


@pytest.mark.parametrize("options", [{}, {"until": 600, "points": 1}])
def test_reference(shipped, options):
    result = exact_survival(shipped("sis", R0=1.5, N=60), **options)
    assert np.exp(ln_quantiles(result)) == pytest.approx([14.907671, 133.14205, 557.12332], rel=1e-6)
    assert result.times[-1] == options.get("until", pytest.approx(854, rel=0.01))


def test_pure_death_with_a_varying_rate(network):
    result = exact_survival(network({"A": 20}, "A -> 0: 2*t*A"), points=6)
    assert np.exp(ln_quantiles(result)) == pytest.approx(np.sqrt(-np.log1p(-(LEVELS ** (1 / 20)))), rel=1e-6)
    assert result.times == pytest.approx(np.linspace(0, result.times[-1], 6))
    assert np.exp(result.ln_probability) == pytest.approx((-np.expm1(-(result.times**2))) ** 20, rel=1e-6)
    assert np.exp(result.ln_probability[-1]) == pytest.approx(0.99, abs=1e-3)


@pytest.mark.parametrize("seeds", [[0], pytest.param(range(1, 9), marks=pytest.mark.slow)])
def test_random_conditions_against_a_matrix_exponential(random_model, dense, seeds):
    for model in map(random_model, seeds):
        result, generator = exact_survival(model, points=3), dense(model).generator()
        expected = np.array([expm(generator * t)[0, -3:] for t in result.times])
        found = np.exp([curve.ln_probability for curve in result.routes.values()]).T
        assert found == pytest.approx(expected, rel=1e-6, abs=1e-15)
        ended = [expm(generator * t)[0, -3:].sum() for t in np.exp(ln_quantiles(result))]
        assert ended == pytest.approx(LEVELS, rel=1e-6)


@pytest.mark.parametrize("size", [240, 10_000])
def test_lifetimes_of_e_to_the_100_and_4000_are_exponential(shipped, size):
    model = shipped("sis", R0=3, N=size)
    result, ln_mean = exact_survival(model), first_passage(model).ln_mean_time
    assert ln_quantiles(result) == pytest.approx(ln_mean + np.log(-np.log1p(-LEVELS)), abs=1e-6)
    assert result.ln_survival == pytest.approx(-np.exp(result.ln_times - ln_mean), rel=1e-6)
    assert result.ln_survival[-1] == pytest.approx(math.log(0.01)) and result.error < 1e-6


@pytest.mark.parametrize("start", [1, 60, 150])
def test_the_tail_agrees_with_the_integration_soon_after_it_has_settled(network, start):
    model = network(
        {"A": start}, "A -> 2 A: 3*A", "A -> 0: A + A^2/50", routes={"gone": "A", "high": "A >= 260"}
    )
    result = exact_survival(model, until=3000, points=7)
    expected = evolve(model, result.times)
    for name, curve in result.routes.items():
        assert curve.ln_probability == pytest.approx(expected.ln_routes[name], abs=1e-6)


def test_far_apart_time_scales_get_log_spaced_times(network):
    model = network({"A": 1}, "A -> 2 A: 1.5*A", "A -> 0: A + A^2/600")
    result, expected = exact_survival(model, points=30), first_passage(model)
    assert expected.ln_mean_time > 50 and np.ptp(np.diff(result.ln_times)) < 1e-9
    ruin = 1 - 1 / (1 + np.cumprod((1 + np.arange(1, 300) / 600) / 1.5).sum())
    assert np.exp(result.ln_probability[[0, 15, -1]]) == pytest.approx([0.01, ruin, 0.99], abs=1e-5)
    assert np.exp(evolve(model, np.exp(ln_quantiles(result))).ln_extinct) == pytest.approx(LEVELS, rel=1e-6)


def test_if_some_runs_never_end_the_curve_goes_on_until_it_is_flat(network):
    result = exact_survival(network({"A": 2}, "A -> 2 A: 2*A", "A -> 0: A"), points=5)
    decay = np.exp(-result.times)
    assert np.exp(result.ln_probability) == pytest.approx(((1 - decay) / (2 - decay)) ** 2, rel=1e-6)
    assert np.exp(result.ln_probability[-1]) == pytest.approx(0.99 / 4, rel=1e-2)
    assert [q is None for q in ln_quantiles(result)] == [False, True, True]


def test_a_plateau_before_a_late_catastrophe_is_not_the_end(network):
    result = exact_survival(network({"A": 1}, "A -> 0: A*(step(1 - t) + step(t - 5000))"), points=2)
    assert np.exp(result.ln_quantiles["p95"]) == pytest.approx(5000 + math.log(20) - 1, rel=1e-8)


def test_refusals(network, shipped):
    for options in ({"until": -1}, {"until": math.inf}, {"points": 0}, {"points": 2.5}):
        with pytest.raises(InputError, match=next(iter(options))):
            exact_survival(shipped("sis"), **options)
    with pytest.raises(NoMeanTime, match="unreachable"):
        exact_survival(network({"A": 5}, "A -> 2 A: A"))
    assert exact_survival(shipped("sis"), until=0, points=2).ln_survival.tolist() == [0, 0]


@pytest.mark.slow
def test_a_curve_of_too_many_seasons_is_refused(network):
    with pytest.raises(MethodError, match="shorter range"):
        exact_survival(network({"A": 60}, "A -> 2 A: A*(2 + sin(t)/2)", "A -> 0: A + A^2/70"))
