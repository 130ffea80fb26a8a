"""Two ways to run the same rounds: in torch on any device, and several times quicker in ONNX Runtime on the CPU."""

import gzip
import hashlib
import json
import os
import warnings
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import torch
from torch import Tensor, nn

from isacnet.goals.mean import MeanTerms
from isacnet.goals.service import ServiceTerms
from isacnet.models.base import RoundsModel
from isacnet.models.graph import Graph, LocalGraph
from isacnet.models.local_gnn import ROUNDS, LocalGNN
from isacnet.models.power_gnn import PowerGNN, rounds
from isacnet.models.weights import layout
from isacnet.policies.gnn.leaves import T, leaves, rebuilt
from isacnet.policies.gnn.ledger import Ledger, Stepper
from isacnet.support.errors import IsacnetWarning

Flat = dict[str, Any]

# Each kind of goal has its own programs, without the terms that these values of `MeanTerms` switch off.
GOAL_KINDS: dict[str, dict[str, float]] = {
    "max-min": {"fairness": 1, "sensing_weight": 0, "floored": 1},
    "no-floor": {"floored": 0},
    "any": {},
}


class Engine(Protocol):
    """The rounds of one batch."""

    def advance(self, count: int, quorum: int, tolerance: np.ndarray) -> None:
        """Up to `count` more rounds; fewer once `quorum` networks have settled."""

    def get(self, name: str) -> np.ndarray:
        """A field of `Ledger`, such as `best` or `state.log_share`."""

    def keep(self, networks: np.ndarray) -> None:
        """Go on with those that a mask marks. Not for sparse graphs, whose edges are numbered through the batch."""


class TorchEngine:
    def __init__(self, model: PowerGNN, graph: Graph) -> None:
        self._stepper = Stepper(model)
        self._graph = graph
        self._ledger: Ledger = self._stepper.start(graph)

    def advance(self, count: int, quorum: int, tolerance: np.ndarray) -> None:
        step = partial(self._stepper, self._graph, tolerance=self._ledger.best.new_tensor(tolerance))
        for self._ledger in rounds(step, self._ledger, count):  # noqa: B020
            if self._ledger.settled.sum() >= quorum:
                break

    def get(self, name: str) -> np.ndarray:
        return leaves(self._ledger, "")[f".{name}"].numpy(force=True).copy()

    def keep(self, networks: np.ndarray) -> None:
        self._graph = _selected(self._graph, networks)
        self._ledger = _selected(self._ledger, networks)


def _selected(tree: T, networks: np.ndarray) -> T:
    return rebuilt(tree, "", {name: value[torch.from_numpy(networks)] for name, value in leaves(tree, "").items()})


def program_path(kind: str, fresh: bool) -> Path:
    return Path(__file__).with_name("programs") / f"{kind}-{'start' if fresh else 'resume'}.onnx.gz"


def fingerprint() -> str:
    """Of the tables that the programs were generated from."""
    return hashlib.sha256(json.dumps(layout()).encode()).hexdigest()


def weight_inputs(model: nn.Module) -> dict[str, Tensor]:
    return {f"model.{name}": value for name, value in model.state_dict().items()}


def _stored(kind: str, fresh: bool) -> bytes:
    return gzip.decompress(program_path(kind, fresh).read_bytes())


@cache
def _is_current() -> bool:
    return fingerprint().encode() in _stored("local", True)


class _Program:
    """With one model's weights as constants, so that the runtime folds and fuses all that depends on them alone."""

    def __init__(self, model: nn.Module, kind: str, fresh: bool) -> None:
        # Otherwise importing it writes a device id into the user's home, and queues an event for upload.
        os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
        import onnx
        import onnxruntime

        options = onnxruntime.SessionOptions()
        # The tensors of a round are too small for threads to help.
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.log_severity_level = 3
        program = onnx.load_from_string(_stored(kind, fresh))
        weights = weight_inputs(model)
        for given in [given for given in program.graph.input if given.name in weights]:
            program.graph.input.remove(given)
            program.graph.initializer.append(onnx.numpy_helper.from_array(weights[given.name].numpy(), given.name))
        self.session = onnxruntime.InferenceSession(program.SerializeToString(), options, ["CPUExecutionProvider"])
        self.inputs = [value.name for value in self.session.get_inputs()]
        self.outputs = [value.name for value in self.session.get_outputs()]
        self.carried = [name.removeprefix("last.") for name in self.outputs]

    def run(self, given: Flat) -> list[np.ndarray]:
        return self.session.run(self.outputs, {name: np.asarray(given[name], order="C") for name in self.inputs})


@lru_cache(maxsize=8)
def _programs(model: nn.Module, kind: str) -> list[_Program]:
    """To start, and but for the local rounds to resume. Both load at once, so that no later call is slow."""
    return [_Program(model, kind, fresh) for fresh in ((True,) if kind == "local" else (True, False))]


def _arrays(graph: LocalGraph) -> Flat:
    return {name: value.numpy() for name, value in leaves(graph, "graph").items()}


def _goal_kind(graph: Graph) -> str:
    """The first that all the goals are of. The programs for a floor count on targets."""
    return next(
        kind
        for kind, terms in GOAL_KINDS.items()
        if all(row == [[value]] for name, value in terms.items() for row in getattr(graph.goal, name).tolist())
        and (graph.coefficients.num_targets or not terms.get("floored"))
    )


class OnnxEngine:
    def __init__(self, model: PowerGNN, graph: Graph) -> None:
        self._start, self._resume = _programs(model, _goal_kind(graph))
        self._graph = _arrays(graph)
        self._ledger: Flat = {}

    def advance(self, count: int, quorum: int, tolerance: np.ndarray) -> None:
        program = self._resume if self._ledger else self._start
        given = self._graph | self._ledger
        given["count"], given["quorum"] = np.array(count), np.array(quorum, np.float32)
        given["tolerance"] = tolerance
        self._ledger = dict(zip(program.carried, program.run(given), strict=True))

    def get(self, name: str) -> np.ndarray:
        return self._ledger[f"ledger.{name}"]

    def keep(self, networks: np.ndarray) -> None:
        rows = networks.nonzero()[0]
        self._graph, self._ledger = (
            {k: v.take(rows, 0) for k, v in flat.items()} for flat in (self._graph, self._ledger)
        )


def _suits(model: RoundsModel, graph: LocalGraph) -> bool:
    """The programs lack the extended features. Along edge lists, torch sums quicker than the runtime does."""
    if model.extended or not graph.own_gain.is_cpu or graph.is_sparse:
        return False
    if not _is_current():
        warnings.warn("the features have changed, so gnn runs in torch until `make runtime`", IsacnetWarning, 2)
    return _is_current()


def engine(model: PowerGNN, graph: Graph, runtime: bool = True) -> Engine:
    quick = runtime and isinstance(graph.goal, MeanTerms) and _suits(model, graph)
    return OnnxEngine(model, graph) if quick else TorchEngine(model, graph)


def local_answer(model: LocalGNN, graph: LocalGraph, count: int, runtime: bool = True) -> Tensor:
    if not (runtime and count == ROUNDS and isinstance(graph.goal, ServiceTerms) and _suits(model, graph)):
        return model.last_round(graph, count)
    return torch.from_numpy(_programs(model, "local")[0].run(_arrays(graph))[0])
