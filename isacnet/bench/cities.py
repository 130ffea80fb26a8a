"""`service` on large networks: what tiles and local rounds lose, and the time and memory of a whole city."""

from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import torch

from isacnet.bench.suites import scaled
from isacnet.bench.timing import alone, peak_bytes
from isacnet.config import Model, Scenario, load_config
from isacnet.goals.goal import Goal
from isacnet.models.graph import local_graph
from isacnet.models.local_gnn import LocalGNN
from isacnet.pages.tables import Columns, Rows, TextTable, percent, table_of
from isacnet.physics.pairs import held
from isacnet.plans.make import plan
from isacnet.plans.methods import InTiles
from isacnet.policies.spec import PolicySpec
from isacnet.readers.deployment import read_deployment
from isacnet.readers.sources import Sources
from isacnet.scenario.build import build_network
from isacnet.scenario.deployment import Deployment
from isacnet.scoring.allocation import Allocation
from isacnet.scoring.metrics import Scorer
from isacnet.support.parallel import Workers
from isacnet.support.progress import progress, silence, timed
from isacnet.support.warning import gathered

_SERVICE = Goal("service")
_PLAIN_ROUNDS = 200
# APs, and how many drops.
_CHECKED = {1024: 4, 4096: 1}
_FAMILIES: dict[str, dict[str, Any]] = {
    "Uniform": {},
    "Pilots of 100 mW": {"pilot_power_w": 0.1},
    "The same, with lines of sight": {"pilot_power_w": 0.1, "ue_line_of_sight": True},
}
_TIMED = (1024, 4096, 10240, 102400)
_LARGEST_WHOLE, _LARGEST_WITH_SENSING = 10240, 4096


@torch.inference_mode()
def _best_of_plain_rounds(scorer: Scorer) -> float:
    """The yardstick where `optimal` is too slow: nothing learned, every price heard by every AP, the best round."""
    c, everyone = scorer.covered.to(dtype=torch.float32), dict.fromkeys(("ue_neighbours", "pilot_neighbours"), 10**6)
    graph = local_graph(c, _SERVICE.terms(c), Model().model_copy(update=everyone))
    shares = LocalGNN(Model(width=1)).rounds(graph, _PLAIN_ROUNDS)
    return max(_SERVICE.utility(c, share.exp() * c.budget_w).item() for n, share in enumerate(shares, 1) if n % 10 == 0)


def _one_drop(checkpoint: str | None, task: tuple[dict[str, Any], Deployment | None, int]) -> dict[str, Any]:
    changes, deployment, seed = task
    city = build_network(Scenario(shadowing="by-pair", **changes), seed, known=deployment, tiles=True)
    scorer, gnn = Scorer(city.whole()), PolicySpec.parse("gnn", checkpoint=checkpoint)
    with gathered():
        whole, rule = (spec.allocate(scorer.network, _SERVICE) for spec in (gnn, PolicySpec.parse("fpc")))
        cut = InTiles.cut_and_solved(city, gnn, _SERVICE, "cpu", Workers())
    tiled = Allocation(held(cut.allocation.data_power_w), held(cut.allocation.sensing_power_w))
    exact, ours, fpc = (scorer.metrics(a.data_power_w, a.sensing_power_w).rate_bps for a in (tiled, whole, rule))
    utility, served = scorer.utility(_SERVICE, whole), exact > 0
    return {
        "share": np.exp(utility - _best_of_plain_rounds(scorer)),
        "tiles_share": np.exp(scorer.utility(_SERVICE, tiled) - utility),
        "errors": np.abs(cut.metrics.rate_bps[served] / exact[served] - 1),
        "rates": np.stack([ours, fpc]),
    }


