"""Write generated rows as WFDB records."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ecg_gan import sidecar
from ecg_gan.errors import UserError
from ecg_gan.signals.core import Signals
from ecg_gan.signals.tables.write import Written, csv_line, describe
from ecg_gan.signals.units import millivolts_per
from ecg_gan.workspace import draft, folder_lock, next_version, publish, sha256

_LARGEST_COUNT = 32_000


def write_records(folder: Path, parts: Iterable[Signals], notes: Mapping[str, Any]) -> Written:
    """One record for each row, listed in RECORDS and in a manifest. A folder that exists gets a next version."""
    with draft(folder) as scratch:
        scratch.mkdir()
        names: list[str] = []
        manifest = [csv_line(["record", "class", "label", "patient"])]
        for part in parts:
            for row, class_id in zip(part.values, part.classes.tolist(), strict=True):
                names.append(name := f"synthetic_{len(names) + 1:05}")
                _write_record(scratch, name, row, part, part.labels[class_id])
                manifest.append(csv_line([name, str(class_id), part.labels[class_id], name]))
        (scratch / "RECORDS").write_text("".join(f"{name}\n" for name in names))
        listing = scratch / "manifest.csv"
        listing.write_bytes(b"".join(manifest))
        described = {**describe(part), "kind": "records", "rows": len(names), **notes}
        sidecar.path_for(listing).write_bytes(sidecar.encode(listing, sha256(listing), described))
        with folder_lock(folder.parent):
            is_empty = folder.is_dir() and not any(folder.iterdir())
            if is_empty:
                folder.rmdir()
            folder = next_version(folder)
            publish(scratch, folder)
    return Written(folder, len(names))


def _write_record(folder: Path, name: str, row: np.ndarray, source: Signals, label: str) -> None:
    import wfdb

    form, factor = source.form, millivolts_per(source.form.unit)
    if form.rate is None:
        raise UserError("A WFDB record needs a sampling rate, and this generator has none. Train it with --rate HZ.")
    values, leads = row.T.astype(float) * (factor or 1), len(form.leads)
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


def _ascii(text: str) -> str:
    """Headers are read as ASCII, a line at a time."""
    return text.encode("unicode_escape").decode()
