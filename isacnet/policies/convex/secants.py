"""The curvature of a term that is too dear to take differences of, from the gradients along the way."""

from collections import deque

import numpy as np

_KEPT = 12
# A step that moved some share further than this, in its log, tells nothing of the curvature here.
_LONGEST_STEP = 1.5


class Secants:
    """Limited-memory BFGS for a term that is to rise. Its first guess is that of a sum of logs."""

    def __init__(self) -> None:
        self._seen: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_KEPT + 1)

    def bend(self, x: np.ndarray, each: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """Minus the Hessian in the steps Δx/x, never indefinite, of a weighted sum of terms.

        `each` [terms, links] has their gradients in the shares `x`. The weights may change from call to call.
        """
        if not self._seen or (self._seen[-1][0] != x).any():
            self._seen.append((x, each))
        bend = np.diag(abs(weight @ each) * x / 2)
        points, seen = map(np.array, zip(*self._seen, strict=True))
        gradients = weight @ seen
        is_near = abs(np.log(points[:-1] / x)).max(axis=1, initial=0) < _LONGEST_STEP
        steps, falls = np.diff(points, axis=0) / x, -np.diff(gradients, axis=0) * x
        for step, fall in zip(steps[is_near], falls[is_near], strict=True):
            expected = bend @ step
            curvature = step @ expected
            if curvature > 0:
                # Powell's damping, where the term curves less than expected or the wrong way.
                trust = 1 if step @ fall >= 0.2 * curvature else 0.8 * curvature / (curvature - step @ fall)
                fall = trust * fall + (1 - trust) * expected
                bend += np.outer(fall, fall) / (step @ fall) - np.outer(expected, expected) / curvature
        return bend
