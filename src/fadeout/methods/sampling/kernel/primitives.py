"""The arithmetic that compiled code is made of. Only a compilation imports this module.

Nothing here branches or calls the C library, so loops over it vectorise, and every processor rounds it
the same way.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic

from fadeout.methods.sampling.kernel import layout
from fadeout.methods.sampling.kernel.cache import OPTIONS

F = TypeVar("F", bound=Callable[..., Any])

Word = np.uint64
GOLDEN = Word(layout.GOLDEN)
# Bit patterns of doubles: 1, about sqrt(1/2), the 52 bits of the fraction, and 2^52.
ONE = Word(0x3FF0000000000000)
ROOT_HALF = Word(0x3FE6A09E00000000)
MANTISSA = Word(2**52 - 1)
TWO_52 = Word(0x4330000000000000)
ALMOST_ONE = 1 - 2.0**-53
LN2 = 0.6931471805599453
# ln 2 in two parts, of which the first times any exponent is exact.
LN2_HEAD, LN2_TAIL = 0.6931471803691238, 1.9082149292705877e-10
# Adding this and taking it away again rounds to a whole number.
ROUNDER = 1.5 * 2.0**52
# pi in three parts, of which the first two times any whole number below 2^27 are exact.
PI_PARTS = 3.1415926218032837, 3.1786509424591713e-08, 1.2246467991473532e-16
SIN_SERIES = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(11))
EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13, -1, -1))


def inlined(function: F) -> F:
    options: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(F, njit(**OPTIONS, **options)(function))


def _instruction(typer: Callable[..., Any]) -> Any:
    return intrinsic(typer)


@_instruction
def bits(_: Any, value: Any) -> Any:
    return types.uint64(types.float64), lambda _, b, __, args: b.bitcast(args[0], ir.IntType(64))


@_instruction
def real(_: Any, word: Any) -> Any:
    return types.float64(types.uint64), lambda _, b, __, args: b.bitcast(args[0], ir.DoubleType())


@_instruction
def whole(_: Any, value: Any) -> Any:
    """The 64-bit integer that an array of doubles holds in this place."""
    return types.int64(types.float64), lambda _, b, __, args: b.bitcast(args[0], ir.IntType(64))


@_instruction
def shifted(_: Any, array: Any, first: Any) -> Any:
    """`array[first:]`, for a bare pointer."""
    return array(array, types.int64), lambda _, b, __, args: b.gep(args[0], [args[1]], inbounds=True)


@_instruction
def above(_: Any, array: Any, value: Any) -> Any:
    """How many of the first four entries of `array` are above `value`, by one vector comparison."""

    def emit(_: Any, builder: Any, __: Any, args: Any) -> Any:
        four, lane = ir.VectorType(ir.DoubleType(), 4), ir.IntType(32)
        entries = builder.load(builder.bitcast(args[0], four.as_pointer()), align=8)
        first = builder.insert_element(four(None), args[1], lane(0))
        copies = builder.shuffle_vector(first, first, ir.VectorType(lane, 4)(None))
        mask = builder.bitcast(builder.fcmp_ordered(">", entries, copies), ir.IntType(4))
        return builder.ctpop(builder.zext(mask, ir.IntType(64)))

    return types.int64(array, types.float64), emit


@_instruction
def _set_bits(_: Any, word: Any) -> Any:
    return types.uint64(types.uint64), lambda _, b, __, args: b.ctpop(args[0])


@_instruction
def floor(_: Any, value: Any) -> Any:
    def emit(_: Any, builder: Any, __: Any, args: Any) -> Any:
        return builder.call(builder.module.declare_intrinsic("llvm.floor", [ir.DoubleType()]), args)

    return types.float64(types.float64), emit


def _pointer_to(item: Any) -> Any:
    def typer(_: Any, address: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.inttoptr(args[0], context.get_value_type(signature.return_type))

        return types.CPointer(item)(types.uint64), emit

    return _instruction(typer)


# The array of doubles, or of 64-bit integers, at an address.
reals, wholes = _pointer_to(types.float64), _pointer_to(types.int64)


@_instruction
def pick(_: Any, condition: Any, yes: Any, no: Any) -> Any:
    signature = types.float64(types.boolean, types.float64, types.float64)
    return signature, lambda _, b, __, args: b.select(*args)


def _call(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Call the compiled code whose address is the first argument, with the others."""
    void = signature.return_type == types.void
    function = ir.FunctionType(ir.VoidType() if void else ir.IntType(64), [arg.type for arg in args[1:]])
    result = builder.call(builder.inttoptr(args[0], function.as_pointer()), args[1:])
    return context.get_dummy_value() if void else result


