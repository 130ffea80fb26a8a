"""The fallback of `gnn` and `gradient`: a linear program that secures the floor at the least cost in SINR."""

import numpy as np
from scipy import sparse
from torch import Tensor

from isacnet.physics.coefficients import LinkCoefficients
from isacnet.policies.convex.linear import LinearProgram
from isacnet.policies.convex.problem import Links
from isacnet.policies.convex.start import secured

_STEPS = 8


def repair(
    c: LinkCoefficients, share: Tensor, floor: float, safe: np.ndarray, rebalance: bool
) -> tuple[Tensor, float, int]:
    """Shares above the floor, their minimum log SINR, and the number of solver failures.

    Each UE keeps its split over its APs, which makes its SINR linear in its total power. The program sets those
    totals, the beams, and the links that the ceiling relies on. Without `rebalance`, enough of `safe` is mixed in.
    """
    links = Links(c)
    k = links.num_ues
    wanted = np.nan_to_num(links.flat(share), nan=1e-3).clip(1e-15, 1)
    best = secured(links, wanted, safe, floor)
    best_sinr, failures = links.score(best)[0], 0
    if rebalance:
        data, free = np.flatnonzero(links.node < k), np.flatnonzero((links.node >= k) | (safe > 0))
        entries = np.append(wanted[data], np.full(len(free), 0.01))
        mix = sparse.csr_array(
            (entries, (np.append(data, free), np.append(links.node[data], k + np.arange(len(free)))))
        )
        signal, disturbance = np.zeros((k, mix.shape[1])), links.interference @ mix
        for ue in range(k):
            own, victims, rows = links.leaks(ue)
            signal[ue, ue] = (links.signal[own] @ np.sqrt(wanted[own])) ** 2
            np.add.at(disturbance[:, ue], victims, (rows @ np.sqrt(wanted[own])) ** 2)
        echo, others = links.echoes()
        margin = (echo - floor * (1 + 1e-6) * others) @ mix
        load = (sparse.csr_array((np.ones(len(links)), (links.ap, np.arange(len(links))))) @ mix).toarray()

        program, level, now = LinearProgram(), best_sinr, best
        for _ in range(_STEPS):
            scale = 1 / (level * links.measure(now).disturbance.numpy().reshape(k, 1))
            rows = np.vstack([(signal - level * disturbance) * scale, margin / (echo @ now)[:, None], -load])
            lower = np.concatenate([level * scale[:, 0], np.zeros(len(echo)), np.full(len(load), -1.0)])
            solution = program.max_slack(rows, np.arange(len(rows)) < k, lower)
            if solution is None:
                failures += 1
                break
            now = secured(links, mix @ solution.values, safe, floor)
            sinr, sir = links.score(now)
            if sinr > best_sinr and sir >= floor * (1 - 1e-6):
                best, best_sinr = now, sinr
            reached = float((signal @ solution.values / (disturbance @ solution.values + 1)).min())
            if not reached > 0 or abs(reached / level - 1) < 1e-3:
                break
            level = reached
    return links.padded(best).to(share.device), float(np.log(max(best_sinr, 1e-300))), failures
