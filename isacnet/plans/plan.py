"""From a network to a plan: roles, powers, scores, forecasts and advice."""

import warnings
from dataclasses import dataclass
from pathlib import Path

from isacnet.detection.choice import for_planning
from isacnet.errors import IsacnetWarning
from isacnet.physics.metrics import Scorer
from isacnet.physics.network import Network
from isacnet.physics.setup import Setup
from isacnet.plans import advice
from isacnet.plans.contents import Contents
from isacnet.plans.formats import FORMATS, check_outputs
from isacnet.policies.spec import PolicySpec
from isacnet.progress import progress
from isacnet.roles.choose import RoleWish, with_chosen_roles
from isacnet.roles.moves import what_moved
from isacnet.storage import PathLike


@dataclass(frozen=True, repr=False)
class Plan(Contents):
    """What `isacnet.plan` returns: the `network`, `allocation`, `metrics`, `forecasts`, `warnings` and `moved`."""

    inputs: tuple[Path, ...] = ()

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        """Write .html, .geojson, .xlsx, .csv, .json, .npz or .mat. Unasked, only an earlier plan is replaced."""
        check_outputs([path := Path(path)], None, self.inputs, overwrite)
        with progress("Writing"):
            FORMATS[path.suffix.lower()].write(path, self)


def worked_out(
    given: Network, setup: Setup, spec: PolicySpec, roles: RoleWish | None, seed: int, device: str, random_ues: bool
) -> Plan:
    """Its advice is warned of, so that the caller can gather it with all other warnings."""
    setup.review("plan", [given])
    network = with_chosen_roles(given, setup, roles, seed, device) if roles else given
    with progress("Allocating"):
        allocation = spec.allocate(network, setup.goal, device)
    with progress("Scoring"):
        scorer = Scorer(network)
        metrics = scorer.metrics(allocation.data_power_w, allocation.sensing_power_w)
        chances, notes = advice.forecasts(network, allocation, for_planning(setup), seed, device)
    notes += advice.rate_advice(scorer, allocation, metrics, random_ues)
    notes += advice.detection_advice(network, allocation, chances, bool(roles and roles.probability))
    for note in advice.status_advice(allocation) + notes:
        warnings.warn(note, IsacnetWarning, stacklevel=1)
    moved = (what_moved(given, network) or ["no better roles were found"]) if roles else []
    return Plan(network, allocation, metrics, chances, moved=moved)
