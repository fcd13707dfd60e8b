"""PNG, JPEG, BMP and WebP, still or animated, by Pillow. PNG in 16-bit colour is by imagecodecs."""

import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np
from PIL import ExifTags, Image, UnidentifiedImageError

from ....errors import InputError
from ....files.guard import truncated
from ....files.limits import check_bytes
from ....grid import Array
from ...options import Options
from .chunks import Survey
from .durations import with_repeats
from .footage import UNTURNED, Footage, Turn, check_declared, without_alpha
from .playback import Playback

_FORMATS = ("PNG", "JPEG", "BMP", "WEBP", "PPM")
_PIXELS_A_BYTE = 1024  # JPEG and BMP pack fewer. A decoder would fill in the rest with grey.
_GREY_WHITES = {"1": 1, "L": 255, "LA": 255, "I;16": 65535, "F": None}
_TURNS = {
    2: Turn(mirrored=True),
    3: Turn(upside_down=True, mirrored=True),
    4: Turn(upside_down=True),
    5: Turn(swap=True),
    6: Turn(swap=True, mirrored=True),
    7: Turn(swap=True, upside_down=True, mirrored=True),
    8: Turn(swap=True, upside_down=True),
}


def read_bitmap(path: Path, survey: Survey, options: Options) -> Footage:
    with _quietly(), Image.open(path, formats=_FORMATS) as image:
        mode, jpeg = image.mode, image.format in ("JPEG", "MPO")
        size = (image.height, image.width)
        if image.format not in ("PNG", "WEBP"):
            check_declared(*image.size, _PIXELS_A_BYTE * path.stat().st_size)
        skipped = int(bool(image.info.get("default_image")))  # A poster, outside the animation.
        tags = image.getexif() if survey.exif else {}
        turn = _TURNS.get(tags.get(ExifTags.Base.Orientation, 1), UNTURNED)
    count, white = len(survey.durations) or 1, _GREY_WHITES.get(mode, 255)
    channels = 1 if mode in _GREY_WHITES else 3
    if survey.deep_colour:
        check_bytes(8 * (count + skipped) * size[0] * size[1])
        white, picture = 65535, _deep_colour(path, count, size)
    else:
        stored = (count, *size, len(mode) if mode == "LA" else 4 if channels > 1 else 1)
        picture = Playback(stored, lambda _: _play(path, range(skipped, skipped + count))).picture
    name = "JPEG" if jpeg else "WebP"
    note = f"{name} compression distorts fine detail. Use TIFF or PNG if you can."
    lossy = jpeg or survey.lossy
    footage = Footage(
        (count, *size, channels),
        lambda number: without_alpha(picture(number)),
        white,
        turn,
        tinted=lossy,
        notes=(note,) * lossy,
    )
    return with_repeats(footage, survey.durations, 1, options)


def _play(path: Path, numbers: range) -> Iterator[Callable[[], Array]]:
    with path.open("rb") as file:
        with _quietly():
            image = Image.open(file, formats=_FORMATS)

        def picture() -> Array:
            with _quietly():
                values = np.asarray(image if image.mode in _GREY_WHITES else image.convert("RGBA"))
            return np.atleast_3d(values.astype(np.uint8) if image.mode == "1" else values)

        for number in numbers:
            with _quietly():
                image.seek(number)
            yield picture


def _deep_colour(path: Path, count: int, size: tuple[int, int]) -> Callable[[int], Array]:
    import imagecodecs

    @cache
    def pictures() -> Array:
        decode = imagecodecs.apng_decode if count > 1 else imagecodecs.png_decode
        with _quietly():
            values = decode(path.read_bytes())
        return values.reshape(-1, *size, values.shape[-1])[-count:]

    def picture(number: int) -> Array:
        values = without_alpha(pictures()[number])
        return np.broadcast_to(values, (*size, 3))

    return picture


@contextmanager
def _quietly() -> Iterator[None]:
    """Keep the libraries' warnings from the user, and put their errors in plain words."""

    def drop(record: logging.LogRecord) -> bool:
        return False

    logger = logging.getLogger("imagecodecs")
    logger.addFilter(drop)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Image.DecompressionBombError:
        limit = 2 * (Image.MAX_IMAGE_PIXELS or 0)
        raise InputError(
            f"The picture has more pixels than the limit, {limit:,}. Save a part of it."
        ) from None
    except UnidentifiedImageError:
        raise InputError(
            "The file does not start as a picture in PNG, JPEG, BMP, GIF, WebP, PGM or PPM does. "
            "Correct its suffix, or save it as PNG or TIFF."
        ) from None
    except OSError as error:
        if "truncated" not in str(error).lower():
            raise
        raise truncated("it ends before its pixels do") from None
    finally:
        logger.removeFilter(drop)
