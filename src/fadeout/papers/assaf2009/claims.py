"""The paper's quantitative statements, each checked against the result tables."""

import numpy as np
import pandas as pd

from fadeout.workflow.claim import Check, Claim, Claims, NotCovered, Tables, always, fit, select, worst

# An exact formula must agree to the accuracy of the numerical action, or of a path resampled for a figure.
ACTION, PATH = 1e-5, 2e-3
# A leading order in B - 1 leaves a relative error of that order. We allow this many times B - 1.
NEXT_ORDER = 5
# The durations at which both S and S0 - S are large, as Eq. 49 asks, at the paper's two sizes.
VALID = 1, 3


def constant_rates(tables: Tables) -> Claims:
    rows = tables["constant"]
    path, each = select(rows, curve="instanton"), rows.drop_duplicates("point")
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


def lifetime(tables: Tables) -> Claims:
    wanted = {"case": "lifetime", "N": 10800, "B": 1.08}
    exact, rows = select(tables["constant"], **wanted).iloc[0], select(tables["histories"], **wanted)
    tau = -1 / fit(rows.time, rows.ln_survival)[1]
    evidence = (
        f"The slope of ln(1 − P0), from the master equation in time, gives τ = {tau:.4g}. The first-passage "
        f"recursion, which takes no time steps, gives {np.exp(exact.ln_tau):.4g}."
    )
    for claim, stated, computed, tolerance, note in (
        ("τ ≈ 6.2 × 10^13 at N = 10,800 and B = 1.08", 6.2e13, tau, 0.05e13, evidence),
        ("ln τ ≈ 31.8 there", 31.8, np.log(tau), 0.05, evidence),
        ("The eikonal estimate of ln τ there is 30.4", 30.4, exact.action, 0.05, "The numerical instanton."),
    ):
        yield Claim(
            claim=claim, source="Fig. 7", figure="fig07", note=note, **worst(stated, computed, atol=tolerance)
        )


def decay_after_a_catastrophe(tables: Tables) -> Claims:
    rows = select(tables["histories"], case="sketch")
    first = rows.iloc[0]
    settled, reach = 10 / (first.B - 1), 3 * first["T"]
    before, after = (
        fit(part.time, part.ln_survival)[1]
        for span in ((settled, first.tc - reach), (first.tc + reach + settled, np.inf))
        for part in [select(rows, time=span)]
    )
    yield Claim(
        claim="After a catastrophe the survivors die out at the same rate 1/τ as before it",
        source="Sec. I",
        figure="fig01",
        note="Slopes of ln(1 − P0) before and after, each ten relaxation times clear of a disturbance.",
        **worst(-before, -after, rtol=1e-2),
    )


def _limit_of_the_exact_risk(tables: Tables) -> tuple[float, pd.Series]:
    """-ln(dP0)/N at large N, and the first of the sizes N, 2N and 4N, whose combination cancels any N^k."""
    rows = select(tables["gaussian"], case="sizes").sort_values("N")
    one, two, four = rows.ln_increase
    return (2 * two - one - four) / rows.N.iloc[0], rows.iloc[0]


def large_sizes(tables: Tables) -> Claims:
    limit, first = _limit_of_the_exact_risk(tables)
    yield Claim(
        claim="The action is the exact limit of −ln(ΔP0) as N grows, per unit of N",
        source="Eq. 50 and note 26",
        figure="fig09",
        note=f"The master equation at N = {first.N}, twice and four times that, combined so as to cancel a "
        f"power of N in the prefactor, against the instanton at T = {first['T']:g}. What remains is of "
        "order 1/S.",
        **worst(first.action, limit * first.N, atol=1 / first.action),
    )


def bounds(tables: Tables) -> Claims:
    paths = select(tables["paths"], case="gaussian").drop_duplicates("point").sort_values("T")
    upper, lower, literal = (
        select(tables["constant"], case=case).action.iloc[0] for case in ("upper", "lower", "literal")
    )
    last = paths.iloc[-1]
    listed = ", ".join(f"S({row['T']:g}) = {row.action:.3f}" for _, row in paths.iterrows())
    yield Claim(
        claim="S(T) falls with T, and lies between the actions for the constant birth rates B and B − ΔB",
        source="Fig. 3",
        figure="fig03",
        note=f"The bounds are {upper:.3f} and {lower:.3f} if only births are lowered; {listed}.",
        **always(np.diff([upper, *paths.action, lower]) < 0),
    )
    yield Claim(
        claim="The model with B replaced by B − ΔB, in both rates of Eq. 1, bounds S(T) from below",
        source="Fig. 3",
        figure="fig03",
        note=f"That model has the action {literal:.3f}. At T = {last['T']:g} the instanton gives "
        f"{last.action:.3f}, and the slope in N of the master equation "
        f"{_limit_of_the_exact_risk(tables)[0] * last.N:.2f}. "
        f"The bound that holds, {lower:.3f}, leaves B in the death rate.",
        **always(paths.action > literal),
    )


