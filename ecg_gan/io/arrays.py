"""Rows that a Python caller holds in memory, checked as a table's are."""

import math
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ecg_gan.io.tables.labels import assign_class_ids, merge_spellings
from ecg_gan.io.tables.options import DECIMAL_WORDS, MIN_SAMPLES, ReadOptions
from ecg_gan.signals.core import SignalInfo, Signals
from ecg_gan.signals.labels import label_key
from ecg_gan.signals.leads import lead_name
from ecg_gan.signals.units import unit_name
from ecg_gan.support import cells
from ecg_gan.support.errors import UserError
from ecg_gan.support.progress import format_count

# More leads than this, and than samples, mean that the axes are in the wrong order.
_MAX_LEADS = 32


def read_arrays(values: Any, labels: Any, rate: float | None, unit: str | None, leads: Any, patients: Any) -> Signals:
    """Check a caller's arrays, and give them as `Signals`.

    Args:
        values: (rows, samples) or (rows, leads, samples), in `unit`.
        labels: a class name or a whole number for each row, or one for all.
        rate: in Hz, if known.
        leads: a name for each lead, or None.
        patients: an id for each row, one for all, or None.
    """
    rows = _as_rows(values)
    count, _, samples = rows.shape
    lead_names = _lead_names(leads, rows.shape)
    check_options(ReadOptions(rate=rate, unit=unit))
    classes, class_names = _parse_labels(_as_text_column(labels, count, "labels"))
    columns = {}
    if patients is not None:
        patient_ids = _as_text_column(patients, count, "patients")
        first_spelling = {label_key(patient): patient for patient in reversed(patient_ids)}
        columns["patient"] = np.array([first_spelling[label_key(patient)] for patient in patient_ids], object)
    info = SignalInfo(samples, lead_names, rate and float(rate), unit_name(unit))
    return Signals(rows, classes, class_names, info, columns=columns)


def check_options(options: ReadOptions) -> ReadOptions:
    """Check options that came as Python keywords. A flag or a widget is checked as it is parsed."""
    if options.rate is not None and not (isinstance(options.rate, Real) and 0 < options.rate < math.inf):
        raise UserError(f"rate= is a positive number of samples a second, not {options.rate!r}.")
    for name in ("label_column", "encoding", "sheet", "unit"):
        if not isinstance(getattr(options, name), str | None):
            raise UserError(f"{name}= is text, not {getattr(options, name)!r}.")
    if options.decimal not in (None, ".", ",", *DECIMAL_WORDS) or options.header not in (None, True, False):
        raise UserError("decimal= is 'point' or 'comma', and header= is True or False.")
    return replace(options, decimal=DECIMAL_WORDS.get(options.decimal or "", options.decimal))


def _as_rows(values: Any) -> np.ndarray:
    """A finite float32 copy of shape (rows, leads, samples)."""
    shapes = "(rows, samples) or (rows, leads, samples)"
    try:
        if np.iscomplexobj(values) or np.ma.is_masked(values):
            raise TypeError("some are complex or masked")
        with np.errstate(over="ignore"):
            rows = np.array(values, np.float32, order="C")
    except (TypeError, ValueError) as error:
        raise UserError(f"values must be numbers of shape {shapes}: {error}.") from error
    if rows.ndim == 2:
        rows = rows[:, None]
    if rows.ndim != 3 or not rows.size or rows.shape[2] < MIN_SAMPLES or rows.shape[1] > max(_MAX_LEADS, rows.shape[2]):
        raise UserError(f"values has the shape {np.shape(values)}. Give {shapes}, with the samples last.")
    not_finite = np.argwhere(~np.isfinite(rows))
    if not_finite.size:
        row, _, sample = not_finite[0]
        raise UserError(f"values is not finite at row {row}, sample {sample}. Fill it in, or remove the row.")
    return rows


def _lead_names(leads: Any, shape: tuple[int, ...]) -> tuple[str, ...]:
    channels = shape[1]
    if leads is None:  # twelve channels come in several orders, so they get no standard names unasked
        leads = [""] if channels == 1 else [f"channel{number}" for number in range(1, channels + 1)]
    elif isinstance(leads, str):
        leads = [leads]
    names = tuple(lead_name(str(name)) for name in leads)
    if not len(names) == len(set(names)) == channels:
        raise UserError(
            f"values of shape {shape} need {format_count(channels, 'distinct name')} in leads=, not {names}."
        )
    return names


def _parse_labels(labels: np.ndarray) -> tuple[np.ndarray, dict[int, str]]:
    """Each row's class id, and the name of each id. Labels that are all whole numbers are their own ids."""
    blank = labels == ""
    if blank.any():
        raise UserError(f"labels has nothing for row {blank.argmax()}. Fill it in, or remove the row.")
    numbers = {label: cells.parse_number(label) for label in set(labels)}
    if all(number is not None for number in numbers.values()):
        fractional = [label for label, number in numbers.items() if (number or 0) % 1]
        if fractional:
            raise UserError(f"The label {fractional[0]} is neither a whole number nor a name.")
        class_ids = {label: int(number or 0) for label, number in numbers.items()}
        class_names = {class_id: str(class_id) for class_id in sorted(class_ids.values())}
    else:
        labels = merge_spellings(labels)
        class_ids = assign_class_ids(list(set(labels)))
        class_names = {class_id: label for label, class_id in class_ids.items()}
    return np.array([class_ids[label] for label in labels], np.int64), class_names


def _as_text_column(values: Any, rows: int, argument: str) -> np.ndarray:
    """One value stands for all rows, and a missing value becomes ''."""
    column = np.asarray(values, object)
    if column.shape not in ((), (rows,)):
        raise UserError(
            f"{argument} has the shape {column.shape}, and values has {format_count(rows, 'row')}. Give one for each."
        )
    return np.array(["" if pd.isna(cell) else str(cell).strip() for cell in np.broadcast_to(column, rows)], object)
