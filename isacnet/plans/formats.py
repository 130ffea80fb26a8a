"""Each format of `allocate --out`: how to write it, and how to know an earlier one, which alone may be replaced."""

import re
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from isacnet.formats import network_file
from isacnet.formats.outputs import Format, check_apart, check_replaceable, feature_collection, is_page_of, starts_with
from isacnet.formats.writers import allocation_facts, write_arrays, write_csv
from isacnet.plans.contents import KINDS, PlanContents, records
from isacnet.plans.page import MARK, PLAN_TERMS, plan_page
from isacnet.plans.summary import summary_table
from isacnet.readers.arrays import array_names
from isacnet.scenario.local_map import unbroken
from isacnet.support.storage import atomic, write_json, write_text

_ARRAYS = (
    r"format_version|policy|status|goal|(data|sensing)_power_w|listens|pilot_index|unserved_ues|unseen_targets"
    r"|percentile_5_rate_bps|readings|served_share|method|link_(ap|kind|node|power_w)|listener_(target|ap)"
    r"|margins|margin_names|assumptions|dwell_needed_s|position_error_m|forecast_\w+|(ap|ue|target)_(name|source_row|lat|lon|[xy]_m|height_m)"
)
_SHEETS = {"ap": "APs", "ue": "UEs", "target": "Targets"}


def _head(plan: PlanContents) -> dict[str, Any]:
    # Version 2 lists a city's links in place of the matrices.
    version = 1 if isinstance(plan.allocation.data_power_w, np.ndarray) else 2
    return {
        "format_version": version,
        "policy": plan.allocation.policy,
        "status": plan.allocation.status,
    } | plan.figures


def _powers(plan: PlanContents) -> dict[str, np.ndarray]:
    names = {name: value for name, value in plan.network.stored_fields().items() if name.endswith("_name")}
    links = {f"link_{name}": np.array(plan.links[name]) for name in ("ap", "kind", "node", "power_w") if plan.tiles}
    matrices = {name: getattr(plan.allocation, name) for name in ("data_power_w", "sensing_power_w")}
    return {name: value for name, value in matrices.items() if isinstance(value, np.ndarray)} | links | names


def _in_words(plan: PlanContents) -> dict[str, Any]:
    words = {"warnings": plan.remarks, "readings": plan.readings, "assumptions": plan.assumptions, "terms": PLAN_TERMS}
    if not (fpc := plan.fpc):
        return words
    rate = fpc.metrics.rate_bps
    figures = {"min_rate_bps": rate.min(), "median_rate_bps": np.median(rate), "forecasts": fpc.forecasts}
    return words | {"fpc": fpc.figures | figures}


def _write_csv(path: Path, plan: PlanContents) -> None:
    write_csv(path, list(plan.links), zip(*plan.links.values(), strict=True))


def _write_json(path: Path, plan: PlanContents) -> None:
    more = {"metrics": vars(plan.metrics), "moved": plan.moved} | _in_words(plan)
    sites = {f"{kind}s": records(plan.sites[kind]) for kind in KINDS}
    write_json(path, _head(plan) | allocation_facts(plan.allocation) | _powers(plan) | more | sites)


def _write_arrays(path: Path, plan: PlanContents) -> None:
    allocation = plan.allocation
    network = plan.network
    more = {"goal": str(allocation.goal), "pilot_index": network.pilot_index}
    if isinstance(network.listens, np.ndarray):
        more["listens"] = network.listens
    else:
        more["listener_target"], more["listener_ap"] = network.listens.nonzero()
    more |= {"readings": plan.readings} if plan.readings else {}
    more |= {"assumptions": [f"{name}: {text}" for name, text in plan.assumptions.items()]}
    more |= plan.outlook
    if margins := allocation.margins:
        more |= {"margin_names": list(margins), "margins": list(margins.values())}
    more |= {name: np.array(getattr(allocation, name), int) for name in ("unserved_ues", "unseen_targets")}
    more |= {f"forecast_{name.replace('-', '_')}": values for name, values in plan.forecasts.items()}
    more |= {f"{kind}_{name}": values for kind in KINDS for name, values in plan.whereabouts(kind).items()}
    write_arrays(path, _head(plan) | _powers(plan) | more)


