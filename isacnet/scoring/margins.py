"""The verdict on a goal's constraints, by the exact formulas and whichever policy gave the powers."""

import math

import numpy as np
import torch

from isacnet.compiled.scores import Received
from isacnet.goals.constraints import MIN_RATE
from isacnet.goals.goal import Goal
from isacnet.physics.coefficients import LinkCoefficients
from isacnet.physics.formulas import FLOOR_TOLERANCE_DB, NEPER_PER_DB, measure
from isacnet.physics.network import Network
from isacnet.scoring.allocation import Allocation
from isacnet.support.text import listed

TOLERANCE = FLOOR_TOLERANCE_DB * NEPER_PER_DB
"""A margin counts as met from minus this."""
_MISSED = "the constraint "


def are_met(margins: dict[str, float]) -> bool:
    """Whether all least margins are met, within the tolerance."""
    return all(margin >= -TOLERANCE for margin in margins.values())


def least_margins(c: LinkCoefficients, goal: Goal, data_w: np.ndarray, sensing_w: np.ndarray) -> dict[str, float]:
    """Of each constraint by name, on one network without coverage holes. One that is not a number is missed."""
    margins = {}
    if goal.min_rate_bps is not None:
        (least,) = goal.least_log_sinr(c)
        held = least > -np.inf
        with np.errstate(divide="ignore"):
            log_sinr = np.log(Received(c.each[0], data_w, sensing_w).sinr)
        margins[MIN_RATE] = float((log_sinr[held] - least[held]).min(initial=np.inf))
    if goal.constraints:
        own = goal.constraint_terms(c)
        with torch.no_grad():
            power_w = c.pack(*(torch.tensor(matrix)[None].to(c.signal) for matrix in (data_w, sensing_w)))
            found = own.by_name(own.outcome(c, measure(c, power_w)))
        for name, margin in found.items():
            least_margin = float(margin.numpy(force=True).min(initial=np.inf))
            margins[name] = -math.inf if math.isnan(least_margin) else least_margin
    return margins


def with_margins(allocation: Allocation, margins: dict[str, float]) -> Allocation:
    """The allocation with these margins, and the status and the notes that follow. A proof of its policy stands."""
    notes = tuple(note for note in allocation.notes if not note.startswith(_MISSED))
    status = allocation.status
    if not are_met(margins):
        status = status if status == "constraints-unreachable" else "constraints-missed"
        missed = {name: margin for name, margin in margins.items() if margin < -TOLERANCE}
        notes += tuple(f"{_MISSED}{name} is missed by {-own / NEPER_PER_DB:.2f} dB" for name, own in missed.items())
    return allocation._changed(margins=margins, status=status, notes=notes)


def starved_ues(network: Network, goal: Goal, served: np.ndarray) -> np.ndarray:
    """The UEs that have a least rate, and that no AP reaches."""
    return np.flatnonzero(~served & (goal.min_rates_of(network) > 0))


def with_starved_ues(allocation: Allocation, network: Network, goal: Goal, served: np.ndarray) -> Allocation:
    """No powers meet a least rate in a coverage hole."""
    if not len(starved := starved_ues(network, goal, served)):
        return allocation
    note = f"the least rates are unreachable: no AP reaches {listed('UE', network.ue_name, starved)}"
    margins = allocation.margins | {MIN_RATE: -math.inf}
    return allocation._changed(margins=margins, status="constraints-unreachable", notes=(note, *allocation.notes))
