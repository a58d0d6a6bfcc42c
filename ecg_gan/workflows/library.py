"""All that a working folder holds: data sets, generators, reports and exports.

The files are the only record, so whatever a command wrote is listed too, and so is whatever it moved to `previous/`.
"""

import json
import re
import shutil
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from ecg_gan.evaluation.reports.report import SHAREABLE, Answer, Verdict
from ecg_gan.generators.spec import GeneratorSpec
from ecg_gan.generators.store import private_name
from ecg_gan.io.tables.patients import count_patients
from ecg_gan.storage import sidecar
from ecg_gan.storage.atomic import folder_lock, patiently, write_bytes
from ecg_gan.storage.versions import LIBRARY_FORMAT, REPORT_FORMAT, check_version
from ecg_gan.storage.workspace import TABLE_SUFFIXES, Workspace
from ecg_gan.support.errors import UserError
from ecg_gan.support.progress import counted

DATA_SET, GENERATOR, REPORT, EXPORT = KINDS = "Data sets", "Generators", "Reports", "Exports"
PACKAGE_NOTES = "package.json"
DAMAGED = "damaged_report"
_UNREADABLE = OSError, UserError, KeyError, TypeError, ValueError, AttributeError, IndexError
_DAMAGED_VERDICT = Verdict(
    [DAMAGED], "bad", "The report is damaged, and may have found a leak. Treat these ECGs as patient data.", []
)
# An export of these kinds is not what its generator's report judged.
_UNJUDGED = {
    "real_rows": Verdict(["holds_real_rows"], "bad", "It holds real rows.", []),
    "other_rows": Verdict(["holds_unknown_rows"], "bad", "It holds rows of unknown origin.", []),
    "quality_filter": Verdict(["chosen_by_real_strips"], "bad", "Real strips chose its rows.", []),
}
_REPORTS = {
    "fidelity": "Check",
    "utility": "Classifier study",
    "curve": "Learning curve",
    "clusters": "Clustering study",
}


@dataclass(frozen=True)
class Item:
    """
    path: what opens it. `files` are all that belong to it.
    key: stays the same when a newer one takes its place.
    generators: the SHA-256 of those that it is, judges or is from. Of a damaged report, as much of it as is known.
    summary: a report's page to send along, unless that may state what does not hold.
    """

    kind: str
    home: Workspace
    path: Path
    files: tuple[Path, ...]
    key: str
    name: str
    source: str = ""
    generators: tuple[str, ...] = ()
    verdict: Verdict | None = None
    spec: GeneratorSpec | None = None
    changed: float = 0
    summary: Path | None = None

    @property
    def is_package(self) -> bool:
        return self.kind == EXPORT and self.path.suffix == ".zip"


def list_items(homes: Sequence[Workspace], may_open: Callable[[Path], bool] = Path.is_file) -> list[Item]:
    """The newest first. Generators and exports get the verdict of their reports."""
    items = []
    for home in homes:
        names = _names(home)
        for find, paths in _finders(home):
            for path in filter(may_open, paths):
                with suppress(*_UNREADABLE):
                    item = find(home, path)
                    items.append(replace(item, name=names.get(item.key, item.name), changed=path.stat().st_mtime))
    items.sort(key=lambda item: -item.changed)
    for index, item in enumerate(items):
        if item.kind in (GENERATOR, EXPORT) and item.generators and not item.verdict:
            reports = [report_on(items, digest) for digest in item.generators]
            verdicts = [report.verdict for report in reports if report and report.verdict]
            worst = min(verdicts, key=lambda one: ["bad", "mixed", "unknown", "good"].index(one.tone), default=None)
            whole = len(verdicts) == len(reports) or (worst and worst.tone == "bad")
            items[index] = replace(item, verdict=worst if whole else None)
    return items


def list_reports(home: Workspace) -> list[Item]:
    """The reports alone, the newest first."""
    paths = sorted(_report_files(home), key=lambda path: -path.stat().st_mtime)
    return [_report(home, path) for path in paths]


