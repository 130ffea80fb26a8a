"""All that the perceptrons see and do. To add a feature or a term, add a row.

A *feature* is squashed once for each of its scales, so that errors can enter both coarsely and finely. A *move* is a
sum of *terms*, each times a step size that the perceptron sets. Most terms vanish at the optimum. The step sizes start
at the values here, from a coordinate search on validation drops, so the untrained model is already a good primal-dual
algorithm. docs/gnn.md has the equations.

Checkpoints store these names, and load with zero weights for rows that they lack. So a row never changes its name or
its meaning, and new ones go last. A new row runs in torch until `kernels.features` has it too.
"""

from collections.abc import Callable
from itertools import islice
from typing import Any, NamedTuple

from torch import Tensor


class Feature(NamedTuple):
    """An input of a perceptron, taken from what a node or a link knows."""

    value: Callable[[Any], Tensor]
    scales: tuple[float, ...]
    log: bool = False
    """Whether it is the log of the value that enters."""


class Term(NamedTuple):
    """A term of a move, with the step size that it has before any training."""

    move: str
    value: Callable[[Any], Tensor]
    step_size: float


class FeatureTable(NamedTuple):
    """The inputs and outputs of one perceptron."""

    features: dict[str, Feature]
    terms: dict[str, Term]

    def inputs(self) -> list[tuple[str, float]]:
        """Each feature's name with each of its scales. The logs come first, so that all are taken at once."""
        ordered = sorted(self.features, key=lambda name: not self.features[name].log)
        return [(name, scale) for name in ordered for scale in self.features[name].scales]

    def first_rows(self, features: int, terms: int) -> "FeatureTable":
        """The table as it was when it had so many rows."""
        return FeatureTable(dict(islice(self.features.items(), features)), dict(islice(self.terms.items(), terms)))

    def names(self) -> dict[str, list[str]]:
        """The names of the perceptron's inputs and outputs, in order and under a checkpoint's keys."""
        return {"features": [f"{name} × {scale:g}" for name, scale in self.inputs()], "signals": list(self.terms)}

    def __reduce__(self) -> tuple[Any, ...]:
        """Our tables are copied and pickled by name, since their functions have none."""
        name = next((name for name, table in TABLES.items() if table is self), None)
        return (_table, (name,)) if name else (FeatureTable, tuple(self))


def _table(name: str) -> FeatureTable:
    return TABLES[name]


def _mean_quality(ue: Any) -> Tensor:
    return (ue.parts * ue.graph.split(ue.graph.estimate_quality)[0]).sum(1, keepdim=True)


# The deviation of the log of a believed gain.
_UNCERTAINTY = Feature(lambda view: view.graph.uncertainty, (0.5, 2))
_UE_EXPOSURE = {
    "uncertainty": _UNCERTAINTY,
    # The summed squares of its links' parts of its signal: 1 if that rests on one link, and so on one gain.
    "concentration": Feature(lambda ue: ue.parts.square().sum(1, keepdim=True), (1.5,), log=True),
    # The mean over its links of the signal over the beamforming uncertainty.
    "estimate quality": Feature(_mean_quality, (0.4,), log=True),
}
_LINK_EXPOSURE = {
    "uncertainty": _UNCERTAINTY,
    # Its signal over its beamforming uncertainty. Where that is low, a gain's error counts twice.
    "estimate quality": Feature(lambda link: link.graph.estimate_quality, (0.3,), log=True),
}

