"""Corners of a region that are too unlikely for plain numbers, where no answer depends on them."""

import numpy as np
import pytest
from solvers import first_passage

from fadeout.methods.master.passage.renewal import Renewal
from fadeout.methods.master.states.lattice import Lattice
from fadeout.methods.master.states.region import Region


def passages(model, corner):
    chain = Lattice(model).chain(Region.box(np.zeros(2, dtype=int), np.array(corner)))
    renewals = Renewal(chain, chain.start, tolerant=True), Renewal(chain, chain.start, logarithmic=True)
    return renewals[0].green, *(renewal.passage(renewal.point(chain.start)) for renewal in renewals)


@pytest.mark.parametrize(("flood", "logarithms"), [(12, False), (240, True)])
def test_underflow_is_let_pass_unless_a_route_lies_beyond_it(network, flood, logarithms):
    reactions = "0 -> A: 3", "A -> 0: A", "0 -> B: 3", "B -> 0: B"
    model = network({"A": 3, "B": 3}, *reactions, routes={"gone": ["A"], "flood": f"A >= {flood}"})
    green, found, expected = passages(model, (250, 250))
    assert expected.occupation.min() < -800
    assert green.logarithmic == logarithms
    assert [found.time, *found.routes] == pytest.approx([expected.time, *expected.routes], abs=1e-10)


@pytest.mark.slow
def test_an_epidemic_of_several_million_states(shipped, monkeypatch):
    from solvers import direct_extinction

    monkeypatch.setenv("FADEOUT_MEMORY", "16")
    model = shipped("sir_nasell")
    sampled = direct_extinction(model, rel_error=0.003, seed=1)
    assert abs(first_passage(model).ln_mean_time - sampled.ln_mean_time) < 3 * sampled.ln_mean_time_se
