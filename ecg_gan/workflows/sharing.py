"""What an output may claim about privacy, and what to warn of before it leaves the hospital. Every writer asks here.

A guarantee is the differential privacy that a generator was adapted with. The rules are:

1. Post-processing is free. A guarantee covers the weights and whatever follows from them alone, however many rows
   are drawn.
2. Reading real rows again ends it, be it to count them, to measure them (a report), to choose among synthetic ones
   (the quality filter) or to include them (a balanced table).
3. A file is covered only if all its rows are. Real rows, rows of unknown origin and rows from a generator without a
   guarantee each void the claim for the whole file.
4. Budgets compose. The generators of a table's classes share one, and a file from several budgets states the sum of
   their epsilons.
5. The shipped generator has seen none of the user's patients unless it was adapted, so its rows neither spend epsilon
   nor void a claim.
6. Without a guarantee there is only evidence: the privacy check of a report, which judges ECGs and not weights.

docs/privacy.md explains the same for users.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ecg_gan.evaluation.reports.report import PRIVACY_ANSWER
from ecg_gan.generators.guarantee import STORED_KEYS, Guarantee, compose_guarantees
from ecg_gan.generators.store import StoredModel
from ecg_gan.workflows.library import DAMAGED_REPORT, LibraryItem, report_for_generator

FILTER_WARNING = (
    "The quality filter lets real strips choose what is exported, and that choice can reveal them. Neither a "
    "guarantee nor the generator's report covers this export, so treat it as patient data."
)
BALANCED_WARNING = "A balanced table holds the real rows and their ids. It is patient data, whatever the guarantee."
REPORT_WARNING = "The report and its summary describe the real cohort exactly, so the guarantee does not cover them."

# An item of the list 'exports' in an export's JSON. It describes one draw of rows from one generator.
ExportEntry = Mapping[str, Any]


@dataclass(frozen=True)
class Concern:
    """A reason to think twice before sharing.

    Attributes:
        possible_leak: a report found that patients are given away, or is damaged and may have found that.
    """

    text: str
    possible_leak: bool = False


def guarantee_of(stored: StoredModel) -> Guarantee | None:
    """The guarantee that covers a weights file, and the rows that are drawn from it without a look at real ones."""
    return stored.spec.valid_guarantee


def export_entry(stored: StoredModel, rows: int, seed: int) -> dict[str, Any]:
    """Describe one draw from a generator.

    The entry states the generator's guarantee, which may not cover the file that the rows go into. So write it out
    only through `provenance`.
    """
    guarantee = guarantee_of(stored)
    return {
        "generator": stored.path.name,
        "sha256": stored.sha256,
        "model": stored.spec.model,
        "recipe": stored.spec.recipe,
        "rows": rows,
        "seed": seed,
        **(guarantee.to_json() if guarantee else {}),
        **stored.conditions,
    }


def guarantee_of_export(entries: Sequence[ExportEntry], has_other_rows: bool = False) -> Guarantee | None:
    """The guarantee that covers a file or an archive as a whole, or None if it may claim none.

    Args:
        entries: one for each draw in it, from `export_entry` or from the JSON of an earlier export.
        has_other_rows: it also holds real rows, or rows of unknown origin.
    """
    if has_other_rows or _any_filtered(entries):
        return None
    guarantee_by_budget = {}  # further draws from one budget spend nothing more, so each counts once
    for entry in entries:
        if _is_from_shipped_generator(entry):
            continue
        guarantee = Guarantee.from_json(entry)
        if guarantee is None:
            return None
        guarantee_by_budget[guarantee.budget_id or entry["sha256"]] = guarantee
    if not guarantee_by_budget:  # none of the user's patients is involved, so there is no epsilon to state
        return None
    return compose_guarantees(list(guarantee_by_budget.values()))


def provenance(entries: Sequence[ExportEntry], has_other_rows: bool = False) -> dict[str, Any]:
    """The keys 'exports' and 'guarantee' of an export's JSON. The arguments are those of `guarantee_of_export`.

    If no guarantee covers the whole file, no entry states an epsilon either.
    """
    guarantee = guarantee_of_export(entries, has_other_rows)
    if guarantee:
        claim = guarantee.to_json()
        if guarantee.caveat:
            claim["caveat"] = guarantee.caveat
        return {"exports": list(entries), "guarantee": claim}

    metadata: dict[str, Any] = {"exports": [without_privacy_claim(entry) for entry in entries], "guarantee": None}
    if has_other_rows:
        metadata["other_rows"] = True  # stored, so that appending to the file later cannot give it a guarantee
    return metadata


def without_privacy_claim(entry: ExportEntry) -> dict[str, Any]:
    """The entry without its epsilon, nor the other keys of its guarantee."""
    return {key: value for key, value in entry.items() if key not in STORED_KEYS}


def source_generators(metadata: Mapping[str, Any]) -> list[str]:
    """The SHA-256 of each of the user's generators that made an export. A leak in the export counts against them.

    The list is empty unless the export's JSON shows that it holds unfiltered draws and nothing else.
    """
    entries = metadata.get("exports", [])
    if _is_more_than_plain_draws(metadata):
        return []
    return list(dict.fromkeys(entry["sha256"] for entry in entries if not _is_from_shipped_generator(entry)))


def is_from_shipped_generator_alone(metadata: Mapping[str, Any]) -> bool:
    """Whether an export's JSON shows that none of the user's patients had a part in it."""
    entries = metadata.get("exports", [])
    return bool(entries) and not _is_more_than_plain_draws(metadata) and all(map(_is_from_shipped_generator, entries))


def guarantee_warning(stored: StoredModel) -> str | None:
    """A warning if a generator was adapted with epsilon, but promises less than privacy for each patient."""
    guarantee = stored.spec.guarantee  # not `guarantee_of`, which hides a void one
    if guarantee is None:
        return None
    name = _generator_name(stored)
    if guarantee.void:
        return (
            f"{name} was adapted with epsilon, but its guarantee does not hold: a study chose its patients, or version "
            "0.1.0 held some out. Train it again."
        )
    if guarantee.caveat:
        return f"{name} has {guarantee.statement()}. {guarantee.caveat}"
    return None


def export_concerns(stored: StoredModel, library: Sequence[LibraryItem]) -> list[Concern]:
    """The warnings for someone who is about to export a generator's ECGs.

    Args:
        library: the items among which to look for its report, newest first.
    """
    if _is_shipped_generator(stored):
        return []
    report = report_for_generator(library, stored.sha256)
    raised = []

    weak_guarantee = guarantee_warning(stored)
    if weak_guarantee:
        raised.append(Concern(weak_guarantee))

    privacy_concern = _privacy_concern(stored, report)
    if privacy_concern:
        raised.append(privacy_concern)

    has_leak = any(concern.possible_leak for concern in raised)
    if report and report.verdict and report.verdict.findings and not has_leak:
        raised.append(Concern(f"{_generator_name(stored)} failed its check. {report.verdict.headline}"))
    return raised


def weights_warning(stored: StoredModel) -> str | None:
    """A warning if a weights file is patient data. No report can clear it: weights reveal far more than their ECGs."""
    if _is_shipped_generator(stored) or guarantee_of(stored):
        return None
    if any(key.startswith("codec.") for key in stored.weights):
        return (
            "These weights store the principal axes of the training rows, which reveal who was among them, whatever "
            "the report says. Treat the weights as patient data."
        )
    return "No guarantee covers these weights, and the report judges only their ECGs. Treat them as patient data."


def _privacy_concern(stored: StoredModel, report: LibraryItem | None) -> Concern | None:
    """The gravest concern about privacy. A guarantee makes up for a missing or unclear check, but never for a leak."""
    name = _generator_name(stored)
    verdict = report.verdict if report else None
    if report and verdict and DAMAGED_REPORT in verdict.findings:
        remedy = f"Treat its ECGs as patient data, or delete {report.path.parent.name} in results and evaluate again."
        return Concern(f"{name} has a damaged report, which may have found a leak. {remedy}", possible_leak=True)
    if verdict and "copied" in verdict.findings:
        remedy = "Treat its ECGs as patient data, and do not share them."
        return Concern(f"{name} gives patients away. {remedy}", possible_leak=True)

    if guarantee_of(stored):
        return None
    if verdict is None:
        return Concern(f"{name} was never checked. It may give patients away: evaluate it before you share.")
    if verdict.answers[PRIVACY_ANSWER].tone != "good":
        return Concern(f"{name} is not shown to keep its patients private, and has no guarantee.")
    return None


def _is_shipped_generator(stored: StoredModel) -> bool:
    """Whether it is the pretrained generator, not adapted. Only that one is given diagnoses, an age and a sex."""
    return bool(stored.conditions)


def _is_from_shipped_generator(entry: ExportEntry) -> bool:
    return "diagnoses" in entry


def _is_more_than_plain_draws(metadata: Mapping[str, Any]) -> bool:
    """Whether an export holds real rows, rows of unknown origin, or rows that real strips chose."""
    return bool(metadata.get("other_rows")) or "real_rows" in metadata or _any_filtered(metadata.get("exports", []))


def _any_filtered(entries: Sequence[ExportEntry]) -> bool:
    """Whether real strips chose the rows of any draw."""
    return any("quality_filter" in entry for entry in entries)


def _generator_name(stored: StoredModel) -> str:
    return f"The generator of {stored.spec.label}"
