"""Warnings are gathered as values, so that threads and the user's filters work."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

import isacnet
from isacnet.support.warning import gathered, libraries_muted, warn
from tests.helpers import drop


def with_a_hole():
    network = drop()
    gain = network.ue_gain()
    gain[0] = 0
    return network.with_gains(gain)


@pytest.mark.filterwarnings("ignore::isacnet.IsacnetWarning")
def test_controllers_in_threads_leave_the_filters_alone():
    controllers = [isacnet.Controller(with_a_hole()) for _ in range(4)]
    controllers[0].step()
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda own: [own.step() for _ in range(100)], controllers))
    assert warnings.filters == before


@pytest.mark.filterwarnings("error::isacnet.IsacnetWarning")
def test_a_users_filter_holds_for_a_controller():
    with pytest.raises(isacnet.IsacnetWarning, match="no AP reaches"):
        isacnet.Controller(with_a_hole()).step()


@pytest.mark.filterwarnings("error")
def test_gathering_and_muting_act_only_in_their_own_thread():
    before = list(warnings.filters)
    with ThreadPoolExecutor(1) as pool, libraries_muted():
        warnings.warn("a library's", stacklevel=1)
        with pytest.raises(isacnet.IsacnetWarning):
            warn("ours")
        with gathered() as said:
            warn("kept")
            assert isinstance(pool.submit(warn, "elsewhere").exception(), isacnet.IsacnetWarning)
        assert isinstance(pool.submit(warnings.warn, "elsewhere").exception(), UserWarning)
    assert said == ["kept"]
    assert warnings.filters == before
