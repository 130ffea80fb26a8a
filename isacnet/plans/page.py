"""A plan as one self-contained page."""

from pathlib import Path
from typing import Any

from isacnet.config.goals import GOALS
from isacnet.pages.html import write_html
from isacnet.pages.tables import TextTable
from isacnet.plans.contents import Columns, Contents
from isacnet.plans.drawing import drawing

MARK = "isacnet allocate"

_MOST_ROWS = 3000
# The heading and format of each column that the page shows.
_SHOWN = {
    "ap": ("AP", ""),
    "ue": ("UE", ""),
    "target": ("Target", ""),
    "name": ("Name", ""),
    "role": ("Role", ""),
    "power_dbm": ("Power (dBm)", ".1f"),
    "budget_dbm": ("Budget (dBm)", ".1f"),
    "ues": ("UEs", ""),
    "listens_for": ("Listens for", ""),
    "rate_mbps": ("Rate (Mb/s)", "#.3g"),
    "wanted_mbps": ("Wanted (Mb/s)", "g"),
    "sinr_db": ("SINR (dB)", ".1f"),
    "pilot": ("Pilot", ""),
    "serving_aps": ("Served by", ""),
    "forecast_glrt_nulling": ("Forecast, glrt-nulling", ".0%"),
    "forecast_glrt_local": ("Forecast, glrt-local", ".0%"),
    "forecast_glrt": ("Forecast, glrt", ".0%"),
    "forecast_glrt_noise_only": ("Forecast, glrt-noise-only", ".0%"),
    "effective_sir_db": ("Effective SIR (dB)", ".1f"),
    "listening_aps": ("Heard by", ""),
    "lighting_aps": ("Lit by", ""),
    "source_row": ("Source row", ""),
    "lat": ("Latitude", ".6f"),
    "lon": ("Longitude", ".6f"),
    "x_m": ("x (m)", ".0f"),
    "y_m": ("y (m)", ".0f"),
    "height_m": ("Height (m)", ".3g"),
}


def _table(title: str, columns: Columns) -> TextTable:
    hidden = {"x_m", "y_m"} if "lat" in columns else set()
    names = [name for name in columns if name in _SHOWN and name not in hidden and any(v != "" for v in columns[name])]

    def cell(name: str, value: Any) -> str:
        return "–" if value in (None, "") else format(value, _SHOWN[name][1])

    rows = list(zip(*([cell(name, value) for value in columns[name]] for name in names), strict=True))
    cut = f"The first {_MOST_ROWS:,} of {len(rows):,}. The .xlsx and .geojson outputs hold all."
    return TextTable(title, [_SHOWN[name][0] for name in names], rows[:_MOST_ROWS], cut if rows[_MOST_ROWS:] else "")


def write_page(path: Path, plan: Contents) -> None:
    titles = {"target": "Targets", "ap": "Access points (APs)", "ue": "Users (UEs)"}
    tables = [_table(title, plan.sites[kind]) for kind, title in titles.items() if plan.sites[kind][kind]]
    meaning = plan.allocation.goal and GOALS[plan.allocation.goal.name].meaning
    write_html(
        path,
        Path(__file__).with_name("page.html.j2"),
        generator=MARK,
        plan=plan,
        map=drawing(plan),
        tables=tables,
        meaning=meaning,
    )
