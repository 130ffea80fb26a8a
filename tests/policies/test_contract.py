"""What every policy must do."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import isacnet
from isacnet.physics.checks import LAYOUT
from isacnet.policies.registry import POLICIES
from isacnet.scoring.metrics import Scorer
from tests.helpers import NEW_GOALS, assert_legal, drop, reference, score, small_networks, without_positions

HONOURING = [name for name in POLICIES if name != "fpc"]
pytestmark = pytest.mark.filterwarnings("ignore::isacnet.IsacnetWarning")


def decibel(ratio):
    return 10 * np.log10(ratio)


@settings(max_examples=30)
@given(small_networks(), st.sampled_from([None, -10.0, -5.0, 0.0, 6.0]))
def test_powers_are_legal_statuses_true_and_the_bound_unbeaten(network, floor_db):
    allocations = {name: isacnet.allocate(network, name, floor_db) for name in POLICIES}
    best, ceiling_db = allocations["optimal"], decibel(isacnet.sir_ceiling(network))
    reachable = floor_db is None or floor_db <= ceiling_db
    for name, allocation in allocations.items():
        assert_legal(network, allocation)
        metrics = score(network, allocation)
        lowest_db = decibel(metrics.effective_sir.min(initial=np.inf))
        assert lowest_db <= ceiling_db + 1e-4
        if name == "fpc":
            assert allocation.status == ("ok" if floor_db is None or lowest_db >= floor_db - 0.01 else "floor-missed")
        elif reachable:
            assert allocation.status == "ok", name
            assert floor_db is None or lowest_db >= floor_db - 1e-3, name
        else:
            assert allocation.status == "floor-unreachable", name
            assert allocation.sir_ceiling_db == pytest.approx(ceiling_db, abs=1e-3)
            assert lowest_db >= ceiling_db - 0.51, name
        if best.sir_floor_db is None or lowest_db >= best.sir_floor_db:
            assert metrics.sinr.min() <= best.min_sinr_bound * (1 + 1e-9), name


@pytest.mark.parametrize("policy", POLICIES)
def test_positions_are_not_needed_and_many_equals_one(policy):
    networks = [drop(0, num_ues=5), drop(1, num_ues=3, num_targets=0), drop(2, num_ues=5, aps_per_ue=2)]
    together = isacnet.allocate_many(map(without_positions, networks), policy)
    for network, allocation in zip(networks, together, strict=True):
        alone = isacnet.allocate(network, policy)
        assert allocation.status == alone.status
        assert score(network, allocation).sinr.min() == pytest.approx(score(network, alone).sinr.min(), rel=0.01)
    assert isacnet.allocate_many([], policy) == []


@pytest.mark.parametrize("policy", POLICIES)
def test_dead_links_and_empty_budgets_get_no_power(policy):
    arrays = drop(num_ues=6).arrays()
    dead, broke = np.flatnonzero(arrays["serves"][0])[:2]
    arrays["ue_covariance"][0, dead] = arrays["ap_power_w"][broke] = 0
    network = isacnet.Network(**arrays)
    allocation = isacnet.allocate(network, policy)
    assert_legal(network, allocation)
    assert allocation.data_power_w[0, dead] == 0
    assert score(network, allocation).sinr.min() > 0


@pytest.mark.parametrize("goal", NEW_GOALS)
@settings(max_examples=12)
@given(small_networks(), st.sampled_from([None, None, -8.0, 3.0]))
def test_every_policy_serves_every_goal(goal, network, floor_db):
    scorer, reachable = Scorer(network), floor_db is None or floor_db <= decibel(isacnet.sir_ceiling(network))
    allocations = {name: isacnet.allocate(network, name, floor_db, goal=goal) for name in POLICIES}
    best = scorer.worth(allocations["optimal"].goal, allocations["optimal"])
    for name, allocation in allocations.items():
        assert_legal(network, allocation)
        assert name == "fpc" or allocation.status == ("ok" if reachable else "floor-unreachable"), name
        if reachable and name in ("gnn", "gradient"):
            assert scorer.worth(allocation.goal, allocation) > 0.85 * best, name
        assert not reachable or scorer.worth(allocation.goal, allocation) <= 1.01 * best, name


@pytest.mark.parametrize("goal", ["max-min", *NEW_GOALS])
@pytest.mark.parametrize("policy", ["gnn", "gradient", "optimal"])
def test_one_ue_no_target_and_an_ap_that_serves_nobody(policy, goal):
    network = drop(num_aps=3, num_ues=1, num_targets=0, aps_per_ue=1)
    allocation = isacnet.allocate(network, policy, goal=goal)
    assert allocation.status == "ok"
    np.testing.assert_allclose(allocation.data_power_w, 2 * network.serves)


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("goal", ["max-min", "balanced"])
def test_coverage_holes_are_named_and_cost_the_others_nothing(policy, goal):
    arrays = drop(2, num_ues=6, num_targets=3).arrays() | {"ue_name": list("abcdef")}
    arrays["ue_covariance"][4] = arrays["target_gain"][1] = 0
    network, kept = isacnet.Network(**arrays), {"K": [0, 1, 2, 3, 5], "L": [0, 2]}
    with pytest.warns(isacnet.IsacnetWarning) as caught:
        allocation = isacnet.allocate(network, policy, -9, goal=goal)
    assert {"no AP reaches UE 4 (e)", "no echo can be had from target 1"} <= {
        str(w.message).split(":")[0] for w in caught
    }
    assert (allocation.unserved_ues, allocation.unseen_targets) == ((4,), (1,))
    assert allocation.status == "partial-coverage" or policy == "fpc"
    assert_legal(network, allocation)

    without = isacnet.Network(
        **{
            name: value[kept[axis]] if (axis := LAYOUT[name][0][:1]) in kept else value
            for name, value in network.arrays().items()
        }
    )
    expected = score(without, isacnet.allocate(without, policy, -9, goal=goal))
    np.testing.assert_allclose(score(network, allocation).sinr[kept["K"]], expected.sinr, rtol=0.02)


@pytest.mark.parametrize("policy", HONOURING)
def test_an_unserved_ue_still_contaminates_and_an_unheard_target_still_disturbs(policy):
    arrays = drop(2, num_ues=6, num_targets=3, pilot_length=2, pilot_power_w=0.1).arrays()
    arrays["serves"][0] = False
    arrays["target_gain"][1, arrays["listens"][1]] = 0
    network = isacnet.Network(**arrays)
    allocation = isacnet.allocate(network, policy, floor_db := decibel(isacnet.sir_ceiling(network)) - 1)
    assert (allocation.status, allocation.unserved_ues, allocation.unseen_targets) == ("partial-coverage", (0,), (1,))
    metrics = score(network, allocation)
    assert decibel(metrics.effective_sir[[0, 2]].min()) >= floor_db - 0.01
    if policy == "optimal":
        assert metrics.sinr[1:].min() == pytest.approx(allocation.min_sinr_bound * (1 - allocation.gap))


@pytest.mark.parametrize("policy", HONOURING)
@pytest.mark.parametrize("above_db", [0.0009, 0.001, 0.0010001, 0.0011])
def test_a_floor_a_hair_over_the_ceiling_is_met_or_unreachable(policy, above_db):
    network = drop(1, num_ues=4)
    assert isacnet.allocate(network, policy, decibel(isacnet.sir_ceiling(network)) + above_db).status != "floor-missed"


@pytest.mark.parametrize("policy", HONOURING)
def test_a_floor_just_under_the_ceiling_is_met(policy):
    network, stored = reference("strong-pilots")
    allocation = isacnet.allocate(network, policy, decibel(stored["expected_sir_ceiling"]) - 0.002)
    assert allocation.status == "ok"
    assert score(network, allocation).sinr.min() > 0


def test_bad_arguments():
    network = drop()
    for arguments, options, message in (
        (("gnm",), {}, "did you mean 'gnn'"),
        (("fpc",), {"kapa_c": 1}, "did you mean 'kappa_c'"),
        (("opc",), {"kappa_c": 1}, "takes no options"),
        (("gnn", float("nan")), {}, "sir_floor_db"),
        (("gnn",), {"device": "abacus"}, "not available"),
        ((lambda n, _: (n.serves * 9.0, n.illuminates * 0.0),), {}, "over its budget"),
        ((lambda n, _: None,), {}, "must return"),
    ):
        with pytest.raises(isacnet.InputError, match=message):
            isacnet.allocate(network, *arguments, **options)
