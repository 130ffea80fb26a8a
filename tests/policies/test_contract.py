"""What every policy must do."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import isacnet
from isacnet.policies.registry import POLICIES
from tests.helpers import assert_legal, drop, reference, score, small_networks, without_positions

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


@pytest.mark.parametrize("policy", HONOURING)
@pytest.mark.parametrize("targets", [1, 3])
def test_a_target_that_nothing_lights_is_unreachable(policy, targets):
    arrays = drop(num_ues=4, num_targets=targets).arrays()
    arrays["target_gain"][0] = 0
    network = isacnet.Network(**arrays)
    allocation = isacnet.allocate(network, policy)
    assert (allocation.status, allocation.sir_ceiling_db) == ("floor-unreachable", -np.inf)
    assert score(network, allocation).sinr.min() > 0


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
