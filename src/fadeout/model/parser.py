"""Read an expression against a whitelist. The text is never evaluated."""

import math
import re
from functools import reduce

from fadeout.errors import InputError
from fadeout.model.expression import Expression, call

TOKEN = re.compile(r"\s*((?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?|[^\W\d]\w*|\*\*|\S)")
UNARY = ("exp", "log", "sqrt", "sin", "cos", "tanh", "abs", "step")


def parse(text: str) -> Expression:
    """Parse `text`, or raise an `InputError` that says what is wrong with it."""
    tokens = TOKEN.findall(text)[::-1]

    def take(*wanted: str) -> str | None:
        return tokens.pop() if tokens and tokens[-1] in wanted else None

    def close() -> None:
        if not take(")"):
            raise InputError(f"expected ')' in '{text}'")

    def total() -> Expression:
        left = product()
        while operator := take("+", "-"):
            left = call(operator, left, product())
        return left

    def product() -> Expression:
        left = signed()
        while operator := take("*", "/"):
            left = call(operator, left, signed())
        return left

    def signed() -> Expression:
        if sign := take("+", "-"):
            return signed() if sign == "+" else call("neg", signed())
        base = atom()
        return call("**", base, signed()) if take("**", "^") else base

    def atom() -> Expression:
        token = tokens.pop() if tokens else "the end"
        if token == "(":
            inner = total()
            close()
            return inner
        if token[0].isdigit() or (token[0] == "." and len(token) > 1):
            return float(token)
        if not token.isidentifier():
            raise InputError(f"unexpected {token} in '{text}'")
        if not take("("):
            return math.pi if token == "pi" else token
        arguments = [total()]
        while take(","):
            arguments.append(total())
        close()
        if token in ("min", "max") and len(arguments) > 1:
            return reduce(lambda a, b: call(token, a, b), arguments)
        if token in UNARY and len(arguments) == 1:
            return call(token, *arguments)
        raise InputError(f"no function {token} of {len(arguments)} arguments")

    result = total()
    if tokens:
        raise InputError(f"unexpected {tokens[-1]} in '{text}'")
    return result
