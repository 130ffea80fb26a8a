"""Which detector plans and roles go by."""

from isacnet.config import Detection, changed
from isacnet.physics.setup import Setup


def for_planning(setup: Setup, detector: str | None = None) -> Detection:
    """The detector that was named. The paper's is the default only of `detect`, since other targets blind it."""
    return changed(setup.detection, detector=detector or setup.named_detector or "glrt-nulling")
