"""All that the perceptrons see and do. To add a feature or a signal, add a row.

A *feature* is squashed once for each of its slopes, so that errors can enter both coarsely and finely. A *signal*
vanishes at the optimum; times a gain that the perceptron sets, it adds to a *move*. The gains start at the values
here, from a coordinate search on validation drops, so the untrained model is already a good primal-dual algorithm.

Checkpoints store these names, and load with zero weights for rows that they lack. So the names keep some words of our
own, which docs/glossary.md explains. A new row runs in torch until `kernels.features` has it too.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from torch import Tensor


class Feature(NamedTuple):
    """An input of a perceptron, taken from what a node or a link knows."""

    value: Callable[[Any], Tensor]
    slopes: tuple[float, ...]
    log: bool = False
    """Whether it is the log of the value that enters."""


class Signal(NamedTuple):
    """A term of a move, with the gain that it has before any training."""

    move: str
    value: Callable[[Any], Tensor]
    gain: float


class FeatureTable(NamedTuple):
    """The inputs and outputs of one perceptron."""

    features: dict[str, Feature]
    signals: dict[str, Signal]

    def inputs(self) -> list[tuple[str, float]]:
        """Each feature's name with each of its slopes. The logs come first, so that all are taken at once."""
        ordered = sorted(self.features, key=lambda name: not self.features[name].log)
        return [(name, slope) for name in ordered for slope in self.features[name].slopes]

    def plus(self, more: "FeatureTable") -> "FeatureTable":
        return FeatureTable(self.features | more.features, self.signals | more.signals)

    def names(self) -> dict[str, list[str]]:
        """Of the perceptron's inputs and outputs, in order."""
        inputs = [f"{name} × {slope:g}" for name, slope in self.inputs()]
        return {"features": inputs, "signals": list(self.signals)}


# Nodes move their log `weight` for good, add an `urgency` to it for this round, and give their links an `order`.
UE = FeatureTable(
    {
        "error": Feature(lambda ue: ue.error, (0.7, 10)),
        "level": Feature(lambda ue: ue.now.log_sinr, (0.3,)),
        "trend of the aim": Feature(lambda ue: ue.aim_nearby - ue.aim, (3,)),
        "weight among neighbours": Feature(lambda ue: ue.weight / ue.weight_nearby, (0.2,), log=True),
        "disturbance": Feature(lambda ue: ue.now.disturbance, (0.15,), log=True),
        "weakness among neighbours": Feature(lambda ue: ue.weakness / ue.weakness_nearby, (0.25,), log=True),
        "own disturbance": Feature(lambda ue: ue.own / ue.now.disturbance, (2,)),
        "surplus": Feature(lambda ue: ue.report.surplus, (0.7, 10)),
        "load": Feature(lambda ue: ue.report.load, (2,)),
        "rent": Feature(lambda ue: ue.report.budget_price, (2,)),
        "lag": Feature(lambda ue: ue.lag, (1, 15)),
        "weight": Feature(lambda ue: ue.nodes.log_weight, (0.1,)),
        "weight step": Feature(lambda ue: ue.nodes.weight_step, (1.5,)),
        "binding": Feature(lambda ue: ue.report.binding, (0.4,), log=True),
        "unfairness": Feature(lambda ue: 1 - ue.goal.fairness, (1.5,)),
        "exponent": Feature(lambda ue: ue.goal.exponent, (1,)),
    },
    {
        "weight on error": Signal("weight", lambda ue: ue.error, 0.8),
        "weight on surplus": Signal("weight", lambda ue: ue.report.surplus, -0.1),
        "weight drift": Signal("weight", lambda ue: ue.error.new_tensor(0.2), 0),
        "urgency on error": Signal("urgency", lambda ue: ue.error, 0.75),
        "order on error": Signal("order", lambda ue: ue.error, 1),
        "weight on lag": Signal("weight", lambda ue: ue.lag, 1.8),
        "order on lag": Signal("order", lambda ue: ue.lag, 0),
        "weight momentum": Signal("weight", lambda ue: ue.nodes.weight_step, 0.4),
    },
)

