"""The closed loop."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import isacnet
from isacnet.bench.wrong_gains import closed_loop, exactly_known
from isacnet.scoring.metrics import Scorer
from tests.helpers import assert_legal, drop, score, small_networks

pytestmark = pytest.mark.filterwarnings("ignore::isacnet.IsacnetWarning")


def run(controller, true, allocation, steps):
    for _ in range(steps):
        measured = score(true, allocation)
        allocation = controller.step(sinr=measured.sinr, disturbance_w=measured.disturbance_w)
    return allocation


def worst(true, allocation):
    return score(true, allocation).rate_bps.min()


def of_ues(network, ues):
    return network.part(np.array(ues), np.arange(network.num_aps), np.arange(network.num_targets))


def test_the_disturbance_is_the_denominator_of_the_sinr():
    network = isacnet.from_channels([[1e-10]], 2.0, 1e-13, num_antennas=1)
    assert isacnet.evaluate(network, [[0.5]]).disturbance_w == pytest.approx(0.5 * 1e-10 + 1e-13, rel=1e-9, abs=0)


@pytest.mark.parametrize(("name", "least"), [("max-min", 0.9), ("service", 0.7)])
def test_eight_reports_win_most_of_it_back(name, least):
    goal, shares = isacnet.Goal(name), []
    for seed in range(8):
        scorer = Scorer(drop(seed, gain_error_db=4))
        believed = scorer.network.believed()
        closed = next(islice(closed_loop(isacnet.Controller(believed, goal), scorer, 0, seed), 8, None))
        others = isacnet.allocate(believed, goal=goal), isacnet.allocate(exactly_known(scorer.network), goal=goal)
        utilities = [scorer.utility(goal, allocation) for allocation in (closed, *others)]
        shares.append(np.exp(np.subtract(utilities[:2], utilities[2])))
    closed, open_loop = np.mean(shares, axis=0)
    assert closed > max(least, 1.1 * open_loop)


def test_it_stays_there_with_noisy_reports():
    true = drop(2, gain_error_db=4)
    allocations = list(islice(closed_loop(isacnet.Controller(true.believed()), Scorer(true), 1, 0), 300))
    early, late = ([worst(true, own) for own in part] for part in (allocations[12:21], allocations[-30:]))
    assert np.mean(late) > 0.98 * np.mean(early)


@settings(max_examples=12)
@given(small_networks(), st.sampled_from(["max-min", "service", "energy-efficiency"]), st.integers(0, 99))
def test_the_powers_are_legal_whatever_is_reported(network, goal, seed):
    controller, rng = isacnet.Controller(network, goal, gain_error_db=4), np.random.default_rng(seed)
    assert_legal(network, controller.step())
    for _ in range(6):
        sinr, disturbance_w = 10 ** rng.uniform(-30, 30, (2, network.num_ues))
        sinr = np.choose(rng.integers(3, size=len(sinr)), [sinr, 0, np.nan])
        allocation = controller.step(sinr, disturbance_w, 10 ** rng.uniform(-1, 1, network.num_targets))
        assert_legal(network, allocation)
        assert allocation.data_power_w.sum(axis=1).min() > 0


def test_a_missing_report_goes_by_the_belief_and_a_wrong_one_changes_nothing():
    true = drop(gain_error_db=4)
    first, second = (isacnet.Controller(true.believed()) for _ in range(2))
    with pytest.raises(isacnet.InputError, match="the first step takes no report"):
        first.step(sinr=np.ones(16))
    measured = score(true, first.step())
    second.step()
    missing = np.full(16, np.nan)
    np.testing.assert_array_equal(first.step(missing, missing).data_power_w, second.step().data_power_w)
    for report, message in (
        ({"sinr": np.ones(15)}, r"sinr has shape \[15\], but must be \[16\]"),
        ({"sinr": 10 * np.log10(measured.sinr)}, r"sinr\[\d+\] is negative; give linear values"),
        ({"sinr": measured.sinr, "disturbance_w": np.zeros(16)}, "includes the noise"),
        ({"sinr": measured.sinr, "effective_sir": np.ones(3)}, r"must be \[4\]"),
        ({"sinr": np.full(16, np.inf)}, "is infinite"),
        ({"sinr": ["a"] * 16}, "must hold numbers"),
    ):
        with pytest.raises(isacnet.InputError, match=message):
            first.step(**report)
    with pytest.raises(isacnet.InputError, match="has 8 APs"):
        first.update(drop(num_aps=8))
    np.testing.assert_array_equal(first.step(measured.sinr).data_power_w, second.step(measured.sinr).data_power_w)


def test_the_listeners_reports_restore_a_floor_that_wrong_target_gains_miss():
    believed = drop(1)
    true = replace(believed, target_gain=believed.target_gain * np.array([[0.4], [2], [1], [1.5]]))
    controller = isacnet.Controller(believed, sir_floor_db=0.0)
    allocation = controller.step()
    lowest_db = [10 * np.log10(score(true, allocation).effective_sir.min())]
    for _ in range(20):
        measured = score(true, allocation)
        allocation = controller.step(measured.sinr, effective_sir=measured.effective_sir)
    lowest_db.append(10 * np.log10(score(true, allocation).effective_sir.min()))
    assert lowest_db[0] < -1 < -0.1 < lowest_db[1]


@pytest.mark.parametrize("by", ["gains", "name", "index"])
def test_an_update_goes_on_from_what_was_learned(by):
    before, after, factors = list(range(15)), [*range(14, 1, -1), 15], []
    for seed in range(4):
        true = drop(seed, gain_error_db=4)
        if by == "name":
            true = replace(true, ue_name=np.array([f"phone {ue}" for ue in range(16)]))
        old, new = of_ues(true, before), of_ues(true, after)
        controller = isacnet.Controller(old.believed())
        run(controller, old, controller.step(), 10)
        believed = new.believed()
        if by != "gains":
            believed = replace(believed.with_gains(believed.ue_gain() * 1.001), ue_position_m=None)
        controller.update(believed, [*after[:-1], -1] if by == "index" else None)
        kept, fresh = controller.step(), isacnet.Controller(believed).step()
        assert_legal(new, kept)
        spreads = [np.log(score(new, own).sinr[:-1]).std() for own in (kept, fresh)]
        factors.append([spreads[0] / spreads[1], worst(new, run(controller, new, kept, 6)) / worst(new, fresh)])
    spread, gain = np.mean(factors, axis=0)
    assert (spread < 0.6, gain > 1.2) == (True, True)


def test_updating_with_the_same_network_changes_nothing():
    true = drop(gain_error_db=4)
    controllers = [isacnet.Controller(true.believed()) for _ in range(2)]
    allocations = [run(controller, true, controller.step(), 3) for controller in controllers]
    controllers[0].update(true.believed())
    first, second = (run(controller, true, own, 2) for controller, own in zip(controllers, allocations, strict=True))
    np.testing.assert_allclose(first.data_power_w, second.data_power_w, rtol=1e-3, atol=1e-9)


def test_coverage_holes_come_and_go_and_an_unreachable_floor_says_so():
    whole = drop()
    holed = whole.with_gains(whole.ue_gain() * (np.arange(16) != 3)[:, None])
    controller = isacnet.Controller(whole, "service", gain_error_db=2)
    allocation = run(controller, whole, controller.step(), 2)
    for network, unserved in ((holed, (3,)), (whole, ())):
        controller.update(network)
        allocation = run(controller, network, allocation, 3)
        assert allocation.unserved_ues == unserved
    assert worst(whole, allocation) > 0.7 * worst(whole, isacnet.allocate(whole, goal="service"))
    assert isacnet.Controller(whole, sir_floor_db=40).step().status == "floor-unreachable"


def test_a_model_must_have_learned_to_hear_reports(cli):
    with pytest.raises(isacnet.InputError, match="cannot hear reports"):
        isacnet.Controller(drop(), checkpoint="bundled-max-min")
    changes = {"scenario.gain_error_db": 4, "training.closed_loop_share": 1, "training.steps": 2}
    changes |= {
        "training.mix": [{"batch_size": 2}],
        "training.validation": [{"batch_size": 2}],
        "training.keep": "last",
    }
    model = isacnet.train(init="bundled", overrides=changes, goal="service", out="run")
    assert not model.report.third.equal(isacnet.load_model("bundled-robust").report.third)
    assert_legal(drop(), isacnet.Controller(drop(), "service", checkpoint="run").step())


def late_loop(network, age, told, steps=45):
    """The worst UE's mean SINR over the last steps."""
    controller = isacnet.Controller(network.believed(), sir_floor_db=None)
    allocation, reports = controller.step(), []
    for step in range(steps):
        reports.append(score(network, allocation))
        report = reports[max(0, step - age)]
        allocation = controller.step(report.sinr, report.disturbance_w, age=min(told, step))
    return np.mean([report.sinr.min() for report in reports[-10:]])


