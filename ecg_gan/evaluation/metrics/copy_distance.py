"""The copy distance, and a nearest-neighbour search by it.

The copy distance ignores what could disguise a copy: offset, gain, shift, resampling and a little noise. Both rows are
low-pass filtered, centred lead by lead and scaled to an L2 norm of 1 (`NormalisedRows`). One is then fitted to the
other by least squares, with terms for a shift and a stretch in time (`_copy_distance`). The distance is the norm of the
residual: 0 for a copy, and 1 if the fit explains nothing.

Fitting every pair would be slow, so the search is approximate (`CopyIndex`): cosine similarity in a truncated SVD
proposes a few candidates, and only those are fitted.

`groups` is always (rows,), a number for the patient of each row. `fidelity/copies.py` decides how near a copy must be.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ecg_gan.signals.core import Signals

_SMOOTHING_SECONDS = 0.01
_MIN_SMOOTHING_SAMPLES = 0.8
_TARGET_RATE_HZ = 100
_MIN_COMPARED_ENERGY = 0.25
_MIN_SAMPLES_TO_TRIM = 12

_SVD_COMPONENTS = 48
_SVD_FIT_ROWS = 400
_MAX_ROWS_FOR_DOUBLE_COMPONENTS = 5000
_CANDIDATES_PER_VIEW = 3
_BLEND_RESTARTS = 8
_PAIRS_AT_ONCE = 8_000_000
_ROWS_AT_ONCE = 256
_EXCLUDED = -2  # below every cosine similarity

_LINK_NEIGHBOURS = 30
_LINK_RADIUS_FACTOR = 0.55


@dataclass(frozen=True)
class Matches:
    """The result of a search, with one entry for each query row.

    Attributes:
        index: the nearest indexed row.
        distance: the copy distance to that row.
        second_distance: the copy distance to the nearest row of any other group than that row's.
    """

    index: np.ndarray
    distance: np.ndarray
    second_distance: np.ndarray

    @property
    def ratio(self) -> np.ndarray:
        """The nearest-neighbour distance ratio.

        It is near 0 for a copy, which resembles one patient, and near 1 for an average beat, which resembles many.
        """
        return np.where(self.second_distance > 0, self.distance / np.maximum(self.second_distance, 1e-30), 0)


class Blends(NamedTuple):
    """For each query row, the two indexed rows whose weighted sum fits it best, (rows, 2), and the residual's norm."""

    pairs: np.ndarray
    distance: np.ndarray


