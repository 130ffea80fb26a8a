import numpy as np
import pytest
import torch
from scipy import linalg, stats

import isacnet
from isacnet.config import Detection
from isacnet.detection import trials as engine
from isacnet.detection.scene import scenes
from isacnet.detection.scoring import Tally, binomial_interval
from isacnet.detection.targets import Targets
from isacnet.detection.waveforms import Waveforms
from isacnet.echoes.line_arrays import line_azimuths
from isacnet.physics.draws import gaussian
from tests.helpers import REFERENCES, complex_normal, drop, reference, score, without_positions

DETECTORS = ["glrt", "glrt-noise-only", "glrt-nulling"]


def small(seed=0, **changes):
    network = drop(
        seed, **{"num_aps": 6, "num_ues": 3, "num_targets": 2, "num_antennas": 3, "pilot_length": 2} | changes
    )
    return network, isacnet.allocate(network, "fpc")


def trials_of(network, allocation, **settings):
    settings = Detection(**settings)
    powers = allocation.data_power_w, allocation.sensing_power_w
    return engine.Trials(network, powers, scenes(network, settings)[0], settings, "cpu")


def assert_nominal(rates, nominal, trials):
    low, high = stats.binom.interval(0.9995, trials, nominal)
    assert ((low <= rates * trials) & (rates * trials <= high)).all(), rates


@pytest.mark.parametrize("name", REFERENCES)
def test_scnr_and_sicnr_match_the_reference(name):
    network, stored = reference(name)
    result = isacnet.detect(
        network, (stored["data_power_w"], stored["sensing_power_w"]), clutter_factor=0, rcs_correlation_deg=0
    )
    for ours, theirs in ((result.scnr, stored["expected_scnr"]), (result.sicnr, stored["expected_sicnr"])):
        np.testing.assert_allclose(10 * np.log10(ours / theirs), 0, atol=0.5)
    assert ((result.scnr_interval[:, 0] < result.scnr) & (result.scnr < result.scnr_interval[:, 1])).all()


@pytest.mark.parametrize(
    "changes",
    [{"num_targets": 1}, {"num_targets": 1, "receivers_per_target": 2}, {"phase": "detection", "num_regions": 2}],
)
def test_glrt_keeps_its_false_alarm_rate_in_clutter_and_the_noise_only_test_does_not(changes):
    aware, blind = (
        isacnet.detect(*small(**changes), name, 0.05, 3000, clutter_factor=1, rcs_dbsm=0) for name in DETECTORS[:2]
    )
    assert_nominal(aware.false_alarm_rate, 0.05, 3000)
    assert aware.gamma_law_holds.all()
    assert not blind.gamma_law_holds.any()
    assert (blind.false_alarm_rate > 0.5).all()
    assert (blind.calibrated_detection_rate < aware.calibrated_detection_rate).all()


def test_nulling_keeps_its_false_alarm_rate_beside_a_strong_target_and_glrt_does_not():
    plain, nulling = (isacnet.detect(*small(), name, 0.05, 3000, rcs_dbsm=50) for name in DETECTORS[::2])
    assert_nominal(nulling.false_alarm_rate, 0.05, 3000)
    np.testing.assert_allclose(nulling.sicnr, nulling.scnr, rtol=1e-4)
    assert (plain.false_alarm_rate > 0.9).all()


def test_detection_rate_matches_the_closed_form_for_a_fixed_rcs(monkeypatch):
    """Given the waveform, twice the statistic is non-central chi-squared."""
    network, allocation = small(num_targets=1)
    monkeypatch.setattr(
        engine, "reflections", lambda scene, _, __, count, ___: np.ones((count, 1, 1, len(scene.transmitters)))
    )
    trials = trials_of(network, allocation, samples=6)
    (seen,) = trials.observations(4000, np.random.default_rng(0))
    echo = np.einsum("btm,n->btn", seen.in_time[:, 0].numpy(), seen.in_space[0, 0].numpy()).reshape(4000, -1, 1)
    energy = (echo.conj() * np.linalg.solve(seen.covariance.matrix.numpy(), echo)).real.sum((1, 2))
    rcs_dbsm = 10 * np.log10(8 / np.median(energy))
    outcome, tally = trials.run(4000, np.random.default_rng(0)), Tally(1, 4000, rcs_dbsm, 0.01)
    tally.add(outcome)
    freedom = 2 * len(trials.scene.transmitters)
    expected = stats.ncx2.sf(stats.chi2.isf(0.01, freedom), freedom, 2 * energy * 10 ** (rcs_dbsm / 10)).mean()
    assert 0.3 < expected < 0.8
    assert tally.result(True).detection_rate[0] == pytest.approx(expected, abs=0.025)


