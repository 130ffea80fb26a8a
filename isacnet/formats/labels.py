"""Solver-labelled data sets: a manifest, and one network file with its powers for each drop."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from isacnet.config import Scenario, validated
from isacnet.config.base import version_for
from isacnet.formats.network_file import load_network, network_arrays
from isacnet.formats.writers import allocation_facts, write_arrays
from isacnet.goals.goal import Goal
from isacnet.physics.network import Network
from isacnet.readers.arrays import read_arrays
from isacnet.readers.guards import damage
from isacnet.scoring.allocation import Allocation
from isacnet.scoring.metrics import checked_powers
from isacnet.support.errors import InputError, located
from isacnet.support.storage import check_folder, read_manifest, write_json

FORMAT_VERSION = 7
_MANIFEST = "labels.json"
_FACTS = "status policy sir_floor_db sir_ceiling_db min_sinr_bound gap used_fallback solver_failures".split()
_KINDS: dict[str, Any] = {
    "policy": str,
    "options": dict,
    "sir_floor_db": float | int | None,
    "split": str,
    "scenario": dict,
}


@dataclass(frozen=True)
class LabelSet:
    folder: Path
    policy: str
    options: dict[str, Any]
    goal: Goal
    split: Any
    scenario: Scenario

    @classmethod
    def open(cls, folder: Path) -> "LabelSet":
        manifest = read_manifest(folder / _MANIFEST, FORMAT_VERSION)
        with located(folder / _MANIFEST):
            for key, kind in _KINDS.items():
                if key not in manifest or not isinstance(manifest[key], kind):
                    raise InputError(f"'{key}' is missing or malformed")
            # Version 1 has no goal, since it knew only max-min.
            with damage("label manifest"):
                goal = Goal(**manifest.get("goal", {}) | {"sir_floor_db": manifest["sir_floor_db"]})
            scenario = validated(Scenario, manifest["scenario"])
        return cls(folder, manifest["policy"], manifest["options"], goal, manifest["split"], scenario)

    @property
    def sir_floor_db(self) -> float | None:
        return self.goal.sir_floor_db

    def checked_precoder(self, precoder: str | None) -> str | None:
        """The labels hold only for their own. A user's must be given again, since its code is not stored."""
        stored = self.scenario.precoder, self.scenario.precoder_digest
        if precoder is not None and (precoder, getattr(precoder, "digest", None)) != stored:
            other = "another version of " if precoder == stored[0] else ""
            raise InputError(f"{self.folder}: the labels are for {other}the precoder {stored[0]}")
        return precoder

    def start(self, versions: dict[str, str], contents: list[str]) -> None:
        """Create the data set, or check that the one in the folder is the same, so that it can be continued.

        `contents` are the digests of the policy's code and weights.
        """
        if (self.folder / _MANIFEST).exists():
            stored = self.open(self.folder)
            different = [key for key in ("sir_floor_db", *vars(self)) if getattr(stored, key) != getattr(self, key)]
            if read_manifest(self.folder / _MANIFEST, FORMAT_VERSION).get("contents", contents) != contents:
                different.append("version of the policy's code or weights")
            if different:
                raise InputError(f"{self.folder}: holds labels with another {different[0]}; choose another folder")
            return
        check_folder(self.folder, False, advice="choose another")
        manifest = {key: getattr(self, key) for key in _KINDS}
        manifest |= {
            "contents": contents,
            "goal": self.goal.record(),
            "scenario": self.scenario.model_dump(mode="json"),
        }
        write_json(
            self.folder / _MANIFEST, {"format_version": version_for(manifest)} | manifest | {"versions": versions}
        )

    def path(self, seed: int) -> Path:
        return self.folder / f"drop-{seed:06d}.npz"

    def seeds(self) -> list[int]:
        stems = (path.stem.removeprefix("drop-") for path in self.folder.glob("drop-*.npz"))
        return sorted(int(stem) for stem in stems if stem.isdecimal())

    def write(self, seed: int, network: Network, allocation: Allocation, seconds: float) -> None:
        label = {
            "data_power_w": allocation.data_power_w,
            "sensing_power_w": allocation.sensing_power_w,
            "allocation": json.dumps(allocation_facts(allocation)),
            "solve_time_s": seconds,
        }
        write_arrays(self.path(seed), network_arrays(network) | label)

    def facts(self, seed: int) -> dict[str, Any]:
        """All of a drop's allocation but its powers."""
        with located(self.path(seed)), damage("label"):
            stored = json.loads(str(read_arrays(self.path(seed), ("allocation",))["allocation"]))
            lists = {key: tuple(stored.get(key, ())) for key in ("notes", "unserved_ues", "unseen_targets")}
            return (
                {key: stored[key] for key in _FACTS}
                | lists
                | {"goal": self.goal, "settled": stored.get("settled", True), "margins": stored.get("margins", {})}
            )

    def read(self, seed: int, precoder: str | None = None) -> tuple[Network, Allocation, float]:
        network, facts = load_network(self.path(seed)).with_precoder(precoder), self.facts(seed)
        with located(self.path(seed)), damage("label"):
            stored = read_arrays(self.path(seed), ("data_power_w", "sensing_power_w", "solve_time_s"))
            data, sensing = checked_powers(network, stored["data_power_w"], stored["sensing_power_w"])
            return (
                network,
                Allocation(data_power_w=data, sensing_power_w=sensing, **facts),
                float(stored["solve_time_s"]),
            )
