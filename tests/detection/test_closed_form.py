"""Detection and the position's error in closed form, and the detector that joins listeners."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import isacnet
from isacnet.config import changed
from isacnet.detection.outlook import outlook
from isacnet.detection.unannounced import Drones, _with_drones, forecast_unannounced
from isacnet.echoes.closed_form import ClosedForm
from isacnet.echoes.links import SentLinks
from isacnet.echoes.position import information_per_scnr
from isacnet.echoes.tails import detection_score
from isacnet.physics.pairs import held
from isacnet.scenario.build import target_gains
from isacnet.scenario.geometry import generator
from tests.detection.test_glrt import assert_nominal, small
from tests.helpers import drop, small_networks, without_positions

WATCH = isacnet.load_config("watch")


def placed(seed=0, policy="fpc", **scenario):
    network = isacnet.simulate(changed(WATCH, scenario=scenario), seed, split="validation")
    allocation = isacnet.allocate(network, policy, config=WATCH)
    return network, (allocation.data_power_w, allocation.sensing_power_w)


@pytest.mark.parametrize(("terms", "scnr", "false_alarm"), [(1, 9.0, 1e-2), (8, 2.0, 1e-6), (32, 0.5, 1e-3)])
def test_equal_paths_follow_the_gamma_law(terms, scnr, false_alarm):
    absent = torch.ones(1, terms, dtype=torch.float64)
    exact = stats.gamma.sf(special.gammainccinv(terms, false_alarm) / (1 + scnr), terms)
    assert special.ndtr(detection_score(absent, absent * (1 + scnr), false_alarm).item()) == pytest.approx(
        exact, abs=0.01
    )


@pytest.mark.parametrize("detector", ["glrt-local", "lrt"])
@pytest.mark.parametrize("precoder", ["mr", "local-mmse"])
def test_it_predicts_the_trials(detector, precoder):
    network, powers = placed(1, num_aps=10, num_ues=8, num_targets=4, precoder=precoder)
    chances = isacnet.outcome(network, *powers, config=WATCH, detector=detector).detection[0].numpy()
    seen = isacnet.detect(network, powers, detector, config=WATCH, trials=240).detection_rate
    assert abs(chances - seen).mean() < 0.05
    assert seen.min() < 0.97


def test_the_kernel_has_the_gradient_of_the_formulas():
    network, powers = placed(num_aps=8, num_ues=5, num_targets=3, num_antennas=3)
    form = ClosedForm(network, SentLinks.at_usual_sampling(network), WATCH.detection)
    power_w = torch.from_numpy(form.links.powers(*powers)).requires_grad_()
    scores = [form.score(form.scnr(power_w, runtime), runtime).sum() for runtime in (True, False)]
    by_kernel, by_torch = (torch.autograd.grad(score, power_w)[0] for score in scores)
    torch.testing.assert_close(*scores)
    torch.testing.assert_close(by_kernel[:-1], by_torch[:-1], rtol=1e-4, atol=1e-6)
    step = 1e-6 * power_w.detach() * torch.from_numpy(np.random.default_rng(0).standard_normal(len(power_w)))
    ahead, behind = (form.score(form.scnr(power_w + sign * step)).sum().item() for sign in (1, -1))
    assert (ahead - behind) / 2 == pytest.approx((by_kernel @ step).item(), rel=1e-3)


def test_gradients_reach_the_given_powers_and_some_links_blind_the_listeners():
    network, powers = placed()
    data, sensing = (torch.tensor(own, requires_grad=True) for own in powers)
    isacnet.outcome(network, data, sensing, config="watch").detection.sum().backward()
    assert sensing.grad.max() > 0 > data.grad.min()


def test_without_power_only_false_alarms_are_left():
    network, powers = placed()
    found = isacnet.outcome(network, 0 * powers[0], 0 * powers[1], config="watch", false_alarm=0.02)
    np.testing.assert_allclose(found.detection, 0.02, rtol=1e-3)
    assert (found.position_error_m > 1e5).all()


def test_a_goal_that_does_not_read_it_never_lays_it_out(monkeypatch):
    monkeypatch.setattr(ClosedForm, "__init__", None)
    assert isacnet.allocate(drop(), goal=lambda outcome: outcome.rate_bps.log().mean(-1)).status == "ok"


def test_the_bound_is_that_of_a_simulated_echo():
    """Fisher's information by finite differences of an OFDM echo at a line array, with an unknown complex gain."""
    network = drop(num_aps=6, num_ues=2, num_targets=1)
    listener, ap = network.listens[0].argmax(), network.illuminates[0].argmax()
    at_listener, at_ap = network.ap_position_m[[listener, ap]]
    facing = network.ap_azimuth_rad[listener]
    frequencies_hz = (np.arange(512) - 255.5) / 512 * network.bandwidth_hz

    def echo(target_m):
        heard_m = target_m - at_listener
        delay_s = (np.linalg.norm(heard_m) + np.linalg.norm(target_m - at_ap)) / 299_792_458
        cosine = heard_m @ [-np.sin(facing), np.cos(facing), 0] / np.linalg.norm(heard_m)
        in_space = np.exp(1j * np.pi * np.arange(network.num_antennas) * cosine)
        return np.outer(np.exp(-2j * np.pi * frequencies_hz * delay_s), in_space).ravel() / np.sqrt(512 * len(in_space))

    target_m = network.target_position_m[0]
    assert abs(echo(target_m).reshape(512, -1)[0].conj() @ network.target_steering[0, listener]) ** 2 == pytest.approx(
        network.num_antennas / 512
    )
    slopes = np.column_stack([(echo(target_m + step) - echo(target_m - step)) / 2e-3 for step in 1e-3 * np.eye(3)])
    slopes -= np.outer(echo(target_m), echo(target_m).conj() @ slopes)
    found = information_per_scnr(network, np.array(0), ap, listener)
    np.testing.assert_allclose(found, 2 * (slopes.conj().T @ slopes).real, rtol=2e-3, atol=1e-3 * found.max())


