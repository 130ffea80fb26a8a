"""Whole programs: the local rounds in a row, or up to `count` rounds until `quorum` networks have settled."""

from collections.abc import Iterable
from functools import partial

import numpy as np
import onnx
from onnx import TensorProto, helper

from isacnet.policies.gnn.export.simplify import Aliases, Nodes
from isacnet.policies.gnn.export.trace import OPSET, Trace, constant, renamed


def _needed(nodes: Nodes, outputs: Iterable[str]) -> tuple[Nodes, set[str]]:
    """The nodes that the outputs depend on, and all the names that these read."""
    wanted = set(outputs)
    kept = []
    for node in reversed(nodes):
        if wanted.intersection(node.output):
            kept.append(node)
            wanted.update(node.input)
    return kept[::-1], wanted


def _scalar(name: str, kind: int) -> onnx.ValueInfoProto:
    return helper.make_tensor_value_info(name, kind, [])


def _open_sized(trace: Trace, name: str, like: str) -> onnx.ValueInfoProto:
    value = trace.examples[like][0]
    return helper.make_tensor_value_info(name, helper.np_dtype_to_tensor_dtype(value.dtype), [None] * value.ndim)


def _program(graph: onnx.GraphProto) -> onnx.ModelProto:
    return helper.make_model(graph, opset_imports=[helper.make_opsetid("", OPSET)], ir_version=9)


def straight(trace: Trace, nodes: Nodes, result: str) -> onnx.ModelProto:
    nodes, read = _needed(nodes, [result])
    inputs = [_open_sized(trace, name, name) for name in trace.inputs if name in read]
    return _program(helper.make_graph(nodes, "rounds", inputs, [_open_sized(trace, result, result)]))


def looped(trace: Trace, nodes: Nodes, aliases: Aliases, fresh: bool) -> onnx.ModelProto:
    """All that no round changes is moved out in front. Unless it is `fresh`, the program takes the ledger so far."""

    open_sized = partial(_open_sized, trace)

    def result(part: str, name: str) -> str:
        name = name.replace("ledger", f"{part}.result")
        return aliases.get(name, name)

    carried = [name for name in trace.inputs if name.startswith("ledger.")]
    inner = {name: f"inner.{name}" for name in carried}
    initial = {name: result("first", name) if fresh else name for name in carried}
    changing = set(carried)
    outside = [constant("true", np.array(True))]
    inside = []
    for node in nodes:
        keeps_its_shape = node.op_type == "Shape" and node.input[0] in carried
        if changing.intersection(node.input) and not keeps_its_shape:
            changing.update(node.output)
            inside.append(renamed(node, inner))
        else:
            outside.append(renamed(node, initial))
    # Each result of a round must be a value of its own, made inside the loop.
    made = changing - set(carried)
    following = {}
    for name in carried:
        value = following[name] = result("next", name)
        if value not in made:
            following[name] = f"copy.{name}"
            inside.append(helper.make_node("Identity", [inner.get(value, value)], [following[name]]))
        made.discard(value)
    inside += [
        helper.make_node("ReduceSum", [following["ledger.settled"]], ["settled"], keepdims=0),
        helper.make_node("Less", ["settled", "quorum"], ["go on"]),
    ]
    inside, read = _needed(inside, ["go on", *following.values()])
    body = helper.make_graph(
        inside,
        "round",
        [_scalar("round", TensorProto.INT64), _scalar("going", TensorProto.BOOL)]
        + [open_sized(inner[name], name) for name in carried],
        [_scalar("go on", TensorProto.BOOL), *(open_sized(following[name], name) for name in carried)],
    )
    outside, read = _needed(outside, {"true", *read, *initial.values()})
    last = [f"last.{name}" for name in carried]
    whole = helper.make_graph(
        [*outside, helper.make_node("Loop", ["count", "true", *initial.values()], last, body=body)],
        "rounds",
        [open_sized(name, name) for name in trace.inputs if name in read]
        + [_scalar("count", TensorProto.INT64), _scalar("quorum", TensorProto.FLOAT)],
        list(map(open_sized, last, carried)),
    )
    return _program(whole)
