"""The regularized equation error method of Brunk, Egger and Habrich."""

from .method import estimate

__all__ = ["estimate"]
