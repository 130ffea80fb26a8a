import numpy as np
import pytest
import torch
from hypothesis import given

import isacnet
from isacnet.support import sizes
from tests.helpers import REFERENCES, complex_normal, drop, reference, score, small_networks


@pytest.mark.parametrize("name", REFERENCES)
def test_sinr_and_sir_match_the_reference(name):
    network, stored = reference(name)
    metrics = isacnet.evaluate(network, stored["data_power_w"], stored["sensing_power_w"])
    np.testing.assert_allclose(metrics.sinr, stored["expected_sinr"], rtol=1e-9)
    np.testing.assert_allclose(metrics.effective_sir, stored["expected_effective_sir"], rtol=1e-9)


def test_rate_matches_the_textbook():
    network, stored = reference("textbook")
    rate = isacnet.evaluate(network, stored["data_power_w"]).rate_bps
    np.testing.assert_allclose(rate / network.bandwidth_hz, stored["expected_se"], rtol=1e-9)


def test_closed_forms_match_a_simulation_of_the_signals():
    n = drop(
        3, num_aps=5, num_ues=4, num_targets=2, num_antennas=2, pilot_length=2, pilot_power_w=0.01, pointing_error_rad=0
    )
    allocation, rng, trials = isacnet.allocate(n, "fpc"), np.random.default_rng(0), 60_000
    energy = n.pilot_length * n.pilot_power_w
    h = np.einsum("kmij,tkmj->tkmi", np.linalg.cholesky(n.ue_covariance), complex_normal(rng, trials, 4, 5, 2))
    pilot_noise = np.sqrt(n.noise_w) * complex_normal(rng, trials, 2, 5, 2)
    beams = np.zeros_like(h)
    for k in range(4):
        shared = n.pilot_index == n.pilot_index[k]
        heard = np.sqrt(energy) * h[:, shared].sum(1) + pilot_noise[:, n.pilot_index[k]]
        gamma = energy * n.ue_covariance[shared].sum(0) + n.noise_w * np.eye(2)
        estimate = np.einsum("mij,tmj->tmi", n.ue_covariance[k] @ np.linalg.inv(gamma), heard)
        beams[:, k] = estimate * np.sqrt(allocation.data_power_w[k] / (abs(estimate) ** 2).sum(2).mean(0))[:, None]
    probes = n.target_steering * np.sqrt(allocation.sensing_power_w / 2)[..., None]

    gains = np.einsum("tkmi,tjmi->tkj", h.conj(), beams)
    useful = abs(gains.mean(0).diagonal()) ** 2
    received = (abs(gains) ** 2).sum(2).mean(0) + (abs(np.einsum("tkmi,lmi->tklm", h.conj(), probes)) ** 2).sum(
        (2, 3)
    ).mean(0)
    sent = np.einsum("tkmi,tk->tmi", beams, complex_normal(rng, trials, 4))
    sent += np.einsum("lmi,tlm->tmi", probes, complex_normal(rng, trials, 2, 5))
    lit = (n.target_gain * (abs(np.einsum("lmi,tmi->tlm", n.target_steering.conj(), sent)) ** 2).mean(0)).sum(1)
    echoes = n.listens @ n.target_gain.T * lit

    metrics = score(n, allocation)
    np.testing.assert_allclose(metrics.sinr, useful / (received - useful + n.noise_w), rtol=0.04)
    np.testing.assert_allclose(
        metrics.effective_sir, echoes.diagonal() / (echoes.sum(1) - echoes.diagonal()), rtol=0.04
    )


def test_gradcheck():
    c = isacnet.link_coefficients([drop(seed, num_aps=6, num_ues=3, num_targets=2, pilot_length=2) for seed in (0, 1)])
    power = (0.1 + torch.rand(c.ap.shape, dtype=torch.float64, generator=torch.manual_seed(0))).requires_grad_()
    for function in (isacnet.sinr, isacnet.effective_sir, lambda c, p: isacnet.max_min_loss(c, p, 10.0, sharpness=3)):
        assert torch.autograd.gradcheck(lambda p, function=function: function(c, p), power)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("targets", [0, 1, 4])
