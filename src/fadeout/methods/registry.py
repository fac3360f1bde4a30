"""The list of methods, and the one way in which a target is put to them."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

from fadeout.errors import ConvergenceError, MethodError, NoMeanTime
from fadeout.methods.master import MasterEquation
from fadeout.methods.protocol import Method
from fadeout.methods.sampling.ffs import Splitting
from fadeout.methods.sampling.gillespie import Gillespie
from fadeout.methods.wkb import Instantons

if TYPE_CHECKING:
    from fadeout.model import Model
    from fadeout.passage.budget import Budget
    from fadeout.passage.distribution import FirstPassage
    from fadeout.passage.target import Target

AUTO = "auto"
EXACT, SSA, FFS = MasterEquation(), Gillespie(), Splitting()
# In the order of their turns in a race: those that assume least go first.
METHODS: Mapping[str, Method] = {m.name: m for m in (EXACT, SSA, FFS, Instantons(measured_by=(EXACT, FFS)))}
# What each question wants of the distribution.
WANTED = {"extinction": "mean", "risk": "probability", "survival": "curve"}


def choices(question: str) -> tuple[str, ...]:
    return choices_for(WANTED[question])


def choices_for(wanted: str) -> tuple[str, ...]:
    return (AUTO, *(method.name for method in _giving(wanted)))


def named(method: str) -> Method:
    """The method of that name, or for `auto` the one that goes first."""
    return EXACT if method == AUTO else METHODS[method]


def may_sample(method: str) -> bool:
    return method == AUTO or METHODS[method].error == "standard"


def solve(model: Model, name: str, target: Target, budget: Budget) -> FirstPassage:
    """By the method called `name`, or with `auto` by the first that meets the target."""
    from fadeout.methods.race import race

    if name == AUTO:
        passage = race(_giving(target.wanted), model, replace(target, exponent_suffices=False), budget)
        if passage.choice:
            logging.getLogger("fadeout").info("Method: %s.", passage.choice)
        return passage
    try:
        METHODS[name].check(model, target)
        return METHODS[name].solve(model, target, budget)
    except NoMeanTime:
        raise
    except (MethodError, ConvergenceError) as error:
        error.args = (f"{error}{_advice(model, target, METHODS[name])}",)
        raise


def _giving(wanted: str) -> list[Method]:
    return [method for method in METHODS.values() if wanted in method.gives]


def _advice(model: Model, target: Target, refusing: Method) -> str:
    """Only a method's own run shows whether it answers, so this promises no more than a try."""
    others = [m.name for m in _giving(target.wanted) if m is not refusing and _passes(m, model, target)]
    return f". Leave out --method to try the others ({', '.join(others)})" if others else ""


def _passes(method: Method, model: Model, target: Target) -> bool:
    try:
        method.check(model, replace(target, exponent_suffices=False, order_parameter=None))
    except MethodError:
        return False
    return True
