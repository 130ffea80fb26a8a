"""From torch to flat lists of ONNX nodes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import onnx
import torch
from onnx import helper
from onnx.reference import ReferenceEvaluator
from torch import Tensor, nn

from isacnet.config import Model, Scenario
from isacnet.goals.goal import Goal
from isacnet.models.graph import build_graph, local_graph
from isacnet.models.local_gnn import LocalGNN
from isacnet.models.power_gnn import PowerGNN
from isacnet.physics.coefficients import LinkCoefficients, link_coefficients
from isacnet.policies.gnn.leaves import leaves, rebuilt
from isacnet.policies.gnn.ledger import Stepper
from isacnet.policies.gnn.runtime import weight_inputs
from isacnet.scenario.build import build_network

OPSET = 18
# All sizes differ, within an example and between the two, so that none is taken for another. That goes for
# the pilot-mates too: the graph keeps fewer than the coefficients.
_EXAMPLES = (
    (
        2,
        Scenario(num_aps=13, num_ues=19, num_targets=3, aps_per_ue=5, pilot_length=3),
        Model(width=23, link_state=11, node_state=17, pilot_neighbours=2),
    ),
    (
        5,
        Scenario(num_aps=29, num_ues=37, num_targets=7, aps_per_ue=9, pilot_length=4),
        Model(width=31, link_state=41, node_state=43, pilot_neighbours=3),
    ),
)


@dataclass
class Trace:
    """The start leads from the inputs to `first.result.*`. A round leads from `ledger.*` to `next.result.*`."""

    nodes: list[onnx.NodeProto]
    inputs: list[str]
    examples: dict[str, tuple[np.ndarray, ...]]
    """Every value, on each of the examples."""

    def shapes(self, name: str) -> tuple[tuple[int, ...], ...]:
        """Values that agree in these have equal shapes at any size."""
        return tuple(value.shape for value in self.examples[name])

    def input_like(self, name: str) -> str | None:
        """An input of the same shape. The start has no ledger to read."""
        inputs = [given for given in self.inputs if not (name.startswith("first.") and given.startswith("ledger."))]
        return next((given for given in inputs if self.shapes(given) == self.shapes(name)), None)


class _Start(Stepper):
    def forward(self, graph, *_):  # type: ignore[no-untyped-def]
        return self.start(graph)


class _Local(nn.Module):
    def __init__(self, model: LocalGNN) -> None:
        super().__init__()
        self.model = model

    def forward(self, graph: Any) -> Tensor:
        return self.model.last_round(graph)


class _Flat(nn.Module):
    """A module around a `model`, and its arguments by name, as a function between lists of tensors."""

    def __init__(self, module: Any, **given: Any) -> None:
        super().__init__()
        self.module = module
        self.given = given
        named = {name: value for path, tree in given.items() for name, value in leaves(tree, path).items()}
        self.example = {name: value.detach().clone() for name, value in (named | weight_inputs(module.model)).items()}
        self.results = list(leaves(module(*given.values()), "result"))

    def forward(self, tensors: list[Tensor]) -> list[Tensor]:
        flat = dict(zip(self.example, tensors, strict=True))
        given = tuple(rebuilt(tree, path, flat) for path, tree in self.given.items())
        weights = {name: value for name, value in flat.items() if name.startswith("model.")}
        return [value.clone() for value in leaves(torch.func.functional_call(self.module, weights, given), "").values()]


def _batch(size: int, scenario: Scenario) -> LinkCoefficients:
    return link_coefficients([build_network(scenario, seed, "train") for seed in range(size)], torch.float32)


def _stepping(kind: type[Stepper], size: int, scenario: Scenario, settings: Model) -> _Flat:
    c = _batch(size, scenario)
    stepper = kind(PowerGNN(settings))
    graph = build_graph(c, Goal().terms(c), settings)
    return _Flat(stepper, graph=graph, ledger=stepper.start(graph), tolerance=torch.zeros(47 * size))


def _local(size: int, scenario: Scenario, settings: Model) -> _Flat:
    c = _batch(size, scenario)
    return _Flat(_Local(LocalGNN(settings)), graph=local_graph(c, Goal("service").terms(c), settings))


def _nodes(flat: _Flat, prefix: str) -> list[onnx.NodeProto]:
    """Constants become nodes too. The exporter's notes on where in the source a node came from are left out."""
    open_axes = [
        {axis: torch.export.Dim.AUTO for axis, size in enumerate(value.shape) if size > 1}
        for value in flat.example.values()
    ]
    program = torch.onnx.export(
        flat.eval(),
        (list(flat.example.values()),),
        input_names=list(flat.example),
        output_names=flat.results,
        dynamic_shapes=(open_axes,),
        opset_version=OPSET,
        dynamo=True,
        verbose=False,
    )
    assert program
    graph = onnx.compose.add_prefix_graph(program.model_proto.graph, prefix, rename_inputs=False)
    constants = [constant(tensor.name, onnx.numpy_helper.to_array(tensor)) for tensor in graph.initializer]
    return constants + [renamed(node, {}) for node in graph.node]


def constant(name: str, value: np.ndarray) -> onnx.NodeProto:
    return helper.make_node("Constant", [], [name], value=onnx.numpy_helper.from_array(value))


def renamed(node: onnx.NodeProto, names: dict[str, str]) -> onnx.NodeProto:
    """A copy that reads other names."""
    copy = helper.make_node(node.op_type, [names.get(name, name) for name in node.input], node.output)
    copy.attribute.extend(node.attribute)
    return copy


def trace() -> Trace:
    examples = [_stepping(Stepper, *example) for example in _EXAMPLES]
    return _evaluated(_nodes(_stepping(_Start, *_EXAMPLES[0]), "first.") + _nodes(examples[0], "next."), examples)


def local_trace() -> Trace:
    """All the local rounds, from the inputs to `local.result`."""
    examples = [_local(*example) for example in _EXAMPLES]
    return _evaluated(_nodes(examples[0], "local."), examples)


def _evaluated(nodes: list[onnx.NodeProto], examples: list[_Flat]) -> Trace:
    inputs = list(examples[0].example)
    evaluator = ReferenceEvaluator(
        helper.make_graph(nodes, "trace", list(map(helper.make_empty_tensor_value_info, inputs)), []), {"": OPSET}
    )
    feeds = [{name: value.numpy() for name, value in flat.example.items()} for flat in examples]
    # The evaluator's sigmoid also computes the branch that overflows.
    with np.errstate(all="ignore"):
        runs = [dict(evaluator.run(None, feed, intermediate=True)) for feed in feeds]
    return Trace(nodes, inputs, {name: tuple(np.asarray(run[name]) for run in runs) for name in runs[0] if name})
