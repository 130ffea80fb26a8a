"""Solving many drops into a label set, in a way that can be killed and resumed."""

from collections import Counter
from functools import partial

from isacnet.errors import InputError
from isacnet.formats.labels import LabelSet
from isacnet.formats.network_file import check_storable
from isacnet.parallel import Workers
from isacnet.physics.allocation import Allocation
from isacnet.physics.metrics import check_budgets, evaluate
from isacnet.physics.network import Network
from isacnet.policies.spec import PolicySpec
from isacnet.scenario.build import build_network
from isacnet.storage import versions


def _solve(labels: LabelSet, spec: PolicySpec, device: str, seed: int) -> tuple[Network, Allocation, float] | str:
    """The labelled drop, or why there is none. Only what would go wrong for every drop ends the run."""
    try:
        network = build_network(labels.scenario, seed, labels.split)
    except InputError as error:
        return str(error)
    check_storable(network)
    try:
        allocation, seconds = spec.timed(network, labels.goal, device)
    except InputError:
        raise
    except Exception as error:
        return f"{type(error).__name__}: {error}"
    check_budgets(evaluate(network, allocation.data_power_w, allocation.sensing_power_w))
    return network, allocation, seconds


def label_drops(
    labels: LabelSet, spec: PolicySpec, seeds: range, workers: Workers, device: str = "cpu"
) -> tuple[Counter[str], dict[int, str]]:
    """Label the seeds that are missing. Returns counts over all of `seeds`, and the reasons for any left out."""
    labels.start(versions())
    done = set(labels.seeds())
    todo, failed = [seed for seed in seeds if seed not in done], {}
    for index, answer in workers.as_done(partial(_solve, labels, spec.portable(), device), todo, "Labelling"):
        if isinstance(answer, str):
            failed[todo[index]] = answer
        else:
            labels.write(todo[index], *answer)
    counts = Counter({"kept from before": len(seeds) - len(todo), "solver failures": 0})
    for seed in seeds:
        if seed not in failed:
            facts = labels.facts(seed)
            counts.update({facts["status"]: 1, "solver failures": facts["solver_failures"]})
    return counts, failed
