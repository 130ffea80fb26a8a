"""A network's roles, and the small changes that the search tries."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import sparse

from isacnet.physics.masts import deafened, mast_totals, masts_of
from isacnet.physics.network import ROLES, Network
from isacnet.physics.pairs import sent_by_each
from isacnet.scenario.association import assign_pilots, strongest
from isacnet.support.text import counted, label, listed

# How many of a target's strongest APs may listen for it.
_LISTENERS_TRIED = 5


@dataclass(frozen=True)
class Move:
    """Give one target or UE other listeners, beams or serving APs, or another pilot; or let an AP `switch` its role."""

    role: Literal["listens", "illuminates", "serves", "pilot_index", "switch"]
    node: int
    value: tuple[int, ...]
    """APs, or the one pilot."""
    anchor: int
    """The AP around which it acts."""


class Own(NamedTuple):
    """Masks of the nodes whose roles are searched, and of the APs that may take up listening. A tile has others too."""

    ues: np.ndarray
    targets: np.ndarray
    aps: np.ndarray


class Board:
    """What the search knows of a network that no move changes."""

    def __init__(self, network: Network, own: Own | None = None) -> None:
        self.network = network
        self.ue_gain = network.ue_gain()
        self.masts = masts_of(network)
        if not self.transmits(network.listens).any():
            # All stand on the listeners' masts, so there is no keeping apart.
            self.masts = np.arange(network.num_aps)
        self.most_aps, self.most_beams = (
            int(mask.sum(axis=1).max(initial=0)) for mask in (network.serves, network.illuminates)
        )
        # A file need only hold the beams that it uses.
        stored = isinstance(network.beam_covariance, np.ndarray)
        self.beam_gain = network.target_gain * (abs(_trace(network.beam_covariance) - 1) < 1e-3 if stored else 1)
        self.own = own or Own(*(np.ones(count, bool) for count in (network.num_ues, *network.listens.shape)))
        self.listeners = np.argsort(-network.target_gain * self.own.aps, axis=1, kind="stable")[:, :_LISTENERS_TRIED]

    def transmits(self, listens: np.ndarray) -> np.ndarray:
        return (mast_totals(self.masts, listens.any(axis=0)) == 0) & (self.network.ap_power_w > 0)

    def applied(self, network: Network, moves: Iterable[Move]) -> Network | None:
        """The network after some moves, with its links mended around them. None if no AP would be left to serve."""
        roles: dict[str, Any] = {name: getattr(network, name).copy() for name in ROLES}
        for move in moves:
            if move.role == "pilot_index":
                roles[move.role][move.node] = move.value[0]
            elif move.role == "switch":
                self._switch(roles["listens"], move.node)
            else:
                roles[move.role][move.node] = False
                roles[move.role][move.node, list(move.value)] = True
        before = self.transmits(network.listens) | (sent_by_each((network.serves, network.illuminates)) > 0)
        after = self.transmits(roles["listens"])
        for name, gain, most in (
            ("serves", self.ue_gain, self.most_aps),
            ("illuminates", self.beam_gain, self.most_beams),
        ):
            links = roles[name]
            if (before != after).any():
                # A node that lost an AP takes the next strongest; any may trade its weakest for a freed one.
                offered = links | (after & ~before) | (links & ~after).any(axis=1, keepdims=True)
                rows = np.flatnonzero((offered != links).any(axis=1))
                links[rows] = strongest(gain[rows] * offered[rows], after, most)
            links &= after
        return replace(network, check=False, **roles) if roles["serves"].any() else None

    def _switch(self, listens: np.ndarray, ap: int) -> None:
        """A new listener goes to the target that it hears best. A target that loses its last takes the next best."""
        gain = self.network.target_gain
        if not listens[:, ap].any():
            listens[(gain[:, ap] * self.own.targets).argmax(), ap] = True
        elif (others := listens.any(axis=0) & (np.arange(len(gain.T)) != ap)).any():
            bereft = listens[:, ap] & (listens.sum(axis=1) == 1)
            listens[:, ap] = False
            listens[bereft] = strongest(gain[bereft], others, 1)

    def switches(self, network: Network) -> list[Move]:
        """Of each AP between listening and sending, for a detector that joins all listeners."""
        is_free = self.own.aps & ~network.listens[~self.own.targets].any(axis=0)
        hears = network.target_gain[self.own.targets].any(axis=0)
        return [Move("switch", ap, (), ap) for ap in np.flatnonzero(is_free & hears).tolist()]

    def by_the_rules(self, network: Network) -> list[Network]:
        """With links, and then also pilots, as a simulated network would have them. A file's may be far from that."""
        transmits = self.transmits(network.listens)
        serves = strongest(self.ue_gain, transmits, self.most_aps)
        illuminates = strongest(self.beam_gain, transmits, self.most_beams) if self.most_beams else network.illuminates
        linked = replace(network, check=False, serves=serves, illuminates=illuminates)
        pilots = assign_pilots(self.ue_gain, transmits, network.pilot_length)
        return [linked, replace(linked, check=False, pilot_index=pilots)] if serves.any() else []

    def target_moves(self, network: Network, target: int, more_listeners: bool) -> Iterator[Move]:
        gain = network.target_gain[target]
        listening = network.listens.sum(axis=0) > 0
        now = sorted(np.flatnonzero(network.listens[target]).tolist(), key=lambda ap: -gain[ap])
        others = [ap for ap in self.listeners[target].tolist() if ap not in now and gain[ap] > 0 and self.own.aps[ap]]
        for ap in others:
            yield Move("listens", target, (*now[:-1], ap), ap)
            if listening[ap] or more_listeners:
                yield Move("listens", target, (*now, ap), ap)
        for ap in now if len(now) > 1 else ():
            yield Move("listens", target, tuple(other for other in now if other != ap), ap)
        yield from self._swap("illuminates", network, target, self.beam_gain[target])

    def ue_moves(self, network: Network, ue: int) -> Iterator[Move]:
        """Other pilots for a UE or for its loudest pilot-mate, and another serving AP."""
        pilots = network.pilot_index
        home = int((self.ue_gain[ue] * network.serves[ue]).argmax())
        used = np.unique(pilots)
        spare = np.setdiff1d(np.arange(len(used) + 1), used)[:1] if len(used) < network.pilot_length else used[:0]
        heard = self.ue_gain[:, home] * (np.arange(len(pilots)) != ue)
        quiet_first = sorted([*used.tolist(), *spare.tolist()], key=lambda pilot: heard[pilots == pilot].sum())
        others = [pilot for pilot in quiet_first if pilot != pilots[ue]]
        if (loud := heard * (pilots == pilots[ue])).any():
            yield from (Move("pilot_index", ue, (pilot,), home) for pilot in others[:3])
            yield from (Move("pilot_index", int(loud.argmax()), (pilot,), home) for pilot in others[:2])
        yield from self._swap("serves", network, ue, self.ue_gain[ue])

    def _swap(self, role: Any, network: Network, node: int, gain: np.ndarray) -> Iterator[Move]:
        """The node's weakest AP for the strongest one that it does not use."""
        links = getattr(network, role)[node]
        free = gain * (self.transmits(network.listens) & ~links)
        now = np.flatnonzero(links)
        if len(now) and free.any():
            yield Move(
                role, node, (*np.delete(now, gain[now].argmin()).tolist(), int(free.argmax())), int(free.argmax())
            )


