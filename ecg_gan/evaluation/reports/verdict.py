"""The findings of a fidelity report, and what they mean in plain words.

An answer is good only if an interval shows the difference to be small. Failing to find one makes it unknown.
"""

from dataclasses import replace

import numpy as np

from ecg_gan.evaluation.fidelity.evidence import Evidence
from ecg_gan.evaluation.fidelity.privacy import LEAKY_AUC, Copy, Privacy
from ecg_gan.evaluation.fidelity.samples import ENOUGH_ROWS, Samples
from ecg_gan.evaluation.metrics.gaps import Gap
from ecg_gan.evaluation.metrics.physiology import FeatureTest
from ecg_gan.evaluation.metrics.statistics import Estimate, holm
from ecg_gan.evaluation.reports.report import Answer, Verdict
from ecg_gan.evaluation.reports.units import in_unit, unit_of
from ecg_gan.processing.features import title_of
from ecg_gan.support.progress import counted

ALIKE_AUC = 0.7
DETECTABLE_AUC = 0.75
VARIED_SHARE = 0.8
COLLAPSED_SHARE = 0.6
# Up to here, what two real samples score says nothing that guessing does not.
_CHANCE_AUC = 0.55
_NOTABLE = 0.6
_MOST_NAMED = 5
_FAULTS = {
    "copied": "they give real {0}s away",
    "collapsed": "they miss much of the variety of the real {0}s",
    "detectable": "a computer tells them from real {0}s with ease",
}
_HEADLINES = {
    "good": "These synthetic {0}s passed every check: they look real, are as varied, and are not copies.",
    "mixed": "No serious fault was found, but read the reservations below before you use these {0}s.",
    "unknown": "No fault was found, but the data cannot settle every question. This does not clear these {0}s.",
}


def verdict_of(samples: Samples, evidence: Evidence, privacy: Privacy) -> Verdict:
    answers = {
        "detectable": Answer("Do they look real?", *_realism(samples, evidence)),
        "collapsed": Answer("Are they as varied as real beats?", *_variety(samples, evidence)),
        "": Answer("Do the waves measure the same?", *_measurements(samples, evidence)),
        "copied": Answer("Do they keep the training data private?", *_privacy(samples, privacy)),
    }
    findings = sorted(name for name, answer in answers.items() if name and answer.tone == "bad")
    tone = next(tone for tone in ("bad", "mixed", "unknown", "good") if tone in {a.tone for a in answers.values()})
    faults = "; ".join(text for name, text in _FAULTS.items() if name in findings)
    headline = _HEADLINES.get(tone, f"Do not use these synthetic {{0}}s in place of real ones: {faults}.")
    return Verdict(findings, tone, headline.format(samples.real.info.noun), list(answers.values()))


def _range(found: Estimate) -> str:
    return f"{found.value:.0%} ({found.low:.0%} to {found.high:.0%})"


def _needs(samples: Samples, count: int) -> str:
    if len(samples.drawn) < min(len(samples.units), count):
        return f"An answer needs about {count:,} rows on each side, so generate more."
    return f"An answer needs about {count:,} real {samples.unit}s."


def _realism(samples: Samples, evidence: Evidence) -> tuple[str, str]:
    found, noun, usual = evidence.detector, samples.real.info.noun, max(evidence.usual_detector or 0, 0.5)
    strange = evidence.precision is not None and evidence.precision <= 0.25 * evidence.usual_overlap.precision
    if found is None:
        if strange and not evidence.precision:
            return "bad", f"No. None of them resembles a real {noun}."
        return "unknown", f"Cannot tell: there are too few {noun}s to train a detector. {_needs(samples, 60)}"
    figures = (
        f"Shown one real and one synthetic {noun}, a detector picks the synthetic one {_range(found)} of the time. "
        "Guessing scores 50%" + (f", and two real samples score {usual:.0%}." if usual > _CHANCE_AUC else ".")
    )
    if (raw := evidence.detector_raw or 0) >= max(ALIKE_AUC, found.value + 0.1):
        figures += f" Note: with detail too fine to see, it reaches {raw:.0%}."
    # Two real samples may differ too, but that excuses only rows that are like real ones.
    beyond = found.value >= (1 + usual) / 2 and found.low > usual
    if found.value >= DETECTABLE_AUC and found.low > 0.65 and (beyond or strange):
        return "bad", f"No. {figures}"
    if found.high <= ALIKE_AUC and found.units >= ENOUGH_ROWS:
        return "good", f"Yes. {figures}"
    if found.low > max(usual, 0.55):
        return "mixed", f"Not quite: differences remain. {figures}"
    if found.low > 0.55:
        return "unknown", f"Cannot tell, because the real samples differ from each other too. {figures}"
    return "unknown", f"Cannot tell. {figures} {_needs(samples, found.needed(0.1))}"


def _variety(samples: Samples, evidence: Evidence) -> tuple[str, str]:
    found, usual, noun = evidence.coverage, evidence.usual_overlap.coverage, samples.real.info.noun
    if found is None:
        return "unknown", f"Cannot tell from so few {noun}s. {_needs(samples, ENOUGH_ROWS)}"
    figures = f"{_range(found)} of the real {noun}s have a similar synthetic one. "
    figures += f"A second real sample {'reaches' if evidence.usual_detector else 'would reach about'} {usual:.0%}."
    if (spread := 1 if evidence.spread is None else evidence.spread) < COLLAPSED_SHARE:
        figures += f" They differ from each other only {spread:.0%} as much as real ones do."
    misses = found.value < COLLAPSED_SHARE * usual and found.high < VARIED_SHARE * usual
    if misses or not found.value or spread < (0.4 if found.units >= 15 else 0.2):
        return "bad", f"No. {figures}"
    if spread < COLLAPSED_SHARE and found.units >= ENOUGH_ROWS:
        return "mixed", f"Partly. {figures}"
    if found.low >= VARIED_SHARE * max(usual, 0.9) and found.units >= ENOUGH_ROWS:
        return "good", f"Yes. {figures}"
    if found.high < 0.9 * usual:
        return "mixed", f"Partly. {figures}"
    return "unknown", f"Cannot tell. {figures} {_needs(samples, found.needed(0.08))}"