def test_late_reports_keep_most_of_the_gain_if_their_age_is_told():
    networks = [drop(seed, gain_error_db=4) for seed in range(4)]
    prompt, told, untold = (np.array([late_loop(own, *ages) for own in networks]) for ages in ((0, 0), (6, 6), (6, 0)))
    assert (told / prompt).mean() > 0.9 > 0.6 > (untold / prompt).mean()


@pytest.mark.parametrize(("age", "cause"), [(-1, "from 0 to 64"), (1.5, "whole number"), (2, "oldest powers")])
def test_an_age_that_cannot_be_is_refused(age, cause):
    controller = isacnet.Controller(drop())
    controller.step()
    controller.step()
    with pytest.raises(isacnet.InputError, match=cause):
        controller.step(np.ones(16), age=age)


def test_a_late_report_after_an_update_has_the_new_shape():
    network = drop(gain_error_db=4).believed()
    controller = isacnet.Controller(network)
    for _ in range(4):
        controller.step()
    fewer = network.part(np.arange(1, 16), np.arange(16), np.arange(4))
    controller.update(fewer, previous=np.arange(1, 16))
    assert_legal(fewer, controller.step(np.full(15, 0.3), age=3))


def test_a_sinr_of_zero_counts_as_no_report():
    network = drop(gain_error_db=4)
    answers = []
    for silence in (0, np.nan):
        controller = isacnet.Controller(network.believed())
        sinr = score(network, controller.step()).sinr
        answers.append(controller.step(np.append(silence, sinr[1:])).data_power_w)
    np.testing.assert_array_equal(*answers)
