"""How a claim gets its verdict."""

import pandas as pd
import pytest

from fadeout.workflow.claim import Claim, NotCovered, always, exponent, fit, select, worst


def verdict(numbers):
    return Claim(claim="", source="", figure="", note="", **numbers).verdict


def test_a_formula_is_judged_at_its_relatively_worst_point():
    assert worst([100, 1], [105, 1.2], rtol=0.1) == {"stated": 1, "computed": 1.2, "tolerance": 0.1}
    assert verdict(worst([100, 1], [105, 1.2], rtol=0.1)) == "differs"
    assert verdict(worst([100, 1], [105, 1.05], rtol=0.1)) == "reproduced"
    assert verdict(worst([1, 1], [1, float("nan")], atol=1)) == "differs"


def test_an_inequality_must_hold_everywhere():
    assert verdict(always([True] * 99 + [False])) == "differs"
    assert verdict(always([True])) == "reproduced"


def test_an_exponent_is_fitted_past_its_correction():
    x = [0.01, 0.02, 0.05]
    assert exponent(x, [v**1.5 / (1 + v) ** 2 for v in x]) == pytest.approx(1.5, abs=2e-3)


def test_a_claim_without_its_points_is_not_judged():
    with pytest.raises(NotCovered, match="a=3"):
        select(pd.DataFrame({"a": [1, 2]}), a=3)
    with pytest.raises(NotCovered):
        fit([1, 1], [2, 3])
    with pytest.raises(NotCovered):
        always([])
