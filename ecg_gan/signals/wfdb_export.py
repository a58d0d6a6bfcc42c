"""Write generated rows as WFDB records."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ecg_gan.errors import UserError
from ecg_gan.signals.core import Signals
from ecg_gan.signals.folders import write_folder
from ecg_gan.signals.tables.write import Written
from ecg_gan.signals.units import millivolts_per

_LARGEST_COUNT = 32_000


def write_records(folder: Path, parts: Iterable[Signals], notes: Mapping[str, Any]) -> Written:
    """One record for each row, listed in RECORDS and in a manifest."""
    return write_folder(folder, parts, {"kind": "records", **notes}, _write_record)


def _write_record(folder: Path, name: str, source: Signals, label: str) -> str:
    import wfdb

    form, factor = source.form, millivolts_per(source.form.unit)
    if form.rate is None:
        raise UserError("A WFDB record needs a sampling rate, and this generator has none. Train it with --rate HZ.")
    values, leads = source.values[0].T.astype(float) * (factor or 1), len(form.leads)
    gain = float(10 ** min(4, np.floor(np.log10(_LARGEST_COUNT / max(np.abs(values).max(), 1e-9)))))
    wfdb.wrsamp(
        name,
        fs=form.rate,
        units=["mV" if factor else "NU"] * leads,
        sig_name=[_ascii(lead).replace(" ", "_") or "ECG" for lead in form.leads],
        d_signal=np.rint(values * gain).astype(np.int64),
        fmt=["16"] * leads,
        adc_gain=[gain] * leads,
        baseline=[0] * leads,
        comments=[
            "Synthetic ECG made by ecg-gan. It is from no patient and is not for clinical use.",
            f"label: {_ascii(label)}",
            f"learnt from: {source.learnt_from or 'unknown'} beats",
        ],
        write_dir=str(folder),
    )
    with (folder / "RECORDS").open("a") as listing:
        listing.write(f"{name}\n")
    return name


def _ascii(text: str) -> str:
    """Headers are read as ASCII, a line at a time."""
    return text.encode("unicode_escape").decode()
