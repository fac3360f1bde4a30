"""The paper's statements on instantons and closed forms, and the list of all its checks."""

import numpy as np
import pandas as pd

from fadeout.papers.assaf2009 import formulas, risk_claims
from fadeout.workflow.claims.claim import (
    Check,
    Claim,
    Claims,
    Tables,
    always,
    fit,
    leading_order,
    remark,
    select,
    worst,
)

# An exact formula must agree to the accuracy of the numerical action, of a path resampled for a figure, or
# of the rate equation's solution.
ACTION, PATH, FLOW = 1e-5, 2e-3, 1e-6
# The B that count as near the bifurcation, and the T that count as short and as long.
NEAR, SHORT, LONG = (1, 1.02), (0, 0.1), (4, np.inf)


def constant_rates(tables: Tables) -> Claims:
    rows = tables["constant"]
    path, each = select(rows, curve="instanton"), rows.drop_duplicates(["N", "B"])
    ends = select(rows, curve="F")
    steady = path.N * (1 - 1 / path.B)
    yield Claim(
        claim="Without a catastrophe the instanton is q = N − N/(B(p + 1)), and ends at p = 1/B − 1",
        source="Eq. 14",
        figure="fig02",
        note=f"Numerical instantons and fixed points at {len(each)} pairs of N and B; q is in units of n_s.",
        **worst(
            np.append(path.q_formula / steady, 1 / ends.B - 1), np.append(path.q / steady, ends.p), atol=PATH
        ),
    )
    yield Claim(
        claim="S0 = N (B − 1 − ln B)/B",
        source="Eq. 16",
        figure="fig02",
        note=f"The numerical instanton at {len(each)} pairs of N and B; the worst is shown.",
        **worst(each.action_formula, each.action, rtol=ACTION),
    )


def bounds(tables: Tables) -> Claims:
    rows = select(tables["gaussian"], case="gaussian").sort_values("T")
    upper, lower, literal = (
        select(tables["constant"], case=case).action.iloc[0] for case in ("upper", "lower", "literal")
    )
    first, last = rows.iloc[0], rows.iloc[-1]
    yield Claim(
        claim="S(T) lies between the actions for the constant birth rates B and B − ΔB",
        source="Fig. 3",
        figure="fig03",
        note=f"The bounds are {upper:.3f} and {lower:.3f}. Over the {len(rows)} durations of Fig. 9, S goes "
        f"from {first.action:.3f} at T = {first['T']:g} to {last.action:.3f} at T = {last['T']:g}.",
        **always(rows.action.between(lower, upper)),
    )
    yield Claim(
        claim="For the lower bound, B − ΔB replaces B in the birth rate only",
        source="Fig. 3",
        figure="fig03",
        note="So it does throughout Sec. III, which keeps the death rate constant. But that rate has the "
        f"letter B in it too. Lowering both gives the action {literal:.3f}, while S({last['T']:g}) = "
        f"{last.action:.3f}.",
        reference="with both rates lowered",
        **remark(literal, last.action),
    )


def mean_field(tables: Tables) -> Claims:
    rows = select(tables["responses"], case="soluble")
    yield Claim(
        claim="The closed form of the mean field's collapse and recovery",
        source="Eq. 30",
        figure="fig05",
        note=f"A numerical solution of the rate equation at {len(rows)} times; the worst is shown.",
        **worst(rows.n_formula, rows.n, rtol=FLOW),
    )


def soluble_step(tables: Tables) -> Claims:
    rows = select(tables["step"], case="step")
    for claim, source, names in (
        ("The momenta p1 and p2 at the two ends of the step", "Eq. 34", ["p1", "p2"]),
        ("The energy during the step follows from its duration", "Eqs. 33 and 35", ["energy"]),
        ("S(T) is S0, less the shaded area and E_c T", "Eqs. 36 and 37", ["action"]),
    ):
        yield Claim(
            claim=claim,
            source=source,
            figure="fig06",
            note=f"The numerical instanton, which uses no closed form, at the {len(rows)} points of Fig. 10.",
            **worst(rows[[f"{name}_formula" for name in names]], rows[names], rtol=ACTION),
        )


