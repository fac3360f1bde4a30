"""States that are seldom reached and yet matter, and what an answer says where they cannot be ruled out."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fadeout
from fadeout.errors import NoMeanTime
from fadeout.methods.master.states.drift import confinement
from fadeout.methods.master.states.lattice import Lattice

LOGISTIC = "A -> 2 A: 2*A", "A -> 0: A + A*A/N"


@pytest.mark.parametrize(
    ("name", "ln_time"), [("far_refuge", 223.863554), ("far_seeding", 22.757621), ("slow_zone", 43.864756)]
)
def test_a_distant_long_lived_state_counts_in_the_mean_time(shipped, name, ln_time):
    result = fadeout.extinction(shipped(name), method="exact")
    assert result.ln_mean_time == pytest.approx(ln_time, abs=1e-6)
    assert result.assumption is None


@pytest.mark.long
def test_a_distant_refuge_counts_where_the_states_are_too_many_for_a_bound(network):
    # A depends on B by 1e-11 at most, so the time is that of the model without B.
    refuge = "A -> 2 A: 2*A*step(199 - A)", "A -> 0: (A + A*A/N)*(1 - 0.99*step(A - 110))*(1 + 1e-13*B)"
    result = fadeout.extinction(
        network({"A": 20, "B": 150}, *refuge, "0 -> B: 150", "B -> 0: B", routes={"gone": "A"}, N=20),
        method="exact",
    )
    assert result.ln_mean_time == pytest.approx(223.863554, abs=1e-5)
    assert "longer-lived" in result.assumption


def test_a_distant_state_that_never_ends_leaves_no_mean_time(network):
    frozen = "A -> 2 A: 2*A*step(149 - A)", "A -> 3 A: A*step(140 - A)", "A -> 0: (A + A*A/N)*step(149 - A)"
    with pytest.raises(NoMeanTime, match="A=150"):
        fadeout.extinction(network({"A": 5}, *frozen, N=5), method="exact")


def test_late_survivors_are_those_in_the_refuge(shipped):
    model = shipped("far_refuge")
    # They are the runs that reach the refuge before they die out, of which hardly any fall back from 150.
    reached = fadeout.extinction(shipped("far_refuge", routes={"gone": "A", "refuge": "A >= 150"}))
    curve = fadeout.survival(model, until=1e5, points=1, method="exact")
    assert curve.ln_survival[-1] == pytest.approx(reached.routes["refuge"].ln_probability, abs=1e-5)


def test_a_risk_is_within_its_error_where_parity_is_almost_conserved(shipped):
    result = fadeout.risk(shipped("leak"), until=29.2, method="exact")
    assert result.ln_probability == pytest.approx(-5.6095486, abs=1e-7 + result.error)


@pytest.mark.long
def test_an_answer_without_a_bound_states_its_assumption(network):
    growth = network({"A": 3, "B": 0}, "A -> A + B: 2*A", "B -> A: 9*B", "A -> 0: A", routes={"gone": "A, B"})
    result = fadeout.risk(growth, until=20, method="exact")
    assert result.ln_probability == pytest.approx(3 * np.log(0.5), abs=1e-5)
    assert result.assumption in str(result)
    assert result.record()["assumption"].startswith("runs whose counts grow past A=")
    assert fadeout.risk(network({"A": 3}, "A -> 2 A: 2*A", "A -> 0: A"), until=30).assumption is None


@settings(max_examples=25, derandomize=True, deadline=None)
@given(size=st.integers(2, 300), refuge=st.integers(1, 5000), width=st.integers(0, 20))
def test_the_drift_is_negative_at_every_count_above_the_level(network, size, refuge, width):
    death = f"A -> 0: (A + A*A/N)*(1 - 0.9999*step(A - {refuge})*step({refuge + width} - A))"
    model = network({"A": 1}, LOGISTIC[0], death, N=size)
    confined, counts = confinement(Lattice(model)), np.arange(1, 20_000)
    drift = model.propensities(counts[:, None]) @ model.changes[:, 0]
    assert drift[counts > confined.level].max() <= -confined.drift < 0
    assert confined.level < 1.3 * counts[drift >= 0].max() + 3


def test_a_population_that_can_run_away_has_no_such_level(network):
    assert confinement(Lattice(network({"A": 1}, *LOGISTIC, "2 A -> 3 A: 1e-9*A**3", N=10))) is None


def bursts(cap, shelter):
    """The generator on the states 1, 2, ... for bursts below `cap` and a refuge from 80 on."""
    n = np.arange(1, cap + 2)
    up, down = 0.6 * n * (n < cap), (n + n * n / 10) * (1 - shelter * (n >= 80))
    return np.diag(up[:-2], 2) + np.diag(down[1:], -1) - np.diag(up + down)


def test_the_slowest_mode_counts_however_rarely_it_is_reached(network):
    model = network({"A": 5}, "A -> 3 A: 0.6*A*step(109 - A)", "A -> 0: (A + A*A/10)*(1 - 0.93*step(A - 80))")
    found = fadeout.quasi_stationary(model)
    assert found.ln_rate == pytest.approx(np.log(-np.linalg.eigvals(bursts(110, 0.93)).real.max()), abs=1e-5)
    assert found.assumption is None


DORMANT = "A -> 2 A: 1.2*A", "A -> 0: A + A*A/10", "A -> B: 1e-3*step(A - 40)*(1 - B)", "B -> 0: 1e-3*B"


def test_a_slowest_mode_that_cannot_be_ruled_out_is_a_stated_assumption(network):
    found = fadeout.quasi_stationary(network({"A": 5, "B": 0}, *DORMANT))
    assert found.assumption or found.ln_rate == pytest.approx(np.log(1e-3))


def test_late_survivors_of_two_species_are_the_dormant_ones(network):
    model = network({"A": 5, "B": 0}, *DORMANT)
    early, late = (fadeout.risk(model, until=until, method="exact") for until in (5e3, 1e4))
    assert late.ln_survival - early.ln_survival == pytest.approx(-5, abs=1e-4)
    assert late.assumption is None


@pytest.mark.long
def test_with_seasons_few_reachable_states_are_all_taken():
    def model(season, **period):
        reactions = [
            ("A -> 3 A", f"0.6*A*step(159 - A)*{season}"),
            ("A -> 0", "(A + A*A/10)*(1 - 0.99*step(A - 80))"),
        ]
        return fadeout.Model.build(species={"A": 5}, reactions=reactions, **period)

    seasonal = fadeout.extinction(model("(1 + 1e-9*cos(2*pi*t))", period=1), method="exact")
    assert seasonal.ln_mean_time == pytest.approx(fadeout.extinction(model("1")).ln_mean_time, abs=1e-5)
    assert seasonal.ln_mean_time > 70 and seasonal.assumption is None


@pytest.mark.filterwarnings("ignore::fadeout.FadeoutWarning")
def test_a_route_that_a_threshold_closes_is_not_sought_for_ever(network):
    blocked = network({"X": 10}, "X -> 2 X: 2*X", "X -> 0: (X + X*X/10)*(1 - step(X - 5)*step(5 - X))")
    assert fadeout.risk(blocked, until=2, method="exact").ln_probability == -np.inf
    # Here no bound on the rates shows that it is closed.
    odd = network({"X": 11}, "X -> 3 X: 2*X", "2 X -> 0: X*(X - 1)/10", "X -> 0: step(X - X - 1)")
    with pytest.raises(fadeout.MethodError, match="cannot be ruled out"):
        fadeout.risk(odd, until=2, method="exact")
