"""The geometric tail against closed forms."""

import numpy as np
import pytest
from scipy.linalg import expm

from fadeout.passage.tail import Logs, Tail


def logs(*values):
    return [Logs(np.log(value)) for value in values]


def test_constant_rates_agree_with_a_matrix_exponential():
    """One living state, which is left at the rates 0.5 and 1.5."""
    tail, hazard = Tail(logs(0.1, 0.3), *logs(0.6), logs(0.25, 0.75)), *logs(2 * 0.7)
    expected = [0.6, 0.1, 0.3] @ expm(0.7 * np.array([[-2, 0.5, 1.5], [0, 0, 0], [0, 0, 0]]))
    found = [tail.survival(hazard), *tail.routes(hazard)]
    assert np.exp([x.ln for x in found]) == pytest.approx(expected, rel=1e-13)


def test_a_period_that_has_begun_counts_its_own_routes():
    """One route has the rate 1 in the first half of each period, and the other the rate 3 in the second."""
    first, second = (expm(np.outer([1, 0, 0], row) / 4) for row in ([-1, 1, 0], [-3, 0, 3]))
    begun = first @ first @ second
    whole = begun @ second
    expected = ([0.6, 0.1, 0.3] @ np.linalg.matrix_power(whole, 2)) @ begun
    tail, hazard = Tail(logs(0.1, 0.3), *logs(0.6), logs(*whole[0, 1:] / whole[0, 1:].sum())), *logs(2 * 2)
    found = [tail.survival(hazard, *logs(begun[0, 0])), *tail.routes(hazard, logs(*begun[0, 1:]))]
    assert np.exp([x.ln for x in found]) == pytest.approx(expected, rel=1e-13)


def test_hazards_beyond_the_range_of_a_double():
    tail, hazard = Tail([Logs(-np.inf)], Logs(0.0), [Logs(0.0)]), Logs([-4000.0, 4000.0])
    assert tail.routes(hazard)[0].ln.tolist() == [-4000, 0]
    assert tail.survival(hazard).ln.tolist() == [0, -np.inf]
