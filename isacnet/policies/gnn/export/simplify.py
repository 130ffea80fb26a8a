"""Rewrites of a trace that keep its arithmetic, and take fewer operations."""

from collections.abc import Iterator, Mapping
from itertools import pairwise

import numpy as np
import onnx
from onnx import helper

from isacnet.policies.gnn.export.trace import Trace, constant, renamed

Nodes = list[onnx.NodeProto]
Aliases = dict[str, str]
"""For each value that was dropped, the one to read instead."""

_LAYOUT = {"Reshape", "Expand", "Split", "Slice", "Unsqueeze", "Squeeze", "Identity"}


def _without_idle_layout(trace: Trace, aliases: Aliases) -> Iterator[onnx.NodeProto]:
    """Keep each size and constant once, and drop reshapes that change nothing or that a later one overrides."""
    firsts: dict[object, str] = {}
    reshaped: dict[str, str] = {}
    fixed = {""}
    for node in trace.nodes:
        node, name = renamed(node, aliases), node.output[0]
        kind = node.op_type
        values = trace.examples[name]
        if kind == "Shape":
            node.input[0] = trace.input_like(node.input[0]) or node.input[0]
        if kind in ("Shape", "Constant") or (values[0].dtype == np.int64 and fixed.issuperset(node.input)):
            fixed.add(name)
            first = firsts.setdefault(tuple((value.dtype, value.shape, value.tobytes()) for value in values), name)
            if first != name:
                aliases[name] = first
            else:
                yield constant(name, values[0]) if np.array_equal(values[0], values[1]) else node
        elif kind in _LAYOUT and trace.shapes(name) == trace.shapes(node.input[0]):
            aliases[name] = node.input[0]
        else:
            if kind == "Reshape":
                node.input[0] = reshaped.get(node.input[0], node.input[0])
            if kind in ("Reshape", "Unsqueeze"):
                reshaped[name] = node.input[0]
            yield node


def _known_result(node: onnx.NodeProto, given: list[float | None]) -> float | None:
    """The value of all the node's entries, if it follows from those of its inputs that are `given`."""
    match node.op_type, *given:
        case ("Mul" | "MatMul", 0, _) | ("Mul" | "MatMul", _, 0) | ("Add" | "Min", 0, 0):
            return 0
        case ("Div" | "ReduceSum" | "Reshape" | "Expand", 0, *_) | ("Sub", 0, 0) | ("Sub", 1, 1):
            return 0
        case ("Sign", 1):
            return 1
        case ("Div", _, _) if node.input[0] == node.input[1]:
            return 1
    return None


def _with_known(trace: Trace, nodes: Nodes, known: Mapping[str, float], aliases: Aliases) -> Iterator[onnx.NodeProto]:
    """Drop the terms that vanish, the sums with 0, the products with 1, and what is computed twice."""
    filled = dict(known)
    firsts = dict[object, str]()
    for node in nodes:
        node, name = renamed(node, aliases), node.output[0]
        kind = node.op_type
        given = [filled.get(value) for value in node.input]
        example = trace.examples[name][0]
        idle = [i for i in {"Add": (0, 1), "Mul": (0, 1), "Sub": (1,)}.get(kind, ()) if given[i] == (kind == "Mul")]
        if kind == "Constant" and example.size == 1 and example.dtype == np.float32:
            filled[name] = example.item()
        elif (value := _known_result(node, given)) is not None:
            filled[name] = value
            if like := trace.input_like(name):
                entry = onnx.numpy_helper.from_array(np.array([value], np.float32))
                yield helper.make_node("Shape", [like], [f"{name}.shape"])
                node = helper.make_node("ConstantOfShape", [f"{name}.shape"], [name], value=entry)
        elif idle and trace.shapes(other := node.input[1 - idle[0]]) == trace.shapes(name):
            aliases[name] = other
            continue
        elif (
            len(node.output) == 1
            and (first := firsts.setdefault((kind, *node.input, str(node.attribute)), name)) != name
        ):
            aliases[name] = first
            continue
        yield node


def _fused(trace: Trace, nodes: Nodes, layers: tuple[str, ...]) -> Iterator[onnx.NodeProto]:
    """The same arithmetic as the runtime does it best: a layer as one convolution, x⁸ by squaring, and softplus
    without a guard against overflow, which the runtime has itself."""
    source = {name: node for node in nodes for name in node.output}
    for node in nodes:
        name = node.output[0]
        sources = [source.get(value, onnx.NodeProto()) for value in node.input]
        kinds = node.op_type, *(earlier.op_type for earlier in sources)
        if kinds[:2] == ("Add", "MatMul") and sources[0].input[0].startswith(layers):
            weight, x = sources[0].input
            bias = node.input[1]
            yield constant(f"{name}.last", np.array([-1]))
            yield helper.make_node("Unsqueeze", [weight, f"{name}.last"], [f"{name}.kernel"])
            yield helper.make_node("Squeeze", [bias, f"{name}.last"], [f"{name}.bias"])
            yield helper.make_node("Conv", [x, f"{name}.kernel", f"{name}.bias"], [name], kernel_shape=[1])
        elif kinds[::2] == ("Pow", "Constant") and trace.examples[node.input[1]][0] == 8:
            for given, squared in pairwise([node.input[0], f"{name}.2", f"{name}.4", name]):
                yield helper.make_node("Mul", [given, given], [squared])
        elif kinds[:2] == ("Where", "Greater") and kinds[3] == "Softplus" and sources[2].input == [node.input[1]]:
            yield helper.make_node("Softplus", [node.input[1]], [name])
        else:
            yield node


def simplified(trace: Trace, known: Mapping[str, float]) -> tuple[Nodes, Aliases]:
    """`known` gives the inputs whose entries are all 0 or all 1."""
    layout = Aliases()
    arithmetic = Aliases()
    nodes = list(_with_known(trace, list(_without_idle_layout(trace, layout)), known, arithmetic))
    # A convolution cannot be empty, and only a floor shows that there are targets.
    layers = ("model.",) if known.get("graph.goal.floored") else ("model.ue.", "model.link.", "model.stages.")
    aliases = arithmetic | {name: arithmetic.get(same, same) for name, same in layout.items()}
    return list(_fused(trace, nodes, layers)), aliases
