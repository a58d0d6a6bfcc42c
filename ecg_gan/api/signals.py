"""ECG rows in Python."""

import html
from dataclasses import dataclass, field, fields, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ecg_gan.io.tables.options import ReadOptions
from ecg_gan.io.tables.patients import format_patient_count
from ecg_gan.signals import core
from ecg_gan.support.errors import UserError
from ecg_gan.support.progress import LogReporter, format_count

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ecg_gan.api.generators import Generator
    from ecg_gan.io.tables.read import Table

FilePath = str | PathLike[str]
IN_MEMORY = Path("(in memory)")  # the path of a table or a generator that has no file
READ_OPTIONS = {item.name for item in fields(ReadOptions)}


@dataclass(frozen=True, eq=False, repr=False)
class Signals(core.Signals):
    """Labelled ECG rows. `values` is float32, (rows, leads, samples)."""

    _table: "Table | None" = field(default=None, kw_only=True)  # set by `read`
    _made_by: "Generator | None" = field(default=None, kw_only=True)  # set by `Generator.sample`

    def plot(self, count: int = 4) -> "Figure":
        """The first rows on ECG paper."""
        from ecg_gan.plots import ecg, style

        shown = self.take(slice(count))
        if not shown:
            raise UserError("There is no row to plot.")
        return style.enable_notebook_display(ecg.draw_on_paper(shown, style.INK, titles=True))

    def save(self, path: FilePath) -> Path:
        """Write a .csv or .npz table, and its JSON. What it replaces is kept in previous/."""
        from ecg_gan.io.tables.read import invented_ids_metadata
        from ecg_gan.io.tables.write import check_table_name, write_table

        check_table_name(Path(path))
        table = table_of(self)
        metadata: dict[str, Any] = invented_ids_metadata([table])
        if self._made_by:
            # Claim no guarantee: in memory the rows may have been changed, or chosen by real ones.
            metadata = {"dataset": self._made_by._stored.spec.shareable.dataset, "guarantee": None}
        return write_table(Path(path), [self], metadata, patient_column=not table.patients_in_json_only).path

    def __repr__(self) -> str:
        patients = "" if self.patients is None else f" from {format_patient_count(self.patients)}"
        classes = ", ".join(f"{self.labels[class_id]} ({count:,})" for class_id, count in self.counts().items())
        amount = format_count(len(self), f"{self.origin} {self.info.noun}")
        return f"<{amount}{patients}, {self.info.describe()}, unit {self.info.unit or 'unknown'}: {classes}>"

    def _repr_html_(self) -> str:
        from ecg_gan.evaluation.reports.report import data_url
        from ecg_gan.plots.style import png

        picture = ""
        if len(self):
            url = data_url(png(self.plot(2), dpi=90))
            picture = f'<img src="{url}" alt="The first rows">'
        description = repr(self)[1:-1]  # without the angle brackets
        return f"<p>{html.escape(description)}</p>{picture}"


def read(
    source: FilePath,
    *more: FilePath,
    cut: str | None = None,
    leads: Any = None,
    resample: float | None = None,
    **options: Any,
) -> Signals:
    """Tables, recordings, folders of either, or a manifest, as the preprocess command reads them.

    `options` settle what a file does not: label_column, header, decimal, encoding, sheet, rate and unit.
    """
    from ecg_gan.io.arrays import check_options
    from ecg_gan.io.sources import read_sources
    from ecg_gan.storage.workspace import Workspace

    unknown_options = options.keys() - READ_OPTIONS
    if unknown_options:
        raise UserError(
            f"read has no {min(unknown_options)}=. It has cut, leads, resample, {', '.join(sorted(READ_OPTIONS))}."
        )
    sources = (source, *more)
    for path in sources:
        if not isinstance(path, str | PathLike):
            raise UserError(f"read takes paths, not a {type(path).__name__}. For rows in memory, use from_arrays.")
    paths = [Path(path) for path in sources]
    if isinstance(leads, str):
        leads = leads.split()
    read_options = check_options(ReadOptions(**options))
    table = read_sources(Workspace(), paths, read_options, LogReporter(bar=True), cut=cut, leads=leads, rate=resample)
    return to_public(table.signals, table=table)


def from_arrays(
    values: Any,
    labels: Any,
    rate: float | None = None,
    *,
    unit: str | None = None,
    leads: Any = None,
    patients: Any = None,
) -> Signals:
    """`values` is (rows, samples) or (rows, leads, samples). `labels` is one for each row, or one for all."""
    from ecg_gan.io.arrays import read_arrays

    return to_public(read_arrays(values, labels, rate, unit, leads, patients))


def _core_fields(signals: core.Signals) -> dict[str, Any]:
    return {item.name: getattr(signals, item.name) for item in fields(core.Signals)}


def to_public(signals: core.Signals, table: "Table | None" = None, made_by: "Generator | None" = None) -> Signals:
    return Signals(**_core_fields(signals), _table=table, _made_by=made_by)


def table_of(signals: Signals) -> "Table":
    """The signals as the table that workflows take. It names their file only if they still equal what was read."""
    from ecg_gan.io.tables.read import Table

    if not isinstance(signals, Signals):
        raise UserError(f"This takes what read, from_arrays or sample gives, not a {type(signals).__name__}.")
    if not len(signals):
        raise UserError("These signals hold no row.")
    # A new object, since `values` may have been changed in place after a fingerprint was cached.
    rows = core.Signals(**_core_fields(signals))
    table = signals._table or Table(IN_MEMORY, rows, sha256="", label_columns=[], other_columns=list(rows.columns))
    if table.signals.fingerprint() == rows.fingerprint():
        return replace(table, signals=rows)
    return replace(table, signals=rows, path=IN_MEMORY, sha256="")
