"""Failed drops and intervals."""

import numpy as np
import pytest
from scipy import stats

import isacnet
from isacnet.comparison.summary import mean_interval
from tests.helpers import drop, score

pytestmark = pytest.mark.filterwarnings("ignore::isacnet.IsacnetWarning")


def test_a_policy_that_fails_on_its_worst_drops_looks_no_better():
    networks = [drop(seed, num_ues=6, num_aps=10, num_targets=2) for seed in range(6)]
    rates = np.array([score(network, isacnet.allocate(network, "fpc")).rate_bps for network in networks])
    worst = rates.min(axis=1).argsort()[:2]

    def picky(network, sir_floor_db):
        if any(np.array_equal(network.ue_position_m, networks[index].ue_position_m) for index in worst):
            raise RuntimeError("too hard")
        return isacnet.allocate(network, "fpc")

    found = isacnet.compare(networks, ["fpc", picky], goal="balanced", trials=30)
    whole, failing = found.summary["policies"].values()
    kept = ~np.isin(np.arange(6), worst)
    for name in (name for name in failing if name.endswith("detection_rate") and name[:4] != "lrt_"):
        assert failing[name] == pytest.approx(np.mean([row[name] for row in found.rows[::2]] * kept)), name
    assert failing["percentile_5_rate_bps"] == 0
    assert failing["median_rate_bps"] == pytest.approx(np.median(rates * kept[:, None]))
    assert failing["median_sicnr_db"] < whole["median_sicnr_db"]
    assert failing["median_min_effective_sir_db"] <= whole["median_min_effective_sir_db"]
    assert "Gains" not in found.summary["trade_offs"][0]
    assert any("picky failed on 2 of 6 drops" in sentence for sentence in found.summary["verdict"])
    assert found.latex().count("Failed drops: picky 2") == found.latex().count(r"\caption")
    assert "nothing was sent" in found._repr_html_()

    ends = stats.ttest_1samp([row["detection_rate"] for row in found.rows[::2]], 0).confidence_interval()
    assert whole["detection_rate_interval"] == pytest.approx(np.clip(ends, 0, 1))


@pytest.mark.parametrize("drops", [2, 8, 30])
@pytest.mark.parametrize(("shape", "least"), [((20, 20), 0.935), ((8, 1.5), 0.915)])
def test_the_interval_holds_the_truth_as_often_as_it_says(drops, shape, least):
    """The second law is skewed, as detection rates are."""
    samples = np.random.default_rng(0).beta(*shape, (2000, drops))
    low, high = np.transpose([mean_interval(sample, 1) for sample in samples])
    truth = stats.beta.mean(*shape)
    assert least < np.mean((low <= truth) & (truth <= high)) < 0.965


def test_no_measured_threshold_stands_beside_the_others_at_a_rate_that_trials_cannot_reach():
    found = isacnet.compare(
        [drop(num_ues=4)],
        ["fpc"],
        config=isacnet.load_config("paper", {"detection.detector": "glrt-local", "detection.false_alarm": 1e-6}),
        trials=20,
    )
    own = found.summary["policies"]["fpc"]
    assert (own["glrt_detection_rate"], own["local_detection_rate"] > 0) == (None, True)
    assert any("cannot reach a false-alarm rate of 1e-06" in note for note in found.summary["notes"])