# A node moves its log `weight` for good, adds an `urgency` to it for this round, and gives its links an `order`.
# A UE's `slope` is what it adds to the log of the goal's slope, and its `margin` how much worse than believed it takes
# its SINR to be.
UE = FeatureTable(
    {
        # The aim, which is the weighted mean log SINR around its APs, minus its own.
        "error": Feature(lambda ue: ue.error, (0.7, 10)),
        # Its log SINR.
        "level": Feature(lambda ue: ue.now.log_sinr, (0.3,)),
        # Its neighbours' last aim, minus its present one.
        "trend of the aim": Feature(lambda ue: ue.aim_nearby - ue.aim, (3,)),
        # Its share of its neighbours' weights.
        "weight among neighbours": Feature(lambda ue: ue.weight / ue.weight_nearby, (0.2,), log=True),
        # Its interference and noise, over the noise.
        "disturbance": Feature(lambda ue: ue.now.disturbance, (0.15,), log=True),
        # Its share of its neighbours' SINR⁻².
        "weakness among neighbours": Feature(lambda ue: ue.weakness / ue.weakness_nearby, (0.25,), log=True),
        # The part of its disturbance that its own links cause.
        "own disturbance": Feature(lambda ue: ue.own / ue.now.disturbance, (2,)),
        # The mean log(benefit/cost) of its links.
        "surplus": Feature(lambda ue: ue.report.surplus, (0.7, 10)),
        # The mean used share of its APs' budgets.
        "load": Feature(lambda ue: ue.report.load, (2,)),
        # The mean part of its links' costs that is their APs' budget price.
        "rent": Feature(lambda ue: ue.report.budget_price, (2,)),
        # The whole network's weighted mean log SINR, minus its aim.
        "lag": Feature(lambda ue: ue.lag, (1, 15)),
        # Its log weight, under the highest.
        "weight": Feature(lambda ue: ue.nodes.log_weight, (0.1,)),
        # The last change of that.
        "weight step": Feature(lambda ue: ue.nodes.weight_step, (1.5,)),
        # The part of its whole weight that the minimum calls for.
        "binding": Feature(lambda ue: ue.report.binding, (0.4,), log=True),
        # The goal's weight on the typical UE, as against the worst.
        "unfairness": Feature(lambda ue: 1 - ue.goal.fairness, (1.5,)),
        # The order of the goal's mean: 0 is geometric, 1 arithmetic.
        "exponent": Feature(lambda ue: ue.goal.exponent, (1,)),
        **_UE_EXPOSURE,
        # The log of the goal's slope in its log SINR, over the mean slope.
        "slope": Feature(lambda ue: ue.log_slope, (0.5,)),
        # The last change of that.
        "trend of the slope": Feature(lambda ue: ue.log_slope - ue.trail.log_slope, (1, 10)),
        # The log slope that the last round used, minus the present one.
        "lag of the slope": Feature(lambda ue: ue.trail.log_weight - ue.log_slope, (2,)),
        # The last change of its log SINR.
        "trend of the level": Feature(lambda ue: ue.now.log_sinr - ue.trail.log_sinr, (1, 10)),
        # One more than the reports that it has made.
        "reports": Feature(lambda ue: 1 + ue.feedback.count, (0.4, 2), log=True),
        # The log of its measured signal over the believed one.
        "signal offset": Feature(lambda ue: ue.feedback.sinr_offset + ue.feedback.disturbance_offset, (0.6,)),
        # The log of its measured disturbance over the believed one.
        "disturbance offset": Feature(lambda ue: ue.feedback.disturbance_offset, (1,)),
        # How far all UEs' reports have lately been from what was expected.
        "unrest": Feature(lambda ue: ue.feedback.unrest.mean(2, keepdim=True), (4,)),
    },
    {
        "weight on error": Term("weight", lambda ue: ue.error, 0.8),
        "weight on surplus": Term("weight", lambda ue: ue.report.surplus, -0.1),
        "weight drift": Term("weight", lambda ue: ue.error.new_tensor(0.2), 0),
        "urgency on error": Term("urgency", lambda ue: ue.error, 0.75),
        "order on error": Term("order", lambda ue: ue.error, 1),
        "weight on lag": Term("weight", lambda ue: ue.lag, 1.8),
        "order on lag": Term("order", lambda ue: ue.lag, 0),
        "weight momentum": Term("weight", lambda ue: ue.nodes.weight_step, 0.4),
        "slope on lag": Term("slope", lambda ue: ue.trail.log_weight - ue.log_slope, 0.2),
        "slope on uncertainty": Term("slope", lambda ue: ue.graph.uncertainty, 0),
        "margin": Term("margin", lambda ue: ue.error.new_tensor(2.0), 0),
    },
)

