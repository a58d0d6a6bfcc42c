"""The study of pre-training on simulated strips."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from ecg_gan.evaluation.reports.simulator_transfer import pretraining_report
from ecg_gan.evaluation.studies.partition import Partition, Question, TooFewCases, partition_rows
from ecg_gan.evaluation.studies.simulator_transfer import compare_pretraining, prepare_lead_ii
from ecg_gan.generators.runtime import one_thread
from ecg_gan.signals.core import Signals
from ecg_gan.signals.labels import find_class
from ecg_gan.simulation.rhythms import ABNORMAL_RHYTHMS, RHYTHMS
from ecg_gan.support.errors import UserError, setting
from ecg_gan.support.progress import Reporter, format_count
from ecg_gan.workflows.reports import check_report_folder
from ecg_gan.workflows.studies.augmentation import QUICK_RUN_WARNING, Study, derive_seeds, save_study

_FULL_EFFORT = {"seeds": 5, "steps": 200, "simulated_strips": 1000, "simulated_steps": 1500}
_QUICK_EFFORT = {"seeds": 3, "steps": 60, "simulated_strips": 200, "simulated_steps": 300}
_ALL_PATIENTS = 10**9
_SIZES = 5, 20, _ALL_PATIENTS
_QUICK_SIZES = 5, _ALL_PATIENTS
_ALIASES = {
    "normal": ("norm", "nsr", "sr", "sinusrhythm", "normalecg", "control"),
    "af": ("afib",),
    "flutter": ("afl", "aflt"),
    "pvc": ("pvcs", "prematureventricularcomplex", "ves"),
    "wpw": ("wolffparkinsonwhitesyndrome", "preexcitation"),
}


def guess_classes(signals: Signals) -> dict[str, int]:
    """The class id of each rhythm that the table has under a usual name."""
    ids_by_name = {_letters_only(label): class_id for class_id, label in signals.present_labels().items()}
    class_ids = {}
    for rhythm, title in RHYTHMS.items():
        for name in (rhythm, _letters_only(title), *_ALIASES[rhythm]):
            if name in ids_by_name:
                class_ids[rhythm] = ids_by_name[name]
                break
    return class_ids


def report_pretraining(
    study: Study,
    folder: Path,
    reporter: Reporter,
    *,
    rhythms: Sequence[str] = (),
    classes: Mapping[str, str] | None = None,
    sizes: Sequence[int] = (),
) -> None:
    """Run the study, and write its report to `folder`.

    Args:
        rhythms: those to tell from normal. Empty means all that the table has.
        classes: the name or id of the table's class for any rhythm. The others are guessed.
        sizes: numbers of real training patients with the rhythm.
    """
    table = study.table
    seed = study.request.seed
    strips = prepare_lead_ii(table.signals)
    labels = table.signals.present_labels()
    class_ids = guess_classes(strips) | {rhythm: find_class(name, labels) for rhythm, name in (classes or {}).items()}
    # If the table has no abnormal rhythm, ask for the first, so that the error below has one to name.
    rhythms = rhythms or [rhythm for rhythm in ABNORMAL_RHYTHMS if rhythm in class_ids] or ABNORMAL_RHYTHMS[:1]
    for rhythm in ("normal", *rhythms):
        if rhythm not in class_ids:
            raise UserError(
                f"No class of {table.path} is named like the rhythm {rhythm!r}. Say which it is with "
                f"{setting('label', rhythm + '=NAME')}, from: {', '.join(list(labels.values())[:30])}."
            )

    partitions, warnings = _partition_by_rhythm(strips, rhythms, class_ids, seed)
    warnings += _size_warnings(partitions, sizes)
    for warning in warnings:
        reporter.warn(warning)
    if study.quick:
        reporter.warn(QUICK_RUN_WARNING)
    check_report_folder(folder)

    effort = dict(_QUICK_EFFORT if study.quick else _FULL_EFFORT)
    if study.seeds:
        effort["seeds"] = study.seeds
    if study.classifier_steps:
        effort["steps"] = study.classifier_steps
    default_sizes = _QUICK_SIZES if study.quick else _SIZES
    with one_thread():
        results = compare_pretraining(
            partitions,
            reporter,
            sizes=list(sizes or default_sizes),
            seeds=derive_seeds(seed, effort["seeds"]),
            steps=effort["steps"],
            simulated_strips=effort["simulated_strips"],
            simulated_steps=effort["simulated_steps"],
        )
    save_study(study, pretraining_report(results, effort, warnings, table.path.name), folder, reporter)


def _partition_by_rhythm(
    strips: Signals, rhythms: Sequence[str], class_ids: dict[str, int], seed: int
) -> tuple[dict[str, Partition], list[str]]:
    """A partition of each rhythm against normal, and the warnings. A rhythm with too few cases is skipped."""
    partitions = {}
    skipped = []
    for rhythm in rhythms:
        question = Question(positive=str(class_ids[rhythm]), classes=(str(class_ids["normal"]),))
        try:
            partitions[rhythm] = partition_rows(strips, question, seed)
        except TooFewCases as error:
            skipped.append(f"{RHYTHMS[rhythm]} is left out. {error.cause}")
    if not partitions:
        raise UserError(f"{skipped[0]} Add patients, or choose another {setting('rhythm')}.")
    distinct_warnings = dict.fromkeys(warning for partition in partitions.values() for warning in partition.warnings)
    return partitions, [*skipped, *distinct_warnings]


def _size_warnings(partitions: dict[str, Partition], sizes: Sequence[int]) -> list[str]:
    warnings = []
    for rhythm, partition in partitions.items():
        n_cases = partition.units_per_class(partition.train)[1]
        if max(sizes, default=0) > n_cases:
            cases = format_count(n_cases, f"training {partition.unit}")
            warnings.append(f"{RHYTHMS[rhythm]} has only {cases}, so larger sizes are cut to that.")
    return warnings


def _letters_only(text: str) -> str:
    return re.sub("[^a-z]", "", text.casefold())
