"""The paper's quantitative statements, each checked against the result tables."""

import numpy as np

from fadeout.papers.dykman2008 import formulas
from fadeout.workflow.claim import Check, Claim, Claims, Tables, always, exponent, fit, select, worst


def end_of_the_path(tables: Tables) -> Claims:
    rows = tables["barriers"]
    yield Claim(
        claim="The optimal path ends at the momentum (0, −ln R0), not at zero",
        source="after Eq. 7",
        figure="fig01",
        note=f"The fixed point that each of {len(rows)} numerical instantons reaches; the worst is shown.",
        **worst([(0, -np.log(r0)) for r0 in rows.R0], rows[["p1_end", "p2_end"]], atol=1e-6),
    )


def near_the_bifurcation(tables: Tables) -> Claims:
    barriers = tables["barriers"]
    rows = select(barriers, mu=barriers.mu.max(), R0=(1, 1.051))
    first = rows.iloc[0]
    small = (first.R0 - 1) / first.mu
    where = (
        f"The instanton at R0 = {first.R0:g} and μ′ = {first.mu:g}; the relative correction is of order η/μ."
    )
    yield Claim(
        claim="The barrier grows as the square of R0 − 1, not as its power 3/2",
        source="Eq. 10",
        figure="fig01",
        note=f"A fit to the barriers at R0 ≤ 1.05 and μ′ = {first.mu:g}, with a correction of order η.",
        **worst(2, exponent(rows.R0 - 1, rows.action), atol=0.01),
    )
    yield Claim(
        claim="s = (R0 − 1)²/(2 R0²), when η is also small against μ",
        source="Eq. 10",
        figure="fig01",
        note=where,
        **worst(first.action_formula, first.action, rtol=small),
    )
    yield Claim(
        claim="Near the bifurcation ln A_av = ν η ḡ N/(β μ): the integral of χ is −η/(β μ)",
        source="after Eq. 15",
        figure="fig02",
        note=where,
        **worst(formulas.susceptibility_integral(first.R0, first.mu), first.chi_integral, rtol=small),
    )


def slow_turnover(tables: Tables) -> Claims:
    sizes = tables["sizes"]
    mu, r0 = sizes.mu.iloc[0], sizes.R0.iloc[0]
    row = select(tables["barriers"], mu=mu, R0=r0).iloc[0]
    # The mean time carries a prefactor 1/sqrt(N).
    slope = fit(sizes.N, sizes.ln_mean_time + np.log(sizes.N) / 2)[1]
    yield Claim(
        claim="Eq. 10 holds whenever η ≪ 1",
        source="Eq. 10",
        figure="fig01",
        note=f"At R0 = {r0:g} and μ′ = {mu:g}, allowing a relative error of η. The instanton gives "
        f"{row.action:.5f}, and the slope of the exact ln(T√N) between N = {sizes.N.min()} and "
        f"{sizes.N.max()} gives {slope:.5f}. The susceptibles follow the infected adiabatically only if η ≪ "
        "μ.",
        **worst(row.action_formula, row.action, rtol=r0 - 1),
    )


def dependence_on_turnover(tables: Tables) -> Claims:
    spread = tables["barriers"].groupby("R0").action.agg(np.ptp)
    yield Claim(
        claim="The barrier depends more on μ′ as R0 grows",
        source="Fig. 1",
        figure="fig01",
        note=f"The spread over μ′, from each R0 to the next; it reaches {spread.iloc[-1]:.3f} at R0 = "
        f"{spread.index[-1]:g}.",
        **always(spread.diff().dropna() > 0),
    )


def fluctuation_factor(tables: Tables) -> Claims:
    rows = tables["pulses"]
    first = rows.iloc[0]
    small = (first.R0 - 1) / first.mu
    yield Claim(
        claim="Near the bifurcation Δ_fl depends on σ alone, as plotted",
        source="Eq. 15, Fig. 2",
        figure="fig02",
        note=f"ln Δ_fl from the susceptibility of the numerical instanton at R0 = {first.R0:g}, at the "
        "worst σ. The next order in χ is of relative size η/μ, and ln Δ_fl magnifies that by up to 2 + σ/4.",
        **worst(np.log(rows.change_formula), np.log(rows.change), atol=small * (2 + rows.sigma.max() / 4)),
    )
    yield Claim(
        claim="The fluctuating part of the noise always raises the extinction rate: A_fl > 1",
        source="Eq. 15",
        figure="extra_vaccination",
        note="The exact rate with pulses against that with steady vaccination of the same mean, at each "
        "dose.",
        **always(select(tables["vaccination"], dose=(1, np.inf)).eval("ln_mean_time < ln_mean_time_steady")),
    )


def asymptotes(tables: Tables) -> Claims:
    weak, strong = (select(tables["pulses"], sigma=span) for span in ((0, 3), (15, np.inf)))
    yield Claim(
        claim="Δ_fl ≈ σ²/12 works reasonably well for σ ≲ 3",
        source="Fig. 2",
        figure="fig02",
        note="The worst σ in that range; we take reasonably well to mean within 25%.",
        **worst(weak.change_weak, weak.change_formula, rtol=0.25),
    )
    yield Claim(
        claim="Δ_fl ≈ 4 √(π/σ) exp(σ/4) is approached for σ ≳ 15",
        source="Fig. 2",
        figure="fig02",
        note="The worst σ in that range; we take approached to mean within 10%.",
        **worst(strong.change_strong, strong.change_formula, rtol=0.1),
    )
    row = strong.iloc[-1]
    needed = 2 * np.pi * (np.exp(-row.kappa_peak) * (row.R0 - 1) / row.change) ** 2
    yield Claim(
        claim="For large pulses ln A_fl = ν √(2π/κ′) exp(−κ), with the first derivative κ′ at the peak",
        source="after Eq. 15",
        figure="fig02",
        note=f"Shown are the κ′ that the formula would need at σ = {row.sigma:g}, and κ′ on the numerical "
        f"instanton, which vanishes as at any extremum. The second derivative, {row.kappa_curvature:.3g}, "
        f"is what belongs there: it gives Δ_fl = {row.change * np.sqrt(needed / row.kappa_curvature):.1f}, "
        f"and the paper's own limit near the bifurcation gives {row.change_strong:.1f}, against "
        f"{row.change:.1f} by quadrature.",
        **worst(needed, row.kappa_slope, rtol=0.25),
    )


def vaccination(tables: Tables) -> Claims:
    rows, formula = tables["vaccination"], tables["vaccination_factor"]
    reference = select(rows, dose=0).ln_mean_time.iloc[0]
    rows = select(rows, dose=(1, np.inf)).merge(formula[["dose", "ln_average", "ln_fluctuation", "action"]])
    stated, barrier = rows.ln_average + rows.ln_fluctuation, (rows.N * rows.action).iloc[0]
    yield Claim(
        claim="Poisson pulses multiply the extinction rate by A_av A_fl",
        source="Eq. 15",
        figure="extra_vaccination",
        note=f"ln A from the master equation with pulses, at the worst dose, with N s = {barrier:.1f}. The "
        "formula neglects relative terms of order 1/(N s) and ln A/(N s); we allow their sum.",
        **worst(stated, reference - rows.ln_mean_time, rtol=(1 + stated.max()) / barrier),
    )


CHECKS: list[Check] = [
    end_of_the_path,
    near_the_bifurcation,
    slow_turnover,
    dependence_on_turnover,
    fluctuation_factor,
    asymptotes,
    vaccination,
]
