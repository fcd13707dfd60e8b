"""The XML of one file, and its attributes as XDMF's own library takes them."""

import re
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from ....errors import InputError
from ....files.guard import not_read, reading, truncated
from ....files.text import read_text

MAX_DEPTH = 64  # Of elements or pointers within each other. Real files have about ten.

# What entities and pointers may make of a file: so many times its size, and so much more.
_GROWTH = (20, 10**5)
_ENTITY = re.compile(r"&([^\s&;#]+);")
_ENDS_EARLY = (expat.errors.XML_ERROR_NO_ELEMENTS, expat.errors.XML_ERROR_UNCLOSED_TOKEN)


def parse_xml(path: Path) -> Element:
    """Return the root. Prefixes stay as written, since files often declare them wrongly."""
    text = read_text(path).lstrip()
    builder, parser = TreeBuilder(), expat.ParserCreate()
    entities: dict[str, str] = {}

    def declare(name: str, is_parameter: bool, value: str | None, *source: str | None) -> None:
        entities.setdefault(name, value or "")

    def outside(name: str | None, *details: object) -> int:
        raise not_read(f"the entity &{name}; of another file", "Use xi:include in its place.")

    parser.buffer_text = True
    parser.StartElementHandler = builder.start
    parser.EndElementHandler = builder.end
    parser.CharacterDataHandler = builder.data
    parser.EntityDeclHandler = declare
    parser.EndDoctypeDeclHandler = lambda: _check_entities(entities, text)
    parser.ExternalEntityRefHandler = parser.SkippedEntityHandler = outside
    with reading(path):
        try:
            parser.Parse(text, True)
        except expat.ExpatError as error:
            if text.startswith("<") and expat.ErrorString(error.code) in _ENDS_EARLY:
                raise truncated(f"its XML breaks off at line {error.lineno}") from None
            raise InputError(
                f"This is not well-formed XML ({error}). Correct it, or export it again."
            ) from None
    return builder.close()


def _check_entities(entities: dict[str, str], text: str) -> None:
    uses = {name: _ENTITY.findall(value) for name, value in entities.items()}
    sizes: dict[str, int] = {}
    try:
        for name in TopologicalSorter(uses).static_order():
            sizes[name] = len(entities.get(name, "")) + sum(sizes[x] for x in uses.get(name, ()))
            check_growth(sizes[name], len(text))
    except CycleError:
        raise endless() from None
    check_growth(sum(sizes.get(use[1], 0) for use in _ENTITY.finditer(text)), len(text))


def check_growth(size: int, written: int) -> None:
    """Refuse what a file's entities or pointers blow up out of all proportion."""
    if size > _GROWTH[0] * written + _GROWTH[1]:
        raise InputError(
            f"Its entities or pointers expand to over {_GROWTH[0]} times what is written, which "
            "is the limit. Write the grids out, or export the data again."
        )


def endless() -> InputError:
    return InputError(
        f"Its pointers form a loop, or its elements nest over {MAX_DEPTH} deep. Correct the file."
    )


def word(element: Element, name: str, default: str = "") -> str:
    """Return an attribute in lower case. Type is short for TopologyType, GridType and the like."""
    short = element.get("Type") if name.endswith("Type") else None
    return (element.get(name) or short or "").strip().lower() or default


def counts(element: Element, *names: str) -> tuple[int, ...]:
    """Return the whole numbers in the first of these attributes that the element has."""
    name = next((name for name in names if element.get(name, "").strip()), names[0])
    words = element.get(name, "").split()
    if not all(each.isdecimal() for each in words):
        raise InputError(
            f"A {element.tag} has {name}={element.get(name, '')[:80]!r}, where whole numbers "
            "belong. Correct it."
        )
    return tuple(map(int, words))
