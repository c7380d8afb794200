"""Pickles of format 1 name this module."""

from ..adaptation.adapted import AdaptedClassifier

__all__ = ["AdaptedClassifier"]
