"""Which detector leads where the user named none."""

from isacnet.config import Detection, changed
from isacnet.detection.scene import lack_of_samples
from isacnet.goals.setup import Setup
from isacnet.physics.network import Network


def for_planning(
    setup: Setup, network: Network | None, detector: str | None = None, sending: int | None = None
) -> Detection:
    """For plans and roles. Other targets blind the paper's test, so it is never the default here."""
    if named := detector or setup.named_detector or setup.goal.detector:
        return changed(setup.detection, detector=named)
    nulling = changed(setup.detection, detector="glrt-nulling")
    return (
        changed(nulling, detector="glrt-local") if network and lack_of_samples(network, nulling, sending) else nulling
    )


def for_comparing(setup: Setup) -> Detection:
    """The one that a comparison reports in detail."""
    return for_planning(setup, None) if setup.goal.detector else setup.detection
