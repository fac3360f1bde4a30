"""Find where the page first uses each term or symbol, so that it can be explained there.

A glossary is a `terms.yaml`, which maps terms to their meanings. A key may list several, with commas.
"""

import copy
import re
import unicodedata
from collections.abc import Iterable
from functools import cache
from pathlib import Path

import yaml


class Glossary:
    """The general terms of the folder `report`, and those of each of the `papers` in its subfolder."""

    def __init__(self, report: Path, papers: Iterable[str]) -> None:
        files = {name: report / name / "terms.yaml" for name in ("", *papers)}
        self.terms: dict[str, dict[str, str]] = {
            name: yaml.safe_load(file.read_text(encoding="utf-8"))
            for name, file in files.items()
            if file.exists()
        }
        self._explained: frozenset[tuple[str, str]] = frozenset()

    def copy(self) -> "Glossary":
        """For text that is folded away: what is explained there is still new to the text after it."""
        return copy.copy(self)

    def new_in(self, text: str, paper: str = "") -> list[tuple[str, str]]:
        """The terms of `text` that no earlier call has returned, and those that their meanings use."""
        text = _plain(text)
        found = sorted(
            (match.start(), owner, term)
            for owner in {"", paper}
            for term in self.terms.get(owner, ())
            if (owner, term) not in self._explained and (match := _pattern(term).search(text))
        )
        self._explained |= {(owner, term) for _, owner, term in found}
        entries = [(term, self.terms[owner][term]) for _, owner, term in found]
        return entries and entries + self.new_in(" ".join(meaning for _, meaning in entries), paper)


def _plain(text: str) -> str:
    """Subscripts as ordinary characters, since captions write S₃₁ and the claims table S31."""
    return unicodedata.normalize("NFKC", text.replace("²", " ").replace("³", " "))


@cache
def _pattern(term: str) -> re.Pattern[str]:
    def spelled(name: str) -> str:
        # Elsewhere a lone "a" is the article, and a lone "b" the letter of a panel.
        if re.fullmatch("[a-z]", name):
            return f"{name}(?= [=<>≥≤])"
        is_words = re.fullmatch("[a-z -]{4,}", name)
        return f"(?i:{name.replace(' ', '[ -]')})s?" if is_words else re.escape(name)

    return re.compile(rf"(?<![\w'])(?:{'|'.join(map(spelled, _plain(term).split(', ')))})(?!\w)")
