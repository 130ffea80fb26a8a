"""From networks to the coefficients that the loss, the GNN, the solvers and the reports all share."""

import copy
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import InitVar, dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from isacnet.compiled.arrays import Coefficients, without_targets
from isacnet.physics import links
from isacnet.physics.budgets import Budgets
from isacnet.physics.given_channels import channels_of
from isacnet.physics.network import Network
from isacnet.physics.pairs import pieces
from isacnet.physics.precoders.moments import DEFAULT_SAMPLING, Sampling
from isacnet.physics.precoders.registry import precoder_of, quick_way
from isacnet.physics.sources import Source, remember
from isacnet.physics.statistics import Channels, link_counts, link_statistics, sending_of
from isacnet.support import limits
from isacnet.support.errors import InputError
from isacnet.support.text import listed


class Sizes(NamedTuple):
    networks: int
    slots: int
    ues: int
    targets: int
    aps: int

    @property
    def by_link(self) -> tuple[int, int, int]:
        return self.networks, self.slots, self.ues + self.targets


@dataclass(frozen=True, eq=False)
class LinkCoefficients:
    """B networks of one shape, as functions of their link powers. All gains are divided by the noise power.

    Link powers are tensors [B, D, K + L] in watts. Column k < K holds the data links of UE k and column K + l the
    sensing links of target l, in the order of their APs, padded to the D links of the busiest node. Under
    centralised precoding a UE has one link, which draws on all its APs.
    """

    ap: Tensor
    """[B, D, K + L] the AP of each link, or of several the one that limits it first; 0 for padding."""
    budget_w: Tensor
    """[B, D, K + L] the most that a link could send alone; 0, and no gains, for padding and without a channel."""
    path_gain: Tensor
    """[B, D, K + L] large-scale gain from the AP to the link's own UE or target, not divided by noise."""
    signal: Tensor
    """[B, D, K + L] E[hᴴw] at the link's own UE, which is √tr Φ for MR; 0 for sensing links."""
    gain: Tensor
    """[B, D(K + L), K + L] per watt of a link: Var hᴴw at each UE, then g aᴴ W a at each target."""
    contamination: Tensor
    """[B, D, 2P, K] real and imaginary parts of E[hᴴw] at the P other UEs on the link's pilot."""
    victim: Tensor
    """[B, 2P, K] those UEs."""
    echo_gain: Tensor
    """[B, 1, L] the summed gain from each target to its own receivers."""
    echo_coupling: Tensor
    """[B, L, L] at [l', l], the summed gain from l' to the receivers of l; zero on the diagonal."""
    ap_power_w: Tensor
    """[B, M]"""
    beam_snr: Tensor = field(default_factory=lambda: torch.zeros(1, 1, 1))
    """[B, D, K + L] the SNR of a beam's echo at its target's receivers, per watt, sample and m²; 0 for data links."""
    radar_factor: Tensor = field(default_factory=lambda: torch.ones(1, 1, 1))
    """[B, 1, 1] the 4π/λ² in that SNR."""
    bps_per_nat: Tensor = field(default_factory=lambda: torch.ones(1, 1, 1))
    """[B, 1, 1] a rate over ln(1 + SINR)."""
    demand: Tensor = field(default_factory=lambda: torch.full((1, 2, 1), torch.nan))
    """[B, 2, K] the wanted rates and the priorities that the network itself states, or NaN."""
    blocks_per_s: Tensor = field(default_factory=lambda: torch.ones(1, 1, 1))
    """[B, 1, 1] of coherence blocks."""
    gain_error_db: Tensor = field(default_factory=lambda: torch.zeros(1, 1, 1))
    """[B, 1, 1] the standard deviation of the error that the UEs' gains are stated to have."""
    split: Tensor = field(default_factory=lambda: torch.zeros(1, 0, 0), kw_only=True)
    """[B, D(K + L), M] the part of each link's power that each AP sends. It is empty under local precoders."""
    # The networks behind them. It is no field, since all fields are tensors.
    if TYPE_CHECKING:
        sources: tuple[Source, ...] = ()
    else:
        sources: InitVar[tuple[Source, ...]] = ()

    def __post_init__(self, *given: Any) -> None:
        (vars(self)["sources"],) = given
        if not self.split.shape[1]:
            vars(self)["split"] = self.signal.new_zeros(len(self.ap), 0, 0)

    @classmethod
    def of(cls, each: list[Coefficients], sources: tuple[Source, ...]) -> "LinkCoefficients":
        """From the kernels' arrays. A tensor is made when it is first read, since a quick answer reads none."""
        c = object.__new__(cls)
        first = each[0]
        known = Sizes(len(each), len(first.ap), first.victim.shape[1], len(first.echo_gain), len(first.ap_power_w))
        vars(c).update(each=each, sources=sources, sizes=known, is_cpu=True, is_split=bool(len(first.split)))
        vars(c)["is_uncertain"] = any(own.gain_error_db for own in each)
        return c

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Tensor:
            if name not in _FIELDS or "each" not in vars(self):
                raise AttributeError(f"LinkCoefficients has no attribute '{name}'")
            with torch.inference_mode(False):
                return vars(self).setdefault(name, torch.from_numpy(links.stacked(self.each, name)))

    @cached_property
    def each(self) -> list[Coefficients]:
        """Each network's, for the kernels. The two large arrays are not copied."""
        arrays = {name: getattr(self, name).numpy(force=True) for name in _FIELDS}
        return [links.unstacked(arrays, row) for row in range(len(self))]

    @cached_property
    def sizes(self) -> Sizes:
        networks, slots, _ = self.ap.shape
        return Sizes(networks, slots, self.victim.shape[2], self.echo_gain.shape[2], self.ap_power_w.shape[1])

    def __len__(self) -> int:
        return self.sizes.networks

    @property
    def num_ues(self) -> int:
        return self.sizes.ues

    @property
    def num_targets(self) -> int:
        return self.sizes.targets

    @property
    def num_aps(self) -> int:
        return self.sizes.aps

    @cached_property
    def is_cpu(self) -> bool:
        return self.ap.is_cpu

    @cached_property
    def is_split(self) -> bool:
        """Whether a link may draw on several APs. The kernels' rounds do not take that."""
        return self.budgets.is_split

    @property
    def budgets(self) -> Budgets:
        """Which APs each link draws on."""
        return Budgets(self.ap, self.split, self.budget_w, self.ap_power_w)

    @cached_property
    def is_uncertain(self) -> bool:
        """Whether the gains are only believed."""
        return bool(self.gain_error_db.any())

    def to(self, device: torch.device | str | None = None, dtype: torch.dtype | None = None) -> "LinkCoefficients":
        tensors = {name: getattr(self, name) for name in _FIELDS}
        moved = {name: own.to(device, dtype if own.is_floating_point() else None) for name, own in tensors.items()}
        return LinkCoefficients(**moved, sources=self.sources)

    def select(self, networks: slice | Tensor) -> "LinkCoefficients":
        """Some networks of the batch, by a slice, by indices or by a mask."""
        if isinstance(networks, slice) and "gain" not in vars(self):
            return LinkCoefficients.of(self.each[networks], self.sources[networks])
        rows = (
            torch.arange(len(self))[networks.cpu() if isinstance(networks, Tensor) else networks].reshape(-1).tolist()
        )
        sources = tuple(self.sources[row] for row in rows if self.sources)
        return LinkCoefficients(**{f.name: getattr(self, f.name)[networks] for f in fields(self)}, sources=sources)

    def one_by_one(self) -> list["LinkCoefficients"]:
        """Each network of the batch as a batch of its own."""
        return [self] if len(self) == 1 else [self.select(slice(row, row + 1)) for row in range(len(self))]

    def without_targets(self) -> "LinkCoefficients":
        k = self.num_ues
        if not self.num_targets:
            return self
        sources = self.sources_with_only(np.arange(k + self.num_targets) < k)
        if "gain" not in vars(self) and not self.is_split:
            return LinkCoefficients.of(list(map(without_targets, self.each)), sources)
        by_link = "ap", "budget_w", "path_gain", "signal", "beam_snr"
        return replace(
            self,
            **{name: getattr(self, name)[..., :k].contiguous() for name in by_link},
            gain=self.gain.unflatten(1, self.ap.shape[1:])[:, :, :k, :k].flatten(1, 2).contiguous(),
            split=self.split_of(slice(k)),
            echo_gain=self.echo_gain[..., :0],
            echo_coupling=self.echo_coupling[:, :0, :0],
            sources=sources,
        )

    def ues_in_words(self, ues: np.ndarray) -> str:
        """Some UEs of the first network, by the names or the numbers that they have there."""
        if not self.sources:
            return listed("UE", None, ues)
        return listed("UE", self.sources[0].network.ue_name, self.sources[0].ues[ues])

    def split_of(self, nodes: slice | Tensor) -> Tensor:
        """`split` for coefficients that keep only some nodes."""
        return self.split.unflatten(1, self.ap.shape[1:])[:, :, nodes].flatten(1, 2) if self.is_split else self.split

    def apart(self) -> "LinkCoefficients":
        """The same, but what is worked out for them later goes with them, and does not stay with these."""
        other = copy.copy(self)
        vars(other)["sources"] = tuple(replace(source, closed_forms={}) for source in self.sources)
        return other

    def sources_with_only(self, nodes: np.ndarray) -> tuple[Source, ...]:
        """For coefficients that keep only the nodes that a mask [K + L] marks."""
        return tuple(source.with_only(nodes) for source in self.sources)

    def pack(self, data_power_w: Tensor, sensing_power_w: Tensor) -> Tensor:
        """Link powers from matrices [B, K, M] and [B, L, M]. Differentiable."""
        return self.budgets.gathered(torch.cat([data_power_w, sensing_power_w], 1)) * (self.path_gain > 0)

    def unpack(self, power_w: Tensor) -> tuple[Tensor, Tensor]:
        """Matrices [B, K, M] and [B, L, M] from link powers. Differentiable."""
        dense = self.budgets.spread_out(power_w * (self.path_gain > 0))
        return dense[:, : self.num_ues], dense[:, self.num_ues :]

    def ap_total(self, values: Tensor) -> Tensor:
        """For each link, the sum of `values` over the links of its AP."""
        return self.at_links(self.by_ap(values))

    def by_ap(self, values: Tensor) -> Tensor:
        """[B, M] the sum of `values` [B, D, K + L] over each AP's links, each times that AP's part of it."""
        return self.budgets.sent(values)

    def at_links(self, values: Tensor) -> Tensor:
        """[B, D, K + L] for each link, the value of its AP or the mean over its APs, from `values` [B, M]."""
        return self.budgets.mean(values)

    def even_split(self) -> Tensor:
        """Link powers at which each AP splits its budget evenly."""
        return self.budget_w / self.budgets.busiest_load((self.budget_w > 0).to(self.budget_w)).clamp_min(1)

    def within_budget(self, power_w: Tensor) -> Tensor:
        """Scale down the links of each AP that is over its budget, and zero the padding. Differentiable."""
        power_w = power_w.clamp_min(0) * (self.budget_w > 0)
        load = self.by_ap(power_w) / torch.where(self.ap_power_w > 0, self.ap_power_w, torch.inf).to(power_w)
        return power_w / self.budgets.most(load).clamp_min(1)


