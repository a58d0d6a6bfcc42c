"""Read and cut the recordings of a cohort, in parallel where there are many."""

import hashlib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from joblib import Parallel, delayed

from ecg_gan.io.formats import read_recording
from ecg_gan.io.identities import RecordIdentity
from ecg_gan.io.manifest import Entry
from ecg_gan.io.tables.options import MIN_RATE_HZ
from ecg_gan.processing import cutting, faults
from ecg_gan.processing.amplitudes import Amplitudes, gain_doubts, measure_amplitudes
from ecg_gan.processing.calibration import remove_calibration_pulses
from ecg_gan.processing.electrodes import copied_lead_doubts, electrode_doubts
from ecg_gan.processing.filters import remove_mains_hum, resample
from ecg_gan.processing.numerics import median, percentiles
from ecg_gan.processing.rhythm import heart_rate_bpm, rhythm_features
from ecg_gan.signals.acquisition import Acquisition
from ecg_gan.signals.core import Recording, SignalInfo
from ecg_gan.signals.leads import FROM_I_AND_II, derivable_leads
from ecg_gan.support.errors import FRONT_END, UserError, setting
from ecg_gan.support.machine import available_cores

_MIN_PLAUSIBLE_MV = 0.05
_MAX_PLAUSIBLE_MV = 60.0
# Starting the worker processes takes about as long as cutting this many records.
_MIN_RECORDS_FOR_WORKERS = 300
_MAX_WORKERS = 8
_RECORDS_PER_BATCH = 16
_MAX_BEATS_CHECKED = 60


@dataclass
class RecordResult:
    """What cutting one recording gave: `rows` and `identity`, or else a `problem`.

    Attributes:
        rows: float32, (rows, leads, samples), in mV.
        dropped: how many beats or strips were unusable, by reason.
        hum_hz: the mains frequency, if hum was removed.
        amplitudes: of its median beat, unless it has no usable beat.
        rhythm: with a median beat, the recording's `rhythm_features`.
    """

    rows: np.ndarray | None = None
    identity: RecordIdentity | None = None
    problem: str = ""
    dropped: Counter[str] = field(default_factory=Counter)
    warnings: list[str] = field(default_factory=list)
    unused_channels: tuple[str, ...] = ()
    hum_hz: int | None = None
    acquisition: Acquisition = field(default_factory=Acquisition)
    amplitudes: Amplitudes | None = None
    rhythm: np.ndarray | None = None


def read_entry(entry: Entry) -> Recording:
    """Read a recording in mV, without calibration pulses. Limb leads that it lacks are derived from I and II."""
    try:
        recording = read_recording(entry.path, entry.options, entry.requested_leads, entry.position)
    except OSError as error:
        raise UserError(f"it cannot be opened ({error.strerror or error})") from error
    leads = recording.leads
    recording = replace(recording, values=remove_calibration_pulses(recording.values, recording.rate, leads))
    missing = [lead for lead in derivable_leads(leads) if lead not in leads]
    if not missing:
        return recording
    i_and_ii = recording.values[[leads.index("I"), leads.index("II")]]
    derived = np.array([FROM_I_AND_II[lead] for lead in missing]) @ i_and_ii
    values = np.vstack([recording.values, derived])
    return replace(recording, values=values, leads=(*leads, *missing), units=("mV",) * len(values))


def describe_problem(error: UserError | MemoryError, entry: Entry) -> str:
    """Why an entry gave no row, without its path, so that one cause reads the same for all files."""
    if isinstance(error, MemoryError):
        return "it is too long for this machine's memory; export a shorter part"
    problem = str(error).rstrip(".")
    for prefix, pronoun in ((f"{entry.path}, row", "its row"), (f"{entry.path} ", "it ")):
        if problem.startswith(prefix):
            return pronoun + problem.removeprefix(prefix)
    return problem


def cut_entries(entries: Sequence[Entry], info: SignalInfo) -> Iterator[RecordResult]:
    """Cut each recording into rows as `info` describes them. The results are in the order of `entries`."""
    workers = min(available_cores(), _MAX_WORKERS) if len(entries) >= _MIN_RECORDS_FOR_WORKERS else 1
    batch_size = _RECORDS_PER_BATCH if workers > 1 else 1
    front_end = FRONT_END.get()  # joblib draws the later tasks in another thread, which has a context of its own
    tasks = (
        delayed(_cut_batch)(entries[start : start + batch_size], info, front_end)
        for start in range(0, len(entries), batch_size)
    )
    for batch in Parallel(workers, return_as="generator")(tasks):
        yield from batch


def _cut_batch(entries: Sequence[Entry], info: SignalInfo, front_end: str) -> list[RecordResult]:
    FRONT_END.set(front_end)  # so that a worker's messages name settings as the caller's do
    results = [RecordResult() for _ in entries]
    for entry, result in zip(entries, results, strict=True):
        try:
            _cut_recording(read_entry(entry), info, result)
        except (UserError, MemoryError) as error:
            result.problem = describe_problem(error, entry)
    return results


