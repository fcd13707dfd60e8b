"""The paths by which XDMF files point at their own elements.

ElementTree's own paths know no self::, and count Grid[@GridType='Uniform'][1] among all grids.
"""

import re
from collections.abc import Callable
from functools import cached_property
from xml.etree.ElementTree import Element

from ....errors import InputError
from ....files.guard import not_read

_QUOTED = r"""(?:'[^']*'|"[^"]*")"""
_MOVE = re.compile(rf"""\s*(?:(//?)(?:child::)?(\w+|\*)|\[((?:[^\]'"]|{_QUOTED})*)\]|\|)""")
_EQUALS = re.compile(rf"@(\w+)\s*=\s*({_QUOTED})")
_TEST = re.compile(
    rf"\s*(?:self::(\w+)|(?:@(\w+)|(?:local-)?name\(\))\s*(!?=)\s*({_QUOTED}))\s*(or\b|and\b|$)"
)

type _Moves = tuple[tuple[str, str], ...]
type _Families = list[list[Element]]


class PathFinder:
    """Finds paths in one tree. Those of a long series start alike, so starts are remembered."""

    def __init__(self, root: Element) -> None:
        self._top = Element("")
        self._top.append(root)
        self._found: dict[_Moves, _Families] = {(): [[self._top]]}
        self._answers: dict[str, list[Element]] = {}
        self._by_value: dict[tuple[_Moves, str], dict[str | None, _Families]] = {}

    def find(self, pointer: str) -> list[Element]:
        """Return what an XPath, xpointer(XPath) or element(/1/2) names, in the file's order."""
        if pointer in self._answers:
            return self._answers[pointer]
        found: dict[Element, None] = {}
        for moves in _alternatives(pointer):
            for end in range(1, len(moves) + 1):
                if moves[:end] not in self._found:
                    self._found[moves[:end]] = self._move(moves[: end - 1], *moves[end - 1])
            found |= dict.fromkeys(each for family in self._found[moves] for each in family)
        return self._answers.setdefault(pointer, sorted(found, key=self._order.__getitem__))

    @cached_property
    def _order(self) -> dict[Element, int]:
        return {each: index for index, each in enumerate(dict.fromkeys(self._top.iter()))}

    def _move(self, start: _Moves, sign: str, text: str) -> _Families:
        """A position counts within a family: the children of one parent that are still chosen."""
        families = self._found[start]
        if sign != "[":
            parents = [each for family in families for each in family]
            if sign == "//":
                parents = list(dict.fromkeys(below for each in parents for below in each.iter()))
            chosen = ([each for each in parent if text in ("*", each.tag)] for parent in parents)
            return list(filter(None, chosen))
        if number := re.fullmatch(r"(?:position\(\)\s*=\s*)?(\d+)", text):
            return [family[int(number[1]) - 1 : int(number[1])] for family in families]
        if text == "last()":
            return [family[-1:] for family in families]
        if equals := _EQUALS.fullmatch(text):
            return self._having(start, equals[1]).get(equals[2][1:-1], [])
        holds = _condition(text)
        return [list(filter(holds, family)) for family in families]

    def _having(self, start: _Moves, name: str) -> dict[str | None, _Families]:
        if (start, name) not in self._by_value:
            index = self._by_value[start, name] = {}
            for family in self._found[start]:
                alike: dict[str | None, list[Element]] = {}
                for each in family:
                    alike.setdefault(each.get(name), []).append(each)
                for value, members in alike.items():
                    index.setdefault(value, []).append(members)
        return self._by_value[start, name]


def _alternatives(pointer: str) -> list[_Moves]:
    path = pointer.strip()
    if places := re.fullmatch(r"element\(((?:/\d+)+)\)", path):
        path = re.sub(r"(\d+)", r"*[\1]", places[1])
    elif inner := re.fullmatch(r"xpointer\((.*)\)", path, re.DOTALL):
        path = inner[1].strip()
    path = path if path.startswith("/") else f"/{path}"
    alternatives: list[list[tuple[str, str]]] = [[]]
    place = 0
    while place < len(path):
        if not (move := _MOVE.match(path, place)):
            raise _unknown(pointer)
        if move[1] or move[3] is not None:
            alternatives[-1].append((move[1] or "[", (move[2] or move[3]).strip()))
        else:
            alternatives.append([])
        place = move.end()
    return [tuple(moves) for moves in alternatives if moves]


def _condition(text: str) -> Callable[[Element], bool]:
    """Return the test for comparisons of tags and attributes, joined by `and` and `or`."""
    choices: list[list[tuple[str | None, bool, str]]] = [[]]
    place, joint = 0, "and"
    while joint:
        if not (test := _TEST.match(text, place)):
            raise _unknown(f"[{text}]")
        tag, attribute, sign, value, joint = test.groups()
        choices[-1].append((attribute, sign != "!=", tag or value[1:-1]))
        choices += [[]] if joint == "or" else []
        place = test.end()

    def passes(element: Element, attribute: str | None, equal: bool, value: str) -> bool:
        own = element.get(attribute) if attribute else element.tag
        return own is not None and (own == value) == equal

    return lambda element: any(all(passes(element, *test) for test in all_of) for all_of in choices)


def _unknown(pointer: str) -> InputError:
    return not_read(
        f"the pointer {pointer[:200]!r}",
        "Point by name or by position, as in /Xdmf/Domain/Grid[@Name='mesh']/Topology[1].",
    )
