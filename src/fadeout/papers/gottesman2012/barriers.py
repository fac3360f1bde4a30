"""S31 and S32 as a row of a table, beside Eqs. 30 and 33 for the original model."""

from fadeout.io.tables import Column
from fadeout.methods.wkb.stationary.results import Barrier
from fadeout.papers.gottesman2012.formulas import name_of, s21, s32_near_bifurcation
from fadeout.workflow.steps.compute import Point

COLUMNS = {
    "S31": Column("Least action for the prey to vanish", atol=1e-5),
    "S32": Column("Least action for the predators to vanish", atol=1e-5),
    "chain31": Column("Fixed points that the path of S31 passes", diagnostic=True),
    "chain32": Column("Fixed points that the path of S32 passes", diagnostic=True),
    "max_py": Column("Largest momentum of the predators on the path of S31", atol=5e-3),
    "error": Column("The solver's estimate of the larger error of the two actions", diagnostic=True),
    "energy_residual": Column("Largest |H| along the two paths", diagnostic=True),
    "S21_formula": Column("Eq. 30"),
    "S32_formula": Column("Eq. 33, which holds for the original model"),
}


def actions(point: Point, barrier: Barrier) -> dict[str, float | str]:
    routes = {"31": barrier.routes["prey_first"], "32": barrier.routes["predators_first"]}
    row: dict[str, float | str] = {f"S{key}": route.action for key, route in routes.items()}
    for key, route in routes.items():
        row[f"chain{key}"] = " ".join(name_of(fixed.density, fixed.momentum) for fixed in route.chain)
    row["max_py"] = max(leg.momentum[:, 1].max() for leg in routes["31"].legs)
    row["error"] = max(route.error for route in routes.values())
    row["energy_residual"] = max(leg.energy_residual for route in routes.values() for leg in route.legs)
    row["S21_formula"] = s21(point["a"], point["b"])
    row["S32_formula"] = s32_near_bifurcation(point["a"], point["b"], point["Gamma"])
    return row