def with_silent_masts(network: Network) -> Network:
    """The links of APs beside a listener move to other APs, if there are any."""
    if not len(deafened(network)):
        return network
    return Board(network := network.whole()).applied(network, []) or network


def _trace(matrices: Any) -> np.ndarray:
    return np.einsum("...ii", matrices).real


def what_moved(before: Network, after: Network) -> list[str]:
    """A line for each target whose listeners changed and each UE whose pilot did, and one for the links."""

    def differing(name: str) -> np.ndarray:
        then, now = (sparse.csr_array(getattr(network, name)) for network in (before, after))
        return np.flatnonzero((then != now).sum(axis=1))

    def aps(indices: np.ndarray) -> str:
        return listed("AP", before.ap_name, indices)

    lines = []
    listens = [sparse.csr_array(network.listens) for network in (before, after)]
    for target in differing("listens"):
        then, now = (np.sort(mask[[target]].indices) for mask in listens)
        change = (
            f", and no longer by {aps(gone)}" if len(gone := np.setdiff1d(then, now)) else f"; was {aps(then)} only"
        )
        lines.append(f"{label('target', before.target_name, target)} is heard by {aps(now)}{change}")
    lines += [
        f"{label('UE', before.ue_name, i)} has pilot {after.pilot_index[i]}, not {before.pilot_index[i]}"
        for i in np.flatnonzero(before.pilot_index != after.pilot_index)
    ]
    ues = len(differing("serves"))
    targets = len(differing("illuminates"))
    if ues or targets:
        lines.append(f"other serving APs for {counted(ues, 'UE')}, and other beams for {counted(targets, 'target')}")
    return lines