TARGET = FeatureTable(
    {
        "shortfall": Feature(lambda target: target.error, (0.7, 10, 60)),
        "floor": Feature(lambda target: target.goal.log_floor, (0.5,)),
        "echo surplus": Feature(lambda target: target.echo.surplus, (0.7, 10)),
        "influence": Feature(lambda target: target.echo.influence, (0.2,), log=True),
        "balance": Feature(lambda target: target.echo.balance, (0.7, 10), log=True),
        "surplus": Feature(lambda target: target.report.surplus, (0.7,)),
        "own light": Feature(lambda target: target.own / target.now.illumination, (0.2,), log=True),
        "weight": Feature(lambda target: target.nodes.log_weight - target.ue_weight.log(), (0.25,)),
        "weight step": Feature(lambda target: target.nodes.weight_step, (1.5,)),
        "binding": Feature(lambda target: target.report.binding, (0.4,), log=True),
        "unfairness": Feature(lambda target: 1 - target.goal.fairness, (1.5,)),
    },
    {
        "weight on error": Signal("weight", lambda target: target.error, 1.55),
        "weight on surplus": Signal("weight", lambda target: target.echo.surplus, -0.6),
        "weight drift": Signal("weight", lambda target: target.error.new_tensor(0.2), 0),
        "urgency on error": Signal("urgency", lambda target: target.error, 1.5),
        "order on error": Signal("order", lambda target: target.error, 0.7),
        "weight momentum": Signal("weight", lambda target: target.nodes.weight_step, 0),
    },
)

# Links have one move, the `step` of their log power.
LINK = FeatureTable(
    {
        "relative surplus": Feature(lambda link: link.prices.surplus - link.node_surplus, (0.5, 8)),
        "node's surplus": Feature(lambda link: link.node_surplus, (0.7, 10)),
        "share": Feature(lambda link: link.state.log_share, (0.1,)),
        "load": Feature(lambda link: link.state.load, (1.5,)),
        "rent": Feature(lambda link: link.prices.budget_price / link.prices.cost, (2,)),
        "push": Feature(lambda link: link.push, (5,)),
        "step": Feature(lambda link: link.state.step, (3,)),
        "order": Feature(lambda link: link.order, (5,)),
        "is data": Feature(lambda link: link.graph.is_ue, (1,)),
        "own cost": Feature(lambda link: link.prices.own_cost / link.prices.cost, (2,)),
        "part": Feature(lambda link: link.part, (0.25,), log=True),
        "echo benefit": Feature(lambda link: link.prices.echo_benefit / link.prices.benefit, (0.3,), log=True),
        "echo cost": Feature(lambda link: link.prices.echo_cost / link.prices.cost, (0.3,), log=True),
        # The gradient of a division would overflow for a target that weighs nothing.
        "spending": Feature(
            lambda link: link.state.now.power_w * link.prices.cost * link.weights.whole.reciprocal(), (0.3,), log=True
        ),
        "freedom": Feature(lambda link: 1 - link.binding, (1.5,)),
        "SNR benefit": Feature(lambda link: link.prices.snr_benefit / link.prices.benefit, (1.5,)),
    },
    {
        "relative surplus": Signal("step", lambda link: link.prices.surplus - link.node_surplus, 0.95),
        "node's surplus": Signal("step", lambda link: link.node_surplus, 0.3),
        "order": Signal("step", lambda link: link.order, 1),
        "push": Signal("step", lambda link: link.push, 0.2),
        "momentum": Signal("step", lambda link: link.state.step, 0.4),
        "drift": Signal("step", lambda link: link.part.new_tensor(0.2), 0),
        "free surplus": Signal("step", lambda link: link.prices.surplus * (1 - link.binding), 1.25),
    },
)

