"""All that a comparison is about, as plain data; and whether one goes on from another."""

from collections.abc import Sequence
from typing import Any

from isacnet.comparison.drop import Case, Job, network_of
from isacnet.config import without_none
from isacnet.detection.choice import for_comparing
from isacnet.policies.spec import PolicySpec, check_distinct
from isacnet.support.errors import InputError

Agenda = dict[str, Any]


def agenda_of(cases: Sequence[Case], job: Job, source: dict[str, Any]) -> Agenda:
    contenders = job.contenders()
    if not cases or not contenders:
        raise InputError("a comparison needs at least one network and one policy")
    check_distinct([c.name for c in contenders])
    yardsticks = [c for c in contenders if c.spec.policy == "optimal"]
    yardsticks += [c for c in contenders if c.spec.name == job.stored]
    source = source | without_none(gain_error_db=job.gain_error_db)
    uncertain = bool(network_of(job, cases[0]).gain_error_db)
    if job.role_wish:
        source = source | {"roles_for_detection": job.role_wish.probability}
        weights = PolicySpec("", "gnn", without_none(**job.role_wish.weights))
        source |= {"roles_by_model": weights.contents(job.setup.goal)} if weights.options else {}
    return {
        "cases": [[case.name, case.seed] for case in cases],
        "contents": [case.contents for case in cases if case.contents],
        "goal": job.setup.goal.record(),
        "policies": {
            name: {
                "policy": spec.policy if spec.built_in else None,
                "options": spec.stored_options,
                "goal": goal.record(),
                "roles": roles,
                "reference": next((c.name for c in yardsticks if (c.goal, c.roles) == (goal, roles)), None),
                "identity": spec.identity(goal, uncertain),
            }
            for name, spec, goal, roles in contenders
        },
        "detection": for_comparing(job.setup).model_dump() if job.detects else None,
        "source": source,
    }


def is_part_of(earlier: Agenda, later: Agenda) -> bool:
    """Whether `later` differs only by more drops at its end, or more policies."""

    def without(own: dict[str, Any], *keys: str) -> dict[str, Any]:
        return {key: value for key, value in own.items() if key not in keys}

    def basis(own: Agenda) -> list[Any]:
        # Where each file has a digest, that of all together does not count.
        return [own["goal"], own["detection"], without(own["source"], *(["sha256"] if earlier.get("contents") else []))]

    first = all(later[key][: len(own)] == own for key in ("cases", "contents") if (own := earlier.get(key)))
    kept = all(
        without(later["policies"].get(name, {}), "reference") == without(policy, "reference")
        for name, policy in earlier["policies"].items()
    )
    return basis(earlier) == basis(later) and first and kept
