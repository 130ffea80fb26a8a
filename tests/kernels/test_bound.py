"""The proof that comes with each max-min answer."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import isacnet
from isacnet.compiled.bound import Prices
from isacnet.config import Model
from isacnet.kernels import programs
from isacnet.models.power_gnn import PowerGNN
from isacnet.scoring.metrics import Scorer
from isacnet.support import sizes
from tests.helpers import REFERENCES, assert_legal, drop, reference, score, small_networks

pytestmark = pytest.mark.filterwarnings("ignore::isacnet.IsacnetWarning")


def lowest_sinr(network, allocation):
    return np.delete(score(network, allocation).sinr, allocation.unserved_ues).min()


@pytest.mark.parametrize("runtime", [True, False])
@pytest.mark.parametrize("name", REFERENCES)
def test_it_lies_just_above_the_reference_optimum(name, runtime):
    network, stored = reference(name)
    allocation = isacnet.allocate(network, runtime=runtime)
    assert 0.999 <= allocation.min_sinr_bound / stored["expected_optimal_min_sinr"] < 1.011
    assert allocation.gap == pytest.approx(1 - lowest_sinr(network, allocation) / allocation.min_sinr_bound, abs=1e-12)
    assert (allocation.gap <= 0.01, allocation.settled) == (True, True)


@given(small_networks(), st.sampled_from([None, -10.0, 0.0, 30.0]))
def test_optimal_never_beats_it(network, floor_db):
    ours, best = (isacnet.allocate(network, policy, floor_db) for policy in ("gnn", "optimal"))
    assert_legal(network, ours)
    assert ours.status == best.status
    assert lowest_sinr(network, best) <= ours.min_sinr_bound * (1 + 1e-4)
    assert ours.settled == (ours.gap <= 0.01)
    assert lowest_sinr(network, ours) >= (1 - ours.gap) * ours.min_sinr_bound * (1 - 1e-9)


@given(small_networks(), st.integers(0, 10**6))
def test_any_prices_give_a_valid_bound(network, seed):
    best, rng = isacnet.allocate(network, "optimal", -3.0), np.random.default_rng(seed)
    c = Scorer(network).covered
    floor = 10 ** (best.sir_floor_db / 10) if c.num_targets > 1 and best.sir_floor_db is not None else 0.0
    counts = c.num_ues, c.num_ues, c.num_targets, c.num_aps, c.num_aps
    for passes in (1, 2, 30):
        prices = [10 ** rng.uniform(-6, 6, count) for count in counts]
        prices[3] *= rng.random(c.num_aps) < 0.5
        bound = Prices(c.each[0], *prices).bound(floor, passes)
        assert lowest_sinr(network, best) <= bound * (1 + 1e-4) < np.inf


@pytest.mark.parametrize("seed", range(4))
def test_brute_force_comes_near_it_and_never_above(seed):
    tiny = {"num_aps": 4, "num_ues": 2, "num_targets": 2, "aps_per_ue": 2, "transmitters_per_target": 1}
    network = drop(seed, pilot_length=1, pilot_power_w=0.1, **tiny)
    floor_db = 10 * np.log10(isacnet.sir_ceiling(network)) - 4
    c = isacnet.link_coefficients(network).select(torch.zeros(20_000, dtype=int))
    generator = torch.manual_seed(seed)
    best, log_power = 0, torch.full(c.ap.shape[1:], -3.0)
    for spread in np.geomspace(5, 0.01, 16):
        tried = log_power + spread * torch.randn(c.ap.shape, generator=generator, dtype=torch.float64)
        power_w = c.within_budget(tried.exp())
        reached = isacnet.sinr(c, power_w).amin(1) * (
            isacnet.effective_sir(c, power_w).amin(1) >= 10 ** (floor_db / 10)
        )
        if reached.max() > best:
            best, log_power = reached.max().item(), power_w[reached.argmax()].log()
    assert 0.97 < best / isacnet.allocate(network, sir_floor_db=floor_db).min_sinr_bound <= 1


@pytest.mark.parametrize("spread", [0, 0.3])
def test_an_untrained_model_gets_a_true_bound_and_says_how_far_it_is(spread):
    torch.manual_seed(0)
    model = PowerGNN(Model()).requires_grad_(False)
    for weight in model.parameters():
        weight.add_(spread * torch.randn_like(weight))
    for network in map(drop, range(4)):
        best = lowest_sinr(network, isacnet.allocate(network, "optimal", None))
        bare = isacnet.allocate(network, sir_floor_db=None, model=model, rounds=2, last_step=False)
        assert bare.min_sinr_bound >= best
        assert not bare.settled
        assert f"only proven within {bare.gap:.1%}" in bare.notes[0]
        finished = isacnet.allocate(network, sir_floor_db=None, model=model)
        assert 0.99 * best <= lowest_sinr(network, finished) <= best * 1.001 <= finished.min_sinr_bound * 1.001


def test_no_paper_drop_is_left_above_one_percent():
    # In the last, a UE's link is the cheapest way to illuminate a target, and only its leaks keep its cost positive.
    gaps = [one.gap for one in isacnet.allocate_many([drop(seed) for seed in (*range(100), 179, 507)])]
    assert np.median(gaps) <= 0.005
    assert max(gaps) <= 0.01


def test_a_network_too_large_for_the_programs_says_what_is_proven(monkeypatch):
    monkeypatch.setattr(sizes, "UES_FOR_PROGRAMS", 0)
    allocation = isacnet.allocate(drop(179))
    assert (allocation.status, allocation.settled, allocation.gap > 0.05) == ("ok", False, True)


def test_nothing_is_claimed_where_nothing_is_proven():
    network = drop()
    for more in ({"goal": "balanced"}, {"gain_error_db": 2}, {"policy": "gradient", "steps": 3}):
        assert isacnet.allocate(network, **more).min_sinr_bound is None
    ceiling_db = 10 * np.log10(isacnet.sir_ceiling(network))
    missed = isacnet.allocate(network, sir_floor_db=ceiling_db - 0.1, rounds=1, last_step=False)
    assert (missed.status, missed.gap, missed.settled) == ("floor-missed", None, False)


def test_a_plan_and_a_report_show_it(cli):
    assert "of the optimum, proven" in cli("allocate --no-forecast --out plan.html")
    cli("compare --drops 2 --policies gnn fpc --trials 0 --workers 1 --out out")
    for page in ("plan.html", "out/report.html"):
        with open(page, encoding="utf-8") as stream:
            assert "of the optimum, proven" in stream.read()


@given(st.integers(0, 10**6), st.integers(1, 12), st.integers(1, 30))
def test_the_simplex_method_agrees_with_highs(seed, rows, columns):
    rng = np.random.default_rng(seed)
    matrix = np.vstack([rng.normal(size=(rows, columns)), np.ones(columns)])
    limits = np.append(rng.random(rows) * (rng.random(rows) < 0.8), 1)
    gains = rng.normal(size=columns)
    table = np.block([[matrix.T, -gains[:, None]], [limits, 0]]).copy(order="C")
    outside, inside = np.arange(columns), np.arange(columns, columns + rows + 1)
    assert programs.simplex(table, outside, inside)
    values, prices = np.zeros((2, columns + rows + 1))
    values[inside] = table[-1, :-1]
    prices[outside] = table[:-1, -1]
    best = -linprog(-gains, matrix, limits).fun
    assert (gains @ values[:columns], limits @ prices[columns:]) == pytest.approx((best, best), abs=1e-9)
