"""`choose_roles`: the search, and a check of its result as the caller will meet it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import wraps
from typing import Any

import numpy as np

from isacnet.config import ConfigLike, without_none
from isacnet.config.goals import OWN_FLOOR, FloorLike
from isacnet.config.precoders import PrecoderLike, is_centralised
from isacnet.detection.choice import for_planning
from isacnet.detection.detect import check_detectable
from isacnet.detection.outlook import expected_chances
from isacnet.detection.scene import is_bounded
from isacnet.echoes.clutter import possible, warn_of_left_out
from isacnet.goals.goal import Goal, GoalLike
from isacnet.goals.setup import Setup
from isacnet.models.checkpoint import ModelLike
from isacnet.models.resolve import resolve
from isacnet.physics.formulas import meets_floor
from isacnet.physics.network import ROLES, Network, checked_network
from isacnet.policies.registry import run_policy
from isacnet.policies.spec import PolicySpec
from isacnet.roles.in_tiles import searched_in_tiles
from isacnet.roles.moves import with_silent_masts
from isacnet.roles.scoring import HOLE, MISSED, DetectionAim
from isacnet.roles.search import searched
from isacnet.scoring.margins import are_met
from isacnet.scoring.metrics import Scorer
from isacnet.support import sizes
from isacnet.support.errors import InputError
from isacnet.support.identity import NOVELTY
from isacnet.support.machine import check_device, one_blas_thread, threads_for
from isacnet.support.parallel import Workers
from isacnet.support.storage import PathLike
from isacnet.support.text import counted, weak_targets
from isacnet.support.warning import gathered, warn
from isacnet.tiles.layout import Layout, can_be_cut


def _verdict(
    network: Network, goal: Goal, aim: DetectionAim | None, wish: "RoleWish", device: str
) -> tuple[float, np.ndarray]:
    """The score by the whole of `gnn`, the exact formulas and the chances that a plan would show."""
    with gathered():
        (allocation,) = run_policy([network], "gnn", goal, wish.weights, device)
    scorer = Scorer(network)
    powers = (allocation.data_power_w, allocation.sensing_power_w)
    lowest = scorer.lowest_sir(scorer.metrics(*powers))
    margins = scorer.margins(goal, allocation)
    if meets_floor(lowest, goal.sir_floor_db) and are_met(margins):
        score = scorer.utility(goal, allocation)
    else:
        # Least rates in a coverage hole are counted with the hole.
        score = MISSED + sum(min(margin, 0) for margin in margins.values() if margin > -math.inf)
        score += 0 if goal.sir_floor_db is None else math.log(min(lowest, 1e6) or 1e-30)
    chances = expected_chances(network, powers, aim.settings, aim.seed, device) if aim else np.zeros(0)
    return score + HOLE * scorer.coverage.holes + (aim.term(network, chances).sum() if aim else 0), chances


@dataclass(frozen=True)
class RoleWish:
    """What roles are chosen for, beside the goal."""

    probability: float | None = None
    detector: str | None = None
    """If it is not the setup's."""
    checkpoint: PathLike | None = None
    model: ModelLike = field(default=None, metadata=NOVELTY)

    @classmethod
    def of(cls, choose: bool, probability: float | None, detector: str | None = None) -> "RoleWish | None":
        """A probability implies the choice."""
        if detector and probability is None:
            warn("--forecast-detector has no effect here without --detection", stacklevel=2)
        return cls(probability, detector) if choose or probability is not None else None

    @property
    def weights(self) -> dict[str, Any]:
        """The options of `gnn` that name its model."""
        return {"checkpoint": self.checkpoint, "model": self.model}

    def by_model_of(self, specs: Sequence[PolicySpec]) -> "RoleWish":
        """Roles are chosen with the model that the `gnn` among some policies have in common, if there is one."""
        ours = [spec.portable().options for spec in specs if spec.policy == "gnn"]
        models = {(options.get("checkpoint"), options.get("model")) for options in ours}
        checkpoint, model = models.pop() if len(models) == 1 else (None, None)
        return replace(self, checkpoint=checkpoint, model=model)

    def __post_init__(self) -> None:
        p = self.probability
        if p is not None and (isinstance(p, bool) or not isinstance(p, int | float) or not 0 < p < 1):
            raise InputError(f"detection must be a probability above 0 and below 1, such as 0.9, not {p!r}")


