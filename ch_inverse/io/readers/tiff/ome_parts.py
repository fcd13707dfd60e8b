"""Where the metadata of an OME-TIFF are, and the files that they name."""

import re
from contextlib import suppress
from functools import cached_property
from pathlib import Path, PureWindowsPath
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import tifffile

from ....errors import InputError
from ....files.guard import reading
from ....files.limits import MAX_TEXT_BYTES, check_bytes
from .pages import TiffFiles


class OmeParts:
    """The metadata, as `root`. If there are none to use it is empty, and `notes` may say why."""

    def __init__(self, files: TiffFiles) -> None:
        self.path = self.home = files.path
        self.notes: tuple[str, ...] = ()
        self._found: dict[tuple[str, str], Path] = {}
        try:
            self.root = ElementTree.fromstring(files.tiff.ome_metadata or "<OME/>")
        except ElementTree.ParseError as error:
            if not files.tiff.is_mmstack:
                raise InputError(
                    f"The OME metadata are not valid XML ({error}). Export the file again."
                ) from None
            self.root = Element("OME")
        self._uuid = self.root.get("UUID")
        if (pointer := self.root.find("{*}BinaryOnly")) is not None:
            self._follow(pointer.get("MetadataFile", ""), files)
        self._named = {_reference(uuid) for uuid in self.root.iterfind(".//{*}TiffData/{*}UUID")}

    def file_of(self, data: Element) -> Path:
        """Return the file that a TiffData names, which may not exist."""
        if (uuid := data.find("{*}UUID")) is None:
            return self.path
        if (reference := _reference(uuid)) not in self._found:
            file = self._locate(*reference)
            same = file.is_file() and file.samefile(self.path)
            self._found[reference] = self.path if same else file
        return self._found[reference]

    def _follow(self, name: str, files: TiffFiles) -> None:
        home = self._beside(name)
        if not home.is_file():
            self.notes = (
                f"The OME metadata are in {name!r}, which is missing, so the file is read alone. "
                "Put that beside it for the channels, the scale and any other parts.",
            )
            return
        with reading(home):
            if home.suffix.lower() in (".ome", ".xml"):
                check_bytes(home.stat().st_size, MAX_TEXT_BYTES)
                self.root = ElementTree.parse(home).getroot()
            else:
                self.root = ElementTree.fromstring(_description(home))
        self.home = home

    def _beside(self, name: str) -> Path:
        """A name with folders in it may be that of the machine which wrote the file."""
        file = self.home.parent / name
        return file if file.is_file() else self.home.parent / PureWindowsPath(name).name

    def _locate(self, name: str, uuid: str) -> Path:
        """Files get renamed, and then only their UUID tells which is meant."""
        file = self._beside(name)
        alone = len(self._named) == 1 and self.home == self.path
        if alone and (self._uuid in (None, uuid) or not file.is_file()):
            return self.path
        if file.is_file():
            return file
        matches = self._renamed.get(uuid, [])
        return matches[0] if len(matches) == 1 else self.home.parent / (name or uuid)

    @cached_property
    def _renamed(self) -> dict[str, list[Path]]:
        """The TIFF files in the folder that the metadata do not name, by their UUID."""
        named = {self._beside(name).name for name, _ in self._named}
        found: dict[str, list[Path]] = {}
        for file in sorted(self.home.parent.iterdir()):
            if file.suffix.lower() == self.path.suffix.lower() and file.name not in named:
                with suppress(Exception):  # A neighbour that cannot be read is no part.
                    for uuid in re.findall(r'OME\s[^>]*?\bUUID="([^"]+)"', _description(file))[:1]:
                        found.setdefault(uuid, []).append(file)
        return found


def _reference(uuid: Element) -> tuple[str, str]:
    return uuid.get("FileName", ""), (uuid.text or "").strip()


def _description(path: Path) -> str:
    with tifffile.TiffFile(path) as tiff:
        return tiff.ome_metadata or ""
