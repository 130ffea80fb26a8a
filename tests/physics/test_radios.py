"""Centralised precoding, Rician links and beams that spare the UEs, against values from elsewhere."""

import numpy as np
import pytest
import torch
from scipy.linalg import block_diag

import isacnet
from isacnet.detection.targets import Targets
from isacnet.detection.waveforms import Waveforms
from isacnet.physics.sources import split_of
from isacnet.scoring.metrics import Scorer
from tests.helpers import RADIOS, complex_normal, reference, small_drop


@pytest.mark.parametrize("precoder", ["p-mmse", "p-rzf"])
def test_centralised_precoders_and_their_rule_match_the_textbook(precoder):
    network, stored = reference("centralised")
    network, key = network.with_precoder(precoder), precoder.replace("-", "_")
    powers = stored[f"data_power_w_{key}"]
    rate = isacnet.evaluate(network, powers).rate_bps
    np.testing.assert_allclose(rate / network.bandwidth_hz, stored[f"expected_se_{key}"], rtol=0.015)

    ours = isacnet.allocate(network, "fpc").data_power_w
    scaled_up = powers.sum(1) * (network.ap_power_w / powers.sum(0).clip(1e-30)).min()
    np.testing.assert_allclose(ours.sum(1), scaled_up, rtol=0.03)


@pytest.mark.parametrize("policy", ["gnn", "opc", "optimal"])
def test_centralised_max_min_reaches_the_textbooks(policy):
    network, stored = reference("centralised")
    network = network.with_precoder("p-mmse")
    rate = isacnet.evaluate(network, isacnet.allocate(network, policy).data_power_w).rate_bps
    assert rate.min() / network.bandwidth_hz == pytest.approx(stored["expected_max_min_se_p_mmse"].min(), rel=0.015)


@pytest.mark.parametrize("precoder", ["mr", "local-mmse"])
def test_rician_links_match_the_reference(precoder):
    network, stored = reference("rician")
    sinr = isacnet.evaluate(network.with_precoder(precoder), stored["data_power_w"]).sinr
    np.testing.assert_allclose(sinr, stored[f"expected_sinr_{precoder.replace('-', '_')}"], rtol=0.03)


def simulated_channels(n, trials, rng):
    """Channels, their estimates from noisy pilots and the errors' covariances, all over the noise."""
    (k, m), eye = n.serves.shape, np.eye(n.num_antennas)
    energy = n.pilot_length * n.pilot_power_w
    direct = np.zeros((k, m, len(eye))) if n.ue_direct_path is None else n.ue_direct_path / np.sqrt(n.noise_w)
    scattered = n.ue_covariance / n.noise_w - direct[..., None] * direct[..., None, :].conj()
    values, vectors = np.linalg.eigh(scattered)
    root = vectors * np.sqrt(values.clip(0))[..., None, :]
    g = np.einsum("kmij,tkmj->tkmi", root, complex_normal(rng, trials, k, m, len(eye)))
    noise = complex_normal(rng, trials, n.pilot_length, m, len(eye))
    estimates, errors = np.zeros_like(g), np.zeros_like(scattered)
    for ue, pilot in enumerate(n.pilot_index):
        shared = n.pilot_index == pilot
        estimator = scattered[ue] @ np.linalg.inv(energy * scattered[shared].sum(0) + eye)
        heard = energy * g[:, shared].sum(1) + np.sqrt(energy) * noise[:, pilot]
        estimates[:, ue] = np.einsum("mij,tmj->tmi", estimator, heard)
        errors[ue] = scattered[ue] - energy * estimator @ scattered[ue]
    turned = direct * np.exp(2j * np.pi * rng.random((trials, k, m, 1)))
    return g + turned, estimates + turned, errors


