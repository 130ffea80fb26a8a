import numpy as np
import pytest

import isacnet
from tests.helpers import REFERENCES, assert_legal, drop, reference


@pytest.mark.parametrize("name", REFERENCES)
def test_normalised_rule_matches_the_reference(name):
    network, stored = reference(name)
    allocation = isacnet.allocate(network, "fpc", kappa_c=0.5, kappa_s=1)
    np.testing.assert_allclose(allocation.data_power_w, stored["data_power_w"], rtol=1e-9)
    np.testing.assert_allclose(allocation.sensing_power_w, stored["sensing_power_w"], rtol=1e-9)


def test_plain_rule_is_the_papers_formula():
    n = drop()
    data = n.serves * (np.einsum("kmii->km", n.ue_covariance).real / 4) ** -0.5
    sensing = n.illuminates * n.target_gain**-0.6
    scale = n.ap_power_w / (data.sum(0) + sensing.sum(0)).clip(1e-300)
    allocation = isacnet.allocate(n, "fpc", kappa_c=-0.5, kappa_s=-0.6, normalised=False)
    np.testing.assert_allclose(allocation.data_power_w, data * scale, rtol=1e-9)
    np.testing.assert_allclose(allocation.sensing_power_w, sensing * scale, rtol=1e-9)


@pytest.mark.parametrize("kappa", [-80, 80])
def test_extreme_exponents_still_use_the_budgets(kappa):
    network = drop()
    allocation = isacnet.allocate(network, "fpc", kappa_c=kappa, kappa_s=kappa, normalised=False)
    assert_legal(network, allocation)
    used = allocation.data_power_w.sum(0) + allocation.sensing_power_w.sum(0)
    np.testing.assert_allclose(used, 2 * (network.serves.any(0) | network.illuminates.any(0)))
