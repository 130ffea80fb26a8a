"""Each setting reaches all that it concerns, and none is dropped in silence."""

import math
import warnings

import numpy as np
import pytest

import isacnet
from isacnet import Goal
from isacnet.scoring.metrics import Scorer
from tests.helpers import drop

SMALL = {"scenario.num_aps": 8, "scenario.num_ues": 4, "scenario.num_targets": 2}
FAINT = isacnet.load_config("paper", SMALL | {"goal": "balanced", "detection.rcs_dbsm": -10, "detection.samples": 20})


def said(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return [str(warning.message) for warning in caught]


def test_the_noise_figure_adds_to_the_thermal_noise():
    assert drop(noise_figure_db=7).noise_w == pytest.approx(10 ** ((-174 + 7 - 30) / 10) * 20e6, rel=1e-12, abs=0)


@pytest.mark.parametrize(("echo_gain", "factor"), [("radar-equation", 4 * math.pi / 0.15**2), ("path-gains", 1)])
def test_the_sensing_term_is_the_radar_equation(echo_gain, factor):
    network = drop(num_targets=1, transmitters_per_target=1, pointing_error_rad=0)
    allocation, scorer = isacnet.allocate(network, "fpc"), Scorer(network)
    gains = network.target_gain[network.illuminates].item() * network.target_gain[network.listens].item()
    snr = 20 * 0.05 * factor * gains * 4 * 4 * allocation.sensing_power_w.sum() / network.noise_w
    echo = {"samples": 20, "rcs_dbsm": 10 * math.log10(0.05), "echo_gain": echo_gain}
    config = isacnet.load_config("paper", {"goal": "balanced", "detection": echo})
    without = scorer.utility(Goal("balanced", sensing_weight=0), allocation)
    for goal in (Goal("balanced", **echo), Goal.of(config)):
        assert scorer.utility(goal, allocation) - without == pytest.approx(0.15 * math.log1p(snr))


@pytest.mark.filterwarnings("ignore:roles alone")
def test_a_goal_a_keyword_and_a_config_say_the_same():
    network, goal = drop(1, num_aps=8, num_ues=4, num_targets=2), Goal("balanced", rcs_dbsm=-10, samples=20)
    ways = {"goal": goal}, {"goal": "balanced", "rcs_dbsm": -10, "samples": 20}, {"config": FAINT}
    ways += ({"goal": Goal("balanced"), "rcs_dbsm": -10, "samples": 20},)
    listeners = [isacnet.choose_roles(network, detection=0.9, **way).listens.tolist() for way in ways]
    rows = [isacnet.compare([network], ["gnn"], **way).rows[0] | {"time_s": 0} for way in ways]
    assert listeners == listeners[:1] * 4
    assert rows == rows[:1] * 4
    assert listeners[0] != isacnet.choose_roles(network, "balanced", 0.9).listens.tolist()
    assert isacnet.allocate(network, config=FAINT).goal == goal


def test_the_detectors_take_a_config_and_keywords_override_it():
    network = drop(num_aps=8, num_ues=4, num_targets=2)
    allocation, spelled = isacnet.allocate(network, "fpc"), FAINT.detection.model_dump()
    for call in (isacnet.forecast_detection, lambda *given, **more: isacnet.detect(*given, **more).scnr):
        faint = call(network, allocation, config=FAINT)
        assert faint.tolist() == call(network, allocation, **spelled).tolist()
        assert (call(network, allocation, config=FAINT, rcs_dbsm=10) > faint).all()


@pytest.mark.parametrize("beside", [{"rcs_dbsm": 0}, {"config": FAINT}])
def test_what_contradicts_a_goal_is_refused(beside):
    for call in (isacnet.choose_roles, lambda network, **more: isacnet.compare([network], **more), isacnet.plan):
        with pytest.raises(isacnet.InputError, match=r"rcs_dbsm is 10\.0 in the goal"):
            call(drop(), goal=Goal("balanced", rcs_dbsm=10), **beside)


def test_flags_that_contradict_each_other_are_refused(cli):
    assert "in one place" in cli("allocate --forecast-detector glrt --set detection.detector=glrt-nulling", status=2)
    assert "in one place" in cli("compare --trials 5 --set detection.trials=9", status=2)


def test_a_forgotten_config_is_warned_of_once():
    network = isacnet.simulate(FAINT, split="validation")
    (warning,) = said(lambda: [isacnet.allocate(network, "fpc") for _ in range(2)])
    assert "goal balanced" in warning
    allocation = isacnet.allocate(network, config=FAINT)
    assert not said(lambda: isacnet.forecast_detection(network, allocation, config=FAINT))
    assert not said(lambda: isacnet.forecast_detection(network, allocation, rcs_dbsm=0, samples=50))
    (warning,) = said(lambda: isacnet.forecast_detection(network, allocation))
    assert "rcs_dbsm -10" in warning
    (warning,) = said(lambda: isacnet.forecast_detection(isacnet.Network(**network.arrays()), allocation))
    assert "the powers are for samples 20, rcs_dbsm -10" in warning


def test_a_users_policy_keeps_its_own_config_option():
    def mine(network, floor_db, config):
        return network.serves * config, network.illuminates * 0.0

    assert isacnet.allocate(drop(), mine, config=0.01).data_power_w.max() == 0.01


def test_settings_without_effect_say_so(cli, tmp_path):
    isacnet.save_network(drop(num_ues=3), "n.npz")
    (tmp_path / "c.yaml").write_text("scenario: {num_antennas: 8}")
    (tmp_path / "aps.csv").write_text("x,y\n0,0\n90,0\n")
    for command, message in (
        ("allocate n.npz --config c.yaml", "scenario.num_antennas has no effect beside stored networks"),
        ("compare n.npz --config c.yaml --policies fpc --trials 0", "scenario.num_antennas has no effect"),
        ("allocate --set scenario.sensing_aps=cell", "scenario.sensing_aps has no effect in the tracking phase"),
        ("allocate --aps aps.csv --random-ues 2 --set scenario.num_targets=1", "scenario.num_targets has no effect"),
        ("allocate --set detection.samples=60", "60 samples are more than the 50 of a coherence block"),
    ):
        assert message in cli(command)
    assert "no effect" not in cli("allocate --aps aps.csv --random-ues 2 --config c.yaml")


def test_a_named_detector_decides_the_roles(cli):
    isacnet.save_network(given := drop(1), "given.npz")
    cli("allocate given.npz --goal balanced --detection 0.9 --set detection.detector=glrt --save-network chosen.npz")
    wanted = isacnet.choose_roles(given, "balanced", 0.9, detector="glrt")
    np.testing.assert_array_equal(isacnet.load_network("chosen.npz").listens, wanted.listens)
