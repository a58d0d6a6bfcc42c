"""Experiments that train a model with and without synthetic rows, and score it on real rows that it never saw."""
