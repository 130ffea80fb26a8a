"""The networks that a comparison runs on: files, a label set, or drops."""

import hashlib
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from isacnet.comparison.drop import Case, Job
from isacnet.config import Config, without_none
from isacnet.formats.labels import LabelSet
from isacnet.formats.network_file import load_network, network_files
from isacnet.goals.given import ECHO_SETTINGS
from isacnet.goals.setup import Setup
from isacnet.physics.network import Network
from isacnet.policies.spec import PolicySpec
from isacnet.readers.deployment import prepared
from isacnet.readers.sources import NO_SOURCES, Sources
from isacnet.scenario.build import build_network
from isacnet.scenario.validity import beyond_the_laws
from isacnet.support.errors import InputError, located
from isacnet.support.identity import file_digest
from isacnet.support.progress import progress, tell
from isacnet.support.text import decodable

_DROPS = 20

# The networks, and a record of where they came from, which changes whenever they do.
Cases = tuple[list[Case], dict[str, Any]]


def _loaded(source: Network | Path, precoder: str | None) -> Network:
    return (source if isinstance(source, Network) else load_network(source)).with_precoder(precoder)


@dataclass(frozen=True)
class Networks:
    files: tuple[Path, ...] = ()
    labels: Path | None = None
    sources: Sources = NO_SOURCES
    seed: int = 0
    drops: int | None = None
    given: tuple[Network, ...] | None = None
    """From Python."""
    precoder: str | None = None
    """In the place of the stored networks' own."""

    def gather(self, config: Config, job: Job, quiet: bool = False) -> tuple[Cases, Job]:
        """A label set also brings its goal and its stored policy. Unless `quiet`, what was read is told."""
        if self.given is not None:
            if self.drops:
                raise InputError("given networks are compared as they are; leave out drops")
            loads = [partial(_loaded, one, self.precoder) for one in self.given]
            return ([Case(f"network {i}", load, self.seed + i) for i, load in enumerate(loads)], self._source), job
        if self.files and (self.labels or self.drops):
            raise InputError("network files are compared as they are; leave out --labels and --drops")
        held = LabelSet.open(self.labels) if self.labels else None
        if held and held.scenario == config.scenario:
            config = config.model_copy(update={"scenario": Config().scenario})
        config, deployment = prepared(self.sources, config, stored=bool(self.files or held))
        if held:
            return self._labelled(held), _for_labels(held, config, job)
        if self.files:
            return self._stored(), job
        with self.sources.blamed(), progress("Building the first network"):
            first = build_network(config.scenario, self.seed, known=deployment)
        tell(() if quiet else first.readings)
        notes = tuple(beyond_the_laws(config.scenario, first, deployment))
        seeds = range(self.seed, self.seed + (self.drops or (1 if deployment else _DROPS)))
        build = partial(build_network, config.scenario, known=deployment)
        cases = [Case(f"seed {s}", partial(build, s), s, notes=notes) for s in seeds]
        source = {
            "seed": self.seed,
            "scenario": config.scenario.model_dump(),
            "deployment": {name: str(value) for name, value in self.sources.given().items()},
            "files": [file_digest(path) for path in self.sources.files],
        }
        return (cases, source), job

    @property
    def _source(self) -> dict[str, Any]:
        own = without_none(precoder=self.precoder, precoder_digest=getattr(self.precoder, "digest", None))
        return {"seed": self.seed} | own

    @property
    def are_stored(self) -> bool:
        return bool(self.files or self.labels) or self.given is not None

    def _stored(self) -> Cases:
        paths, cases = network_files(list(self.files)), list[Case]()
        # A bad file should stop the run now, not an hour into it.
        with progress("Checking the files", len(paths)) as advance:
            for path in paths:
                load_network(path)
                load, seed = partial(_loaded, path.resolve(), self.precoder), self.seed + len(cases)
                cases.append(Case(decodable(str(path)), load, seed, contents=file_digest(path)))
                advance()
        together = hashlib.sha256("".join(case.contents for case in cases).encode())
        return cases, self._source | {"sha256": together.hexdigest()}

    def _labelled(self, held: LabelSet) -> Cases:
        seeds = [s for s in held.seeds() if s >= self.seed][: self.drops]
        if len(seeds) < (self.drops or 1):
            raise InputError(
                f"{held.folder}: only {len(seeds)} drops from seed {self.seed} on are labelled; run `isacnet label`"
            )
        read = partial(replace(held, folder=held.folder.resolve()).read, precoder=held.checked_precoder(self.precoder))
        cases = [Case(f"seed {s}", partial(read, s), s) for s in seeds]
        source = {"labels": str(held.folder), "split": held.split, "scenario": held.scenario.model_dump()}
        return cases, {"seed": self.seed} | source


def _for_labels(held: LabelSet, config: Config, job: Job) -> Job:
    with located(held.folder):
        labelled = held.goal.with_code_of(job.setup.goal)
        # Unless the goal uses their SNR, the powers hold for any echoes.
        unbound = labelled if labelled.uses_echo_snr else labelled.changed(**dict.fromkeys(ECHO_SETTINGS))
        if config.floor_given and config.sir_floor_db != held.sir_floor_db:
            raise InputError(f"the labels are for sir_floor_db {held.sir_floor_db}; leave out --sir-floor-db")
        setup = Setup.of(config, unbound)
        if labelled.uses_echo_snr and setup.goal != labelled:
            raise InputError(f"the labels are for the goal {labelled}, and so for its dwell and echo gain")
        echo = setup.goal.given(*ECHO_SETTINGS)
        if (
            "goal" in config.model_fields_set
            and job.setup.goal.changed(**echo).with_floor(held.sir_floor_db) != setup.goal
        ):
            raise InputError(f"the labels are for the goal {labelled}; leave out --goal and its weights")
    specs = job.policies
    match = next((s for s in specs if (s.policy, s.options, s.own_goal) == (held.policy, held.options, {})), None)
    if match is None:
        specs += (match := PolicySpec(f"{held.policy} (labels)", held.policy, held.options),)
    return replace(job, policies=specs, setup=setup, stored=match.name)
