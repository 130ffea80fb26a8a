"""The twin of `echoes.scnr`, with its derivatives, on stacks of paths."""

from typing import NamedTuple

import numpy as np

from isacnet.kernels.compiling import Array, allocating_entry, kernel
from isacnet.kernels.stacks import add_product, cholesky, clear, solve_lower, solve_upper


class Paths(NamedTuple):
    """P paths with J looks each. The last two axes are [2, P], as in a stack."""

    in_time: Array
    """[J, N + 1, N + 1] the conjugate of [Q, a]ᴴ W [Q, a]."""
    disturbance: Array
    """[J, D, N, N]"""
    arrivals: Array
    """[N + 1, N] the columns of A, and then b."""


@kernel
def _copy(source: Array, out: Array) -> None:
    for index in range(out.size):
        out.flat[index] = source.flat[index]


@kernel
def _add_scaled(total: Array, values: Array, factor: Array) -> None:
    """total += values × the real `factor` [P]."""
    for part in range(2):
        for index in range(len(factor)):
            total[part, index] += values[part, index] * factor[index]


@kernel
def _add_real_product(total: Array, first: Array, second: Array, sign: float) -> None:
    """The real `total` [P] += sign × Re(first × the conjugate of the second)."""
    for index in range(len(total)):
        total[index] += sign * (first[0, index] * second[0, index] + first[1, index] * second[1, index])


@kernel
def _whiten(paths: Paths, look: int, energy: Array, noise: Array, psi: Array, white: Array, in_space: Array) -> None:
    """One look's factor L of Ψ, L⁻¹ [A, b], and [A, b]ᴴ Ψ⁻¹ [A, b]."""
    n = len(psi)
    _copy(noise, psi)
    for mate in range(energy.shape[1]):
        for i in range(n):
            for j in range(i + 1):
                _add_scaled(psi[i, j], paths.disturbance[look, mate, i, j], energy[look, mate])
    cholesky(psi)
    _copy(paths.arrivals, white)
    solve_lower(psi, white)
    for i in range(n + 1):
        for j in range(i + 1):
            for inner in range(n):
                add_product(in_space[i, j], white[j, inner], white[i, inner], 1.0, -1.0)
    for i in range(n + 1):
        for j in range(i):
            for index in range(in_space.shape[3]):
                in_space[j, i, 0, index] = in_space[i, j, 0, index]
                in_space[j, i, 1, index] = -in_space[i, j, 1, index]


@kernel
def _add_look(in_time: Array, in_space: Array, energy: Array, scaled: Array, information: Array) -> None:
    """Add a look to the lower triangle of F, on the clutter's N² components and then the echo."""
    n = len(in_time) - 1
    for departure in range(n + 1):
        for other in range(departure + 1):
            clear(scaled)
            _add_scaled(scaled, in_time[departure, other], energy)
            for arrival in range(n if departure == n else 0, n + 1 if departure == n else n):
                row = min(departure * n + arrival, n * n)
                for second in range(n if other == n else 0, n + 1 if other == n else n):
                    column = min(other * n + second, n * n)
                    if column <= row:
                        add_product(information[row, column], scaled, in_space[arrival, second], 1.0, 1.0)


@kernel
def _leave_the_echo(information: Array, clutter: Array, solved: Array, scnr: Array) -> None:
    """What the clutter leaves of F's last entry. `solved` [1, N²] gets the clutter that would mimic the echo."""
    size = len(clutter)
    for row in range(size):
        for column in range(row + 1):
            _copy(information[row, column], clutter[row, column])
        for index in range(len(scnr)):
            clutter[row, row, 0, index] += 1
            solved[0, row, 0, index] = information[size, row, 0, index]
            solved[0, row, 1, index] = -information[size, row, 1, index]
    cholesky(clutter)
    solve_lower(clutter, solved)
    _copy(information[size, size, 0], scnr)
    for row in range(size):
        _add_real_product(scnr, solved[0, row], solved[0, row], -1.0)
    solve_upper(clutter, solved)


