"""How good a model is on fixed drops, without the last step."""

from collections.abc import Sequence

import torch

from isacnet.goals.terms import shortfall
from isacnet.physics.formulas import measure, nats_of, sinr
from isacnet.policies.fpc import fractional_share
from isacnet.training.learners import Learner, RoundsLearner
from isacnet.training.problems import Problem


@torch.no_grad()
def validated_on(learner: Learner, problem: Problem, closed_loop: bool = False) -> dict[str, float]:
    """Means over a problem's networks. `score`, the penalised utility, picks the best model."""
    c = problem.scored_on
    candidates = learner.candidates(problem)
    utility = torch.stack([problem.terms.utility(c, now).flatten() for now in candidates])
    if constraints := problem.terms.constraints:
        worst = torch.stack([constraints.worst_shortfall(c, now).flatten() for now in candidates])
        utility = utility - problem.floor_price.flatten() * worst
    worst_nats = torch.stack([nats_of(now.log_sinr).amin((1, 2)) for now in candidates])
    missing = torch.stack([shortfall(problem.terms, now.log_sir).relu().sum((1, 2)) for now in candidates])
    best, chosen = utility.masked_fill(missing > 0, -torch.inf).max(0)
    # A missed floor counts as a rate of zero.
    nats = worst_nats.gather(0, chosen[None])[0] * best.isfinite()
    figures = {
        "score": (utility - problem.floor_price.flatten() * missing).amax(0),
        "min_rate_mbps": nats * c.bps_per_nat.flatten() / 1e6,
        "ratio_to_fpc": nats / sinr(c, fractional_share(problem.coefficients) * c.budget_w).amin(1).log1p(),
        "floor_violations": best.isinf().float(),
    }
    if closed_loop and isinstance(learner, RoundsLearner):
        now = learner.after_reports(problem)
        penalty = (problem.floor_price * shortfall(problem.terms, now.log_sir).relu()).sum((1, 2))
        figures["score_after_reports"] = problem.terms.utility(c, now).flatten() - penalty
    if problem.label_w is not None:
        labelled = problem.terms.utility(c, measure(c, problem.label_w)).flatten()
        figures["gap_to_labels"] = 1 - (best - labelled).exp()
    return {name: values.mean().item() for name, values in figures.items()}


def means_of(scores: Sequence[dict[str, float]]) -> dict[str, float]:
    """Over several problems."""
    return {name: sum(own[name] for own in scores) / len(scores) for name in scores[0]}
