"""The comparison of synthetic rows with real ones.

`samples.py` chooses the rows, and `assess.py` runs every measure on them. The verdict rests on `evidence.py`, for
realism, variety, wave measurements and the difference between the classes, and on `privacy.py`, whose docstring lays
out the privacy check.
"""