def _measurements(samples: Samples, evidence: Evidence) -> tuple[str, str]:
    gaps: list[tuple[Gap, str]] = []
    for name, test in evidence.features.items():
        title, unit = title_of(name), unit_of(name, samples.real.info)
        if gap := test.gap:
            gaps.append((gap, f"{title} is {in_unit(gap.other, unit)} against {in_unit(gap.real, unit)}"))
        if test.iqr:
            gaps.append((test.iqr, _spread_in_words(title, test, unit)))
        if (gap := test.missing) and not name.startswith("q_wave"):  # those go missing with the QRS
            often = f"{'far ' * (gap.size >= 2)}{'more' if gap.other > gap.real else 'less'} often"
            gaps.append((gap, f"{title} is missing {often}, in {gap.other:.0%} against {gap.real:.0%}"))
    if not gaps:
        if any(test.real.measured for test in evidence.features.values()):
            return "unknown", f"Cannot tell from so few rows. {_needs(samples, 100)}"
        return "unknown", "No wave could be measured. That needs the sampling rate and recognisable complexes."
    gaps.sort(key=lambda item: -item[0].size)
    significant = holm(np.array([gap.p for gap, _ in gaps])) < 0.05
    # Against the very patients that it learnt from, a gap is a fact about the generator, and no draw of patients.
    own_cohort = bool(samples.folds or (samples.train and not samples.held_out))
    shifted = []
    for (gap, text), clear in zip(gaps, significant, strict=True):
        if (clear and gap.size > _NOTABLE) or (own_cohort and gap.size > 1 and gap.p < 0.05):
            shifted.append(text)
    if shifted:
        more = f", and {len(shifted) - _MOST_NAMED} more differ" * (len(shifted) > _MOST_NAMED)
        return "mixed", f"Not all. Synthetic against real: {'; '.join(shifted[:_MOST_NAMED])}{more}."
    if not (unsettled := [gap for gap, _ in gaps if not gap.small]):
        return "good", "Yes. Each measurement's mean, its spread, and how often it is missing lie within their margins."
    wide = "; ".join([text for gap, text in gaps if gap.size > 1][:_MOST_NAMED])
    needs = _needs(samples, max(gap.difference.needed(_NOTABLE * gap.margin) for gap in unsettled))
    return "unknown", f"Cannot tell. {needs}" + f" These gaps may be chance, synthetic against real: {wide}." * bool(
        wide
    )


def _spread_in_words(title: str, test: FeatureTest, unit: str) -> str:
    synthetic, real = (
        f"{in_unit(side.q1 or 0, unit, bare=True)} to {in_unit(side.q3 or 0, unit)}" for side in (test.other, test.real)
    )
    less = test.iqr and test.iqr.other < test.iqr.real
    return f"{title} varies {'less' if less else 'more'}, with quartiles of {synthetic} against {real}"


def _name_copies(copies: list[Copy]) -> str:
    shown = []
    for copy in copies[: 2 * _MOST_NAMED]:
        sources = [f"{table} row {row:,}" for table, row in zip(copy.tables, copy.training_rows, strict=True)]
        shown.append(f"{copy.synthetic_row:,} ({' blended with '.join(sources)})")
    rest = f", and {len(copies) - len(shown):,} more that report.json lists" * (len(copies) > len(shown))
    return ", ".join(shown) + rest


def _privacy(samples: Samples, found: Privacy) -> tuple[str, str]:
    noun, pool, attack = samples.real.info.noun, "training" if samples.train else "real", found.membership
    figures = f"{found.near_copies:.0%} lie unusually close to one {pool} {noun}, where 5% is expected."
    if attack:
        figures += (
            f" The best of three attacks tells a training {samples.unit} from an unseen "
            f"one {_range(attack.auc)} of the time; by chance it would score {attack.chance:.0%}."
        )
    if found.copies:
        copies = f"{counted(len(found.copies), 'synthetic row')} can be traced to a real {noun}, in whole or in part"
        return "bad", f"No. {copies}: {_name_copies(found.copies)}. {figures} Treat them as patient data."
    if found.copied:
        return "bad", f"No. {figures} Treat them as patient data."
    if not samples.train:
        return "unknown", f"Not known, because the training {noun}s were not given. None is a copy of a real one."
    figures = f"None is a copy. {figures}"
    if (found.recognised and attack and attack.auc.value > 0.55) or found.near_copies > 0.3:
        return "mixed", f"Not entirely. {figures}"
    if not attack:
        return "unknown", f"Cannot tell. {figures} No rows were held out, so membership cannot be tested."
    if samples.blind_spot:
        return "unknown", f"Cannot tell. {figures} {samples.blind_spot}"
    if attack.auc.high <= LEAKY_AUC and found.near_copies <= 0.15 and len(samples.units) >= ENOUGH_ROWS:
        scope = "" if samples.unit == "patient" else f", for single {samples.unit}s"
        return "good", f"So it seems{scope}. {figures} This is evidence, not a guarantee."
    needs = replace(attack.auc, units=len(samples.units)).needed(0.07)
    return "unknown", f"Cannot tell. {figures} {_needs(samples, needs)}"
