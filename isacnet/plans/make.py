"""`isacnet.plan`: from what the user gives to a network and its settings."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from isacnet.config import Config, ConfigLike, Detection, changed
from isacnet.config.goals import OWN_FLOOR, FloorLike, name_of, term_keywords
from isacnet.config.loading import with_precoder
from isacnet.config.precoders import PrecoderLike
from isacnet.readers.deployment import prepared
from isacnet.readers.sources import Sources
from isacnet.support.errors import InputError
from isacnet.support.progress import progress, tell
from isacnet.support.storage import PathLike
from isacnet.support.warning import gathered, warn

if TYPE_CHECKING:
    from isacnet.goals.goal import GoalLike
    from isacnet.goals.setup import Setup
    from isacnet.models.checkpoint import ModelLike
    from isacnet.physics.network import Network
    from isacnet.plans.plan import Plan
    from isacnet.policies.registry import UserPolicy

_STATED_ONLY = (
    "--gain-error-db only states how far to trust the gains, and these were drawn without error; to simulate wrong "
    "gains, use --set scenario.gain_error_db"
)


@contextmanager
def keeping_warnings(kept: list[str]) -> Iterator[None]:
    """Pass each of our warnings on once, and keep it for the plan."""
    said: list[str] = []
    try:
        with gathered() as said:
            yield
    finally:
        for text in said:
            if text not in kept:
                warn(text, stacklevel=4)
                kept.append(text)


@dataclass(frozen=True)
class Keywords:
    """The further keywords of a plan or a coverage map, sorted by what they speak of."""

    sources: Sources
    detecting: dict[str, Any]
    terms: dict[str, Any]

    @classmethod
    def of(cls, flags: dict[str, Any]) -> "Keywords":
        terms = term_keywords(flags)
        detecting = {name: flags.pop(name) for name in Detection.model_fields if name in flags}
        if (named := flags.pop("forecast_detector", None)) and detecting.setdefault("detector", named) != named:
            raise InputError(f"forecast_detector is {named}, but detector is {detecting['detector']}; give one of them")
        return cls(Sources.of(flags), detecting, terms)

    def setup(self, config: Config | None, goal: "GoalLike", sir_floor_db: FloorLike) -> "Setup":
        from isacnet.goals.setup import Setup

        return Setup.of(config, goal, sir_floor_db, self.detecting, self.terms)


def ready_for(config: Config, roles_in_tiles: bool) -> Config:
    """A city cannot be held whole, to move the links off the listeners' masts after it is built."""
    return changed(config, scenario={"silent_masts": True}) if roles_in_tiles else config


def plan(
    network: "Network | PathLike | None" = None,
    *,
    config: ConfigLike | None = None,
    goal: "GoalLike" = None,
    sir_floor_db: FloorLike = OWN_FLOOR,
    policy: "str | UserPolicy" = "gnn",
    precoder: PrecoderLike | None = None,
    choose_roles: bool = False,
    detection: float | None = None,
    forecast: bool = True,
    tiles: bool | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    seed: int = 0,
    gain_error_db: float | None = None,
    checkpoint: PathLike | None = None,
    model: "ModelLike" = None,
    device: str = "cpu",
    **flags: Any,
) -> "Plan":
    """All that `isacnet allocate` does, for a network or its file, for sites, or for a random drop of `config`.

    Further keywords are the command's flags, such as `aps="sites.csv"`, `random_ues=32` and `forecast_detector="glrt"`,
    and the settings of `detect`, such as `rcs_dbsm`. Tables may be arrays, as in `deploy`. `gain_error_db` says how
    far to trust your own gains.

    By default, more than 1,024 APs are planned in `tiles` if the goal and the policy allow it. With shadowing by pair,
    the roles and the powers of such a plan are SciPy sparse arrays.
    """
    given = Keywords.of(flags)
    said = list[str]()
    sources = given.sources
    file = Path(network) if isinstance(network, str | Path) else None
    with keeping_warnings(said):
        settings = with_precoder("paper" if config is None else config, precoder if network is None else None)
        scenario = None
        deployment = None
        if network is None or file or sources.given():
            settings, deployment = prepared(sources, settings, network is not None, name_of(goal), tiles is not False)

    # torch takes seconds to load, which bad input need not wait for.
    from isacnet.detection.choice import for_planning
    from isacnet.formats.network_file import load_network
    from isacnet.physics.network import checked_network
    from isacnet.plans.assumptions import assumptions, own_weights
    from isacnet.plans.plan import Request, in_tiles, solve_plan
    from isacnet.policies.spec import PolicySpec
    from isacnet.roles.choose import RoleWish
    from isacnet.scenario.build import drawn
    from isacnet.scenario.deployment import checked_sizes
    from isacnet.support.machine import check_device
    from isacnet.support.parallel import Workers
    from isacnet.tiles.layout import can_be_cut
    from isacnet.tiles.powers import why_not_in_tiles

    with keeping_warnings(said):
        (spec,) = PolicySpec.parse_all([policy], checkpoint and str(checkpoint), model)
        setup = given.setup(None if config is None else settings, goal, sir_floor_db)
        device = str(device)
        check_device(device)
        roles = RoleWish.of(choose_roles, detection)
        pool = Workers(workers, scheduler)
        anywhere = bool(sources.random_ues) and not (settings.scenario.reach_m or settings.scenario.ue_cluster_radius_m)
        (request,) = Request.for_each([spec], setup, roles, seed, device, pool)
        request = replace(request, forecast=forecast, random_ues=anywhere)
        setup = request.setup
        network = load_network(file) if file else None if network is None else checked_network(network)
        network = network and network.with_precoder(precoder)
        ues = deployment and deployment.ues
        if network.has_min_rates if network else ues and ues.min_rate_bps is not None and (ues.min_rate_bps > 0).any():
            request = replace(request, goal=request.goal.with_stated_min_rates())
        if network is None:
            num_aps = checked_sizes(settings.scenario, deployment, tiles=True)[1]
            placed = not sources.has("gains") or sources.has("ues")
            if why_not_in_tiles(spec, request.goal):
                checked_sizes(settings.scenario, deployment)
        else:
            num_aps = network.num_aps
            placed = can_be_cut(network)
        tiles = in_tiles([request], num_aps, tiles, placed, (network or settings.scenario).precoder)
        if not (tiles or roles) and pool != Workers(None):
            warn("--workers and --scheduler have no effect without tiles")
    with keeping_warnings(said):
        if network is None:
            with progress("Building the network"), sources.blamed():
                network = drawn(ready_for(settings, tiles and bool(roles)), seed, known=deployment, tiles=tiles)
            scenario = settings.scenario
            if gain_error_db and not (sources.has("gains") or scenario.gain_error_db):
                warn(_STATED_ONLY)
        network = network.with_gain_error(gain_error_db)
        tell(network.readings)
        result = solve_plan(network, request, tiles)
    detector = for_planning(setup, result.network, next(iter(result.forecasts), None))
    stated = assumptions(result.network, scenario, deployment, setup.goal, detector, seed) | own_weights([spec])
    return replace(result, warnings=said, assumptions=stated, inputs=(file,) if file else tuple(sources.files))
