"""What one browser may see: the working folder and, on a shared server, a private one inside it."""

import shutil
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import streamlit as st
from streamlit.runtime.uploaded_file_manager import UploadedFile

from ecg_gan.generators.spec import GeneratorSpec
from ecg_gan.generators.store import StoredModel, load_model
from ecg_gan.gui.widgets import PageReporter
from ecg_gan.io.tables.options import ReadOptions
from ecg_gan.io.tables.patients import count_patients
from ecg_gan.io.tables.read import Table, read_table
from ecg_gan.plots import ecg, style, training
from ecg_gan.signals.core import Signals
from ecg_gan.storage.atomic import draft
from ecg_gan.storage.workspace import TABLE_SUFFIXES, Workspace, safe_name
from ecg_gan.support.errors import UserError
from ecg_gan.support.progress import counted
from ecg_gan.training.plan import Plan
from ecg_gan.workflows.importing import Import
from ecg_gan.workflows.library import GENERATOR, Item, list_items

KEPT = "kept-"
_FORGET_AFTER = 4 * 3600


@dataclass(frozen=True)
class Dataset:
    """A table, read once, with what the pages show of it."""

    table: Table
    messages: list[tuple[str, str]]

    @cached_property
    def counts(self) -> dict[int, int]:
        return self.table.signals.counts()

    @cached_property
    def fingerprint(self) -> str:
        return self.table.signals.fingerprint()

    @cached_property
    def sizes(self) -> dict[int, str]:
        return class_sizes(self.table.signals)

    @cached_property
    def chart(self) -> bytes:
        return style.png(training.class_counts(self.table.signals))

    @cached_property
    def examples(self) -> bytes:
        signals, rng = self.table.signals, np.random.default_rng(0)
        rows = [rng.choice(np.flatnonzero(signals.classes == class_id)) for class_id in list(self.counts)[:6]]
        return style.png(ecg.on_paper(signals.take(np.array(rows)), style.REAL, titles=True))


def class_sizes(signals: Signals) -> dict[int, str]:
    """Patients come first, since they and not the beats decide what can be learnt."""
    sizes = {}
    for class_id, count in signals.counts().items():
        known = set() if signals.patients is None else set(signals.patients[signals.classes == class_id]) - {""}
        cases = f"{count_patients(known)}, " if known else ""
        sizes[class_id] = cases + counted(count, signals.info.noun)
    return sizes


@dataclass
class Pending:
    """ECGs that are imported but not saved yet. `given` identifies the files, and `edits` are by file and column."""

    found: Import
    given: str
    settings: tuple[str, ReadOptions]
    messages: list[tuple[str, str]]
    edits: dict[Any, str]
    picture: tuple[int, bytes] = (-1, b"")


@dataclass
class Memory:
    """What outlives a reload. An upload is held only here, in memory.

    settings: the values of widgets whose keys begin with `KEPT`.
    exports: the last one of each place that offers them, with its messages.
    """

    dataset: Dataset | None = None
    upload: tuple[str, ReadOptions] | None = None
    source: str | None = None
    pending: Pending | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    exports: dict[str, tuple[Path, list[tuple[str, str]]]] = field(default_factory=dict)
    used: float = field(default_factory=time.monotonic)


_MEMORIES: dict[Path, Memory] = {}