def mean_field(tables: Tables) -> Claims:
    rows = select(tables["responses"], case="soluble")
    yield Claim(
        claim="The closed form of the mean field's collapse and recovery",
        source="Eq. 30",
        figure="fig05",
        note=f"A numerical solution of the rate equation at {len(rows)} times; the worst is shown.",
        **worst(rows.n_formula, rows.n, rtol=1e-6),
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


def _near(tables: Tables, **wanted: tuple[float, float]) -> tuple[pd.DataFrame, float, str]:
    rows = select(tables["limit"], B=(1, 1.02), **wanted)
    B = rows.B.iloc[0]
    return rows, NEXT_ORDER * (B - 1), f"The numerical instanton at B = {B:g}; we allow {NEXT_ORDER}(B − 1)"


def near_the_bifurcation(tables: Tables) -> Claims:
    rows, slack, note = _near(tables)
    calm = select(tables["constant"], case="limit").iloc[0]
    steady = rows.N * (rows.B - 1)
    harmonic = 2 / (1 / steady + np.exp(rows["T"]) / steady)
    for claim, source, stated, computed in (
        ("S0 = N (B − 1)²/2", "Eq. 17", calm.action_weak, calm.action),
        ("p2/p1 = exp(T)", "Eq. 40", np.exp(rows["T"]), rows.p2 / rows.p1),
        (
            "p1 = (1 − B)/(exp(T) + 1) = 1 − B − p2",
            "Eq. 42",
            rows[["p1_weak", "p2_weak"]],
            rows[["p1", "p2"]],
        ),
        ("E_c = N (B − 1)²/(4 cosh²(T/2))", "Eq. 43", rows.energy_weak, rows.energy),
        ("S(T) = 2 S0/(1 + exp(T))", "Eq. 44", rows.action_weak, rows.action),
        (
            "S(T) is (B − 1)/2 times the harmonic mean of n_s and n(T)",
            "Eqs. 47 and 48",
            (rows.B - 1) / 2 * harmonic,
            rows.action,
        ),
    ):
        yield Claim(
            claim=f"Near the bifurcation, {claim}",
            source=source,
            figure="fig10",
            note=f"{note}.",
            **worst(stated, computed, rtol=slack),
        )


def short_and_long_steps(tables: Tables) -> Claims:
    calm = select(tables["constant"], case="limit").action.iloc[0]
    rows, slack, note = _near(tables, T=(0, 0.1))
    yield Claim(
        claim="A short step lowers the action by the fraction T/2",
        source="Eq. 45",
        figure="fig10",
        note=f"{note} + T².",
        **worst(rows["T"] / 2, 1 - rows.action / calm, rtol=slack + rows["T"].max() ** 2),
    )
    rows, slack, note = _near(tables, T=(4, np.inf))
    yield Claim(
        claim="After a long step S(T) = 2 S0 exp(−T)",
        source="Eq. 46",
        figure="fig10",
        note=f"{note} + exp(−T).",
        **worst(2 * calm * np.exp(-rows["T"]), rows.action, rtol=slack + np.exp(-rows["T"].min())),
    )


def deviations(tables: Tables) -> Claims:
    largest = {}
    for size, stated in (14400, 0.028), (10800, 0.044):
        rows = select(tables["step"], N=size, B=1.08, T=VALID)
        columns = ["action_weak", "action_mixed", "action_formula", "action"]
        off = 100 * (rows[columns].rdiv(rows.ln_increase, axis=0) + 1).abs()
        weak, mixed, formula, numerical = (f"{off[c].min():.1f}–{off[c].max():.1f}%" for c in columns)
        largest[size] = off.action.max()
        yield Claim(
            claim=f"At N = {size:,}, Eq. 44 is within {100 * stated:.1f}% of the master equation",
            source="Fig. 10",
            figure="fig10",
            note=f"For T from {rows['T'].min():g} to {rows['T'].max():g} (the paper gives no range), "
            f"Eq. 44 is off by {weak}, or {mixed} with S0 from Eq. 16. The full action is off by only "
            f"{formula} (Eq. 37) or {numerical} (numerical instanton): the fault is the limit B → 1.",
            **worst(stated, off.action_weak.max() / 100, atol=0.0005),
        )
    yield Claim(
        claim="The action agrees better with the master equation at the larger S0",
        source="Fig. 10",
        figure="fig10",
        note=f"The numerical instanton is off by at most {largest[14400]:.1f}% at N = 14,400 and "
        f"{largest[10800]:.1f}% at N = 10,800, for T from {VALID[0]} to {VALID[1]}.",
        **always([largest[14400] < largest[10800]]),
    )


def best_agreement(tables: Tables) -> Claims:
    rows = select(tables["gaussian"], case="gaussian").set_index("T").sort_index()
    if len(rows) < 3:
        raise NotCovered("at least 3 durations")
    ratio = -rows.ln_increase / rows.action
    first, best, last = ratio.index[0], (ratio - 1).abs().idxmin(), ratio.index[-1]
    yield Claim(
        claim="For the Gaussian catastrophe the action is nearest to −ln ΔP0 at intermediate T",
        source="Sec. IV",
        figure="fig09",
        note=f"Their ratio is {', '.join(f'{ratio[T]:.3f} at T = {T:g}' for T in (first, best, last))}.",
        **always([first < best < last]),
    )


CHECKS: list[Check] = [
    decay_after_a_catastrophe,
    constant_rates,
    bounds,
    mean_field,
    soluble_step,
    lifetime,
    large_sizes,
    best_agreement,
    near_the_bifurcation,
    short_and_long_steps,
    deviations,
    lasting_change,
]
