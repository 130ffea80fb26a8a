"""Dense linear programs that maximise a common slack, on HiGHS."""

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

    def max_slack(
        self, rows: np.ndarray, slack: np.ndarray, lower: np.ndarray | float = 0.0, total: float | None = None
    ) -> Solution | None:
        """Maximise t over x ≥ 0 with `rows` x ≥ `lower` + t `slack`, and Σx = `total` if given. None on trouble."""
        count, width = rows.shape
        matrix = np.zeros((width + 1, count + 1))
        matrix[0, :count], matrix[1:, :count], matrix[1:, count] = -1.0 * slack, rows.T, total is not None
        if not np.isfinite(matrix).all():
            return None
        column, row = np.nonzero(matrix)
        highs = self._highs
        highs.passModel(
            width + 1,
            count + 1,
            len(row),
            int(highspy.MatrixFormat.kColwise),
            int(highspy.ObjSense.kMinimize),
            0.0,
            np.append(-1.0, np.zeros(width)),
            np.append(-np.inf, np.zeros(width)),
            np.full(width + 1, np.inf),
            np.append(np.broadcast_to(lower, count), total or 0.0),
            np.append(np.full(count, np.inf), total or 0.0),
            np.searchsorted(column, np.arange(width + 1)).astype(np.int32),
            row.astype(np.int32),
            matrix[column, row],
            np.zeros(width + 1, np.int32),
        )
        if self._basis is not None:
            status = self._basis.col_status
            self._basis.col_status = status + [highspy.HighsBasisStatus.kLower] * (width + 1 - len(status))
            highs.setBasis(self._basis)
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            warm, self._basis = self._basis is not None, None
            return self.max_slack(rows, slack, lower, total) if warm else None
        self._basis = highs.getBasis()
        solution = highs.getSolution()
        return Solution(np.array(solution.col_value[1:]).clip(0), np.array(solution.row_dual[:count]).clip(0))