class NormalisedRows:
    """Rows that are low-pass filtered, decimated to about 100 Hz, centred lead by lead and scaled to a norm of 1.

    Attributes:
        values: (rows, leads, samples).
        fiducials: (rows,), the sample at which each row is steepest.
    """

    def __init__(self, rows: Signals) -> None:
        rate = rows.info.rate or rows.info.samples
        decimation = max(1, int(rate / _TARGET_RATE_HZ))
        sigma = max(_SMOOTHING_SECONDS * rate, _MIN_SMOOTHING_SAMPLES)
        smoothed = gaussian_filter1d(rows.values, sigma, axis=2, mode="nearest")
        self.values = _normalise(smoothed[:, :, ::decimation])

        slope_energy = (np.diff(self.values, append=self.values[:, :, -1:]) ** 2).sum(axis=1)
        slope_energy = gaussian_filter1d(slope_energy, 2, axis=1)
        length = slope_energy.shape[1]
        margin = length // 10  # a shift may cut a complex there
        self.fiducials = margin + slope_energy[:, margin : length - margin].argmax(axis=1)

    def __len__(self) -> int:
        return len(self.values)

    def unshifted(self) -> np.ndarray:
        """The rows as (rows, leads * samples)."""
        return self.values.reshape(len(self), -1)

    def aligned(self) -> np.ndarray:
        """The rows as (rows, leads * samples), with each fiducial moved to the middle and a sine window applied."""
        length = self.values.shape[2]
        window = np.sin(np.linspace(0, np.pi, length), dtype="f4")
        windowed = _shift(self.values, length // 2 - self.fiducials) * window
        return _normalise(windowed).reshape(len(self), -1)


class _Embedding:
    """A truncated SVD of flat rows. Its `vectors` have a norm of 1, so their dot products are cosine similarities."""

    def __init__(self, flat: np.ndarray) -> None:
        subsample = flat[:: 1 + len(flat) // _SVD_FIT_ROWS]
        components = 2 * _SVD_COMPONENTS if len(flat) <= _MAX_ROWS_FOR_DOUBLE_COMPONENTS else _SVD_COMPONENTS
        self._axes = np.linalg.svd(subsample, full_matrices=False).Vh[:components].T
        self.vectors = self.project(flat)

    def project(self, flat: np.ndarray) -> np.ndarray:
        projected = flat @ self._axes
        return projected / (np.linalg.norm(projected, axis=1, keepdims=True) + 1e-20)


class CopyIndex:
    """Rows to search among by copy distance.

    Candidates are sought in two views of the rows: unshifted, and aligned on their fiducials to find a shifted copy.
    """

    def __init__(self, rows: Signals, groups: np.ndarray) -> None:
        self.groups = groups
        self._rows = NormalisedRows(rows)
        self._unshifted = _Embedding(self._rows.unshifted())
        self._aligned = _Embedding(self._rows.aligned())

    def match(self, rows: Signals, groups: np.ndarray | None = None) -> Matches:
        """Find each row's nearest indexed row. With `groups`, a row is never matched to one of its own group."""
        queries = NormalisedRows(rows)
        unshifted = self._candidates(queries.unshifted(), self._unshifted, groups)
        aligned = self._candidates(queries.aligned(), self._aligned, groups)
        candidates = np.hstack([unshifted, aligned])
        fiducial_shifts = queries.fiducials[:, None] - self._rows.fiducials[aligned]
        shifts = np.hstack([np.zeros_like(fiducial_shifts), fiducial_shifts])

        distance = np.ones(candidates.shape)
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            batch = slice(start, start + _ROWS_AT_ONCE)
            for column in range(candidates.shape[1]):
                sources = self._rows.values[candidates[batch, column]]
                distance[batch, column] = _copy_distance(queries.values[batch], sources, shifts[batch, column])
        if groups is not None:
            distance[self.groups[candidates] == groups[:, None]] = 1

        nearest = np.take_along_axis(candidates, distance.argmin(axis=1)[:, None], 1)
        in_nearest_group = self.groups[candidates] == self.groups[nearest]
        second_distance = np.where(in_nearest_group, 1, distance).min(axis=1)
        return Matches(nearest[:, 0], distance.min(axis=1), second_distance)

    def _candidates(self, flat: np.ndarray, embedding: _Embedding, groups: np.ndarray | None) -> np.ndarray:
        """For each query, the most similar row of each of the three most similar groups: (rows, 3)."""
        queries = embedding.project(flat)
        candidates = np.zeros((len(queries), _CANDIDATES_PER_VIEW), int)
        batch_size = max(1, _PAIRS_AT_ONCE // len(embedding.vectors))
        one_row_per_group = len(np.unique(self.groups)) == len(embedding.vectors)
        for start in range(0, len(queries), batch_size):
            batch = slice(start, start + batch_size)
            similarity = queries[batch] @ embedding.vectors.T
            if groups is not None:
                similarity[groups[batch, None] == self.groups] = _EXCLUDED
            for rank in range(_CANDIDATES_PER_VIEW):
                best = similarity.argmax(axis=1)
                candidates[batch, rank] = best
                if one_row_per_group:
                    similarity[np.arange(len(best)), best] = _EXCLUDED
                else:
                    similarity[self.groups[best, None] == self.groups] = _EXCLUDED
        return candidates

    def match_blends(self, rows: Signals, groups: np.ndarray | None = None) -> Blends:
        """Fit each row, unshifted, as a weighted sum of two indexed rows. With `groups`, neither is of its own."""
        flat = NormalisedRows(rows).unshifted()
        vectors = self._unshifted.vectors
        pairs = np.zeros((len(rows), 2), int)
        batch_size = max(1, _PAIRS_AT_ONCE // 8 // len(vectors))
        for start in range(0, len(rows), batch_size):
            batch = slice(start, start + batch_size)
            similarity = self._unshifted.project(flat[batch]) @ vectors.T
            excluded = np.zeros(similarity.shape, bool) if groups is None else groups[batch, None] == self.groups
            pairs[batch] = _best_pairs(similarity, vectors, excluded)
        basis = self._rows.values[pairs].reshape(len(rows), 2, -1)
        return Blends(pairs, _residual_norm(flat, basis))


def _best_pairs(similarity: np.ndarray, vectors: np.ndarray, excluded: np.ndarray) -> np.ndarray:
    """Greedy forward selection of two of `vectors` for each query, restarted from each of its most similar ones.

    Args:
        similarity: (queries, vectors), cosine similarities.
        excluded: (queries, vectors), true where a query may not use a vector.
    """
    queries = np.arange(len(similarity))
    pairs = np.zeros((len(similarity), 2), int)
    untried = np.where(excluded, _EXCLUDED, similarity)
    best_r_squared = -np.inf
    for _ in range(_BLEND_RESTARTS):
        first = untried.argmax(axis=1)
        untried[queries, first] = _EXCLUDED
        query_to_first = similarity[queries, first][:, None]
        first_to_second = vectors[first] @ vectors.T
        # R² of the fit with each possible second vector. One that would get a negative weight adds nothing.
        residual_to_second = (similarity - query_to_first * first_to_second).clip(min=0)
        r_squared = query_to_first**2 + residual_to_second**2 / (1 - first_to_second**2 + 1e-5)
        r_squared[excluded | excluded[queries, first][:, None]] = -1

        improved = r_squared.max(axis=1) > best_r_squared
        best_r_squared = np.maximum(r_squared.max(axis=1), best_r_squared)
        pairs[improved] = np.column_stack([first, r_squared.argmax(axis=1)])[improved]
    return pairs


def infer_patient_groups(rows: Signals) -> np.ndarray | None:
    """Guess each row's patient, if most rows have near-duplicates as the beats of one recording do. Otherwise None.

    Two rows are linked if they are much nearer to each other than either is to its 30th neighbour. Each connected
    component of that graph is one patient.
    """
    count = len(rows)
    if count <= 2 * _LINK_NEIGHBOURS:
        return None
    vectors = _Embedding(NormalisedRows(rows).aligned()).vectors
    neighbours = np.zeros((count, _LINK_NEIGHBOURS + 1), int)  # each row is among its own
    distances = np.zeros((count, _LINK_NEIGHBOURS + 1))
    batch_size = max(1, _PAIRS_AT_ONCE // count)
    for start in range(0, count, batch_size):
        batch = slice(start, start + batch_size)
        cosine_distance = 1 - vectors[batch] @ vectors.T
        neighbours[batch] = np.argpartition(cosine_distance, _LINK_NEIGHBOURS, axis=1)[:, : _LINK_NEIGHBOURS + 1]
        distances[batch] = np.sqrt(np.take_along_axis(cosine_distance, neighbours[batch], 1).clip(min=0))

    radius = _LINK_RADIUS_FACTOR * distances.max(axis=1)
    row, column = np.nonzero(distances < np.minimum(radius[:, None], radius[neighbours]))
    links = coo_array((np.ones(len(row)), (row, neighbours[row, column])), (count, count))
    _, groups = connected_components(links)
    return groups if groups.max() < count / 2 else None


def _normalise(values: np.ndarray, mask: np.ndarray | None = None) -> np.ndarray:
    """Centre each lead and scale each row to a norm of 1, over the samples in `mask`. The others become 0."""
    if mask is None:
        mask = np.ones((1, 1, values.shape[2]), bool)
    mean = (values * mask).sum(axis=2, keepdims=True) / mask.sum(axis=2, keepdims=True, dtype=np.float32)
    centred = (values - mean) * mask
    norm = np.sqrt((centred**2).sum(axis=(1, 2), keepdims=True))
    is_constant = norm <= 1e-5 * np.abs(values).max(axis=(1, 2), keepdims=True)  # only rounding error is left
    return centred / np.where(is_constant, np.inf, norm)


def _shift(values: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Delay each row by its number of samples, with edge padding."""
    positions = (np.arange(values.shape[2]) - shifts[:, None]).clip(0, values.shape[2] - 1)
    return np.take_along_axis(values, positions[:, None], 2)


def _copy_distance(rows: np.ndarray, sources: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """The copy distance from each normalised row to its source, once that is delayed by `shifts` samples.

    The fit is a first-order expansion in time: the source's derivative absorbs a shift of less than a sample, and its
    derivative times the time absorbs a slight stretch.
    """
    length = rows.shape[2]
    shifts = shifts.clip(-length // 4, length // 4)
    # Leave out what the shift has padded, and as much at the other end.
    positions = np.arange(length)
    margin = np.abs(shifts[:, None]) + 2 * (shifts[:, None] != 0)
    inside_margins = (positions >= margin) & (positions < length - margin)
    mask = (inside_margins | (length < _MIN_SAMPLES_TO_TRIM))[:, None]

    shifted = _shift(sources, shifts)
    derivative = np.gradient(shifted, axis=2)
    time = np.linspace(-1, 1, length, dtype=np.float32)
    basis = np.stack([_normalise(term, mask) for term in (shifted, derivative, derivative * time)], 1)
    compared = _normalise(rows, mask)
    distance = _residual_norm(compared.reshape(len(rows), -1), basis.reshape(len(rows), 3, -1))
    # A large shift may leave little of a zero-padded MIT-BIH row but the step into its padding. All those are alike.
    compared_energy = (compared * rows).sum(axis=(1, 2)) ** 2
    return np.where(compared_energy < _MIN_COMPARED_ENERGY, 1, distance)


def _residual_norm(rows: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """The norm of each row's residual after least squares. A row of zeros resembles nothing, and gets 1.

    Args:
        rows: (rows, values), each with a norm of 1.
        basis: (rows, terms, values).
    """
    gram = (basis @ basis.transpose(0, 2, 1)).astype(float) + 1e-6 * np.eye(basis.shape[1])
    weights = np.linalg.solve(gram, basis @ rows[:, :, None]).astype(np.float32)
    fitted = (weights.transpose(0, 2, 1) @ basis)[:, 0]
    return np.where(rows.any(axis=1), np.linalg.norm(rows - fitted, axis=1), 1)
