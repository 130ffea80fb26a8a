"""The few lines that the terminal, the page and the workbook open with."""

import numpy as np

from isacnet.config.schema import LONGEST_DWELL_S
from isacnet.detection.forecast import WATCHED
from isacnet.pages.tables import TextTable
from isacnet.physics.formulas import NEPER_PER_DB
from isacnet.plans.contents import PlanContents
from isacnet.scoring.margins import are_met
from isacnet.scoring.metrics import decibel
from isacnet.support.text import counted, duration, figure, label, percentage, proven


def needed_dwell(seconds: float | None) -> str:
    """In words."""
    return duration(seconds) if seconds is not None and np.isfinite(seconds) else f"over {duration(LONGEST_DWELL_S)}"


def position_error(error_m: float | None) -> str:
    """In words."""
    return f"{figure(error_m, 2)} m" if error_m is not None and error_m < 1000 else "over 1 km"


def _rates(plan: PlanContents) -> dict[str, str]:
    n = plan.network
    a = plan.allocation
    rate = plan.metrics.rate_bps / 1e6
    served = np.delete(np.arange(n.num_ues), a.unserved_ues)
    worst = served[rate[served].argmin()]
    wanted = np.unique(plan.wanted_rate_bps / 1e6)
    aim = "their wanted rate" if wanted[1:].size else f"{wanted[0]:g} Mb/s"
    least = "under 0.001" if 0 < rate[worst] < 1e-3 else f"{rate[worst]:.4g}"
    rows = {
        "Minimum rate": f"{least} Mb/s, {label('UE', n.ue_name, worst)}",
        "5th-percentile rate": f"{plan.figures['percentile_5_rate_bps'] / 1e6:.4g} Mb/s",
        "Median rate": f"{np.median(rate):.4g} Mb/s",
        "Sum rate": f"{figure(rate.sum(), 4)} Mb/s",
        f"UEs that get {aim}": f"{plan.figures['served_share']:.1%}",
        "UEs that get less": f"{np.count_nonzero(plan.metrics.rate_bps < plan.wanted_rate_bps):,} of {n.num_ues:,}",
    }
    return rows | ({"UEs without service": f"{len(a.unserved_ues):,} of {n.num_ues:,}"} if a.unserved_ues else {})


def _sensing(plan: PlanContents) -> dict[str, str]:
    n = plan.network
    a = plan.allocation
    rows = {}
    if a.unseen_targets:
        rows["Targets unseen"] = f"{len(a.unseen_targets):,} of {n.num_targets:,}"
    for name, chances in plan.forecasts.items():
        rows[f"Forecast detection, {name}"] = (
            f"{percentage(chances.mean())} on average, {percentage(chances.min())} at worst"
        )
    if plan.dwell_needed_s is not None:
        usual, most = map(needed_dwell, np.quantile(plan.dwell_needed_s, [0.5, 1], method="higher"))
        rows["Dwell needed for 95%"] = f"{usual} in the median, {most} at worst"
    if plan.position_error_m is not None:
        usual, most = map(position_error, np.quantile(plan.position_error_m, [0.5, 1], method="higher"))
        rows["Position error, at best"] = f"{usual} in the median, {most} at worst"
    if len(seen := np.delete(np.arange(n.num_targets), a.unseen_targets)):
        sir = plan.metrics.effective_sir
        floor_db = a.goal and a.goal.sir_floor_db
        weakest = seen[sir[seen].argmin()]
        rows["Lowest effective SIR"] = f"{decibel(sir[weakest]):.2f} dB, {label('target', n.target_name, weakest)}"
        rows["Floor"] = "none" if floor_db is None else f"{floor_db:.2f} dB"
        if a.sir_ceiling_db is not None:
            rows["Ceiling"] = f"{a.sir_ceiling_db:.2f} dB"
    return rows


def _status(plan: PlanContents) -> str:
    """`ok` only if nothing falls short. The allocation's own status knows nothing of forecasts and wanted rates."""
    a = plan.allocation
    said: list[str] = [] if a.status == "ok" else [a.status]
    chances = next(iter(plan.forecasts.values()), np.ones(0))
    if missed := np.count_nonzero(chances < WATCHED):
        said.append(f"{counted(int(missed), 'target')} under {WATCHED:.0%}")
    short = np.count_nonzero(plan.metrics.rate_bps < plan.wanted_rate_bps)
    if short and plan.wanted_by.puts_wanted_rates_first:
        said.append(f"{counted(int(short), 'UE')} short")
    if a.settled is False:
        said.append("not settled")
    return ", ".join(said) or "ok"


def _margin(margin: float) -> str:
    met = "met" if are_met({"": margin}) else "missed"
    return f"{round(margin / NEPER_PER_DB, 2) + 0:+.2f} dB, {met}" if np.isfinite(margin) else met


def results(plan: PlanContents) -> dict[str, str]:
    """A plan's headline figures, in words."""
    a = plan.allocation
    rows = {"Status": _status(plan)} | _rates(plan) | _sensing(plan)
    watts = (f"{figure(power.sum())} W" for power in (a.data_power_w, a.sensing_power_w))
    rows["Power on data and on beams"] = " and ".join(watts)
    rows |= {f"Margin, {name}": _margin(margin) for name, margin in a.margins.items()}
    if a.gap is not None:
        rows["Gap to the upper bound"] = proven(a.gap)
    if a.solver_failures:
        rows["Solver failures"] = str(a.solver_failures)
    return rows


def summary_table(plan: PlanContents, beside_fpc: bool = True) -> TextTable:
    """Those figures as a table, with a column for the fractional rule."""
    plans = [plan, plan.fpc] if beside_fpc and plan.fpc else [plan]
    goal = plan.allocation.goal
    columns = list(map(results, plans))
    rows = [["Goal", goal.name if goal else "", "–"][: len(plans) + 1]]
    rows += [[name, *(column.get(name, "–") for column in columns)] for name in columns[0]]
    header = ["Policy", *(own.allocation.policy for own in plans)]
    return TextTable(plan.title, header, rows, f"Worked out in {plan.method}." if plan.tiles else "")