def tiles(largest: int, drops: int | None, sites: tuple[str, ...], checkpoint: str | None, workers: Workers) -> Rows:
    """A list of `sites` is taken whole, with a UE for each AP: within 100 m of the sites, and all over their box."""
    counts = {size: count for size, count in _CHECKED.items() if size <= largest} or {largest: 1}
    groups: dict[tuple[str, int], list[Any]] = {
        (name, size): [(scaled(size) | changes, None, seed) for seed in range(min(count, drops or count))]
        for name, changes in _FAMILIES.items()
        for size, count in counts.items()
    }
    for path in (Path(text.partition("@")[0]) for text in sites):
        with gathered():
            deployment = read_deployment(Sources(aps=path))
        assert deployment.aps
        size = len(deployment.aps.position_m)
        for words, radius_m in (("UEs near the sites", 100), ("UEs anywhere", None)):
            groups[f"{path.name}, {words}", size] = [(scaled(size) | {"ue_cluster_radius_m": radius_m}, deployment, 0)]
    tasks = [task for group in groups.values() for task in group]
    results, rows = iter(workers.map(partial(_one_drop, checkpoint), tasks, "Cities")), []
    for (name, size), group in groups.items():
        own = [next(results) for _ in group]
        row = {"name": name, "num_aps": size, "drops": len(own)}
        row |= {key: np.mean([drop[key] for drop in own]) for key in ("share", "tiles_share")}
        ours, fpc = np.percentile(np.hstack([drop["rates"] for drop in own]), [5, 50], axis=1).T
        error = np.percentile(np.concatenate([drop["errors"] for drop in own]), 99)
        rows.append(row | {"percentile_99_error": error, "rates_bps": ours, "fpc_rates_bps": fpc})
    return rows


def tiles_table(rows: Rows) -> TextTable:
    def rates(index: int, row: dict[str, Any]) -> str:
        return f"{row['rates_bps'][index] / 1e6:.3g} ({row['fpc_rates_bps'][index] / 1e6:.3g})"

    columns: Columns = {"": "name", "APs": ("num_aps", ","), "Drops": "drops", "Whole: share (%)": percent("share", 2)}
    columns |= {"Tiles: kept (%)": percent("tiles_share", 2), "Tiles: error (%)": percent("percentile_99_error", 2)}
    columns |= {"5th pct., Mb/s (fpc)": partial(rates, 0), "Median, Mb/s (fpc)": partial(rates, 1)}
    note = f"The share is of {_PLAIN_ROUNDS} plain rounds. The error of the tiles' rates is its 99th percentile."
    return table_of("gnn for service on large networks", rows, columns, note)


@gathered()
def _timed_plan(num_aps: int, checkpoint: str | None, options: dict[str, Any]) -> dict[str, Any]:
    import_module("isacnet.models.sparse")
    make = partial(partial(plan, goal="service", forecast=False, checkpoint=checkpoint), **options)
    config = load_config("paper", {"scenario": scaled(num_aps) | {"shadowing": "by-pair"}})
    with silence():
        make()
        result, seconds = timed(partial(make, config=config))
    return {"time_s": seconds, "peak_bytes": peak_bytes(), "tiles": result.tiles} | result.figures


def city(largest: int, checkpoint: str | None) -> Rows:
    """Each plan is made alone in a fresh process with all cores, so that its peak memory is its own."""
    counts, rows = [size for size in _TIMED if size < largest] + [largest], []
    with progress("Planning", len(counts)) as advance:
        for size in counts:
            row = {"num_aps": size} | alone(_timed_plan, size, checkpoint, {"tiles": True})
            for name, more in ("forecast", {"forecast": True}), ("roles", {"choose_roles": True}):
                if size <= _LARGEST_WITH_SENSING:
                    row[f"with_{name}_s"] = alone(_timed_plan, size, checkpoint, {"tiles": True} | more)["time_s"]
            if size <= _LARGEST_WHOLE:
                whole = alone(_timed_plan, size, None, {"goal": "balanced"})
                row |= {"balanced_s": whole["time_s"], "balanced_peak_bytes": whole["peak_bytes"]}
            rows.append(row)
            advance()
    return rows


def city_table(rows: Rows) -> TextTable:
    columns: Columns = {"APs": ("num_aps", ","), "Tiles": "tiles", "Time (s)": ("time_s", ".1f")}
    columns |= {"Peak memory (GB)": ("peak_bytes", ".2f", 1e-9), "With forecasts (s)": ("with_forecast_s", ".0f")}
    columns |= {"With roles (s)": ("with_roles_s", ".0f"), "balanced, whole (s)": ("balanced_s", ".1f")}
    columns |= {"Its memory (GB)": ("balanced_peak_bytes", ".2f", 1e-9)}
    return table_of("From positions to scored powers for service, in tiles, all cores", rows, columns)
