"""The options of each policy."""

from pathlib import Path
from typing import Annotated

from pydantic import ConfigDict, Field
from torch import nn

from isacnet.config.base import Settings

Exponent = Annotated[float, Field(ge=-100, le=100)]


class GnnOptions(Settings):
    """Which model runs, for how many rounds, with or without the last step and the kernels."""

    model_config = ConfigDict(arbitrary_types_allowed=True)

    checkpoint: str | Path | None = None
    model: str | nn.Module | None = None
    rounds: Annotated[int, Field(ge=1, le=1000)] | None = None
    last_step: bool = True
    runtime: bool = True


class FpcOptions(Settings):
    """The exponents of the gains, for the UEs and for the targets."""

    kappa_c: Exponent = 0.0
    kappa_s: Exponent = 1.0
    normalised: bool = True


class GradientOptions(Settings):
    """The steps of the descent, and the draws of uncertain gains in each."""

    steps: Annotated[int, Field(ge=1, le=10**6)] = 200
    draws: Annotated[int, Field(ge=1, le=4096)] = 48
    last_step: bool = True


class SensingOptions(Settings):
    """How far under its ceiling the floor is put."""

    backoff_db: Annotated[float, Field(gt=0, le=100)] = 0.5


class NoOptions(Settings):
    """For a policy that has none."""
