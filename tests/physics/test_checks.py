import re

import numpy as np
import pytest

import isacnet
from tests.helpers import drop


@pytest.mark.parametrize(
    ("name", "index", "value", "message"),
    [
        ("ue_covariance", (2, 3), -np.eye(4), "ue_covariance[2, 3] is not positive semidefinite"),
        ("ue_covariance", (1, 0, 0, 1), 1.0, "ue_covariance[1, 0] is not Hermitian"),
        ("ue_covariance", (0, 1, 2, 2), np.inf, "ue_covariance[0, 1, 2, 2] is not a finite number"),
        ("ue_covariance", slice(None), 0, "no AP reaches any UE"),
        ("serves", slice(None), False, "no AP reaches any UE"),
        ("ue_covariance", (2, 3), 2 * np.eye(4), "divided by the noise"),
        ("precoder", None, "mmse", "did you mean 'p-mmse'"),
        ("serves", 0, True, "a receive AP sends nothing"),
        ("listens", 2, False, "listens[2] is all false"),
        ("ap_power_w", 4, -1, "ap_power_w[4] is negative"),
        ("target_gain", (1, 1), -1, "target_gain[1, 1] is negative"),
        ("target_steering", (0, 0, 0), 0.5, "mean squared modulus of 1"),
        ("beam_covariance", 0, np.eye(4), "trace 1"),
        ("pilot_index", slice(None), np.arange(16), "names 16 pilots"),
        ("noise_w", None, 0.0, "noise_w must be above zero"),
        ("noise_w", None, "much", "must hold numbers"),
        ("noise_w", None, 1e-60, "check the units"),
        ("pilot_length", None, 2.5, "whole number"),
        ("pilot_length", None, 50, "below coherence_samples"),
        ("serves", None, np.ones((16, 15)), "serves has shape [16, 15], but must be [K=16, M=16]"),
        ("serves", None, np.full((16, 16), 0.5), "must be 0 or 1"),
    ],
)
def test_a_bad_array_is_named_with_its_entry_and_cause(name, index, value, message):
    arrays = drop().arrays()
    if index is None:
        arrays[name] = value
    else:
        arrays[name][index] = value
    with pytest.raises(isacnet.InputError, match=re.escape(message)):
        isacnet.Network(**arrays)


@pytest.mark.parametrize(
    "changes",
    [{}, {"phase": "detection"}, {"ap_layout": "streets", "ue_cluster_radius_m": 30, "ue_line_of_sight": True}],
)
def test_generated_networks_pass_the_checks(changes):
    network = drop(**changes)
    assert isacnet.Network(**network.arrays()).shape == network.shape