def report_on(items: Sequence[Item], generator: str) -> Item | None:
    """The newest check of a generator, unless an earlier one found a leak or may have. Checking again hides none."""
    reports = [item for item in items if item.kind == REPORT and generator.startswith(item.generators)]
    for finding in ("copied", DAMAGED):
        for report in reports:
            if report.verdict and finding in report.verdict.findings:
                return report
    return reports[0] if reports else None


def rename(item: Item, name: str) -> None:
    """Files keep their names, because other files refer to them. An empty name gives back the usual one."""
    with folder_lock(item.home.library_names.parent):
        names = _names(item.home) | {item.key: " ".join(name.split())}
        stored = {"format_version": LIBRARY_FORMAT, "names": {key: text for key, text in names.items() if text}}
        write_bytes(item.home.library_names, json.dumps(stored, indent=1).encode())


def delete(item: Item) -> None:
    for path in filter(Path.exists, item.files):
        patiently(shutil.rmtree if path.is_dir() and not path.is_symlink() else Path.unlink, path)
    if item.kind == REPORT or item.path.parent.parent.name == "previous":
        with suppress(OSError):  # it holds more
            item.path.parent.rmdir()
    if item.key in _names(item.home):
        rename(item, "")


def _names(home: Workspace) -> dict[str, str]:
    stored = _json(home.library_names)
    check_version(stored.get("format_version", LIBRARY_FORMAT), LIBRARY_FORMAT, home.library_names)
    return stored.get("names", {})


def _finders(home: Workspace) -> Iterator[tuple[Callable[[Workspace, Path], Item], list[Path]]]:
    def files(folder: Path, pattern: str) -> list[Path]:
        return [*folder.glob(pattern), *folder.glob(f"previous/*/{pattern}")]

    yield _data_set, [path for path in files(home.data, "[!.]*") if path.suffix.lower() in TABLE_SUFFIXES]
    yield _generator, files(home.models, "generator_class_*.pth")
    yield _report, _report_files(home)
    singles = [path for path in home.synthetic_data.glob("[!.]*") if path.suffix.lower() in (*TABLE_SUFFIXES, ".pdf")]
    yield _export, [*singles, *home.synthetic_data.glob("[!.]*/manifest.csv")]


def _report_files(home: Workspace) -> list[Path]:
    """Each report's JSON. A page that has lost its JSON stands for a damaged report."""
    reports = {}
    for name in ("report.html", "report.json"):
        for path in [*home.results.glob(f"*/{name}"), *home.results.glob(f"*/previous/*/{name}")]:
            if path.is_file():
                reports[path.parent] = path
    return list(reports.values())


def _data_set(home: Workspace, path: Path) -> Item:
    about = _json(beside := sidecar.path_for(path))
    facts = [count_patients(about["patient"])] if about.get("patient") else []
    facts += [counted(about["rows"], "row")] if "rows" in about else []
    facts += ["simulated"] * (about.get("origin") == "simulated")
    facts += [f"from {Path(one['file']).name}" for one in about.get("inputs", [])[:1]]
    files = (path, beside) if about.get("file") == path.name else (path,)
    return Item(DATA_SET, home, path, files, f"table {about.get('sha256', path.name)}", path.name, ", ".join(facts))


def _generator(home: Workspace, path: Path) -> Item:
    beside, private = sidecar.path_for(path), sidecar.path_for(private_name(path))
    files = path, beside, private, path.with_name(path.name.replace("generator", "discriminator", 1))
    if not (about := _json(beside)):
        return Item(GENERATOR, home, path, files, f"generator {path.name}", path.name)
    own = _json(private) if "epsilon" in about else about
    spec = GeneratorSpec.from_json(own if own.get("sha256") == about["sha256"] else about)
    source = ", ".join([*(Path(one["file"]).name for one in own.get("inputs", [])), spec.source_and_guarantee()])
    digest = about["sha256"]
    return Item(GENERATOR, home, path, files, f"generator {digest}", spec.label, source, (digest,), spec=spec)


