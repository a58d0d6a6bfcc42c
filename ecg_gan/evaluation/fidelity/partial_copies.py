"""Find the rows that copy a part of a real row: some of its leads, or some beats of a strip.

One foreign lead, or a few foreign seconds, puts a row far from its source as a whole. So the search of `copies.py` is
repeated on each lead and on each beat, every time with thresholds calibrated on the same part of the real rows.
"""

from dataclasses import replace

import numpy as np

from ecg_gan.evaluation.fidelity.copies import MIN_GROUPS, CopySearch, Sources
from ecg_gan.processing.features import split_into_beats
from ecg_gan.signals.core import Signals

# Different patients can look alike in one lead, and in several limb leads at once, since those are correlated.
_MIN_AGREEING_LEADS = 5
# Searching lead by lead costs twelve times as much, and a copied stretch of a strip holds several beats in a row.
_BEAT_STRIDE = 3


def find_copied_leads(real: Signals, groups: np.ndarray, synthetic: Signals) -> Sources:
    """Rows in which one lead is a copy, or in which several leads are suspected copies of the same patient.

    Args:
        real, synthetic: beats with the same leads.
        groups: (real rows,), a number for the patient of each.
    """
    lead_count = len(real.info.leads)
    if lead_count == 1:
        return {}
    sources: Sources = {}
    suspected_source = np.full((len(synthetic), lead_count), -1)  # the index of a real row, or -1 for none
    for lead in range(lead_count):
        search = CopySearch(_select_lead(real, lead), groups)
        result = search.run(_select_lead(synthetic, lead), searches=lead_count)
        sources |= result.sources
        suspected_source[result.is_suspect, lead] = result.matches.index[result.is_suspect]

    is_suspect = suspected_source >= 0
    for row in np.flatnonzero(is_suspect.sum(axis=1) >= _MIN_AGREEING_LEADS):
        candidates = suspected_source[row][is_suspect[row]]
        # Each lead votes for the patient that it was matched to.
        votes = (groups[candidates, None] == groups[candidates]).sum(axis=1)
        if votes.max() >= _MIN_AGREEING_LEADS:
            sources[int(row)] = (int(candidates[votes.argmax()]),)
    return sources


def find_copied_beats(real: Signals, groups: np.ndarray, synthetic: Signals) -> Sources:
    """Strips that hold a beat of a real strip, at any position. Every third beat is also searched lead by lead.

    Args:
        real, synthetic: strips with the same leads.
        groups: (real strips,), a number for the patient of each.
    """
    real_beats, strip_of_real_beat = split_into_beats(real)
    synthetic_beats, strip_of_synthetic_beat = split_into_beats(synthetic)
    if len(np.unique(strip_of_real_beat)) < 2 or not synthetic_beats:
        return {}
    # With hardly any patients to compare, the beats of one strip must still not count as different people.
    beat_groups = groups[strip_of_real_beat] if len(np.unique(groups)) >= MIN_GROUPS else strip_of_real_beat

    by_lead = find_copied_leads(real_beats, beat_groups, synthetic_beats.take(slice(None, None, _BEAT_STRIDE)))
    beat_sources = {_BEAT_STRIDE * beat: source for beat, source in by_lead.items()}
    beat_sources |= CopySearch(real_beats, beat_groups).run(synthetic_beats).sources
    return {
        int(strip_of_synthetic_beat[beat]): (int(strip_of_real_beat[source]),)
        for beat, (source,) in beat_sources.items()
    }


def _select_lead(rows: Signals, lead: int) -> Signals:
    info = replace(rows.info, leads=(rows.info.leads[lead],))
    return replace(rows, values=rows.values[:, [lead]], info=info)