# The local rounds, for `service`. A UE's `weight` is what it adds to the log of its slope.
LOCAL_UE = FeatureTable(
    {
        "level": Feature(lambda ue: ue.now.log_sinr, (0.3,)),
        "part of the wanted rate": Feature(lambda ue: ue.part, (1,), log=True),
        "disturbance": Feature(lambda ue: ue.now.disturbance, (0.2,), log=True),
        "lag": Feature(lambda ue: ue.lag, (2,)),
        "trend of the level": Feature(lambda ue: ue.now.log_sinr - ue.last.now.log_sinr, (2,)),
        "trend of the disturbance": Feature(lambda ue: ue.now.disturbance / ue.last.now.disturbance, (2,), log=True),
        "surplus": Feature(lambda ue: ue.last.ue_surplus, (3,)),
    },
    {
        "lag": Signal("weight", lambda ue: ue.lag, 0.5),
        "surplus": Signal("weight", lambda ue: ue.last.ue_surplus, 0),
        "drift": Signal("weight", lambda ue: ue.lag.new_tensor(0.3), 0),
    },
)

LOCAL_LINK = FeatureTable(
    {
        "relative surplus": Feature(lambda link: link.relative_surplus, (0.5, 4)),
        "node's surplus": Feature(lambda link: link.node_surplus, (0.7, 5)),
        "AP's surplus": Feature(lambda link: link.ap_surplus, (2,)),
        "share": Feature(lambda link: link.last.log_share, (0.15,)),
        "load": Feature(lambda link: link.last.load, (1,)),
        "rent": Feature(lambda link: link.budget_part, (1.5,)),
        "step": Feature(lambda link: link.last.step, (1.5,)),
        "is data": Feature(lambda link: link.graph.is_ue, (1,)),
        "own cost": Feature(lambda link: link.own_part, (2,)),
        "part": Feature(lambda link: link.part, (0.4,), log=True),
        "weight": Feature(lambda link: link.weight, (2,)),
        "echo's worth": Feature(lambda link: link.echo_worth, (3,)),
    },
    {
        "relative surplus": Signal("step", lambda link: link.relative_surplus, 0.8),
        "node's surplus": Signal("step", lambda link: link.node_surplus, 0.8),
        "momentum": Signal("step", lambda link: link.last.step, 0),
        "AP's surplus": Signal("step", lambda link: link.ap_surplus, 0),
        "weight": Signal("step", lambda link: link.weight, 0),
        "drift": Signal("step", lambda link: link.part.new_tensor(0.2), 0),
    },
)

TABLES = {"ue": UE, "target": TARGET, "link": LINK, "local_ue": LOCAL_UE, "local_link": LOCAL_LINK}


def _concentration(ue: Any) -> Tensor:
    """1 for a UE whose signal rests on one link, and so on one gain."""
    return ue.parts.square().sum(1, keepdim=True)


def _mean_quality(ue: Any) -> Tensor:
    return (ue.parts * ue.graph.split(ue.graph.estimate_quality)[0]).sum(1, keepdim=True)


_UNCERTAINTY = Feature(lambda view: view.graph.uncertainty, (0.5, 2))
_EXPOSURE = {
    "uncertainty": _UNCERTAINTY,
    "concentration": Feature(_concentration, (1.5,), log=True),
    "estimate quality": Feature(_mean_quality, (0.4,), log=True),
}
_LINK_EXPOSURE = {
    "uncertainty": _UNCERTAINTY,
    "estimate quality": Feature(lambda link: link.graph.estimate_quality, (0.3,), log=True),
}

