"""The paper's statements on instantons and their actions (Sec. III C)."""

import numpy as np
import pandas as pd

from fadeout.papers.gottesman2012 import formulas
from fadeout.workflow.claims.claim import (
    CLOSELY,
    ROUGHLY,
    Check,
    Claim,
    Claims,
    Evidence,
    NotCovered,
    Tables,
    always,
    fit,
    leading_order,
    printed,
    select,
    worst,
)

# The accuracy to which the instanton solver is tested.
ACTION = 2e-5
# A numerical path is cut off within this distance of its fixed point.
TAIL = 1e-3
# Up to this delta, S31 is a straight line to the two digits of the paper's extrapolation.
SMALL_DELTA = 0.06


def instanton_ends(tables: Tables) -> Claims:
    ends = tables["instantons"].groupby(["case", "route"]).tail(1)
    names = {"prey_first": "F1", "predators_first": "F2"}
    stated = [formulas.fixed_points(r.a, r.b, r.Gamma)[names[r.route]] for r in ends.itertuples()]
    yield Claim(
        claim="The instantons end at the fluctuational fixed points F1 and F2",
        source="Eq. 28",
        figure="fig04",
        note="The last point of each numerical path, whose tail is cut just short of its fixed point.",
        **worst(stated, ends[["x", "y", "px", "py"]], atol=TAIL),
    )


def prey_alone_action(tables: Tables) -> Claims:
    row = tables["prey_alone"].iloc[0]
    yield Claim(
        claim="S21 = 2(a − b + b ln(b/a))",
        source="Eq. 30",
        figure="fig07",
        note=f"The numerical instanton of the prey alone, at a = {row.a:g} and b = {row.b:g}.",
        **worst(formulas.s21(row.a, row.b), row.S21, atol=ACTION),
    )


def slow_mode(tables: Tables) -> Claims:
    path = tables["slow_mode"]
    delta, star = path.delta.iloc[0], formulas.gamma_star(path.a.iloc[0], path.b.iloc[0])
    for claim, source, stated, computed in (
        (
            "the prey follow the predators: q1 = −Γ* q2 and p1 = q2 p2",
            "Eq. 31",
            [-path.q2, path.q2 * path.p2],
            [path.q1 / star, path.p1],
        ),
        (
            "the predators' path solves the reduced equations: p2 = q2 − 1 and q2 = 1/(1 + exp(δ t))",
            "Eq. 32",
            [path.q2 - 1, 1 / (1 + np.exp(path.tau))],
            [path.p2, path.q2],
        ),
    ):
        yield Claim(
            claim=f"For small δ {claim}",
            source=source,
            figure="fig04",
            note=f"The worst point of the numerical instanton at δ = {delta:g}, scaled to a range of one.",
            **leading_order(stated, computed, delta, "δ", unit=1),
        )


def near_the_bifurcation(tables: Tables) -> Claims:
    rows = select(tables["actions"], delta=(0, SMALL_DELTA))
    first = select(rows, delta=rows.delta.min())
    yield Claim(
        claim="S32 ≃ (Γ* − Γ)²/4 for small δ",
        source="Eq. 33",
        figure="fig07",
        note=f"The numerical instanton at δ = {first.delta.min():g}.",
        **leading_order(first.S32_formula, first.S32, first.delta, "δ"),
    )
    rows = select(rows, a=2, b=1)
    yield Claim(
        claim="At a = 2, S31 tends to 0.48 as δ → 0, well below S21",
        source="Sec. III C 3",
        figure="fig07",
        note=f"A straight line through the actions at δ ≤ {SMALL_DELTA}.",
        **printed(0.48, fit(rows.delta, rows.S31)[0], last_digit=0.01),
    )
    rows = select(tables["actions"], a=2, b=1, delta=(0, 0.5))
    yield Claim(
        claim="The largest p_y on the instanton to F1 grows as δ falls",
        source="Sec. III C 3",
        figure="fig07",
        note=f"For a = 2 it goes from {rows.max_py.iloc[-1]:.3f} at δ = {rows.delta.max():g} "
        f"to {rows.max_py.iloc[0]:.3f} at δ = {rows.delta.min():g}.",
        **always(np.diff(rows.max_py) < 0),
    )


