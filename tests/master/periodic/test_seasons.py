from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from solvers import exact_risk, exact_survival, first_passage

from fadeout import Model
from fadeout.errors import MethodError, NoMeanTime
from fadeout.methods.master.periodic import pattern, settling
from fadeout.methods.master.periodic.period_map import PeriodMap
from fadeout.methods.master.periodic.search import Goal, solve

slow = pytest.mark.slow


def wave(t):
    return np.cos(np.pi * t)


def terms(t):
    return 1.0 * (np.cos(np.pi * t) >= 0.3)


SWITCHES = np.arccos(0.3) / np.pi, 2 - np.arccos(0.3) / np.pi


def assert_agrees(model, reference):
    result, (odds, timed, season) = first_passage(model), reference.first_passage()
    near = {"abs": result.error + 1e-8}
    assert result.error < 1e-6
    assert result.ln_mean_time == pytest.approx(np.log(timed.sum()), **near)
    for route, p, time in zip(result.routes.values(), odds, timed, strict=True):
        if p == 0:
            assert route.ln_probability == -np.inf and route.ln_mean_time is None
        else:
            assert (route.ln_probability, route.ln_mean_time) == pytest.approx(np.log([p, time / p]), **near)
    assert result.season.probability == pytest.approx(season, rel=1e-6, abs=1e-12)


@pytest.mark.parametrize(
    ("size", "ln_time"),
    [(100, 7.485634), pytest.param(200, 13.930428, marks=slow), pytest.param(400, 27.298368, marks=slow)],
)
def test_reference_values(sis, size, ln_time):
    assert first_passage(sis(N=size)).ln_mean_time == pytest.approx(ln_time, abs=1e-6)


@pytest.mark.parametrize("seed", [3, 4, *(pytest.param(s, marks=slow) for s in (0, 1, 6, 7, 9, 10, 12, 13))])
def test_random_networks_agree_with_the_monodromy_matrix(random_model, monodromy, seed):
    smooth = seed % 2 == 0
    season = "(1 + cos(pi*t))" if smooth else "step(cos(pi*t) - 0.3)"
    model = replace(random_model(seed, season), period=2.0)
    assert_agrees(model, monodromy(model, wave) if smooth else monodromy(model, terms, SWITCHES))


@slow
@pytest.mark.parametrize("start", [1, 4])
def test_a_rare_arrival_at_a_long_lived_state_carries_the_mean(seasonal, monodromy, start):
    reactions = "A -> 2 A: 9*(1 + 0.3*cos(pi*t))*A^3*(N - A)/N^3", "A -> 0: A"
    model = seasonal({"A": start}, *reactions, N=50)
    assert_agrees(model, monodromy(model, wave))


@slow
def test_runs_split_between_two_long_lived_states_are_refused(seasonal, monkeypatch):
    """Each half repeats within a few periods, and so does the whole to many digits."""
    monkeypatch.setattr(settling, "MAX_PERIODS", 500)
    reactions = (
        "0 -> B: step(-B)*step(-C)",
        "0 -> C: step(-B)*step(-C)",
        "B -> C: 1e-13*B",
        "C -> B: 1e-13*C",
        "A -> 0: A*(1e-14*B + 1e-16*C)*(2 + cos(pi*t))",
    )
    with pytest.raises(MethodError, match="does not settle"):
        first_passage(seasonal({"A": 1, "B": 0, "C": 0}, *reactions, routes={"gone": ["A"]}))


@slow
@pytest.mark.parametrize("death", [1e-3, 1e-9])
def test_a_distribution_that_repeats_only_every_second_period(seasonal, monodromy, death):
    """X goes round four values, by one step in each half of a period, and seldom misses one."""
    even, odd = "(step(-X) + step(X - 2)*step(2 - X))", "step(X - 1)*step(1 - X)"
    on = "step(cos(pi*t) - 0.3)"
    reactions = (
        f"0 -> X: 30*({on}*{even} + (1 - {on})*{odd})",
        f"3 X -> 0: 30*(1 - {on})*step(X - 3)",
        f"A -> 0: {death}*A*X^2",
    )
    model = seasonal({"A": 1, "X": 0}, *reactions, routes={"gone": ["A"]})
    assert solve(model, 2.0, Goal(1e-6)).last.damped
    assert_agrees(model, monodromy(model, terms, SWITCHES))


