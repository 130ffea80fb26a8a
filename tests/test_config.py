import re
import shutil

import pytest
import yaml

import isacnet
from isacnet.config import Config, Detection, Scenario, dump_config, load_config
from tests.helpers import ROOT


def test_the_paper_config_lists_every_default(tmp_path):
    assert load_config("paper") == load_config(shutil.copy(ROOT / "configs" / "paper.yaml", tmp_path)) == Config()
    written = yaml.safe_load((ROOT / "configs" / "paper.yaml").read_text("utf-8"))
    assert written["scenario"].keys() == Scenario.model_fields.keys() - {"precoder_digest"}
    assert written["detection"].keys() == Detection.model_fields.keys()


@pytest.mark.parametrize("path", sorted((ROOT / "configs").glob("*.yaml")), ids=lambda path: path.stem)
def test_bundled_configs_survive_being_written(path, tmp_path):
    (tmp_path / "copy.yaml").write_text(dump_config(load_config(path.stem)))
    assert load_config(tmp_path / "copy.yaml") == load_config(path.stem)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_configs_from_windows(encoding, tmp_path):
    text = (
        "# café\r\nextends: train-quick\r\nsir_floor_db: none\r\nscenario:\r\n  pilot_power_w: 1e-2\r\n  "
        "num_ues: 010\r\n"
    )
    (tmp_path / "mine.yaml").write_bytes(text.encode(encoding))
    config = load_config(tmp_path / "mine.yaml", ["scenario.num_aps=2e1"])
    assert (config.sir_floor_db, config.scenario.pilot_power_w, config.scenario.num_ues, config.scenario.num_aps) == (
        None,
        0.01,
        10,
        20,
    )
    assert config.training == load_config("train-quick").training


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("scenario: {num_uess: 3}", "unknown setting 'scenario.num_uess'; did you mean 'scenario.num_ues'?"),
        ("num_ues: 3", "did you mean 'scenario.num_ues'?"),
        ("training: {mix: [{wieght: 1}]}", "did you mean 'weight'?"),
        (
            "training: {mix: [{scenario: {num_ap: 1}}]}",
            "training.mix.0: unknown setting 'num_ap'; did you mean 'num_aps'?",
        ),
        ("training: {mix: [{vary: {num_aps: {uniform: [4, 8]}}}]}", "vary it with 'choice'"),
        ("scenario: {num_ues: 0}", "scenario.num_ues: should be greater than or equal to 1, not 0"),
        ("scenario: {num_ues: yes}", "should not be true"),
        ("scenario: {ap_power_w: .inf}", "finite"),
        ("scenario: {pilot_length: 50}", "below coherence_samples"),
        ("sir_floor_db: 1\nsir_floor_db: 2", "line 2: 'sir_floor_db' is given twice"),
        ("scenario:\n\tnum_ues: 3", "line 2: not valid YAML"),
        ("a: !!python/object/apply:print [1]", "not valid YAML"),
        ("format_version: 99", "newer"),
        ("goal: balance", "did you mean 'balanced'"),
        ("goal: {name: balanced, sensing_weight: -1}", "goal.sensing_weight: should be greater than or equal to 0"),
        ("extends: bad.yaml", "circle"),
        ("extends: papr", "did you mean 'paper'?"),
    ],
)
def test_a_bad_config_names_the_file_and_the_cause(text, message, tmp_path):
    (tmp_path / "bad.yaml").write_text(text)
    with pytest.raises(isacnet.InputError, match=r"bad\.yaml.*" + re.escape(message)):
        load_config(tmp_path / "bad.yaml")


def test_a_goal_brings_its_floor_unless_one_was_given(tmp_path):
    (tmp_path / "given.yaml").write_text("extends: paper\nsir_floor_db: -5\n")
    (tmp_path / "goal.yaml").write_text("extends: paper\ngoal: {name: balanced, sensing_weight: 0.3}\n")
    assert isacnet.Goal.of(load_config(tmp_path / "goal.yaml")) == isacnet.Goal("balanced", sensing_weight=0.3)
    assert load_config("paper", ["goal=sum-rate"]).sir_floor_db is None
    assert load_config(tmp_path / "goal.yaml", ["goal=max-min"]).sir_floor_db == -5
    assert load_config(tmp_path / "given.yaml", ["goal=balanced"]).sir_floor_db == -5
