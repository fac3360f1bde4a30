"""The types of the command line's arguments, and the options that its model commands share."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from fadeout.errors import InputError
from fadeout.methods.registry import AUTO, METHODS, choices

Command = Callable[..., None]


class Numeric(click.ParamType):  # type: ignore[type-arg,unused-ignore]
    """A number as a file would have it, such as 1e4, that meets a condition."""

    def __init__(self, name: str, condition: str, holds: Callable[[float], bool]) -> None:
        self.name, self.condition, self.holds = name, condition, holds

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        from fadeout.io.numbers import to_number, to_whole

        try:
            number = to_whole(value) if self.name == "integer" else to_number(value)
        except InputError as error:
            self.fail(str(error), param, ctx)
        if not self.holds(number):
            self.fail(f"must be {self.condition}, not {value}", param, ctx)
        return number


class Untouched(click.Command):
    """A command whose arguments, `--help` and `--` included, belong to another program."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.args = args
        return args


COUNT = Numeric("integer", "at least 1", lambda n: n >= 1)
NUMBER = Numeric("number", "finite", lambda _: True)
POSITIVE = Numeric("number", "positive", lambda x: x > 0)
FRACTION = Numeric("number", "between 0 and 1", lambda x: 0 < x < 1)
TIME = Numeric("time", "0 or more", lambda t: t >= 0)
FILE = click.Path(path_type=Path)


def _cores() -> int:
    """Those that this process may use: on a cluster, the job's and not the node's."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def together(*decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def decorate(function: Command) -> Command:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


model_options = together(
    click.argument("path", metavar="MODEL"),
    click.option(
        "--set", "settings", multiple=True, metavar="NAME=VALUE", help="Set a parameter; repeatable."
    ),
    click.option(
        "--route",
        "routes",
        multiple=True,
        metavar='"NAME: VALUE"',
        help='Replace the routes; repeatable. VALUE is "E, I" for all at zero, or such as "I >= 100".',
    ),
    click.option("--scale", type=POSITIVE, metavar="K", help="For SBML: a count is K times an amount."),
    click.option(
        "--seed", type=Numeric("integer", "0 or more", lambda n: n >= 0), default=0, help="Random seed."
    ),
    click.option(
        "--threads",
        type=COUNT,
        default=_cores,
        help="For sampling; one a core by default. The result is the same.",
    ),
    click.option(
        "--time-limit", type=POSITIVE, metavar="S", help="Stop after S seconds, with the estimate so far."
    ),
    click.option("--json", "as_json", is_flag=True, help="Print one JSON object."),
    click.option("--plot", type=FILE, metavar="FILE", help="Draw the answer, as .png, .pdf or .svg."),
)


output_option = click.option("--output", type=FILE, metavar="FILE", help="A table, as .parquet or .csv.")


def method_options(question: str) -> Callable[[Command], Command]:
    names = choices(question)
    summaries = "; ".join(f"{name} {METHODS[name].summary}" for name in names[1:])
    return together(
        click.option(
            "--method",
            type=click.Choice(names, case_sensitive=False),
            default=AUTO,
            help=f"With auto the methods take turns, exact first, until one answers: {summaries}.",
        ),
        click.option(
            "--rel-error",
            type=FRACTION,
            default=0.05,
            help="Relative standard error at which sampling stops.",
        ),
        click.option(
            "--memory",
            type=POSITIVE,
            metavar="GB",
            callback=_limit_memory,
            expose_value=False,
            help="The most that the exact method may take; by default, what the machine or job has.",
        ),
        output_option,
    )


def _limit_memory(context: click.Context, _: click.Parameter, gigabytes: float | None) -> None:
    if gigabytes is not None:
        from fadeout.methods.master.memory import limited

        context.with_resource(limited(gigabytes))


def read_settings(settings: tuple[str, ...]) -> dict[str, float]:
    from fadeout.io.mistakes import quote
    from fadeout.model.expressions.parser import parse_constant

    values = {}
    for setting in settings:
        name, equals, value = (part.strip() for part in setting.partition("="))
        try:
            if not (name and equals) or "=" in value:
                raise InputError("expected one NAME=VALUE, as in --set N=200 --set a=1.5")
            if name in values:
                raise InputError(f"{quote(name)} is set twice")
            values[name] = parse_constant(value)
        except InputError as error:
            raise InputError(f"--set {quote(setting)}: {error}") from None
    return values


def read_routes(routes: tuple[str, ...]) -> dict[str, str] | None:
    from fadeout.io.mistakes import quote

    values: dict[str, str] = {}
    for route in routes:
        name, _, value = (part.strip() for part in route.rpartition(":"))
        if not (name and value):
            cause = 'expected NAME: VALUE in quotes, as in --route "gone: E, I" --route "outbreak: I >= 100"'
            raise InputError(f"--route {quote(route)}: {cause}")
        if name in values:
            raise InputError(f"--route {quote(route)}: the name {quote(name)} is given twice")
        values[name] = value.removeprefix("[").removesuffix("]")
    return values or None
