import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fadeout.errors import MethodError
from fadeout.model.expressions.intervals import bounds
from fadeout.model.expressions.parser import parse
from fadeout.model.expressions.tree import call, evaluate, walk
from fadeout.model.model import Model
from fadeout.model.network import Reaction
from fadeout.model.timing import breakpoints, partition


def dying(rate):
    return Model(
        name="test",
        source="test",
        species=("n",),
        parameters={},
        initial=(5.0,),
        reactions=(Reaction("n -> 0", (-1,), parse(rate)),),
        routes={"all": ("n",)},
    )


UNARY = ["neg", "exp", "log", "sqrt", "sin", "cos", "tanh", "abs", "step"]
expressions = st.recursive(
    st.sampled_from(["t", "t", "t", -2.0, -1.0, 0.5, 2.0, 3.0]),
    lambda inner: (
        st.builds(call, st.sampled_from(UNARY), inner)
        | st.builds(call, st.sampled_from(["+", "-", "*", "/", "**", "min", "max"]), inner, inner)
    ),
    max_leaves=6,
)


@settings(derandomize=True, deadline=None, max_examples=400)
@given(expressions, st.floats(-5, 5), st.floats(0, 7))
def test_bounds_enclose_every_value(expression, start, width):
    times = np.linspace(start, start + width, 101)
    defined = np.ones(len(times), dtype=bool)
    for node in walk(expression):
        defined &= np.isfinite(evaluate(node, {"t": times}))
    values = np.broadcast_to(evaluate(expression, {"t": times}), times.shape)[defined]
    low, high = bounds(expression, {}, times[0], times[-1])
    slack = 1e-12 * (1 + np.abs(values))
    assert (low <= values + slack).all() and (values - slack <= high).all()


def test_bounds_are_tight_for_a_pulse_and_broadcast():
    low, high = bounds(parse("n*exp(-(t - 3)^2)"), {"n": np.array([[1.0], [2.0]])}, [0, 4], [4, 5])
    assert low == pytest.approx(np.outer([1, 2], np.exp([-9, -4])))
    assert high == pytest.approx(np.outer([1, 2], np.exp([0, -1])))


@pytest.mark.parametrize(
    ("rate", "expected"),
    [
        ("n*(step(t - 3) - step(t - 3 - 1e-9))", [3, 3 + 1e-9]),
        ("n*step(sin(t))", np.pi * np.arange(1, 4)),
        ("n*abs(t - 2) + min(t, 7) + max(t^2, 16)", [2, 4, 7]),
        ("n*step(1e-6 - abs(t - 9))", [9 - 1e-6, 9, 9 + 1e-6]),
        ("n*step(t) + step(t - 10) + step(t - n) + exp(-t)", []),
        ("n*step(-t)", []),
    ],
)
def test_breakpoints(rate, expected):
    assert breakpoints(dying(rate), 0, 10) == pytest.approx(expected, rel=1e-14)


def test_a_breakpoint_is_the_first_float_on_the_new_side():
    (time,) = breakpoints(dying("n*step(t - 0.1 - 0.7)"), 0, 1)
    assert time - 0.1 - 0.7 >= 0 > np.nextafter(time, 0) - 0.1 - 0.7


@pytest.mark.parametrize(
    ("pulse", "area"),
    [
        ("exp(-((t - 765432.1)/1e-3)^2)", 1e-3 * np.sqrt(np.pi)),
        ("exp(-((t - 500000.002)/1e-3)^2)", 1e-3 * np.sqrt(np.pi)),
        ("1/(1 + ((t - 9e5)/1e-3)^2)", 1e-3 * np.pi),
        ("tanh((t - 9e5)*100) - tanh((t - 9e5 - 0.01)*100)", 0.02),
        ("exp(-n*(t - 9e5)^2)", np.sqrt(np.pi / 5)),
    ],
)
def test_quadrature_on_the_partition_finds_a_short_late_pulse(pulse, area):
    edges = partition(dying(f"n*(1 + t/1e6 + 1e-3*({pulse}))"), 0, 1e6)
    nodes, weights = np.polynomial.legendre.leggauss(8)
    half = np.diff(edges)[:, None] / 2
    values = evaluate(parse(pulse), {"t": edges[:-1, None] + half * (1 + nodes), "n": 5.0})
    assert (values * half * weights).sum() == pytest.approx(area, rel=1e-5)
    assert len(edges) < 200


def test_steps_alone_need_only_their_breakpoints():
    assert partition(dying("n*(1 - step(t - 3) + step(t - 4))/2"), 0, 9).tolist() == [0, 3, 4, 9]


@pytest.mark.parametrize("rate", ["n*step(sin(t))", "n*(1 + sin(t))"])
def test_endless_switching_is_refused(rate):
    with pytest.raises(MethodError, match="shorter time"):
        partition(dying(rate), 0, 1e12)
