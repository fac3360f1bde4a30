"""What the tables of Figs. 9 and 10 share: the numerical action, and the exact rise in the risk."""

import math

import numpy as np

from fadeout.errors import ConvergenceError
from fadeout.io.tables import Column
from fadeout.methods.wkb.driven.instanton import DrivenInstanton
from fadeout.model import Model
from fadeout.papers.assaf2009 import formulas
from fadeout.workflow.steps.compute import Point

COLUMNS = {
    "action": Column("S, the action of the numerical instanton (Eq. 26)", rtol=2e-5),
    "error": Column("The solver's estimate of its error", diagnostic=True),
    "energy_residual": Column("Drift of H/N from what the change in the rates explains", diagnostic=True),
    "ln_increase": Column("ln of P0 after recovery, less P0 without the catastrophe", rtol=0, atol=1e-4),
    "ln_rise": Column("ln of P0 after recovery, less P0 before the step, as in Sec. IV", rtol=0, atol=1e-4),
    "ln_rise_early": Column("The same, with P0 read `wait` relaxation times on", rtol=0, atol=1e-4),
    "energy": Column("E_c, the energy of the numerical instanton during the step", rtol=1e-4),
    "p1": Column("Its p when the step begins", rtol=1e-4),
    "p2": Column("Its p when the step ends", rtol=1e-4),
    "action_formula": Column("Eq. 37"),
    "energy_formula": Column("E_c from Eq. 35"),
    **{f"p{i}_formula": Column("Eq. 34") for i in (1, 2)},
    "action_weak": Column("Eq. 44, with S0 from Eq. 17"),
    "energy_weak": Column("Eq. 43"),
    **{f"p{i}_weak": Column("Eq. 42") for i in (1, 2)},
    "action_mixed": Column("Eq. 44, with S0 from Eq. 16"),
    "action_steady": Column("Eq. 44, with S0 = n_s^2/2N, which is Eq. 17 to the same order in B - 1"),
}

# The least relative rise in the risk that keeps three digits, as the difference of two that have six.
RESOLVED = 1e-3


def action(point: Point, found: DrivenInstanton) -> dict[str, float]:
    size = point["N"]
    return {
        "action": size * found.action,
        "error": size * found.error,
        "energy_residual": found.energy_residual,
    }


def ln_difference(ln_larger: float, ln_smaller: float) -> float:
    return ln_larger + math.log(-math.expm1(ln_smaller - ln_larger))


def calm(point: Point, until: float) -> Model:
    """The point's model with its catastrophe put off beyond `until`."""
    return point.model.with_parameters({"tc": 2 * until + 100 * point["T"]})


def ln_increase(ln_risk: float, ln_usual: float) -> float:
    """ln of the risk with the catastrophe less the risk without it."""
    if not ln_risk - ln_usual > RESOLVED:
        raise ConvergenceError(
            "the catastrophe raises the risk too little to resolve; make it longer or deeper"
        )
    return ln_difference(ln_risk, ln_usual)


def step(point: Point, found: DrivenInstanton) -> dict[str, float]:
    """The numerical instanton of a step, beside Eqs. 34 to 37 and 42 to 44."""
    N, B, T, tc = (point[name] for name in ("N", "B", "T", "tc"))
    p1, p2 = np.interp([tc, tc + T], found.time, np.expm1(found.momentum[:, 0]))
    energy = N * np.interp(tc, found.time, found.energy)
    row = action(point, found) | {"energy": float(energy), "p1": p1, "p2": p2}
    for suffix, solution in ("formula", formulas.step(N, B, T)), ("weak", formulas.weak_step(N, B, T)):
        row |= {f"{name}_{suffix}": value for name, value in solution._asdict().items()}
    share = row["action_weak"] / formulas.weak_action(N, B)
    return row | {"action_mixed": share * formulas.action(N, B), "action_steady": row["action_weak"] / B**2}
