"""Put the results of the pre-training study into words, tables and figures."""

from collections.abc import Mapping
from typing import Any

from ecg_gan.evaluation.metrics.intervals import HELPS, HURTS, TONES, UNCLEAR, Interval, confidence_interval
from ecg_gan.evaluation.reports.report import Answer, Report, Verdict
from ecg_gan.evaluation.studies.simulator_transfer import ARMS, MEASURES, RhythmResult, Scores

_OUTCOME_PHRASES = {HELPS: "helps for", UNCLEAR: "makes no clear difference for", HURTS: "hurts for"}


def pretraining_report(
    results: Mapping[str, RhythmResult], effort: dict[str, int], warnings: list[str], table_name: str
) -> Report:
    """`results` are by rhythm. `effort` holds the numbers of seeds, training steps and simulated strips."""
    summaries = {rhythm: _summarise(result) for rhythm, result in results.items()}
    unit = next(iter(results.values())).partition.unit
    content = {"split": unit, "rhythms": summaries, "effort": effort}
    page = {
        "title": "Does pre-training on simulated strips help?",
        "subtitle": f"{table_name}: each rhythm against normal, on lead II, split by {unit}.",
        "rhythms": summaries,
        "arms": ARMS,
        "measures": MEASURES,
        "unit": unit,
        "effort": effort,
        "curves": {result.label: _learning_curves(result) for result in results.values()},
    }
    no_verdict = [f"{result.label}: {reason}" for result in results.values() for reason in result.no_verdict_reasons]
    return Report("pretrain", _verdict(list(results.values())), warnings + no_verdict, content, page)


def _summarise(result: RhythmResult) -> dict[str, Any]:
    partition = result.partition
    return {
        "label": result.label,
        "outcome": result.outcome,
        "gain": result.gain(),
        "simulated_only": _intervals(result.simulated_only),
        "sizes": {
            size: {
                **{arm: _intervals(scores) for arm, scores in arms.items()},
                "gain": {measure: result.gain(size, measure) for measure in MEASURES},
            }
            for size, arms in result.by_size.items()
        },
        "units": {
            name: dict(zip(partition.labels, partition.units_per_class(rows), strict=True))
            for name, rows in (("train", partition.train), ("scored", partition.held_out))
        },
        "patients": partition.patients(),
    }


def _learning_curves(result: RhythmResult) -> dict[str, dict[int, Interval]]:
    """AUROC by the arm's title and the number of real training patients."""
    return {
        title: {size: _intervals(arms[arm])["auroc"] for size, arms in result.by_size.items()}
        for arm, title in ARMS.items()
    }


def _verdict(results: list[RhythmResult]) -> Verdict:
    findings = []
    clauses = []
    for outcome, phrase in _OUTCOME_PHRASES.items():
        labels = [result.label for result in results if result.outcome == outcome]
        if labels:
            findings.append(outcome)
            clauses.append(f"{phrase} {', '.join(labels)}")
    answers = [
        Answer(
            f"Does it help for {result.label}?",
            TONES[result.outcome],
            f"Over all sizes it changes AUROC by {result.gain()}.",
        )
        for result in results
    ]
    tone = TONES[findings[0]] if len(findings) == 1 else "mixed"
    return Verdict(findings, tone, f"Pre-training {'; '.join(clauses)}.", answers)


def _intervals(scores: Scores) -> dict[str, Interval]:
    return {measure: confidence_interval(values).clipped(0, 1) for measure, values in scores.items()}
