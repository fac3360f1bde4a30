"""The attractor that runs linger round: its time scale, and the fluctuations about it.

These are taken as Gaussian, by the linear noise approximation. That steers only the cost of the sampling,
never its expectation. Every number is rounded coarsely before use, since linear algebra differs in its last
bits between processors.
"""

import math

import numpy as np

from fadeout.errors import MethodError
from fadeout.methods.sampling.portable import coarse
from fadeout.model import Counts, Floats, Mask, Model
from fadeout.model.conservation import independent, subspaces
from fadeout.model.meanfield.attractors import living, long_lived
from fadeout.model.meanfield.cycles import SEASONS, Cycle, NoCycle, forced_cycle, limit_cycle
from fadeout.model.meanfield.fate import WORDING, fate
from fadeout.model.meanfield.noise import stationary_covariance
from fadeout.model.reachability import NEARLY_HALF, nearest_state
from fadeout.model.reduction import relevant_species

# The variance of a count is taken as at least this, since half an individual is the finest that it resolves.
GRAIN = 0.25


class Basin:
    """The fluctuations round the stable fixed point `centre`, which is next to the state `state`.

    `relaxation` is the time in which the slowest of them decays by a factor e. The `free` species are
    independent, and fix the odds of every route.
    """

    def __init__(self, model: Model, centre: Floats, state: Counts) -> None:
        self.model, self.centre, self.state = model, centre, state
        moving = subspaces(model.changes)[0]
        rates = np.maximum(model.mean_field.rates(centre), 0)
        jacobian = moving @ model.mean_field.jacobian(centre) @ moving.T
        self.covariance = stationary_covariance(model.mean_field, centre)
        self.free = independent(model.changes, map(model.species.index, relevant_species(model)))
        self.relaxation = float(coarse(-1 / np.linalg.eigvals(jacobian).real.max(), 6))
        self.events_per_relaxation = float(coarse(rates.sum() * self.relaxation, 6))
        # Counts are whole, which blurs every direction by about one individual.
        blurred = np.linalg.cholesky(self.covariance + np.eye(len(centre)))
        self._whitening = np.array([coarse(row) for row in np.linalg.inv(blurred)])
        self._dimensions = len(moving)

    def contains(self, counts: Floats | Counts) -> Mask:
        """Whether states are in the core, where a settled run spends about two thirds of its time."""
        deviations = (counts - np.floor(self.centre + NEARLY_HALF)) @ self._whitening.T
        return np.asarray(np.square(deviations).sum(axis=-1) <= self._dimensions + 1)


def nearest_face(model: Model, route: int, at: Floats, covariance: Floats) -> tuple[Floats, float]:
    """Where Gaussian fluctuations round `at` first touch a polytope: its normal there, and their deviations.

    The normal is a mixture of those of the faces, whose shares solve the dual of that quadratic programme.
    """
    from scipy.optimize import nnls

    polytope = model.targets[route].polytopes[0]
    scale = np.abs(polytope.weights).max(axis=1, keepdims=True).clip(1e-300)
    faces, gaps = polytope.weights / scale, (polytope.weights @ at - polytope.limits) / scale[:, 0]
    root = np.linalg.cholesky(faces @ covariance @ faces.T + GRAIN * np.eye(len(faces)))
    shares = nnls(root.T, np.linalg.solve(root, gaps))[0]
    normal = shares @ faces if (shares @ faces).any() else faces[gaps.argmax()]
    return coarse(normal / np.abs(normal).max()), float(coarse(math.sqrt(max(shares @ gaps, 0.0))))


def lingering(model: Model) -> Basin | Cycle | None:
    """The one place where runs linger, or None if there is none. Raises `MethodError` in any other case."""
    field, needs = model.mean_field, f"{model.source}: forward flux sampling needs"
    for k in range(SEASONS if model.season else 1):
        points = long_lived(field, k * (model.season or 0.0) / SEASONS)
        if len(points) > 1 or (points and not points[0].stable):
            places = " and ".join(str(point.counts.round().astype(int).tolist()) for point in points[:4])
            raise MethodError(
                f"{needs} a single attractor that no absent species could invade, but the population can "
                f"linger at {places}"
            )
    if model.season:
        return _seasonal_cycle(model, model.season, needs)
    state = nearest_state(model, model.start, points[0].counts) if points else None
    basin = None if state is None else Basin(model, points[0].counts, state)
    # A cycle surrounds an unstable fixed point, or else the start leads to it.
    foci = [
        point.counts for point in living(field) if (point.eigenvalues[point.eigenvalues.real > 0].imag).any()
    ]
    for counts in foci if basin and basin.contains(model.start) else [model.start.astype(float), *foci]:
        flow = fate(field, counts)
        if flow.kind == "cycle" and not points:
            return limit_cycle(field, flow)
        if flow.kind in ("cycle", "neutral", "irregular"):
            raise MethodError(
                f"{needs} a single fixed point or limit cycle, but {flow}{' too' * bool(points)}"
            )
    return basin


def _seasonal_cycle(model: Model, period: float, needs: str) -> Cycle | None:
    """From the start or, if the mean field dies out from there, from the seasons' fixed points."""
    field = model.mean_field
    seasons = (point.counts for k in range(SEASONS) for point in long_lived(field, k * period / SEASONS))
    for counts in (None, max(seasons, key=np.sum, default=None)):
        try:
            return model.cycle if counts is None else forced_cycle(field, period, counts)
        except NoCycle as error:
            if error.kind != "ends":
                raise MethodError(
                    f"{needs} a periodic attractor, but the mean field {WORDING[error.kind]}"
                ) from None
    return None
