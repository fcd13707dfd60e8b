"""HDF5."""

from ..signatures import read_by_content as read
from .dataset import stored
from .sources import check_sources

__all__ = ["check_sources", "read", "stored"]