@kernel
def _left_over(white: Array, mimic: Array, left: Array) -> None:
    """[N + 1, N] by departure, the whitened echo minus the clutter that would mimic it."""
    n = white.shape[1]
    clear(left)
    _copy(white[n], left[n])
    for departure in range(n):
        for arrival in range(n):
            for i in range(n):
                add_product(left[departure, i], mimic[departure * n + arrival], white[arrival, i], -1.0, 1.0)


@kernel
def _slopes_of_look(in_time: Array, psi: Array, left: Array, turned: Array, own: Array, by_psi: Array) -> None:
    """Add to `own` the slope in the look's energy. The lower half of `by_psi` gets minus that in Ψ, per energy."""
    n = len(psi)
    clear(turned)
    clear(by_psi)
    for departure in range(n + 1):
        for other in range(n + 1):
            for i in range(n):
                add_product(turned[departure, i], in_time[departure, other], left[other, i], 1.0, 1.0)
        for i in range(n):
            _add_real_product(own, turned[departure, i], left[departure, i], 1.0)
    solve_upper(psi, left)
    solve_upper(psi, turned)
    for i in range(n):
        for j in range(i + 1):
            for departure in range(n + 1):
                add_product(by_psi[i, j], turned[departure, i], left[departure, j], 1.0, -1.0)


@kernel
def _pass_on(disturbance: Array, by_psi: Array, energy: Array, total: Array, by_energy: Array, by_noise: Array) -> None:
    """From a look's `by_psi` to the slopes in its links' energies, and to the lower half of those in Z."""
    n = len(by_psi)
    for mate in range(len(disturbance)):
        clear(total)
        for i in range(n):
            for j in range(i + 1):
                _add_real_product(total, by_psi[i, j], disturbance[mate, i, j], -1.0 if i == j else -2.0)
        for index in range(len(total)):
            by_energy[mate, index] += total[index] * energy[index]
    for index in range(len(total)):
        total[index] = -energy[index]
    for i in range(n):
        for j in range(i + 1):
            _add_scaled(by_noise[i, j], by_psi[i, j], total)


@allocating_entry
def scnr_and_slopes(paths: Paths, energy: Array, noise: Array, with_slopes: bool) -> tuple[Array, Array, Array]:
    """The SCNRs [P] at the energies [J, D, P] and the noise's covariance [N, N, 2, P], and their slopes in both."""
    looks, _, count = energy.shape
    n = len(noise)
    psi = np.zeros((looks, n, n, 2, count))
    white = np.zeros((looks, n + 1, n, 2, count))
    in_space = np.zeros((n + 1, n + 1, 2, count))
    information = np.zeros((n * n + 1, n * n + 1, 2, count))
    scaled = np.zeros((2, count))
    for look in range(looks):
        clear(in_space)
        _whiten(paths, look, energy, noise, psi[look], white[look], in_space)
        _add_look(paths.in_time[look], in_space, energy[look, 0], scaled, information)
    scnr = np.zeros(count)
    mimic = np.zeros((1, n * n, 2, count))
    _leave_the_echo(information, np.zeros((n * n, n * n, 2, count)), mimic, scnr)

    by_energy = np.zeros(energy.shape)
    by_noise = np.zeros((n, n, 2, count))
    left, turned, by_psi = np.zeros((n + 1, n, 2, count)), np.zeros((n + 1, n, 2, count)), np.zeros((n, n, 2, count))
    for look in range(looks if with_slopes else 0):
        _left_over(white[look], mimic[0], left)
        _slopes_of_look(paths.in_time[look], psi[look], left, turned, by_energy[look, 0], by_psi)
        _pass_on(paths.disturbance[look], by_psi, energy[look, 0], scaled[0], by_energy[look], by_noise)
    for i in range(n):
        for j in range(i):
            for index in range(count):
                by_noise[j, i, 0, index] = by_noise[i, j, 0, index]
                by_noise[j, i, 1, index] = -by_noise[i, j, 1, index]
    return scnr, by_energy, by_noise