def shape_of_the_actions(tables: Tables) -> Claims:
    actions = tables["actions"]
    yield Claim(
        claim="S31 falls monotonically with δ",
        source="Sec. III C 3",
        figure="fig07",
        note="Every step of the grid, for each a.",
        **always(actions.groupby("a").S31.diff().dropna() < 0),
    )
    yield Claim(
        claim="S31 < S21",
        source="Sec. III C 3",
        figure="fig07",
        note="Every point of the grid, for each a.",
        **always(actions.S21_formula - ACTION > actions.S31),
    )
    rows = select(actions, a=2, b=1)
    yield Claim(
        claim="S32 has its maximum close to δ = 1/2",
        source="Sec. III C 3",
        figure="fig07",
        note=f"The grid point with the largest action, for a = 2. We read close as within {ROUGHLY:.0%}.",
        reference="stated",
        **worst(0.5, rows.delta[rows.S32.idxmax()], rtol=ROUGHLY),
    )


def merged(rows: pd.DataFrame) -> pd.Series:
    """Where the predators' cheapest way out is the prey's own path."""
    return rows.chain32 == rows.chain31


def _ordering(rows: pd.DataFrame) -> Evidence:
    """The evidence for S32 < S31, with a sentence on where it fails."""
    gap = rows.S31 - rows.S32
    # If one path goes on from the end of the other, the gap is the extra legs' action, however small.
    continued = [long.startswith(short) for long, short in zip(rows.chain31, rows.chain32, strict=True)]
    holds = (gap > np.where(continued, 0, 2 * rows.error)) & ~merged(rows)
    note = f"From δ = {rows.delta.min():g} to {rows.delta.max():g} the least gap is {gap.min():.2g}."
    if holds.all() and continued[gap.argmin()]:
        note += " There the prey's path goes on from the end of the predators', and the gap is its last leg."
    elif not holds.all():
        failing = rows[~holds]
        within = np.maximum(gap.abs(), rows.error)[~holds].max()
        agreed = rows.delta[rows.delta < failing.delta.min()]
        note = f"We agree at each δ of our grid up to {agreed.max():g}. " if len(agreed) else ""
        note += (
            f"From δ = {failing.delta.min():g} to {failing.delta.max():g} the two are equal to within "
            f"{within:.1g}, and the predators' cheapest way out is the path {failing.chain32.iloc[-1]}."
        )
    return always(holds) | {"note": note}


def order_of_the_routes(tables: Tables) -> Claims:
    yield Claim(
        claim="At a = 2, S32 < S31 for every δ",
        source="Fig. 7(a)",
        figure="fig07",
        central=True,
        **_ordering(select(tables["actions"], a=2, b=1)),
    )


def order_under_strong_predation(tables: Tables) -> Claims:
    evidence = _ordering(select(tables["actions"], a=3, b=1))
    exact = select(tables["rates_exact"], a=3, b=1)
    gamma = exact.Gamma.min()
    rates = select(exact, Gamma=gamma).pivot(index="N", columns="route", values="ln_rate")
    ratio = np.exp(rates.prey_first - rates.predators_first)
    evidence["note"] += (
        f" By the master equation at Γ = {gamma:g}, r31/r32 goes from {ratio.iloc[0]:.1f} at "
        f"N = {ratio.index[0]} to {ratio.iloc[-1]:.1f} at N = {ratio.index[-1]}. The paper itself says that "
        "the two rates are comparable under strong predation if N is not too large, and that predators are "
        "at best as resilient as their prey. Its Fig. 8 is at δ = 0.625, and we could not see how "
        "far its Fig. 7(b) goes."
    )
    yield Claim(
        claim="At a = 3 the two actions come very close, but S32 stays below S31",
        source="Fig. 7(b)",
        figure="fig07",
        **evidence,
    )


