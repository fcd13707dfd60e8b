"""NetCDF, classic and 4."""

from ..signatures import read_by_content as read
from .variables import open_whole

__all__ = ["open_whole", "read"]
