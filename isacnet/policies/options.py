"""The options of each policy."""

from pathlib import Path
from typing import Annotated

from pydantic import ConfigDict, Field
from torch import nn

from isacnet.config.base import Settings

Exponent = Annotated[float, Field(ge=-100, le=100)]


class GnnOptions(Settings):
    model_config = ConfigDict(arbitrary_types_allowed=True)

    checkpoint: str | Path | None = None
    model: str | nn.Module | None = None
    rounds: Annotated[int, Field(ge=1, le=1000)] | None = None
    last_step: bool = True
    runtime: bool = True


class FpcOptions(Settings):
    kappa_c: Exponent = 0.0
    kappa_s: Exponent = 1.0
    normalised: bool = True


class GradientOptions(Settings):
    steps: Annotated[int, Field(ge=1, le=10**6)] = 200
    draws: Annotated[int, Field(ge=1, le=4096)] = 48
    last_step: bool = True


class SensingOptions(Settings):
    backoff_db: Annotated[float, Field(gt=0, le=100)] = 0.5


class NoOptions(Settings):
    pass