TARGET = FeatureTable(
    {
        # log(floor/SIR)
        "shortfall": Feature(lambda target: target.error, (0.7, 10, 60)),
        # The log of the floor.
        "floor": Feature(lambda target: target.goal.log_floor, (0.5,)),
        # The mean log(benefit/cost) of all links that illuminate it.
        "echo surplus": Feature(lambda target: target.echo.surplus, (0.7, 10)),
        # How far its multiplier moves those links.
        "influence": Feature(lambda target: target.echo.influence, (0.2,), log=True),
        # What its echo costs the other targets, over what it is worth.
        "balance": Feature(lambda target: target.echo.balance, (0.7, 10), log=True),
        # The mean log(benefit/cost) of its own beams.
        "surplus": Feature(lambda target: target.report.surplus, (0.7,)),
        # The part of its illumination that comes from its own beams.
        "own light": Feature(lambda target: target.own / target.now.illumination, (0.2,), log=True),
        # The log of its multiplier over all UEs' weights.
        "weight": Feature(lambda target: target.nodes.log_weight - target.ue_weight.log(), (0.25,)),
        # The last change of its log multiplier.
        "weight step": Feature(lambda target: target.nodes.weight_step, (1.5,)),
        # The part of its whole weight that the floor calls for.
        "binding": Feature(lambda target: target.report.binding, (0.4,), log=True),
        # The goal's weight on the typical UE, as against the worst.
        "unfairness": Feature(lambda target: 1 - target.goal.fairness, (1.5,)),
        "uncertainty": _UNCERTAINTY,
    },
    {
        "weight on error": Term("weight", lambda target: target.error, 1.55),
        "weight on surplus": Term("weight", lambda target: target.echo.surplus, -0.6),
        "weight drift": Term("weight", lambda target: target.error.new_tensor(0.2), 0),
        "urgency on error": Term("urgency", lambda target: target.error, 1.5),
        "order on error": Term("order", lambda target: target.error, 0.7),
        "weight momentum": Term("weight", lambda target: target.nodes.weight_step, 0),
        "weight on uncertainty": Term("weight", lambda target: 0.1 * target.graph.uncertainty, 0),
    },
)

# Links have one move, the `step` of their log power. A surplus is log(benefit/cost).
LINK = FeatureTable(
    {
        # Its surplus, minus the mean of its node's links.
        "relative surplus": Feature(lambda link: link.prices.surplus - link.node_surplus, (0.5, 8)),
        # That mean.
        "node's surplus": Feature(lambda link: link.node_surplus, (0.7, 10)),
        # The log of its share of its AP's budget.
        "share": Feature(lambda link: link.state.log_share, (0.1,)),
        # The used share of that budget.
        "load": Feature(lambda link: link.state.load, (1.5,)),
        # The part of its cost that is its AP's budget price.
        "rent": Feature(lambda link: link.prices.budget_price / link.prices.cost, (2,)),
        # The orders of all targets, each times the link's share of that target's illumination.
        "push": Feature(lambda link: link.push, (5,)),
        # Its last step.
        "step": Feature(lambda link: link.state.step, (3,)),
        # Which way its own node tells it to go.
        "order": Feature(lambda link: link.order, (5,)),
        # 1 for a data link, and 0 for a beam.
        "is data": Feature(lambda link: link.graph.is_ue, (1,)),
        # The part of its cost that arises at its own UE.
        "own cost": Feature(lambda link: link.prices.own_cost / link.prices.cost, (2,)),
        # Its share of its own node's signal or illumination.
        "part": Feature(lambda link: link.part, (0.25,), log=True),
        # The part of its benefit that is illumination.
        "echo benefit": Feature(lambda link: link.prices.echo_benefit / link.prices.benefit, (0.3,), log=True),
        # The part of its cost that is echoes which mask other targets.
        "echo cost": Feature(lambda link: link.prices.echo_cost / link.prices.cost, (0.3,), log=True),
        # Its power times its cost, over its node's weight. A division's gradient would overflow at a weight of nothing.
        "spending": Feature(
            lambda link: link.state.now.power_w * link.prices.cost * link.weights.whole.reciprocal(), (0.3,), log=True
        ),
        # The part of its node's weight that no constraint calls for.
        "freedom": Feature(lambda link: 1 - link.binding, (1.5,)),
        # The part of its benefit that is the goal's own slope in its power.
        "SNR benefit": Feature(lambda link: link.prices.snr_benefit / link.prices.benefit, (1.5,)),
        **_LINK_EXPOSURE,
        # The part of its cost that is the goal's own price on power.
        "price of watts": Feature(lambda link: link.watts_part, (2,)),
        # The surplus of raising all powers alike.
        "common surplus": Feature(lambda link: link.common_surplus, (0.7, 8)),
        # Its UE's uncertainty, which falls with that UE's reports.
        "UE's uncertainty": Feature(lambda link: link.ue_uncertainty, (1,)),
    },
    {
        "relative surplus": Term("step", lambda link: link.prices.surplus - link.node_surplus, 0.95),
        "node's surplus": Term("step", lambda link: link.node_surplus, 0.3),
        "order": Term("step", lambda link: link.order, 1),
        "push": Term("step", lambda link: link.push, 0.2),
        "momentum": Term("step", lambda link: link.state.step, 0.4),
        "drift": Term("step", lambda link: link.part.new_tensor(0.2), 0),
        "free surplus": Term("step", lambda link: link.prices.surplus * (1 - link.binding), 1.25),
        "common surplus": Term("step", lambda link: link.common_surplus, 0.1),
        "uncertainty": Term("step", lambda link: link.graph.uncertainty, 0),
    },
)

