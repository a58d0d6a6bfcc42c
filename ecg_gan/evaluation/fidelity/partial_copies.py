"""Find the rows that copy a part of a real row: some of its leads, or some beats of a strip.

One foreign lead, or a few foreign seconds, puts a row far from its source as a whole.
"""

from dataclasses import replace

import numpy as np

from ecg_gan.evaluation.fidelity.copies import CopyCheck, Sources
from ecg_gan.processing.features import single_beats
from ecg_gan.signals.core import Signals

# Different patients can look alike in one lead, and in several limb leads at once, since those are correlated.
_AGREEING_LEADS = 5
# Searching lead by lead costs twelve times as much, and a copied stretch of a strip holds several beats in a row.
_BEAT_STRIDE = 3


def copied_leads(real: Signals, groups: np.ndarray, synthetic: Signals) -> Sources:
    """Rows in which one lead is a copy, or in which several leads point to the same patient.

    Args:
        real, synthetic: beats with the same leads.
        groups: (real rows,), a number for the patient of each.
    """
    leads = len(real.info.leads)
    if leads == 1:
        return {}
    sources: Sources = {}
    suspects = np.full((len(synthetic), leads), -1)
    for lead in range(leads):
        check = CopyCheck(_one_lead(real, lead), groups)
        copies = check.measure(_one_lead(synthetic, lead), searches=leads)
        sources |= copies.sources
        suspects[copies.suspect, lead] = copies.matches.index[copies.suspect]
    for row in np.flatnonzero((suspects >= 0).sum(axis=1) >= _AGREEING_LEADS):
        matched = suspects[row][suspects[row] >= 0]
        votes = (groups[matched, None] == groups[matched]).sum(axis=1)
        if votes.max() >= _AGREEING_LEADS:
            sources[int(row)] = (int(matched[votes.argmax()]),)
    return sources


def copied_beats(real: Signals, groups: np.ndarray, synthetic: Signals) -> Sources:
    """Strips that hold a beat of a real strip, at any place and in all or some of its leads."""
    real_beats, real_strips = single_beats(real)
    beats, strips = single_beats(synthetic)
    if len(np.unique(real_strips)) < 2 or not beats:
        return {}
    # With hardly any patients to compare, the beats of one strip must still not count as different people.
    beat_groups = groups[real_strips] if len(np.unique(groups)) >= 3 else real_strips
    by_lead = copied_leads(real_beats, beat_groups, beats.take(slice(None, None, _BEAT_STRIDE)))
    sources = {_BEAT_STRIDE * beat: source for beat, source in by_lead.items()}
    sources |= CopyCheck(real_beats, beat_groups).measure(beats).sources
    return {int(strips[beat]): (int(real_strips[source]),) for beat, (source,) in sources.items()}


def _one_lead(rows: Signals, lead: int) -> Signals:
    info = replace(rows.info, leads=(rows.info.leads[lead],))
    return replace(rows, values=rows.values[:, [lead]], info=info)
