from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import isacnet
from isacnet.roles import search
from isacnet.roles.moves import ROLES, what_moved
from isacnet.roles.scoring import DetectionAim
from isacnet.scoring.metrics import Scorer
from isacnet.support.text import weak_targets
from tests.helpers import drop, score, small_networks, without_positions

pytestmark = pytest.mark.filterwarnings("ignore::isacnet.IsacnetWarning")


def worth(network, goal="max-min"):
    allocation = isacnet.allocate(network, goal=goal)
    return Scorer(network).worth(allocation.goal, allocation)


def assert_only_roles_changed(given, chosen):
    isacnet.Network(**chosen.arrays())
    assert all(value is getattr(given, name) for name, value in chosen.stored_fields().items() if name not in ROLES)
    for name in ("serves", "illuminates"):
        assert getattr(chosen, name).sum(axis=1).max(initial=0) <= getattr(given, name).sum(axis=1).max(initial=0)


@settings(max_examples=16)
@given(small_networks(), st.sampled_from(["max-min", "balanced", "proportional-fair", "sum-rate"]))
def test_the_result_is_a_legal_network_that_scores_no_worse(network, goal):
    before = {name: getattr(network, name).copy() for name in ROLES}
    chosen = isacnet.choose_roles(network, goal)
    assert_only_roles_changed(network, chosen)
    assert worth(chosen, goal) >= worth(network, goal)
    assert all(np.array_equal(getattr(network, name), value) for name, value in before.items())


def test_the_minimum_rate_gains_without_positions_and_repeatably():
    networks = [without_positions(drop(seed)) for seed in range(8)]
    chosen = [isacnet.choose_roles(network) for network in networks]
    assert sum(map(worth, chosen)) > 1.3 * sum(map(worth, networks))
    again = isacnet.choose_roles(networks[0])
    assert all(np.array_equal(getattr(again, name), getattr(chosen[0], name)) for name in ROLES)


def test_a_ruinous_pilot_is_found():
    gain = np.array([[1e-11, 1e-14], [1e-7, 1e-14], [1e-14, 1e-9]])
    network = isacnet.from_channels(gain, 2.0, 8e-14, pilot_length=2, pilot_power_w=0.1, pilot_index=[0, 0, 1])
    chosen = isacnet.choose_roles(network)
    assert chosen.pilot_index[0] != chosen.pilot_index[1]
    assert worth(chosen) > 1.2 * worth(network)


def test_targets_are_brought_up_by_the_trials_own_count():
    rates = []
    for network in map(drop, range(3)):
        chosen = isacnet.choose_roles(network, "balanced", detection=0.9)
        assert_only_roles_changed(network, chosen)
        seen = (
            isacnet.detect(n, isacnet.allocate(n, goal="balanced"), "glrt-nulling", trials=150, seed=5)
            for n in (network, chosen)
        )
        rates.append([result.calibrated_detection_rate.min() for result in seen])
    before, after = np.mean(rates, axis=0)
    assert after > max(0.85, before + 0.1)


def test_the_same_shortfall_of_every_target_weighs_no_more_in_a_larger_network():
    aim = DetectionAim(0.9, isacnet.Config().detection, 0, "cpu")
    small, large = (aim.term(drop(num_aps=4 * n, num_ues=4 * n, num_targets=n), np.full(n, 0.5)).sum() for n in (4, 16))
    assert large == pytest.approx(small)
    assert small < -1


def test_targets_that_cannot_be_brought_up_are_named():
    network = isacnet.Network(**drop(num_ues=4, num_targets=2).arrays(), target_name=["near", "faint"])
    with pytest.warns(
        isacnet.IsacnetWarning, match=r"2 targets up to 90%: target 0 \(near\) at \d+%, target 1 \(faint\)"
    ):
        isacnet.choose_roles(network, "balanced", detection=0.9, rcs_dbsm=-40)


def test_no_ue_is_given_up_for_a_better_score():
    arrays = drop(num_ues=6).arrays()
    only = arrays["serves"][0].argmax()
    arrays["ue_covariance"][0, np.arange(16) != only] = arrays["ue_covariance"][3] = 0
    arrays["ue_covariance"][0] *= 1e-3
    chosen = isacnet.choose_roles(isacnet.Network(**arrays))
    assert isacnet.allocate(chosen).unserved_ues == (3,)


def test_moves_that_are_far_apart_are_tried_together(monkeypatch):
    network, goal, tried = drop(num_aps=100, num_ues=100, num_targets=25), "balanced", []
    real = search._far_apart
    monkeypatch.setattr(search, "_far_apart", lambda *given: tried.append(real(*given)) or tried[-1])
    monkeypatch.setattr(search, "_SWEEPS", 1)
    chosen = isacnet.choose_roles(network, goal)
    assert max(map(len, tried[0])) > 2
    assert_only_roles_changed(network, chosen)
    assert worth(chosen, goal) > 1.05 * worth(network, goal)


def test_local_mmse_and_bad_arguments():
    network = drop(1, num_aps=8, num_ues=5, num_targets=2, precoder="local-mmse", pilot_power_w=0.1)
    chosen = isacnet.choose_roles(network)
    assert score(chosen, isacnet.allocate(chosen)).sinr.min() > score(network, isacnet.allocate(network)).sinr.min()
    for options, message in (
        ({"detection": 90}, "probability"),
        ({"goal": "fair"}, "unknown goal"),
        ({"detector": "x"}, "detector"),
    ):
        with pytest.raises(isacnet.InputError, match=message):
            isacnet.choose_roles(network, **options)


def test_a_search_that_went_wrong_leaves_the_given_roles(monkeypatch):
    network = drop(pilot_power_w=0.1)
    ruined = isacnet.Network(**network.arrays() | {"pilot_index": np.zeros(16, int)})
    assert worth(ruined) < worth(network)
    monkeypatch.setattr(search.Search, "run", lambda _: ruined)
    assert isacnet.choose_roles(network) is network


def test_messages_do_not_contradict_themselves():
    before = drop(num_targets=1)
    listens, idle = before.listens.copy(), int(np.argmin(before.listens[0]))
    listens[0, idle] = True
    (line,) = what_moved(before, replace(before, check=False, listens=listens))
    assert line.endswith(f"; was AP {before.listens.argmax()} only")
    assert weak_targets(None, [0], [0.8996]) == "target 0 at 89%"
    assert weak_targets(None, range(11), [0] * 11).endswith("and 3 more")
