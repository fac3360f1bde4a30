import numpy as np
import pytest

import fadeout
from fadeout.errors import NoMeanTime
from fadeout.model.connection import can_reach

# Y freezes at 2. Whether it gets there depends on the rate at which it is made.
FREEZING = "X -> 2 X: 0.5*X", "X -> 0: X", "Y -> 0: Y*(2 - Y)"


def test_a_path_is_found_over_a_long_way(network):
    model = network({"S": 10**6, "I": 1}, "0 -> S: 1", "S + I -> 2 I: S*I", "I -> 0: I", routes={"gone": "I"})
    assert can_reach(model, np.array([700_000, 200_000]))


def test_states_are_ruled_out_by_totals_by_capacities_and_by_exhaustion(network, shipped):
    assert can_reach(shipped("false_infinite"), np.array([0, 2])) is False
    assert can_reach(network({"X": 1, "Y": 0}, *FREEZING, "X -> X + Y: X*(1 - Y)"), np.array([0, 2])) is False
    shared = network({"A": 1, "B": 0}, "0 -> A: 5 - A - B", "0 -> B: 5 - A - B", "A -> 0: A", "B -> 0: B")
    assert [can_reach(shared, np.array([3, b])) for b in (2, 3)] == [True, False]


@pytest.mark.parametrize("method", ["ssa", "ffs"])
def test_sampling_ignores_a_frozen_state_unless_runs_can_reach_it(network, shipped, method):
    result = fadeout.extinction(shipped("false_infinite"), method=method)
    assert abs(result.ln_mean_time) < 4 * result.ln_mean_time_se
    capped = network({"X": 1, "Y": 0}, *FREEZING, "X -> X + Y: 1e-6*X*(1 - Y)")
    result = fadeout.extinction(capped, method=method)
    assert result.ln_mean_time == pytest.approx(np.log(2 * np.log(2)), abs=4 * result.ln_mean_time_se)
    with pytest.raises(NoMeanTime, match="Y=2"):
        fadeout.extinction(network({"X": 1, "Y": 0}, *FREEZING, "X -> X + Y: 1e-6*X*(2 - Y)"), method=method)
