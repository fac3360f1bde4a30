"""What a method must provide."""

from __future__ import annotations

from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from fadeout.model import Model
    from fadeout.passage.budget import Budget
    from fadeout.passage.distribution import FirstPassage, Kind
    from fadeout.passage.target import Target


class Method(Protocol):
    """A way to work out a first-passage distribution. Importing one must be instant, since `--help` does.

    `summary` completes a sentence that begins with its `name`. `gives` lists the values of `Target.wanted`
    that it serves, and `error` is the kind of its errors. Unless it `counts_individuals` it works with
    densities, so that starting counts that round to zero do not matter to it. If it `finds_paths`, it returns
    the optimal paths and their action, which is the exponent of the answer.

    In a race it may do the work `head_start` before any other method has a turn.
    """

    name: str
    summary: str
    gives: tuple[str, ...]
    error: Kind
    counts_individuals: bool = True
    finds_paths: bool = False
    takes_order_parameter: bool = False
    head_start: float = 0.0

    def check(self, model: Model, target: Target) -> None:
        """Raise `MethodError` if the structure of the model or of the target rules this method out.

        This takes milliseconds. A method that passes may still refuse in `solve`.
        """

    def solve(self, model: Model, target: Target, budget: Budget) -> FirstPassage:
        """Raises `MethodError` or `ConvergenceError`, whose message gives the cause and no other method.

        If the budget is stopped, it returns its estimate so far, or lets `Stopped` pass if it has none.
        """