def merging_instantons(tables: Tables) -> Claims:
    paths = select(tables["instantons"], a=3, b=1, Gamma=1.5)
    prey, predators = (select(paths, route=route) for route in ("prey_first", "predators_first"))
    first, second = (path[["x", "y"]].to_numpy() for path in (prey, predators))
    apart = np.linalg.norm(first[:, None] - second, axis=-1).min(axis=1).max() / np.ptp(first, axis=0).max()
    gap = 1 - predators.action.iloc[0] / prey.action.iloc[0]
    yield Claim(
        claim="At a = 3 and δ = 0.625 the path to F2 almost coincides with that to F1, and so do the actions",
        source="Fig. 8",
        figure="fig08",
        central=True,
        note=f"In the xy plane it passes every point of the other within {apart:.1%} of its extent, and the "
        f"relative gap in the actions is {gap:.1g}. We read almost as within {CLOSELY:.0%}.",
        **always([apart < CLOSELY, abs(gap) < CLOSELY]),
    )


def modified_models(tables: Tables) -> Claims:
    for case, claim, source in (
        ("slight", "S32 < S31 also when a is only slightly above b", "Sec. III C 3"),
        ("breeding", "S32 < S31 also when the predators breed by themselves", "Sec. III C 5"),
        ("twins", "S32 < S31 also when each prey yields two predators", "Sec. III C 5"),
    ):
        rows = select(tables["variant_actions"], case=case)
        evidence = _ordering(rows)
        evidence["note"] += f" The paper gives no parameters; ours have a = {rows.a.iloc[0]:g}."
        yield Claim(claim=claim, source=source, figure="extra_variants", **evidence)
    rows = select(tables["variant_actions"], case="slight")
    yield Claim(
        claim="S31 < S21 also when a is only slightly above b",
        source="Sec. III C 3",
        figure="extra_variants",
        note=f"Every point of the grid, at a = {rows.a.iloc[0]:g}.",
        **always(rows.S21_formula > rows.S31),
    )


def convergence_in_the_modified_models(tables: Tables) -> Claims:
    """The paper gives no parameters, so the test needs some at which the original model's paths meet."""
    rows = tables["proximity"].assign(merged=merged)
    original, breeding, twins = (select(rows, case=case) for case in ("original", "breeding", "twins"))
    # The original model's paths meet between these two values of Gamma, the inverse predation rate.
    apart, met = select(original, merged=False).Gamma.min(), select(original, merged=True).Gamma.max()
    onsets = np.array([model.Gamma.where(model.merged, 0).max() for model in (breeding, twins)])
    unmet = np.array([model.Gamma.mask(model.merged, np.inf).min() for model in (breeding, twins)])
    if ((onsets < apart) & (unmet > met)).any():
        raise NotCovered("a finer grid of delta, to tell in which model the paths meet first")
    yield Claim(
        claim="In both modified models the two instantons converge as far as F1, "
        "and at weaker predation than in the original one",
        source="Sec. III C 5",
        figure="extra_variants",
        note=f"At a = {rows.a.iloc[0]:g} they have become one path by Γ = {onsets[0]:g} if the predators "
        f"breed by themselves, and by Γ = {onsets[1]:g} if each prey yields two. In the original model that "
        f"happens only between Γ = {apart:g} and {met:g}. The predation rate is 1/Γ. Where the paths "
        "are one, S32 equals S31, as in Fig. 7(b).",
        **always(onsets >= apart),
    )


CHECKS: list[Check] = [
    instanton_ends,
    prey_alone_action,
    slow_mode,
    near_the_bifurcation,
    shape_of_the_actions,
    order_of_the_routes,
    order_under_strong_predation,
    merging_instantons,
    modified_models,
    convergence_in_the_modified_models,
]
