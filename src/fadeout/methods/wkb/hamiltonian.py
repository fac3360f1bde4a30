"""The WKB Hamiltonian and its derivatives.

With counts n = N x and propensities N w_r(x, t), the ansatz P(n) ~ exp(-N S(x, t)) turns the master equation
into the Hamilton-Jacobi equation dS/dt + H(x, dS/dx, t) = 0, where

    H(x, p, t) = sum_r w_r(x, t) (exp(p . change_r) - 1)

(Dykman, Mori, Ross and Hunt, J. Chem. Phys. 100, 5735, 1994). At p = 0 its flow is the mean field.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fadeout.errors import MethodError
from fadeout.io.caching import cached_property
from fadeout.model import Floats, Model
from fadeout.model.conservation import Coordinates
from fadeout.model.expressions.tree import TIME, Expression, fold
from fadeout.model.meanfield.scaling import scaled_rates
from fadeout.passage.budget import spend

# Stands for a density of zero where a derivative of the rates could be 0/0.
TRACE = 1e-30
# Below this log density a species affects nothing, and the square of its density is still a float.
LOG_FLOOR = -150.0
# The time for an orbit grows as the cube of the number of species, and with this many it is hours.
MAX_SPECIES = 100
# Every loop of the solvers evaluates the rates or the derivatives of H, so all their work is counted there.
# These are seconds, fitted to whole solves with 1 to 40 species, and include what is done with the result.
# The rates cost this much for each call, and for each reaction in a call and at a point.
RATES_WORK = 5e-5, 3e-6, 3e-8
# The derivatives cost this much for each call, and at each point for each d^2 and d^3, with d species.
DERIVATIVES_WORK = 7e-4, 7e-7, 2e-8
# SymPy takes this long to differentiate and compile one term.
TERM_WORK = 1e-3


class Derivatives(NamedTuple):
    """H and its derivatives at n points: shapes (n,), (n, d) and (n, d, d). `px[:, i, j]` is H_{p_i x_j}."""

    value: Floats
    x: Floats
    p: Floats
    xx: Floats
    px: Floats
    pp: Floats


class Hamiltonian:
    """The Hamiltonian of `model`, in densities x = n/size and their conjugate momenta p.

    Call it with densities and momenta that broadcast to a shape (..., species) to get H, of shape (...).
    Raises `MethodError` if the model has no `size`, or its rates have no limit at large size.
    """

    def __init__(self, model: Model) -> None:
        if (count := len(model.species)) > MAX_SPECIES:
            raise MethodError(
                f"{model.source}: it has {count} species, and the limit for WKB is {MAX_SPECIES}"
            )
        self.model, self.scaled_rates = model, scaled_rates(model)
        self.size = model.parameters[model.size or ""]
        # The reactions whose rates grow in proportion to the size.
        self.leading = np.array([rate != 0.0 for rate in self.scaled_rates])
        # The others get no jump, because their zero rate times an overflowing exp(p . change) would be nan.
        self.changes = model.changes * self.leading[:, None].astype(float)
        self._squares = np.einsum("ri,rj->ijr", self.changes, self.changes).reshape(-1, len(self.changes))
        self._values = [np.float64(value) for value in model.parameters.values()]

    @cached_property
    def _orders(self) -> list[tuple[int, list[int], Callable[..., Any]]]:
        """Compiled on first use, so that a model that is refused never waits for it."""
        orders = _compile(self.scaled_rates, self.model.species, tuple(self.model.parameters))
        # It counts even if it was cached, so that the work does not depend on what was solved before.
        spend(TERM_WORK * sum(len(rows) for _, rows, _ in orders))
        return orders

    def __call__(self, density: ArrayLike, momentum: ArrayLike, time: ArrayLike = 0.0) -> Floats:
        gain = np.expm1(np.asarray(momentum, dtype=float) @ self.changes.T)
        return (self.rates(density, time) * gain).sum(axis=-1)

    def rates(self, density: ArrayLike, time: ArrayLike = 0.0) -> Floats:
        """The rates per unit of size, of shape (..., reactions)."""
        density = np.asarray(density, dtype=float)
        shape = np.broadcast_shapes(density.shape[:-1], np.shape(time))
        call, reaction, point = RATES_WORK
        spend(call + len(self.changes) * (reaction + point * math.prod(shape)))
        with np.errstate(all="ignore"):
            return self._rates(0, density, time, shape).transpose(*range(1, len(shape) + 1), 0)

    def rate_slopes(self, density: Floats, time: float = 0.0) -> Floats:
        """The derivatives of the rates by the densities at one state, of shape (reactions, species)."""
        with np.errstate(all="ignore"):
            return self._rates(1, density, time, ()).reshape(self.changes.shape)

    def derivatives(self, density: Floats, momentum: Floats, time: ArrayLike = 0.0) -> Derivatives:
        """For densities and momenta of shape (n, species), and one time or n of them."""
        changes = self.changes
        (r, d), n = changes.shape, len(density)
        call, square, cube = DERIVATIVES_WORK
        spend(call + n * d**2 * (square + cube * d))
        with np.errstate(all="ignore"):
            w, w_x = (self._rates(order, density, time, (n,)) for order in range(2))
            w_xx = self._nonzero(2, density, time)
        w_x = w_x.reshape(r, d, n)
        exponent = changes @ momentum.T
        gain, tilt = np.expm1(exponent), np.exp(exponent)
        flux, xx = w * tilt, np.zeros((d * d, n))
        # Nearly all of the r d^2 second derivatives of the rates are zero.
        for row, value in w_xx:
            xx[row % (d * d)] += gain[row // (d * d)] * value
        # The points are the fastest axis in memory, which speeds up all later sums over species.
        return Derivatives(
            value=(w * gain).sum(axis=0),
            x=np.einsum("rn,rin->in", gain, w_x).T,
            p=(changes.T @ flux).T,
            xx=xx.T.reshape(n, d, d),
            px=(changes.T @ (tilt[:, None] * w_x).reshape(r, -1)).reshape(d, d, n).transpose(2, 0, 1),
            pp=(self._squares @ flux).reshape(d, d, n).T,
        )

    def _rates(self, order: int, density: Floats, time: ArrayLike, shape: tuple[int, ...]) -> Floats:
        """All derivatives of one order, flattened from (reactions, species, ...) into the first axis."""
        table = np.zeros((self._orders[order][0], *shape))
        for row, value in self._nonzero(order, density, time):
            table[row] = value
        return table

    def _nonzero(self, order: int, density: Floats, time: ArrayLike) -> Iterable[tuple[int, Floats]]:
        """The rows of `_rates` that are not identically zero, each with its index."""
        _, rows, function = self._orders[order]
        columns = [density[..., i] for i in range(density.shape[-1])]
        return zip(rows, function(np.asarray(time, dtype=float), *columns, *self._values), strict=True)


class Reduced(Coordinates):
    """H on the plane of densities that `moves` span, in terms of d `free` species and their momenta.

    Only differences of momenta matter where a total is conserved, so the other species' are set to zero.
    """

    def __init__(
        self, hamiltonian: Hamiltonian, moves: ArrayLike, free: Sequence[int], through: Floats
    ) -> None:
        super().__init__(moves, free, through)
        self.hamiltonian, self.d = hamiltonian, len(free)
        self.changes = hamiltonian.model.changes[:, self.free].astype(float)
        self._whole = self.free == list(range(len(through)))
        self.speeds = np.ones(self.d)

    def speed_up(self, speeds: Floats) -> None:
        """Replace H(x, p) by H(speeds * x, p), in which each species moves faster by its factor."""
        self.basis, self.speeds, self._whole = self.basis * speeds, self.speeds * speeds, False

    def reduce(self, density: Floats) -> Floats:
        return density[..., self.free] / self.speeds

    def lift_momentum(self, p: Floats) -> Floats:
        full = np.zeros((*p.shape[:-1], len(self.offset)))
        full[..., self.free] = p
        return full

    def derivatives(self, x: Floats, p: Floats, time: ArrayLike = 0.0) -> Derivatives:
        if self._whole:
            return self.hamiltonian.derivatives(x, p, time)
        h = self.hamiltonian.derivatives(np.maximum(self.lift(x), TRACE**4), self.lift_momentum(p), time)
        free, basis = self.free, self.basis
        return Derivatives(
            h.value, h.x @ basis, h.p[:, free], basis.T @ h.xx @ basis, h.px[:, free] @ basis,
            h.pp[:, free][:, :, free],
        )  # fmt: skip


@lru_cache(maxsize=64)
def _compile(
    rates: tuple[Expression, ...], species: tuple[str, ...], parameters: tuple[str, ...]
) -> list[tuple[int, list[int], Callable[..., Any]]]:
    """For the rates and their first two derivatives: how many, which are not zero, and code for those."""
    import sympy

    def power(base: Any, exponent: Any) -> Any:
        whole = exponent.is_Float and abs(exponent) < 100 and float(exponent).is_integer()
        return base ** (int(exponent) if whole else exponent)

    # Piecewise forms differentiate piece by piece, with no delta functions.
    functions: dict[str, Callable[..., Any]] = {
        "+": lambda a, b: a + b,
        "-": lambda a, b: a - b,
        "*": lambda a, b: a * b,
        "/": lambda a, b: a / b,
        "**": power,
        "neg": lambda a: -a,
        "abs": lambda a: sympy.Piecewise((a, a >= 0), (-a, True)),
        "min": lambda a, b: sympy.Piecewise((a, a <= b), (b, True)),
        "max": lambda a, b: sympy.Piecewise((a, a >= b), (b, True)),
        "step": lambda a: sympy.Piecewise((1, a >= 0), (0, True)),
        **{name: getattr(sympy, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh")},
    }
    # The symbols are numbered, so that no name of the user's reaches the generated code.
    symbols = {name: sympy.Symbol(f"v{i}") for i, name in enumerate((TIME, *species, *parameters))}
    terms = [
        fold(rate, lambda value: sympy.Float(value, 17), symbols.__getitem__, functions) for rate in rates
    ]

    def gradient(term: Any) -> list[Any]:
        # Most rates use few of the species, and SymPy is slow even to find a zero.
        if used := term.free_symbols:
            spend(0.0)  # a long compilation can be stopped here
        variables = (symbols[name] for name in species)
        return [sympy.powsimp(term.diff(v)) if v in used else sympy.S.Zero for v in variables]

    orders = []
    for order in range(3):
        if order:
            terms = [derivative for term in terms for derivative in gradient(term)]
        rows = [row for row, term in enumerate(terms) if not term.is_zero]
        code = sympy.lambdify(list(symbols.values()), [terms[row] for row in rows], [np], cse=True)
        orders.append((len(terms), rows, code))
    return orders
