"""The clutter's power, the RCS correlation and the echo's gain, against values worked out from their definitions."""

import math

import numpy as np
import pytest
import torch

import isacnet
from isacnet.config import Detection
from isacnet.detection.scene import scenes
from isacnet.detection.trials import Trials
from isacnet.detection.whitening import Covariance
from tests.helpers import complex_normal

NOISE_W = 10 ** (-20.4) * 20e6


def placed(aps, **scenario):
    """Single antennas, and one target above the first AP, which therefore listens."""
    config = isacnet.load_config("paper", {f"scenario.{k}": v for k, v in ({"num_antennas": 1} | scenario).items()})
    return isacnet.deploy(aps, [[150, 40]], [[0, 0, 110]], config=config)


def observed(network, trials, **settings):
    """With 1 W on each beam, and no data."""
    settings = Detection(**settings)
    engine = Trials(
        network, (0.0 * network.serves, 1.0 * network.illuminates), scenes(network, settings)[0], settings, "cpu"
    )
    return next(engine.observations(trials, np.random.default_rng(0)))


@pytest.mark.parametrize(
    ("scenario", "path_loss", "loss_db"),
    [
        # TR 36.814, urban micro, at 200 m and 2 GHz.
        ({}, "nlos", 36.7 * math.log10(200) + 22.7 + 26 * math.log10(2)),
        ({"nlos_slope_db": 30, "nlos_intercept_db": 25}, "nlos", 30 * math.log10(200) + 25 + 26 * math.log10(2)),
        ({}, "los", 22 * math.log10(200) + 28 + 20 * math.log10(2)),
        # P(LoS) = 0.0935: 0.0935 × 10^−8.464 + 0.9065 × 10^−11.497.
        ({}, "mean", 94.895),
    ],
)
def test_the_clutters_power(scenario, path_loss, loss_db):
    seen = observed(placed([[0, 0], [200, 0]], **scenario), 20_000, clutter_factor=0.5, clutter_path_loss=path_loss)
    scattered = 1 - (18 / 200 * (1 - math.exp(-200 / 36)) + math.exp(-200 / 36))
    expected = 50 * 0.5 * scattered * 10 ** (-loss_db / 10) / NOISE_W
    # One transmitter's 50 samples are compressed into one value, which holds all their clutter and one unit of noise.
    assert seen.disturbance.abs().square().mean() - 1 == pytest.approx(expected, rel=0.03)
    assert seen.covariance.matrix.real.mean() - 1 == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(("width_deg", "expected"), [(15, 0.3306), (40, 0.8558), (0, 0)])
def test_the_rcs_correlation(width_deg, expected):
    """From the target, the two transmitters lie 2 asin(20/√(10² + 20² + 100²)) apart: a chord of 0.3904."""
    network = placed([[0, 0], [10, 20], [10, -20]])
    first, second = observed(network, 40_000, rcs_correlation_deg=width_deg, clutter_factor=0).reflection[:, 0].T
    assert first.abs().square().mean() == pytest.approx(1, abs=0.02)
    assert complex((first * second.conj()).mean()) == pytest.approx(expected, abs=0.02)


def test_the_echo_follows_the_bistatic_radar_equation_unless_told_otherwise():
    network = placed([[0, 0], [200, 0]])
    powers = 0.0 * network.serves, 1.0 * network.illuminates
    radar, bare = (
        isacnet.detect(network, powers, trials=500, clutter_factor=0, echo_gain=name).scnr[0]
        for name in ("radar-equation", "path-gains")
    )
    received_w = 10 * 0.15**2 / ((4 * math.pi) ** 3 * 100**2 * (200**2 + 100**2))
    assert radar == pytest.approx(50 * received_w / NOISE_W, rel=0.03)
    assert radar / bare == pytest.approx(4 * math.pi / 0.15**2)


def test_the_quick_whitening_equals_the_plain_one():
    rng = np.random.default_rng(0)
    response = np.exp(1j * rng.normal(size=(3, 1)) * np.arange(4))
    launched, columns = (torch.tensor(complex_normal(rng, *shape)) for shape in ((2, 3, 5, 4), (2, 20, 6)))
    covariance = Covariance(launched, torch.tensor(response[..., None] * response.conj()[:, None] + np.eye(4)))
    gram, solved = covariance.gram(columns, solve=True)
    torch.testing.assert_close(solved, torch.linalg.solve(covariance.matrix, columns))
    torch.testing.assert_close(gram, columns.mH @ solved)