@_instruction
def call(_: Any, address: Any, workspace: Any, parameters: Any, table: Any) -> Any:
    """Call the kernel at `address`, so that one compiled driver serves every network."""
    return types.void(types.uint64, workspace, parameters, table), _call


@_instruction
def ask(_: Any, address: Any, task: Any, request: Any, lane: Any, cell: Any) -> Any:
    """Call `interfaces.entry` at `address`."""
    return types.int64(types.uint64, task, *[types.int64] * 3), _call


@inlined
def splitmix(word: Word) -> Word:
    """The output function of SplitMix64, which turns a counter into a generator's first state."""
    word = (word ^ (word >> Word(30))) * Word(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> Word(27))) * Word(0x94D049BB133111EB)
    return word ^ (word >> Word(31))


@inlined
def draw(a: Word, b: Word, c: Word, d: Word) -> tuple[Word, Word, Word, Word, Word]:
    """One step of xoshiro256++ (Blackman and Vigna, 2021): 64 random bits, and the new state."""
    word = a + d
    word = ((word << Word(23)) | (word >> Word(41))) + a
    c, d = c ^ a, d ^ b
    return word, a ^ d, b ^ c, c ^ (b << Word(17)), (d << Word(45)) | (d >> Word(19))


@inlined
def uniform(word: Word) -> float:
    """A number strictly between 0 and 1, from the 52 high bits."""
    return real((word >> Word(12)) | ONE) - ALMOST_ONE


@inlined
def swapped(word: Word) -> Word:
    """The word with its halves exchanged. Its `uniform` is independent of the word's to 2^-32."""
    return (word << Word(32)) | (word >> Word(32))


@inlined
def as_word(value: float) -> Word:
    """A whole number below 2^52. Unlike a conversion, this vectorises without AVX-512."""
    return bits(value + 2.0**52) & MANTISSA


@inlined
def ones(word: Word) -> float:
    return real(_set_bits(word) | TWO_52) - 2.0**52


@inlined
def below(words: Any, stride: int, threshold: float) -> Word:
    """A bit for each of 64 numbers: whether it is below `threshold`.

    `words[d * stride]` has a bit for each number whose digit d is zero. The lowest digit comes first.
    """
    result, digits = Word(0), as_word(threshold)
    for d in range(layout.DIGITS):
        zeros, one = bits(words[d * stride]), (digits >> Word(d)) & Word(1)
        result = (result & zeros) | ((result | zeros) & (Word(0) - one))
    return result


@inlined
def reduced(word: Word) -> tuple[float, float]:
    """-e ln 2 and s, where ln x = e ln 2 + 2 atanh s and |s| < 0.172, for a second uniform number x.

    The leading digits of x are the word's low half, so that one word serves a whole step. Both x and
    `uniform(word)` have 52 bits, and they are independent to a resolution of 2^-32.
    """
    x = real((((word << Word(20)) | (word >> Word(44))) & MANTISSA) | ONE) - ALMOST_ONE
    word = bits(x) + (ONE - ROOT_HALF)
    minus_e, power = (2.0**52 + 1023) - real((word >> Word(52)) | TWO_52), real(word & ~MANTISSA)
    return minus_e * LN2, (x - power) / (x + power)


@inlined
def exponential(whole: float, s: float) -> float:
    """-ln x, from the two parts that `reduced` gives."""
    # The Chebyshev interpolant of 2 atanh(s)/s in s^2, good to 5e-12, in factors that run side by side.
    z = s * s
    first, second = (
        z * (z + 2.7256338783498566) + 3.079487720465772,
        z * (z - 1.5173596948669297) + 2.7500359394386558,
    )
    return whole - (0.23616370278789425 * s) * (first * second)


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


@inlined
def wave(x: float, shift: float) -> float:
    """sin(x + shift pi), which is (-1)^n sin r with |r| <= pi/2. A `shift` of a half gives the cosine."""
    rounded = (x * (1 / math.pi) + shift) + ROUNDER
    turns = (rounded - ROUNDER) - shift
    r = ((x - turns * PI_PARTS[0]) - turns * PI_PARTS[1]) - turns * PI_PARTS[2]
    # Estrin's scheme, whose terms run side by side where Horner's would wait on one another.
    c, z = SIN_SERIES, r * r
    z2 = z * z
    z4 = z2 * z2
    low = (c[0] + c[1] * z) + z2 * (c[2] + c[3] * z)
    middle = (c[4] + c[5] * z) + z2 * (c[6] + c[7] * z)
    high = (c[8] + c[9] * z) + z2 * c[10]
    value = (low + z4 * middle) + (z4 * z4) * high
    # The last bit of `rounded` is that of n.
    value = real(bits(value * r) ^ (bits(rounded) << Word(63)))
    return pick(value > 1.0, 1.0, pick(value < -1.0, -1.0, value))
