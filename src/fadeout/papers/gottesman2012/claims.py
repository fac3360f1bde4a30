"""The paper's statements on the mean field and on the effective rates, and the list of all its checks."""

import numpy as np

from fadeout.papers.gottesman2012 import action_claims, formulas
from fadeout.workflow.claims.claim import (
    MUCH,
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

# The accuracy of a fixed point by Newton's method, and of a threshold by bisection.
NEWTON, BISECTION = 1e-8, 1e-4
# After this many lifetimes of M3, what is left of it is below the master equation's accuracy.
LATE = 20


def mean_field(tables: Tables) -> Claims:
    rows = tables["fixed_points"]
    stated = [formulas.fixed_points(r.a, r.b, r.Gamma)[r.name][:2] for r in rows.itertuples()]
    yield Claim(
        claim="The mean field has the fixed points M1, M2 and M3 as given",
        source="Sec. II",
        figure="fig01",
        note="Newton's method on the model's rate equations; the worst coordinate is shown.",
        **worst(stated, rows[["x", "y"]], atol=NEWTON),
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
        numbers = worst(stated_value, computed, atol=BISECTION)
        yield Claim(claim=claim, source="Sec. II", figure="fig01", note=how, **numbers)


def infection_step(tables: Tables) -> Claims:
    row = tables["misprint"].iloc[0]
    endemic = formulas.fixed_points(row.a, row.b, row.Gamma)["M3"][1]
    yield Claim(
        claim="Read as an epidemic, with the infection I + S → 2I of the prose, the model has the same M3",
        source="Eq. 2",
        figure="fig01",
        note="The density of the infected at the stable fixed point.",
        **worst(endemic, row.infected_as_meant, atol=NEWTON),
    )
    yield Claim(
        claim="Our transcription of Table II has the infection as I + S → 2S",
        source="Table II",
        figure="fig01",
        note="The slip may well be the transcription's, and the prose and Eq. 2 are right. With that step "
        f"the density of the infected would settle at {row.infected:.2g} in place of {endemic:.2g}, and at "
        f"N = {row.N:g} they would last {row.mean_time:.2f} time units.",
        **remark(endemic, row.infected),
    )


def prey_alone(tables: Tables) -> Claims:
    row = tables["prey_alone"].sort_values("N").iloc[-1]
    small = 1 / (row.N * formulas.s21(row.a, row.b))
    yield Claim(
        claim="The closed form of r21, with its prefactor",
        source="Eq. 22",
        figure="extra_three_states",
        note=f"ln r21, the decay rate of the exact quasi-stationary law at N = {row.N:g}.",
        **leading_order(formulas.ln_r21(row.a, row.b, row.N), row.ln_r21, small, "1/(N S21)", unit=1),
    )


def three_states(tables: Tables) -> Claims:
    rows = tables["three_states"]
    first = rows.iloc[0]
    r3 = first.r31 + first.r32
    small = first.t_r * r3, "t_r (r31 + r32)"
    states, settled = ["P1", "P2", "P3"], select(rows, time=(first.t_r, np.inf))
    yield Claim(
        claim="The three-state equations describe the long-time dynamics",
        source="Eqs. 13–15",
        figure="extra_three_states",
        central=True,
        note="The largest gap to the two-species master equation, at any time after t_r.",
        **leading_order(settled[[f"{name}_formula" for name in states]], settled[states], *small, unit=1),
    )
    # The middle of the range t_r << t << 1/r3, where both of its small parameters are equal.
    middle = np.sqrt(first.t_r / r3)
    growth = [np.diff(np.interp([middle / 2, middle], rows.time, rows[name])) for name in ("P1", "P2")]
    yield Claim(
        claim="At intermediate times P1 and P2 grow linearly, at the rates r31 and r32",
        source="Eq. 16",
        figure="extra_three_states",
        note=f"Their slopes in the master equation from t = {middle / 2:.3g} to {middle:.3g}.",
        **leading_order(
            [first.r31, first.r32], np.ravel(growth) / (middle / 2), middle * r3, "t (r31 + r32)"
        ),
    )
    late = select(rows, time=(LATE / r3, np.inf))
    yield Claim(
        claim="At late times the fox-free state holds r32 exp(−r21 t)/(r31 + r32)",
        source="Eqs. 17–19",
        figure="extra_three_states",
        note=f"Against the master equation from {LATE} lifetimes of M3 on.",
        **leading_order(first.r32 * np.exp(-first.r21 * late.time) / r3, late.P2, *small, unit=1),
    )
    for name, equation, who in (("tau_F", 20, "the foxes"), ("tau_RF", 21, "both species")):
        yield Claim(
            claim=f"The mean time to extinction of {who} follows from the three rates",
            source=f"Eq. {equation}",
            figure="extra_three_states",
            note="Exact first passage from M3.",
            **leading_order(first[f"{name}_formula"], first[name], *small),
        )


def comparable_rates(tables: Tables) -> Claims:
    """Strong predation is where the paper finds the actions very close: its Fig. 8."""
    row = select(tables["three_states"], a=3, b=1, Gamma=1.5).iloc[0]
    yield Claim(
        claim="Under strong predation, and at an N that is not too large, r31 and r32 are comparable",
        source="Sec. III C 3",
        figure="extra_three_states",
        central=True,
        note=f"The exact r31/r32 is {row.r31 / row.r32:.2f} at the parameters of Fig. 8 and N = {row.N:g}. "
        f"We read comparable as within a factor of {MUCH}.",
        **always([1 / MUCH < row.r31 / row.r32 < MUCH]),
    )


def bottlenecks(tables: Tables) -> Claims:
    """The paper excepts strong predation, so these need its Fig. 7(a) up to the maximum of S32."""
    row = select(tables["bottlenecks"], a=2, b=1, Gamma=(1, 2)).iloc[0]
    where = f"at a = 2, Γ = {row.Gamma:g} and N = {row.N:g}"
    yield Claim(
        claim="Unless predation is strong, r21 ≪ r31 ≪ r32",
        source="Eq. 34",
        figure="extra_rates",
        central=True,
        note=f"The exact rates {where} are {row.r21:.2g}, {row.r31:.2g} and {row.r32:.2g}. "
        f"We read ≪ as a factor of {MUCH} or more.",
        **always([MUCH * row.r21 < row.r31, MUCH * row.r31 < row.r32]),
    )
    small = max(row.r31 / row.r32, row.r21 / row.r32, row.t_r * row.r32)
    yield Claim(
        claim="Then τ_F ≃ 1/r32 and τ_RF ≃ 1/r21",
        source="after Eq. 34",
        figure="extra_rates",
        note=f"Exact first passage against the exit rates of quasi-stationary laws, {where}.",
        **leading_order([1 / row.r32, 1 / row.r21], [row.tau_F, row.tau_RF], small, "r31/r32 or t_r r32"),
    )


def exponential_rates(tables: Tables) -> Claims:
    keys = ["a", "b", "Gamma"]
    case = tables["rates_wkb"].iloc[0]
    for route, index in {"prey_first": "31", "predators_first": "32"}.items():
        rows = select(tables["rates_exact"], route=route, **case[keys]).sort_values("N").tail(2)
        slope = -fit(rows.N, rows.ln_rate)[1]
        yield Claim(
            claim=f"r{index} ∼ exp(−N S{index})",
            source="Eq. 29",
            figure="extra_rates",
            note=f"The slope of the exact −ln r between N = {rows.N.min()} and {rows.N.max()}.",
            reference="by the instanton",
            **leading_order(case[f"S{index}"], slope, 1 / rows.N.mean(), "1/N, from the prefactor", unit=1),
        )


CHECKS: list[Check] = [
    mean_field,
    infection_step,
    prey_alone,
    three_states,
    comparable_rates,
    exponential_rates,
    bottlenecks,
    *action_claims.CHECKS,
]
