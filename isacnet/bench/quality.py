"""Shares of the optimum: of the GNN on every suite, and of its ablations on the paper's networks."""

import tempfile
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch

from isacnet.bench.speed import equal_time_steps
from isacnet.bench.suites import Suite
from isacnet.comparison.summary import share_statistics
from isacnet.models.checkpoint import save_checkpoint
from isacnet.models.local_gnn import ROUNDS
from isacnet.models.resolve import resolve
from isacnet.pages.tables import Columns, Rows, TextTable, percent, table_of
from isacnet.policies.registry import allocate_many
from isacnet.scoring.allocation import Allocation
from isacnet.scoring.metrics import Scorer
from isacnet.support.progress import progress
from isacnet.support.warning import gathered

Optima = dict[int, dict[str, Any]]
# A row's name, the policy, and its options.
Entrant = tuple[str, str, dict[str, Any]]

_BAD = 0.97
_FEW_ROUNDS = 8


def _score(suite: Suite, scorers: list[Scorer], optima: Optima, policy: str, **options: Any) -> dict[str, Any]:
    by_floor, found = defaultdict(list), dict[int, Allocation]()
    for index, optimum in enumerate(optima.values()):
        by_floor[optimum["sir_floor_db"]].append(index)
    for floor_db, members in by_floor.items():
        networks = [scorers[index].network for index in members]
        found.update(zip(members, allocate_many(networks, policy, floor_db, goal=suite.goal, **options), strict=True))
    shares = np.array(
        [
            scorers[index].worth(suite.goal.with_floor(optimum["sir_floor_db"]), found[index]) / optimum["worth"]
            for index, optimum in enumerate(optima.values())
        ]
    )
    flagged = np.array([not found[index].settled for index in range(len(found))], bool)
    counts: dict[str, Any] = {
        "missed": int((shares == 0).sum()),
        "fallbacks": sum(allocation.used_fallback for allocation in found.values()),
        "bad": int((shares < _BAD).sum()),
        "bad_and_flagged": int((flagged & (shares < _BAD)).sum()),
        "good_but_flagged": int((flagged & (shares >= _BAD)).sum()),
    }
    if gaps := [allocation.gap for allocation in found.values() if allocation.gap is not None]:
        counts |= {"median_gap": np.median(gaps), "largest_gap": max(gaps)}
    return (share_statistics(shares) if len(shares) else {}) | counts


def _rows(suite: Suite, optima: Optima, entrants: Sequence[Entrant], device: str, advance: Any) -> Rows:
    scorers, rows = [Scorer(suite.network(seed)) for seed in optima], []
    gaps = [optimum["gap"] for optimum in optima.values() if optimum["gap"] is not None]
    for name, policy, options in entrants:
        with gathered():
            full, bare = (
                _score(suite, scorers, optima, policy, device=device, last_step=on, **options) for on in (True, False)
            )
        sizes = {"drops": suite.drops, "reachable": len(optima), "largest_gap_of_optimal": max(gaps, default=None)}
        rows.append({"name": name} | sizes | {"with_last_step": full, "without_last_step": bare})
        advance()
    return rows


def quality(suites: Sequence[Suite], optima: list[Optima], checkpoint: str | None, device: str) -> Rows:
    with progress("Scoring", len(suites)) as advance:
        return [
            row
            for suite, own in zip(suites, optima, strict=True)
            for row in _rows(suite, own, [(suite.name, "gnn", {"checkpoint": checkpoint})], device, advance)
        ]


def other_model(text: str) -> dict[str, Any]:
    """The options for RUN, or for RUN@FILE.py:NAME."""
    run, at, code = text.rpartition("@")
    return {"checkpoint": run, "model": code} if at and ":" in code else {"checkpoint": text, "rounds": _FEW_ROUNDS}


def ablation(paper: Suite, optima: Optima, checkpoint: str | None, others: Sequence[str], device: str) -> Rows:
    steps = equal_time_steps([paper.network(seed) for seed in list(optima)[:30]], paper.goal, checkpoint, device)
    trained, few = resolve(paper.goal, checkpoint=checkpoint), f", {_FEW_ROUNDS} rounds"
    with tempfile.TemporaryDirectory() as untrained, torch.random.fork_rng(devices=[]):
        save_checkpoint(Path(untrained), type(trained.model)(trained.model.settings), trained.experience, {})
        entrants: list[Entrant] = [("gnn", "gnn", {"checkpoint": checkpoint})]
        if paper.goal.is_local:
            plain = (ROUNDS, 2 * ROUNDS, 4 * ROUNDS)
            entrants += [(f"Nothing learned, {n} rounds", "gnn", {"checkpoint": untrained, "rounds": n}) for n in plain]
        else:
            entrants += [
                (f"gnn{few}", "gnn", {"checkpoint": checkpoint, "rounds": _FEW_ROUNDS}),
                (f"Nothing learned{few}", "gnn", {"checkpoint": untrained, "rounds": _FEW_ROUNDS}),
                ("Nothing learned, until settled", "gnn", {"checkpoint": untrained}),
            ]
        entrants.append((f"gradient at the time of gnn, {steps} steps", "gradient", {"steps": steps}))
        entrants.append(("gradient", "gradient", {}))
        for options in map(other_model, others):
            entrants.append((Path(options["checkpoint"]).name + (few if "rounds" in options else ""), "gnn", options))
        with progress("Scoring", len(entrants)) as advance:
            return _rows(paper, optima, entrants, device, advance)


def _flags(rows: Rows, key: str) -> str:
    bad, caught, wolf = (sum(row[key][name] for row in rows) for name in ("bad", "bad_and_flagged", "good_but_flagged"))
    good = sum(row["reachable"] for row in rows) - bad
    return f"{caught} of the {bad} drops under {_BAD:.0%}, and {wolf} of the other {good:,}"


def quality_table(title: str, rows: Rows) -> TextTable:
    flat = [row | row["with_last_step"] | {f"bare_{k}": v for k, v in row["without_last_step"].items()} for row in rows]
    columns: Columns = {"": "name", "Reachable drops": "{reachable} of {drops}".format_map, "Mean": percent("mean", 2)}
    columns |= {"5th pct.": percent("percentile_5"), "Worst": percent("worst"), "Floors missed": "missed"}
    if any("median_gap" in row for row in flat):
        columns |= {"Proven gap: median": percent("median_gap", 2), "Largest": percent("largest_gap", 2)}
    columns |= {"Finished by LPs": "fallbacks", "No last step: mean": percent("bare_mean")}
    gaps = [row["largest_gap_of_optimal"] for row in rows if row["largest_gap_of_optimal"] is not None]
    yardstick = (
        f"whose gap to its bound was at most {max(gaps):.2%}" if gaps else "which is not certified for this goal"
    )
    note = (
        f"In % of `optimal`, {yardstick}. A missed floor counts as zero. Flagged as not settled: "
        f"{_flags(rows, 'with_last_step')}. Without the last step: {_flags(rows, 'without_last_step')}."
    )
    return table_of(title, flat, columns | {"No last step: missed": "bare_missed"}, note)
