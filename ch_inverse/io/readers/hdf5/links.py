"""A walk over all that an HDF5 file holds or links to."""

from collections import deque
from collections.abc import Hashable, Iterator
from pathlib import Path

import h5py

from ....errors import InputError
from .sources import file_of, located, opened


def identity(item: h5py.HLObject) -> Hashable:
    """Return what is the same for all names of an object."""
    status = file_of(item).stat()
    return status.st_dev, status.st_ino, h5py.h5g.get_objinfo(item.id).objno


class Walk:
    """Yields each name with its object, or with the error of a link that leads nowhere.

    A group is entered once, under its own name if it has one in the file.

    Attributes:
        aliases: The further names of groups, with the first.
        files: The other files that links lead to.
        linked: Whether any soft or external link was met.
    """

    def __init__(self, file: h5py.File) -> None:
        self.file = file
        self.aliases: dict[str, str] = {}
        self.files: dict[Path, None] = {}
        self.linked = False

    def __iter__(self) -> Iterator[tuple[str, h5py.HLObject | InputError]]:
        entered: dict[Hashable, str] = {}
        hard: list[tuple[str, h5py.Group, str]] = [("", self.file, "/")]
        soft: deque[tuple[str, h5py.Group, str]] = deque()
        while hard or soft:
            name, parent, key = hard.pop() if hard else soft.popleft()
            item = self._follow(name, parent, key) if name else self.file
            if isinstance(item, h5py.Group):
                if (first := entered.setdefault(identity(item), name)) != name:
                    self.aliases[name] = first
                    self.linked = True
                    continue
                entries = [(f"{name}/{_decoded(key)}".lstrip("/"), item, key) for key in item]
                for entry in reversed(entries):
                    link = item.id.links.get_info(_encoded(entry[2]))
                    (hard if link.type == h5py.h5l.TYPE_HARD else soft).append(entry)
                self.linked |= bool(soft)
            yield name, item

    def _follow(self, name: str, parent: h5py.Group, key: str) -> h5py.HLObject | InputError:
        try:
            item = parent[key]
        except (KeyError, OSError, RuntimeError):
            link = parent.get(key, getlink=True)
            if isinstance(link, h5py.HardLink):
                raise
            return self._dangling(name, parent, link)
        if item.id.fileno != parent.id.fileno:
            self.files[file_of(item)] = None
        return item

    def _dangling(
        self, name: str, parent: h5py.Group, link: h5py.SoftLink | h5py.ExternalLink
    ) -> InputError:
        start, cure = f"{name!r} is a link to {link.path}", "Mend the link, or export it again."
        if isinstance(link, h5py.SoftLink):
            return InputError(f"{start}, which leads to nothing. {cure}")
        start += f" in {link.filename}"
        if (path := located(link.filename, parent, "HDF5_EXT_PREFIX")) is None:
            return InputError(f"{start}, which is missing. Put that file beside this one.")
        self.files[path] = None
        try:
            with opened(path):
                return InputError(f"{start}, which holds nothing of that name. {cure}")
        except (InputError, OSError) as error:
            return InputError(f"{start}, which cannot be opened. {error}")


def _decoded(key: str | bytes) -> str:
    return key.decode(errors="replace") if isinstance(key, bytes) else key


def _encoded(key: str | bytes) -> bytes:
    return key if isinstance(key, bytes) else key.encode()
