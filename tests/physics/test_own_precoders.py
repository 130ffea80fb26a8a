import pickle
from pathlib import Path

import numpy as np
import pytest
import torch

import isacnet
from tests.helpers import score, small_drop

SOURCE = """
from pathlib import Path
Path("loaded").touch()

def turned(known):
    return 3j * known.channel
"""


def turned(known):
    return 3j * known.channel


def rzf(known):
    """Over all APs at once."""
    h = known.channel.flatten(2)
    return torch.linalg.solve(known.pilot_power_w * h.mT @ h.conj() + torch.eye(h.shape[2]), h.mT).mT.view_as(
        known.channel
    )


def test_its_scale_and_phase_do_not_matter():
    network = small_drop(precoder="mr")
    allocation = isacnet.allocate(network, "fpc")
    own = network.with_precoder(turned)
    np.testing.assert_allclose(score(own, allocation).sinr, score(network, allocation).sinr, rtol=0.04)
    assert pickle.loads(pickle.dumps(own.precoder)).function is turned


def test_a_centralised_one_equals_the_built_in_one():
    network = small_drop()
    everywhere = isacnet.from_channels(
        network.ue_covariance, 1, network.noise_w, serves=np.ones((4, 5), bool), precoder="p-rzf"
    )
    allocation = isacnet.allocate(everywhere)
    own = everywhere.with_precoder(rzf, centralised=True)
    np.testing.assert_allclose(score(own, allocation).sinr, score(everywhere, allocation).sinr, rtol=1e-6)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda known: known.channel[0], r"has shape .* must be \[draws, K, M, N\]"),
        (lambda known: known.channel / 0, r"is not finite for UE \d at AP \d"),
        (lambda known: known.channel.numpy(), "gives a ndarray"),
        (lambda known: known.chanel, "fails .*chanel"),
        (lambda known: 0 * known.channel, "is zero for UE 0"),
        (rzf, "is given as local, but at AP .* centralised=True"),
        (lambda known: known.channel / known.channel.norm(dim=(2, 3), keepdim=True), "is given as local"),
    ],
)
def test_a_faulty_one_gets_one_message(function, message):
    with pytest.raises(isacnet.InputError, match=message):
        isacnet.allocate(small_drop(), precoder=function)


def test_it_may_change_what_it_is_given_and_fill_the_other_aps_with_anything():
    def careless(known):
        known.error_covariance.zero_()
        return known.channel.mul_(1j).div_(known.serves[..., None])

    network = small_drop()
    allocation = isacnet.allocate(network, "fpc")
    np.testing.assert_allclose(*(score(network.with_precoder(own), allocation).sinr for own in (careless, turned)))


def test_commands_take_it_and_no_stored_result_loads_it(cli):
    Path("mine.py").write_text(SOURCE)
    given = "--precoder mine.py:turned --set scenario.num_aps=6 --set scenario.num_ues=3"
    cli(f"simulate {given} --out drops")
    next(Path("drops").glob("*.npz")).rename("n.npz")
    cli(f"label {given} --drops 1 --policy opc --workers 1 --out labels")
    cli(f"compare {given} --drops 2 --policies gnn --trials 10 --workers 1 --out compared")
    for stored in ("labels/labels.json", "compared/steps/steps.json"):
        assert "mine.py:turned" in Path(stored).read_text()

    Path("loaded").unlink()
    Path("mine.py").write_text(SOURCE + "\n")
    Path("c.yaml").write_text("scenario: {precoder: 'mine.py:turned'}")
    cli("compare --redraw --out compared")
    assert isacnet.load_network("n.npz").precoder == "mine.py:turned"
    for command in ("allocate n.npz", "allocate --config c.yaml"):
        assert "--precoder mine.py:turned" in cli(command, status=2)
    assert not Path("loaded").exists()
    cli("allocate n.npz --precoder mine.py:turned")


def test_labels_of_another_function_of_the_same_name_are_not_continued(cli):
    command = "label --precoder mine.py:turned --set scenario.num_aps=6 --policy fpc --workers 1 --out labels --drops"
    Path("mine.py").write_text(SOURCE)
    cli(f"{command} 1")
    cli(f"{command} 2")
    Path("mine.py").write_text(SOURCE.replace("known.channel", "known.channel.sgn()"))
    assert "another scenario" in cli(f"{command} 3", status=2)
