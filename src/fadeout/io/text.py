"""Decode a text file, however an editor has saved it."""

import codecs
import re
from pathlib import Path

from fadeout.errors import InputError

MAX_BYTES = 2**20

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# What word processors and PDFs put in place of a space, a minus or a quote, and what they hide in text.
TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u00a0\u2002\u2003\u2007\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u2010\u2011\u2013\u2014\u2212", "-")
    | dict.fromkeys("\u00ad\u200b\u200e\u200f\u2060\ufeff", "")
)


def read_text(path: str | Path, *, limit: int = MAX_BYTES) -> str:
    """Read a file of at most `limit` bytes in UTF-8, UTF-16, UTF-32 or Windows-1252, with any line ends."""
    try:
        with Path(path).open("rb") as file:
            raw = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(raw) > limit:
        raise InputError(f"{path}: the file is larger than the limit of {limit / 2**20:g} MiB")
    try:
        return re.sub(r"\r+\n|\r", "\n", _decode(raw)).rstrip("\x1a")
    except UnicodeDecodeError:
        cause = "this is not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8"
        raise InputError(f"{path}: {cause}") from None


def _decode(raw: bytes) -> str:
    for mark, encoding in MARKS.items():
        if raw.startswith(mark):
            return raw.decode(encoding)
    if 0 in raw[:2]:
        return raw.decode("utf-16-le" if raw[0] else "utf-16-be")
    # Byte by byte, since a file that passed through two editors can hold both encodings.
    text = raw.decode("utf-8-sig", "surrogateescape")
    return re.sub(
        "[\udc80-\udcff]+", lambda m: m[0].encode("ascii", "surrogateescape").decode("cp1252"), text
    )
