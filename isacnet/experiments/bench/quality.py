"""Shares of the optimum: of the GNN on every suite, and of its ablations on the paper's networks."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch

from isacnet.experiments.bench.speed import equal_time_steps
from isacnet.experiments.bench.suites import PAPER, Suite, min_rate_bps
from isacnet.experiments.comparison.summary import share_statistics
from isacnet.experiments.text_tables import TextTable, shown
from isacnet.parallel import progress
from isacnet.physics.network import Network
from isacnet.policies.gnn.checkpoint import load_checkpoint, save_checkpoint
from isacnet.policies.gnn.model import PowerGNN
from isacnet.policies.registry import allocate_many

Optima = dict[int, dict[str, Any]]

_STATISTICS = ("mean", "percentile_5", "worst")


def _score(suite: Suite, networks: list[Network], optima: Optima, policy: str, **options: Any) -> dict[str, Any]:
    allocations = allocate_many(networks, policy, suite.sir_floor_db, **options)
    shares = [
        min_rate_bps(network, allocation, suite.sir_floor_db) / optimum["min_rate_bps"]
        for network, allocation, optimum in zip(networks, allocations, optima.values(), strict=True)
    ]
    counts = {"missed": shares.count(0), "fallbacks": sum(allocation.used_fallback for allocation in allocations)}
    return (share_statistics(shares) if shares else {}) | counts


def _row(name: str, suite: Suite, optima: Optima, policy: str, **options: Any) -> dict[str, Any]:
    networks = [suite.network(seed) for seed in optima]
    return {
        "name": name,
        "drops": suite.drops,
        "reachable": len(optima),
        "largest_gap_of_optimal": max((optimum["gap"] for optimum in optima.values()), default=None),
        "with_last_step": _score(suite, networks, optima, policy, **options),
        "without_last_step": _score(suite, networks, optima, policy, last_step=False, **options),
    }


def _rows(jobs: Sequence[tuple[str, Suite, Optima, str, dict[str, Any]]], device: str) -> list[dict[str, Any]]:
    rows = []
    with progress("Scoring", len(jobs)) as advance:
        for *job, options in jobs:
            rows.append(_row(*job, device=device, **options))  # type: ignore[arg-type]
            advance()
    return rows


def quality(suites: Sequence[Suite], optima: list[Optima], checkpoint: str | None, device: str) -> list[dict[str, Any]]:
    return _rows(
        [(s.name, s, o, "gnn", {"checkpoint": checkpoint}) for s, o in zip(suites, optima, strict=True)], device
    )


def ablation(
    paper: Suite, optima: Optima, checkpoint: str | None, others: Sequence[str], device: str
) -> list[dict[str, Any]]:
    steps = equal_time_steps([PAPER.network(seed) for seed in list(optima)[:30]], checkpoint, device)
    with tempfile.TemporaryDirectory() as untrained, torch.random.fork_rng(devices=[]):
        save_checkpoint(Path(untrained), PowerGNN(load_checkpoint(checkpoint).model.settings), {}, {})
        variants: list[tuple[str, str, dict[str, Any]]] = [
            ("gnn", "gnn", {"checkpoint": checkpoint}),
            ("gnn, 12 rounds", "gnn", {"checkpoint": checkpoint, "rounds": 12}),
            ("Nothing learned, 12 rounds", "gnn", {"checkpoint": untrained, "rounds": 12}),
            ("Nothing learned, until settled", "gnn", {"checkpoint": untrained}),
            (f"gradient at the time of gnn, {steps} steps", "gradient", {"steps": steps}),
            ("gradient", "gradient", {}),
            *((f"{Path(other).name}, 12 rounds", "gnn", {"checkpoint": other, "rounds": 12}) for other in others),
        ]
        return _rows([(name, paper, optima, policy, options) for name, policy, options in variants], device)


def quality_table(title: str, rows: list[dict[str, Any]]) -> TextTable:
    header = [
        "",
        "Reachable drops",
        "Mean",
        "5th pct.",
        "Worst",
        "Floors missed",
        "LP fallbacks",
        "No last step: mean",
        "No last step: missed",
    ]
    cells = [
        [
            row["name"],
            f"{row['reachable']} of {row['drops']}",
            *(shown(full.get(key), ".1f", 100) for key in _STATISTICS),
            str(full["missed"]),
            str(full["fallbacks"]),
            shown(bare.get("mean"), ".1f", 100),
            str(bare["missed"]),
        ]
        for row in rows
        for full, bare in [(row["with_last_step"], row["without_last_step"])]
    ]
    gap = max(row["largest_gap_of_optimal"] or 0 for row in rows)
    return TextTable(
        title,
        header,
        cells,
        (
            f"In % of the minimum rate of `optimal`, whose gap to its bound was at most {gap:.2%}. A missed "
            "floor counts as zero."
        ),
    )
