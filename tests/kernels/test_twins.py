"""Each kernel against its twin, also on ragged links, coverage holes, no targets and one antenna."""

import warnings
from dataclasses import fields, replace
from functools import cache

import numpy as np
import pytest
import torch
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import special

import isacnet
from isacnet.config import Model, Scenario
from isacnet.models.graph import build_graph
from isacnet.models.local_gnn import LocalGNN
from isacnet.models.power_gnn import PowerGNN
from isacnet.models.resolve import resolve
from isacnet.policies.controller.loops import CompiledLoop, TorchLoop
from isacnet.policies.gnn import search
from isacnet.policies.gnn.in_kernels import BatchRounds
from isacnet.scenario import propagation
from isacnet.scenario.build import build_network
from isacnet.scoring.metrics import Scorer
from isacnet.support import sizes
from tests.helpers import drop, score, small_networks

pytestmark = pytest.mark.filterwarnings("ignore::isacnet.IsacnetWarning")

MEANS = [
    isacnet.Goal(),
    isacnet.Goal(sir_floor_db=None),
    isacnet.Goal("balanced", sir_floor_db=-8, dwell_s=1e-4),
    isacnet.Goal("proportional-fair"),
    isacnet.Goal("sum-rate", sensing_weight=0.1, echo_gain="path-gains"),
]


def contrary(outcome):
    """It has slopes of both signs in everything."""
    sign = torch.tensor([1.0, 1.0, -0.3]).repeat(30)
    rates = (outcome.rate_bps.log() * sign[: outcome.sinr.shape[1]]).mean(-1)
    echoes = (outcome.effective_sir.log().clamp_max(9) * -sign[1 : 1 + outcome.effective_sir.shape[1]]).sum(-1)
    return rates + 0.05 * (echoes + outcome.beam_snr.log1p().sum((1, 2)) - outcome.sent_w.sum(-1))


FUNCTIONS = [isacnet.Goal("energy-efficiency", sir_floor_db=-8), isacnet.Goal(contrary)]
SERVICES = [isacnet.Goal("service"), isacnet.Goal("service", wanted_rate_bps=2e7, priority=2, sir_floor_db=-6)]
# Nodes hear so few that even a small network has to choose.
CHOOSY = Model(width=5, link_state=1, node_state=3, ue_neighbours=2, target_neighbours=1, pilot_neighbours=1)


@st.composite
def networks(draw):
    arrays = draw(small_networks()).arrays()
    if draw(st.booleans()) and len(arrays["serves"]) > 1:
        arrays["ue_covariance"][0] = 0
        arrays["target_gain"][:1] *= ~arrays["listens"][:1]
    if draw(st.booleans()):
        arrays["ap_power_w"] = arrays["ap_power_w"] * (np.arange(len(arrays["ap_power_w"])) > 0)
    if draw(st.booleans()):
        arrays["ue_wanted_rate_bps"] = np.where(np.arange(len(arrays["serves"])) % 2, np.nan, 5e6)
    try:
        return isacnet.Network(**arrays)
    except isacnet.InputError:
        assume(False)


@cache
def model_of(kind, name):
    """Bundled, or with random weights in every row."""
    if name != "random":
        return isacnet.load_model(name).requires_grad_(False)
    torch.manual_seed(0)
    model = kind(CHOOSY).requires_grad_(False)
    for weight in model.parameters():
        weight.add_(0.05 * torch.randn_like(weight))
    return model


def both_engines(model):
    quick, plain = (resolve(model=model, runtime=on) for on in (True, False))
    assert quick.weights
    assert not plain.weights
    return quick, plain


def problem_of(network, goal, gain_error_db):
    return goal.left_to_search(Scorer(network.with_gain_error(gain_error_db)).covered)


@given(networks())
def test_the_scorer(network):
    scorer = Scorer(network)
    c = scorer.coefficients
    power_w = c.budget_w * torch.rand(c.ap.shape, generator=torch.manual_seed(0), dtype=torch.float64) ** 4
    metrics = scorer.metrics(*(matrix[0].numpy() for matrix in c.unpack(power_w)))
    np.testing.assert_allclose(metrics.sinr, isacnet.sinr(c, power_w)[0], rtol=1e-12)
    np.testing.assert_allclose(metrics.effective_sir, isacnet.effective_sir(c, power_w)[0], rtol=1e-12)


