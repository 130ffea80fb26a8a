"""What a plan or a map rests on, and what its words mean. Every format that has room carries both."""

import math
from collections.abc import Sequence

import numpy as np

from isacnet.config import Detection, Scenario
from isacnet.config.schema import TARGETS_DBSM
from isacnet.detection.outlook import is_by_closed_form
from isacnet.detection.scene import scanning
from isacnet.echoes.clutter import possible
from isacnet.goals.goal import Goal
from isacnet.physics.network import Network
from isacnet.physics.precoders.registry import precoder_of
from isacnet.physics.radar import blocks_in
from isacnet.policies.spec import PolicySpec
from isacnet.scenario.deployment import Deployment
from isacnet.support.text import counted, duration, figure, span

_THERMAL_DBM_PER_HZ = -174
_DETECTORS = {
    "lrt": "a test that joins each target's strongest listeners, and weighs each path by its expected strength",
    "glrt": "the paper's test, which other targets' echoes can blind",
    "glrt-noise-only": "the paper's test without knowledge of the clutter",
    "glrt-nulling": "a test that first removes the other targets' echoes",
    "glrt-local": "a test of bounded size, which treats the other targets' echoes as noise of known strength",
}
_IN_SIGHT = {"free-space": "free space, which is 2 to 4 dB kinder than 3GPP's law", "urban": "3GPP's path loss"}
# What the model leaves out, to the radar's advantage. docs/detection.md has the sizes.
_HOPEFUL = {
    "Tracking": "Each target has a listener and beams of its own, so its place is taken as known. This is no search.",
    "Slow targets": "Clutter averages away at any speed. In truth, a slow or hovering target hides in still clutter.",
    "Direct path": "The path between APs, some 55 dB over the echo, is cancelled perfectly, and all clocks agree.",
    "Cross-section": "It is the monostatic one. Seen from two places, a target is about 1.6 dB weaker.",
}
POSITION_ERROR = (
    "The Cramér–Rao bound from the delays and the angles of arrival. It takes the paths to be told apart and the "
    "clocks to agree, and means something only for a target that is detected."
)
TERMS = {
    "AP, UE": "An access point, and a user's device. They and the targets are numbered from 0.",
    "Roles": "An AP either transmits data and sensing beams, or listens for echoes.",
    "gnn, fpc": "isacnet's learned power control, and the usual fractional rule that it is set beside.",
    "Rate": "A UE's long-term downlink rate under the channel model, not a measurement.",
    "5th-percentile rate": "The rate that 95% of the UEs reach.",
    "dBsm": "A target's radar cross-section, in decibels over 1 m².",
    "Dwell": "How long the receivers watch one place for one decision.",
    "Forecast": "The chance that one dwell detects a target. It is computed, not measured.",
}


def _target_size(rcs_dbsm: float) -> str:
    name = min(TARGETS_DBSM, key=lambda name: abs(TARGETS_DBSM[name] - rcs_dbsm))
    words = name.replace("-", " ")
    off_db = abs(TARGETS_DBSM[name] - rcs_dbsm)
    return f"{rcs_dbsm:g} dBsm" + (f", a {words}" if not off_db else f", about a {words}" if off_db < 3 else "")


def _watched_for(network: Network, settings: Detection) -> str:
    blocks = int(blocks_in(settings.dwell_s, network.blocks_per_s))
    return f"{duration(blocks / network.blocks_per_s)}: {counted(blocks, 'block')} of {settings.samples} samples"


def _radio(network: Network) -> str:
    noise_dbm = 10 * math.log10(network.noise_w) + 30
    figure_db = round(noise_dbm - _THERMAL_DBM_PER_HZ - 10 * math.log10(network.bandwidth_hz), 1)
    return (
        f"{figure(network.bandwidth_hz / 1e6)} MHz at {figure(network.carrier_hz / 1e9)} GHz. Noise of {noise_dbm:.1f} "
        f"dBm, {f'which is a noise figure of {figure_db:g} dB' if figure_db else 'with no noise figure'}. "
        f"{counted(network.pilot_length, 'pilot')} of {figure(1e3 * network.pilot_power_w)} mW in a coherence block of "
        f"{network.coherence_samples:,} samples. APs of {span(network.ap_power_w)} W with "
        f"{counted(network.num_antennas, 'antenna')} and {precoder_of(network).words} precoding."
        + (f" Beams spare their AP's UEs, with a nulling of {network.beam_nulling:g}." if network.beam_nulling else "")
    )


def _time(network: Network) -> str:
    if network.downlink_share:
        return f"The downlink has {100 * network.downlink_share:g}% of it."
    return "The downlink has all of it but the pilots'. A TDD carrier typically gives it 75%."


