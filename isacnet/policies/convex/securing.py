"""The ways of lifting powers over the floor, cheapest first."""

from collections.abc import Iterator

import numpy as np

from isacnet.policies.convex.boost import boosted
from isacnet.policies.convex.problem import Links
from isacnet.policies.convex.start import mixed_with_safe
from isacnet.support import sizes
from isacnet.support.progress import progress


def secured(
    links: Links, share: np.ndarray, floor: float, safe: np.ndarray | None, has_other: bool
) -> Iterator[tuple[np.ndarray, str]]:
    """Shares above the linear `floor` that are made from `share`, each with a note if a solver had a hand in it.

    `safe` holds shares that reach the ceiling, if that is known. A caller that `has_other` shares above the floor is
    spared the crudest way.
    """
    light = links.illumination()
    if (raised := boosted(links, light, share, floor)) is not None:
        yield raised, ""
    if safe is None:
        return
    if links.num_ues > sizes.UES_FOR_QUICK_PROGRAMS:
        from isacnet.policies.convex.top_up import topped_up

        with progress("Securing the floor"):
            topped = topped_up(links, light, share, safe, floor)
        yield topped, "a linear program secured the floor"
    elif not has_other:
        yield mixed_with_safe(links, share, safe, floor), ""