@given(networks(), st.sampled_from(["bundled-local", "random"]), st.sampled_from(SERVICES))
def test_the_local_rounds(network, name, goal):
    model = model_of(LocalGNN, name)
    c, goal = problem_of(network, goal, 3)
    quick, plain = (np.exp(search.own_answer(resolve(model=model, runtime=on), 6, c, goal)) for on in (True, False))
    live = c.budget_w.numpy() > 0
    np.testing.assert_allclose(quick[live], plain[live], rtol=5e-3, atol=1e-6)


def tensors(tree):
    return [tree] if isinstance(tree, torch.Tensor) else [tensor for part in tree for tensor in tensors(part)]


@given(networks(), st.sampled_from(["bundled-general", "random"]), st.sampled_from(MEANS + SERVICES + FUNCTIONS))
def test_the_rounds_with_reports_in_all_of_their_state(network, name, goal):
    model = model_of(PowerGNN, name)
    c, goal = problem_of(network, goal, 4)
    single = c.to(dtype=torch.float32)
    graph = build_graph(single, goal.terms(single), model.settings)
    rounds = BatchRounds(resolve(model=model), c, goal)
    quick, plain = CompiledLoop(model, graph, rounds), TorchLoop(model, graph)
    sent = [matrix[0].numpy() for matrix in c.unpack(c.even_split())]
    rng = np.random.default_rng(0)
    for _ in range(4):
        report = np.where(rng.random((2, c.ap.shape[2])) < 0.2, np.nan, rng.normal(0, 1, (2, c.ap.shape[2])))
        for loop in (quick, plain):
            loop.hear(report, sent)
        assert quick.advance(1)[1] == pytest.approx(plain.advance(1)[1], abs=5e-3)

    live = graph.live > 0
    for field in ("log_share", "step", "hidden"):
        ours, theirs = (getattr(loop.state, field).reshape(-1, *live.shape) for loop in (quick, plain))
        torch.testing.assert_close(ours[:, live], theirs[:, live], rtol=1e-2, atol=1e-2, msg=field)
    for field in ("ues", "targets", "reports", "echo_reports", "aim", "trail", "feedback"):
        for pair in zip(*(tensors(getattr(loop.state, field)) for loop in (quick, plain)), strict=True):
            torch.testing.assert_close(*pair, rtol=2e-2, atol=1e-2, msg=lambda text, field=field: field + text)


@given(
    networks(), st.sampled_from(["bundled-general", "bundled-max-min", "random"]), st.sampled_from(MEANS + FUNCTIONS)
)
def test_the_search_with_its_bookkeeping(network, name, goal):
    c, goal = problem_of(network, goal, 0)
    quick, plain = (search.run_rounds(engine, 5, c, goal) for engine in both_engines(model_of(PowerGNN, name)))
    live = c.budget_w.numpy() > 0
    np.testing.assert_allclose(quick.last[live], plain.last[live], atol=2e-2)
    for field in ("best_utility", "outlook", "bound"):
        np.testing.assert_allclose(getattr(quick, field), getattr(plain, field), rtol=2e-2, atol=2e-3, err_msg=field)


@pytest.mark.parametrize("goal", [*MEANS, FUNCTIONS[0]], ids=str)
@pytest.mark.parametrize("changes", [{}, {"num_aps": 60, "num_ues": 90, "num_targets": 3}], ids=["paper", "larger"])
def test_both_stop_in_the_same_round(goal, changes):
    c, goal = goal.left_to_search(isacnet.link_coefficients([drop(seed, **changes) for seed in range(3)]))
    quick, plain = (search.run_rounds(resolve(goal, runtime=on), None, c, goal) for on in (True, False))
    np.testing.assert_array_equal(quick.rounds, plain.rounds)
    np.testing.assert_array_equal(quick.settled, plain.settled)
    np.testing.assert_allclose(quick.best_utility, plain.best_utility, atol=1e-3)


