import itertools

import clarabel
import cvxpy
import numpy as np
import pytest
import torch
from scipy import optimize

import isacnet
from isacnet.policies.convex import ceiling, relaxation
from isacnet.policies.convex.linear import LinearProgram
from isacnet.policies.convex.problem import Links
from isacnet.policies.convex.start import feasible_start, mixed_with_safe
from isacnet.policies.convex.top_up import topped_up
from isacnet.scoring.metrics import Scorer
from isacnet.support import sizes
from tests.helpers import NEW_GOALS, REFERENCES, assert_legal, drop, reference, score


@pytest.mark.parametrize("name", REFERENCES)
def test_ceiling_and_solvers_match_the_reference(name):
    network, stored = reference(name)
    assert isacnet.sir_ceiling(network) == pytest.approx(stored["expected_sir_ceiling"], rel=1e-3)
    best = isacnet.allocate(network, "optimal")
    assert score(network, best).sinr.min() == pytest.approx(stored["expected_optimal_min_sinr"], rel=1e-3)
    assert best.gap < 1e-3
    assert best.notes == ()
    assert score(network, isacnet.allocate(network, "opc")).sinr.min() > 0.99 * stored["expected_optimal_min_sinr"]
    assert score(network, isacnet.allocate(network, "gradient")).sinr.min() > 0.93 * stored["expected_optimal_min_sinr"]
    sensing = score(network, isacnet.allocate(network, "opc-sensing", backoff_db=0.3))
    assert 10 * np.log10(sensing.effective_sir.min() / stored["expected_sir_ceiling"]) == pytest.approx(-0.3, abs=0.02)


@pytest.mark.parametrize("seed", range(4))
def test_optimal_agrees_with_brute_force(seed):
    network = drop(
        seed,
        num_aps=5,
        num_ues=2,
        num_targets=2,
        aps_per_ue=2,
        transmitters_per_target=1,
        pilot_length=1,
        pilot_power_w=0.01,
    )
    floor_db = 10 * np.log10(isacnet.sir_ceiling(network)) - 2
    c = isacnet.link_coefficients(network)
    live = c.budget_w[0] > 0
    # A grid over the six log powers, which closes in on its best point.
    grid = torch.tensor(list(itertools.product(np.linspace(-1, 1, 5), repeat=6)))
    many, centre, found = c.select(torch.zeros(len(grid), dtype=torch.long)), torch.full((6,), -3.0), 0
    rng = torch.manual_seed(0)
    for width in np.geomspace(5, 0.01, 40):
        points = centre + width * grid * torch.rand(grid.shape, generator=rng)
        power = torch.zeros_like(many.budget_w)
        power[:, live] = points.exp()
        power = power * (2 / many.ap_total(power).amax((1, 2), keepdim=True))
        value = isacnet.sinr(many, power).amin(1) * (
            isacnet.effective_sir(many, power).amin(1) >= 10 ** (floor_db / 10)
        )
        found, centre = max(found, value.max().item()), points[value.argmax()]
    best = isacnet.allocate(network, "optimal", floor_db)
    assert found <= best.min_sinr_bound
    assert found == pytest.approx(score(network, best).sinr.min(), rel=0.01)


def test_two_targets_with_one_receiver_have_a_ceiling_of_0_db():
    arrays = drop(num_targets=2).arrays()
    arrays["listens"][1] = arrays["listens"][0]
    assert isacnet.sir_ceiling(isacnet.Network(**arrays)) == pytest.approx(1, rel=1e-5)
    assert [isacnet.sir_ceiling(drop(num_targets=count)) for count in (0, 1)] == [np.inf, np.inf]


def test_the_estimate_for_very_many_targets_brackets_the_ceiling(monkeypatch):
    c = isacnet.link_coefficients(drop(num_aps=160, num_ues=40, num_targets=40))
    exact = ceiling.find_ceiling(c)
    assert exact.bound == pytest.approx(exact.sir, rel=1e-5)
    monkeypatch.setattr(sizes, "TARGETS_FOR_EXACT_CEILING", 30)
    estimate = ceiling.find_ceiling(c)
    assert 0.9 * exact.sir < estimate.sir <= exact.bound
    assert estimate.bound >= exact.sir


def test_topping_up_meets_the_floor_and_spares_the_ues():
    gains = []
    for seed in range(4):
        c = isacnet.link_coefficients(drop(seed, num_aps=100, num_ues=60, num_targets=25))
        links, top = Links(c), ceiling.find_ceiling(c)
        floor, share = 0.9 * top.sir, feasible_start(links, 0, None)
        assert links.score(share)[1] < floor
        sinr, sir = links.score(result := topped_up(links, links.illumination(), share, top.share, floor))
        assert sir >= floor * (1 - 1e-9)
        assert np.bincount(links.ap, result).max() == pytest.approx(1)
        gains.append(sinr / links.score(mixed_with_safe(links, share, top.share, floor))[0])
    assert np.exp(np.log(gains).mean()) > 2


class PanicException(BaseException):
    pass


