"""Pickles of format 1 name this module."""

from ..adaptation.scoring import TargetScorer

__all__ = ["TargetScorer"]
