import math

import numpy as np
import pytest
import torch

import isacnet
from isacnet.config.goals import GOALS
from isacnet.physics.formulas import measure
from isacnet.scoring.metrics import Scorer
from tests.helpers import NEW_GOALS, REFERENCES, drop, reference, score


@pytest.mark.parametrize("name", REFERENCES)
@pytest.mark.parametrize("goal", NEW_GOALS)
def test_utilities_match_the_reference(name, goal):
    network, stored = reference(name)
    given = isacnet.Allocation(stored["data_power_w"], stored["sensing_power_w"])
    expected = stored[f"expected_{goal.replace('-', '_')}_utility"]
    assert Scorer(network).utility(isacnet.Goal(goal), given) == pytest.approx(expected, abs=1e-9)


def test_the_utility_of_max_min_is_the_log_of_the_least_spectral_efficiency():
    network = drop()
    allocation = isacnet.allocate(network, "fpc")
    expected = math.log(math.log2(1 + score(network, allocation).sinr.min()))
    assert Scorer(network).utility(isacnet.Goal(), allocation) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("name", GOALS)
def test_the_utility_is_batched_and_its_slopes_are_its_derivatives(name):
    goal = isacnet.Goal(name, sensing_weight=0.2)
    c = isacnet.link_coefficients([drop(seed, num_aps=6, num_ues=3, num_targets=2, pilot_length=2) for seed in (0, 1)])
    power = (0.1 + torch.rand(c.ap.shape, dtype=torch.float64, generator=torch.manual_seed(0))).requires_grad_()
    assert torch.autograd.gradcheck(lambda p: goal.utility(c, p), power)
    assert goal.utility(c, power)[1].item() == pytest.approx(goal.utility(c.select(slice(1, 2)), power[1:]).item())

    terms, now = goal.terms(c), measure(c, power.detach())
    now = now._replace(log_sinr=now.log_sinr.requires_grad_(), power_w=power)
    by_sinr, by_power = torch.autograd.grad(terms.utility(c, now).sum(), (now.log_sinr, power), materialize_grads=True)
    slopes, is_worst = terms.slopes(c, now), now.log_sinr == now.log_sinr.amin(2, keepdim=True)
    torch.testing.assert_close(slopes.sinr_gain + slopes.worst_ue * is_worst, by_sinr)
    torch.testing.assert_close(slopes.power_gain - (slopes.signed.power_loss if slopes.signed else 0), by_power)


def test_a_goal_brings_its_floor_and_a_given_one_overrides_it():
    network, floors = drop(num_ues=3), []
    for arguments, options in (
        ((), {}),
        ((None,), {}),
        ((), {"goal": "balanced"}),
        ((-7,), {"goal": "balanced"}),
        ((), {"goal": isacnet.Goal("sum-rate", sir_floor_db=-8.0)}),
    ):
        floors.append(isacnet.allocate(network, "fpc", *arguments, **options).sir_floor_db)
    assert floors == [-5, None, None, -7, -8]


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("balance", {}, "did you mean 'balanced'"),
        (3, {}, "unknown goal 3"),
        ("balanced", {"sensing_weight": -0.1}, "sensing_weight"),
        ("balanced", {"sensing_weight": np.nan}, "finite"),
        ("balanced", {"fairness": 1.5}, "fairness"),
        ("balanced", {"sir_floor_db": "low"}, "sir_floor_db"),
    ],
)
def test_impossible_goals(name, changes, message):
    with pytest.raises(isacnet.InputError, match=message):
        isacnet.Goal(name, **changes)
