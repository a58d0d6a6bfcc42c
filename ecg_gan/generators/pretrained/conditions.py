"""The vector that the shipped generator is conditioned on. Zeros mean unknown, so all zeros give the population."""

from collections.abc import Sequence

import numpy as np

from ecg_gan.generators.pretrained.diagnoses import DIAGNOSES

SEXES = ("male", "female")

# 1 for a single beat, 0 for a median beat.
SINGLE_BEAT = 0
# Zero, except in files of format version 1, which give the strengths of a recorder's filters here.
FILTERS = slice(1, 5)
AGE = slice(5, 8)
SEX = 8
# 1 if the user has named diagnoses. Files of format version 1 may weight the diagnoses without setting it.
HAS_DIAGNOSIS = 9
# One entry for each of `DIAGNOSES`.
DIAGNOSIS_WEIGHTS = slice(10, 10 + len(DIAGNOSES))
SIZE = DIAGNOSIS_WEIGHTS.stop


def encode_condition(codes: Sequence[str] = (), age: float | None = None, sex: str | None = None) -> np.ndarray:
    """The float32 vector (SIZE,) for some keys of `DIAGNOSES`, an age in years, and one of `SEXES`."""
    condition = np.zeros(SIZE, np.float32)
    condition[HAS_DIAGNOSIS] = bool(codes)
    condition[DIAGNOSIS_WEIGHTS] = [code in codes for code in DIAGNOSES]
    if age is not None:
        standardised = (age - 60) / 20
        # A constant that marks the age as known, then a linear and a quadratic term.
        condition[AGE] = [0.5, standardised, (standardised**2 - 1) / 3]
    if sex is not None:
        condition[SEX] = 1 - 2 * SEXES.index(sex)
    return condition
