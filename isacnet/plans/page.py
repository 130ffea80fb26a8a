"""A plan as one self-contained page."""

from pathlib import Path
from typing import Any

from isacnet.pages.html import page
from isacnet.pages.map import drawn_map
from isacnet.pages.tables import TextTable
from isacnet.plans.assumptions import POSITION_ERROR, TERMS
from isacnet.plans.contents import Columns, PlanContents
from isacnet.plans.layers import layers_of
from isacnet.plans.summary import needed_dwell, position_error, summary_table
from isacnet.plans.verdict import verdict
from isacnet.support.text import percentage

MARK = "isacnet allocate"

_MOST_ROWS = 3000
# The heading and format of each column that the page shows.
_SHOWN: dict[str, tuple[str, Any]] = {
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
    "forecast_lrt": ("Forecast, lrt", percentage),
    "forecast_glrt_local": ("Forecast, glrt-local", percentage),
    "forecast_glrt_nulling": ("Forecast, glrt-nulling", percentage),
    "forecast_glrt": ("Forecast, glrt", percentage),
    "forecast_glrt_noise_only": ("Forecast, glrt-noise-only", percentage),
    "dwell_needed_s": ("Dwell for 95%", needed_dwell),
    "position_error_m": ("Position error, at best", position_error),
    "effective_sir_db": ("Effective SIR (dB)", ".1f"),
    "listening_aps": ("Heard by", ""),
    "lighting_aps": ("Lit by", ""),
    "source_row": ("Source row", ""),
    "lat": ("Latitude", ".6f"),
    "lon": ("Longitude", ".6f"),
    "x_m": ("x (m)", ".0f"),
    "y_m": ("y (m)", ".0f"),
    "height_m": ("Height (m)", ".3g"),
    "azimuth_deg": ("Azimuth (°)", ".0f"),
}
PLAN_TERMS = TERMS | {
    "Dwell for 95%": "The dwell in which the leading detector would see the target 95% of the time, at these powers.",
    "Effective SIR": "A target's echo over the others' echoes at its listeners. A floor keeps it above some level.",
    "Detectors": "glrt-nulling first removes the other echoes; glrt-local treats them as noise; glrt does neither. "
    "lrt is glrt-local over several listeners, with each path weighed by its strength.",
    "Position error": POSITION_ERROR,
    "Source row": "The line, row or feature of the file that the site came from.",
}


def _table(title: str, columns: Columns) -> TextTable:
    hidden = {"x_m", "y_m"} if "lat" in columns else set()
    names = [name for name in _SHOWN if name in columns and name not in hidden and any(v != "" for v in columns[name])]

    def cell(name: str, value: Any) -> str:
        if callable(form := _SHOWN[name][1]):
            return form(value)
        return "–" if value in (None, "") else format(value, form)

    rows = list(zip(*([cell(name, value) for value in columns[name]] for name in names), strict=True))
    cut = f"The first {_MOST_ROWS:,} of {len(rows):,}. The .xlsx and .geojson outputs hold all."
    return TextTable(title, [_SHOWN[name][0] for name in names], rows[:_MOST_ROWS], cut if rows[_MOST_ROWS:] else "")


def plan_page(plan: PlanContents) -> str:
    """A plan as one self-contained HTML page."""
    titles = {"target": "Targets", "ap": "Access points (APs)", "ue": "Users (UEs)"}
    layers = layers_of(plan)
    return page(
        Path(__file__).with_name("page.html.j2"),
        generator=MARK,
        plan=plan,
        verdict=verdict(plan),
        summary=summary_table(plan),
        map=drawn_map(layers, plan.network.map_origin_deg) if layers else None,
        tables=[_table(title, plan.sites[kind]) for kind, title in titles.items() if plan.sites[kind][kind]],
        terms=PLAN_TERMS,
    )
