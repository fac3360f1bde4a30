"""The arithmetic that compiled code is made of. Only a compilation imports this module.

Nothing here branches or calls the C library, so loops over it vectorise, and every processor rounds it
the same way.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic

F = TypeVar("F", bound=Callable[..., Any])

Word = np.uint64
GOLDEN = Word(0x9E3779B97F4A7C15)
ONE = Word(0x3FF0000000000000)
ROOT_HALF = Word(0x3FE6A09E00000000)
MANTISSA = Word(2**52 - 1)
TWO_52 = Word(0x4330000000000000)
LN2 = 0.6931471805599453
LN2_HEAD, LN2_TAIL = 0.6931471803691238, 1.9082149292705877e-10
ROUNDER = 1.5 * 2.0**52
EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13, -1, -1))


def inlined(function: F) -> F:
    return njit(forceinline=True, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)(
        function
    )


def _instruction(typer: Callable[..., Any]) -> Any:
    return intrinsic(typer)


@_instruction
def bits(_: Any, value: Any) -> Any:
    return types.uint64(types.float64), lambda _, b, __, args: b.bitcast(args[0], ir.IntType(64))


@_instruction
def real(_: Any, word: Any) -> Any:
    return types.float64(types.uint64), lambda _, b, __, args: b.bitcast(args[0], ir.DoubleType())


@_instruction
def pick(_: Any, condition: Any, yes: Any, no: Any) -> Any:
    signature = types.float64(types.boolean, types.float64, types.float64)
    return signature, lambda _, b, __, args: b.select(*args)


@_instruction
def call(_: Any, address: Any, workspace: Any, parameters: Any) -> Any:
    """Call the kernel at `address`, so that one compiled driver serves every network."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        kernel = ir.FunctionType(ir.VoidType(), [args[1].type, args[2].type])
        builder.call(builder.inttoptr(args[0], kernel.as_pointer()), args[1:])
        return context.get_dummy_value()

    return types.void(types.int64, workspace, parameters), emit


@inlined
def splitmix(word: Word) -> Word:
    """The output function of SplitMix64, which turns a counter into a generator's first state."""
    word = (word ^ (word >> Word(30))) * Word(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> Word(27))) * Word(0x94D049BB133111EB)
    return word ^ (word >> Word(31))


@inlined
def draw(a: Word, b: Word, c: Word, d: Word) -> tuple[float, Word, Word, Word, Word]:
    """One step of xoshiro256++ (Blackman and Vigna, 2021): a number strictly within (0, 1), and the state."""
    word = a + d
    word = ((word << Word(23)) | (word >> Word(41))) + a
    c, d = c ^ a, d ^ b
    uniform = real((word >> Word(12)) | ONE) - (1 - 2.0**-53)
    return uniform, a ^ d, b ^ c, c ^ (b << Word(17)), (d << Word(45)) | (d >> Word(19))


@inlined
def minus_log(x: float) -> float:
    """-ln x for a normal x > 0, to rounding error: x = 2^e m with m near 1, and ln m = 2 atanh s."""
    word = bits(x) + (ONE - ROOT_HALF)
    minus_e = (2.0**52 + 1023) - real((word >> Word(52)) | TWO_52)
    m = real((word & MANTISSA) + ROOT_HALF)
    s = (m - 1.0) / (m + 1.0)
    z = s * s
    y = z * z
    # The minimax polynomial of fdlibm, split in two to shorten the chain of dependent operations.
    even = 2.0 + y * (0.3999999999940942 + y * (0.22222198432149784 + y * 0.15313837699209373))
    odd = 0.6666666666666735 + y * (0.2857142874366239 + y * (0.1818357216161805 + y * 0.14798198605116586))
    return minus_e * LN2 - s * (even + z * odd)


@inlined
def exp(x: float) -> float:
    """e^x = 2^n e^r with |r| < 0.35. The power comes in two halves, to underflow and overflow properly."""
    x = pick(x < -750.0, -750.0, pick(x > 750.0, 750.0, x))
    n = (x * (1 / LN2) + ROUNDER) - ROUNDER
    r = (x - n * LN2_HEAD) - n * LN2_TAIL
    value = 0.0
    for coefficient in EXP_SERIES:
        value = value * r + coefficient
    half = (0.5 * n + ROUNDER) - ROUNDER
    value *= real(bits(half + (ROUNDER + 1023)) << Word(52))
    return value * real(bits(n - half + (ROUNDER + 1023)) << Word(52))