@pytest.mark.parametrize("live_slots", [0, 2])
def test_gradients_are_finite_at_zero_power(dtype, targets, live_slots):
    c = isacnet.link_coefficients(drop(num_targets=targets), dtype)
    power = torch.zeros_like(c.budget_w)
    power[:, :live_slots] = 0.1
    power.requires_grad_()
    for value in (
        isacnet.sinr(c, power),
        isacnet.effective_sir(c, power).clamp_max(1e9),
        isacnet.max_min_loss(c, power),
    ):
        assert value.isfinite().all()
        assert torch.autograd.grad(value.sum(), power)[0].isfinite().all()


def test_sir_of_no_target_one_target_and_no_echo():
    for targets, expected in ((0, []), (1, [np.inf])):
        network = drop(num_targets=targets)
        assert score(network, isacnet.allocate(network, "fpc")).effective_sir.tolist() == expected
    assert isacnet.evaluate(drop(), np.zeros((16, 16))).effective_sir.tolist() == [0] * 4


@given(small_networks())
def test_more_power_everywhere_raises_sinr_and_keeps_sir(network):
    allocation = isacnet.allocate(network, "fpc")
    full, half = (
        score(network, allocation),
        isacnet.evaluate(network, allocation.data_power_w / 2, allocation.sensing_power_w / 2),
    )
    assert (full.sinr > half.sinr).all()
    np.testing.assert_allclose(full.effective_sir, half.effective_sir, rtol=1e-12)


def test_batches_chunks_and_lazy_arrays_change_nothing(monkeypatch):
    networks = [drop(seed, aps_per_ue=count) for seed, count in enumerate((2, 4, 7))]
    allocations = isacnet.allocate_many(networks, "fpc")
    alone = [score(*pair) for pair in zip(networks, allocations, strict=True)]
    c = isacnet.link_coefficients(networks)
    power = c.pack(
        *(
            torch.tensor(np.stack([getattr(a, name) for a in allocations]))
            for name in ("data_power_w", "sensing_power_w")
        )
    )
    np.testing.assert_allclose(isacnet.sinr(c, power), [metrics.sinr for metrics in alone], rtol=1e-12)
    np.testing.assert_array_equal(c.unpack(power)[0][0], allocations[0].data_power_w)

    monkeypatch.setattr(sizes, "PIECE", 100)
    monkeypatch.setattr(sizes, "HELD_STATISTICS", 12)
    lazy = drop(1)
    assert not isinstance(lazy.ue_covariance, np.ndarray)
    np.testing.assert_allclose(score(lazy, allocations[1]).sinr, alone[1].sinr, rtol=1e-12)
    monkeypatch.setattr(sizes, "DOUBLE_PRECISION_COEFFICIENTS", 0)
    np.testing.assert_allclose(score(lazy, allocations[1]).sinr, alone[1].sinr, rtol=1e-6)


def test_large_networks_have_the_same_sinrs_and_gradients(monkeypatch):
    c, results = isacnet.link_coefficients([drop(0), drop(1)]), []
    for chunk in (sizes.PIECE, 100):
        monkeypatch.setattr(sizes, "PIECE", chunk)
        sinr = isacnet.sinr(c, power := (c.budget_w / 20).requires_grad_())
        results.append((sinr, *torch.autograd.grad(sinr.log().sum(), power)))
    torch.testing.assert_close(*results)


def test_the_scorer_refuses_illegal_powers():
    network = drop()
    legal = network.serves * 0.1
    for powers, cause in (
        (-legal, "negative"),
        (legal + 0.1, "no link"),
        (legal * np.nan, "finite"),
        (legal[:3], "shape"),
    ):
        with pytest.raises(isacnet.InputError, match=cause):
            isacnet.evaluate(network, powers)
