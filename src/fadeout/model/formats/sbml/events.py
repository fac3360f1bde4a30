"""Events at fixed times that set parameters, written as steps in those parameters.

An event fires whenever its trigger turns from false to true (SBML Level 3 Core, on events). Times and values
stay expressions in the parameters. Only their order is taken from the values at hand, and each comparison
that decides it is kept as a `Premise`.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache, cmp_to_key, partial, reduce
from itertools import pairwise
from typing import Any, NoReturn

from fadeout.errors import InputError
from fadeout.model.expressions.parser import check_size
from fadeout.model.expressions.tree import TIME, Call, Expression, call, names, walk
from fadeout.model.formats.sbml.file import title
from fadeout.model.formats.sbml.mathml import truth
from fadeout.model.formats.sbml.premises import tidy
from fadeout.model.formats.sbml.symbols import START, Moment, Symbols

# For one parameter. Every pair of them is compared, and each adds a term to the rates.
MAX_FIRINGS = 50

FIXED_TIMES = (
    "only events at fixed times are supported, so give it a trigger such as time >= 10 or remove it; "
    "a rate may follow the counts through <piecewise>, and a run may end on them through --route"
)


@dataclass(frozen=True, eq=False)
class _Firing:
    """If `happens` is 1, `event` is triggered at `triggered` and makes its assignments at `time`."""

    event: Any
    happens: Expression
    triggered: Expression
    time: Expression
    late: bool  # time > T turns true just after time >= T does


class Timeline:
    """Formulas read at the moment `now` follow the counts, the time and the events."""

    def __init__(self, symbols: Symbols) -> None:
        self.symbols, self.file, self._sign = symbols, symbols.file, symbols.premises.sign
        self.now = Moment(TIME, self._present)
        self._assigned: dict[tuple[_Firing, str], Expression] = {}
        self._order = cache(self._compare)
        self._firings: list[_Firing] = []
        for event in symbols.sbml.events:
            with self.file.at(event):
                self._check_targets(event)
                if event.getNumEventAssignments() and event.isSetTrigger():
                    self._firings += self._schedule(event)

    def _check_targets(self, event: Any) -> None:
        sbml = self.symbols.sbml
        for key in (assignment.getVariable() for assignment in event.event_assignments):
            if key in self.symbols.changing:
                raise InputError(
                    f"it sets the species {key!r}, but an event may set only parameters; "
                    "change a count through a reaction, or start from the counts after the event"
                )
            if sbml.getParameter(key) is None and sbml.getSpecies(key) is None:
                raise InputError(f"it sets {key!r}, but an event may set only parameters")
            if sbml.getAssignmentRule(key) is not None:
                raise InputError(f"it sets {key!r}, which a rule sets too")

    def _fixed(self, element: Any, time: Expression) -> Expression:
        """A trigger, delay or priority, which must not depend on what happens in a run."""

        def refuse(key: str) -> NoReturn:
            what = f"the species {key!r}" if key in self.symbols.changing else f"{key!r}, which an event sets"
            raise InputError(f"its {element.getElementName()} depends on {what}; {FIXED_TIMES}")

        return _rewrite(self.symbols.formula(element, Moment(time, refuse)), {})

    def _schedule(self, event: Any) -> Iterator[_Firing]:
        trigger, subject = event.getTrigger(), f"the timing of the {title(event)}"
        condition = self._fixed(trigger, TIME)
        condition = condition if trigger.getMath().isBoolean() else truth(condition)
        switches = {node: self._solve(node.arguments[0], 0.0, subject) for node in _time_steps(condition)}

        def holds(time: Expression, late: bool) -> Expression:
            steps: dict[Expression, Expression] = {}
            for node, (root, slope) in switches.items():
                steps[node] = float(slope * (self._sign(time, root, subject) or late) >= 0)
            if TIME in names(value := _rewrite(condition, steps)):
                raise InputError(f"its trigger cannot be solved for the time; {FIXED_TIMES}")
            return value

        roots = dict.fromkeys(root for root, _ in switches.values() if self._sign(root, 0.0, subject) > 0)
        before: Expression = float(trigger.getInitialValue() or not trigger.isSetInitialValue())
        last: Expression | None = None
        for time in sorted([0.0, *roots], key=cmp_to_key(partial(self._sign, subject=subject))):
            if last is not None and self._sign(time, last, subject) == 0:
                continue
            for late in (False, True):
                after = holds(time, late)
                happens = 0.0 if after == before else tidy("*", after, tidy("-", 1.0, before))
                if happens != 0:
                    # A trigger with one switch that turns on after the start stays on.
                    lasts = not switches or (len(switches) == 1 and (late or time != 0))
                    delay = self._delay(event, time, lasts, subject)
                    yield _Firing(event, happens, time, tidy("+", time, delay), late)
                before, last = after, time

    def _delay(self, event: Any, time: Expression, lasts: bool, subject: str) -> Expression:
        delay = self._fixed(event.getDelay(), time) if event.isSetDelay() else 0.0
        if self._sign(tidy("min", delay, 0.0), 0.0, subject):
            raise InputError("its delay is negative")
        trigger = event.getTrigger()
        lapses = trigger.isSetPersistent() and not trigger.getPersistent()
        if lapses and not lasts and self._sign(delay, 0.0, subject):
            raise InputError(
                'it may be cancelled during its delay, which is not supported; set persistent="true"'
            )
        return delay

    def _solve(self, side: Expression, value: Expression, subject: str) -> tuple[Expression, int]:
        """The time at which `side`, a straight line in t, equals `value`, and the sign of its slope."""
        if not isinstance(side, Call):
            return value, 1
        function, (a, b) = side.function, (side.arguments[0], side.arguments[-1])
        if function in ("+", "*") and TIME in names(b):
            a, b = b, a
        if function == "neg":
            inner, value, slope = a, tidy("neg", value), -1
        elif function == "-" and TIME not in names(a):
            inner, value, slope = b, tidy("-", a, value), -1
        elif function in ("+", "-") and TIME not in names(b):
            inner, value, slope = a, tidy("-" if function == "+" else "+", value, b), 1
        elif function in ("*", "/") and TIME not in names(b) and (slope := self._sign(b, 0.0, subject)):
            inner, value = a, tidy("/" if function == "*" else "*", value, b)
        else:
            raise InputError(f"its trigger cannot be solved for the time; {FIXED_TIMES}")
        root, sign = self._solve(inner, value, subject)
        return root, sign * slope

    def _compare(self, first: _Firing, second: _Firing) -> int:
        """Negative if `first` makes its assignments before `second` does."""
        subject = f"the order of the {title(first.event)} and the {title(second.event)}"
        if order := self._sign(first.time, second.time, subject) or first.late - second.late:
            return order
        if first.event.isSetPriority() and second.event.isSetPriority():
            priorities = (self._fixed(firing.event.getPriority(), firing.time) for firing in (second, first))
            if order := self._sign(next(priorities), next(priorities), subject):
                return order
        if self._sign(tidy("*", first.happens, second.happens), 0.0, subject):
            cause = f"it acts at the same time as the {title(second.event)}, and the outcome depends on which"
            self.file.refuse(first.event, f"{cause} is first; give them different priorities")
        return 0

    def _precedes(self, firing: _Firing, reader: _Firing) -> bool:
        """Whether the assignments of `reader` see those of `firing`."""
        event = reader.event
        if firing is reader:
            return False
        if event.isSetUseValuesFromTriggerTime() and not event.getUseValuesFromTriggerTime():
            return self._order(firing, reader) < 0
        subject = f"the order of the {title(firing.event)} and the {title(event)}"
        return (self._sign(firing.time, reader.triggered, subject) or firing.late - reader.late) < 0

    def _history(self, key: str, reader: _Firing | None = None) -> list[tuple[Expression, Expression]]:
        """The times from which `key` has each of its values, as far as `reader` sees them."""
        firings = [firing for firing in self._firings if firing.event.getEventAssignment(key) is not None]
        if len(firings) > MAX_FIRINGS:
            raise InputError(f"events set {key!r} more often than the limit of {MAX_FIRINGS} times")
        firings = [firing for firing in firings if reader is None or self._precedes(firing, reader)]
        history: list[tuple[Expression, Expression]] = [(0.0, self.symbols.value(key, START))]
        # Every pair is compared: a plain sort could miss two that tie on either side of one that is off.
        rank = {f: sum(self._order(other, f) < 0 for other in firings if other is not f) for f in firings}
        for firing in sorted(firings, key=rank.__getitem__):
            old, new = history[-1][1], self._assignment(firing, key)
            if new != old:
                new = tidy(
                    "+", tidy("*", firing.happens, new), tidy("*", tidy("-", 1.0, firing.happens), old)
                )
                check_size(new)
                if firing.time == history[-1][0]:
                    history.pop()
                history.append((firing.time, new))
        return history

    def _assignment(self, firing: _Firing, key: str) -> Expression:
        def earlier(other: str) -> Expression:
            if other in self.symbols.changing:
                raise InputError(
                    f"it sets {key!r} from the species {other!r}, but a rate cannot remember a count; "
                    "set it from parameters alone"
                )
            return self._history(other, firing)[-1][1]

        if (firing, key) not in self._assigned:
            event = firing.event
            delayed = event.isSetUseValuesFromTriggerTime() and not event.getUseValuesFromTriggerTime()
            with self.file.at(event):
                moment = Moment(firing.time if delayed else firing.triggered, earlier)
                self._assigned[firing, key] = self.symbols.formula(event.getEventAssignment(key), moment)
        return self._assigned[firing, key]

    def _present(self, key: str) -> Expression:
        if key in self.symbols.changing:
            return self.symbols.present(key)
        history = self._history(key)
        begun = [1.0 if time == 0 else call("step", call("-", TIME, time)) for time, _ in history]
        # One term for each span, so that a value is never the rounded difference of two others.
        spans = (tidy("*", this, tidy("-", 1.0, later)) for this, later in pairwise([*begun, 0.0]))
        terms = (tidy("*", value, span) for (_, value), span in zip(history, spans, strict=True))
        return reduce(partial(tidy, "+"), terms)


def _time_steps(condition: Expression) -> Iterator[Call]:
    """The innermost steps that depend on the time: one for each comparison with it."""

    def timed(node: Expression) -> bool:
        return isinstance(node, Call) and node.function == "step" and TIME in names(node)

    for node in walk(condition):
        if isinstance(node, Call) and timed(node) and not any(map(timed, walk(node.arguments[0]))):
            yield node


def _rewrite(expression: Expression, replaced: Mapping[Expression, Expression]) -> Expression:
    if expression in replaced or not isinstance(expression, Call):
        return replaced.get(expression, expression)
    return tidy(expression.function, *(_rewrite(argument, replaced) for argument in expression.arguments))