# The local rounds. A UE's `weight` is what it adds to the log of its slope.
LOCAL_UE = FeatureTable(
    {
        # Its log SINR.
        "level": Feature(lambda ue: ue.now.log_sinr, (0.3,)),
        # Its rate over the wanted one.
        "part of the wanted rate": Feature(lambda ue: ue.part, (1,), log=True),
        # Its interference and noise, over the noise.
        "disturbance": Feature(lambda ue: ue.now.disturbance, (0.2,), log=True),
        # The log of its last weight over its present slope.
        "lag": Feature(lambda ue: ue.lag, (2,)),
        # The last change of its log SINR.
        "trend of the level": Feature(lambda ue: ue.now.log_sinr - ue.last.now.log_sinr, (2,)),
        # Its disturbance over the last one.
        "trend of the disturbance": Feature(lambda ue: ue.now.disturbance / ue.last.now.disturbance, (2,), log=True),
        # The mean surplus of its links in the last round.
        "surplus": Feature(lambda ue: ue.last.ue_surplus, (3,)),
        **_UE_EXPOSURE,
    },
    {
        "lag": Term("weight", lambda ue: ue.lag, 0.5),
        "surplus": Term("weight", lambda ue: ue.last.ue_surplus, 0),
        "drift": Term("weight", lambda ue: ue.lag.new_tensor(0.3), 0),
        "uncertainty": Term("weight", lambda ue: ue.graph.uncertainty, 0),
    },
)

LOCAL_LINK = FeatureTable(
    {
        # Its surplus, minus the mean of its UE's links.
        "relative surplus": Feature(lambda link: link.relative_surplus, (0.5, 4)),
        # That mean; 0 for a beam.
        "node's surplus": Feature(lambda link: link.node_surplus, (0.7, 5)),
        # The sum of its AP's surpluses, each times its link's share of the budget.
        "AP's surplus": Feature(lambda link: link.ap_surplus, (2,)),
        # The log of its share of its AP's budget.
        "share": Feature(lambda link: link.last.log_share, (0.15,)),
        # The used share of that budget.
        "load": Feature(lambda link: link.last.load, (1,)),
        # The part of its cost that is its AP's budget price.
        "rent": Feature(lambda link: link.budget_part, (1.5,)),
        # Its last step.
        "step": Feature(lambda link: link.last.step, (1.5,)),
        # 1 for a data link, and 0 for a beam.
        "is data": Feature(lambda link: link.graph.is_ue, (1,)),
        # The part of its cost that arises at its own UE.
        "own cost": Feature(lambda link: link.own_part, (2,)),
        # Its share of its UE's signal.
        "part": Feature(lambda link: link.part, (0.4,), log=True),
        # What its UE has added to the log of its slope.
        "weight": Feature(lambda link: link.weight, (2,)),
        # Its power times the sensing term's benefit.
        "echo's worth": Feature(lambda link: link.echo_worth, (3,)),
        **_LINK_EXPOSURE,
    },
    {
        "relative surplus": Term("step", lambda link: link.relative_surplus, 0.8),
        "node's surplus": Term("step", lambda link: link.node_surplus, 0.8),
        "momentum": Term("step", lambda link: link.last.step, 0),
        "AP's surplus": Term("step", lambda link: link.ap_surplus, 0),
        "weight": Term("step", lambda link: link.weight, 0),
        "drift": Term("step", lambda link: link.part.new_tensor(0.2), 0),
        "uncertainty": Term("step", lambda link: link.graph.uncertainty, 0),
    },
)