# An extended model has these rows too. They serve goals that are given as functions, whose slopes may be steep and
# may put a price on power; gains that are uncertain; and reports. A UE's move `slope` is what it adds to the log of
# the goal's slope, and its `margin` how much worse than believed it takes its SINR to be.
MORE = {
    "ue": FeatureTable(
        _EXPOSURE
        | {
            "slope": Feature(lambda ue: ue.log_slope, (0.5,)),
            "trend of the slope": Feature(lambda ue: ue.log_slope - ue.trail.log_slope, (1, 10)),
            "lag of the slope": Feature(lambda ue: ue.trail.log_weight - ue.log_slope, (2,)),
            "trend of the level": Feature(lambda ue: ue.now.log_sinr - ue.trail.log_sinr, (1, 10)),
            "reports": Feature(lambda ue: 1 + ue.feedback.count, (0.4, 2), log=True),
            "signal offset": Feature(lambda ue: ue.feedback.sinr_offset + ue.feedback.disturbance_offset, (0.6,)),
            "disturbance offset": Feature(lambda ue: ue.feedback.disturbance_offset, (1,)),
            "unrest": Feature(lambda ue: ue.feedback.unrest.mean(2, keepdim=True), (4,)),
        },
        {
            "slope on lag": Signal("slope", lambda ue: ue.trail.log_weight - ue.log_slope, 0.2),
            "slope on uncertainty": Signal("slope", lambda ue: ue.graph.uncertainty, 0),
            "margin": Signal("margin", lambda ue: ue.error.new_tensor(2.0), 0),
        },
    ),
    "target": FeatureTable(
        {"uncertainty": _UNCERTAINTY},
        {"weight on uncertainty": Signal("weight", lambda target: 0.1 * target.graph.uncertainty, 0)},
    ),
    "link": FeatureTable(
        _LINK_EXPOSURE
        | {
            "price of watts": Feature(lambda link: link.watts_part, (2,)),
            "common surplus": Feature(lambda link: link.common_surplus, (0.7, 8)),
            "UE's uncertainty": Feature(lambda link: link.ue_uncertainty, (1,)),
        },
        {
            "common surplus": Signal("step", lambda link: link.common_surplus, 0.1),
            "uncertainty": Signal("step", lambda link: link.graph.uncertainty, 0),
        },
    ),
    "local_ue": FeatureTable(_EXPOSURE, {"uncertainty": Signal("weight", lambda ue: ue.graph.uncertainty, 0)}),
    "local_link": FeatureTable(_LINK_EXPOSURE, {"uncertainty": Signal("step", lambda link: link.graph.uncertainty, 0)}),
}

# How far a UE's offsets move towards its report, as the logits of shares.
REPORT = FeatureTable(
    {
        "reports": Feature(lambda ue: 1 + ue.known.count, (0.4, 2), log=True),
        "surprise": Feature(lambda ue: ue.surprise.abs(), (1, 5)),
        "surprise in a row": Feature(lambda ue: ue.surprise * ue.known.surprise, (10,)),
        "shared surprise": Feature(lambda ue: ue.surprise * ue.disturbance_surprise, (10,)),
        "has a disturbance": Feature(lambda ue: ue.has_disturbance, (1,)),
        "move": Feature(lambda ue: ue.moved.abs(), (1, 5)),
        "unrest": Feature(lambda ue: ue.known.unrest, (4,)),
        "surprise of all": Feature(lambda ue: ue.surprise.abs().mean(2, keepdim=True), (4,)),
        "unrest of all": Feature(lambda ue: ue.known.unrest.mean(2, keepdim=True), (4,)),
        "persistence of all": Feature(lambda ue: ue.known.persistence.mean(2, keepdim=True), (30,)),
    },
    {
        "trust": Signal("trust", lambda ue: ue.surprise.new_tensor(3.0), 0.5),
        "trust in the first": Signal("trust", lambda ue: 3 / (1 + ue.known.count) ** 2, 0.7),
        "trust in disturbance": Signal("trust in disturbance", lambda ue: ue.surprise.new_tensor(3.0), 0.3),
    },
)


def tables(extended: bool) -> dict[str, FeatureTable]:
    """The table of each perceptron."""
    if not extended:
        return TABLES
    return {name: table.plus(MORE[name]) for name, table in TABLES.items()} | {"report": REPORT}
