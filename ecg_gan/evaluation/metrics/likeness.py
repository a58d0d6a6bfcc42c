"""How alike two rows are once what disguises a copy is undone: offset, gain, shift, resampling and a little noise.

A distance is the share of one row, by its size, that the other cannot explain: 0 for a copy, 1 for no likeness.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ecg_gan.signals.core import Signals

_SMOOTHING_SECONDS = 0.01
_SKETCH = 48
_PAIRS_AT_ONCE = 8_000_000
_ROWS_AT_ONCE = 256
_BLEND_STARTS = 8
_TWIN_RANK = 30
_LEAST_COMPARED_ENERGY = 0.25


@dataclass(frozen=True)
class Matches:
    """For each row: the pool's nearest row and its distance, and the distance to the nearest of any other group."""

    index: np.ndarray
    distance: np.ndarray
    second: np.ndarray

    @property
    def ratio(self) -> np.ndarray:
        """Near 0 for a copy, which is like one person. Near 1 for an average beat, which is like many."""
        return np.where(self.second > 0, self.distance / np.maximum(self.second, 1e-30), 0)


class Shapes:
    """Rows that are smoothed, levelled and of size 1, at about 100 Hz. `anchors` is where each one is steepest."""

    def __init__(self, rows: Signals) -> None:
        rate = rows.info.rate or rows.info.samples
        step = max(1, int(rate / 100))
        smooth = gaussian_filter1d(rows.values, max(_SMOOTHING_SECONDS * rate, 0.8), axis=2, mode="nearest")
        self.values = _unit(smooth[:, :, ::step])
        energy = gaussian_filter1d((np.diff(self.values, append=self.values[:, :, -1:]) ** 2).sum(axis=1), 2, axis=1)
        edge = energy.shape[1] // 10  # a shift may cut a complex there
        self.anchors = edge + energy[:, edge : energy.shape[1] - edge].argmax(axis=1)

    def __len__(self) -> int:
        return len(self.values)

    def views(self) -> list[np.ndarray]:
        """Flat rows as they lie, and with their anchors in the middle and their ends faded."""
        length = self.values.shape[2]
        centred = _moved(self.values, length // 2 - self.anchors) * np.sin(np.linspace(0, np.pi, length), dtype="f4")
        return [view.reshape(len(self), -1) for view in (self.values, _unit(centred))]


class Pool:
    """Rows to search among. Short sketches find a few candidates, which are then compared in full."""

    def __init__(self, rows: Signals, groups: np.ndarray) -> None:
        self.shapes, self.groups = Shapes(rows), groups
        views = self.shapes.views()
        self._axes = [_axes(view) for view in views]
        self._sketches = [_sketch(view, axes) for view, axes in zip(views, self._axes, strict=True)]

    def match(self, rows: Signals, groups: np.ndarray | None = None) -> Matches:
        """With `groups`, a row is never matched to its own."""
        shapes, found, shifts = Shapes(rows), [], []
        for aligned, (view, axes, sketches) in enumerate(zip(shapes.views(), self._axes, self._sketches, strict=True)):
            found.append(best := self._candidates(_sketch(view, axes), sketches, groups))
            shifts.append(aligned * (shapes.anchors[:, None] - self.shapes.anchors[best]))
        index, shift = np.hstack(found), np.hstack(shifts)
        distance = np.ones(index.shape)
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            part = slice(start, start + _ROWS_AT_ONCE)
            for column in range(index.shape[1]):
                other = self.shapes.values[index[part, column]]
                distance[part, column] = _unexplained(shapes.values[part], other, shift[part, column])
        if groups is not None:
            distance[self.groups[index] == groups[:, None]] = 1
        first = np.take_along_axis(index, distance.argmin(axis=1)[:, None], 1)
        second = np.where(self.groups[index] == self.groups[first], 1, distance).min(axis=1)
        return Matches(first[:, 0], distance.min(axis=1), second)

    def _candidates(self, rows: np.ndarray, pool: np.ndarray, groups: np.ndarray | None) -> np.ndarray:
        """The likeliest row of each of the three likeliest groups."""
        found, step = np.zeros((len(rows), 3), int), max(1, _PAIRS_AT_ONCE // len(pool))
        alone = len(np.unique(self.groups)) == len(pool)
        for start in range(0, len(rows), step):
            alike = rows[start : start + step] @ pool.T
            if groups is not None:
                alike[groups[start : start + step, None] == self.groups] = -2
            for best in found[start : start + step].T:
                best[:] = alike.argmax(axis=1)
                alike[(np.arange(len(best)), best) if alone else self.groups[best, None] == self.groups] = -2
        return found

    def blends(self, rows: Signals, groups: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """For each row the two of the pool whose sum explains it best, (rows, 2), and the distance to that sum."""
        flat, pool = Shapes(rows).views()[0], self._sketches[0]
        pairs, step = np.zeros((len(rows), 2), int), max(1, _PAIRS_AT_ONCE // 8 // len(pool))
        for start in range(0, len(rows), step):
            alike, best = _sketch(flat[start : start + step], self._axes[0]) @ pool.T, -np.inf
            barred = (
                np.zeros(alike.shape, bool) if groups is None else groups[start : start + step, None] == self.groups
            )
            untried, each = np.where(barred, -2, alike), np.arange(len(alike))
            for _ in range(_BLEND_STARTS):
                first = untried.argmax(axis=1)
                untried[each, first] = -2
                between, own = pool[first] @ pool.T, alike[each, first][:, None]
                explained = own**2 + (alike - own * between).clip(min=0) ** 2 / (1 - between**2 + 1e-5)
                explained[barred | barred[each, first][:, None]] = -1
                better, best = explained.max(axis=1) > best, np.maximum(explained.max(axis=1), best)
                pairs[start + each[better]] = np.column_stack([first, explained.argmax(axis=1)])[better]
        return pairs, _residual(flat, self.shapes.values[pairs].reshape(len(rows), 2, -1))


def twin_groups(rows: Signals) -> np.ndarray | None:
    """A number for each row's person, if most rows have near twins as the beats of one recording do."""
    if len(rows) <= 2 * _TWIN_RANK:
        return None
    view = Shapes(rows).views()[1]
    sketches, step = _sketch(view, _axes(view)), max(1, _PAIRS_AT_ONCE // len(rows))
    near, gaps = np.zeros((len(rows), _TWIN_RANK + 1), int), np.zeros((len(rows), _TWIN_RANK + 1))
    for start in range(0, len(rows), step):
        apart = 1 - sketches[start : start + step] @ sketches.T
        near[start : start + step] = found = np.argpartition(apart, _TWIN_RANK, axis=1)[:, : _TWIN_RANK + 1]
        gaps[start : start + step] = np.sqrt(np.take_along_axis(apart, found, 1).clip(min=0))
    reach = 0.55 * gaps.max(axis=1)
    first, rank = np.nonzero(gaps < np.minimum(reach[:, None], reach[near]))
    groups = connected_components(coo_array((np.ones(len(first)), (first, near[first, rank])), (len(rows),) * 2))[1]
    return groups if groups.max() < len(rows) / 2 else None


def _unit(values: np.ndarray, inside: np.ndarray | None = None) -> np.ndarray:
    inside = np.ones((1, 1, values.shape[2]), bool) if inside is None else inside
    level = (values * inside).sum(axis=2, keepdims=True) / inside.sum(axis=2, keepdims=True, dtype=np.float32)
    levelled = (values - level) * inside
    size = np.sqrt((levelled**2).sum(axis=(1, 2), keepdims=True))
    flat = size <= 1e-5 * np.abs(values).max(axis=(1, 2), keepdims=True)  # all that is left is rounding
    return levelled / np.where(flat, np.inf, size)


def _moved(values: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    places = (np.arange(values.shape[2]) - shifts[:, None]).clip(0, values.shape[2] - 1)
    return np.take_along_axis(values, places[:, None], 2)


def _axes(view: np.ndarray) -> np.ndarray:
    some = view[:: 1 + len(view) // 400]
    return np.linalg.svd(some, full_matrices=False)[2][: 2 * _SKETCH if len(view) <= 5000 else _SKETCH].T


def _sketch(view: np.ndarray, axes: np.ndarray) -> np.ndarray:
    sketches = view @ axes
    return sketches / (np.linalg.norm(sketches, axis=1, keepdims=True) + 1e-20)


def _unexplained(rows: np.ndarray, others: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """The other's slope takes up a shift of less than a sample, and its slope times the time a slight stretch."""
    length = rows.shape[2]
    shifts, places = shifts.clip(-length // 4, length // 4), np.arange(length)
    margin = np.abs(shifts[:, None]) + 2 * (shifts[:, None] != 0)
    inside = ((places >= margin) & (places < length - margin) | (length < 12))[:, None]
    moved = _moved(others, shifts)
    slope = np.gradient(moved, axis=2)
    basis = [_unit(part, inside) for part in (moved, slope, slope * np.linspace(-1, 1, length, dtype=np.float32))]
    compared = _unit(rows, inside)
    distance = _residual(compared.reshape(len(rows), -1), np.stack(basis, 1).reshape(len(rows), 3, -1))
    # A large shift may leave little of a short beat but the step into its zero padding, and all such steps are alike.
    energy = (compared * rows).sum(axis=(1, 2)) ** 2
    return np.where(energy < _LEAST_COMPARED_ENERGY, 1, distance)


def _residual(rows: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Of unit rows, after least squares on (rows, terms, values). A flat row is like nothing."""
    gram = (basis @ basis.transpose(0, 2, 1)).astype(float) + 1e-6 * np.eye(basis.shape[1])
    weights = np.linalg.solve(gram, basis @ rows[:, :, None]).astype(np.float32)
    left = np.linalg.norm(rows - (weights.transpose(0, 2, 1) @ basis)[:, 0], axis=1)
    return np.where(rows.any(axis=1), left, 1)
