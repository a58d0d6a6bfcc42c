"""Put a learning curve into words and tables."""

from ecg_gan.evaluation.metrics.intervals import HELPS, HURTS, TONES, UNCLEAR
from ecg_gan.evaluation.reports.report import Answer, Report, Verdict
from ecg_gan.evaluation.reports.utility import BASELINE_PHRASES
from ecg_gan.evaluation.studies.curve import LearningCurve
from ecg_gan.evaluation.studies.regimes import REGIME_TITLES

# By regime.
_QUESTIONS = {
    "gan": "Do synthetic rows of both classes beat every baseline?",
    "synthetic_controls": "Do synthetic controls, with cheap augmentation?",
}


def curve_report(curve: LearningCurve, warnings: list[str]) -> Report:
    n_draws = len(curve.aurocs["gan"][curve.sizes[0]])
    scores = {name: {size: curve.score(name, size) for size in curve.sizes} for name in curve.aurocs}
    gains = {
        name: {
            baseline: {size: curve.gain(name, baseline, size) for size in curve.sizes} for baseline in curve.baselines
        }
        for name in _QUESTIONS
    }
    helps_at = {name: [size for size in curve.sizes if curve.helps(name, size)] for name in _QUESTIONS}
    helpful_sizes = sorted({size for sizes in helps_at.values() for size in sizes})
    outcome = HELPS if helpful_sizes else UNCLEAR
    answers = [_answer(curve, name, helps_at[name]) for name in _QUESTIONS]
    verdict = Verdict([outcome], TONES[outcome], _headline(curve, helpful_sizes), answers)
    content = {
        "positive": curve.label,
        "cases": curve.n_cases,
        "training_controls": curve.n_training_controls,
        "draws": n_draws,
        "outcome": outcome,
        "helps_at": helps_at,
        "auroc": scores,
        "differences": gains,
    }
    page = content | {
        "title": f"How many patients does it take to detect {curve.label}?",
        "subtitle": f"{curve.n_cases} patients of {curve.label}, and {n_draws} draws of those who train.",
        "titles": REGIME_TITLES,
        "sizes": curve.sizes,
    }
    if n_draws < 2:
        warnings = [*warnings, "No verdict is given: one draw leaves out the luck of which patients train."]
    return Report("curve", verdict, warnings, content, page)


def _headline(curve: LearningCurve, helpful_sizes: list[int]) -> str:
    if not helpful_sizes:
        return (
            f"Synthetic rows do not clearly beat every baseline at detecting {curve.label}, "
            "with any number of patients."
        )
    headline = f"Synthetic rows help to detect {curve.label} with {', '.join(map(str, helpful_sizes))} patients."
    larger_sizes = [size for size in curve.sizes if size > max(helpful_sizes)]
    if larger_sizes:
        headline += f" From {larger_sizes[0]} on, the gain is gone."
    return headline


def _answer(curve: LearningCurve, name: str, helpful_sizes: list[int]) -> Answer:
    """Quote the gain over the best baseline, at the first size at which the regime helps, or else the smallest."""
    size = helpful_sizes[0] if helpful_sizes else curve.sizes[0]
    best_baseline = max(curve.baselines, key=lambda baseline: curve.score(baseline, size).mean)
    gain = curve.gain(name, best_baseline, size)
    if helpful_sizes:
        outcome = HELPS
        opening = f"Yes, with {', '.join(map(str, helpful_sizes))} patients."
    else:
        outcome = HURTS if gain.outcome == HURTS else UNCLEAR
        opening = "Not clearly, at any size."
    text = (
        f"{opening} With {size}, they change AUROC by {gain} against the best one, {BASELINE_PHRASES[best_baseline]}."
    )
    return Answer(_QUESTIONS[name], TONES[outcome], text)
