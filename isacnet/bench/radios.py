"""The radios side by side: what each gives under `fpc` and `gnn`, and how near `gnn` comes to the optimum on it."""

from typing import Any

import numpy as np
import torch

from isacnet.bench.suites import Suite, scaled
from isacnet.bench.timing import alone, peak_bytes
from isacnet.config import load_config
from isacnet.detection.forecast import WATCHED
from isacnet.goals.goal import MAX_MIN, Goal
from isacnet.goals.setup import Setup
from isacnet.pages.tables import Columns, Rows, TextTable, percent, table_of
from isacnet.physics.coefficients import LinkCoefficients, link_coefficients
from isacnet.physics.formulas import measure
from isacnet.physics.precoders.moments import Sampling
from isacnet.policies.registry import POLICIES, allocate, checked_options
from isacnet.policies.search_result import PROVEN_GAP
from isacnet.scoring.allocation import Allocation
from isacnet.scoring.metrics import Scorer
from isacnet.support.machine import one_thread
from isacnet.support.parallel import Workers
from isacnet.support.progress import progress, timed
from isacnet.support.warning import gathered

# Changes to the scenario of the config `watch`.
RADIOS: dict[str, dict[str, Any]] = {
    "MR": {"precoder": "mr"},
    "Local MMSE": {},
    "P-RZF": {"precoder": "p-rzf"},
    "P-MMSE": {"precoder": "p-mmse"},
    "MR, Rician": {"precoder": "mr", "ue_fading": "rician"},
    "Local MMSE, Rician": {"ue_fading": "rician"},
    "P-MMSE, Rician": {"precoder": "p-mmse", "ue_fading": "rician"},
    "Local MMSE, nulling 0.03": {"beam_nulling": 0.03},
}
_FRESH, _FRESH_EVERY = Sampling(8192, seed=1), 4
# Each with its policy, goal and options. On validation drops 0.5 was the best of 0, 0.5 and 1 for the centralised rule.
_ENTRANTS: dict[str, tuple[str, str, dict[str, float]]] = {
    "fpc": ("fpc", "service", {}),
    "fpc-half": ("fpc", "service", {"kappa_c": 0.5}),
    "service": ("gnn", "service", {}),
    "watch": ("gnn", "watch", {}),
}
_SIZES = 16, 64, 256


def _allocated(scorer: Scorer, policy: str, goal: Goal, **options: float) -> Allocation:
    """As `allocate`, but on the scorer's coefficients, which take longer than the policies do."""
    run = POLICIES[policy].function_itself()
    return scorer.coverage.restored(run([scorer.network], scorer.covered, goal, checked_options(policy, options))[0])


def _link_powers(c: LinkCoefficients, scorer: Scorer, allocation: Allocation) -> torch.Tensor:
    """Each UE keeps its power. Where other draws split it otherwise, an AP that is then over its budget scales down."""
    cover = scorer.coverage
    matrices = allocation.data_power_w[cover.served], allocation.sensing_power_w[cover.lit]
    return c.within_budget(c.pack(*(torch.from_numpy(own)[None] for own in matrices)))


def _kept(scorer: Scorer, fresh: LinkCoefficients, goal: Goal, allocation: Allocation) -> float:
    on_own, on_fresh = (goal.utility(c, _link_powers(c, scorer, allocation)).item() for c in (scorer.covered, fresh))
    return float(np.exp(on_fresh - on_own))


def _one_drop(task: tuple[str, int]) -> dict[str, Any]:
    name, seed = task
    config = load_config("watch")
    goals = {"watch": Setup.of(config).goal, "service": Setup.of("operator").goal, "max-min": MAX_MIN}
    scorer = Scorer(Suite(name, config.scenario.unusual() | RADIOS[name]).network(seed))
    c, found = scorer.covered, dict[str, Any]()
    with gathered():
        for key, (policy, goal_name, options) in _ENTRANTS.items():
            allocation = _allocated(scorer, policy, goals[goal_name], **options)
            terms = goals["watch"].outcome_terms(c, goals["watch"].closed_form)
            outcome = terms.setting(c).outcome(terms.arguments(c, measure(c, _link_powers(c, scorer, allocation))))
            found[f"{key}_rates"] = scorer.metrics(allocation.data_power_w, allocation.sensing_power_w).rate_bps
            found[f"{key}_watched"] = int((outcome.detection >= WATCHED).sum()) / scorer.network.num_targets
        fresh = None if seed % _FRESH_EVERY else Scorer(scorer.network, _FRESH).covered
        for key in ("max-min", "service"):
            ours, best = (_allocated(scorer, policy, goals[key]) for policy in ("gnn", "optimal"))
            # Where the floor is unreachable, both allocate for the same lower one.
            goal = goals[key].with_floor(best.sir_floor_db)
            found[f"{key}_share"] = scorer.worth(goal, ours) / scorer.worth(goal, best)
            found[f"{key}_kept"] = fresh and _kept(scorer, fresh, goal, ours)
            found[f"{key}_gap"] = ours.gap
    return found


