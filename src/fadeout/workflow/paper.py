"""What the workflow needs to know of a paper. Whoever starts the workflow supplies the papers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from fadeout.workflow.claims.claim import Check
from fadeout.workflow.grid import Section


@dataclass(frozen=True, kw_only=True)
class Paper:
    """`settings` is its config section, and `checks` test its statements against its tables.

    `label` is its short citation, and `conclusion` its main result in our words.
    """

    label: str
    url: str
    conclusion: str
    settings: type[Section]
    checks: Sequence[Check]


# Each paper by the name of its config section, its target and its folders.
Papers = Mapping[str, Paper]
