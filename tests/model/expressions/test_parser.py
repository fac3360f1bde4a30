import math
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fadeout.errors import InputError
from fadeout.model.expressions.parser import UNARY, parse, parse_constant, parse_equation
from fadeout.model.expressions.tree import Call, call, evaluate, evaluate_rate, names, substitute

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=200)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 - x - 3", -4),
        ("12/x/3", 2),
        ("-x^2", -4),
        ("x**3^2", 512),
        ("x^-1*3", 1.5),
        ("1e-3*x + .5 + 1. + 1_000", 1001.502),
        ("3 × x − x²·x⁻¹", 4),
        ("max(0,5)", 5),
        ("max(0.5,1.5,x)", 2),
        ("min(4, x, 3) + abs(-x)", 4),
        ("step(x - 2) + step(-x)", 1),
        ("cos(pi) + sin(π/x) + log(exp(x)) + sqrt(8*x) + tanh(0)", 6),
    ],
)
def test_values(text, value):
    assert evaluate(parse(text), {"x": 2.0}) == pytest.approx(value)


def test_names_that_other_parsers_reserve_are_ordinary():
    known = ["S", "I", "N", "E", "beta", "gamma", "lambda", "π", "Γ"]
    assert names(parse("*".join(known), known)) == set(known)


def test_look_alikes_resolve_to_the_declared_spelling():
    assert names(parse("\u00b5*R0", ["\u03bc", "R₀"])) == {"\u03bc", "R₀"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("x*(1 - x", "ends too soon"),
        ("2x", "operator is missing before 'x'"),
        ("x(1 - x)", "write a product as x*(...)"),
        ("0,5*x", "decimal comma"),
        ("1.000,5", "decimal comma"),
        ("exp(0,5)", "decimal comma"),
        ("min(0,5*x, 1)", "decimal comma"),
        ("bta*x", "unknown name 'bta'; did you mean 'beta'?"),
        ("β*x", "did you mean 'beta'?"),
        ("sqr(x)", "did you mean 'sqrt'?"),
        ("ln(x)", "the natural logarithm is log"),
        ("exp*x", "exp is a function"),
        ("min(x)", "two or more"),
        ("x.real", "unexpected '.'"),
        ("__import__('os')", "unknown function"),
        ("x*9**9**9", "too large"),
        ("x**9**9", "limit of 1000"),
        ("1e999", "too large"),
        ("x/(1 - 1)", "divides by zero"),
        ("sqrt(-1)*x", "not a real number"),
        pytest.param("(" * 900 + "x" + ")" * 900, "limit of 20 levels", id="brackets"),
        pytest.param("-" * 900 + "x", "limit of 20 levels", id="signs"),
        pytest.param("x" + "+x" * 900, "limit of 200 operations", id="chain"),
        pytest.param("+".join(["x" + "*x" * 20] * 150), "limit of 5000", id="nodes"),
        pytest.param("x" + " " * 20_000, "limit of 20000 characters", id="length"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        parse(text, ["x", "beta"])


def test_constants():
    assert [parse_constant(value) for value in ("1/4", "2*pi", "−1E-3", 3)] == [0.25, math.tau, -0.001, 3]
    with pytest.raises(InputError, match="uses the name 'N'"):
        parse_constant("1/N")


@pytest.mark.parametrize(
    "text",
    ["n*n/(n + n)", "n*n*n^p", "n*log(n)", "step(t - 1)/t", "sqrt(t - 1)*step(t - 1)", "step(t - 1)*(1/q)"],
)
def test_a_rate_that_is_meant_to_be_zero(text):
    values = {"n": 0.0, "t": 0.0, "p": -1.0, "q": 0.0}
    assert evaluate_rate(parse(text), values, ["n"]) == 0
    assert math.isnan(evaluate_rate(parse(f"{text} + sqrt(p)"), values, ["n"]))


def test_substitute_works_out_what_it_can():
    assert substitute(parse("x*(a + 1)"), {"a": 2.0}) == call("*", "x", 3.0)


PRECEDENCE = {"+": 1, "-": 1, "*": 2, "/": 2, "neg": 3, "**": 4}
trees = st.recursive(
    st.sampled_from(["x", "lambda", "Γ", "E1"]),
    lambda inner: (
        st.builds(call, st.sampled_from(["neg", *UNARY]), inner)
        | st.builds(call, st.sampled_from(["+", "-", "*", "/", "**", "min", "max"]), inner, inner)
        | st.builds(call, st.sampled_from(["+", "-", "*"]), st.floats(0, 1e300).map(abs), inner)
    ),
    max_leaves=8,
)


def show(tree, context=0):
    """Print with as few brackets as the usual rules of precedence allow."""
    if not isinstance(tree, Call):
        return str(tree)
    if tree.function not in PRECEDENCE:
        return f"{tree.function}({', '.join(map(show, tree.arguments))})"
    level, (left, *right) = PRECEDENCE[tree.function], tree.arguments
    if tree.function == "neg":
        text = f"-{show(left, level)}"
    elif tree.function == "**":
        text = f"{show(left, 5)}^{show(*right, 3)}"
    else:
        text = f"{show(left, level)}{tree.function}{show(*right, level + 1)}"
    return f"({text})" if level < context else text


@seeded
@given(trees)
def test_reads_back_any_printed_tree(tree):
    assert parse(show(tree)) == tree


@seeded
@given(
    st.lists(st.sampled_from([*"x19.e,()+-*/^ ²'_٣", "**", "min(", "exp(", "pi"]), max_size=12).map("".join)
)
def test_any_text_is_parsed_or_refused(text):
    try:
        tree = parse(text, ["x"])
    except InputError:
        return
    assert names(tree) == {"x"} or math.isfinite(evaluate(tree, {}))


SPECIES = ["R", "NO", "E1", "α"]
sides = st.dictionaries(st.sampled_from(SPECIES), st.integers(1, 12), max_size=3)


@seeded
@given(
    sides,
    sides,
    st.sampled_from(["->", " --> ", "→", " ⟶ ", " => "]),
    st.sampled_from(["", " ", "*", " × "]),
    st.sampled_from(["", "0", "∅"]),
)
def test_every_spelling_of_a_reaction_gives_its_jump(left, right, arrow, times, nothing):
    text = arrow.join(
        " + ".join(f"{n}{times}{name}" if n > 1 else name for name, n in side.items()) or nothing
        for side in (left, right)
    )
    if left == right:
        with pytest.raises(InputError, match="changes no count"):
            parse_equation(text, SPECIES)
    else:
        assert parse_equation(text, SPECIES) == tuple(right.get(s, 0) - left.get(s, 0) for s in SPECIES)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("R = 2 R", "exactly one arrow"),
        ("R -> NO -> 0", "exactly one arrow"),
        ("R <-> NO", "each direction"),
        ("R ⇌ NO", "each direction"),
        ("R -> 1.5 R", "whole number"),
        ("R -> 9999999 R", "at most"),
        ("R + -> 0", "expected a term"),
        ("R NO -> 0", "expected a term"),
        ("r -> 0", "unknown species 'r'; did you mean 'R'?"),
    ],
)
def test_refused_reactions(text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        parse_equation(text, SPECIES)
