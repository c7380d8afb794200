"""Pickles of format 1 name this module."""

from ..adaptation.aligner import BatchAligner

__all__ = ["BatchAligner"]
