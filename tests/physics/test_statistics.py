"""The differentiable statistics, against their compiled twin, the textbook's values and finite differences."""

from dataclasses import fields, replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import isacnet
from isacnet.config.precoders import CENTRALISED, LOCAL
from isacnet.physics.precoders.registry import PRECODERS
from tests.helpers import complex_normal, drop, reference, small_networks

SMALL = {"num_aps": 5, "num_ues": 4, "num_targets": 2, "num_antennas": 2, "pilot_length": 2, "pilot_power_w": 0.01}


def own(name, *networks):
    values = [np.asarray(getattr(network, name)) for network in networks]
    return torch.tensor(
        np.array([np.full(networks[0].num_ues, v) for v in values] if name == "pilot_power_w" else values)
    )


@given(small_networks(), st.sampled_from(LOCAL), st.booleans())
def test_they_equal_their_twin(network, precoder, holes):
    arrays = network.arrays() | {"precoder": precoder}
    if holes and network.num_ues > 1:
        arrays["ue_covariance"][0] = 0
        arrays["target_gain"][:1] = 0
    pair = [isacnet.Network(**arrays), isacnet.Network(**arrays | {"pilot_index": 0 * network.pilot_index})]
    quick = isacnet.link_coefficients(pair, sampling=(64, 0))
    plain = isacnet.link_coefficients(pair, sampling=(64, 0), ue_covariance=own("ue_covariance", *pair))
    for field in fields(quick):
        ours, theirs = getattr(plain, field.name), getattr(quick, field.name)
        # The twin takes a UE that an AP hardly knows for independent of its local MMSE precoders.
        # Each node's column has a scale of its own: the targets' lie far under the UEs'.
        largest = theirs.nan_to_num().abs().flatten(1, -2).amax(1) if theirs.dim() > 2 and theirs.numel() else 0
        slack = (1e-12 if precoder == "mr" else 3e-3) * torch.as_tensor(largest)
        slack = slack.view(len(theirs), *[1] * (theirs.dim() - 2), -1) if slack.dim() else slack
        is_close = (ours - theirs).abs() <= slack + 1e-7 * theirs.abs()
        assert (is_close | (ours.isnan() & theirs.isnan())).all(), field.name


@pytest.mark.parametrize(("precoder", "key", "rtol"), [("mr", "", 1e-9), ("local-mmse", "_local_mmse", 0.02)])
def test_they_give_the_textbooks_rates(precoder, key, rtol):
    network, stored = reference("textbook")
    network = replace(network, precoder=precoder)
    c = isacnet.link_coefficients(network, pilot_power_w=own("pilot_power_w", network), sampling=(4096, 0))
    power_w = c.pack(torch.tensor(stored["data_power_w"])[None], torch.zeros(1, *network.listens.shape).double())
    se = (1 - network.pilot_length / 50) * torch.log2(1 + isacnet.sinr(c, power_w))[0]
    np.testing.assert_allclose(se, stored[f"expected_se{key}"], rtol=rtol)


@pytest.mark.parametrize("precoder", PRECODERS)
@pytest.mark.parametrize(
    "name", ["ue_covariance", "pilot_power_w", "target_gain", "target_steering", "beam_covariance", "ap_power_w"]
)
def test_gradients_match_finite_differences(precoder, name):
    networks = [drop(seed, precoder=precoder, **SMALL) for seed in (0, 1)]
    start, goal = own(name, *networks), isacnet.Goal("balanced", fairness=0)

    def figures(factor):
        c = isacnet.link_coefficients(networks, sampling=(32, 0), **{name: start * factor})
        power_w = c.even_split()
        return goal.utility(c, power_w), isacnet.effective_sir(c, power_w).log()

    factor = torch.ones_like(start, requires_grad=True)
    assert torch.autograd.gradcheck(figures, factor, fast_mode=True, atol=1e-7)
    assert torch.autograd.grad(sum(map(torch.sum, figures(factor))), factor)[0].abs().max() > 1e-4


