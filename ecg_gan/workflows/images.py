"""Write generated rows as pictures or as a document, on ECG paper."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure

from ecg_gan.io.folders import write_folder
from ecg_gan.io.tables.write import WriteResult
from ecg_gan.plots import ecg, style
from ecg_gan.signals.core import SYNTHETIC_NOTICE, Signals
from ecg_gan.storage.atomic import draft, folder_lock, next_version, publish
from ecg_gan.support.errors import UserError, setting

MAX_IMAGES = 1000
_A4_MM = 297, 210
_FOOTER_MARGIN_MM = 7
_MM_PER_INCH = 25.4
_TRUETYPE_FONTS = 42  # matplotlib's code for embedding TrueType rather than Type 3 fonts


def write_images(folder: Path, batches: Iterable[Signals], metadata: Mapping[str, Any]) -> WriteResult:
    """Write one PNG for each row. Its title says that it is synthetic, so that it cannot pass for a patient's."""

    def write_png(draft_folder: Path, name: str, row: Signals, label: str) -> str:
        titles = dict.fromkeys(row.labels, _title(row, label))
        figure = ecg.draw_on_paper(replace(row, labels=titles, learnt_from=None), style.INK, titles=True)
        file_name = f"{name}.png"
        (draft_folder / file_name).write_bytes(style.png(figure))
        return file_name

    return write_folder(folder, batches, {"kind": "images", **metadata}, write_png)


def write_pdf(path: Path, batches: Iterable[Signals], metadata: Mapping[str, Any]) -> WriteResult:
    """Write a page for each row, true to scale, on A4."""
    properties = {
        "Title": "Synthetic ECGs",
        "Creator": "ecg-gan",
        "Subject": json.dumps(metadata),
        "CreationDate": None,
    }
    page_count = 0
    with draft(path) as draft_path:
        with (
            style.ignore_missing_glyphs(),
            rc_context({"pdf.fonttype": _TRUETYPE_FONTS}),
            PdfPages(draft_path, metadata=properties) as document,
        ):
            for batch in batches:
                for index in range(len(batch)):
                    page_count += 1
                    document.savefig(_draw_page(batch.take(slice(index, index + 1)), page_count))
        with folder_lock(path.parent):
            path = next_version(path)
            publish({path: draft_path})
    return WriteResult(path, page_count)


def _draw_page(row: Signals, page_number: int) -> Figure:
    if not row.info.rate:
        raise UserError(f"ECG paper needs a sampling rate. Train the generator with {setting('rate')}.")
    title = _title(row, row.labels[row.classes[0]])
    figure = ecg.draw_to_scale(row, [title], _A4_MM)
    fits_a4 = np.allclose(figure.get_size_inches() * _MM_PER_INCH, _A4_MM)
    paper = "A4" if fits_a4 else "paper larger than A4, which its leads do not fit"
    footer = f"{SYNTHETIC_NOTICE} Print at 100% on {paper}. Page {page_number}."
    footer_y = _FOOTER_MARGIN_MM / _MM_PER_INCH / figure.get_figheight()
    figure.text(0.5, footer_y, footer, ha="center", color=style.SYNTHETIC)
    return figure


def _title(row: Signals, label: str) -> str:
    origin = ", from simulated data" if row.simulated else ""
    return f"Synthetic{origin}: {label}"