def _aim(network: Network, setup: Setup, wish: RoleWish, seed: int, device: str) -> DetectionAim | None:
    if not (wish.probability and network.num_targets):
        return None
    settings = for_planning(setup, network, wish.detector)
    check_detectable(network, possible(network, settings)[0])
    return DetectionAim(wish.probability, settings, seed, device)


def _on_belief(search: Callable[..., Network]) -> Callable[..., Network]:
    """Run a search for roles on the believed gains, taken as they are, and give its roles to the true network."""

    @wraps(search)
    def on_belief(network: Network, *more: Any) -> Network:
        if not network.gain_error_db and network.believed_gain_ratio is None:
            return search(network, *more)
        found = search(network.believed().with_gain_error(0), *more)
        true = network.whole() if isinstance(found.serves, np.ndarray) else network
        return replace(true, check=False, **{name: getattr(found, name) for name in ROLES})

    return on_belief


@_on_belief
def found_roles(network: Network, setup: Setup, wish: RoleWish, seed: int, device: str, workers: Workers) -> Network:
    """The search's result as it is. In a city each tile has kept only what its own search scored higher."""
    check_device(device)
    network = with_silent_masts(network)
    bound, goal = setup.goal.bound(network)
    aim = _aim(network, setup, wish, seed, device)
    model = resolve(goal, device=device, **wish.weights)
    # A tile can neither forecast a detector that needs the whole network, nor keep a constraint, nor precode
    # centrally.
    suits_tiles = can_be_cut(network) and (not aim or is_bounded(aim.settings)) and not goal.is_constrained
    suits_tiles &= not is_centralised(network.precoder)
    if network.num_aps > sizes.APS_FOR_WHOLE_ROLES and suits_tiles:
        roles = searched_in_tiles(Layout(bound, workers), goal, aim, wish.weights, device)
    else:
        roles = searched(bound.whole(), model, goal, aim, device)
        network = network.whole()
    return replace(network, check=False, **roles)


def warn_of_short(network: Network, chances: np.ndarray, probability: float) -> None:
    if len(short := np.flatnonzero(chances < probability)):
        names = weak_targets(network.target_name, short, chances)
        aimed = f"{100 * probability:g}%"
        message = f"roles alone do not bring {counted(len(short), 'target')} up to {aimed}: {names}"
        warn(message, stacklevel=4)


@_on_belief
def with_chosen_roles(
    network: Network, setup: Setup, wish: RoleWish, seed: int, device: str, workers: Workers
) -> Network:
    """The search's result if it passes the verdict, and otherwise the given network."""
    network = with_silent_masts(network)
    found = found_roles(network, setup, wish, seed, device, workers)
    aim = _aim(network, setup, wish, seed, device)
    same = all(np.array_equal(getattr(found, name), getattr(network, name)) for name in ROLES)
    options = [network] if same else [network, found]
    with threads_for(network.num_aps * network.num_ues), one_blas_thread():
        verdicts = [_verdict(option, setup.goal, aim, wish, device) for option in options]
    chosen = max(range(len(verdicts)), key=lambda index: verdicts[index][0])
    if aim:
        warn_of_left_out(network, aim.settings)
        warn_of_short(network, verdicts[chosen][1], aim.probability)
    return options[chosen]


def choose_roles(
    network: Network,
    goal: GoalLike = None,
    detection: float | None = None,
    *,
    sir_floor_db: FloorLike = OWN_FLOOR,
    detector: str | None = None,
    config: ConfigLike | None = None,
    precoder: PrecoderLike | None = None,
    seed: int = 0,
    checkpoint: PathLike | None = None,
    model: ModelLike = None,
    device: str = "cpu",
    **settings: Any,
) -> Network:
    """The network with better listeners, beams, serving APs and pilots for a goal; never one that `gnn` scores lower.

    Only `listens`, `illuminates`, `serves` and `pilot_index` change. No UE gets more APs, and no target more beams,
    than the busiest had. Before all else, APs on a listener's mast fall silent, even if that lowers the score.

    With `detection`, the forecast chance of each target is first brought up to that, and a warning names those that
    stay under it. `config`, `seed` and `settings` are as in `detect`, but the default detector is glrt-nulling, or
    glrt-local for service and where nulling has too few samples, or lrt for watch. Under watch any AP may switch
    between listening and sending, and `detection` is not needed.
    """
    setup = Setup.of(config, goal, sir_floor_db, settings | without_none(detector=detector))
    setup.review("choose_roles", [network := checked_network(network, precoder)], detects=detection is not None)
    return with_chosen_roles(
        network, setup, RoleWish(detection, None, checkpoint, model), seed, str(device), Workers(None)
    )
