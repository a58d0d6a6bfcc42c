"""Exact DTW and discrete Fréchet distances between beats of shape (leads, samples).

Both are the cheapest monotone path through the table of |x[t] - y[s]|, with no window: DTW adds the
cells up and Fréchet takes their largest. Several leads are combined in the same way as cells.

One beat is compared with a block of 32 others at once, one in each SIMD lane. A nearest-neighbour search
puts similar beats in one block, and prunes the cells that cost more than the best distance so far in
every lane: costs only grow along a path, so nothing through such a cell can win.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Literal

import numba
import numpy as np

from ecg_gan.evaluation.metrics import neighbours
from ecg_gan.evaluation.metrics.neighbours import Nearest
from ecg_gan.evaluation.metrics.simd import WIDTH, abs_diff, add, any_below, broadcast, load, maximum, minimum, store
from ecg_gan.support.jit import cached_jit
from ecg_gan.support.machine import available_cores

Kind = Literal["dtw", "frechet"]
_ROWS_PER_TASK = 50
_POWER_ITERATIONS = 3


def nearest(
    kind: Kind, rows: np.ndarray, pool: np.ndarray, progress: Callable[[int], None] = lambda _: None
) -> Nearest:
    """Each row's nearest beat of `pool`. Both are (rows, leads, samples); `progress` gets the rows done."""
    flat_pool = pool.reshape(len(pool), -1)
    order = _order_by_similarity(flat_pool, np.arange(len(pool)))
    # Each search starts at the block that holds the row's Euclidean nearest neighbour.
    euclidean_nearest = neighbours.nearest(rows.reshape(len(rows), -1), flat_pool).index
    start_blocks = np.argsort(order)[euclidean_nearest] // WIDTH
    queries = _as_queries(rows)
    blocks = _as_blocks(pool[order])

    def search(start: int) -> tuple[np.ndarray, np.ndarray]:
        batch = slice(start, start + _ROWS_PER_TASK)
        return _search(queries[batch], blocks, start_blocks[batch], kind == "dtw")

    results = []
    with ThreadPoolExecutor(available_cores()) as threads:
        try:
            for result in threads.map(search, range(0, len(rows), _ROWS_PER_TASK)):
                results.append(result)
                progress(min(len(results) * _ROWS_PER_TASK, len(rows)))
        finally:
            threads.shutdown(cancel_futures=True)  # so that Ctrl-C does not wait for the rest
    distances, positions = zip(*results, strict=True)
    unpadded_positions = np.minimum(np.concatenate(positions), len(pool) - 1)
    return Nearest(np.concatenate(distances).astype(float), order[unpadded_positions])


def pairwise(kind: Kind, rows: np.ndarray, pool: np.ndarray) -> np.ndarray:
    """All distances, as (rows, pool)."""
    return _all_pairs(_as_queries(rows), _as_blocks(pool), kind == "dtw")[:, : len(pool)].astype(float)


def _as_queries(rows: np.ndarray) -> np.ndarray:
    """(rows, samples, leads)."""
    return np.ascontiguousarray(rows.transpose(0, 2, 1), np.float32)


def _as_blocks(pool: np.ndarray) -> np.ndarray:
    """(blocks, samples, leads, WIDTH). The last block is padded with the last beat."""
    padding = -len(pool) % WIDTH
    padded = pool[np.minimum(np.arange(len(pool) + padding), len(pool) - 1)]
    return np.ascontiguousarray(padded.reshape(-1, WIDTH, *pool.shape[1:]).transpose(0, 3, 2, 1), np.float32)


