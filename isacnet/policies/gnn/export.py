"""Generates the ONNX programs in `programs/` from the torch model: `make runtime`.

One round is exported with every size left open and with the weights as inputs, so the programs serve any network
and any checkpoint. It is then put inside an ONNX loop, and all that does not change is moved out in front.
"""

import gzip
import logging
import warnings
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any

import onnx
import torch
from onnx import TensorProto, helper
from torch import Tensor, nn

from isacnet.config import Model, Scenario
from isacnet.physics.coefficients import link_coefficients
from isacnet.physics.goal import Goal
from isacnet.policies.gnn.graph import build_graph
from isacnet.policies.gnn.leaves import leaves, rebuilt
from isacnet.policies.gnn.model import PowerGNN
from isacnet.policies.gnn.progress import Stepper
from isacnet.policies.gnn.runtime import fingerprint, program_path, weight_inputs
from isacnet.scenario.build import build_network
from isacnet.storage import atomic

_OPSET = 18


class _Flat(nn.Module):
    """From named tensors to the progress at the start, or to the progress one round on."""

    def __init__(self, sparse: bool, first: bool) -> None:
        super().__init__()
        # All sizes differ, so that the exporter takes none for another.
        scenario = Scenario(num_aps=13, num_ues=19, num_targets=3, aps_per_ue=5)
        c = link_coefficients([build_network(scenario, seed, "train") for seed in range(2)], torch.float32)
        self.first, self.stepper = first, Stepper(PowerGNN(Model(width=23, link_state=11, node_state=17)))
        self.graph = build_graph(c, Goal().batch(c.signal), self.stepper.model.settings, sparse)
        self.progress = self.stepper.start(self.graph)
        given = leaves(self.graph, "graph") | weight_inputs(self.stepper.model)
        if not first:
            given |= leaves(self.progress, "progress") | {"tolerance": torch.zeros(29)}
        self.example = {name: value.detach().clone() for name, value in given.items()}

    def forward(self, tensors: list[Tensor]) -> list[Tensor]:
        flat = dict(zip(self.example, tensors, strict=True))
        arguments = () if self.first else (rebuilt(self.progress, "progress", flat), flat["tolerance"])
        weights = {name: value for name, value in flat.items() if name.startswith("model.")}
        progress = torch.func.functional_call(self.stepper, weights, (rebuilt(self.graph, "graph", flat), *arguments))
        return [value.clone() for value in leaves(progress, "").values()]


def _traced(sparse: bool, first: bool) -> onnx.GraphProto:
    flat, prefix = _Flat(sparse, first).eval(), "first." if first else "next."
    open_axes = [
        {axis: torch.export.Dim.AUTO for axis, size in enumerate(value.shape) if size > 1}
        for value in flat.example.values()
    ]
    program = torch.onnx.export(
        flat,
        (list(flat.example.values()),),
        input_names=list(flat.example),
        output_names=list(leaves(flat.progress, "result")),
        dynamic_shapes=(open_axes,),
        opset_version=_OPSET,
        dynamo=True,
        verbose=False,
    )
    assert program
    return onnx.compose.add_prefix_graph(program.model_proto.graph, prefix, rename_inputs=False)


def _needed(nodes: list[onnx.NodeProto], outputs: Iterable[str]) -> tuple[list[onnx.NodeProto], set[str]]:
    """The nodes that the outputs depend on, and all the names that these read."""
    wanted, kept = set(outputs), []
    for node in reversed(nodes):
        if wanted.intersection(node.output):
            kept.append(node)
            wanted.update(node.input)
    return kept[::-1], wanted


def _renamed(node: onnx.NodeProto, names: dict[str, str]) -> onnx.NodeProto:
    """Also without its notes on where in the source it came from."""
    copy = helper.make_node(node.op_type, [names.get(name, name) for name in node.input], node.output)
    copy.attribute.extend(node.attribute)
    return copy


