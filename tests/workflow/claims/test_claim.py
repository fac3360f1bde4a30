"""How a claim gets its verdict."""

import pandas as pd
import pytest

from fadeout.workflow.claims.claim import (
    Claim,
    NotCovered,
    always,
    exponent,
    fit,
    leading_order,
    peak,
    printed,
    remark,
    select,
    worst,
)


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


def test_a_leading_order_may_miss_by_a_coefficient_of_order_one_and_no_more():
    for coefficient, expected in (3, "reproduced"), (-3, "reproduced"), (3.3, "differs"), (-3.3, "differs"):
        assert verdict(leading_order(50, 50 * (1 + coefficient * 0.01), 0.01, "ε")) == expected
        assert verdict(leading_order(0, 2 * coefficient * 0.01, 0.01, "ε", unit=2)) == expected
    # Each point has its own small parameter, so a loose one does not excuse a tight one.
    assert verdict(leading_order([1, 1], [1.2, 1.01], [0.1, 0.001], "ε")) == "differs"
    assert verdict(leading_order(1, 1, float("nan"), "ε")) == "differs"


def test_only_a_printed_number_is_called_stated_and_ours_must_round_to_it():
    assert verdict(printed(31.8, 31.84, last_digit=0.1)) == "reproduced"
    assert verdict(printed(31.8, 31.86, last_digit=0.1)) == "differs"
    for numbers, stated in (
        (printed(1, 1, last_digit=1), True),
        (worst(1, 1, atol=1), False),
        (always([1]), False),
    ):
        assert (Claim(claim="", source="", figure="", note="", **numbers).reference == "stated") == stated


def test_a_remark_is_neither_agreement_nor_disagreement():
    assert verdict(remark(1, 1)) == verdict(remark(1, 2)) == "note"


def test_an_exponent_is_fitted_past_its_correction():
    x = [0.01, 0.02, 0.05]
    assert exponent(x, [v**1.5 / (1 + v) ** 2 for v in x]) == pytest.approx(1.5, abs=2e-3)


def test_a_peak_lies_between_the_points_unless_it_is_at_an_end():
    x = [0, 1, 3, 4]
    assert peak(x, [5 - (v - 1.4) ** 2 for v in x]) == pytest.approx((1.4, 5))
    assert peak(x, [1, 2, 3, 7]) == (4, 7)


def test_a_claim_without_its_points_is_not_judged():
    with pytest.raises(NotCovered, match="a=3"):
        select(pd.DataFrame({"a": [1, 2]}), a=3)
    with pytest.raises(NotCovered):
        fit([1, 1], [2, 3])
    with pytest.raises(NotCovered):
        always([])