def _paths(s: Scenario | None, known: Deployment, network: Network) -> str:
    fading = "Rayleigh fading" if network.ue_direct_path is None else "Rician fading on the links in sight"
    if s is None:
        return f"As in the network that was given, with {fading}."
    sight = "with lines of sight by chance" if s.ue_line_of_sight else "with no lines of sight"
    own = ", ".join(f"{name} {value:g}" for name, value in s.unusual().items() if name.startswith(("nlos_", "los_")))
    law = "3GPP's urban-micro path loss" + (f", but for {own}" if own else "")
    ground = "the given gains" if known.ue_gain is not None else f"{law}, {sight}"
    air = "always in sight" if s.target_line_of_sight == "always" else "blocked by chance, by 3GPP's law for drones"
    heights = "" if network.ap_position_m is None else f" APs are {span(network.ap_position_m[:, 2])} m high."
    air = f" To targets: {_IN_SIGHT[s.target_path_loss]}, {air}." if network.num_targets else ""
    return f"To UEs: {ground}, and {fading}.{air} The ground is flat, and no real building is known.{heights}"


def _gains(network: Network, scenario: Scenario | None) -> str:
    told = f"an error of {network.gain_error_db:g} dB" if network.gain_error_db else "no error"
    if network.believed_gain_ratio is not None:
        size = f" of {scenario.gain_error_db:g} dB" if scenario and scenario.gain_error_db else ""
        return f"The policy sees each UE's gains with errors{size}, and expects {told}. Figures are for the true gains."
    if network.gain_error_db:
        return f"The policy expects {told} in each UE's gains. Figures are for the believed gains."
    return "The policy knows the long-term gains exactly, as no deployment does. Errors lower the worst rates most."


def _drawn(s: Scenario, known: Deployment, targets: bool) -> list[str]:
    aps = known.aps
    modelled = known.ue_gain is None

    def lacks(values: np.ndarray | None) -> bool:
        return values is None or bool(np.isnan(values).any())

    reach = f", within {s.reach_m:g} m of an AP" if s.reach_m else ""
    near = f", within {s.ue_cluster_radius_m:g} m of an AP" if s.ue_cluster_radius_m else reach
    tracked = targets and s.phase == "tracking"
    heights = span(np.array(s.target_height_m))
    drawn = {
        "where the APs stand": modelled and not aps,
        f"where the UEs are{near}": modelled and not known.ues,
        f"where the targets are{reach}": tracked and not known.targets,
        f"the targets' heights, {heights} m": tracked and lacks(known.targets.position_m if known.targets else None),
        "which way the arrays face": bool(modelled or aps) and lacks(aps.azimuth_deg if aps else None),
        "the budgets": bool(s.ap_power_spread_db) and lacks(aps.power_w if aps else None),
        "the shadowing": modelled,
        "the lines of sight": (modelled and s.ue_line_of_sight) or (targets and s.target_line_of_sight != "always"),
    }
    return [what for what, is_drawn in drawn.items() if is_drawn]


def assumptions(
    network: Network, scenario: Scenario | None, known: Deployment | None, goal: Goal, settings: Detection, seed: int
) -> dict[str, str]:
    """Without a `scenario`, the network was given as it is."""
    known = known or Deployment()
    targets = bool(network.num_targets)
    stated = {"Radio": _radio(network), "Paths": _paths(scenario, known, network), "Gains": _gains(network, scenario)}
    stated["Time"] = _time(network)
    if scenario and known.ue_gain is None:
        stated["UEs"] = "All are outdoors. Walls would take much from the weakest rates."
    stated["Goal"] = f"{goal}: {goal.meaning}."
    if targets:
        factor = "" if settings.echo_gain == "radar-equation" else " Its echo lacks the radar equation's 4π/λ²."
        left = possible(network, settings)[0].clutter_factor
        clutter = f"{100 * left:g}% of the scattered power between APs is left as clutter"
        method = " Its chances come from a closed form." if is_by_closed_form(network, settings) else ""
        search = " A search needs about 0.0001%." if settings.false_alarm > 1e-5 else ""
        stated |= {
            "Target": f"{_target_size(settings.rcs_dbsm)}, fluctuating as Swerling I.{factor}",
            "Dwell": f"{_watched_for(network, settings)}. The target stays in its range cell.",
            "Detector": f"{settings.detector}: {_DETECTORS[settings.detector]}. {clutter}.{method}",
            "False alarms": f"{100 * settings.false_alarm:g}% for one test, at one place and speed.{search}",
        }
        stated |= _HOPEFUL
        if settings.detector == "lrt" and settings.expected_over_true_rcs != 1:
            stated["Target"] += f" The detector expects {settings.expected_rcs_dbsm:g} dBsm."
        if scanning(network):
            del stated["Tracking"]
    drawn = "nothing beyond what was drawn for the given network"
    if scenario:
        drawn = "; ".join(_drawn(scenario, known, targets)) or "nothing"
    return stated | {"Drawn at random": f"{drawn[0].upper()}{drawn[1:]}.", "Seed": str(seed)}


def own_weights(specs: Sequence[PolicySpec]) -> dict[str, str]:
    """The assumption that names a user's model, if a policy runs one."""
    names = ", ".join(filter(None, (spec.weights for spec in specs)))
    return {"Model": f"gnn runs the model {names}, in place of the bundled one."} if names else {}
