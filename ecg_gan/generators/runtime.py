"""Devices, threads, seeds and noise."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np
import torch
from threadpoolctl import ThreadpoolController

from ecg_gan.support.errors import UserError


def available_devices() -> list[str]:
    available = ["cpu"]
    if torch.cuda.is_available():
        available.append("cuda")
    if torch.backends.mps.is_available():
        available.append("mps")
    return available


def choose_device(requested: str) -> str:
    """'auto' is CUDA where present and else the CPU, as in the paper."""
    available = available_devices()
    if requested == "auto":
        return "cuda" if "cuda" in available else "cpu"
    device_type = requested.partition(":")[0]
    if device_type not in available:
        raise UserError(f"This machine has no {requested} device. Choose one of: auto, {', '.join(available)}.")
    return requested


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit the BLAS and OpenMP thread pools to one thread.

    Sums then come out the same on any number of cores, and no idle thread spins on a core that others need.
    """
    with _thread_pools().limit(limits=1):
        yield


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def seeded(seed: int, threads: int = 1) -> Iterator[None]:
    """Seed torch and set its threads for a run, then restore the caller's random state and threads."""
    previous_threads = torch.get_num_threads()
    torch.set_num_threads(threads)
    # Adam's moments for idle units decay into denormal numbers, which some processors handle very slowly.
    torch.set_flush_denormal(True)
    try:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            yield
    finally:
        torch.set_flush_denormal(False)
        torch.set_num_threads(previous_threads)


def standard_normal(rng: np.random.Generator, *shape: int) -> torch.Tensor:
    """Gaussian noise as float32. It comes from `rng`, so a draw leaves torch's global random state alone."""
    return torch.from_numpy(rng.standard_normal(shape, np.float32))
