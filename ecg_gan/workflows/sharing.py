"""What may leave the hospital. Each writer asks here whether a guarantee covers its output, and what to warn of.

A guarantee covers whatever follows from a generator's weights alone. It ends as soon as real rows are read again,
be it to count them, to measure them or to choose among synthetic ones. docs/privacy.md explains this for users.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ecg_gan.generators.guarantee import STORED_KEYS, Guarantee, composed
from ecg_gan.generators.store import StoredModel
from ecg_gan.workflows.library import DAMAGED, Item, report_on

FILTER_WARNING = (
    "The quality filter lets real strips choose what is exported, and that choice can reveal them. Neither a "
    "guarantee nor the generator's report covers this export, so treat it as patient data."
)
BALANCED_WARNING = "A balanced table holds the real rows and their ids. It is patient data, whatever the guarantee."
REPORT_WARNING = "The report and its summary describe the real cohort exactly, so the guarantee does not cover them."

Record = Mapping[str, Any]


@dataclass(frozen=True)
class Concern:
    """A reason to think twice before sharing. With `leak`, patients are or may have been given away."""

    text: str
    leak: bool = False


def guarantee_of(stored: StoredModel) -> Guarantee | None:
    """What covers the weights file, and the rows that are drawn from it without a look at real ones."""
    return stored.spec.valid_guarantee


def record_of(stored: StoredModel, rows: int, seed: int) -> dict[str, Any]:
    """Where some rows of an export come from. Only `provenance` may write it out."""
    guarantee = guarantee_of(stored)
    return {
        "generator": stored.path.name,
        "sha256": stored.sha256,
        "model": stored.spec.model,
        "recipe": stored.spec.recipe,
        "rows": rows,
        "seed": seed,
        **(guarantee.to_json() if guarantee else {}),
        **stored.asked,
    }


def guarantee_of_export(records: Sequence[Record], other_rows: bool = False) -> Guarantee | None:
    """What covers a file or an archive as a whole.

    Args:
        records: one for each draw in it, as `record_of` gives them or as an earlier export stored them.
        other_rows: it also holds real rows, or rows of unknown origin.
    """
    if other_rows or any("quality_filter" in record for record in records):
        return None
    by_generator = {}
    for record in records:
        if "diagnoses" in record:  # the shipped generator has seen none of the user's patients
            continue
        guarantee = Guarantee.from_json(record)
        if guarantee is None:
            return None
        by_generator[record["sha256"]] = guarantee  # further draws from one generator spend nothing more
    return composed(list(by_generator.values())) if by_generator else None


def provenance(records: Sequence[Record], other_rows: bool = False) -> dict[str, Any]:
    """The entries 'exports' and 'guarantee' of an export's JSON. Without a guarantee, no record states an epsilon."""
    guarantee = guarantee_of_export(records, other_rows)
    if guarantee:
        caveat = {"caveat": guarantee.caveat} if guarantee.caveat else {}
        return {"exports": list(records), "guarantee": guarantee.to_json() | caveat}
    lasting = {"other_rows": True} if other_rows else {}
    return {"exports": [without_claim(record) for record in records], "guarantee": None, **lasting}


def without_claim(record: Record) -> dict[str, Any]:
    return {key: value for key, value in record.items() if key not in STORED_KEYS}


def generators_behind(metadata: Record) -> list[str]:
    """The SHA-256 of the user's generators that made an export, if its JSON shows that it holds their draws alone."""
    records = metadata.get("exports", [])
    if metadata.get("other_rows") or "real_rows" in metadata or any("quality_filter" in one for one in records):
        return []
    return list(dict.fromkeys(record["sha256"] for record in records if "diagnoses" not in record))


def guarantee_warning(stored: StoredModel) -> str | None:
    """If a generator was adapted with epsilon, but promises less than privacy for each patient."""
    name, guarantee = f"The generator of {stored.spec.label}", stored.spec.guarantee
    if guarantee and guarantee.void:
        return (
            f"{name} was adapted with epsilon, but its guarantee does not hold: a study chose its patients, or version "
            "0.1.0 held some out. Train it again."
        )
    return f"{name} has {guarantee.statement()}. {guarantee.caveat}" if guarantee and guarantee.caveat else None


def concerns(stored: StoredModel, library: Sequence[Item]) -> list[Concern]:
    """What to tell someone who is about to export a generator's ECGs."""
    if stored.asked:
        return []
    name = f"The generator of {stored.spec.label}"
    guarantee = guarantee_of(stored)
    report = report_on(library, stored.sha256)
    verdict = report.verdict if report else None
    warning = guarantee_warning(stored)
    raised = [Concern(warning)] if warning else []
    if report and verdict and DAMAGED in verdict.findings:
        remedy = f"Treat its ECGs as patient data, or delete {report.path.parent.name} in results and evaluate again."
        raised.append(Concern(f"{name} has a damaged report, which may have found a leak. {remedy}", leak=True))
    elif verdict and "copied" in verdict.findings:
        remedy = "Treat its ECGs as patient data, and do not share them."
        raised.append(Concern(f"{name} gives patients away. {remedy}", leak=True))
    elif not verdict and not guarantee:
        raised.append(Concern(f"{name} was never checked. It may give patients away: evaluate it before you share."))
    elif verdict and not guarantee and verdict.answers[-1].tone != "good":
        raised.append(Concern(f"{name} is not shown to keep its patients private, and has no guarantee."))
    if verdict and verdict.findings and not any(concern.leak for concern in raised):
        raised.append(Concern(f"{name} failed its check. {verdict.headline}"))
    return raised


def weights_warning(stored: StoredModel) -> str | None:
    """A report judges only the ECGs, and weights can reveal far more than those."""
    if stored.asked or guarantee_of(stored):
        return None
    if any(key.startswith("codec.") for key in stored.weights):
        return (
            "These weights store the principal axes of the training rows, which reveal who was among them, whatever "
            "the report says. Treat the weights as patient data."
        )
    return "No guarantee covers these weights, and the report judges only their ECGs. Treat them as patient data."
