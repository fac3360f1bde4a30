"""The paper's statements on the mean field and the three-state equations, and the list of all its checks."""

import numpy as np

from fadeout.papers.gottesman2012 import action_claims, formulas, rate_claims
from fadeout.workflow.claims.claim import (
    Check,
    Claim,
    Claims,
    Tables,
    always,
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
        claim="Our transcription of Table II has the infection as I + S → 2S",
        source="Table II",
        figure="fig01",
        note="The slip may well be the transcription's, and the prose and Eq. 2 are right. With that step "
        f"the density of the infected would settle at {row.infected:.2g} in place of {endemic:.2g}, and at "
        f"N = {row.N:g} they would last {row.mean_time:.2f} time units.",
        **remark(endemic, row.infected),
    )


def prey_alone(tables: Tables) -> Claims:
    rows = tables["prey_alone"]
    a, b = rows.a.iloc[0], rows.b.iloc[0]
    stated, small = [formulas.ln_r21(a, b, size) for size in rows.N], 1 / (rows.N * formulas.s21(a, b))
    yield Claim(
        claim="The closed form of r21, with its prefactor",
        source="Eq. 22",
        figure="extra_three_states",
        note="ln r21, the decay rate of the exact quasi-stationary distribution, at the worst of N = "
        f"{', '.join(map(str, rows.N))}.",
        **leading_order(stated, rows.ln_r21, small, "1/(N S21)", unit=1),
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


CHECKS: list[Check] = [
    mean_field,
    infection_step,
    prey_alone,
    three_states,
    *action_claims.CHECKS,
    *rate_claims.CHECKS,
]
