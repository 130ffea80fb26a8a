"""The rounds of one network, by the kernels."""

import numpy as np

from isacnet.config import Model
from isacnet.goals.goal import Goal
from isacnet.kernels import power_gnn
from isacnet.kernels.bound import Proof
from isacnet.kernels.compiling import records
from isacnet.kernels.graph import LEDGER
from isacnet.kernels.perceptron import Perceptrons
from isacnet.models.compiled import compiled_graph
from isacnet.physics.coefficients import LinkCoefficients

_NEVER = np.zeros(0)
_NO_PROOF = Proof.sized(0, 0, 0, 0)


class CompiledRounds:
    """A graph with the state of its rounds."""

    def __init__(
        self, c: LinkCoefficients, row: int, goal: Goal, settings: Model, model: Perceptrons, all_targets: bool = False
    ) -> None:
        self.coefficients = c.each[row]
        self.model = model
        self.graph, self.terms = compiled_graph(c, row, goal, settings, model, all_targets)
        self.state = power_gnn.State(
            np.zeros((settings.node_state + settings.link_state, len(self.graph.nodes)), np.float32),
            np.zeros((settings.link_state, len(self.graph.links)), np.float32),
            np.empty((2, *self.graph.amplitude.shape)),
            records(1, LEDGER),
        )
        self.state.log_shares.fill(-np.inf)

    def advance(self, count: int, tolerance: np.ndarray = _NEVER, proof: Proof | None = None) -> None:
        """Up to `count` more rounds; fewer if they settle within `tolerance[n]` after n."""
        power_gnn.advance(
            self.coefficients, self.graph, self.terms, self.model, self.state, count, tolerance, proof or _NO_PROOF
        )

    @property
    def log_share(self) -> np.ndarray:
        """[D, K + L] of the last round."""
        return self.state.log_shares[1]