def _cut_recording(recording: Recording, info: SignalInfo, result: RecordResult) -> None:
    """Fills in `result` step by step, so that the count of dropped rows survives a refusal."""
    copy_doubts = copied_lead_doubts(recording.values, recording.rate, recording.leads, info.leads)
    recording = _select_leads(recording, info.leads)
    if not MIN_RATE_HZ <= recording.rate <= recording.values.shape[1]:
        raise UserError(f"it is shorter than a second or slower than {MIN_RATE_HZ:g} Hz")
    rate = info.rate or recording.rate
    trimmed = faults.remove_padding(recording.values, recording.rate, info.leads)
    if recording.rate > rate:  # check first: downsampling blurs so fast a heart, and its harmonics pass for hum
        faults.check_heart_rate(np.nan_to_num(trimmed), recording.rate)
    trimmed, result.hum_hz = remove_mains_hum(trimmed, recording.rate)
    values, in_gap = resample(trimmed, recording.rate, rate)
    _check_amplitude(values)
    if info.cut == "strip" and values.shape[1] < info.samples:
        seconds = trimmed.shape[1] / recording.rate
        padding_note = " without its padding" if trimmed.shape[1] < recording.values.shape[1] else ""
        raise UserError(f"it is {seconds:g} s long{padding_note}, shorter than the {info.samples / rate:g} s strip")

    cutter = cutting.Cutter(values, in_gap, rate)
    faults.check_qrs_complexes(cutter, info.leads)
    if info.cut == "strip":
        cut = cutter.strips(info.samples)
    elif info.cut == "median":
        cut = cutter.median()
    else:
        cut = cutter.beats()
    result.dropped = cut.dropped
    if not len(cut.rows):
        reasons = describe_dropped(cut.dropped) or "none was found"
        raise UserError(f"it has no usable {info.noun} ({reasons}){_advice(cutter, info.leads, copy_doubts)}")

    # No recorder resolves a tenth of a microvolt, and more digits would double the file.
    result.rows = cut.rows.round(4)
    result.unused_channels = recording.omitted_channels
    result.identity = RecordIdentity(recording.person, recording.metadata, _sample_digest(recording))
    result.warnings = [*recording.warnings, *copy_doubts]
    beats = cutter.beats().rows[:_MAX_BEATS_CHECKED]
    if len(beats):
        median_beat = median(beats, axis=0)
        result.amplitudes = measure_amplitudes(median_beat)
        result.warnings += gain_doubts(result.amplitudes)
        result.warnings += electrode_doubts(median_beat, beats.mean(axis=0), info.leads, rate)
    result.acquisition = Acquisition(recording.recorder, float(recording.rate), heart_rate_bpm(cutter))
    if info.cut == "median":
        result.rhythm = rhythm_features(cutter)


def _select_leads(recording: Recording, leads: Sequence[str]) -> Recording:
    available = [lead.casefold() for lead in recording.leads]
    missing = [lead for lead in leads if lead.casefold() not in available]
    if missing:
        raise UserError(f"it has no lead {', '.join(missing)}, only {', '.join(recording.leads[:12])}")
    return recording.select_leads([available.index(lead.casefold()) for lead in leads])


def _check_amplitude(values: np.ndarray) -> None:
    lowest, highest = percentiles(values, [0.5, 99.5])
    amplitude_mv = (highest - lowest).max()
    if amplitude_mv and not _MIN_PLAUSIBLE_MV < amplitude_mv < _MAX_PLAUSIBLE_MV:
        raise UserError(f"its largest lead spans {amplitude_mv:.3g} mV, which no ECG does; check its unit")


def describe_dropped(dropped: Counter[str]) -> str:
    """Such as '12 at the ends, 3 too noisy'."""
    return ", ".join(f"{count:,} {reason}" for reason, count in dropped.most_common())


def _advice(cutter: cutting.Cutter, leads: Sequence[str], copy_doubts: Sequence[str]) -> str:
    """The end of a message: what lies behind the faults of a recording's rows, if that can be told."""
    if copy_doubts and cutter.flat_leads().any():  # III is flat where II is a copy of I
        return f": {copy_doubts[0]}"
    beats = cutter.beats()
    is_too_large_throughout = beats.dropped[cutting.TOO_LARGE] > len(cutter.peaks) / 2
    return _bad_lead_advice(cutter, leads) or ("; check its unit and gain" if is_too_large_throughout else "")


def _bad_lead_advice(cutter: cutting.Cutter, leads: Sequence[str]) -> str:
    """The end of a message: which leads are faulty throughout, and how to leave them out. Empty if none is."""
    findings = []
    bad_leads = set[str]()
    for fault, mask in cutter.bad_leads().items():
        faulty = [lead for lead, has_fault in zip(leads, mask, strict=True) if has_fault]
        if faulty:
            findings.append(f"{', '.join(faulty)} {'is' if len(faulty) == 1 else 'are'} {fault}")
            bad_leads.update(faulty)
    if not findings:
        return ""
    good_leads = [lead for lead in leads if lead not in bad_leads]
    remedy = f"; {setting('leads', ' '.join(good_leads))} would leave that out" if good_leads else ""
    return f": {' and '.join(findings)}{remedy}"


def _sample_digest(recording: Recording) -> str:
    """A hash that is equal for one ECG in any format. Derived leads differ in rounding, so one lead stands for all."""
    lead = recording.values[recording.leads.index("II") if "II" in recording.leads else 0]
    steps_mv = np.diff(lead)
    steps_mv[~np.isfinite(steps_mv)] = 0
    # The offset keeps a step of half a microvolt away from a tie in rounding.
    steps_uv = np.rint(1000 * steps_mv + 0.123).astype(np.int64)
    return hashlib.sha256(steps_uv.tobytes()).hexdigest()
