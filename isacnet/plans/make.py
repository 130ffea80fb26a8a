"""`isacnet.plan`: from what the user gives to a network and its settings."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from isacnet.config import ConfigLike, Detection, changed, load_config, without_none
from isacnet.config.goals import OWN_FLOOR, FloorLike
from isacnet.errors import InputError, IsacnetWarning
from isacnet.physics.arrays import typed
from isacnet.progress import progress, tell
from isacnet.readers.deployment import prepared
from isacnet.readers.sources import Sources
from isacnet.storage import PathLike

if TYPE_CHECKING:
    from isacnet.physics.goal import GoalLike
    from isacnet.physics.network import Network
    from isacnet.plans.plan import Plan
    from isacnet.policies.registry import UserPolicy


@contextmanager
def _keeping_warnings(kept: list[str]) -> Iterator[None]:
    """Pass each of our warnings on once, and keep it for the plan."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", IsacnetWarning)
            yield
    finally:
        for warning in caught:
            if (text := str(warning.message)) not in kept:
                warnings.warn(warning.message, stacklevel=4)
                if warning.category is IsacnetWarning:
                    kept.append(text)


def plan(
    network: "Network | PathLike | None" = None,
    *,
    config: ConfigLike | None = None,
    goal: "GoalLike" = None,
    sir_floor_db: FloorLike = OWN_FLOOR,
    policy: "str | UserPolicy" = "gnn",
    choose_roles: bool = False,
    detection: float | None = None,
    forecast: bool = True,
    tiles: bool | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    seed: int = 0,
    checkpoint: PathLike | None = None,
    model: str | None = None,
    device: str = "cpu",
    **flags: Any,
) -> "Plan":
    """All that `isacnet allocate` does, for a network or its file, for sites, or for a random drop of `config`.

    Further keywords are the command's flags, such as `aps="sites.csv"`, `random_ues=32` and `forecast_detector="glrt"`,
    and the settings of `detect`, such as `rcs_dbsm`. Tables may be arrays, as in `deploy`.

    By default, more than 1,024 APs are planned in `tiles` if the goal and the policy allow it. With shadowing by pair,
    the roles and the powers of such a plan are SciPy sparse arrays.
    """
    detecting = {name: flags.pop(name) for name in Detection.model_fields if name in flags}
    if (named := flags.pop("forecast_detector", None)) and detecting.setdefault("detector", named) != named:
        raise InputError(f"forecast_detector is {named}, but detector is {detecting['detector']}; give one of them")
    weights = without_none(sensing_weight=flags.pop("sensing_weight", None))
    if (wanted := flags.pop("wanted_mbps", None)) is not None:
        weights["wanted_rate_bps"] = 1e6 * typed("wanted_mbps", wanted, float)
    sources, said = Sources.of(flags), list[str]()
    file = Path(network) if isinstance(network, str | Path) else None
    with _keeping_warnings(said):
        settings = load_config("paper" if config is None else config)
        if network is None or file or sources.given():
            name: Any = getattr(goal, "name", goal)
            settings, deployment = prepared(sources, settings, network is not None, name, tiles is not False)

    # torch takes seconds to load, which bad input need not wait for.
    from isacnet.formats.network_file import load_network
    from isacnet.parallel import Workers, check_device
    from isacnet.physics.network import checked_network
    from isacnet.physics.setup import Setup
    from isacnet.plans.plan import Request, worked_out
    from isacnet.policies.spec import PolicySpec
    from isacnet.roles.choose import RoleWish
    from isacnet.scenario.build import drawn
    from isacnet.scenario.deployment import checked_sizes
    from isacnet.tiles.layout import can_be_cut
    from isacnet.tiles.powers import why_not_in_tiles

    with _keeping_warnings(said):
        (spec,) = PolicySpec.parse_all([policy], checkpoint and str(checkpoint), model)
        setup = Setup.of(None if config is None else settings, goal, sir_floor_db, detecting)
        setup = replace(setup, goal=spec.goal(setup.goal.changed(**weights), setup.floor_given))
        check_device(device := str(device))
        roles, pool = RoleWish.of(choose_roles, detection), Workers(workers, scheduler)
        request = Request(setup, spec, roles, seed, device, pool, forecast, bool(sources.random_ues))
        if network is None:
            num_aps = checked_sizes(settings.scenario, deployment, tiles=True)[1]
            placed = not sources.has("gains") or sources.has("ues")
            if why_not_in_tiles(spec, setup.goal):
                checked_sizes(settings.scenario, deployment)
        else:
            network = load_network(file) if file else checked_network(network)
            num_aps, placed = network.num_aps, can_be_cut(network)
        tiles = request.in_tiles(num_aps, tiles, placed)
    with _keeping_warnings(said):
        if network is None:
            if tiles and roles:
                # A city cannot be held whole, to move links off the listeners' masts afterwards.
                settings = changed(settings, scenario={"silent_masts": True})
            with progress("Building the network"), sources.blamed():
                network = drawn(settings, seed, known=deployment, tiles=tiles)
        tell(network.readings)
        result = worked_out(network, request, tiles)
    return replace(result, warnings=said, inputs=(file,) if file else tuple(sources.files))
