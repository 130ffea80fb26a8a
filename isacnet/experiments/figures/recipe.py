"""What a figure's config says, and the simulations that it calls for."""

import itertools
from collections import ChainMap
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from isacnet.comparison.study import Variant, crossed
from isacnet.config import Config, load_config, validated
from isacnet.config.loading import read_yaml
from isacnet.config.schema import Rcs, Settings
from isacnet.experiments.figures.simulation import Experiment
from isacnet.goals.goal import Goal
from isacnet.pages.plotting import COLOURS, LINES
from isacnet.policies.spec import PolicySpec
from isacnet.support.errors import InputError, located, suggestion
from isacnet.support.storage import bundled

# Uniform power, the paper's baseline.
_BASELINE = "fpc:kappa_c=0,kappa_s=0"

Metric = Literal["miss", "scnr", "sicnr", "rate"]


class RecipeVariant(Variant):
    policy: str | None = None
    without: Literal["sensing", "communication"] | None = None
    line: Literal["-", "--", ":", "-."] | None = None


class Panel(Settings):
    """A curve for each colour with each line, and one for each of `others`, in a plot for each metric."""

    metrics: Annotated[list[Metric], Field(min_length=1)]
    colours: Annotated[list[RecipeVariant], Field(min_length=1)]
    lines: list[RecipeVariant] = []
    others: list[RecipeVariant] = []
    rcs_dbsm: list[Rcs] = []


class Difference(Settings):
    """Two curves whose statistics are compared drop by drop. Each is named by the labels of its variants."""

    of: list[str]
    minus: list[str]
    under: list[str] = []
    """Alternatives under each of which the pair is run as well."""
    close: bool = False
    """Always at the paper's full size."""
    rates_only: bool = False


class Recipe(Settings):
    format_version: int = 1
    set: dict[str, Any] = {}
    panels: Annotated[list[Panel], Field(min_length=1)]
    alternatives: list[RecipeVariant] = []
    """Variants that are not plotted: other readings of what the paper leaves open."""
    differences: list[Difference] = []


@dataclass(frozen=True)
class Curve:
    label: str
    experiment: Experiment
    rcs_dbsm: tuple[float, ...]
    style: dict[str, Any]


@dataclass(frozen=True)
class Plot:
    metric: Metric
    curves: list[Curve]
    legend: list[tuple[str, dict[str, Any]]]


@dataclass(frozen=True)
class Pair:
    first: Curve
    second: Curve
    close: bool
    rates_only: bool


def _curves(base: Config, rcs_dbsm: list[float], *axes: list[tuple[RecipeVariant, dict[str, Any]]]) -> list[Curve]:
    """One for each way to take a variant of each axis. Each variant brings its part of the style."""
    points = crossed(base, *([variant for variant, _ in own] for own in axes))
    styles = itertools.product(*([style for _, style in own] for own in axes))
    return [
        _curve(base, config, rcs_dbsm, variants, dict(ChainMap(*reversed(parts))))
        for (variants, config), parts in zip(points, styles, strict=True)
    ]


def _curve(
    base: Config, config: Config, rcs_dbsm: list[float], variants: Sequence[RecipeVariant], style: dict[str, Any]
) -> Curve:
    policy = next((v.policy for v in variants if v.policy), _BASELINE)
    PolicySpec.parse(policy)
    without = next((v.without for v in variants if v.without), None)
    if without and policy.partition(":")[0] != "fpc":
        raise InputError(f"'without' works with fpc only, not with {policy}")
    detection = config.detection.model_copy(update={"rcs_dbsm": 0.0})
    same_echo = {"detection": base.detection}
    experiment = Experiment(config.scenario, detection, Goal.of(config.model_copy(update=same_echo)), policy, without)
    return Curve(
        ", ".join(v.label for v in variants), experiment, tuple(rcs_dbsm or [config.detection.rcs_dbsm]), style
    )


def _plots(base: Config, panel: Panel) -> list[Plot]:
    colours = [
        (v, {"color": COLOURS[i % len(COLOURS)], "linestyle": v.line or "-"}) for i, v in enumerate(panel.colours)
    ]
    lines = [(v, {"linestyle": v.line or LINES[i % len(LINES)]}) for i, v in enumerate(panel.lines)]
    others = [(v, {"color": "black", "linestyle": v.line or "--"}) for v in panel.others]
    curves = _curves(base, panel.rcs_dbsm, *filter(None, (colours, lines))) + _curves(base, panel.rcs_dbsm, others)
    legend = [(v.label, {"color": "0.55"} | style) for v, style in colours + lines + others]
    # Blank entries keep the colours in a column of their own.
    legend[len(colours) : len(colours)] = [("", {"linestyle": ""})] * (len(lines + others) - len(colours))
    silent = {curve.label for curve in curves if curve.experiment.without == "communication"}
    return [
        Plot(
            metric,
            [c for c in curves if metric != "rate" or c.label not in silent],
            [e for e in legend if metric != "rate" or e[0] not in silent],
        )
        for metric in panel.metrics
    ]


def bundled_figures() -> list[str]:
    return sorted(path.stem for path in (bundled("configs") / "figures").glob("*.yaml"))


def read_recipe(name: str) -> tuple[str, dict[str, Any]]:
    """The stem of the files and the content of `3`, `fig3`, `figure-3` or a YAML file."""
    path = Path(name)
    if not path.is_file():
        stem = "figure-" + name.lower().removeprefix("figure").removeprefix("fig").lstrip("-_. ")
        if stem not in bundled_figures():
            raise InputError(f"there is no figure '{name}'; choose from 2 to 9, or give a YAML file")
        path = bundled("configs") / "figures" / f"{stem}.yaml"
    content = read_yaml(path)
    with located(path):
        validated(Recipe, content)
    return path.stem, content


def _pairs(base: Config, recipe: Recipe) -> list[Pair]:
    plotted = [variant for panel in recipe.panels for variant in panel.colours + panel.lines + panel.others]
    known = {variant.label: variant for variant in plotted + recipe.alternatives}

    def curve(labels: list[str]) -> Curve:
        for label in set(labels) - known.keys():
            raise InputError(f"differences: there is no variant '{label}'; {suggestion(label, known)}")
        ((variants, config),) = crossed(base, *([known[label]] for label in labels))
        return _curve(base, config, [], variants, {})

    return [
        Pair(curve(d.of + extra), curve(d.minus + extra), d.close, d.rates_only)
        for d in recipe.differences
        for extra in [[], *([label] for label in d.under)]
    ]


def load_figure(stem: str, content: dict[str, Any], base: Config) -> tuple[list[Plot], list[Pair]]:
    with located(stem):
        recipe = validated(Recipe, content)
        base = load_config(base, recipe.set)
        return [plot for panel in recipe.panels for plot in _plots(base, panel)], _pairs(base, recipe)
