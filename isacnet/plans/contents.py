"""An allocation with all that belongs to it, as one table for each kind of thing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise, repeat
from typing import Any

import numpy as np
from scipy import sparse

from isacnet.physics.allocation import Allocation
from isacnet.physics.goal import Goal
from isacnet.physics.metrics import Metrics, decibel
from isacnet.physics.network import Network
from isacnet.readers.deployment import local_map
from isacnet.text import counted, figure, label

# Columns by name. A value that is not known is None.
Columns = dict[str, list[Any]]

KINDS = ("ap", "ue", "target")


def _cells(values: Any) -> list[Any]:
    return [None if isinstance(v, float) and not np.isfinite(v) else v for v in np.asarray(values).tolist()]


def records(columns: Columns) -> list[dict[str, Any]]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _joined(mask: Any) -> list[str]:
    rows = sparse.csr_array(mask).sorted_indices()
    return [" ".join(map(str, rows.indices[start:stop].tolist())) for start, stop in pairwise(rows.indptr.tolist())]


@dataclass(frozen=True, repr=False)
class Contents:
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

    @property
    def readings(self) -> tuple[str, ...]:
        """Which column of each table was taken for what, in which unit, and what was kept."""
        return self.network.readings

    def whereabouts(self, kind: str) -> dict[str, np.ndarray]:
        """What the network knows of where its sites came from and where they stand."""
        network, out = self.network, {}
        if (rows := getattr(network, f"{kind}_row")) is not None:
            out["source_row"] = rows
        if (position := getattr(network, f"{kind}_position_m")) is not None:
            if network.map_origin_deg is not None:
                east, north = position[:, :2].T.tolist()
                longitude, latitude = local_map(network.map_origin_deg)(east, north, inverse=True)
                out |= {"lat": np.round(latitude, 8), "lon": np.round(longitude, 8)}
            out |= dict(zip(("x_m", "y_m", "height_m"), position.T.round(3), strict=True))
        return out

    def _sites(self, kind: str, count: int, **facts: Any) -> Columns:
        names = getattr(self.network, f"{kind}_name")
        head = {kind: range(count), "name": [""] * count if names is None else names}
        return {name: _cells(values) for name, values in (head | facts | self.whereabouts(kind)).items()}

    @cached_property
    def wanted_rate_bps(self) -> np.ndarray:
        return (self.allocation.goal or Goal()).demands_of(self.network)[0]

    @property
    def figures(self) -> dict[str, Any]:
        rate = self.metrics.rate_bps
        figures = {
            "percentile_5_rate_bps": np.percentile(rate, 5),
            "served_share": np.mean(rate >= self.wanted_rate_bps),
        }
        return figures | {"method": self.method} if self.tiles else figures

    @property
    def method(self) -> str:
        return f"{counted(self.tiles, 'tile')}; the rates rest on a far-field estimate"

    @cached_property
    def sites(self) -> dict[str, Columns]:
        n, a, m = self.network, self.allocation, self.metrics
        data_w, sensing_w = a.data_power_w.sum(axis=0), a.sensing_power_w.sum(axis=0)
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
            | {"wanted_mbps": _cells(self.wanted_rate_bps / 1e6)},
            "target": self._sites(
                "target",
                n.num_targets,
                seen=~np.isin(np.arange(n.num_targets), a.unseen_targets),
                **chances,
                effective_sir_db=decibel(m.effective_sir),
                listening_aps=_joined(n.listens),
                lighting_aps=_joined(n.illuminates),
            ),
        }

    @cached_property
    def links(self) -> Columns:
        n, a = self.network, self.allocation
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

    def summary(self) -> list[list[str]]:
        """The few lines that the terminal, the page and the workbook open with."""
        n, a, rate = self.network, self.allocation, self.metrics.rate_bps / 1e6
        served = np.delete(np.arange(n.num_ues), a.unserved_ues)
        seen, sir = np.delete(np.arange(n.num_targets), a.unseen_targets), self.metrics.effective_sir
        worst = served[rate[served].argmin()]
        status = a.status if a.settled else f"{a.status}, not settled"
        rows = [["Policy", a.policy], ["Goal", str(a.goal)], ["Status", status]]
        rows += [[f"Minimum rate: {label('UE', n.ue_name, worst)}", f"{rate[worst]:.4g} Mb/s"]]
        rows += [["5th-percentile rate", f"{self.figures['percentile_5_rate_bps'] / 1e6:.4g} Mb/s"]]
        rows += [["Median rate", f"{np.median(rate):.4g} Mb/s"], ["Sum rate", f"{figure(rate.sum(), 4)} Mb/s"]]
        wanted = np.unique(self.wanted_rate_bps / 1e6)
        aim = "their wanted rate" if wanted[1:].size else f"{wanted[0]:g} Mb/s"
        rows.append([f"UEs that get {aim}", f"{self.figures['served_share']:.1%}"])
        if self.tiles:
            rows.append(["Method", self.method])
        if a.unserved_ues:
            rows.append(["UEs without service", f"{len(a.unserved_ues)} of {n.num_ues}"])
        if a.unseen_targets:
            rows.append(["Targets unseen", f"{len(a.unseen_targets)} of {n.num_targets}"])
        for name, chances in self.forecasts.items():
            rows.append(
                [f"Forecast detection, {name}", f"{chances.mean():.0%} on average, {chances.min():.0%} at worst"]
            )
        if len(seen):
            weakest, floor_db = seen[sir[seen].argmin()], a.goal and a.goal.sir_floor_db
            rows.append(
                [f"Lowest effective SIR: {label('target', n.target_name, weakest)}", f"{decibel(sir[weakest]):.2f} dB"]
            )
            rows.append(["Floor", "none" if floor_db is None else f"{floor_db:.2f} dB"])
            if a.sir_ceiling_db is not None:
                rows.append(["Ceiling", f"{a.sir_ceiling_db:.2f} dB"])
        watts = " and ".join(f"{figure(power.sum())} W" for power in (a.data_power_w, a.sensing_power_w))
        rows.append(["Power on data and on beams", watts])
        if a.gap is not None:
            rows.append(["Gap to the upper bound", f"{a.gap:.3%}"])
        if a.solver_failures:
            rows.append(["Solver failures", str(a.solver_failures)])
        return rows