@pytest.mark.parametrize("precoder", LOCAL)
def test_unequal_pilot_powers_match_a_simulation_of_the_pilots(precoder):
    network, rng, draws = drop(2, precoder=precoder, **SMALL), np.random.default_rng(0), 60_000
    k, m, _, n = network.shape
    pilot_w = np.array([0.1, 0.001, 0.003, 0.03])
    c = isacnet.link_coefficients(network, pilot_power_w=torch.tensor(pilot_w)[None], sampling=(4096, 0))
    data_w = 0.1 * network.serves

    covariance, energy = network.ue_covariance / network.noise_w, network.pilot_length * pilot_w
    h = np.einsum("kmij,dkmj->dkmi", np.linalg.cholesky(covariance), complex_normal(rng, draws, k, m, n))
    shares_pilot = network.pilot_index[:, None] == network.pilot_index
    y = np.einsum("kl,dlmi->dkmi", shares_pilot * np.sqrt(energy), h)
    y += complex_normal(rng, draws, 2, m, n)[:, network.pilot_index]
    gamma = np.einsum("kl,lmij->kmij", shares_pilot * energy, covariance) + np.eye(n)
    estimator = np.sqrt(energy)[:, None, None, None] * covariance @ np.linalg.inv(gamma)
    w = np.einsum("kmij,dkmj->dkmi", estimator, y)
    if precoder == "local-mmse":
        error = covariance - np.sqrt(energy)[:, None, None, None] * estimator @ covariance
        weight = network.serves * pilot_w[:, None]
        system = np.einsum("km,dkmi,dkmj->dmij", weight, w, w.conj()) + np.einsum("km,kmij->mij", weight, error)
        w = np.einsum("dmij,dkmj->dkmi", np.linalg.inv(system + np.eye(n)), w)
    w *= np.sqrt(data_w / (abs(w) ** 2).sum(3).mean(0))[..., None]
    received = np.einsum("dkmi,dlmi->dkl", h.conj(), w)
    signal = abs(np.einsum("dkk->dk", received).mean(0)) ** 2
    simulated = signal / ((abs(received) ** 2).mean(0).sum(1) - signal + 1)

    power_w = c.pack(torch.tensor(data_w)[None], torch.zeros(1, 2, m).double())
    np.testing.assert_allclose(isacnet.sinr(c, power_w)[0], simulated, rtol=0.06)


def test_gradients_pass_through_the_model_and_stay_finite_at_a_coverage_hole():
    network = drop(num_aps=60, num_ues=20)
    pilot_w = own("pilot_power_w", network).requires_grad_()
    c = isacnet.link_coefficients(network, pilot_power_w=pilot_w)
    isacnet.Goal("balanced").utility(c, isacnet.load_model()(c, "balanced", rounds=3)).backward()
    assert pilot_w.grad.isfinite().all()
    assert pilot_w.grad.any()

    covariance = own("ue_covariance", network)
    covariance[0, 3] = 0
    c = isacnet.link_coefficients(network, ue_covariance=covariance.requires_grad_())
    isacnet.sinr(c, c.even_split()).sum().backward()
    assert covariance.grad.isfinite().all()


@pytest.mark.parametrize(
    ("tensors", "message"),
    [
        ({"pilot_power_w": torch.ones(16)}, r"has shape \[16\], but must be \[B=1, K=16\]"),
        ({"pilot_power_w": torch.zeros(1, 16)}, r"pilot_power_w\[0, 0\] must be above zero"),
        ({"target_gain": torch.full((1, 4, 16), torch.nan)}, "not a finite number"),
        ({"ue_covariance": -torch.eye(4).expand(1, 16, 16, 4, 4)}, "not positive semidefinite"),
        ({"pilot_power": torch.ones(1, 16)}, "did you mean 'pilot_power_w'"),
    ],
)
def test_wrong_tensors_are_refused(tensors, message):
    with pytest.raises(isacnet.InputError, match=message):
        isacnet.link_coefficients(drop(), **tensors)


def test_every_precoder_answers_for_itself_and_no_other_name_runs():
    assert set(PRECODERS) == {*LOCAL, *CENTRALISED}
    assert [name for name, own in PRECODERS.items() if own.is_centralised] == list(CENTRALISED)
    with pytest.raises(isacnet.InputError, match="unknown precoder 'zero-forcing'"):
        isacnet.link_coefficients(replace(drop(), check=False, precoder="zero-forcing"))