@dataclass(frozen=True)
class Visitor:
    shared: Workspace
    own: Workspace

    @property
    def memory(self) -> Memory:
        for root, memory in list(_MEMORIES.items()):
            if time.monotonic() - memory.used > _FORGET_AFTER:
                _MEMORIES.pop(root, None)
        memory = _MEMORIES.setdefault(self.own.root, Memory())
        memory.used = time.monotonic()
        return memory

    @property
    def is_local(self) -> bool:
        return self.own == self.shared

    @property
    def homes(self) -> list[Workspace]:
        """The working folders that it may change. At the machine itself, that includes every browser's."""
        private = sorted(self.shared.browsers.glob("[!.]*/")) if self.is_local else []
        return [self.own, *map(Workspace, private)]

    @contextmanager
    def keeping_settings(self) -> Iterator[None]:
        """Streamlit forgets a widget's value at a reload, and as soon as the widget is not shown."""
        settings, state = self.memory.settings, st.session_state
        for key, value in list(settings.items()):
            state.setdefault(key, value)
        try:
            yield
        finally:
            settings.update({str(key): state[key] for key in state if str(key).startswith(KEPT)})

    def choose(self, key: str, value: object) -> None:
        """Set a kept widget of another page."""
        st.session_state[KEPT + key] = self.memory.settings[KEPT + key] = value

    def forget(self) -> None:
        """Delete a private folder."""
        _MEMORIES.pop(self.own.root, None)
        if self.own.root.exists() and not self.is_local:
            shutil.rmtree(self.own.root)

    def may_open(self, path: Path) -> bool:
        """Whether a file lies in the working folder, with links followed, and is not another browser's."""
        real, root = path.resolve(), self.shared.root.resolve()
        others = real.is_relative_to(self.shared.browsers.resolve()) and not real.is_relative_to(
            self.own.root.resolve()
        )
        return real.is_file() and real.is_relative_to(root) and not others

    def library(self) -> list[Item]:
        return list_items(list(dict.fromkeys([*self.homes, self.shared])), self.may_open)

    def title_of(self, item: Item) -> str:
        shared = ", shared" * (item.home not in self.homes)
        return f"{item.name} ({', '.join(filter(None, [item.source, date_of(item)]))}{shared})"

    def titles(self, *kinds: str, fits: Callable[[GeneratorSpec], bool] | None = None) -> dict[Path, str]:
        """For a list to choose from, which tells its entries apart by their text. `fits` picks among generators."""
        titles: dict[Path, str] = {}
        for item in self.library():
            usable = item.kind == GENERATOR or (item.path.suffix.lower() in TABLE_SUFFIXES and not item.is_package)
            if item.kind in kinds and usable and (fits is None or (item.spec and fits(item.spec))):
                title = self.title_of(item)
                titles[item.path] = f"{title} {len(titles) + 1}" if title in titles.values() else title
        return titles

    def training_table(self, stored: StoredModel) -> Table:
        home = next((item.home for item in self.library() if item.path == stored.path), self.own)
        return self.table_of(stored.spec, Plan.from_json(stored.metadata) if stored.metadata else None, home)

    def table_of(self, spec: GeneratorSpec, plan: Plan | None, home: Workspace) -> Table:
        """The table of a run: a file in the working folder, or else the one in step 1."""
        if plan:
            moved = [item.path for item in self.library() if item.key == f"table {plan.table_sha256}"]
            for path in filter(self.may_open, [home.recall(plan.table), *moved]):
                with suppress(UserError):
                    if (found := read_file(path, plan.read_options)).fingerprint == spec.dataset:
                        return found.table
        if (dataset := self.memory.dataset) and spec.dataset in (dataset.fingerprint, None):
            # The same rows may have come without their JSON this time, and the generator knows what that said.
            info = spec.info if spec.dataset else dataset.table.signals.info
            return replace(dataset.table, signals=replace(dataset.table.signals, info=info))
        raise UserError(
            "This needs the table that the generator was trained on, which was uploaded or is gone. "
            "Choose or upload it again in step 1 of the Train page."
        )

    def read_upload(self, files: Sequence[UploadedFile], options: ReadOptions, need_labels: bool = True) -> Dataset:
        """A table, and perhaps its JSON. The reader needs files, so they are on disk for as long as reading takes."""
        shown = Path(files[0].name.replace("\\", "/").rpartition("/")[2] or "upload")
        with draft(self.own.root / "upload") as folder:
            folder.mkdir()
            path = folder / f"{safe_name(shown.stem)}.{safe_name(shown.suffix[1:])}"
            for file, target in zip(files, (path, Path(f"{path}.json")), strict=False):
                target.write_bytes(file.getbuffer())
            try:
                dataset = _read(path, options, need_labels)
            except UserError as error:
                error.args = (str(error).replace(str(path), shown.name),)
                raise
        messages = [(kind, text.replace(path.name, shown.name)) for kind, text in dataset.messages]
        return Dataset(replace(dataset.table, path=shown), messages)


def date_of(item: Item) -> str:
    return time.strftime("%Y-%m-%d %H:%M", time.localtime(item.changed))


def read_model(path: Path) -> StoredModel:
    return _load_model(path, path.stat().st_mtime_ns)


def read_file(path: Path, options: ReadOptions, need_labels: bool = True) -> Dataset:
    return _read_unchanged(path, path.stat().st_mtime_ns, options, need_labels)


def _read(path: Path, options: ReadOptions, need_labels: bool) -> Dataset:
    reporter = PageReporter()
    return Dataset(read_table(path, options, reporter, need_labels=need_labels), reporter.messages)


@lru_cache(maxsize=4)
def _read_unchanged(path: Path, _changed: int, options: ReadOptions, need_labels: bool) -> Dataset:
    return _read(path, options, need_labels)


@lru_cache(maxsize=8)
def _load_model(path: Path, _changed: int) -> StoredModel:
    return load_model(path)
