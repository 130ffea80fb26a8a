"""An allocation with all that belongs to it, as one table for each kind of thing."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise, repeat
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from isacnet.goals.goal import MAX_MIN, Goal
from isacnet.physics.network import Network
from isacnet.scenario.local_map import in_degrees
from isacnet.scoring.allocation import Allocation
from isacnet.scoring.metrics import Metrics, decibel, service_figures
from isacnet.support.text import counted, without_folders

# Columns by name. A value that is not known is None.
Columns = dict[str, list[Any]]

KINDS = ("ap", "ue", "target")


def cells(values: Any) -> list[Any]:
    """Values as a plain list, with None for what is not finite."""
    return [None if isinstance(v, float) and not np.isfinite(v) else v for v in np.asarray(values).tolist()]


def records(columns: Columns) -> list[dict[str, Any]]:
    """A table by rows."""
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _joined(mask: Any) -> list[str]:
    rows = sparse.csr_array(mask).sorted_indices()
    return [" ".join(map(str, rows.indices[start:stop].tolist())) for start, stop in pairwise(rows.indptr.tolist())]


@dataclass(frozen=True, repr=False)
class PlanContents:
    """What a plan holds, and what its files are written from."""

    network: Network
    allocation: Allocation
    metrics: Metrics
    forecasts: Mapping[str, np.ndarray] = field(default_factory=dict)
    """Each target's chance of detection, by detector."""
    warnings: Sequence[str] = ()
    moved: Sequence[str] = ()
    """What `choose_roles` changed."""
    tiles: int = 0
    """How many it was worked out in; 0 if whole."""
    dwell_needed_s: np.ndarray | None = None
    """The dwell in which the first detector sees each target 95% of the time; infinite if none up to 10 s does."""
    assumptions: Mapping[str, str] = field(default_factory=dict)
    inputs: tuple[Path, ...] = ()
    under_fpc: Callable[[], "PlanContents"] | None = None
    wanted_by: Goal = MAX_MIN
    """The goal whose wanted rates the UEs are held to."""
    position_error_m: np.ndarray | None = None
    """The Cramér–Rao bound on each target's position. It means something only for one that is detected."""

    @cached_property
    def fpc(self) -> "PlanContents | None":
        """The same network under the fractional rule, worked out when it is first asked for. None for `fpc` itself."""
        return self.under_fpc() if self.under_fpc else None

    @property
    def remarks(self) -> list[str]:
        """The warnings, as they are passed on."""
        return [without_folders(text, self.inputs) for text in self.warnings]

    @property
    def readings(self) -> tuple[str, ...]:
        """Which column of each table was taken for what, in which unit, and what was kept."""
        return self.network.readings

    def whereabouts(self, kind: str) -> dict[str, np.ndarray]:
        """What the network knows of where its sites came from and where they stand."""
        network = self.network
        out = {}
        if (rows := getattr(network, f"{kind}_row")) is not None:
            out["source_row"] = rows
        if (position := getattr(network, f"{kind}_position_m")) is not None:
            if network.map_origin_deg is not None:
                longitude, latitude = in_degrees(position[:, :2], network.map_origin_deg).T
                out |= {"lat": np.round(latitude, 8), "lon": np.round(longitude, 8)}
            out |= dict(zip(("x_m", "y_m", "height_m"), position.T.round(3), strict=True))
        return out

    def _sites(self, kind: str, count: int, **facts: Any) -> Columns:
        names = getattr(self.network, f"{kind}_name")
        head = {kind: range(count), "name": [""] * count if names is None else names}
        return {name: cells(values) for name, values in (head | facts | self.whereabouts(kind)).items()}

    @cached_property
    def wanted_rate_bps(self) -> np.ndarray:
        return self.wanted_by.demands_of(self.network)[0]

    @property
    def figures(self) -> dict[str, Any]:
        figures: dict[str, Any] = service_figures(self.metrics.rate_bps, self.wanted_rate_bps)
        return figures | {"method": self.method} if self.tiles else figures

    @property
    def outlook(self) -> dict[str, np.ndarray]:
        """What is known of each target beside its chances."""
        found = {"dwell_needed_s": self.dwell_needed_s, "position_error_m": self.position_error_m}
        return {name: values for name, values in found.items() if values is not None}

    @property
    def method(self) -> str:
        return f"{counted(self.tiles, 'tile')}; the rates rest on a far-field estimate"

    @cached_property
    def sites(self) -> dict[str, Columns]:
        n = self.network
        a = self.allocation
        m = self.metrics
        data_w = a.data_power_w.sum(axis=0)
        sensing_w = a.sensing_power_w.sum(axis=0)
        least_bps = (a.goal or MAX_MIN).min_rates_of(n)
        role = np.where(n.listens.sum(axis=0) > 0, "listens", np.where(data_w + sensing_w > 0, "transmits", "idle"))
        chances = {f"forecast_{name.replace('-', '_')}": values for name, values in self.forecasts.items()}
        return {
            "ap": self._sites(
                "ap",
                n.num_aps,
                role=role,
                power_dbm=decibel(data_w + sensing_w) + 30,
                budget_dbm=decibel(n.ap_power_w) + 30,
                data_power_w=data_w,
                sensing_power_w=sensing_w,
                ues=n.serves.sum(axis=0),
                listens_for=_joined(n.listens.T),
            )
            | (
                {}
                if n.ap_azimuth_rad is None
                else {"azimuth_deg": cells((90 - np.degrees(n.ap_azimuth_rad)).round(2) % 360)}
            ),
            "ue": self._sites(
                "ue",
                n.num_ues,
                served=~np.isin(np.arange(n.num_ues), a.unserved_ues),
                rate_mbps=m.rate_bps / 1e6,
                sinr_db=decibel(m.sinr),
                pilot=n.pilot_index,
                serving_aps=_joined(n.serves),
            )
            | {"wanted_mbps": cells(self.wanted_rate_bps / 1e6)}
            | ({"min_mbps": cells(least_bps / 1e6)} if least_bps.any() else {}),
            "target": self._sites(
                "target",
                n.num_targets,
                seen=~np.isin(np.arange(n.num_targets), a.unseen_targets),
                **chances,
                effective_sir_db=decibel(m.effective_sir),
                listening_aps=_joined(n.listens),
                lighting_aps=_joined(n.illuminates),
            )
            | {name: cells(values) for name, values in self.outlook.items()},
        }

    @cached_property
    def links(self) -> Columns:
        n = self.network
        a = self.allocation
        found: list[tuple[int, str, int, float]] = []
        for kind, mask, power in (("ue", n.serves, a.data_power_w), ("target", n.illuminates, a.sensing_power_w)):
            aps, nodes = sparse.csr_array(mask.T).sorted_indices().nonzero()
            if len(aps):
                found += zip(aps.tolist(), repeat(kind), nodes.tolist(), power[nodes, aps].tolist(), strict=False)
        columns: Columns = dict(
            zip(("ap", "kind", "node", "power_w"), map(list, zip(*found, strict=True)), strict=True)
        )

        def add(name: str, missing: Any = None) -> None:
            aps = self.sites["ap"].get(name)
            columns[f"ap_{name}"] = [aps[ap] if aps else missing for ap, *_ in found]
            nodes = {kind: self.sites[kind].get(name) for kind in KINDS}
            columns[f"node_{name}"] = [own[node] if (own := nodes[kind]) else missing for _, kind, node, _ in found]

        if any(getattr(n, f"{kind}_name") is not None for kind in KINDS):
            add("name", "")
        if any(getattr(n, f"{kind}_row") is not None for kind in KINDS):
            for name in ("source_row", *(("x_m", "y_m") if n.map_origin_deg is None else ("lat", "lon"))):
                add(name)
        return columns

    @property
    def title(self) -> str:
        return ", ".join(map(counted, self.network.shape, ("UE", "AP", "target", "antenna"))) + " an AP"

    def __repr__(self) -> str:
        return f"Plan({self.title}; {self.allocation.policy} for {self.allocation.goal}: {self.allocation.status})"
