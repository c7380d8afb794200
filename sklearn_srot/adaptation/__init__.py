"""Adapting a model to a batch by the least intervention: see doc/adaptation.rst."""
