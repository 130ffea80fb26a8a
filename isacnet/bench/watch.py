"""What the detector, the powers and the roles of `watch` each gain over `operator`, with detection by trials."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from isacnet.config import load_config
from isacnet.detection.detect import detect
from isacnet.detection.forecast import WATCHED
from isacnet.goals.goal import Goal
from isacnet.pages.plotting import COLOURS, save_figure, styled
from isacnet.pages.tables import Columns, Rows, TextTable, in_ms, percent, table_of
from isacnet.physics.network import Network
from isacnet.policies.registry import allocate
from isacnet.roles.choose import choose_roles
from isacnet.scenario.build import simulate
from isacnet.scoring.allocation import Allocation
from isacnet.scoring.metrics import Scorer
from isacnet.scoring.outcome import outcome
from isacnet.support.parallel import Workers
from isacnet.support.progress import timed
from isacnet.support.warning import gathered

TRIALS = 144
# Each row's policy, its config, its detector, and whether the roles are chosen.
_ROWS = {
    "fpc, glrt-local": ("fpc", "operator", "glrt-local", False),
    "gnn for service, glrt-local": ("gnn", "operator", "glrt-local", False),
    "fpc, lrt": ("fpc", "watch", "lrt", False),
    "gnn for service, lrt": ("gnn", "operator", "lrt", False),
    "gnn for watch, lrt": ("gnn", "watch", "lrt", False),
    "fpc, lrt, chosen roles": ("fpc", "watch", "lrt", True),
    "gnn for watch, lrt, chosen roles": ("gnn", "watch", "lrt", True),
}
_BASELINE, _OURS = "gnn for service, glrt-local", "gnn for watch, lrt"
# Trials take most of the time, so the other rows have the closed form alone.
_BY_TRIALS = (_BASELINE, _OURS, "gnn for watch, lrt, chosen roles")
_CURVES = {"service": ("operator", (0.0, 0.1, None, 1.0, 3.0)), "watch": ("watch", (4.0, None, 30.0, 100.0))}
# Of each this many drops, one is also solved by `optimal`.
_DROPS_FOR_AN_OPTIMUM, _TIMED_DROPS = 8, 20


def _seen(scorer: Scorer, allocation: Allocation, detector: str) -> dict[str, np.ndarray]:
    """The UEs' rates, and the targets' chances by the closed form."""
    powers = allocation.data_power_w, allocation.sensing_power_w
    found = outcome(scorer.network, *powers, config="watch", detector=detector)
    return {"rate_bps": scorer.metrics(*powers).rate_bps, "closed_form": found.detection[0].numpy()}


def _one_drop(seed: int) -> dict[Any, Any]:
    given = simulate("watch", seed)
    with gathered():
        scorers = {False: Scorer(given), True: Scorer(choose_roles(given, config="watch"))}
        found = dict[Any, Any]()
        for name, (policy, config, detector, is_chosen) in _ROWS.items():
            network = scorers[is_chosen].network
            allocation = allocate(network, policy, config=config)
            found[name] = _seen(scorers[is_chosen], allocation, detector)
            if name in _BY_TRIALS:
                seen = detect(network, allocation, detector, config=config, trials=TRIALS, seed=seed)
                found[name]["trials"] = seen.detection_rate
        if seed % _DROPS_FOR_AN_OPTIMUM == 0:
            goal = Goal.of(load_config("watch"))
            ours, best = (
                scorers[False].utility(goal, allocate(given, own, config="watch")) for own in ("gnn", "optimal")
            )
            found["share"] = np.exp(min(ours - best, 0))
    return found


def _times_s(network: Network) -> dict[str, float]:
    with gathered():
        chosen, search_s = timed(partial(choose_roles, network, config="watch"))
        return {
            name: timed(partial(allocate, chosen if is_chosen else network, policy, config=config))[1]
            + is_chosen * search_s
            for name, (policy, config, _, is_chosen) in _ROWS.items()
        }


def _figures(results: list[dict[Any, Any]], key: Any) -> dict[str, Any]:
    pooled = {name: np.concatenate([own[key][name] for own in results]) for name in results[0][key]}
    rate_bps = pooled.pop("rate_bps")
    figures = {"median_rate_bps": np.median(rate_bps), "percentile_5_rate_bps": np.percentile(rate_bps, 5)}
    for method, chance in pooled.items():
        figures |= {f"detected_by_{method}": chance.mean(), f"watched_by_{method}": np.mean(chance >= WATCHED)}
    return figures | {"drops": len(results)}


def watch(drops: int, workers: Workers) -> Rows:
    """A row for each policy, detector and choice of roles."""
    results = workers.map(_one_drop, range(drops), "Detecting")
    # Times are taken again, with nothing else running. The first drop only warms up.
    times = [_times_s(simulate("watch", seed)) for seed in range(min(drops, _TIMED_DROPS) + 1)][1:]
    rows = {
        name: {"name": name, "time_s": np.median([own[name] for own in times])} | _figures(results, name)
        for name in _ROWS
    }
    shares = [own["share"] for own in results if "share" in own]
    rows[_OURS] |= {"mean_share": np.mean(shares), "worst_share": np.min(shares), "solved_drops": len(shares)}
    return list(rows.values())


def watch_table(rows: Rows) -> TextTable:
    """Each figure beside its ratio to that of `gnn` under `operator`."""
    named = {row["name"]: row for row in rows}
    base, ours = named[_BASELINE], named[_OURS]

    def with_ratio(key: str, scale: float, form: str) -> Any:
        return lambda row: f"{scale * row[key]:{form}} (×{row[key] / (base[key] or np.nan):.2f})" if key in row else "–"

    columns: Columns = {"": "name", "Detected (%)": percent("detected_by_trials")}
    columns["Watched (%)"] = with_ratio("watched_by_trials", 100, ".1f")
    columns["Closed form: detected (%)"] = percent("detected_by_closed_form")
    columns["Closed form: watched (%)"] = with_ratio("watched_by_closed_form", 100, ".1f")
    columns["Median (Mb/s)"] = with_ratio("median_rate_bps", 1e-6, ".0f")
    columns["5th pct. (Mb/s)"] = with_ratio("percentile_5_rate_bps", 1e-6, ".1f")
    columns["Time (ms)"] = in_ms("time_s")
    note = (
        f"{base['drops']} drops, {TRIALS} trials each. On {ours['solved_drops']} of them, gnn for watch reaches "
        f"{ours['mean_share']:.1%} of the best found on average, and {ours['worst_share']:.1%} at worst."
    )
    return table_of("Watching drones under operator's radio", list(named.values()), columns, note)


def _one_drops_curves(seed: int) -> dict[Any, Any]:
    scorer = Scorer(simulate("watch", seed))
    with gathered():
        allocations: dict[Any, Allocation] = {("fpc", None): allocate(scorer.network, "fpc", config="watch")}
        for name, (config, weights) in _CURVES.items():
            for weight in weights:
                goal = Goal(name, sensing_weight=weight, wanted_rate_bps=load_config(config).goal.wanted_rate_bps)
                allocations[name, weight] = allocate(scorer.network, config=config, goal=goal)
        return {key: _seen(scorer, allocation, "lrt") for key, allocation in allocations.items()}


def watch_curves(drops: int, workers: Workers) -> Rows:
    """Each goal at several weights of its sensing term, with detection by the closed form of `lrt`."""
    results = workers.map(_one_drops_curves, range(drops), "Allocating")
    return [
        {"curve": name, "sensing_weight": weight} | _figures(results, (name, weight)) for name, weight in results[0]
    ]


def watch_curves_table(rows: Rows) -> TextTable:
    """The points of the plot. A goal's default weight is left blank."""
    columns: Columns = {"": "curve", "Sensing weight": ("sensing_weight", "g")}
    columns |= {"Detected (%)": percent("detected_by_closed_form"), "Watched (%)": percent("watched_by_closed_form")}
    columns["Median (Mb/s)"] = "median_rate_bps", ".0f", 1e-6
    columns["5th pct. (Mb/s)"] = "percentile_5_rate_bps", ".1f", 1e-6
    return table_of("Drones against rates, with lrt", rows, columns)


def plot_watch(rows: Rows, stem: Path) -> None:
    """The watched share against the median rate. A large mark is a goal's default weight."""
    with styled():
        figure = Figure(figsize=(5.6, 3.4))
        axes = figure.subplots()
        for name, colour, marker in zip(("watch", "service", "fpc"), COLOURS, "os^", strict=False):
            own = [row for row in rows if row["curve"] == name]
            rate, watched = np.transpose(
                [(row["median_rate_bps"] / 1e6, 100 * row["watched_by_closed_form"]) for row in own]
            )
            usual = [row["sensing_weight"] for row in own].index(None)
            axes.plot(rate, watched, color=colour, marker=marker, markersize=3)
            label = name if name == "fpc" else f"gnn for {name}"
            axes.plot(rate[usual], watched[usual], color=colour, marker=marker, markersize=8, ls="", label=label)
        axes.set(xlabel="Median UE's rate (Mb/s)", ylabel="Drones watched (%)", xlim=(0, None))
        axes.legend(loc="lower left")
        save_figure(figure, stem)
