"""Max-min's worst UE when reports come late, beside no reports and a plain integrator that knows the delay."""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from isacnet.bench.plain_tricks import TUNING_DROPS, best_of, rebalanced, tuned
from isacnet.bench.wrong_gains import walking, with_errors
from isacnet.pages.tables import Columns, Rows, TextTable, table_of
from isacnet.policies.controller.controller import Controller
from isacnet.policies.registry import allocate
from isacnet.scenario.geometry import Split
from isacnet.scoring.allocation import Allocation
from isacnet.scoring.metrics import Scorer
from isacnet.support.parallel import Workers
from isacnet.support.warning import gathered

_GAIN_ERROR_DB, _STEPS, _COUNTED = 4.0, 60, 30
_AGES = (0, 2, 4, 8)
# The integrator's gain, and whether it corrects the powers that a report was made under, or the last ones.
_INTEGRATORS = list(product((0.03, 0.06, 0.12, 0.25, 0.5, 1.0), (False, True)))

Step = Callable[[list[Allocation], np.ndarray, np.ndarray], Allocation]
"""From the powers so far, and the SINRs and disturbances that have just arrived, to the next powers."""


class _Case(NamedTuple):
    step_m: float
    """How far each UE walks in a step."""
    rounding_db: float


_CASES = (_Case(0, 0), _Case(0, 2), _Case(0.05, 0), _Case(0.05, 2), _Case(0.3, 2))


def _scorers(case: _Case, seed: int, split: Split) -> list[Scorer]:
    """The truth at each step. The first also has the belief, which stays."""
    start = with_errors(seed, _GAIN_ERROR_DB, split)
    if not case.step_m:
        return [Scorer(start)] * _STEPS
    return [Scorer(start), *map(Scorer, walking(start, seed, split, case.step_m, _STEPS - 1))]


def _run(scorers: list[Scorer], case: _Case, age: int, first: Allocation, step: Step | None) -> float:
    """The worst UE's mean rate over the last steps."""
    sent, measured = [first], []
    for scorer in scorers:
        measured.append(scorer.metrics(sent[-1].data_power_w, sent[-1].sensing_power_w))
        if step is None or len(measured) <= age:
            sent.append(sent[-1])
            continue
        report = np.array([measured[-1 - age].sinr, measured[-1 - age].disturbance_w], float)
        if case.rounding_db:
            report = 10 ** (np.round(10 * np.log10(report) / case.rounding_db) * case.rounding_db / 10)
        sent.append(step(sent, *report))
    return float(np.mean([own.rate_bps.min() for own in measured[-_COUNTED:]]))


def _controlled(scorers: list[Scorer], case: _Case, age: int, told: int) -> float:
    controller = Controller(scorers[0].network.believed(), sir_floor_db=None)
    first = controller.step()
    steps = 0

    def step(_: list[Allocation], sinr: np.ndarray, disturbance_w: np.ndarray) -> Allocation:
        # The first powers stayed in force until the first report came.
        nonlocal steps
        steps += 1
        return controller.step(sinr, disturbance_w, age=min(told, steps - 1))

    return _run(scorers, case, age, first, step)


def _integrated(
    scorers: list[Scorer], case: _Case, age: int, first: Allocation, constants: tuple[float, bool]
) -> float:
    gain, looks_back = constants

    def step(sent: list[Allocation], sinr: np.ndarray, _: np.ndarray) -> Allocation:
        then_w, now_w = (sent[place].data_power_w.sum(axis=1) for place in (-1 - age * looks_back, -1))
        return rebalanced(scorers[0].network, sent[-1], (then_w / now_w / sinr) ** gain)

    return _run(scorers, case, age, first, step)


def _start(scorers: list[Scorer], shrink: float) -> Allocation:
    with gathered():
        return allocate(scorers[0].network, "gnn", None, shrink=shrink)


def _one_case(drops: int, case: _Case) -> Rows:
    shrink, _ = tuned(_GAIN_ERROR_DB, None, 1, min(drops, TUNING_DROPS))
    tuning = [_scorers(case, seed, "validation") for seed in range(min(drops, TUNING_DROPS // 5))]
    starts = [(own, _start(own, shrink)) for own in tuning]

    def on_validation(age: int, constants: tuple[float, bool]) -> list[float]:
        return [_integrated(own, case, age, start, constants) for own, start in starts]

    best = {age: best_of(_INTEGRATORS, partial(on_validation, age)) for age in _AGES}
    rates: dict[int, list[list[float]]] = {age: [] for age in _AGES}
    for seed in range(drops):
        scorers = _scorers(case, seed, "test")
        with gathered():
            unheeding = _run(scorers, case, 0, allocate(scorers[0].network, "gnn", None), None)
            for age in _AGES:
                by_age_told = [_controlled(scorers, case, age, told) for told in (age, max(age - 1, 0), age + 1)]
                integrated = _integrated(scorers, case, age, _start(scorers, shrink), best[age])
                rates[age].append([*by_age_told, integrated, unheeding])
    names = "controller", "told_one_less", "told_one_more", "integrator", "no_reports"
    return [
        case._asdict() | {"age": age, "drops": drops} | dict(zip(names, np.mean(rates[age], axis=0), strict=True))
        for age in _AGES
    ]


def late_reports(drops: int, workers: Workers) -> Rows:
    """A row for each kind of network and of report, and each age."""
    return [row for rows in workers.map(partial(_one_case, drops), _CASES, "Running") for row in rows]


def late_reports_table(rows: Rows) -> TextTable:
    """The worst UE's rate under each way."""
    columns: Columns = {"Walk (m a step)": ("step_m", "g"), "Rounding (dB)": ("rounding_db", "g"), "Age": "age"}
    headings = {"Controller": "controller", "Told one less": "told_one_less", "Told one more": "told_one_more"}
    headings |= {"Integrator": "integrator", "gnn, no reports": "no_reports"}
    columns |= {heading: (key, ".2f", 1e-6) for heading, key in headings.items()}
    note = (
        f"In Mb/s, over the last {_COUNTED} of {_STEPS} steps and {rows[0]['drops']} drops, with no floor. The "
        "integrator starts from shrunk gains, and is tuned for each row on validation drops."
    )
    return table_of(
        f"The worst UE with {_GAIN_ERROR_DB:g} dB of error in the gains, and late reports", rows, columns, note
    )
