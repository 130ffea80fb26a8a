"""What lies beyond powers: the gain and the cost of local MMSE precoding, and of choosing roles."""

import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from isacnet.errors import IsacnetWarning
from isacnet.experiments.bench.suites import LOCAL_MMSE, Suite, scaled
from isacnet.pages.tables import TextTable, milliseconds
from isacnet.parallel import Workers
from isacnet.physics.allocation import Allocation
from isacnet.physics.goal import MAX_MIN, Goal
from isacnet.physics.metrics import Scorer
from isacnet.physics.network import Network
from isacnet.physics.precoding import Sampling
from isacnet.policies.registry import allocate, run_policy
from isacnet.progress import progress, timed
from isacnet.roles.choose import choose_roles

_FRESH = Sampling(8192, seed=1)
# Changes to the paper's scenario, the goal, the detection aim, and the share of the drops.
ROLE_RUNS = {
    "16 APs, max-min": ({}, MAX_MIN, None, 1.0),
    "16 APs, balanced, detection 0.9": ({}, Goal("balanced"), 0.9, 1.0),
    "256 APs, max-min, floor -10 dB": (scaled(256), Goal(sir_floor_db=-10), None, 0.15),
    "256 APs, balanced, detection 0.9": (scaled(256), Goal("balanced"), 0.9, 0.05),
}


def _rates(scorer: Scorer, allocation: Allocation) -> list[float]:
    rates = scorer.metrics(allocation.data_power_w, allocation.sensing_power_w).rate_bps
    return [rates.min(), np.median(rates)]


def _one_precoded(task: tuple[Suite, int]) -> list[float] | None:
    suite, seed = task
    network = suite.network(seed)
    plain = replace(network, check=False, precoder="mr")
    allocate(plain)
    (ours, seconds), (under_mr, mr_seconds) = (timed(partial(allocate, own)) for own in (network, plain))
    fresh, (best,) = Scorer(network, _FRESH), run_policy([network], "optimal", MAX_MIN, {}, sampling=_FRESH)
    if best.status != "ok" or under_mr.status != "ok":
        return None
    metrics = fresh.metrics(ours.data_power_w, ours.sensing_power_w)
    kept, slip_db = (
        metrics.rate_bps.min() / _rates(fresh, best)[0],
        max(0, -5 - 10 * np.log10(metrics.effective_sir.min())),
    )
    return [kept, slip_db, metrics.rate_bps.min(), _rates(Scorer(plain), under_mr)[0], seconds, mr_seconds]


def precoder(drops: int, workers: Workers) -> list[dict[str, Any]]:
    """`gnn` is fitted to the usual draws, and scored on four times as many others, against their own optimum."""
    suites = (
        (LOCAL_MMSE, drops),
        (Suite("The same with 8 antennas", LOCAL_MMSE.changes | {"num_antennas": 8}), drops // 10),
        (Suite("Local MMSE, the paper's 0.1 mW", {"precoder": "local-mmse"}), drops // 5),
    )
    rows = []
    for suite, count in suites:
        results = workers.map(_one_precoded, [(suite, seed) for seed in range(max(1, count))], "Precoding")
        kept, slip_db, rate, mr_rate, seconds, mr_seconds = np.array(list(filter(None, results))).T
        rows.append(
            {
                "name": suite.name,
                "drops": len(kept),
                "kept_on_fresh_draws": kept.mean(),
                "worst_kept": kept.min(),
                "largest_slip_under_floor_db": slip_db.max(),
                "gain_over_mr": rate.mean() / mr_rate.mean(),
                "median_time_s": np.median(seconds),
                "mr_median_time_s": np.median(mr_seconds),
            }
        )
    return rows


def precoder_table(rows: list[dict[str, Any]]) -> TextTable:
    header = [
        "",
        "Reachable drops",
        "Kept on fresh draws (%)",
        "Worst (%)",
        "Most under the floor (dB)",
        "Min rate over MR's",
        "Time (ms)",
        "With MR (ms)",
    ]
    cells = [
        [
            r["name"],
            str(r["drops"]),
            *(f"{100 * r[key]:.1f}" for key in ("kept_on_fresh_draws", "worst_kept")),
            f"{r['largest_slip_under_floor_db']:.2f}",
            f"×{r['gain_over_mr']:.2f}",
            *(milliseconds(r[key]) for key in ("median_time_s", "mr_median_time_s")),
        ]
        for r in rows
    ]
    return TextTable("gnn for max-min with local MMSE precoding", header, cells)


def roles(drops: int) -> list[dict[str, Any]]:
    def rates(network: Network, goal: Goal) -> list[float]:
        return _rates(Scorer(network), allocate(network, goal=goal))

    rows = []
    with progress("Choosing roles", len(ROLE_RUNS)) as advance, warnings.catch_warnings():
        warnings.simplefilter("ignore", IsacnetWarning)
        for name, (changes, goal, detection, share) in ROLE_RUNS.items():
            networks = [Suite(name, changes).network(seed) for seed in range(max(1, round(share * drops)))]
            before = np.mean([rates(network, goal) for network in networks], axis=0)
            chosen, seconds = zip(
                *(timed(partial(choose_roles, network, goal, detection)) for network in networks), strict=True
            )
            gains = np.mean([rates(network, goal) for network in chosen], axis=0) / before
            rows.append(
                {
                    "name": name,
                    "drops": len(networks),
                    "mean_time_s": np.mean(seconds),
                    "longest_s": max(seconds),
                    "gains": gains,
                }
            )
            advance()
    return rows


def roles_table(rows: list[dict[str, Any]]) -> TextTable:
    cells = [
        [
            r["name"],
            str(r["drops"]),
            f"{r['mean_time_s']:.2g}",
            f"{r['longest_s']:.2g}",
            *(f"×{gain:.2f}" for gain in r["gains"]),
        ]
        for r in rows
    ]
    return TextTable(
        "choose_roles on one thread", ["", "Drops", "Mean time (s)", "Longest (s)", "Min rate", "Median rate"], cells
    )
