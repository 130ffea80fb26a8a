"""Settings of a scenario that cannot act, so that the user hears of it."""

from collections.abc import Collection

from isacnet.config.schema import Scenario
from isacnet.support.text import shortened
from isacnet.support.warning import warn

_PATH_LOSS = ("ue_line_of_sight", "ue_fading", "nlos_shadowing_db", "los_shadowing_db", "shadowing")
# Under each circumstance: the words for it, and the settings that it leaves without effect.
_IDLE = {
    "stored": ("beside stored networks, which are complete", tuple(Scenario.model_fields)),
    "tracking": ("in the tracking phase", ("num_regions", "cells_per_region", "sensing_aps", "scan_step")),
    "detection": ("in the detection phase", ("num_targets", "pointing_error_rad")),
    "region": ("with sensing_aps: region", ("scan_step",)),
    "blocked": ("without lines of sight; set scenario.ue_line_of_sight", ("ue_fading",)),
    "aps": ("beside a table of APs", ("num_aps", "aps_per_km2", "area_km2", "ap_layout")),
    "ues": ("beside a table of UEs", ("num_ues", "ue_cluster_radius_m")),
    "gains": ("beside given gains", ("num_aps", "num_ues", "ue_cluster_radius_m", *_PATH_LOSS)),
    "coverage": ("for a coverage map, which places its own", ("ue_cluster_radius_m", "target_height_m")),
    "random_ues": ("beside --random-ues", ("num_ues",)),
    "deployment": ("for a deployment, whose targets come from --targets or --random-targets", ("num_targets",)),
}


def warn_of_idle(scenario: Scenario, given: Collection[str] = ()) -> None:
    """`given` names further circumstances of the table."""
    changed = set(scenario.unusual()) - {"precoder_digest"}
    given = [*given, "blocked"] if not scenario.ue_line_of_sight and "gains" not in given else given
    for circumstance, (words, names) in _IDLE.items():
        idle = [f"scenario.{name}" for name in names if name in changed]
        if idle and circumstance in (*given, scenario.phase, scenario.sensing_aps):
            changed -= set(names)
            verb = "has" if len(idle) == 1 else "have"
            warn(f"{shortened(idle)} {verb} no effect {words}", stacklevel=3)
