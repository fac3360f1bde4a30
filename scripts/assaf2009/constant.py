"""The model without a catastrophe: its phase plane, its numerical instanton and its exact lifetime."""

from typing import Any

import numpy as np

from fadeout.io.tables import Column
from fadeout.methods.master.mean_time import first_passage
from fadeout.methods.wkb.points import fixed_points
from fadeout.methods.wkb.stationary.barrier import instantons
from fadeout.methods.wkb.stationary.response import susceptibility
from fadeout.papers.assaf2009 import formulas
from fadeout.workflow.steps.compute import Blocks, Point
from fadeout.workflow.steps.paths import along

COLUMNS = {
    "curve": Column("instanton, a fixed point (M, F or O), Eq. 14 (line), or a level of H (above or below)"),
    "p": Column("The paper's momentum, exp(P) - 1", atol=1e-3),
    "q": Column("Its coordinate, n exp(-P)", rtol=1e-2, atol=0.5),
    "q_formula": Column("Eq. 14 at the same p", rtol=1e-2, atol=0.5),
    "action": Column("S0, the action of the numerical instanton", rtol=1e-5),
    "action_formula": Column("Eq. 16"),
    "action_weak": Column("Eq. 17"),
    "slope": Column("dS/dT of a short step, to first order along the numerical instanton", rtol=1e-3),
    "ln_tau": Column("ln of the exact mean time to extinction", rtol=0, atol=1e-5),
}


def compute(point: Point) -> Blocks:
    model, N, B = point.model, point["N"], point["B"]
    (route,) = instantons(model, prefactor=False).routes.values()
    _, density, momentum = along(route.legs[0], 60)
    curves = {"instanton": formulas.generating_variables(N * density[:, 0], momentum[:, 0])}
    for fixed in fixed_points(model):
        name = "M" if fixed.density.any() else "F" if fixed.fluctuational else "O"
        curves[name] = formulas.generating_variables(N * fixed.density, fixed.momentum)
    if point["case"] == "plane":
        curves |= levels(N, B)
    numbers = {
        "action": N * route.action,
        "action_formula": formulas.action(N, B),
        "action_weak": formulas.weak_action(N, B),
        "slope": N * susceptibility(model, route.legs[0], reaction=0, change="-B*n").values.min(),
        "ln_tau": first_passage(model).time.ln,
    }
    for curve, (p, q) in curves.items():
        yield {"curve": curve, "p": p, "q": q, "q_formula": formulas.zero_energy_line(p, N, B), **numbers}


def levels(N: float, B: float) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The zero-energy line, a line of positive energy above it, and a closed one of negative energy below."""
    from scipy.optimize import brentq

    end = 1 / B - 1
    p = np.linspace(max(1.3 * end, (end - 1) / 2), -0.3 * end, 81)
    left = np.linspace(p[0], 0, 121)[:-1]

    def lowest(p: Any) -> Any:
        """The least H at each p between F and O, which is half way up to Eq. 14."""
        return p * B * (1 + p) / N * (formulas.zero_energy_line(p, N, B) / 2) ** 2

    energy = lowest(end / 3) / 2
    first, last = (brentq(lambda p: lowest(p) - energy * (1 + 1e-9), edge, end / 3) for edge in (end, 0))
    inner = first + (last - first) * np.sin(np.linspace(0, np.pi / 2, 41)) ** 2
    upper = formulas.energy_line(inner, energy, N, B, 1)
    lower = formulas.zero_energy_line(inner, N, B) - upper
    return {
        "line": (p, formulas.zero_energy_line(p, N, B)),
        "above": (left, formulas.energy_line(left, -energy, N, B, 1)),
        "below": (np.append(inner[::-1], inner), np.append(upper[::-1], lower)),
    }
