"""The twin of `FunctionTerms.arguments` and `.slopes`, for slopes that come from Python.

A row holds one network's `Arguments` side by side, or the utility's derivatives in them: K log SINRs, L log SIRs,
L × D beams' SNRs, what M APs send, and D × (K + L) links' powers.
"""

from isacnet.kernels.compiling import Array, inlined, kernel
from isacnet.kernels.graph import Graph


@inlined
def _starts(graph: Graph) -> tuple[int, int, int]:
    """Of the beams' SNRs, of what the APs send, and of the links' powers."""
    snr = len(graph.nodes)
    sent = snr + len(graph.targets) * len(graph.amplitude)
    return snr, sent, sent + len(graph.aps)


@kernel
def write_arguments(graph: Graph, row: Array) -> None:
    """Fill a row with what the nodes go by at the links' present powers."""
    snr, sent, power = _starts(graph)
    k = len(graph.ues)
    for index, ue in enumerate(graph.ues):
        row[index] = ue.log_sinr
    for index, target in enumerate(graph.targets):
        row[k + index] = target.log_sir
    for ap in range(len(graph.aps)):
        row[sent + ap] = 0
    for link in graph.links:
        row[sent + link.ap] += link.power_w
        row[power + link.row] = link.power_w
        if not link.is_data:
            row[snr + (link.node - k) * len(graph.amplitude) + link.slot] = link.snr_per_w * link.power_w


@kernel
def clear_slopes(graph: Graph) -> None:
    """Forget those of the last round."""
    for ue in graph.ues:
        ue.sinr_gain = 0
    for target in graph.targets:
        target.beams = 0
    for link in graph.links:
        link.power_gain = 0


@kernel
def add_slopes(graph: Graph, row: Array) -> None:
    """Add a row of derivatives. A positive one becomes a gain of its node or link, and a negative one a loss."""
    snr, sent, power = _starts(graph)
    k = len(graph.ues)
    for index, ue in enumerate(graph.ues):
        ue.sinr_gain += max(row[index], 0.0)
        ue.sinr_loss = max(-row[index], 0.0)
    for index, target in enumerate(graph.targets):
        target.sir_gain = max(row[k + index], 0.0)
        target.sir_loss = max(-row[k + index], 0.0)
    for link in graph.links:
        by_snr = 0.0 if link.is_data else link.snr_per_w * row[snr + (link.node - k) * len(graph.amplitude) + link.slot]
        gain = link.power_loss = 0.0
        for slope in (by_snr, row[sent + link.ap], row[power + link.row]):
            gain += max(slope, 0.0)
            link.power_loss += max(-slope, 0.0)
        link.power_gain += gain
        if not link.is_data:
            graph.targets[link.node - k].beams += gain * link.power_w
