"""Dense linear programs, on HiGHS."""

from typing import NamedTuple

import highspy
import numpy as np

_OPTIONS: dict[str, str | float] = {
    "presolve": "off",
    "small_matrix_value": 1e-12,
    "ipm_iteration_limit": 200,
    "run_crossover": "off",
}


class Solution(NamedTuple):
    """What a linear program ends with."""

    values: np.ndarray
    prices: np.ndarray


class LinearProgram:
    """Solves a run of similar programs. Each starts from the last basis, so columns may only be appended.

    Where the simplex method fails, or with `interior`, the interior-point method runs instead. It cannot start from a
    basis, but bad scaling does not slow it.
    """

    def __init__(self, interior: bool = False) -> None:
        self._highs = highspy.Highs()
        self._interior = interior
        self._highs.silent()
        for option, value in _OPTIONS.items():
            self._highs.setOptionValue(option, value)
        self._basis: highspy.HighsBasis | None = None

    def maximise(
        self, gain: np.ndarray, rows: np.ndarray, row_range: np.ndarray, value_range: np.ndarray
    ) -> Solution | None:
        """The highest `gain`·x, with `rows` x and x inside their ranges, each [2, ·]. None on trouble."""
        if not (np.isfinite(rows).all() and np.isfinite(gain).all()):
            return None
        count, width = rows.shape
        column, row = np.nonzero(rows.T)
        highs = self._highs
        # A few passes over the rows and columns solve a sound program. A badly scaled one would circle for minutes.
        highs.setOptionValue("simplex_iteration_limit", 1000 + 4 * (count + width))
        highs.setOptionValue("solver", "ipm" if self._interior else "simplex")
        highs.passModel(
            width,
            count,
            len(row),
            int(highspy.MatrixFormat.kColwise),
            int(highspy.ObjSense.kMinimize),
            0.0,
            -gain,
            value_range[0],
            value_range[1],
            row_range[0],
            row_range[1],
            np.searchsorted(column, np.arange(width)).astype(np.int32),
            row.astype(np.int32),
            rows[row, column],
            np.zeros(width, np.int32),
        )
        if self._basis is not None:
            known = self._basis.col_status
            self._basis.col_status = known + [highspy.HighsBasisStatus.kLower] * (width - len(known))
            highs.setBasis(self._basis)
        highs.run()
        status = highs.getModelStatus()
        solution = highs.getSolution()
        # An interior point that just misses the tolerances will do: callers check what they get by the true formulas.
        nearly = self._interior and status == highspy.HighsModelStatus.kUnknown and solution.value_valid
        if status != highspy.HighsModelStatus.kOptimal and not nearly:
            if self._interior:
                return None
            self._interior = self._basis is None
            self._basis = None
            return self.maximise(gain, rows, row_range, value_range)
        self._basis = None if self._interior else highs.getBasis()
        return Solution(np.array(solution.col_value), np.array(solution.row_dual))

    def max_slack(self, rows: np.ndarray, total: float) -> Solution | None:
        """Maximise t over x ≥ 0 with `rows` x ≥ t and Σx = `total`."""
        count, width = rows.shape
        matrix = np.zeros((count + 1, width + 1))
        matrix[:count, 0], matrix[:count, 1:], matrix[count, 1:] = -1, rows, 1
        row_range = np.array([[0] * count + [total], [np.inf] * count + [total]])
        value_range = np.array([[-np.inf] + [0] * width, [np.inf] * (width + 1)])
        solution = self.maximise(np.append(1.0, np.zeros(width)), matrix, row_range, value_range)
        return solution and Solution(solution.values[1:].clip(0), solution.prices[:count].clip(0))
