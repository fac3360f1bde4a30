"""The paper's quantitative statements, each checked against the result tables."""

import numpy as np
import pandas as pd

from fadeout.papers.gottesman2012 import formulas
from fadeout.workflow.claim import Check, Claim, Claims, Tables, always, fit, select, worst

# The accuracy to which the instanton solver is tested. Two actions closer than this count as equal.
ACTION = 2e-5


def mean_field(tables: Tables) -> Claims:
    rows = tables["fixed_points"]
    stated = [formulas.fixed_points(r.a, r.b, r.Gamma)[r.name][:2] for r in rows.itertuples()]
    yield Claim(
        claim="The mean field has the fixed points M1, M2 and M3 as given",
        source="Sec. II",
        figure="fig01",
        note="Newton's method on the model's rate equations; the worst coordinate is shown.",
        **worst(stated, rows[["x", "y"]], atol=1e-8),
    )
    focus = rows.Gamma < [formulas.gamma_0(r.a, r.b) for r in rows.itertuples()]
    kinds = np.where(rows.name != "M3", "saddle", np.where(focus, "stable focus", "stable node"))
    yield Claim(
        claim="M1 and M2 are saddles; M3 is a node above Γ0 and a focus below it",
        source="Fig. 1",
        figure="fig01",
        note="From the eigenvalues at each point.",
        **always(rows.kind == kinds),
    )
    row = tables["thresholds"].iloc[0]
    star = formulas.gamma_star(row.a, row.b)
    for claim, stated_value, computed, how in (
        ("Coexistence ends at Γ* = 2(a − b)", star, row.Gamma_star, "Bisection on stability."),
        (
            "Γ0 = 4(√(1 + a − b) − 1)",
            formulas.gamma_0(row.a, row.b),
            row.Gamma_0,
            "Bisection on the eigenvalues.",
        ),
        ("M3 has the most predators at Γ = Γ*/2", star / 2, row.Gamma_best, "Numerical maximum."),
        ("The most predators at M3 is Γ*²/8", star**2 / 8, row.y_best, "Numerical maximum."),
    ):
        numbers = worst(stated_value, computed, atol=1e-4)
        yield Claim(claim=claim, source="Sec. II", figure="fig01", note=how, **numbers)


def instanton_ends(tables: Tables) -> Claims:
    ends = tables["instantons"].groupby(["case", "route"]).tail(1)
    names = {"prey_first": "F1", "predators_first": "F2"}
    stated = [formulas.fixed_points(r.a, r.b, r.Gamma)[names[r.route]] for r in ends.itertuples()]
    yield Claim(
        claim="The instantons end at the fluctuational fixed points F1 and F2",
        source="Eq. 28",
        figure="fig04",
        note="The last point of each numerical path, whose tail is cut just short of its fixed point.",
        **worst(stated, ends[["x", "y", "px", "py"]], atol=1e-3),
    )


def merging_instantons(tables: Tables) -> Claims:
    actions = select(tables["instantons"], a=3, b=1, Gamma=1.5).groupby("route").action.first()
    yield Claim(
        claim="At a = 3 and δ = 0.625, S32 is very close to S31",
        source="Fig. 8",
        figure="fig08",
        note="S31 stands for the stated value; we take very close to mean within 1%.",
        **worst(actions["prey_first"], actions["predators_first"], rtol=0.01),
    )


def prey_alone(tables: Tables) -> Claims:
    row = tables["prey_alone"].sort_values("N").iloc[-1]
    s21 = formulas.s21(row.a, row.b)
    yield Claim(
        claim="S21 = 2(a − b + b ln(b/a)), which is 0.6137 for a = 2 and b = 1",
        source="Eq. 30",
        figure="fig07",
        note="The numerical instanton of the prey alone.",
        **worst(s21, row.S21, atol=ACTION),
    )
    yield Claim(
        claim="r21 with its prefactor: the exact rate over the formula tends to 1",
        source="Eq. 22",
        figure="extra_three_states",
        note=f"Decay rate of the quasi-stationary law at N = {row.N:g}. The next order is of size 1/(N S21).",
        **worst(1, np.exp(row.ln_r21 - formulas.ln_r21(row.a, row.b, row.N)), atol=1 / (row.N * s21)),
    )