def _write_geojson(path: Path, plan: PlanContents) -> None:
    geographic = plan.network.map_origin_deg is not None
    axes = ("lon", "lat") if geographic else ("x_m", "y_m")
    sites = {kind: records(plan.sites[kind]) for kind in KINDS}

    def feature(kind: str, properties: dict[str, Any], *ends: dict[str, Any]) -> dict[str, Any]:
        geometry = None
        if all(axes[0] in end for end in ends):
            points = [[end[axis] for axis in axes] for end in ends]
            if geographic and abs(points[0][0] - points[-1][0]) > 180:
                points = unbroken(np.array(points)).tolist()
            geometry = (
                {"type": "LineString", "coordinates": points}
                if points[1:]
                else {"type": "Point", "coordinates": points[0]}
            )
        return {"type": "Feature", "properties": {"kind": kind} | properties, "geometry": geometry}

    features = [feature(kind, site, site) for kind in KINDS for site in sites[kind]]
    for link in records(plan.links):
        ap = link["ap"]
        kind = link["kind"]
        node = link["node"]
        if link["power_w"] > 0:
            properties = {"ap": ap, kind: node, "power_dbm": 10 * np.log10(link["power_w"]) + 30}
            features.append(
                feature("data link" if kind == "ue" else "beam", properties, sites["ap"][ap], sites[kind][node])
            )
    about = _head(plan) | {"goal": str(plan.allocation.goal)} | _in_words(plan)
    write_json(path, feature_collection(about, features, geographic))


def _write_workbook(path: Path, plan: PlanContents) -> None:
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.styles import Font

    book = openpyxl.Workbook()
    book.remove(book.active)
    book.properties.creator = book.properties.lastModifiedBy = MARK
    notes = [["Warning", text] for text in plan.remarks] + [["Moved", text] for text in plan.moved]
    notes += [["Read", text] for text in plan.readings]
    for title, entries in (("Assumptions", plan.assumptions), ("Terms", PLAN_TERMS)):
        notes += [[], [title], *map(list, entries.items())]
    summary = summary_table(plan)
    notes = [["Method", plan.method], *notes] if plan.tiles else notes
    tables = {_SHEETS[kind]: plan.sites[kind] for kind in KINDS} | {"Links": plan.links}
    sheets: dict[str, Any] = {"Summary": [["Network", plan.title], summary.header, *summary.rows, *notes]}
    sheets |= {title: [list(table), *map(list, zip(*table.values(), strict=True))] for title, table in tables.items()}
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append([ILLEGAL_CHARACTERS_RE.sub(" ", cell) if isinstance(cell, str) else cell for cell in row])
        for column in sheet.iter_cols():
            for cell in column:
                if isinstance(cell.value, str):
                    # Text that looks like a formula stays text, also after it is edited.
                    cell.data_type = "s"
                    cell.quotePrefix = cell.value.startswith(("=", "+", "-", "@"))
            longest = max(len(cell.value) if isinstance(cell.value, str) else 9 for cell in column[:200])
            sheet.column_dimensions[column[0].column_letter].width = min(longest, 70) + 2
            column[0].font = Font(bold=True)
        sheet.freeze_panes = "A2"
    with atomic(path) as scratch, scratch.open("wb") as stream:
        book.save(stream)


def _holds_only_powers(path: Path) -> bool:
    names = array_names(path)
    has_powers = "status" in names and not names.isdisjoint({"data_power_w", "link_power_w"})
    return has_powers and all(re.fullmatch(_ARRAYS, name) for name in names)


def _is_our_workbook(path: Path) -> bool:
    """Not once somebody else has saved it."""
    with zipfile.ZipFile(path) as archive, archive.open("docProps/core.xml") as stream:
        return f"lastModifiedBy>{MARK}<" in stream.read(4096).decode(errors="replace")


FORMATS = {
    ".csv": Format(_write_csv, starts_with(r"ap,kind,node,power_w(,(ap|node)_\w+)*\r?\n")),
    ".json": Format(_write_json, starts_with(r'\{\s*"format_version": \d+,\s*"policy": "[^"]*",\s*"status"')),
    ".npz": Format(_write_arrays, _holds_only_powers),
    ".mat": Format(_write_arrays, _holds_only_powers),
    ".html": Format(lambda path, plan: write_text(path, plan_page(plan)), is_page_of(MARK)),
    ".geojson": Format(
        _write_geojson,
        starts_with(r'\{\s*"type": "FeatureCollection",\s*"isacnet": \{\s*"format_version": \d+,\s*"policy"'),
    ),
    ".xlsx": Format(_write_workbook, _is_our_workbook),
}


def check_outputs(plans: Sequence[Path], network: Path | None, inputs: Sequence[Path], overwrite: bool) -> None:
    """Before the work, not after it."""
    check_apart([*plans, network] if network else plans, inputs)
    for path in plans:
        check_replaceable(path, FORMATS, "earlier powers", overwrite)
    if network and not overwrite:
        network_file.check_replaceable(network)
