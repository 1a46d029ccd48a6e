"""From the lines of a deck and of the files that it includes to cards, spelled in full."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from bucklex.mesh.readers.raw import Unreadable
from bucklex.mesh.readers.text import included_file, read_text

# The keywords whose cards are read, with their parameters. Either may be abbreviated.
_PARAMETERS = {
    "NODE": "NSET, SYSTEM, INPUT",
    "ELEMENT": "TYPE, ELSET, INPUT",
    "NSET": "NSET, ELSET, GENERATE, INSTANCE, INTERNAL, UNSORTED",
    "ELSET": "ELSET, GENERATE, INSTANCE, INTERNAL, UNSORTED",
    "SURFACE": "NAME, TYPE, COMBINE",
    "PART": "NAME",
    "INSTANCE": "NAME, PART",
    "INCLUDE": "INPUT",
    "SOLID SECTION": "ELSET, MATERIAL, ORIENTATION, COMPOSITE",
    "SHELL SECTION": "ELSET, MATERIAL, OFFSET, ORIENTATION, COMPOSITE, NODAL THICKNESS",
    "MEMBRANE SECTION": "ELSET, MATERIAL",
    "TIE": "NAME, POSITION TOLERANCE, CYCLIC SYMMETRY, NO ROTATION",
    "EQUATION": "INPUT",
    "MPC": "INPUT",
    "RIGID BODY": "NSET, ELSET, PIN NSET, TIE NSET, REF NODE, ROT NODE",
    "COUPLING": "REF NODE, SURFACE, CONSTRAINT NAME",
    "KINEMATIC": "",
    "KINEMATIC COUPLING": "REF NODE",
    "DISTRIBUTING": "",
    "MATERIAL": "NAME",
    "ELASTIC": "TYPE",
    "DENSITY": "",
    "EXPANSION": "TYPE, ZERO",
    "PLASTIC": "",
    "INITIAL CONDITIONS": "TYPE",
    "STEP": "NAME, NLGEOM, PERTURBATION",
    "STATIC": "",
    "BUCKLE": "",
    "BOUNDARY": "OP, TYPE, FIXED",
    "CLOAD": "OP",
    "DLOAD": "OP",
    "DSLOAD": "OP",
    "TEMPERATURE": "OP, FILE",
    "NODE PRINT": "NSET",
} | dict.fromkeys(("ASSEMBLY", "END ASSEMBLY", "END PART", "END INSTANCE", "END STEP"), "")


@dataclass
class Card:
    keyword: str
    options: dict[str, str]
    location: str
    lines: list[list[str]] = field(default_factory=list)

    def __str__(self) -> str:
        return f"*{self.keyword} at {self.location}"

    @contextmanager
    def being_read(self) -> Iterator[None]:
        try:
            yield
        except (ValueError, KeyError, IndexError, ZeroDivisionError) as error:
            raise Unreadable(
                f"the *{self.keyword} card at {self.location} has a missing or bad entry "
                f"({error}). Correct it, or export the mesh again"
            ) from None


def number(text: str) -> float:
    return float(text.upper().replace("D", "E") or 0)


def read_cards(*chain: Path, cards: list[Card] | None = None) -> list[Card]:
    """The cards of a deck. The last of a chain of included files goes on with the given `cards`."""
    cards, source = ([], "") if cards is None else (cards, f" of {chain[-1].name}")
    for count, line in _joined_lines(read_text(chain[-1])).items():
        if not line.startswith("*"):
            if cards:
                cards[-1].lines.append(_entries(line))
            continue
        if (card := _card(line, f"line {count}{source}")).keyword != "INCLUDE":
            cards.append(card)
        if card.keyword == "INCLUDE" or (card.keyword in _PARAMETERS and "INPUT" in card.options):
            included = included_file(card.options.get("INPUT", ""), chain, card.location)
            read_cards(*chain, included, cards=cards)
    return cards


def _joined_lines(text: str) -> dict[int, str]:
    """The lines by number. A keyword line that ends in a comma may go on in the next."""
    lines, start = dict[int, str](), 0
    for count, line in enumerate(map(str.strip, text.split("\n")), start=1):
        if line and not line.startswith("**"):
            last = lines.get(start, "")
            if not (last.startswith("*") and last.endswith(",") and _has_parameters(line, last)):
                start, last = count, ""
            lines[start] = last + line
    return lines


def _has_parameters(line: str, keyword_line: str) -> bool:
    if line.startswith("*"):
        return False
    first = _entries(line)[0]
    names = _PARAMETERS.get(_card(keyword_line, "").keyword, "").split(", ")
    flags = {"GENERATE", "INTERNAL", "UNSORTED", "NLGEOM", "PERTURBATION", "COMPOSITE"}
    return "=" in line or _in_full(first, names, 3) in flags.intersection(names)


def _entries(line: str) -> list[str]:
    line = line.rstrip(", \t")
    parts = re.split(r',(?=(?:[^"]*"[^"]*")*[^"]*$)', line) if '"' in line else line.split(",")
    return [part.strip().strip('"') for part in parts]


def _card(line: str, location: str) -> Card:
    first, *entries = _entries(line)
    keyword = _in_full(first[1:], list(_PARAMETERS), 4)
    names = _PARAMETERS.get(keyword, "").split(", ")
    pairs = (entry.partition("=") for entry in entries if entry)
    options = {_in_full(key, names, 1): value.strip().strip('"') for key, _, value in pairs}
    return Card(keyword, options, location)


def _in_full(written: str, names: list[str], fewest_letters: int) -> str:
    """The name that is meant. Blanks mean nothing, and a start that no other name has will do."""
    letters = "".join(written.upper().split())
    found = [name for name in names if name.replace(" ", "").startswith(letters)]
    exact = [name for name in found if name.replace(" ", "") == letters]
    if exact or (len(found) == 1 and len(letters) >= fewest_letters):
        return (exact or found)[0]
    return " ".join(written.upper().split())
