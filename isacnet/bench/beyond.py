"""What lies beyond powers: the gain and the cost of local MMSE precoding, and of choosing roles."""

from dataclasses import replace
from functools import partial

import numpy as np

from isacnet.bench.suites import LOCAL_MMSE, Suite, scaled
from isacnet.goals.goal import MAX_MIN, Goal
from isacnet.pages.tables import Columns, Rows, TextTable, in_ms, percent, table_of
from isacnet.physics.network import Network
from isacnet.physics.precoders.moments import Sampling
from isacnet.policies.registry import allocate, run_policy
from isacnet.roles.choose import choose_roles
from isacnet.scoring.allocation import Allocation
from isacnet.scoring.metrics import Scorer
from isacnet.support.parallel import Workers
from isacnet.support.progress import progress, timed
from isacnet.support.warning import gathered

_FRESH = Sampling(8192, seed=1)
# Changes to the paper's scenario, the goal, the detection aim, and the share of the drops.
ROLE_RUNS = {
    "16 APs, max-min": ({}, MAX_MIN, None, 1.0),
    "16 APs, balanced, detection 0.9": ({}, Goal("balanced"), 0.9, 1.0),
    "16 APs, service, detection 0.9": ({}, Goal("service"), 0.9, 1.0),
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
    kept = metrics.rate_bps.min() / _rates(fresh, best)[0]
    slip_db = max(0, -5 - 10 * np.log10(metrics.effective_sir.min()))
    return [kept, slip_db, metrics.rate_bps.min(), _rates(Scorer(plain), under_mr)[0], seconds, mr_seconds]


def precoder(drops: int, workers: Workers) -> Rows:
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


def precoder_table(rows: Rows) -> TextTable:
    columns: Columns = {
        "": "name",
        "Reachable drops": "drops",
        "Kept on fresh draws (%)": percent("kept_on_fresh_draws"),
    }
    columns |= {"Worst (%)": percent("worst_kept"), "Most under the floor (dB)": ("largest_slip_under_floor_db", ".2f")}
    columns |= {"Min rate over MR's": ("gain_over_mr", ".2f")}
    times = {"Time (ms)": in_ms("median_time_s"), "With MR (ms)": in_ms("mr_median_time_s")}
    return table_of("gnn for max-min with local MMSE precoding", rows, columns | times)


def roles(drops: int) -> Rows:
    def rates(network: Network, goal: Goal) -> list[float]:
        return _rates(Scorer(network), allocate(network, goal=goal))

    rows = []
    with progress("Choosing roles", len(ROLE_RUNS)) as advance, gathered():
        for name, (changes, goal, detection, share) in ROLE_RUNS.items():
            networks = [Suite(name, changes).network(seed) for seed in range(max(1, round(share * drops)))]
            before = np.mean([rates(network, goal) for network in networks], axis=0)
            chosen, seconds = zip(
                *(timed(partial(choose_roles, network, goal, detection)) for network in networks), strict=True
            )
            gains = np.mean([rates(network, goal) for network in chosen], axis=0) / before
            times = {"mean_time_s": np.mean(seconds), "longest_s": max(seconds)}
            rows.append({"name": name, "drops": len(networks), "gains": gains} | times)
            advance()
    return rows


def roles_table(rows: Rows) -> TextTable:
    columns: Columns = {
        "": "name",
        "Drops": "drops",
        "Mean time (s)": ("mean_time_s", ".3g"),
        "Longest (s)": ("longest_s", ".3g"),
    }
    gains = {"Min rate": lambda r: f"×{r['gains'][0]:.2f}", "Median rate": lambda r: f"×{r['gains'][1]:.2f}"}
    return table_of("choose_roles on one thread", rows, columns | gains)
