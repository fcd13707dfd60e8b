"""MATLAB files: up to v7, which are read whole, and v7.3, which is HDF5 with axes reversed."""

from ..signatures import read_by_content as read

__all__ = ["read"]
