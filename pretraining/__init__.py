"""Builds the weights that ship with ecg-gan, from public ECGs. It is not installed: run it in a checkout.

`python -m pretraining` builds the `beat_generator` and the `composer`, and `python -m pretraining.delineator` the
network that finds the waves of a beat. Each has a module of examples, cut from the records that `sources` lists.
"""
