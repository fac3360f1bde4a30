import re

import pytest
from model.formats.documents import at_level, event, with_events

from fadeout.errors import FadeoutWarning, InputError
from fadeout.model import load_model

TIMES = (0.5, 2.5, 4.5, 6.5, 8.5)


def course(model):
    """The rate for one individual, which is k."""
    return [model.propensities([2, 0], time)[0] / 2 for time in TIMES]


@pytest.mark.parametrize(
    ("events", "expected"),
    [
        ([event("a", "time > T", k="1")], [3, 3, 1, 1, 1]),
        ([event("a", "2*T <= time", k="q + time")], [3, 3, 3, 3, 9]),
        ([event("a", "time/2 - 1 == 1", k="1")], [3, 3, 1, 1, 1]),
        ([event("a", "time >= 2 && time < 6", k="2*k")], [3, 6, 6, 6, 6]),
        ([event("a", "(time > 2 && time < 3) || time > 6", k="2*k")], [3, 6, 6, 12, 12]),
        ([event("a", "time > 2 || time > 6", k="2*k")], [3, 6, 6, 6, 6]),
        ([event("a", "time > 0", k="1")], [1] * 5),
        ([event("a", "time >= 0", k="1")], [3] * 5),
        ([event("a", "time < 5", initial=False, k="1")], [1] * 5),
        ([event("a", "time > -1", k="1")], [3] * 5),
        ([event("a", "time > 2 && on == 0", k="1")], [3] * 5),
        ([event("b", "time > 6", k="k + 1"), event("a", "time > 2", k="2*k")], [3, 6, 6, 7, 7]),
        ([event("a", "time > 2", k="q", q="k"), event("b", "time > 6", k="q + 1")], [3, 1, 1, 4, 4]),
        ([event("a", "time > 2", delay="T", k="q"), event("b", "time > 4", q="7")], [3, 3, 3, 1, 1]),
        (
            [event("a", "time > 2", delay="T", early=False, k="q"), event("b", "time > 4", q="7")],
            [3, 3, 3, 7, 7],
        ),
        (
            [event("a", "time > 2", priority="1", k="1"), event("b", "time > 2", priority="2", k="2")],
            [3, 1, 1, 1, 1],
        ),
        ([event("a", "time > 2", k="q"), event("b", "time > 2", q="7")], [3, 1, 1, 1, 1]),
        ([event("a", "time > 2 && on", k="1"), event("b", "time > 2 && !on", k="2")], [3, 1, 1, 1, 1]),
        ([event("a", "time > 2", q="X")], [3] * 5),
    ],
)
@pytest.mark.filterwarnings("ignore:.*Nothing checks that")
def test_events_become_steps(load, tmp_path, events, expected):
    model = load(with_events(*events))
    assert course(model) == expected
    model.save(tmp_path / "saved.yaml")
    assert load_model(tmp_path / "saved.yaml") == model


def test_level_2(load):
    text = at_level(with_events(event("a", "time >= T", delay="2", k="1")), 2, 4)
    with pytest.warns(FadeoutWarning, match="moles"):
        assert course(load(text)) == [3, 3, 3, 1, 1]


@pytest.mark.parametrize("attribute", ["initialValue", "persistent", "useValuesFromTriggerTime"])
def test_a_missing_attribute(load, attribute):
    text = with_events(event("a", "time >= 0", k="5"), event("b", "time > 2", k="1"))
    with pytest.warns(FadeoutWarning, match=f"'{attribute}' is missing"):
        assert load(text.replace(f' {attribute}="true"', "")) == load(text)


def test_an_event_may_set_a_boundary_species(load):
    model = load(with_events(event("a", "time > T", Food="2"), law="Food*X"))
    assert (course(model), dict(model.held)) == ([0.125, 0.125, 2, 2, 2], {})


def test_times_switches_and_values_stay_parameters(load):
    model = load(with_events(event("a", "on == 1 && time > T", k="k/3")))
    assert course(model.with_parameters({"T": 2, "k": 6})) == [6, 2, 2, 2, 2]
    assert course(model.with_parameters({"on": 0})) == [3] * 5


def test_a_new_order_of_events_is_never_missed(load):
    text = with_events(event("a", "time > T", k="1"), event("b", "time > 6", k="2"))
    assert course(load(text).with_parameters({"T": 2})) == [3, 1, 1, 2, 2]
    with pytest.raises(InputError, match=r"values of T change the order of the event .* --set"):
        load(text).with_parameters({"T": 8})
    assert course(load(text, {"T": 8})) == [3, 3, 3, 2, 1]


def test_saving_warns_that_the_order_is_no_longer_checked(load, tmp_path):
    model = load(with_events(event("a", "time > T", k="1"), event("b", "time > 6", k="2")))
    with pytest.warns(FadeoutWarning, match=r"keep the timing of the event .*m\.xml") as caught:
        model.save(tmp_path / "saved.yaml")
    assert caught[0].filename == __file__


REFUSED = {
    "its trigger depends on the species 'X'; only events at fixed times": [event("a", "X < 2", k="1")],
    "its trigger depends on 'q', which an event sets": [event("a", "time > q", q="q + 1", k="1")],
    "its trigger cannot be solved for the time": [event("a", "sin(time) > 0", k="1")],
    "its trigger cannot be solved": [event("a", "time*time > 4", k="1")],
    "its delay depends on the species": [event("a", "time > 1", delay="X", k="1")],
    "its delay is negative": [event("a", "time > 1", delay="-1", k="1")],
    "it may be cancelled": [event("a", "time > 1 && time < 2", delay="3", persistent=False, k="1")],
    "it sets the species 'X'": [event("a", "time > 1", X="1")],
    "it sets 'cell'": [event("a", "time > 1", cell="1")],
    "it sets 'made'": [event("a", "time > 1", made="2")],
    "it sets 'k' from the species 'X'": [event("a", "time > 1", k="X")],
    "it acts at the same time as the event 'b'": [
        event("b", "time > 1", k="1"),
        event("off", "time > 1 && !on", k="5"),
        event("a", "time > 1", k="2"),
    ],
}


@pytest.mark.parametrize("message", REFUSED)
def test_refused_by_name(load, message):
    with pytest.raises(InputError, match=rf"m\.xml:\d+: event 'a': {re.escape(message)}"):
        load(with_events(*REFUSED[message]))