_FIELDS = tuple(f.name for f in fields(LinkCoefficients))


def batches(networks: Sequence[Network]) -> Iterator[list[int]]:
    """The indices of the networks, in batches of bounded memory that share all that picks a model."""
    if len(networks) == 1:
        yield [0]
        return
    groups = defaultdict(list)
    for index, network in enumerate(networks):
        kind = bool(network.gain_error_db), network.precoder, network.has_min_rates, bool(quick_way(network))
        groups[*network.shape, *kind].append(index)
    for (k, m, targets, n, *_), members in groups.items():
        for part in pieces(len(members), (k + targets) * max(m * n * n, 8 * (k + targets)) * 3 // 2):
            yield members[part]


def demands(networks: Sequence[Network]) -> np.ndarray:
    """[B, 2, K] the wanted rates and the priorities that the networks state, or NaN."""
    return np.array(list(map(links.demand_of, networks)))


def compiled_coefficients(
    networks: Sequence[Network], sampling: Sampling = DEFAULT_SAMPLING, single: bool = False
) -> LinkCoefficients:
    """`link_coefficients` on the CPU, unchecked. With `single`, the two large arrays are in single precision."""
    if all(map(quick_way, networks)):
        each, sent = zip(*links.link_statistics(networks, sampling, single), strict=True)
        return LinkCoefficients.of(list(each), tuple(map(Source, networks, [sampling] * len(each), sent)))
    with torch.inference_mode(False), torch.no_grad():
        return _in_torch(networks, channels_of(networks, {}, "cpu"), sampling)


def _in_torch(
    networks: Sequence[Network], channels: list[Channels], sampling: Sampling, is_replaced: bool = False
) -> LinkCoefficients:
    """The coefficients by the differentiable statistics, in double precision."""
    slots, peers = map(max, zip(*map(link_counts, networks), strict=True))
    limits.check_coefficients(networks[0].num_ues, networks[0].num_targets, slots, peers)
    with_split = any(precoder_of(network).is_centralised for network in networks)
    each = []
    for network, own in zip(networks, channels, strict=True):
        sending = sending_of(network, own, sampling)
        each.append(link_statistics(network, own, sending, slots, peers, with_split))
        if not is_replaced:
            remember(network, sampling, sending)
    return LinkCoefficients(
        **{name: torch.stack([own[name] for own in each]) for name in each[0]},
        **_constants(networks),
        sources=tuple(Source(own, sampling, is_replaced=is_replaced) for own in networks),
    )


def _constants(networks: Sequence[Network]) -> dict[str, Tensor]:
    """The fields that no channel changes."""
    numbers = torch.tensor(list(map(links.constants_of, networks)), dtype=torch.float64).T[..., None, None]
    return dict(zip(links.CONSTANTS, numbers, strict=True)) | {"demand": torch.from_numpy(demands(networks))}


def link_coefficients(
    networks: Network | Sequence[Network],
    dtype: torch.dtype = torch.float64,
    device: torch.device | str | None = None,
    *,
    sampling: tuple[int, int] = DEFAULT_SAMPLING,
    **tensors: Tensor,
) -> LinkCoefficients:
    """The coefficients of eq. gamma_k and of the effective SIR, for one network or several of one shape.

    They are computed in double precision, and then stored as `dtype`. Only MR has a closed form;
    `sampling` is the number of draws for the other precoders, and their seed. A simulation's true gains come as exact
    ones; give a model the coefficients of `network.believed()`.

    `tensors` take the place of the networks' own arrays, under the same roles, and gradients flow back to them:
    `ue_covariance` [B, K, M, N, N], `pilot_power_w` [B, K], `target_gain` [B, L, M], `target_steering` [B, L, M, N],
    `beam_covariance` [B, L, M, N, N], `ue_direct_path` [B, K, M, N] and `ap_power_w` [B, M]. The statistics then run
    on the `device`, which is by default theirs.
    """
    networks = [networks] if isinstance(networks, Network) else networks
    if dtype not in (torch.float32, torch.float64):
        raise InputError(f"dtype must be torch.float32 or torch.float64, not {dtype}")
    if len({network.shape for network in networks}) != 1:
        raise InputError("a batch needs one or more networks with equal numbers of UEs, APs, targets and antennas")
    given = {name: values for name, values in tensors.items() if values is not None}
    if not given:
        single = dtype == torch.float32
        # What is too large for double precision stays in single.
        return compiled_coefficients(networks, Sampling(*sampling), single).to(device, dtype if single else None)
    channels = channels_of(networks, given, device)
    try:
        c = _in_torch(networks, channels, Sampling(*sampling), is_replaced=True)
    except torch.linalg.LinAlgError:
        raise InputError("ue_covariance, less any direct paths, is not positive semidefinite") from None
    return c.to(c.gain.device, dtype)
