"""The paper's statements on instantons and their actions (Sec. III C)."""

import numpy as np
import pandas as pd

from fadeout.papers.gottesman2012 import formulas
from fadeout.papers.gottesman2012.rates import side_by_side
from fadeout.workflow.claims.claim import (
    CLOSELY,
    Check,
    Claim,
    Claims,
    Evidence,
    NotCovered,
    Tables,
    always,
    fit,
    leading_order,
    peak,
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
# From this delta on, a point counts as next to delta = 1.
LARGE_DELTA = 0.95
# The modified models of Sec. III C 5, by their case in the tables.
MODIFIED = {"breeding": "the predators breed by themselves", "twins": "each prey yields two predators"}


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
    rows = tables["actions"]
    ends = rows.groupby("a").max_py.agg(["last", "first"])
    yield Claim(
        claim="The largest p_y on the instanton to F1 grows as δ falls",
        source="Sec. III C 3",
        figure="fig07",
        note=f"Every step of the grid from δ = {rows.delta.max():g} to {rows.delta.min():g}. It goes "
        + " and ".join(f"from {low:.3f} to {high:.3f} at a = {a:g}" for a, low, high in ends.itertuples())
        + ".",
        **always(rows.groupby("a").max_py.diff().dropna() < 0),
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
    peaks = {a: peak(rows.delta, rows.S32)[0] for a, rows in actions.groupby("a")}
    yield Claim(
        claim="S32, and with it the predators' lifetime, is greatest close to δ = 1/2",
        source="Sec. III C 3",
        figure="fig07",
        note=f"The maximum is at {' and '.join(f'δ = {top:.3f} for a = {a:g}' for a, top in peaks.items())}. "
        "It must round to 0.5.",
        **printed(0.5, max(peaks.values(), key=lambda top: abs(top - 0.5)), last_digit=0.1),
    )
    scaled = actions[["S31", "S32"]].div(actions.groupby("a").S32.transform("max"), axis=0)
    first = select(actions, delta=(0, SMALL_DELTA)).groupby("a").head(1)
    last = select(actions, delta=(LARGE_DELTA, 1)).groupby("a").tail(1)
    yield Claim(
        claim="S32 vanishes as δ → 0, and both actions vanish as δ → 1",
        source="Sec. III C 3",
        figure="fig07",
        note=f"The actions at δ = {first.delta.min():g} and {last.delta.max():g}, as shares of the largest "
        f"S32 for the same a. We ask for less than {CLOSELY:.0%}, and show the largest.",
        reference="in the limit",
        **worst(0, np.append(scaled.S32[first.index], scaled.loc[last.index]), atol=CLOSELY),
    )


def merged(rows: pd.DataFrame) -> pd.Series:
    """Where the predators' cheapest way out is the prey's own path."""
    return rows.chain32 == rows.chain31


def _continued(rows: pd.DataFrame) -> np.ndarray:
    """Where the prey's path goes on from the end of the predators'."""
    return np.array([long.startswith(short) for long, short in zip(rows.chain31, rows.chain32, strict=True)])


def _in_order(rows: pd.DataFrame) -> pd.Series:
    """Where S32 < S31. The gap of a continued path is the action of its extra legs, however small."""
    return (np.where(_continued(rows), 0, 2 * rows.error) < rows.S31 - rows.S32) & ~merged(rows)


def _ordering(rows: pd.DataFrame) -> Evidence:
    """The evidence for S32 < S31, with a sentence on where it fails."""
    gap, holds = rows.S31 - rows.S32, _in_order(rows)
    note = f"From δ = {rows.delta.min():g} to {rows.delta.max():g} the least gap is {gap.min():.2g}."
    if holds.all() and (continued := rows.delta[_continued(rows)]).size:
        note += (
            f" From δ = {continued.min():g} on, the prey's path goes on from the end of the predators', so "
            "the gap is the action of its last leg and cannot be negative."
        )
    elif not holds.all():
        failing = rows[~holds]
        within = np.maximum(gap.abs(), rows.error)[~holds].max()
        agreed = rows.delta[rows.delta < failing.delta.min()]
        note = f"Holds in part: up to δ = {agreed.max():g} of our grid, but from" if len(agreed) else "From"
        note += (
            f" δ = {failing.delta.min():g} to {failing.delta.max():g} the two are equal to within "
            f"{within:.1g}. The predators' cheapest way out is then the path {failing.chain32.iloc[-1]}."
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
    exact = select(side_by_side(tables["rates_exact"]), a=3, b=1)
    exact = select(exact, Gamma=exact.Gamma.min())
    prey_first = 1 / (1 + np.exp(exact.ln_r32 - exact.ln_r31))
    delta = 1 - exact.Gamma.min() / formulas.gamma_star(3, 1)
    evidence["note"] += (
        " With equal actions the prefactors decide who dies first, and no large N favours the predators "
        f"exponentially. By the master equation at δ = {delta:g}, the prey die first in "
        f"{prey_first.iloc[0]:.0%} of runs at N = {exact.N.min()} and in "
        f"{prey_first.iloc[-1]:.0%} at N = {exact.N.max()}. The paper's Fig. 8 is at δ = 0.625, and we could "
        "not see how far its Fig. 7(b) goes."
    )
    yield Claim(
        claim="At a = 3 the two actions come very close, but S32 stays below S31",
        source="Fig. 7(b)",
        figure="fig07",
        **evidence,
    )


def collapse_of_the_prey(tables: Tables) -> Claims:
    wanted = {"a": 2, "b": 1, "Gamma": 0.4, "route": "predators_first"}
    path, cells = select(tables["instantons"], **wanted), select(tables["density"], view="prey", **wanted)
    # For each time before the predators' extinction, the cell that holds the median of the prey.
    below = cells.groupby("u").share.cumsum() / cells.groupby("u").share.transform("sum")
    median = cells[below >= 1 / 2].groupby("u").v.min()
    width = np.diff(np.unique(cells.v))[0]
    yield Claim(
        claim="At Γ = 0.4 the prey become scarce before the predators die out, in simulations as on the "
        "instanton",
        source="Figs. 2, 3 and 6",
        figure="extra_density",
        note=f"The lowest median density of the prey in {cells.paths.max()} runs at N = {cells.N.max()}, "
        f"reached {-median.idxmin():.1f} time units before the end, against the lowest on the instanton; M3 "
        "has 0.4. We allow one cell of the histogram.",
        reference="by the instanton",
        **worst(path.x.min(), median.min(), atol=width),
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
    recovery = predators.loc[predators.x.idxmin() :]
    cost = np.trapezoid(recovery.px, recovery.x) + np.trapezoid(recovery.py, recovery.y)
    shares = recovery.x.min() / predators.x.iloc[0], cost / predators.action.iloc[0]
    yield Claim(
        claim="On that path the prey almost vanish, and their recovery adds almost nothing to S32",
        source="Sec. III C 4",
        figure="fig08",
        note=f"The prey fall to {shares[0]:.2%} of their number at M3, and the path from there on has "
        f"{shares[1]:.2%} of the action. We read almost as within {CLOSELY:.0%}.",
        reference="in the limit",
        **worst(0, shares, atol=CLOSELY),
    )


def slow_prey(tables: Tables) -> Claims:
    rows = select(tables["variant_actions"], case="slight")
    a = f"a = {rows.a.iloc[0]:g}"
    evidence = _ordering(rows)
    evidence["note"] += f" The paper gives no parameters; ours have {a}."
    where: Evidence = {"source": "Sec. III C 3", "figure": "extra_variants"}
    yield Claim(claim="S32 < S31 also when a is only slightly above b", **where | evidence)
    evidence = always(rows.S21_formula > rows.S31) | {"note": f"Every point of the grid, at {a}."}
    yield Claim(claim="S31 < S21 also when a is only slightly above b", **where | evidence)


def modified_models(tables: Tables) -> Claims:
    """The paper gives no parameters, so we take both values of a that it uses for the original model."""
    rows = pd.concat([tables["variant_actions"], tables["proximity"]], ignore_index=True)
    rows = pd.concat(select(rows, case=case) for case in MODIFIED)
    holds, note = _in_order(rows), ""
    for case, model in rows.groupby("case"):
        found = [
            f"holds up to δ = {part.delta.max():g} at a = {a:g}"
            if holds[part.index].all()
            else f"fails from δ = {part.delta[~holds[part.index]].min():g} of our grid at a = {a:g}"
            for a, part in model.groupby("a")
        ]
        note += f"If {MODIFIED[case]}, it {', and '.join(found)}. "
    if holds.any() and (failing := rows[~holds]).size:
        how = "the two actions become equal" if merged(failing).all() else "it fails"
        note = f"Holds in part: at a = {failing.a.min():g} {how} under strong predation. {note}"
    yield Claim(
        claim="S32 < S31 also in the two modified models",
        source="Sec. III C 5",
        figure="extra_variants",
        note=f"{note}The paper gives no parameters.",
        **always(holds),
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
    collapse_of_the_prey,
    merging_instantons,
    slow_prey,
    modified_models,
    convergence_in_the_modified_models,
]
