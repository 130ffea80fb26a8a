from dataclasses import replace

import numpy as np
import pytest

import isacnet
from isacnet.config import Detection
from isacnet.echoes.clutter import arriving_covariance


@pytest.fixture
def networks():
    """A drop, and the same with its antennas in another order, which is no line."""
    line, order = isacnet.simulate(seed=3), [0, 2, 3, 1]
    changes = {name: getattr(line, name)[:, :, order][..., order] for name in ("ue_covariance", "beam_covariance")}
    return line, replace(line, target_steering=line.target_steering[..., order], **changes)


def test_other_arrays_than_lines_keep_their_stored_beams(networks):
    powers = isacnet.allocate(networks[0], "fpc")
    expected = isacnet.detect(networks[0], powers, clutter_factor=0, trials=400).scnr
    with pytest.warns(isacnet.IsacnetWarning, match="not that of half-wavelength line arrays"):
        found = isacnet.detect(networks[1], powers, clutter_factor=0, trials=400).scnr
    np.testing.assert_allclose(found, expected, rtol=0.12)


@pytest.mark.filterwarnings("ignore::isacnet.IsacnetWarning")
def test_their_clutter_keeps_its_power_and_has_no_direction(networks):
    line, other = (arriving_covariance(network, np.arange(1, 5), 0, Detection()) for network in networks)
    np.testing.assert_allclose(other, line * np.eye(4))
    with pytest.raises(isacnet.InputError, match="need half-wavelength line arrays"):
        isacnet.detect(networks[1], isacnet.allocate(networks[1], "fpc"), receiver_mismatch=True)