@slow
def test_times_beyond_a_double(seasonal):
    """A factor that is common to all rates only changes the clock, and its mean is 1."""
    reactions = "I -> 2 I: 1e3*I*(N - I)/N{}", "I -> 0: 1e-3*I{}"
    varying = seasonal({"I": 70}, *(r.format("*(1 + 0.5*sin(20*pi*t))") for r in reactions), period=0.1, N=70)
    constant = seasonal({"I": 70}, *(r.format("") for r in reactions), N=70)
    ln_time = first_passage(constant).ln_mean_time
    assert ln_time > 800 and first_passage(varying).ln_mean_time == pytest.approx(ln_time, abs=1e-6)
    curve = exact_survival(varying)
    assert curve.ln_quantiles["p50"] == pytest.approx(ln_time + np.log(np.log(2)), abs=1e-6)
    ln_risk = np.log(1e20) - ln_time
    assert exact_risk(varying, until=1e20).ln_probability == pytest.approx(ln_risk, abs=1e-6)


def test_the_curve_and_its_quantiles_at_any_phase(sis, monodromy):
    model = sis(N=24, R0=2.5, year=2.0, start=3, routes={"gone": "I", "all": "I >= 24"})
    reference, curve = monodromy(model, wave), exact_survival(model, until=3001.3, points=4)
    for k in range(1, 4):
        routes, alive = reference.at(curve.times[k])
        found = [*(route.ln_probability[k] for route in curve.routes.values()), curve.ln_survival[k]]
        assert found == pytest.approx(np.log([*routes, alive]), abs=1e-6)
    for name, level in (("p05", 0.05), ("p50", 0.5), ("p95", 0.95)):
        assert reference.at(np.exp(curve.ln_quantiles[name]))[0].sum() == pytest.approx(level, rel=1e-6)


@slow
def test_a_far_deadline(sis):
    risk = exact_risk(sis(N=400), until=5e12)
    assert risk.ln_survival == pytest.approx(-5e12 / np.exp(27.298368), rel=2e-6)
    assert exact_risk(sis(N=30, R0=0.5), until=5e12).ln_survival == -np.inf


def test_refusals_name_their_cause(sis, seasonal):
    with pytest.raises(MethodError, match="`period:`"):
        first_passage(replace(sis(), period=None))
    with pytest.raises(MethodError, match="no sensitivity to w, as the rates lose their period"):
        first_passage(seasonal({"A": 5}, "A -> 0: A*(2 + cos(w*t))", w=np.pi), sensitivity=True)
    with pytest.raises(NoMeanTime):
        first_passage(seasonal({"A": 5}, "A -> 2 A: A*(2 + cos(pi*t))"))


@slow
def test_a_runaway_is_refused(seasonal):
    with pytest.raises(MethodError, match="without bound"):
        first_passage(seasonal({"A": 2}, "A -> 2 A: A*(2 + cos(pi*t))", "A -> 0: A"))


def test_sensitivities_agree_with_the_monodromy_matrix(seasonal, monodromy):
    """N is a capacity, `depth` is at the edge of its range, and the start and the route stay where they
    are."""
    reactions = "I -> 2 I: R0*(1 + depth*cos(pi*t))*I*(N - I)/N", "I -> 0: I"
    model = seasonal({"I": "2*R0"}, *reactions, routes={"low": "I <= R0 - 1"}, R0=2, depth=1, N=7)
    found = first_passage(model, sensitivity=True).sensitivity

    def ln_time(**changes):
        moved = seasonal({"I": 4}, *reactions, routes={"low": "I <= 1"}, **model.parameters | changes)
        return np.log(monodromy(moved, wave).first_passage()[1].sum())

    here = ln_time()
    for name in ("R0", "depth"):
        expected = (here - ln_time(**{name: model.parameters[name] * np.exp(-1e-5)})) / 1e-5
        assert found[name] == pytest.approx(expected, abs=1e-4)
    assert found["N"] > 0


