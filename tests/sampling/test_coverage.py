"""Whether two standard errors hold the exact answer 95 times in 100, wherever the runs start.

CI takes the share of each kind that is quick. FADEOUT_FULL_TESTS=1 adds the others, which take half an hour.
"""

import math
import os
from contextlib import suppress

import numpy as np
import pytest
from solvers import direct_extinction, direct_risk, exact_risk, first_passage, forward_flux, split_risk

from fadeout import MethodError, Model
from fadeout.model.variants import with_start

pytestmark = pytest.mark.slow

FULL = bool(os.environ.get("FADEOUT_FULL_TESTS"))
SEEDS = 100
# As shares of N. The attractor is at 1, and its basin ends at 1/3.
STARTS = {"inside": 0.6, "edge": 1 / 3, "outside": 0.15}


def check(values, errors, exact):
    scores = (np.array(values) - exact) / errors
    print(f"covered {np.mean(np.abs(scores) < 2):.2f}, mean score {scores.mean():+.2f}")
    assert np.mean(np.abs(scores) < 2) > 0.95 - 3 * math.sqrt(0.95 * 0.05 / SEEDS)
    assert abs(scores.mean()) < 0.15 + 3 / math.sqrt(SEEDS)
    # The negative control: an answer that is off by three typical errors is not covered.
    assert np.mean(np.abs(scores + 3 * np.median(errors) / errors) < 2) < 0.5


def cases(plain, split, *, quick):
    """Each start for plain runs, and the `quick` ones for splitting. Both are a solver and a size."""
    return [(*plain, start) for start in STARTS] + [(*split, start) for start in (STARTS if FULL else quick)]


@pytest.mark.parametrize(
    ("solve", "size", "start"),
    cases((direct_extinction, 45), (forward_flux, 180), quick=["inside", "outside"]),
)
def test_mean_times(shipped, solve, size, start):
    model = with_start(shipped("founders", N=size), {"A": round(size * STARTS[start])})
    results = [solve(model, rel_error=0.15, seed=seed) for seed in range(SEEDS)]
    values, errors = np.transpose([(r.ln_mean_time, r.ln_mean_time_se) for r in results])
    check(values, errors, first_passage(model).ln_mean_time)


def test_mean_times_by_leaps(shipped):
    model = shipped("sis2", N=30_000, **{"lambda": 4.02})
    results = [forward_flux(model, rel_error=0.2, seed=seed) for seed in range(SEEDS)]
    values, errors = np.transpose([(r.ln_mean_time, r.ln_mean_time_se) for r in results])
    check(values, errors, first_passage(model).ln_mean_time)


@pytest.mark.parametrize(
    ("solve", "size", "start"), cases((direct_risk, 60), (split_risk, 300), quick=["outside"])
)
def test_risks_and_their_complements(shipped, solve, size, start):
    model = with_start(shipped("founders", N=size), {"A": round(size * STARTS[start])})
    exact = exact_risk(model, until=12)
    key = "ln_probability" if exact.ln_probability < exact.ln_survival else "ln_survival"
    results = [solve(model, until=12, rel_error=0.15, seed=seed) for seed in range(SEEDS)]
    check(*np.transpose([(getattr(r, key), getattr(r, f"{key}_se")) for r in results]), getattr(exact, key))


def test_a_deadline_within_one_relaxation_time():
    reactions = [("I -> 2 I", "1.5*I*(100 - I)/100"), ("I -> 0", "I")]
    model = Model.build(species={"I": 33}, reactions=reactions)
    results = []
    for seed in range(SEEDS):
        # This is about the shortest deadline that splitting accepts.
        with suppress(MethodError):
            results.append(split_risk(model, until=1, rel_error=0.15, seed=seed))
    print(f"answered {len(results)}")
    assert len(results) > 0.7 * SEEDS
    values, errors = np.transpose([(r.ln_probability, r.ln_probability_se) for r in results])
    check(values, errors, exact_risk(model, until=1).ln_probability)
