"""The expected tables of the periodic birth rate, against one another and the closed forms of the limits."""

import math

import numpy as np
import pytest
from launching import ROOT
from solvers import first_passage

from fadeout.io.tables import read_table
from fadeout.model import load_model
from fadeout.workflow.location import MODELS


def rows(name):
    return read_table(ROOT / f"expected/data/assaf2009/{name}.parquet").rows


def test_the_action_falls_between_its_limits_and_is_the_exact_exponent():
    strong, exact = rows("seasons").query("case == 'strong'").set_index("year"), rows("seasons_exact")
    B, dB = strong.B.iloc[0], strong.dB.iloc[0]
    averaged, worst = ((b - 1 - math.log(b)) / B for b in (B, B - dB))
    assert (np.diff([averaged, *strong.action, worst]) < 0).all()
    assert strong.action.iloc[[0, -1]].tolist() == pytest.approx([averaged, worst], rel=0.02)
    assert strong.action[exact.year].tolist() == pytest.approx(exact.exponent.tolist(), rel=0.02)


def test_weak_forcing_follows_the_susceptibility():
    weak, linear = rows("seasons").query("case == 'weak'"), rows("seasons_limits").query("case == 'averaged'")
    fall = (linear.action.iloc[0] / linear.N.iloc[0] - weak.action) / weak.dB
    assert fall.tolist() == pytest.approx(np.interp(weak.year, linear.year, linear.response), rel=0.02)


@pytest.mark.slow
def test_two_laws_that_differ_only_by_rounding_have_settled():
    model = load_model(MODELS / "verhulst_seasonal.yaml").with_parameters({"N": 320, "dB": 0.4, "year": 2})
    action = rows("seasons").query("case == 'strong' and year == 2").action.item()
    assert first_passage(model, rtol=1e-4).ln_mean_time == pytest.approx(320 * action, abs=2)
