"""An XDMF file with the elements that it includes and refers to, in itself and in other files."""

import re
from pathlib import Path
from urllib.parse import unquote
from xml.etree.ElementTree import Element

from ....errors import InputError
from ....files.guard import not_read, reading
from ....files.limits import MAX_TEXT_BYTES, check_bytes
from ....files.text import read_text
from ...arrays.stored import Stored
from .markup import MAX_DEPTH, check_growth, endless, parse_xml, word
from .xpath import PathFinder


class XdmfDocument:
    """Each xi:include is replaced at once by what it names. A Reference is followed when it is met.

    An included element is not copied, so it may have several parents.

    Attributes:
        homes: The file in which each element is written.
        files: The files that were included.
        skipped: Those that do not exist, and whose include has a fallback.
        datasets: Those that were opened, by their file and name.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.homes: dict[Element, Path] = {}
        self.files: dict[Path, None] = {}
        self.skipped: list[str] = []
        self.datasets: dict[tuple[Path, str], Stored] = {}
        self._loaded: dict[Path, tuple[Element, PathFinder] | None] = {}
        self._finders: dict[Path, PathFinder] = {}
        self._sizes: dict[Element, int] = {}
        self._included = self._text = 0
        self.root = self._load(path, 0)[0]
        self._size(self.root, {}, 0, follow=True)

    def children(self, parent: Element, *tags: str) -> list[Element]:
        return [self._follow(child) for child in parent if child.tag in tags]

    def items(self, parent: Element) -> list[Element]:
        """Return the arrays in an element. DataStructure is their name in the oldest files."""
        return self.children(parent, "DataItem", "DataStructure", "Function", "Subset")

    def locate(self, name: str, element: Element) -> Path:
        """Return the file that an element names: beside its own file, or else beside the first."""
        name = name.replace("\\", "/")
        places = [self.homes[element].parent / name, self.path.parent / name]
        return next((place for place in places if place.exists()), places[0])

    def _follow(self, element: Element) -> Element:
        for _ in range(MAX_DEPTH):
            if not (pointer := element.get("Reference")):
                return element
            pointer = (element.text or "").strip() if pointer.upper() == "XML" else pointer
            homes = (self.homes[element], self.path)
            found = (each for home in homes for each in self._finders[home].find(pointer))
            if (target := next((x for x in found if x.tag == element.tag), None)) is None:
                raise _unresolved(pointer, element.tag, homes[0])
            element = target
        raise endless()

    def _load(self, path: Path, depth: int) -> tuple[Element, PathFinder]:
        if path.resolve() in self._loaded or depth > MAX_DEPTH:
            if (known := self._loaded.get(path.resolve())) is None:
                raise endless()
            return known
        self._loaded[path.resolve()] = None
        root = parse_xml(path)
        self.homes |= dict.fromkeys(root.iter(), path)
        self._size(root, {}, 0)
        # A pointer into its own file counts the elements as they are written.
        written = PathFinder(root)
        parents = [each for each in root.iter() if any(map(_is_include, each))]
        replaced = [
            [new for child in parent for new in self._expand(child, written, depth)]
            for parent in parents
        ]
        for parent, children in zip(parents, replaced, strict=True):
            parent.text = (parent.text or "") + "".join(
                self._text_of(child) + (child.tail or "") for child in parent
            )
            parent[:] = children
        self._size(root, self._sizes, 0)
        self._finders[path] = PathFinder(root)
        self._loaded[path.resolve()] = loaded = root, self._finders[path]
        return loaded

    def _expand(self, element: Element, own: PathFinder, depth: int) -> list[Element]:
        if not _is_include(element):
            return [element]
        self._included += 1
        if depth > MAX_DEPTH:
            raise endless()
        if word(element, "parse") == "text":
            return []
        pointer, file = element.get("xpointer"), self._file_of(element)
        fallbacks = [each for each in element if each.tag.endswith("fallback")]
        if file.resolve() == self.homes[element].resolve():
            found = own.find(pointer or "/*")
        elif fallbacks and not file.exists():
            found = []
        else:
            found = self._load(self._existing(file), depth + 1)[1].find(pointer or "/*")
        if not found and not fallbacks:
            raise _unresolved(pointer or "", "element", file)
        if not found:
            self.skipped.append(element.get("href") or pointer or "")
            found = list(fallbacks[0])
        self._included += len(found)
        check_growth(self._included, len(self.homes))
        return [new for each in found for new in self._expand(each, own, depth + 1)]

    def _text_of(self, element: Element) -> str:
        if not _is_include(element) or word(element, "parse") != "text":
            return ""
        file = self._existing(self._file_of(element))
        self._text += file.stat().st_size
        check_bytes(self._text, MAX_TEXT_BYTES)
        return read_text(file)

    def _file_of(self, include: Element) -> Path:
        if not (name := include.get("href")):
            return self.homes[include]
        if re.match(r"(?!file:)\w+://", name):
            raise not_read(f"an include of the address {name}", "Include a local copy.")
        name = re.sub(r"^file:(//(localhost)?)?", "", name)
        file = self.locate(name, include)
        return file if file.exists() else self.locate(unquote(name), include)

    def _existing(self, file: Path) -> Path:
        with reading(self.path):
            if not file.is_file():
                raise InputError(f"It includes {file}, which is no file. Copy that with it.")
        self.files[file] = None
        return file

    def _size(
        self, element: Element, sizes: dict[Element, int], depth: int, follow: bool = False
    ) -> int:
        """Return the number of elements from this one down, if that is within the limits."""
        if depth > MAX_DEPTH:
            raise endless()
        if element not in sizes:
            inner = (self._follow(x) if follow and x.tag == "Grid" else x for x in element)
            sizes[element] = 1 + sum(self._size(x, sizes, depth + 1, follow) for x in inner)
            check_growth(sizes[element], len(self.homes))
        return sizes[element]


def _is_include(element: Element) -> bool:
    return element.tag.rpartition(":")[2] == "include"


def _unresolved(pointer: str, tag: str, file: Path) -> InputError:
    return InputError(
        f"The pointer {pointer[:200]!r} finds no {tag} in {file.name}. Correct it. In DOLFINx, "
        "call write_mesh before write_function."
    )
