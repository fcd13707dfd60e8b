"""Matplotlib's colour maps, as curves on which a colour is looked up.

Colours are red, green and blue from 0 to 255, and distances between them are in such levels.
"""

from difflib import get_close_matches
from functools import cache

import numpy as np

from ...errors import InputError
from ...grid import Array, Indices

LUMA = np.array([0.299, 0.587, 0.114])
WHITE = 255  # The scale of the colours here.
EXACT = 0.75  # Rounding to whole levels moves a colour by less than this.
_LOSSY = 24.0  # JPEG and H.264 move the colours at a sharp interface by up to this.
_HUE_WEIGHT = 0.5  # Codecs keep brightness and blur hue, so that a change of hue counts less.
_FAR = 0.25  # A colour that fits two places this share of a map apart has no value.
_FEWEST_COLOURS = 32  # A map with fewer is a list of categories.
_SUBSTEPS = 8  # Points between two entries of a map, for colours that were interpolated.
_SAMPLE = 256  # So many pixels tell the maps apart.

_METRIC = np.array([LUMA, (np.eye(3)[2] - LUMA) / 1.772, (np.eye(3)[0] - LUMA) / 1.402])
_METRIC[1:] *= _HUE_WEIGHT


def coordinates(colours: Array) -> Array:
    """Return brightness and two weighted differences of hue, between which distances are taken."""
    return colours @ _METRIC.T


class ColourMap:
    """Points along a map.

    Attributes:
        points: Their `coordinates`.
        places: Where on the map each lies, from 0 to 1.
        reach: How far a colour may be from each, and still have that value.
    """

    def __init__(self, name: str) -> None:
        from scipy.spatial import KDTree

        entries = _entries(name)
        if fault := _fault(name):
            raise InputError(
                f"The map {name} {fault}, so a colour does not tell the value. Export the values, "
                "or draw them in a map such as gray or viridis."
            )
        steps = np.linspace(0, 1, len(entries))
        between = np.linspace(0, 1, _SUBSTEPS * (len(entries) - 1) + 1)
        curve = np.column_stack([np.interp(between, steps, channel) for channel in entries.T])
        # Matplotlib rounds down to whole levels, which makes some neighbours equal.
        drawn, which = np.unique(np.floor(entries), axis=0, return_inverse=True)
        middles = np.bincount(which.ravel(), steps) / np.bincount(which.ravel())
        self.name = name
        self.places = np.concatenate([middles, between])
        self._tree = KDTree(coordinates(np.vstack([drawn, curve])))
        self.points = self._tree.data
        self.reach = np.interp(self.places, steps, _reach(entries))

    def look_up(self, colours: Array) -> tuple[Array, Indices]:
        """Return each colour's distance from the map, and its nearest point."""
        # Colours within half a level of each other are looked up once.
        halves = np.rint(2 * np.clip(colours, -WHITE, 2 * WHITE)).astype(np.int64)
        keys = halves @ [2**22, 2**11, 1]
        _, first, which = np.unique(keys.ravel(), return_index=True, return_inverse=True)
        distance, nearest = self._tree.query(coordinates(colours.reshape(-1, 3)[first]))
        return distance[which].reshape(keys.shape), nearest[which].reshape(keys.shape)


@cache
def colour_map(given: str) -> ColourMap:
    """Return the map of this name, in any letter case."""
    from matplotlib import colormaps

    names = {name.lower(): name for name in colormaps}
    if given in colormaps or given.lower() in names:
        return ColourMap(given if given in colormaps else names[given.lower()])
    nearest = get_close_matches(given.lower(), names, n=1, cutoff=0.5)
    hint = f" Did you mean {names[nearest[0]]!r}?" if nearest else ""
    raise InputError(
        f"Unknown --colormap {given!r}.{hint} It takes the name of a Matplotlib map, such as "
        "viridis, jet or RdBu_r."
    )


def sample(colours: Array) -> Array:
    """Return a few of many colours, the same each time."""
    count = len(colours)
    return colours[np.random.default_rng(0).choice(count, min(count, _SAMPLE), replace=False)]


def misfit(distances: Array) -> float:
    """Return the mean distance from a map, in which foreign colours have a bounded say."""
    return float(np.minimum(distances, _LOSSY).mean())


def misfits(colours: Array) -> dict[str, float]:
    """Return how far some colours are from each map that can be inverted, the nearest first."""
    points = coordinates(colours)
    found = {
        name: misfit(_distances(points, curve).min(axis=1)) for name, curve in _curves().items()
    }
    return dict(sorted(found.items(), key=lambda entry: entry[1]))


@cache
def _curves() -> dict[str, Array]:
    from matplotlib import colormaps

    names = [name for name in colormaps if not name.endswith("_r") and not _fault(name)]
    return {name: coordinates(np.floor(_entries(name))) for name in names}


def _entries(name: str) -> Array:
    from matplotlib import colormaps

    colours = colormaps[name]
    return WHITE * colours(np.arange(colours.N))[:, :3]


def _fault(name: str) -> str | None:
    """Return why a map cannot be inverted, if it cannot."""
    entries = _entries(name)
    if len(entries) < _FEWEST_COLOURS:
        return f"has only {len(entries)} colours"
    return "repeats its colours" if np.median(_reach(entries)) < EXACT else None


def _reach(entries: Array) -> Array:
    """Return how far a colour may be from each entry, and yet be nearer to no far part of the map.

    It is negative where two parts meet, as the ends of a cyclic map do.
    """
    points, places = coordinates(entries), np.linspace(0, 1, len(entries))
    far = np.abs(places[:, None] - places) > _FAR
    rival = np.where(far, _distances(points, points), np.inf).min(axis=1)
    return np.minimum(rival / 2 - EXACT, _LOSSY)


def _distances(one: Array, other: Array) -> Array:
    from scipy.spatial.distance import cdist

    return cdist(one, other)