def near_the_bifurcation(tables: Tables) -> Claims:
    rows = select(tables["actions"], delta=(0, 0.06))
    first = rows.loc[rows.delta == rows.delta.min()]
    yield Claim(
        claim="S32 ≃ (Γ* − Γ)²/4 for small δ",
        source="Eq. 33",
        figure="fig07",
        note=f"The numerical instanton at δ = {first.delta.min():g}. The next order is of relative size δ; "
        "we allow 2δ.",
        **worst(first.S32_formula, first.S32, rtol=2 * first.delta.min()),
    )
    rows = select(rows, a=2, b=1)
    yield Claim(
        claim="S31 tends to 0.48 as δ → 0, well below S21",
        source="Sec. III C 3",
        figure="fig07",
        note="A straight line through the actions at δ ≤ 0.06, for a = 2. The paper gives two digits.",
        **worst(0.48, fit(rows.delta, rows.S31)[0], atol=0.005),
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
        note="The grid point with the largest action, for a = 2; we take close to mean within 0.1.",
        **worst(0.5, rows.delta[rows.S32.idxmax()], atol=0.1),
    )


def _ordering(rows: pd.DataFrame) -> tuple[dict[str, float], str]:
    """The numbers of the claim S32 < S31, and a sentence on where it fails."""
    gap = rows.S31 - rows.S32
    # If one path goes on from the end of the other, the gap is the extra legs' action, however small.
    continued = [long.startswith(short) for long, short in zip(rows.chain31, rows.chain32, strict=True)]
    holds = gap > np.where(continued, 0, 2 * rows.error)
    if holds.all():
        return always(holds), f"The least gap on the grid is {gap.min():.2g}."
    equal = rows[~holds]
    return always(holds), (
        f"For δ from {equal.delta.min():g} to {equal.delta.max():g} the two differ by at most "
        f"{gap[~holds].abs().max():.1g}: the predators' cheapest way out is the path "
        f"{equal.chain32.iloc[-1]}."
    )


def order_of_the_routes(tables: Tables) -> Claims:
    numbers, note = _ordering(select(tables["actions"], a=2, b=1))
    yield Claim(
        claim="S32 < S31 for every δ at a = 2", source="Fig. 7(a)", figure="fig07", note=note, **numbers
    )


def order_under_strong_predation(tables: Tables) -> Claims:
    numbers, note = _ordering(select(tables["actions"], a=3, b=1))
    rates = select(tables["rates_exact"], a=3, b=1).pivot(
        index="N", columns=["Gamma", "route"], values="ln_rate"
    )
    gamma = rates.columns[0][0]
    ratio = np.exp(rates[gamma].prey_first - rates[gamma].predators_first).dropna()
    note += (
        f" By the master equation at Γ = {gamma:g}, r31/r32 goes from {ratio.iloc[0]:.2f} at "
        f"N = {ratio.index[0]} to {ratio.iloc[-1]:.2f} at N = {ratio.index[-1]} instead of falling "
        "exponentially."
    )
    yield Claim(
        claim="S32 < S31 for every δ at a = 3, so that r31 ≪ r32",
        source="Fig. 7(b), Eq. 34",
        figure="fig07",
        note=note,
        **numbers,
    )


