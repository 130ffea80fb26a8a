"""A plan's sites and links, as the layers of a map."""

from typing import Any

import numpy as np

from isacnet.pages.map import Layer, Lines, Marks
from isacnet.pages.scales import SHARES, UNKNOWN, Scale
from isacnet.plans.contents import KINDS, PlanContents, records
from isacnet.plans.summary import needed_dwell
from isacnet.scenario.distances import offset_m
from isacnet.scoring.metrics import decibel
from isacnet.support.text import counted, percentage, printable

# More links than the first would hide the sites, and start switched off. Beyond the second, the weakest are left out.
_MOST_SHOWN, _MOST_LINKS = 400, 20_000
_RANGE_DB, _LONGEST_LABEL = 40, 26


def heading(kind: str, index: int, name: str) -> str:
    return f"{kind} {index}" + (f": {printable(name)}" if name else "")


def mark_label(kind: str, index: int, name: str) -> str:
    """Tables and holes go by the number, so a mark has that beside its name."""
    short = name if len(name) <= _LONGEST_LABEL else name[: _LONGEST_LABEL - 1] + "…"
    return f"{kind} {index}" + (f" ({printable(short)})" if name else "")


def _ap_layers(plan: PlanContents, at_m: np.ndarray) -> list[Layer]:
    def facts(ap: dict[str, Any]) -> str:
        if ap["role"] == "transmits":
            return f"Sends {ap['power_dbm']:.1f} of {ap['budget_dbm']:.1f} dBm; serves {counted(ap['ues'], 'UE')}"
        return f"Listens for target {ap['listens_for'].replace(' ', ', ')}" if ap["role"] == "listens" else "Idle"

    layers: list[Layer] = []
    for role, name, marker, size, fill in (
        ("idle", "Idle APs", "triangle", 9, UNKNOWN),
        ("transmits", "APs that transmit", "triangle", 12, "#24292f"),
        ("listens", "APs that listen", "square", 10, "#ffffff"),
    ):
        aps = [ap for ap in records(plan.sites["ap"]) if ap["role"] == role]
        titles = [f"{heading('AP', ap['ap'], ap['name'])}\n{facts(ap)}" for ap in aps]
        labels = [mark_label("AP", ap["ap"], ap["name"]) for ap in aps]
        layers.append(Marks(name, at_m[[ap["ap"] for ap in aps]], marker, size, fill, titles, labels))
    return layers


def _ue_layers(plan: PlanContents, at_m: np.ndarray) -> list[Layer]:
    ues = records(plan.sites["ue"])
    rate = plan.metrics.rate_bps
    beside = [f"; fpc gives {own / 1e6:.3g}" for own in plan.fpc.metrics.rate_bps] if plan.fpc else [""] * len(ues)
    titles = [
        f"{heading('UE', ue['ue'], ue['name'])}\n{ue['rate_mbps']:.3g} Mb/s{fpc}\nWants {ue['wanted_mbps']:g} Mb/s"
        for ue, fpc in zip(ues, beside, strict=True)
    ]
    scale = Scale.of_rates(rate)
    poor = np.flatnonzero(rate < plan.wanted_rate_bps)
    labels = [mark_label("UE", ue["ue"], ue["name"]) if ue["name"] or ue["ue"] in poor else "" for ue in ues]
    return [
        Marks("UEs that get too little", at_m[poor], "circle", 16, "#ff5a4d", [titles[i] for i in poor], rim="#b2182b"),
        Marks("UEs, by rate", at_m, "circle", 10, scale.colours_of(rate), titles, labels, scale=scale),
    ]


def _target_layer(plan: PlanContents, at_m: np.ndarray) -> Layer:
    targets = records(plan.sites["target"])
    chances = next(iter(plan.forecasts.values()), None)
    titles = [f"{heading('Target', own['target'], own['name'])}\n{own['height_m']:.0f} m high" for own in targets]
    labels = [mark_label("Target", own["target"], own["name"]) for own in targets]
    if chances is None:
        return Marks("Targets", at_m, "star", 20, "#d55e00", titles, labels)
    titles = [
        f"{title}\nDetected {percentage(chance)} of the time\nDwell for 95%: {needed_dwell(own['dwell_needed_s'])}"
        for title, chance, own in zip(titles, chances, targets, strict=True)
    ]
    return Marks("Targets, by detection", at_m, "star", 20, SHARES.colours_of(chances), titles, labels, scale=SHARES)


def _link_layers(plan: PlanContents, at_m: dict[str, np.ndarray]) -> list[Layer]:
    network = plan.network
    layers = list[Layer]()

    def ends(kind: str, nodes: np.ndarray, aps: np.ndarray) -> np.ndarray:
        node_m = at_m[kind][nodes]
        return np.stack([node_m, node_m + offset_m(at_m["ap"][aps], node_m, network.wrap_side_m)], axis=1)

    kinds, nodes, aps, power_w = (np.array(plan.links[name]) for name in ("kind", "node", "ap", "power_w"))
    width = 2.6 * (1 + decibel(power_w / network.ap_power_w.max()) / _RANGE_DB)
    for kind, name, colour in (("ue", "Data links", "#0072b2"), ("target", "Beams", "#d55e00")):
        if kind in at_m:
            own = np.flatnonzero((kinds == kind) & (width > 0.2))
            own = own[np.argsort(-width[own], kind="stable")[:_MOST_LINKS]]
            widths = width[own].round(1).tolist()
            layers.append(
                Lines(name, ends(kind, nodes[own], aps[own]), colour, widths, shown=len(width) <= _MOST_SHOWN)
            )
    if "target" in at_m:
        echoes = ends("target", *network.listens.nonzero())
        layers.append(Lines("Echoes", echoes, "#1b1f23", 1.4, dashed=True, shown=len(width) <= _MOST_SHOWN))
    return layers


def layers_of(plan: PlanContents) -> list[Layer]:
    """Empty if the network has no positions."""
    positions = {kind: getattr(plan.network, f"{kind}_position_m") for kind in KINDS}
    at_m = {kind: position[:, :2] for kind, position in positions.items() if position is not None}
    if "ap" not in at_m:
        return []
    layers = _link_layers(plan, at_m) + _ap_layers(plan, at_m["ap"])
    layers += _ue_layers(plan, at_m["ue"]) if "ue" in at_m else []
    return [*layers, _target_layer(plan, at_m["target"])] if "target" in at_m else layers