@pytest.mark.long
def test_a_longer_year_is_a_faster_population():
    reactions = [("A -> 2 A", "c*A*(1 + 0.5*step(sin(2*pi*t/year)))"), ("A -> 0", "c*(A + A^2/9)")]
    parameters = {"c": 1, "year": 6, "unused": 2}
    model = Model.build(species={"A": 4}, reactions=reactions, parameters=parameters, period="year")
    found = first_passage(model, sensitivity=True).sensitivity
    assert found["year"] - found["c"] == pytest.approx(1, abs=1e-5) and found["unused"] == 0


@pytest.mark.long
def test_the_periods_to_settle_do_not_grow_with_the_rarity(sis):
    last = solve(sis(N=600, start="N/3"), 5.0, Goal(1e-6)).last
    assert last.ln_mean_time > 40 and last.periods < 15


def test_tiles_and_runs_leave_no_trace(seasonal, monkeypatch):
    """Two reactions vary, one jump is long, and parity leaves gaps in the rows of states."""
    reactions = (
        "A -> 3 A + B: (1 + cos(pi*t))*A*step(20 - A)*step(9 - B)",
        "2 A -> 0: A*(A - 1)",
        "B -> 0: (2 + sin(pi*t))*B",
    )
    model = seasonal({"A": 6, "B": 3}, *reactions, routes={"a": "A", "b": "B"})
    whole = first_passage(model)
    monkeypatch.setattr(pattern, "TILE", 1)
    assert first_passage(model).ln_mean_time == pytest.approx(whole.ln_mean_time, abs=1e-12)


def test_a_period_of_too_many_steps_is_refused_before_the_first(sis, monkeypatch):
    monkeypatch.delattr(PeriodMap, "sweep")
    for model in (sis(N=1e5, year=1e3), sis(year=1e6)):
        with pytest.raises(MethodError, match=r"too large.*one period needs over"):
            first_passage(model)


@slow
def test_an_unbounded_pair_agrees_with_its_generating_function(seasonal):
    """For a branching process, the chance q of an end by T obeys a backward equation."""
    reactions = "E -> I: 2*E", "I -> I + E: 0.4*(1 + cos(pi*t))*I", "I -> 0: I"
    model = seasonal({"E": 0, "I": 2}, *reactions, routes={"gone": ["E", "I"]})

    def alive(end):
        def backward(t, s):
            return [-2 * (s[1] - s[0]), s[1] - 0.4 * (1 + wave(t)) * s[0] * (1 - s[1])]

        s = solve_ivp(backward, (end, 0), [1.0, 1.0], "DOP853", rtol=1e-10, atol=1e-30).y[1, -1]
        return s * (2 - s)

    nodes, weights = np.polynomial.legendre.leggauss(8)
    mean = sum(w / 2 * alive(k + (x + 1) / 2) for k in range(45) for x, w in zip(nodes, weights, strict=True))
    assert first_passage(model).ln_mean_time == pytest.approx(np.log(mean), abs=1e-6)
    assert exact_risk(model, until=120.7).ln_survival == pytest.approx(np.log(alive(120.7)), abs=1e-5)


@slow
def test_two_species_in_term_time_at_a_rare_extinction(seasonal):
    """A factor that is common to all rates only changes the clock, and its mean is 1."""
    reactions = "A -> A + J: 1.2*A{}", "J -> A: J{}", "J -> 0: 0.2*J{}", "A -> 0: A*(0.5 + A/100){}"
    varying, constant = (
        seasonal({"J": 50, "A": 50}, *(r.format(factor) for r in reactions), period=4.0)
        for factor in ("*(0.6 + 0.8*step(sin(pi*t/2)))", "")
    )
    ln_time = first_passage(constant).ln_mean_time
    assert ln_time > 26 and first_passage(varying).ln_mean_time == pytest.approx(ln_time, abs=1e-6)