def regularised(n, estimates, errors, aps, weight):
    """The sum over the UEs that the APs serve of weight (ĥ ĥᴴ + C), plus I."""
    near = n.serves[:, aps].any(axis=1)
    stacked = estimates[:, near][:, :, aps].reshape(len(estimates), near.sum(), len(aps) * n.num_antennas)
    heard = stacked.mT @ stacked.conj() + block_diag(*errors[near][:, aps].sum(0))
    return weight * heard + np.eye(heard.shape[-1])


def simulated_signals(n, allocation, trials=30_000):
    """The SINRs, and all that is sent on each link [trials, links, N], of unit power."""
    h, estimates, errors = simulated_channels(n, trials, np.random.default_rng(0))
    data = np.zeros_like(h)
    for ue, serving in enumerate(n.serves):
        own = np.flatnonzero(serving)
        for aps in [own] if n.precoder.startswith("p-") else own[:, None]:
            system = regularised(n, estimates, errors * (n.precoder != "p-rzf"), aps, n.pilot_power_w)
            w = estimates[:, ue, aps].reshape(trials, -1)
            w = w if n.precoder == "mr" else np.linalg.solve(system, w[..., None])[..., 0]
            w = w * np.sqrt(allocation.data_power_w[ue, aps].sum() / (abs(w) ** 2).sum(1).mean())
            data[:, ue, aps] = w.reshape(trials, len(aps), -1)
    beams = np.zeros((trials, *n.target_steering.shape), complex)
    for target, ap in np.argwhere(n.illuminates):
        system = regularised(n, estimates, errors, [ap], (n.beam_nulling or 0) * n.pilot_power_w)
        w = np.linalg.solve(system, n.target_steering[target, ap])
        beams[:, target, ap] = w / np.sqrt((abs(w) ** 2).sum(1).mean())

    gains = np.einsum("tkmi,tjmi->tkj", h.conj(), data)
    useful = abs(gains.mean(0).diagonal()) ** 2
    probed = (abs(np.einsum("tkmi,tlmi->tklm", h.conj(), beams)) ** 2 * allocation.sensing_power_w).sum((2, 3))
    sinr = useful / (((abs(gains) ** 2).sum(2) + probed).mean(0) - useful + 1)
    data = data[:, n.serves] / np.sqrt((abs(data[:, n.serves]) ** 2).sum(2).mean(0))[:, None]
    return sinr, np.concatenate([data, beams[:, n.illuminates]], axis=1)


@pytest.mark.parametrize("radio", RADIOS)
def test_the_coefficients_and_the_detectors_waveforms_match_a_simulation_of_the_signals(radio):
    n, rng = small_drop(**RADIOS[radio]), np.random.default_rng(1)
    allocation = isacnet.allocate(n, "fpc")
    sinr, sent = simulated_signals(n, allocation)
    ours = Scorer(n, (8192, 0)).metrics(allocation.data_power_w, allocation.sensing_power_w).sinr
    np.testing.assert_allclose(ours, sinr, rtol=0.05)

    aps = np.flatnonzero(n.serves.any(axis=0) | n.illuminates.any(axis=0))
    waveforms = Waveforms(n, aps, allocation.data_power_w, allocation.sensing_power_w)
    drawn = waveforms.beams(Targets(n, np.arange(n.num_targets), 8000, rng), 8000, rng)
    # Also between links, since a centralised precoder is coherent over its APs.
    covariances = (np.einsum("tei,tfj->efij", w, w.conj()) / len(w) for w in (drawn, sent))
    np.testing.assert_allclose(*covariances, atol=0.08)


def test_nulling_spares_the_aps_own_ues():
    plain = small_drop(num_antennas=8, pilot_length=4)
    allocation = isacnet.allocate(plain, "fpc")
    powers = allocation.data_power_w * 1e-3, allocation.sensing_power_w
    sinrs = [isacnet.evaluate(small_drop(num_antennas=8, pilot_length=4, beam_nulling=a), *powers).sinr for a in (0, 1)]
    assert np.log(sinrs[1] / sinrs[0]).mean() > np.log(1.5)