def _report(home: Workspace, path: Path) -> Item:
    subject = home.results / path.relative_to(home.results).parts[0]
    title = subject.name.partition("_")[2].replace("_", " ") or subject.name
    files = tuple(path.with_name(name) for name in ("report.html", "report.json", SHAREABLE))
    try:
        about = _json(files[1])
        verdict = read_verdict(files[1])
        inputs = about["inputs"]
        name = f"{_REPORTS.get(about['kind'], 'Study')}: {title}"
        judged: tuple[str, ...] = (inputs["generator"]["sha256"],) if "generator" in inputs else ()
        key = f"report {subject.name} {about['seed']} {' '.join(one['sha256'][:12] for one in inputs.values())}"
        source = ", ".join(one["file"] for one in inputs.values())
        if "copied" in verdict.findings:  # a leak that was found in an export is its generators' too
            judged += tuple(inputs.get("synthetic", {}).get("generators", "").split())
        summary = None if sidecar.is_from_first_version(about) else files[2]
    except _UNREADABLE:
        key = f"report {path.parent.relative_to(home.results).as_posix()}"
        suspected = _judged_by_page(files[0], subject.name)
        return Item(REPORT, home, files[0], files, key, f"Report: {title}", "", suspected, _DAMAGED_VERDICT)
    return Item(REPORT, home, files[0], files, key, name, source, judged, verdict, summary=summary)


def read_verdict(path: Path) -> Verdict:
    """From a report.json. A check by version 0.1.0 vouches for nothing, since it missed several kinds of copy."""
    about = _json(path)
    try:
        check_version(about["format_version"], REPORT_FORMAT, path)
        said = about["verdict"]
        answers = [Answer(**one) for one in said["answers"]]
        verdict = Verdict(list(about["findings"]), said["tone"], said["headline"], answers)
        if about["kind"] != "fidelity" or answers[-1].tone == "bad" or not sidecar.is_from_first_version(about):
            return verdict
    except _UNREADABLE as error:
        raise UserError(f"{path.name} is damaged, or from a later ecg-gan. Make the report again.") from error
    outdated = "Version 0.1.0 made this check, and missed several kinds of copy. Evaluate again."
    answers[-1] = replace(answers[-1], tone="unknown", text=f"Cannot tell. {outdated}")
    if verdict.tone == "good":
        return replace(verdict, tone="unknown", headline=outdated, answers=answers)
    return replace(verdict, headline=f"{verdict.headline} {outdated}", answers=answers)


def _judged_by_page(page: Path, folder_name: str) -> tuple[str, ...]:
    """The start of the SHA-256 of a damaged report's generators. If the page is lost too, '' fits every one."""
    text = ""
    with suppress(OSError):
        text = page.read_text(encoding="utf-8", errors="replace")
    if named := re.findall(r"(?:<li>Generator: .* \(SHA-256|, from generator) ([0-9a-f]{12})", text):
        return tuple(named)
    return ("",) if folder_name.startswith("fidelity_") and "</html>" not in text else ()


def _export(home: Workspace, path: Path) -> Item:
    about = _json(beside := sidecar.path_for(path))
    files = (path, beside) if about.get("file") == path.name else (path,)
    if path.suffix.lower() == ".zip":
        with suppress(zipfile.BadZipFile, KeyError), zipfile.ZipFile(path) as package:
            about = json.loads(package.read(PACKAGE_NOTES))
    if path.parent != home.synthetic_data:
        path, files = path.parent, (path.parent,)
    exports = about.get("exports", [])
    facts = [counted(about["rows"], "row")] if "rows" in about else []
    facts += [f"{about['real_rows']:,} of them real"] if "real_rows" in about else []
    facts += dict.fromkeys(one["generator"] for one in exports)
    made_by = tuple(dict.fromkeys(one["sha256"] for one in exports if "diagnoses" not in one))
    keys = {*about, *(key for one in exports for key in one)}
    verdict = next((verdict for key, verdict in _UNJUDGED.items() if key in keys), None)
    return Item(EXPORT, home, path, files, f"export {path.name}", path.name, ", ".join(facts), made_by, verdict)


def _json(path: Path) -> dict[str, Any]:
    try:
        found = path.stat()
        return _unchanged_json(path, found.st_mtime_ns, found.st_ino)
    except (OSError, ValueError):
        return {}


@lru_cache(maxsize=256)
def _unchanged_json(path: Path, _changed: int, _file: int) -> dict[str, Any]:
    content = json.loads(path.read_bytes())
    return content if isinstance(content, dict) else {}
