from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import isacnet
from isacnet.config import Scenario
from isacnet.scenario.build import build_network
from isacnet.scenario.deployment import Deployment, Sites
from tests.helpers import ROOT, drop, score


def placed(scenario, positions):
    return build_network(scenario, 0, "validation", Deployment(*map(Sites, positions)))


@pytest.mark.parametrize("shadowing", ["stream", "by-pair"])
def test_each_path_goes_to_the_nearest_of_nine_images(shadowing):
    network = drop(wrap_around=True, nlos_shadowing_db=0, angular_spread_deg=0, shadowing=shadowing)
    shifts = np.array([[x, y, 0] for x in (-1, 0, 1) for y in (-1, 0, 1)]) * np.sqrt(0.5e6)
    plain = Scenario(nlos_shadowing_db=0, angular_spread_deg=0)
    nodes = network.ue_position_m, network.target_position_m
    images = [placed(plain, [network.ap_position_m + shift, *nodes]) for shift in shifts]
    for name, own_m in zip(("ue_covariance", "target_steering", "target_gain"), (*nodes, nodes[1]), strict=True):
        nearest = np.argmin([cdist(own_m, image.ap_position_m) for image in images], axis=0)
        assert (nearest != 4).mean() > 0.2
        expected = np.array([getattr(image, name) for image in images])[nearest, *np.indices(nearest.shape)]
        np.testing.assert_allclose(getattr(network, name), expected, rtol=1e-9)
    np.testing.assert_array_equal(network.listens.argmax(axis=1), network.target_gain.argmax(axis=1))


@pytest.mark.parametrize("detector", ["glrt", "glrt-local"])
def test_moving_everything_round_the_square_changes_nothing(detector):
    scenario = Scenario(wrap_around=True, target_line_of_sight="urban", num_aps=60, num_ues=20)
    network, results = build_network(scenario, 0, "validation"), []
    for shift in ([0, 0, 0], [700, 400, 0]):
        moved = [(getattr(network, f"{kind}_position_m") + shift) % scenario.side_m for kind in ("ap", "ue", "target")]
        allocation = isacnet.allocate(own := placed(scenario, moved), "fpc")
        results.append(
            [*score(own, allocation).sinr, *isacnet.detect(own, allocation, detector, trials=40, samples=20).sicnr]
        )
    np.testing.assert_allclose(results[0][:20], results[1][:20], rtol=1e-8)
    np.testing.assert_allclose(results[0][20:], results[1][20:], rtol=0.05)
    flat = isacnet.detect(replace(own, wrap_side_m=None), allocation, detector, trials=40, samples=20).sicnr
    assert not np.allclose(flat, results[1][20:], rtol=0.05)


@pytest.mark.filterwarnings("ignore::isacnet.IsacnetWarning")
def test_tiles_wrap_too():
    sizes = {"scenario.num_aps": 400, "scenario.num_ues": 400, "scenario.shadowing": "by-pair"}
    config = isacnet.load_config("paper", sizes | {"scenario.wrap_around": True, "goal": "service"})
    cut, whole = (isacnet.plan(config=config, tiles=tiles, forecast=False) for tiles in (True, False))
    assert cut.tiles > 1
    assert np.percentile(abs(cut.metrics.rate_bps / whole.metrics.rate_bps - 1), 95) < 0.05


def test_a_network_file_remembers_it(tmp_path):
    isacnet.save_network(network := drop(wrap_around=True), tmp_path / "n.npz")
    assert np.load(tmp_path / "n.npz")["format_version"] == 4
    assert isacnet.load_network(tmp_path / "n.npz").wrap_side_m == network.wrap_side_m == pytest.approx(707.107)


def test_it_is_refused_for_real_sites(cli):
    command = "allocate --random-ues 4 --set scenario.wrap_around=true --aps"
    assert "wrap_around is for random drops" in cli(command, ROOT / "examples" / "sites.csv", status=2)