@pytest.mark.parametrize("goal", ["max-min", "service"])
def test_a_controller_gives_the_same_powers_through_an_update(goal):
    true = drop(1, gain_error_db=4)
    fewer = true.part(np.arange(2, 16), np.arange(16), np.arange(4))
    powers = []
    for runtime in (True, False):
        controller = isacnet.Controller(true, goal, runtime=runtime)
        allocation = controller.step()
        for network in (true, fewer):
            controller.update(network)
            allocation = controller.step()
            for _ in range(2):
                metrics = score(network, allocation)
                allocation = controller.step(metrics.sinr, metrics.disturbance_w, metrics.effective_sir)
        powers.append(allocation.data_power_w)
    np.testing.assert_allclose(*powers, rtol=2e-2, atol=1e-5)


@pytest.mark.parametrize("precoder", ["mr", "local-mmse"])
@pytest.mark.parametrize("changes", [{}, {"num_antennas": 1}, {"num_antennas": 7, "wrap_around": True}], ids=str)
def test_line_arrays_in_short_equal_their_full_covariances(monkeypatch, precoder, changes):
    monkeypatch.setattr(sizes, "HELD_STATISTICS", 0)
    monkeypatch.setattr(sizes, "PIECE", 5000)
    lazy = drop(precoder=precoder, pilot_power_w=0.1, **changes)
    assert lazy.ue_covariance.lags
    held = replace(lazy, ue_covariance=lazy.ue_covariance[:], target_steering=lazy.target_steering[:])
    short, full = (isacnet.link_coefficients(network, sampling=(64, 0)) for network in (lazy, held))
    for field in fields(full):
        theirs = getattr(full, field.name)
        slack = 1e-12 * float(theirs.nan_to_num().abs().numpy().max(initial=0))
        torch.testing.assert_close(getattr(short, field.name), theirs, rtol=1e-8, atol=slack, equal_nan=True)


@pytest.mark.parametrize("changes", [{}, {"ue_line_of_sight": True, "wrap_around": True}], ids=str)
def test_the_gains_by_pair(changes):
    s, rng = Scenario(**changes), np.random.default_rng(0)
    ue_m, ap_m = (rng.uniform([0, 0, 1], [700, 700, 30], (count, 3)) for count in (300, 1000))
    ap_m[0] = ue_m[0]
    ues, aps = np.arange(300)[:, None], np.arange(1000)
    shadow, sight = (propagation.pair_uniform(key, ues, aps) for key in (5, 2**62))
    plain = propagation.ue_gain(s, ue_m[:, None], ap_m, special.ndtri(shadow), sight if s.ue_line_of_sight else None)
    quick = propagation.ue_gain_by_pair(s, [5, 2**62], ue_m[:, None], ues, ap_m, aps)
    np.testing.assert_allclose(quick, plain, rtol=1e-12)
    lazy = build_network(Scenario(shadowing="by-pair", **changes), 0, "validation", tiles=True).ue_gain()
    np.testing.assert_array_equal(lazy[[3, 5], [1, 2]], lazy[:][[3, 5], [1, 2]])


def test_a_subclass_with_rounds_of_its_own_runs_in_torch():
    class Halved(LocalGNN):
        def log_shares(self, c, goal, count):
            return super().log_shares(c, goal, count) - np.log(2)

    torch.manual_seed(0)
    model, plain, network = Halved(Model()), LocalGNN(Model()), drop()
    plain.load_state_dict(model.state_dict())
    with warnings.catch_warnings():
        warnings.simplefilter("error", isacnet.IsacnetWarning)
        whole = isacnet.allocate(network, goal="service", model=plain).data_power_w
    with pytest.warns(isacnet.IsacnetWarning, match="Halved is not the stock one, so gnn runs in torch"):
        halved = isacnet.allocate(network, goal="service", model=model).data_power_w
    np.testing.assert_allclose(halved, whole / 2, rtol=1e-3, atol=1e-7)


def test_threads_change_no_result():
    networks = [drop(seed) for seed in range(20)]
    alone = isacnet.allocate_many(networks)
    torch.set_num_threads(2)
    try:
        together = isacnet.allocate_many(networks)
    finally:
        torch.set_num_threads(1)
    np.testing.assert_array_equal(*([one.data_power_w for one in own] for own in (alone, together)))
