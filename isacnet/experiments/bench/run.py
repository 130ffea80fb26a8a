"""Running the parts of the benchmark, and keeping their results."""

import platform
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from isacnet.experiments.bench import glrt, quality, scale, speed
from isacnet.experiments.bench.suites import SUITES, optima, site_suite
from isacnet.experiments.text_tables import as_markdown, print_table
from isacnet.parallel import Workers, check_device, cores, one_thread
from isacnet.policies.gnn.checkpoint import load_checkpoint
from isacnet.storage import versions, write_json, write_text

_SPEED_DROPS = 200


@dataclass(frozen=True)
class Bench:
    out: Path | None
    drops: int | None
    largest: int
    sites: Sequence[str]
    checkpoint: str | None
    others: Sequence[str]
    device: str
    workers: Workers


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    names = (
        [line.partition(":")[2].strip() for line in info.read_text().splitlines() if line.startswith("model name")]
        if info.exists()
        else []
    )
    return names[0] if names else platform.processor() or platform.machine()


def run_bench(parts: Sequence[str], b: Bench) -> None:
    check_device(b.device)
    for other in b.others:
        load_checkpoint(other)
    machine = {"processor": _processor(), "cores": cores(), "system": platform.system(), "device": b.device}
    record = {
        "format_version": 1,
        "machine": machine,
        "versions": versions(),
        "model_sha256": load_checkpoint(b.checkpoint).sha256,
    }
    print(", ".join(f"{name}: {value}" for name, value in machine.items()))
    suites = [
        replace(suite, drops=min(suite.drops, b.drops or suite.drops)) for suite in (*SUITES, *map(site_suite, b.sites))
    ]
    store = b.out / "optima.json" if b.out else None
    for part in parts:
        with one_thread():
            if part == "speed":
                rows = speed.speed(b.drops or _SPEED_DROPS, b.checkpoint, b.device)
                table = speed.speed_table(rows)
            elif part == "quality":
                rows = quality.quality(suites, optima(suites, b.workers, store), b.checkpoint, b.device)
                table = quality.quality_table("Quality of gnn on unseen networks", rows)
            elif part == "ablation":
                rows = quality.ablation(
                    suites[0], optima(suites[:1], b.workers, store)[0], b.checkpoint, b.others, b.device
                )
                table = quality.quality_table("Ablation on the paper's networks", rows)
            elif part == "detection":
                rows = glrt.detectors(b.device)
                table = glrt.detector_table(rows)
            else:
                rows = scale.scale(b.largest, b.checkpoint, b.device)
                table = scale.scale_table(rows)
        print_table(table)
        if b.out:
            write_json(b.out / f"{part}.json", record | {"rows": rows})
            write_text(b.out / f"{part}.md", as_markdown(table))
            if plot := {"speed": speed.plot_speed, "scale": scale.plot_scale}.get(part):
                plot(rows, b.out / part)
