"""A script that times the public calls of whichever isacnet it can import: a task a line in, an answer a line out."""

import json
import sys
import time
import warnings
from collections.abc import Callable
from functools import cache, partial
from importlib import import_module
from typing import Any

import torch

# By name, since it may be another checkout's.
isacnet = import_module("isacnet")


def thrifty(outcome: Any) -> Any:
    """The README's example of a goal."""
    return outcome.rate_bps.log().mean(-1) - 0.05 * outcome.sent_w.sum(-1)


@cache
def _network(seed: int, aps: int, config: str = "paper") -> Any:
    sizes = {"scenario.num_aps": aps, "scenario.num_ues": aps, "scenario.num_targets": aps // 4}
    return isacnet.simulate(isacnet.load_config(config, sizes), seed)


def _timed(call: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return call(), time.perf_counter() - start


def _share_in_kernels(call: Callable[[], Any]) -> list[float]:
    try:
        timing = import_module("isacnet.bench.timing")
    except ImportError:
        return []
    return [timing.share_in_kernels(call)] if hasattr(timing, "share_in_kernels") else []


def _answer(seeds: list[int], goal: str, aps: int = 16, threads: int = 1, config: str = "paper") -> dict[str, Any]:
    torch.set_num_threads(threads)
    options: dict[str, Any] = {"goal": thrifty if goal == "thrifty" else goal}
    options |= {"sir_floor_db": -15.0} if aps > 16 else {}
    networks = [_network(seed, aps, config) for seed in seeds]
    # The other process has pushed this one's code out of the processor's caches.
    isacnet.allocate(_network(seeds[0], 16, config), **options)
    isacnet.allocate(_network(seeds[0], 64 if aps > 16 else 16), **options)
    if threads > 1:
        allocations, seconds = _timed(partial(isacnet.allocate_many, networks, **options))
        return {"times_s": [seconds / len(networks)], "in_kernels": [], "gap": allocations[0].gap}
    calls = [partial(isacnet.allocate, network, **options) for network in networks]
    times_s = [_timed(call)[1] for call in calls]
    return {"times_s": times_s, "in_kernels": [own for call in calls for own in _share_in_kernels(call)], "gap": None}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for line in sys.stdin:
        try:
            print(json.dumps(_answer(**json.loads(line))), flush=True)
        except isacnet.InputError:
            # An older checkout may not know the goal.
            print(json.dumps({"in_kernels": []}), flush=True)