def _quicker(graph: onnx.GraphProto) -> Iterator[onnx.NodeProto]:
    """The same arithmetic as the runtime does it best: a layer as one convolution, and x⁸ by squaring.

    The targets' layers stay as they are, since a convolution cannot be empty.
    """
    products: dict[str, list[str]] = {}
    constants = {t.name: onnx.numpy_helper.to_array(t).item() for t in graph.initializer if not t.dims}
    for node in graph.node:
        inputs, (name, *_) = list(node.input), node.output
        if node.op_type == "MatMul" and inputs[0].startswith(("model.ue.", "model.link.")):
            products[name] = inputs
        elif node.op_type == "Add" and inputs[0] in products:
            (weight, x), bias = products[inputs[0]], inputs[1]
            yield helper.make_node("Constant", [], [f"{name}.last"], value_ints=[-1])
            yield helper.make_node("Unsqueeze", [weight, f"{name}.last"], [f"{name}.kernel"])
            yield helper.make_node("Squeeze", [bias, f"{name}.last"], [f"{name}.bias"])
            yield helper.make_node("Conv", [x, f"{name}.kernel", f"{name}.bias"], [name], kernel_shape=[1])
        elif node.op_type == "Pow" and constants.get(inputs[1]) == 8:
            for given, squared in pairwise([inputs[0], f"{name}.2", f"{name}.4", name]):
                yield helper.make_node("Mul", [given, given], [squared])
        else:
            yield node


def _looped(start: onnx.GraphProto | None, graph: onnx.GraphProto) -> onnx.ModelProto:
    """Up to `count` rounds, until `quorum` networks have settled. Without `start`, the progress is an input."""
    carried = [value.name for value in graph.input if value.name.startswith("progress.")]
    inner = {name: f"inner.{name}" for name in carried}
    initial = {name: name.replace("progress", "first.result") if start else name for name in carried}
    following = {name: name.replace("progress", "next.result") for name in carried}
    changing, outside, inside = set(carried), [_renamed(node, {}) for node in start.node] if start else [], []
    for node in _quicker(graph):
        if node.op_type == "Shape" and node.input[0] in carried:
            outside.append(_renamed(node, initial))
        elif changing.intersection(node.input):
            changing.update(node.output)
            inside.append(_renamed(node, inner))
        else:
            outside.append(_renamed(node, {}))

    def info(name: str, kind: int = TensorProto.FLOAT, shape: list[Any] | None = None) -> onnx.ValueInfoProto:
        return helper.make_tensor_value_info(name, kind, shape)

    inside += [
        helper.make_node("ReduceSum", [following["progress.settled"]], ["settled"], keepdims=0),
        helper.make_node("Less", ["settled", "quorum"], ["go on"]),
    ]
    results = ["go on", *following.values()]
    inside, read = _needed(inside, results)
    given = {value.name: value for value in graph.input}
    ranks = {name: [None] * len(given[name].type.tensor_type.shape.dim) for name in carried}
    body = helper.make_graph(
        inside,
        "round",
        [info("round", TensorProto.INT64, []), info("going", TensorProto.BOOL, [])]
        + [info(inner[name], shape=ranks[name]) for name in carried],
        [info("go on", TensorProto.BOOL, []), *(info(following[name], shape=ranks[name]) for name in carried)],
    )
    outside, read = _needed(outside, read | set(initial.values()))
    last = [f"last.{name}" for name in carried]
    loop = helper.make_node("Loop", ["count", "true", *initial.values()], last, body=body)
    true = helper.make_tensor("true", TensorProto.BOOL, [], [True])
    inputs = [value for value in graph.input if value.name in read]
    for value in inputs:
        for axis in value.type.tensor_type.shape.dim:
            axis.ClearField("dim_param")
        value.ClearField("metadata_props")
    whole = helper.make_graph(
        [*outside, loop],
        "rounds",
        [*inputs, info("count", TensorProto.INT64, []), info("quorum", shape=[])],
        [info(f"last.{name}", shape=ranks[name]) for name in carried],
        [true, *(tensor for part in (start, graph) if part for tensor in part.initializer if tensor.name in read)],
    )
    for tensor in whole.initializer:
        tensor.ClearField("metadata_props")
    model = helper.make_model(whole, opset_imports=[helper.make_opsetid("", _OPSET)], ir_version=9)
    helper.set_model_props(model, {"fingerprint": fingerprint()})
    return model


def main() -> None:
    warnings.simplefilter("ignore")
    logging.getLogger("torch.onnx").setLevel(logging.ERROR)
    for sparse in (False, True):
        start, step = _traced(sparse, first=True), _traced(sparse, first=False)
        for fresh in (True, False):
            program = _looped(start if fresh else None, step)
            with atomic(path := program_path(sparse, fresh)) as scratch:
                scratch.write_bytes(gzip.compress(program.SerializeToString(), mtime=0))
            print(f"Wrote {path}")


if __name__ == "__main__":
    main()
