"""Pickles of format 1 name this module."""

from ..adaptation.classifier import TransportClassifier

__all__ = ["TransportClassifier"]
