"""A blind reading test: one offline page that mixes real and synthetic ECGs, and scores the reader's guesses."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ecg_gan.evaluation.fidelity.samples import one_per_patient
from ecg_gan.evaluation.reports.report import render_template
from ecg_gan.io.tables.read import Table
from ecg_gan.plots import ecg, style
from ecg_gan.signals.core import SYNTHETIC_FLAG_COLUMN, Signals, concatenate
from ecg_gan.storage.atomic import backup_note, replace_files
from ecg_gan.support.errors import UserError, setting
from ecg_gan.support.progress import Reporter

_MAX_ECGS = 200
_PICTURE_DPI = 130


def write_reading_test(real: Table, synthetic: Table, count: int, seed: int, out: Path, reporter: Reporter) -> None:
    """Write a test of `count` ECGs, with at most one of each patient.

    A coin toss makes each ECG real or synthetic, so that counting gives nothing away. None is chosen for its looks.
    """
    if out.suffix.lower() != ".html":
        raise UserError(f"The test is one web page. Give {setting('out')} a file name that ends in .html.")
    if not 2 <= count <= _MAX_ECGS:
        raise UserError(f"A test shows from 2 to {_MAX_ECGS} ECGs, not {count}. Choose another {setting('count')}.")
    conflict = real.signals.info.conflict(synthetic.signals.info)
    if conflict:
        raise UserError(f"The reader could tell {real.path} from {synthetic.path} by their form: {conflict}.")

    rng = np.random.default_rng(seed)
    by_patient = not real.patients_in_json_only
    real_rows = one_per_patient(_rows_flagged(real, "0"), by_patient, rng)
    synthetic_rows = _rows_flagged(synthetic, "1")
    if real.signals.origin != "recorded" and SYNTHETIC_FLAG_COLUMN not in real.signals.columns:
        reporter.warn(f"{real.path.name} holds {real.signals.origin} rows, which the test will call real.")
    _check_enough(real_rows, count, "real patients", real.path)
    _check_enough(synthetic_rows, count, "synthetic rows", synthetic.path)

    is_synthetic = rng.random(count) < 0.5
    pool = concatenate([real_rows.sample(count, rng), synthetic_rows.sample(count, rng)])
    # Both halves get one description, so that no caption or axis tells them apart.
    pool = replace(pool, origin="recorded", learnt_from=None)
    shown = pool.take(np.arange(count) + count * is_synthetic)
    pictures = []
    for index in range(count):
        figure = ecg.draw_on_paper(shown.take(slice(index, index + 1)), style.INK)
        pictures.append(style.png(figure, _PICTURE_DPI))
        reporter.progress("Drawing", index + 1, count)

    page = render_template("reading_test", pictures=pictures, answers=is_synthetic.astype(int).tolist(), seed=seed)
    backup_folder = replace_files({out: page.encode()})
    reporter.say(
        f"Saved a reading test of {count} ECGs to {out}. It shows real ones, so handle it as you handle the data."
        + backup_note(backup_folder)
    )


def _rows_flagged(table: Table, flag: str) -> Signals:
    """Of a balanced table, the real rows (flag '0') or the synthetic ones ('1'). Of any other table, all rows."""
    rows = table.signals
    return rows.take(rows.columns[SYNTHETIC_FLAG_COLUMN] == flag) if SYNTHETIC_FLAG_COLUMN in rows.columns else rows


def _check_enough(rows: Signals, count: int, description: str, path: Path) -> None:
    """Each table must be able to fill the test alone, since all coin tosses may fall its way."""
    if len(rows) < count:
        raise UserError(
            f"A test of {count} ECGs needs as many {description}, and {path} has {len(rows)}. Lower {setting('count')}."
        )