def _order_by_similarity(flat: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """Order `indices` so that similar beats share a block, by recursive bisection on the first principal component."""
    if len(indices) <= WIDTH:
        return indices
    centred = flat[indices].astype(float) - flat[indices].mean(axis=0)
    scores = centred @ centred[0]
    for _ in range(_POWER_ITERATIONS):
        scores = centred @ (scores @ centred) / (np.abs(scores).max() + 1e-30)
    indices = indices[np.argsort(scores)]
    half = WIDTH * max(1, round(len(indices) / 2 / WIDTH))
    return np.concatenate([_order_by_similarity(flat, indices[:half]), _order_by_similarity(flat, indices[half:])])


@numba.njit(inline="always")
def _extend_path(query: Any, block: Any, t: int, s: int, leads: int, path_cost: Any, is_dtw: bool) -> Any:
    """The cost of a path once it takes in cell (t, s)."""
    cost = abs_diff(broadcast(query[t, 0]), load(block, s * leads))
    for lead in range(1, leads):
        lead_cost = abs_diff(broadcast(query[t, lead]), load(block, s * leads + lead))
        cost = add(cost, lead_cost) if is_dtw else maximum(cost, lead_cost)
    return add(path_cost, cost) if is_dtw else maximum(path_cost, cost)


@numba.njit(inline="always")
def _fill_table(query: Any, block: Any, bound: Any, table_row: Any, leads: int, is_dtw: bool) -> bool:
    """Run the dynamic programme in `table_row`, (samples, WIDTH), which holds one row of the table at a time.

    Returns:
        Whether any lane ends below `bound`. If so, those lanes' distances are the last vector of `table_row`.
    """
    limit = broadcast(bound)
    infinity = broadcast(np.inf)
    samples = len(block)
    # The cells of the previous row from `first` up to `end` may be below the bound.
    first = 0
    end = 0
    for t in range(len(query)):
        left = infinity
        diagonal = infinity if t else broadcast(0)
        for s in range(first, end):
            above = load(table_row, s)
            left = _extend_path(query, block, t, s, leads, minimum(minimum(above, diagonal), left), is_dtw)
            store(table_row, s, left)
            diagonal = above
        left = minimum(left, diagonal)
        while end < samples and any_below(left, limit):
            left = _extend_path(query, block, t, end, leads, left, is_dtw)
            store(table_row, end, left)
            end += 1
        while first < end and not any_below(load(table_row, first), limit):
            first += 1
        while first < end and not any_below(load(table_row, end - 1), limit):
            end -= 1
        if first == end:
            return False
    return end == samples


@cached_jit(nogil=True)
def _compare(query: Any, block: Any, bound: Any, table_row: Any, is_dtw: bool) -> bool:
    # Written out so that the compiler sees constants in the common cases.
    if query.shape[1] > 1:
        return _fill_table(query, block, bound, table_row, query.shape[1], is_dtw)
    if is_dtw:
        return _fill_table(query, block, bound, table_row, 1, True)
    return _fill_table(query, block, bound, table_row, 1, False)


@cached_jit(nogil=True)
def _search(queries: Any, blocks: Any, start_blocks: Any, is_dtw: bool) -> tuple[np.ndarray, np.ndarray]:
    best_distance = np.full(len(queries), np.inf, np.float32)
    best_position = np.zeros(len(queries), np.int64)
    table_row = np.empty((blocks.shape[1], WIDTH), np.float32)
    for q in range(len(queries)):
        for step in range(2 * len(blocks)):  # outwards from the start, so that the bound tightens early
            offset = -(step // 2) - 1 if step % 2 else step // 2
            b = start_blocks[q] + offset
            if 0 <= b < len(blocks) and _compare(queries[q], blocks[b], best_distance[q], table_row, is_dtw):
                lane = table_row[-1].argmin()
                best_distance[q] = table_row[-1, lane]
                best_position[q] = b * WIDTH + lane
    return best_distance, best_position


@cached_jit(nogil=True)
def _all_pairs(queries: Any, blocks: Any, is_dtw: bool) -> np.ndarray:
    distances = np.full((len(queries), len(blocks) * WIDTH), np.inf, np.float32)
    table_row = np.empty((blocks.shape[1], WIDTH), np.float32)
    for q in range(len(queries)):
        for b in range(len(blocks)):
            if _compare(queries[q], blocks[b], np.float32(np.inf), table_row, is_dtw):
                for lane in range(WIDTH):
                    distances[q, b * WIDTH + lane] = table_row[-1, lane]
    return distances