def test_a_rician_drop_is_its_seeds_drop_with_direct_paths_on_the_links_in_sight():
    settings = [isacnet.load_config("urban", {"scenario.ue_fading": fading}) for fading in ("rayleigh", "rician")]
    plain, rician = (isacnet.simulate(config, 0, split="validation") for config in settings)
    for name, value in plain.arrays().items():
        if name != "ue_covariance":
            np.testing.assert_array_equal(rician.arrays()[name], value, name)
    gain = np.trace(plain.ue_covariance, axis1=2, axis2=3).real
    np.testing.assert_allclose(np.trace(rician.ue_covariance, axis1=2, axis2=3).real, gain)

    part = (abs(rician.ue_direct_path) ** 2).sum(2) / gain
    factor_db = 10 * np.log10(part[part > 0] / (1 - part[part > 0]))
    assert 0 < len(factor_db) < part.size / 2
    assert factor_db.mean() == pytest.approx(9, abs=15 / np.sqrt(len(factor_db)))
    assert np.median(gain[part > 0]) > 10 * np.median(gain[part == 0])


@pytest.mark.parametrize("radio", RADIOS)
def test_gradients_reach_the_covariances(radio):
    network = small_drop(**RADIOS[radio])
    covariance = torch.tensor(np.array(network.ue_covariance))[None]

    def log_sinr(scale):
        c = isacnet.link_coefficients(network, ue_covariance=covariance * scale[:, None, None, None], sampling=(32, 0))
        return isacnet.sinr(c, torch.full(c.ap.shape, 0.01, dtype=torch.float64)).log().sum()

    scale = torch.full((network.num_ues,), 1.1, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(log_sinr, scale, eps=1e-5, atol=1e-4)
    assert torch.autograd.grad(log_sinr(scale), scale)[0].all()


def test_powers_with_another_split_are_refused():
    network = small_drop(precoder="p-mmse")
    powers = isacnet.allocate(network, "fpc").data_power_w
    np.testing.assert_allclose(powers / powers.sum(1, keepdims=True), split_of(network), atol=1e-12)
    with pytest.raises(isacnet.InputError, match="p-mmse fixes its split"):
        isacnet.evaluate(network, network.serves * 0.01)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda direct: 3 * direct, "ue_direct_path"),
        (lambda direct: direct[..., :2], "ue_direct_path.*shape"),
        (lambda direct: direct * np.nan, "ue_direct_path"),
    ],
)
def test_a_direct_path_must_fit_its_covariance(change, message):
    arrays = reference("rician")[0].arrays()
    with pytest.raises(isacnet.InputError, match=message):
        isacnet.Network(**arrays | {"ue_direct_path": change(arrays["ue_direct_path"])})


@pytest.mark.parametrize("ending", ["npz", "mat"])
def test_files_and_given_channels_keep_the_radio(tmp_path, ending):
    network = small_drop(**RADIOS["all"])
    isacnet.save_network(network, tmp_path / f"n.{ending}")
    powers = isacnet.allocate(network, "fpc").data_power_w
    sinr = isacnet.evaluate(network, powers).sinr
    np.testing.assert_allclose(isacnet.evaluate(isacnet.load_network(tmp_path / f"n.{ending}"), powers).sinr, sinr)

    names = "ue_direct_path", "serves", "pilot_index", "pilot_length", "pilot_power_w", "noise_w", "precoder"
    names += ("ap_power_w",)
    given = isacnet.from_channels(network.ue_covariance, **{name: getattr(network, name) for name in names})
    np.testing.assert_allclose(isacnet.evaluate(given, powers).sinr, sinr)


def test_rician_fading_without_lines_of_sight_is_not_ignored_in_silence(cli):
    assert "ue_line_of_sight" in cli("simulate --set scenario.ue_fading=rician --out drops")
