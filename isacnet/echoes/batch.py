"""The closed form for the networks behind some link coefficients, at link powers in their layout."""

import numpy as np
import torch
from torch import Tensor

from isacnet.config import Detection
from isacnet.echoes.closed_form import ClosedForm
from isacnet.echoes.clutter import possible, warn_of_left_out
from isacnet.echoes.links import SentLinks
from isacnet.physics.coefficients import LinkCoefficients
from isacnet.physics.precoders.registry import precoder_of
from isacnet.physics.sources import Source
from isacnet.support.errors import InputError


def _made(source: Source, settings: Detection, slots: int, split: Tensor) -> tuple[ClosedForm, Tensor, Tensor | None]:
    """A network's closed form, and where each of its links lies among the flat link powers with a zero after them.

    Under centralised precoding each AP sends only a part of such a power, which comes third.
    """
    network = source.network
    k = network.num_ues
    kept = np.ones(k + network.num_targets, bool) if source.kept is None else source.kept
    links = SentLinks.of(network, source.precoder_covariance())
    warn_of_left_out(network, settings)
    form = ClosedForm(network, links, possible(network, settings)[0], np.flatnonzero(kept[k:]))
    nodes = int(kept.sum())
    slot = links.slot * ((links.node >= k) | (not precoder_of(network).is_centralised))
    place = np.where(kept[links.node], slot * nodes + kept.cumsum()[links.node] - 1, slots * nodes)
    place = np.append(place, slots * nodes)
    part = torch.nn.functional.pad(split.detach(), (0, 0, 0, 1))[place, links.ap].double() if len(split) else None
    return form, torch.from_numpy(place), part


class Echoes:
    """At link powers [B, D, K + L] in double precision. Of a single network, they may have any number of rows.

    Without `runtime` all runs in torch, which is slower but has second derivatives.
    """

    def __init__(self, c: LinkCoefficients, settings: Detection, power_w: Tensor, runtime: bool = True) -> None:
        if not c.sources or any(source.is_replaced for source in c.sources):
            raise InputError(
                "detection and the position's error need coefficients from link_coefficients, with no tensors in the "
                "place of the networks' own arrays"
            )
        self._runtime = runtime
        key = settings, c.sizes.slots
        for row, source in enumerate(c.sources):
            if key not in source.closed_forms:
                with torch.inference_mode(False):
                    source.closed_forms[key] = _made(source, *key, c.split[row])
        each = [source.closed_forms[key] for source in c.sources]
        each = each * len(power_w) if len(each) == 1 else each
        flat = torch.nn.functional.pad(power_w.flatten(1), (0, 1))
        self._each = [
            (form, form.scnr(own[place] if part is None else own[place] * part, runtime))
            for (form, place, part), own in zip(each, flat, strict=True)
        ]

    def score(self) -> Tensor:
        """[B, L] Φ⁻¹ of each target's chance of detection."""
        return torch.stack([form.score(scnr, self._runtime) for form, scnr in self._each])

    def position_error_m(self) -> Tensor:
        """[B, L] the Cramér–Rao bound."""
        return torch.stack([form.position_error_m(scnr) for form, scnr in self._each])
