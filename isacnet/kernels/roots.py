"""The roots behind `echoes.tails` and `echoes.leakage`, each by a safeguarded iteration to about 1e-12."""

import math

from isacnet.kernels.compiling import Array, entry, kernel

_MOST_STEPS = 100
_CLOSE = 1e-12


@kernel
def _cumulants(means: Array, saddle: float) -> tuple[float, float]:
    """The mean and the variance of a sum of exponentials that is tilted by the `saddle`."""
    level = variance = 0.0
    for mean in means:
        tilted = mean / (1 - saddle * mean)
        level += tilted
        variance += tilted * tilted
    return level, variance


@kernel
def _largest(values: Array) -> float:
    largest = 0.0
    for value in values:
        largest = max(largest, value)
    return largest


@entry
def saddlepoints(means: Array, level: Array, out: Array) -> None:
    """For each row of `means`, the tilt at which its sum has the mean `level`."""
    for row in range(len(means)):
        # One term alone reaches the level here. From there, Newton's steps on 1/level fall to the root.
        saddle = 1 / _largest(means[row]) - 1 / level[row]
        for _ in range(_MOST_STEPS):
            now, variance = _cumulants(means[row], saddle)
            saddle -= (now / level[row] - 1) * now / variance
            if abs(now / level[row] - 1) < _CLOSE:
                break
        out[row] = saddle


@kernel
def _score(means: Array, saddle: float) -> float:
    """The normal score of the level whose saddlepoint this is. It must not be 0."""
    level, variance = _cumulants(means, saddle)
    deviance = saddle * level
    for mean in means:
        deviance += math.log1p(-saddle * mean)
    signed = math.copysign(math.sqrt(2 * deviance), saddle)
    return signed + math.log(saddle * math.sqrt(variance) / signed) / signed


@kernel
def _tilt(largest: float, depth: float) -> float:
    """Any `depth` gives a tilt under the pole. None is so near to 0 that the score loses its digits."""
    return -math.expm1(-math.copysign(max(abs(depth), 1e-4), depth)) / largest


@entry
def thresholds(means: Array, score: float, out: Array) -> None:
    """Fill `out` [3, rows]: the level with this normal `score`, its saddlepoint, and the score's slope in the level."""
    for row in range(len(means)):
        own = means[row]
        largest = _largest(own)
        low, high, depth = -30.0, 30.0, 1.0
        for _ in range(_MOST_STEPS):
            excess = _score(own, _tilt(largest, depth)) - score
            rise = (_score(own, _tilt(largest, depth + 1e-6)) - score - excess) / 1e-6
            low, high = (low, depth) if excess > 0 else (depth, high)
            if abs(excess) < 100 * _CLOSE or high - low < _CLOSE:
                break
            depth -= excess / rise
            depth = depth if low < depth < high else (low + high) / 2
        saddle = _tilt(largest, depth)
        level, variance = _cumulants(own, saddle)
        out[0, row] = level
        out[1, row] = saddle
        out[2, row] = max(rise, 1e-9) / (variance * math.exp(-depth) / largest)


@entry
def efficiencies(strength: Array, dimensions: float, out: Array) -> None:
    """For each row of strengths x, the η with η + Σ ηx/(1 + ηx)/dimensions = 1. Newton's steps rise to it from 0."""
    for row in range(len(strength)):
        efficiency = 0.0
        for _ in range(_MOST_STEPS):
            taken = rise = 0.0
            for own in strength[row]:
                passed = 1 / (1 + efficiency * own)
                taken += efficiency * own * passed
                rise += own * passed * passed
            excess = efficiency + taken / dimensions - 1
            efficiency -= excess / (1 + rise / dimensions)
            if excess > -1e-9:
                break
        out[row] = efficiency