def modified_models(tables: Tables) -> Claims:
    for case, claim, source in (
        ("slight", "S32 < S31 also when a is only slightly above b", "Sec. III C 3"),
        ("breeding", "S32 < S31 also when the predators breed by themselves", "Sec. III C 5"),
        ("twins", "S32 < S31 also when each prey yields two predators", "Sec. III C 5"),
    ):
        numbers, note = _ordering(select(tables["variant_actions"], case=case))
        yield Claim(claim=claim, source=source, figure="extra_variants", note=note, **numbers)
    rows = select(tables["variant_actions"], case="slight")
    yield Claim(
        claim="S31 < S21 also when a is only slightly above b",
        source="Sec. III C 3",
        figure="extra_variants",
        note=f"Every point of the grid, at a = {rows.a.iloc[0]:g}.",
        **always(rows.S21_formula > rows.S31),
    )


def three_states(tables: Tables) -> Claims:
    rows = tables["three_states"]
    first = rows.iloc[0]
    slack = 3 * first.t_r * (first.r31 + first.r32)
    why = "The reduction neglects a few relaxation times against the lifetime of M3; we allow three."
    states = ["P1", "P2", "P3"]
    yield Claim(
        claim="The three-state equations describe the long-time dynamics",
        source="Eqs. 13–15",
        figure="extra_three_states",
        note=f"The largest gap to the two-species master equation, at any time. {why}",
        **worst(rows[[f"{name}_formula" for name in states]], rows[states], atol=slack),
    )
    late = select(rows, time=(20 / (first.r31 + first.r32), np.inf))
    yield Claim(
        claim="At late times the fox-free state holds r32 exp(−r21 t)/(r31 + r32)",
        source="Eqs. 17–19",
        figure="extra_three_states",
        note=f"Against the master equation from 20 lifetimes of M3 on. {why}",
        **worst(first.r32 * np.exp(-first.r21 * late.time) / (first.r31 + first.r32), late.P2, atol=slack),
    )
    for name, equation, who in (("tau_F", 20, "the foxes"), ("tau_RF", 21, "both species")):
        yield Claim(
            claim=f"The mean time to extinction of {who} follows from the three rates",
            source=f"Eq. {equation}",
            figure="extra_three_states",
            note=f"Exact first passage from M3. {why}",
            **worst(first[f"{name}_formula"], first[name], rtol=slack),
        )


def exponential_rates(tables: Tables) -> Claims:
    keys = ["a", "b", "Gamma"]
    case = tables["rates_wkb"].iloc[0]
    for route, index in {"prey_first": "31", "predators_first": "32"}.items():
        rows = select(tables["rates_exact"], route=route, **case[keys]).sort_values("N").tail(2)
        yield Claim(
            claim=f"r{index} ∼ exp(−N S{index})",
            source="Eq. 29",
            figure="extra_rates",
            note=f"The slope of the exact −ln r between N = {rows.N.min()} and {rows.N.max()}, against the "
            "instanton. A power-law prefactor shifts it by an amount of order 1/N, which is the tolerance.",
            **worst(case[f"S{index}"], -fit(rows.N, rows.ln_rate)[1], atol=1 / rows.N.min()),
        )


def infection_step(tables: Tables) -> Claims:
    row = tables["misprint"].iloc[0]
    yield Claim(
        claim="The SI model of Table II has the mean field of Eq. 2, with its endemic state",
        source="Table II",
        figure="fig01",
        note="The table prints the infection as I + S → 2S, which only ever removes the infected; it should "
        "read I + S → 2I. Shown is their density at the stable fixed point, by Eq. 2 and with the reaction "
        f"as printed. In the master equation they then last only {row.mean_time:.2f} time units at N = "
        f"{row.N:g}.",
        **worst(formulas.fixed_points(row.a, row.b, row.Gamma)["M3"][1], row.infected, atol=1e-8),
    )


CHECKS: list[Check] = [
    mean_field,
    infection_step,
    instanton_ends,
    merging_instantons,
    prey_alone,
    near_the_bifurcation,
    shape_of_the_actions,
    order_of_the_routes,
    order_under_strong_predation,
    modified_models,
    three_states,
    exponential_rates,
]
