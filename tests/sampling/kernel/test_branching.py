"""Trials that are pruned and split again, against the gambler's ruin."""

import numpy as np
import pytest

from fadeout.methods.sampling.ffs.committor import linear_order
from fadeout.methods.sampling.kernel import batch
from fadeout.methods.sampling.kernel import layout as at

# A walk steps up this many times as often as down. Trials start at 20, arrive at 16 and are lost at 40.
BIAS, START, TARGET, BASIN = 1.1, 20, 16, 40
RUIN = (BIAS ** (BASIN - START) - 1) / (BIAS ** (BASIN - TARGET) - 1)


@pytest.fixture
def walk(network):
    return network({"A": START}, f"0 -> A: {BIAS}", "A -> 0: step(A - 1)")


def trials(model, jobs, survival, levels=(22, 23, 26, 30), threads=1):
    plan = batch.Plan(
        jobs=jobs,
        starts=model.start,
        stream=(1,),
        target=TARGET,
        order=linear_order(np.ones(1)),
        logging=at.LOG_ARRIVALS,
        pruning=(START, *levels, BASIN),
        survival=survival,
    )
    return batch.run(model, plan, threads=threads)


def mean_and_error(values, outcome):
    sums = np.bincount(outcome.log[:, 0].astype(int), values, len(outcome.ends))
    return sums.mean(), sums.std() / np.sqrt(len(sums))


@pytest.mark.parametrize("survival", [1, 0.75, 0.5, 0.38])
def test_arrivals_are_as_many_as_those_of_plain_trials(walk, survival):
    outcome = trials(walk, 200_000, survival)
    mean, error = mean_and_error(None, outcome)
    assert (outcome.log[:, 2] == TARGET).all()
    assert abs(mean - RUIN) < 4 * error < abs(mean - 1.08 * RUIN)


def test_a_branch_goes_on_from_the_time_of_its_fork(walk):
    plain, pruned = (trials(walk, 40_000, survival) for survival in (1, 0.5))
    (expected, spread), (mean, error) = (mean_and_error(o.log[:, 1], o) for o in (plain, pruned))
    assert abs(mean - expected) < 4 * np.hypot(spread, error) < 0.2 * expected


def test_a_jump_over_several_levels_forks_at_each(network):
    # The first event leads up past both levels, and the second down to the target.
    model = network({"A": START}, "0 -> 10 A: step(20 - A)", "14 A -> 0: step(A - 30)")
    arrivals = np.bincount(trials(model, 4000, 0.5, levels=(22, 26)).log[:, 0].astype(int), minlength=4000)
    assert set(arrivals) == {0, 4}
    assert arrivals.mean() == pytest.approx(1, abs=4 * np.sqrt(3 / 4000))


def test_branches_depend_on_neither_threads_nor_lanes(walk):
    few, many = trials(walk, 200, 0.38), trials(walk, 3000, 0.38, threads=2)
    assert np.bincount(few.log[:, 0].astype(int)).max() > 2
    assert np.array_equal(few.log, many.log[many.log[:, 0] < 200])
    sums = [at.END_STATUS, at.END_EVENTS, at.END_LOWEST]
    assert np.array_equal(few.ends[:, sums], many.ends[:200, sums])


@pytest.mark.long
def test_the_kernel_of_large_networks_takes_up_a_waiting_branch(walk, monkeypatch):
    monkeypatch.setattr(batch, "large", lambda _: True)
    mean, error = mean_and_error(None, trials(walk, 200_000, 0.38))
    assert abs(mean - RUIN) < 4 * error < abs(mean - 1.08 * RUIN)
