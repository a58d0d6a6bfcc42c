"""Export simulated strips."""

from collections.abc import Collection, Sequence
from itertools import chain
from pathlib import Path

from ecg_gan.io.tables.write import WriteResult, check_table_name, write_table
from ecg_gan.signals.core import SignalInfo
from ecg_gan.simulation import simulator
from ecg_gan.simulation.rhythms import RATE_HZ, RHYTHMS, STRIP_SECONDS
from ecg_gan.support.progress import Reporter, format_count
from ecg_gan.workflows.generate import check_count, fresh_seed, with_progress


def export_simulated(
    rhythms: Sequence[str],
    count: int,
    path: Path,
    reporter: Reporter,
    *,
    seed: int | None = None,
    modifiers: Collection[str] = (),
    rate: float = RATE_HZ,
    standardise: bool = False,
) -> WriteResult:
    """Write `count` strips of each rhythm to `path` or, if that exists, to its next version.

    Args:
        rate: the sampling rate in Hz.
        standardise: scale to mean 0 and standard deviation 1, in place of mV.
    """
    check_table_name(path)
    for rhythm in rhythms:
        simulator.check_options(rhythm, modifiers, rate)
    if seed is None:
        seed = fresh_seed()
    total = count * len(rhythms)
    check_count(total, SignalInfo(round(rate * STRIP_SECONDS)))
    if standardise and "low_voltage" in modifiers:
        reporter.warn("Standardising erases the low voltage, and leaves only a noisier strip. Keep mV to show it.")

    class_ids = {rhythm: class_id for class_id, rhythm in enumerate(RHYTHMS)}
    batches = chain.from_iterable(
        simulator.simulate(rhythm, count, [seed, class_ids[rhythm]], modifiers, rate, standardise) for rhythm in rhythms
    )
    metadata = {
        "seed": seed,
        "settings": {"rhythms": list(rhythms), "modifiers": sorted(modifiers)},
        "labels": {class_ids[rhythm]: simulator.class_label(rhythm, modifiers) for rhythm in rhythms},
    }
    written = write_table(path, with_progress(batches, total, reporter), metadata, new_version=True)
    reporter.say(f"Saved {format_count(total, 'simulated strip')} of lead II to {written.path}. Seed {seed}.")
    return written