def test_the_bound_halves_in_four_times_the_dwell_and_needs_positions():
    network, powers = placed()
    short, long = (isacnet.outcome(network, *powers, config=WATCH, dwell_s=s).position_error_m for s in (0.01, 0.04))
    np.testing.assert_allclose(short / long, 2, rtol=1e-3)
    with pytest.raises(isacnet.InputError, match="needs ap_position_m"):
        _ = isacnet.outcome(without_positions(network), *powers, clutter_factor=0).position_error_m


@pytest.mark.parametrize(("false_alarm", "trials"), [(0.01, 4000), (0.001, 16000)])
@pytest.mark.parametrize("more", [{}, {"expected_rcs_dbsm": -10}])
def test_lrt_keeps_its_false_alarms_with_clutter_and_other_echoes(false_alarm, trials, more):
    network, allocation = small(num_aps=6, num_ues=3, num_targets=2, num_antennas=2)
    seen = isacnet.detect(network, allocation, "lrt", false_alarm, trials, samples=8, dwell_s=1e-3, **more)
    assert_nominal(seen.false_alarm_rate, false_alarm, trials)


def test_lrt_detects_more_than_one_listener_and_its_forecast_knows_it():
    network, powers = placed(2, num_aps=10, num_ues=8)
    local, joined = (isacnet.forecast_detection(network, powers, name, config=WATCH) for name in ("glrt-local", "lrt"))
    assert joined.mean() > local.mean() + 0.02
    assert abs(joined - isacnet.detect(network, powers, config=WATCH, trials=240).detection_rate).mean() < 0.05


def test_the_needed_dwell_brings_each_target_to_95_per_cent():
    network, powers = placed()
    _, dwell_s, _ = outlook(network, powers, WATCH.detection, 0, "cpu").T
    assert np.isfinite(dwell_s).all()
    for target, own_s in enumerate(dwell_s):
        chances = isacnet.outcome(network, *powers, config=WATCH, dwell_s=own_s).detection
        assert chances[0, target] == pytest.approx(0.95, abs=0.03)


def test_an_unannounced_drone_is_seen_as_a_target_without_beams_would_be():
    network, powers = placed(num_aps=9, num_ues=6, num_targets=3)
    at_m = np.array([[100.0, 150, 40], [300, 80, 90], [250, 330, 60]])
    gain = held(
        target_gains(
            WATCH.scenario, at_m, network.ap_position_m, lambda *keys: generator(0, "train", *keys), by_pair=True
        )
    )
    found = forecast_unannounced(network, powers, Drones(WATCH.scenario, at_m, gain), WATCH.detection, 0, "cpu")
    for drone, chance in enumerate(found):
        with_it = _with_drones(network, Drones(WATCH.scenario, at_m[[drone]], gain[[drone]]))
        sensing_w = np.vstack([powers[1], np.zeros(network.num_aps)])
        assert isacnet.outcome(with_it, powers[0], sensing_w, config=WATCH).detection[0, -1] == pytest.approx(
            chance, abs=1e-3
        )
    assert np.ptp(found) > 0.05


@given(small_networks(), st.sampled_from(["glrt-local", "lrt"]), st.booleans())
def test_any_network_gets_chances_and_finite_gradients(network, detector, one_sender):
    if one_sender:
        network = replace(
            network, ap_power_w=network.ap_power_w * (np.arange(network.num_aps) == network.serves[0].argmax())
        )
        links = {name: getattr(network, name) & (network.ap_power_w > 0) for name in ("serves", "illuminates")}
        network = replace(network, **links)
    data_w, sensing_w = (
        torch.tensor(own * network.ap_power_w / 12, requires_grad=True) for own in (network.serves, network.illuminates)
    )
    found = isacnet.outcome(network, data_w, sensing_w, detector=detector)
    assert ((found.detection > 0.009) & (found.detection <= 1)).all()
    (found.detection.sum() + found.position_error_m.log().sum() + found.rate_bps.sum()).backward()
    assert data_w.grad.isfinite().all()
