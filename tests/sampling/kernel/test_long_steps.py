"""Forward flux sampling that looks at its runs only once in many events."""

import math

import numpy as np
import pytest
from solvers import first_passage, forward_flux

from fadeout import InputError
from fadeout.methods.sampling.ffs import flux
from fadeout.methods.sampling.ffs.committor import linear_order
from fadeout.methods.sampling.kernel import batch
from fadeout.methods.sampling.kernel import layout as at


def ends(model, look_every, jobs=70):
    order = linear_order(np.ones(len(model.species)))
    plan = batch.Plan(jobs=jobs, starts=model.start, stream=(1,), order=order, look_every=look_every)
    return batch.run(model, plan).ends


@pytest.mark.parametrize("route", [["A"], "A <= 37"])
def test_a_route_is_met_between_two_looks_as_it_is_with_all_of_them(network, route):
    model = network({"A": 120}, "A -> 0: A", "0 -> A: 0.3*A + 0.2", routes={"end": route})
    seldom, always = ends(model, flux.LOOK_EVERY), ends(model, 1)
    assert (seldom[:, at.END_STATUS] == at.ARRIVED).all()
    assert np.array_equal(seldom[:, at.END_COUNTS :], always[:, at.END_COUNTS :])
    assert np.array_equal(seldom[:, at.END_TIME], always[:, at.END_TIME])


@pytest.mark.parametrize("rate", ["A - 50.5", "A/abs(A - 50)"])
def test_a_fault_between_two_looks_is_reported_at_its_state(network, rate):
    with pytest.raises(InputError, match=r"A ?= ?50\b"):
        ends(network({"A": 100}, f"A -> 0: {rate}"), flux.LOOK_EVERY)


@pytest.fixture
def used(monkeypatch):
    """Let every model begin with few looks, and record how often the last batch of trials was looked at."""
    seen, run = [], batch.run

    def recording(model, plan, **options):
        seen.extend([plan.look_every] * bool(plan.order))
        return run(model, plan, **options)

    monkeypatch.setattr(flux, "SLOW_RELAXATION", 0)
    monkeypatch.setattr(batch, "run", recording)
    return seen


def test_the_mean_time_matches_the_master_equation(shipped, used):
    model = shipped("sis1", N=12000, **{"lambda": 1.035})
    found, exact = forward_flux(model, rel_error=0.04, seed=1), first_passage(model).ln_mean_time
    assert used[-1] == flux.LOOK_EVERY
    assert abs(found.ln_mean_time - exact) < 3 * found.ln_mean_time_se
    assert abs(found.ln_mean_time - exact - math.log(1.3)) > 3 * found.ln_mean_time_se


def test_a_steep_barrier_is_looked_at_after_every_event(shipped, used):
    model = shipped("sis1", N=300, **{"lambda": 3})
    found = forward_flux(model, rel_error=0.1, seed=1)
    assert (used[0], used[-1]) == (flux.LOOK_EVERY, 1)
    assert abs(found.ln_mean_time - first_passage(model).ln_mean_time) < 3 * found.ln_mean_time_se
