"""Against the real Sionna RT. `make sionna-test` runs these; `make test` leaves them out."""

import numpy as np
import pytest
from sionna import rt

import isacnet
from isacnet.scenario import arrays, propagation
from isacnet.support.user_code import imported
from tests.helpers import ROOT


@pytest.fixture
def free_space():
    scene = rt.load_scene()
    scene.frequency, scene.bandwidth = 2e9, 100e6
    scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=4, pattern="iso", polarization="V")
    scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    for index, position in enumerate([[0, 0, 10], [200, 0, 10], [0, 300, 10]]):
        scene.add(rt.Transmitter(f"ap{index}", position, orientation=[0.7 * index, 0, 0], power_dbm=30))
    scene.add([rt.Receiver("a", [50, 20, 2]), rt.Receiver("drone", [20, 250, 60]), rt.Receiver("b", [150, 90, 2])])
    return scene


def test_free_space_gives_our_own_gains_and_responses(free_space):
    network = isacnet.from_sionna(free_space, ["drone"], solver={"samples_per_src": 1000})
    assert (network.shape, network.ue_name.tolist()) == ((2, 3, 1, 4), ["a", "b"])
    assert list(free_space.transmitters) == ["ap0", "ap1", "ap2"]
    np.testing.assert_allclose(network.ap_power_w, 1, rtol=1e-5)

    def expected(positions):
        offset = positions[:, None] - network.ap_position_m
        gain = propagation.free_space_gain(np.linalg.norm(offset, axis=2), 2e9)
        return gain, arrays.response(*arrays.direction(offset, network.ap_azimuth_rad), 4)

    gain, response = expected(network.target_position_m)
    np.testing.assert_allclose(network.target_gain, gain, rtol=5e-3)
    np.testing.assert_allclose(network.target_steering, response, atol=5e-3)
    gain, response = expected(network.ue_position_m)
    outer = response[..., None] * response.conj()[..., None, :]
    np.testing.assert_allclose(network.ue_covariance / gain[..., None, None], outer, atol=1e-2)
    assert network.listens.tolist() == [[False, False, True]]


def test_a_line_of_sight_becomes_the_direct_path(free_space):
    network = traced(free_space, ue_fading="rician")
    direct, gain = network.ue_direct_path, network.ue_gain()[..., None, None]
    outer = direct[..., None] * direct.conj()[..., None, :]
    np.testing.assert_allclose(outer / gain, network.ue_covariance / gain, atol=1e-3)
    powers = isacnet.allocate(faded := traced(free_space), "fpc").data_power_w
    assert (isacnet.evaluate(network, powers).sinr > isacnet.evaluate(faded, powers).sinr).all()


def test_an_unknown_target_is_named(free_space):
    with pytest.raises(isacnet.InputError, match="did you mean 'drone'"):
        isacnet.from_sionna(free_space, ["dron"])


def traced(scene, **more):
    return isacnet.from_sionna(scene, ["drone"], **{"solver": {"samples_per_src": 1000}} | more)


def antennas(rows=1, columns=4, pattern="iso", polarization="V"):
    return rt.PlanarArray(num_rows=rows, num_cols=columns, pattern=pattern, polarization=polarization)


def test_both_modes_of_the_solver_agree(free_space):
    with pytest.warns(isacnet.IsacnetWarning, match="synthetic_array"):
        other = traced(free_space, solver={"samples_per_src": 1000, "synthetic_array": False})
    np.testing.assert_allclose(other.ue_covariance, traced(free_space).ue_covariance, rtol=1e-5)


def test_the_noise_follows_the_scene_and_the_noise_figure(free_space):
    free_space.temperature = 350
    network = traced(free_space, noise_figure_db=7)
    assert network.bandwidth_hz == 100e6
    assert network.noise_w / float(free_space.thermal_noise_power[0]) == pytest.approx(10**0.7, rel=1e-4)
    with pytest.raises(isacnet.InputError, match="not both"):
        traced(free_space, noise_figure_db=7, noise_w=1e-13)
    free_space.bandwidth, free_space.temperature = 1e6, 293
    with pytest.warns(isacnet.IsacnetWarning, match="20 MHz"):
        assert traced(free_space).noise_w == isacnet.simulate().noise_w
    assert traced(free_space, bandwidth_hz=1e6).bandwidth_hz == 1e6


@pytest.mark.parametrize("polarization", ["V", "H"])
def test_targets_do_not_inherit_the_antenna_of_the_phones(free_space, polarization):
    free_space.rx_array = phones = antennas(1, 1, "tr38901", polarization)
    free_space.tx_array = antennas(polarization=polarization)
    network = traced(free_space)
    distance = np.linalg.norm(network.target_position_m[:, None] - network.ap_position_m, axis=2)
    np.testing.assert_allclose(network.target_gain, propagation.free_space_gain(distance, 2e9), rtol=5e-3)
    assert free_space.rx_array is phones


def test_only_half_of_a_dual_polarised_array_lights_a_target(free_space):
    free_space.tx_array = antennas(1, 2, polarization="VH")
    network = traced(free_space)
    distance = np.linalg.norm(network.target_position_m[:, None] - network.ap_position_m, axis=2)
    ports = np.sort(network.target_gain[..., None] * abs(network.target_steering) ** 2)
    np.testing.assert_allclose(
        ports / propagation.free_space_gain(distance, 2e9)[..., None] - [0, 0, 1, 1], 0, atol=5e-3
    )


@pytest.mark.filterwarnings("ignore::isacnet.IsacnetWarning")
def test_a_square_array_keeps_its_beams_without_a_pointing_error(free_space):
    free_space.tx_array = antennas(2, 2)
    plain, aimed = traced(free_space), traced(free_space, pointing_error_rad=0.0)
    powers = isacnet.allocate(plain, "fpc")
    with pytest.warns(isacnet.IsacnetWarning, match="not that of half-wavelength line arrays"):
        found = [isacnet.detect(network, powers).scnr for network in (plain, aimed)]
    np.testing.assert_allclose(*found, rtol=0.12)


@pytest.mark.filterwarnings("ignore::isacnet.IsacnetWarning")
def test_the_example_goes_from_a_city_to_a_report(tmp_path):
    comparison = imported(f"{ROOT}/examples/ray_traced_city.py:main")(tmp_path, samples=50_000)
    assert comparison.summary["policies"]["gnn"]["share_of_optimum"]["mean"] > 0.97
    assert "mast-0" in (tmp_path / "report.html").read_text("utf-8")
    assert isacnet.load_network(tmp_path / "network.npz").shape == (16, 16, 4, 4)
