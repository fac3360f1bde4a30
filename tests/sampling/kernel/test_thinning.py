"""Rates that use t."""

import math
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from solvers import direct_extinction, direct_risk

from fadeout.methods.master.evolution.distribution import evolve
from fadeout.methods.sampling.gillespie.paths import extinction_times, simulate, trajectory
from fadeout.methods.sampling.kernel.code import Code
from fadeout.model.expressions.tree import NUMPY, call, evaluate


@pytest.mark.parametrize(
    ("name", "parameters", "times"),
    [
        ("verhulst_gaussian", {"N": 40, "tc": 10}, [8, 11, 14, 20]),
        ("verhulst_step", {"N": 60, "B": 2, "tc": 5}, [6.5, 7.5, 12]),
    ],
)
def test_a_catastrophe_matches_the_master_equation(shipped, name, parameters, times):
    model = shipped(name, **parameters)
    ends = extinction_times(model, runs=20_000, seed=1, until=times[-1]).times
    exact = evolve(model, times).ln_extinct
    for time, ln_risk in zip(times, exact, strict=True):
        assert stats.binomtest(int((ends <= time).sum()), len(ends), math.exp(ln_risk)).pvalue > 1e-3
    risk = direct_risk(model, until=times[-1], rel_error=0.02, seed=2)
    assert abs(risk.ln_probability - exact[-1]) < 3 * risk.ln_probability_se
    longer = evolve(model.with_parameters({"T": 1.2 * model.parameters["T"]}), times[-1:]).ln_extinct[0]
    assert abs(risk.ln_probability - longer) > 3 * risk.ln_probability_se
    run = int(ends.argmin())
    assert trajectory(model, seed=1, run=run).times[-1] == ends[run]


@pytest.mark.parametrize(
    "pulse",
    ["3e3*(step(t - 1e6) - step(t - 1e6 - 1e-3))", "3e3/sqrt(pi)*exp(-((t - 1e6)/1e-3)^2)"],
)
def test_a_short_late_pulse_is_never_missed(network, pulse):
    counts = simulate(network({"A": 0}, f"0 -> A: {pulse}"), until=1e8, points=2, runs=5000, seed=3).counts
    assert abs(counts[:, 1].mean() - 3) < 4 * math.sqrt(3 / 5000)
    assert stats.binomtest(int((counts[:, 1] == 0).sum()), 5000, math.exp(-3)).pvalue > 1e-3


def test_event_times_follow_the_integrated_hazard(network):
    rate = "1 + sin(3*t) + abs(cos(t))*tanh(t) + min(t, 2)^1.5/(1 + t) + log(1 + t)*sqrt(t)*exp(-t)"
    model = network({"A": 1}, f"A -> 0: 0.2*A*({rate})")
    grid = np.linspace(0, 80, 400_001)
    hazard = np.cumsum(model.evaluate([model.reactions[0].rate], [1], grid)[:, 0]) * grid[1]
    times = extinction_times(model, runs=50_000, seed=4).times
    assert stats.kstest(np.interp(times, grid, hazard), "expon").pvalue > 1e-3
    assert stats.kstest(np.interp(times, grid, 1.04 * hazard), "expon").pvalue < 1e-3


def test_a_rate_that_starts_at_zero(network):
    """Rates frozen between events would wait for ever. The lifetime is Rayleigh's."""
    result = direct_extinction(network({"A": 1}, "A -> 0: t*A"), rel_error=0.005, seed=5)
    assert abs(result.ln_mean_time - math.log(math.pi / 2) / 2) < 3 * result.ln_mean_time_se


def test_a_rate_that_dies_away_leaves_survivors(network):
    result = extinction_times(network({"A": 1}, "A -> 0: exp(-t)*A"), runs=2000, seed=6)
    assert stats.binomtest(int((result.routes < 0).sum()), 2000, math.exp(-1)).pvalue > 1e-3


@pytest.mark.parametrize(("rate", "mean"), [("5 - t", 12.5), ("sqrt(5 - t)", 2 / 3 * 5**1.5)])
def test_a_rate_need_not_be_valid_after_the_end(network, rate, mean):
    counts = simulate(network({"A": 0}, f"0 -> A: {rate}"), until=5, points=2, runs=4000, seed=7).counts
    assert abs(counts[:, 1].mean() - mean) < 4 * math.sqrt(mean / 4000)


BINARY = ["+", "-", "gap", "*", "/", "**", "min", "max"]
EXPRESSIONS = st.recursive(
    st.sampled_from(["t", "t", "t", "x", 0.0, 0.5, 2.0, 3.0, -1.0, -2.0]),
    lambda inner: (
        st.builds(call, st.sampled_from(BINARY), inner, inner)
        | st.builds(call, st.sampled_from(sorted(set(NUMPY) - set(BINARY))), inner)
    ),
    max_leaves=6,
)


@settings(derandomize=True, deadline=None, max_examples=300)
@given(EXPRESSIONS, st.floats(0, 5), st.floats(1e-6, 5))
def test_generated_bounds_hold(expression, start, width):
    code = Code()
    bounds = code.bounds(expression, {"x": "x"}, {"t": ("start", "end")})
    # The generated lines, run with NumPy's functions in place of the compiled ones.
    scope = {"start": np.float64(start), "end": np.float64(start + width), "x": np.float64(3)}
    scope |= {"math": np, "exp": np.exp, "pick": np.where, "inf": np.inf, "nan": np.nan, "f": np.float64}
    scope["wave"] = lambda x, shift: np.cos(x) if shift else np.sin(x)
    with np.errstate(all="ignore"):
        exec(re.sub(r"(?<!\w)\(-?\d\.\d\)", r"f\g<0>", "\n".join(code.lines())), scope)
    values = evaluate(expression, {"t": np.linspace(start, start + width, 201), "x": 3.0})
    lowest, highest = (eval(bound, scope) for bound in bounds)
    assert not np.any((values < lowest) & ~np.isclose(values, lowest, rtol=1e-9))
    assert not np.any((values > highest) & ~np.isclose(values, highest, rtol=1e-9))