def _row(name: str, results: list[dict[str, Any]]) -> dict[str, Any]:
    def column(key: str) -> np.ndarray:
        return np.array([result[key] for result in results if result[key] is not None])

    row: dict[str, Any] = {"name": name, "drops": len(results)}
    for key in _ENTRANTS:
        low, median = np.percentile(column(f"{key}_rates"), [5, 50])
        row |= {f"{key}_percentile_5_bps": low, f"{key}_median_bps": median}
        row[f"{key}_watched"] = column(f"{key}_watched").mean()
    for key in ("max-min_share", "service_share", "max-min_kept", "service_kept"):
        row |= {key: column(key).mean(), f"{key}_worst": column(key).min()}
    row["service_drops_under_97"] = int((column("service_share") < 0.97).sum())
    return row | {"proven_drops": int((column("max-min_gap") <= PROVEN_GAP).sum())}


def radios(drops: int, workers: Workers) -> Rows:
    """On the same drops of the config `watch`, which is `operator` with the detector lrt."""
    results = iter(workers.map(_one_drop, [(name, seed) for name in RADIOS for seed in range(drops)], "Precoding"))
    return [_row(name, [next(results) for _ in range(drops)]) for name in RADIOS]


def radios_table(rows: Rows) -> TextTable:
    def figures(key: str) -> Any:
        rates = (f"{key}_percentile_5_bps", f"{key}_median_bps")
        return lambda row: " / ".join([*(f"{row[own] / 1e6:.0f}" for own in rates), f"{row[f'{key}_watched']:.0%}"])

    columns: Columns = {"Radio": "name", "fpc": figures("fpc"), "fpc, κc 0.5": figures("fpc-half")}
    columns |= {f"gnn, {key}": figures(key) for key in ("service", "watch")}
    for key in ("max-min", "service"):
        columns |= {f"{key}: share": percent(f"{key}_share", 2), f"{key}: worst": percent(f"{key}_share_worst")}
        columns[f"{key}: kept"] = percent(f"{key}_kept")
    columns |= {"service: under 97%": "service_drops_under_97", "max-min: proven to 1%": "proven_drops"}
    note = (
        "First the 5th-percentile and the median rate in Mb/s, and the targets that lrt detects 95% of the time, in "
        f"closed form. Shares are in % of `optimal`. Kept: on {_FRESH.draws:,} fresh draws, for one drop in "
        f"{_FRESH_EVERY}."
    )
    return table_of(f"The radios, on {rows[0]['drops']} drops of `operator`", rows, columns, note)


def _cost(name: str, num_aps: int) -> dict[str, Any]:
    """In a process of its own."""
    scenario = load_config("operator").scenario.unusual() | RADIOS[name]
    with gathered(), one_thread():
        allocate(Suite(name, scenario | scaled(4)).network(0))
        networks = [Suite(name, scenario | scaled(num_aps)).network(seed) for seed in range(9 if num_aps < 64 else 1)]
        before = peak_bytes() or 0
        seconds = [timed(lambda own=own: allocate(own))[1] for own in networks]  # type: ignore[misc]
        grown = (peak_bytes() or 0) - before
    c = link_coefficients(networks[0], sampling=(4, 0))
    held = sum(own.nbytes for own in (c.gain, c.contamination, c.split))
    return {
        "name": name,
        "num_aps": num_aps,
        "time_s": np.median(seconds),
        "peak_bytes": grown,
        "coefficient_bytes": held,
    }


def radio_times(largest: int) -> Rows:
    """Of `gnn` for max-min, from the network to its powers, on one thread."""
    names = "P-MMSE", "Local MMSE, Rician", "Local MMSE, nulling 0.03"
    cases = [(name, size) for name in names for size in _SIZES if size <= largest]
    rows = []
    with progress("Timing", len(cases)) as advance:
        for case in cases:
            rows.append(alone(_cost, *case))
            advance()
    return rows


def radio_times_table(rows: Rows) -> TextTable:
    columns: Columns = {"Radio": "name", "APs": "num_aps", "Time (s)": ("time_s", ".3g")}
    columns |= {
        "Further memory (MB)": ("peak_bytes", ".0f", 1e-6),
        "Coefficients (MB)": ("coefficient_bytes", ".2f", 1e-6),
    }
    return table_of("The cost of the radios that run in torch", rows, columns)