@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.parametrize("silent", [False, True])
def test_the_fast_statistic_equals_a_literal_transcription(monkeypatch, detector, silent):
    """The paper's matrices in full, from the same draws, against the compressed and structured computation."""
    network, allocation = small(2, receivers_per_target=2, num_aps=7)
    trials = trials_of(network, allocation, detector=detector, samples=16, rcs_correlation_deg=40)
    scene, n, count = trials.scene, 3, len(trials.scene.transmitters)
    if silent:
        allocation.data_power_w[:, scene.transmitters[0]] = allocation.sensing_power_w[:, scene.transmitters[0]] = 0
        trials = trials_of(network, allocation, detector=detector, samples=16, rcs_correlation_deg=40)
    draws = []
    monkeypatch.setattr(engine, "gaussian", lambda *arguments: draws.append(gaussian(*arguments)) or draws[-1])
    reflections = np.stack([seen.reflection[0] for seen in trials.observations(1, np.random.default_rng(0))])
    draws.clear()
    fast = trials.run(1, np.random.default_rng(0))
    rng = np.random.default_rng(0)
    beams = trials.waveforms.beams(Targets(network, scene.targets, 1, rng), 1, rng)
    sent = trials.waveforms.sent(beams, torch.tensor(draws[0]))[0].numpy()

    # The fast noise lives in a basis of the waveforms' span. Put it back, and fill the rest with fresh noise.
    basis, triangle = torch.linalg.qr(torch.tensor(draws[0]))
    inner = trials.waveforms.sent(beams, triangle).flatten(2)[0]
    basis = (basis[0] @ torch.linalg.qr(inner).Q if inner.shape[0] > inner.shape[1] else basis[0]).numpy()
    assert basis.shape[1] < 16
    statistic, rank = np.zeros(2), np.zeros(2, int)
    for index, receiver in enumerate(scene.receivers):
        lift, outside = np.kron(basis, np.eye(n)), complex_normal(rng, 16 * n)
        y = lift @ draws[1 + 2 * index][0] + outside - lift @ lift.conj().T @ outside
        psi = np.eye(16 * n, dtype=complex)
        for m in range(count):
            a, b = trials.clutter[index].arriving[m].numpy(), trials.clutter[index].leaving[m].numpy()
            spread = np.kron(sent[:, m], np.eye(n))
            psi += spread @ np.kron((b @ b.conj().T).T, a @ a.conj().T) @ spread.conj().T
            y += spread @ (a @ draws[2 + 2 * index][0, m] @ b.conj().T).ravel(order="F")
        dictionaries = []
        for target in range(2):
            gain, steering = network.target_gain[target], network.target_steering[target]
            beta = gain[receiver] * gain * 4 * np.pi / 0.15**2 / network.noise_w
            dictionaries.append(
                np.column_stack(
                    [
                        np.concatenate(
                            [
                                np.sqrt(beta[ap]) * np.outer(steering[receiver], steering[ap].conj()) @ s
                                for s in sent[:, m]
                            ]
                        )
                        for m, ap in enumerate(scene.transmitters)
                    ]
                )
            )
            y += dictionaries[target] @ reflections[index, target]
        whiten = np.eye(16 * n) if detector == "glrt-noise-only" else linalg.fractional_matrix_power(psi, -0.5)
        for target in np.flatnonzero(network.listens[:, receiver]):
            spans = [(1, dictionaries[target])]
            if detector == "glrt-nulling":
                spans = [(1, np.hstack(dictionaries)), (-1, dictionaries[1 - target])]
            for sign, dictionary in spans:
                u = linalg.orth(whiten @ dictionary)
                statistic[target] += sign * np.linalg.norm(u.conj().T @ whiten @ y) ** 2
                rank[target] += sign * u.shape[1]
    np.testing.assert_allclose(fast.threshold[:, 0], stats.gamma.isf(0.01, rank))
    np.testing.assert_allclose(fast.products[:, 0].sum((1, 2)), statistic, rtol=1e-6)