def lasting_change(tables: Tables) -> Claims:
    rows = select(tables["paths"], case="shift")
    rows = rows[rows.curve.isin(["before", "after"])]
    steady = rows.N * (1 - 1 / rows.B)
    yield Claim(
        claim="If B changes for good, the instanton follows Eq. 14 for B1 before the step and B2 after it",
        source="Fig. 11",
        figure="fig11",
        note="q, in units of n_s, along the numerical instantons; the worst point is shown.",
        **worst(rows.q_formula / steady, rows.q / steady, atol=PATH),
    )


def _near(tables: Tables, **wanted: tuple[float, float]) -> tuple[pd.DataFrame, pd.Series, str]:
    """Steps near the bifurcation, the same population without one, and a sentence that says so."""
    calm = select(tables["constant"], case="limit", B=NEAR).iloc[0]
    rows = select(tables["limit"], B=calm.B, **wanted)
    return rows, calm, f"The numerical instanton at B = {calm.B:g}."


def near_the_bifurcation(tables: Tables) -> Claims:
    rows, calm, note = _near(tables)
    for claim, source, stated, computed in (
        ("S0 = N (B − 1)²/2", "Eq. 17", calm.action_weak, calm.action),
        (
            "p1 = (1 − B)/(exp(T) + 1) and p2 = p1 exp(T)",
            "Eqs. 40 and 42",
            rows[["p1_weak", "p2_weak"]],
            rows[["p1", "p2"]],
        ),
        ("E_c = N (B − 1)²/(4 cosh²(T/2))", "Eq. 43", rows.energy_weak, rows.energy),
        (
            "S(T) = 2 S0/(1 + exp(T)), which is (B − 1)/2 times the harmonic mean of n_s and n(T)",
            "Eqs. 44, 47 and 48",
            rows.action_weak,
            rows.action,
        ),
    ):
        yield Claim(
            claim=f"Near the bifurcation, {claim}",
            source=source,
            figure="fig10",
            note=note,
            **leading_order(stated, computed, calm.B - 1, "B − 1"),
        )


def short_steps(tables: Tables) -> Claims:
    rows, calm, note = _near(tables, T=SHORT)
    small = np.maximum(calm.B - 1, rows["T"] ** 2)
    yield Claim(
        claim="Near the bifurcation a short step lowers the action by the fraction T/2",
        source="Eq. 45",
        figure="fig10",
        note=note,
        **leading_order(rows["T"] / 2, 1 - rows.action / calm.action, small, "B − 1 or T²"),
    )
    yield Claim(
        claim="First-order perturbation theory gives that same fraction",
        source="Sec. V",
        figure="fig10",
        note="dS/dT over S0, from the change in the Hamiltonian at the most sensitive point of the "
        f"numerical instanton without a catastrophe, at B = {calm.B:g}.",
        **leading_order(-1 / 2, calm.slope / calm.action, calm.B - 1, "B − 1"),
    )


def long_steps(tables: Tables) -> Claims:
    """This is a limit in both B and T, so B is extrapolated to 1, which leaves the error in T alone."""
    rows = select(tables["limit"], T=LONG, B=NEAR)
    rows = select(rows, T=rows["T"].max())
    T, distance = rows["T"].max(), rows.B - 1
    share = rows.action / [formulas.weak_action(row.N, row.B) for row in rows.itertuples()]
    yield Claim(
        claim="Near the bifurcation, after a long step S(T) = 2 S0 exp(−T)",
        source="Eq. 46",
        figure="fig10",
        note=f"The numerical instanton's action at T = {T:g} over the S0 of Eq. 17, extrapolated to B = 1 "
        f"from B = {rows.B.min():g} and {rows.B.max():g}. At the first of these the formula is "
        f"{2 * np.exp(-T) / share.iloc[0] - 1:.1%} too large.",
        **leading_order(
            2 * np.exp(-T),
            fit(distance, share)[0],
            max(np.exp(-T), distance.max() ** 2),
            "exp(−T) or (B − 1)²",
        ),
    )


CHECKS: list[Check] = [
    constant_rates,
    bounds,
    mean_field,
    soluble_step,
    near_the_bifurcation,
    short_steps,
    long_steps,
    lasting_change,
    *risk_claims.CHECKS,
]