# The rounds that follow those for `watch`. The echo's slope is that of the detection term in the link's power.
SENSING_LINK = FeatureTable(
    LOCAL_LINK.features
    | {
        # The part of its benefit that is the echo's slope.
        "echo benefit": Feature(lambda link: link.sensing.benefit_part, (2,)),
        # The part of its cost that is the echo's slope.
        "echo cost": Feature(lambda link: link.sensing.cost_part, (2,)),
        # The last change of the echo's slope, over the mean of its benefit and its cost.
        "trend of the echo": Feature(lambda link: link.sensing.trend, (0.7, 4)),
        # Its power times the size of the echo's slope.
        "echo's stake": Feature(lambda link: link.sensing.stake, (0.25,), log=True),
        # Φ⁻¹ of the chance that a beam's target is detected; 0 for a data link.
        "target's score": Feature(lambda link: link.sensing.score, (0.3, 1)),
    },
    {name: term._replace(step_size=0.6 * term.step_size) for name, term in LOCAL_LINK.terms.items()}
    | {"trend of the echo": Term("step", lambda link: link.sensing.trend, -0.15)},
)

# How far a UE's offsets move towards its report, as the logits of shares. A surprise is the log of what was reported
# over what was expected.
REPORT = FeatureTable(
    {
        # One more than the reports that it has made.
        "reports": Feature(lambda ue: 1 + ue.known.count, (0.4, 2), log=True),
        # The size of the surprise in its SINR.
        "surprise": Feature(lambda ue: ue.surprise.abs(), (1, 5)),
        # That surprise times the last one.
        "surprise in a row": Feature(lambda ue: ue.surprise * ue.known.surprise, (10,)),
        # That surprise times the one in its disturbance.
        "shared surprise": Feature(lambda ue: ue.surprise * ue.disturbance_surprise, (10,)),
        # 1 if it has reported its disturbance.
        "has a disturbance": Feature(lambda ue: ue.has_disturbance, (1,)),
        # How far its believed log SINR has moved since its last report.
        "move": Feature(lambda ue: ue.moved.abs(), (1, 5)),
        # The running mean size of its surprises.
        "unrest": Feature(lambda ue: ue.known.unrest, (4,)),
        # The mean size of all UEs' surprises.
        "surprise of all": Feature(lambda ue: ue.surprise.abs().mean(2, keepdim=True), (4,)),
        # The mean of their running means.
        "unrest of all": Feature(lambda ue: ue.known.unrest.mean(2, keepdim=True), (4,)),
        # Their mean product of two surprises in a row: positive if the gains drift, negative if reports are noisy.
        "persistence of all": Feature(lambda ue: ue.known.persistence.mean(2, keepdim=True), (30,)),
    },
    {
        "trust": Term("trust", lambda ue: ue.surprise.new_tensor(3.0), 0.5),
        "trust in the first": Term("trust", lambda ue: 3 / (1 + ue.known.count) ** 2, 0.7),
        "trust in disturbance": Term("trust in disturbance", lambda ue: ue.surprise.new_tensor(3.0), 0.3),
    },
)

TABLES = {"ue": UE, "target": TARGET, "link": LINK, "local_ue": LOCAL_UE, "local_link": LOCAL_LINK, "report": REPORT}
TABLES["sensing_link"] = SENSING_LINK
