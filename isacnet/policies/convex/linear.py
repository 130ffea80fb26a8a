"""Dense linear programs, on HiGHS."""

from typing import NamedTuple

import highspy
import numpy as np


class Solution(NamedTuple):
    values: np.ndarray
    prices: np.ndarray


class LinearProgram:
    """Solves a run of similar programs. Each starts from the last basis, so columns may only be appended."""

    def __init__(self) -> None:
        self._highs = highspy.Highs()
        self._highs.silent()
        for option, value in (("presolve", "off"), ("small_matrix_value", 1e-12), ("simplex_iteration_limit", 200_000)):
            self._highs.setOptionValue(option, value)
        self._basis: highspy.HighsBasis | None = None

    def maximise(
        self, gain: np.ndarray, rows: np.ndarray, row_range: np.ndarray, value_range: np.ndarray
    ) -> Solution | None:
        """The highest `gain`·x, with `rows` x and x inside their ranges, each [2, ·]. None on trouble."""
        if not (np.isfinite(rows).all() and np.isfinite(gain).all()):
            return None
        (count, width), (column, row) = rows.shape, np.nonzero(rows.T)
        highs = self._highs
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
            status = self._basis.col_status
            self._basis.col_status = status + [highspy.HighsBasisStatus.kLower] * (width - len(status))
            highs.setBasis(self._basis)
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            warm, self._basis = self._basis is not None, None
            return self.maximise(gain, rows, row_range, value_range) if warm else None
        self._basis = highs.getBasis()
        solution = highs.getSolution()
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