@pytest.mark.parametrize("changes", [{"pointing_error_rad": 0.15}, {"phase": "detection", "num_regions": 2}])
@pytest.mark.parametrize("geometry", [True, False])
def test_waveforms_have_the_power_that_the_closed_form_assumes(changes, geometry):
    network, allocation = small(**changes)
    if not geometry:
        network = isacnet.Network(**{k: v for k, v in without_positions(network).arrays().items() if "region" not in k})
    aps, rng = np.flatnonzero(~network.listens.any(0)), np.random.default_rng(0)
    waveforms = Waveforms(network, aps, allocation.data_power_w, allocation.sensing_power_w)
    beams = waveforms.beams(Targets(network, np.arange(2), 20_000, rng), 20_000, rng)
    sent = waveforms.sent(beams, torch.tensor(gaussian(rng, 20_000, 2, waveforms.num_streams))).numpy()
    lit = (
        network.target_gain[:, aps]
        * (abs(np.einsum("lmi,btmi->btlm", network.target_steering[:, aps].conj(), sent)) ** 2).mean((0, 1))
    ).sum(1)
    echoes = network.listens @ network.target_gain.T * lit
    np.testing.assert_allclose(
        echoes.diagonal() / echoes[[0, 1], [1, 0]], score(network, allocation).effective_sir, rtol=0.04
    )


def test_silent_aps_and_collinear_columns():
    network, allocation = small(num_ues=1, num_targets=1)
    only_data = allocation.data_power_w, 0 * allocation.sensing_power_w
    assert_nominal(isacnet.detect(network, only_data, false_alarm=0.1, trials=2000).false_alarm_rate, 0.1, 2000)
    sums = trials_of(network, isacnet.Allocation(*only_data)).run(5, np.random.default_rng(0))
    np.testing.assert_allclose(sums.threshold, stats.gamma.isf(0.01, 1))
    for detector in DETECTORS:
        dark = isacnet.detect(network, (0 * only_data[0], only_data[1]), detector, trials=20)
        assert (dark.scnr, dark.detection_rate, dark.calibrated_detection_rate, dark.false_alarm_rate) == (0, 0, 0, 0)


def test_a_seed_repeats_and_allocations_share_their_random_numbers():
    network, allocation = small()
    halved = allocation.data_power_w / 2, allocation.sensing_power_w / 2
    first, half, other = (
        isacnet.detect(network, a, trials=30, clutter_factor=0, seed=s)
        for a, s in ((allocation, 1), (halved, 1), (allocation, 2))
    )
    np.testing.assert_allclose(half.scnr, first.scnr / 2, rtol=1e-9)
    assert (other.scnr != first.scnr).all()
    assert (np.diff(first.roc_detection) >= 0).all()


def test_a_mismatched_receiver_loses_echo():
    network, allocation = small(phase="detection", num_regions=2, cells_per_region=[2, 2, 1])
    matched, off = (
        isacnet.detect(network, allocation, trials=300, clutter_factor=0, receiver_mismatch=flag)
        for flag in (False, True)
    )
    assert (off.scnr < 0.95 * matched.scnr).all()


def test_nearby_limits_bound_each_test_and_agree_when_they_cut_nothing():
    large = drop(num_aps=400, num_ues=400, num_targets=20)
    allocation = isacnet.allocate(large, "fpc")
    with pytest.raises(isacnet.InputError, match=r"too few samples.*nearby_transmitters"):
        isacnet.detect(large, allocation)
    assert {
        (len(s.transmitters), len(s.targets)) for s in scenes(large, Detection(nearby_transmitters=6, nearby_targets=3))
    } == {(6, 3)}
    assert (isacnet.detect(large, allocation, trials=4, nearby_transmitters=6, nearby_targets=3).scnr > 0).sum() == 20
    whole, apart = (isacnet.detect(*small(), trials=1500, nearby_targets=limit) for limit in (None, 2))
    np.testing.assert_allclose(apart.sicnr, whole.sicnr, rtol=0.05)


def test_a_network_without_positions_needs_clutter_off():
    network, allocation = small()
    with pytest.raises(isacnet.InputError, match=r"positions.*clutter_factor to 0"):
        isacnet.detect(without_positions(network), allocation)
    bare, placed = (isacnet.detect(n, allocation, clutter_factor=0) for n in (without_positions(network), network))
    np.testing.assert_allclose(bare.scnr, placed.scnr, rtol=0.06)


def test_array_directions_are_recovered_from_the_steering():
    network = drop()
    unknown = isacnet.Network(**network.arrays() | {"ap_azimuth_rad": None})
    np.testing.assert_allclose(np.exp(1j * line_azimuths(unknown)), np.exp(1j * network.ap_azimuth_rad), atol=0.01)


def test_no_targets_give_empty_results():
    assert isacnet.detect(*small(num_targets=0)).detection_rate.shape == (0,)


@pytest.mark.parametrize("hits", [0, 3, 20])
def test_intervals_are_clopper_pearson(hits):
    np.testing.assert_allclose(
        binomial_interval(np.array(hits), 20), stats.binomtest(hits, 20).proportion_ci(), atol=1e-9
    )