@pytest.mark.parametrize("error", [cvxpy.SolverError, PanicException])
@pytest.mark.parametrize(
    ("policy", "owner", "name"), [("opc", cvxpy.Problem, "solve"), ("optimal", clarabel, "DefaultSolver")]
)
@pytest.mark.parametrize("failing", [{0, 2}, range(1000)], ids=["sometimes", "always"])
def test_solver_trouble_is_counted_and_never_read_as_infeasibility(monkeypatch, error, policy, owner, name, failing):
    real, calls = getattr(owner, name), itertools.count()

    def flaky(*arguments, **options):
        if next(calls) in failing:
            raise error
        return real(*arguments, **options)

    monkeypatch.setattr(owner, name, flaky)
    network, stored = reference("paper-1")
    allocation = isacnet.allocate(network, policy)
    assert_legal(network, allocation)
    assert allocation.status == "ok"
    assert allocation.solver_failures >= 2
    # Where its cone solver always fails, `optimal` goes on with linear programs.
    if len(failing) == 2 or policy == "optimal":
        assert score(network, allocation).sinr.min() > 0.99 * stored["expected_optimal_min_sinr"]


def test_trouble_with_the_ceiling_does_not_make_a_floor_unreachable(monkeypatch):
    monkeypatch.setattr(LinearProgram, "max_slack", lambda *_, **__: None)
    network, stored = reference("paper-1")
    allocation = isacnet.allocate(network, "opc", 10 * np.log10(stored["expected_sir_ceiling"]) - 0.05)
    assert allocation.status == "floor-missed"
    assert allocation.solver_failures == 1


def test_the_certificate_holds_even_for_wrong_prices():
    network, stored = reference("paper-2")
    links = relaxation.Links(isacnet.link_coefficients(network))
    problem, rng = relaxation._Lifted(links, 10**-0.5), np.random.default_rng(0)
    _, duals = problem.step(problem.lift(links.filled(np.ones(len(links)))), 0.05, 1.0, True)
    for _ in range(30):
        shaken = [
            prices * rng.lognormal(0, 0.05, len(prices)) for prices in (duals.ue, duals.target, duals.ap, duals.entry)
        ]
        assert stored["expected_optimal_min_sinr"] <= problem.bound(relaxation._Duals(0.05, *shaken), 0.01) < np.inf


@pytest.mark.parametrize("policy", ["opc", "optimal"])
def test_a_city_is_refused_before_any_work(policy):
    with pytest.raises(isacnet.InputError, match=r"over the limit.*gnn"):
        isacnet.allocate(drop(num_aps=800, num_ues=800), policy)


@pytest.mark.parametrize("error", [TypeError, MemoryError])
def test_our_own_mistakes_are_not_solver_trouble(monkeypatch, error):
    def broken(*_, **__):
        raise error

    monkeypatch.setattr(clarabel, "DefaultSolver", broken)
    with pytest.raises(error):
        isacnet.allocate(drop(), "optimal")


def test_opc_says_when_it_stalls():
    network = isacnet.simulate("paper", 1)
    stalled, best = (isacnet.allocate(network, policy, 3.9567) for policy in ("opc", "optimal"))
    assert score(network, stalled).sinr.min() < 0.9 * score(network, best).sinr.min()
    assert (stalled.settled, "stalled" in stalled.notes[0]) == (False, True)
    assert isacnet.allocate(network, "opc").settled


@pytest.mark.parametrize("name", REFERENCES)
@pytest.mark.parametrize("goal", NEW_GOALS)
def test_the_other_goals_reach_the_reference(name, goal):
    network, stored = reference(name)
    scorer, best = Scorer(network), stored[f"expected_best_{goal.replace('-', '_')}_utility"]
    allocation = isacnet.allocate(network, "optimal", goal=goal)
    assert scorer.utility(allocation.goal, allocation) == pytest.approx(best, abs=2e-4)
    assert (allocation.gap, "not certified" in allocation.notes[0]) == (None, True)
    for policy, least in (("gnn", 0.995), ("gradient", 0.97)):
        assert scorer.worth(allocation.goal, isacnet.allocate(network, policy, goal=goal)) > least * np.exp(best), (
            policy
        )


def test_a_floor_under_another_goal_agrees_with_slsqp():
    network = drop(3, num_aps=6, num_ues=3, num_targets=2, aps_per_ue=2, transmitters_per_target=2)
    goal = isacnet.Goal(
        "proportional-fair", sensing_weight=0.1, sir_floor_db=10 * np.log10(isacnet.sir_ceiling(network)) - 1
    )
    c, scorer = isacnet.link_coefficients(network), Scorer(network)

    def powers(x):
        return torch.from_numpy(x).view(c.ap.shape).exp() * c.budget_w

    def slack(x):
        margin = isacnet.effective_sir(c, powers(x)).log10().flatten() - goal.sir_floor_db / 10
        return torch.cat([margin, (2 - c.ap_total(powers(x))).flatten()]).numpy()

    start, constraint = np.full(c.ap.numel(), -2.0), {"type": "ineq", "fun": slack}
    found = optimize.minimize(
        lambda x: -goal.utility(c, powers(x)).item(),
        start,
        method="SLSQP",
        constraints=constraint,
        bounds=[(-20, 0)] * len(start),
    )
    assert scorer.utility(goal, isacnet.allocate(network, "optimal", goal=goal)) == pytest.approx(-found.fun, abs=2e-3)
    assert -found.fun < scorer.utility(goal, isacnet.allocate(network, "optimal", None, goal=goal)) - 0.01
