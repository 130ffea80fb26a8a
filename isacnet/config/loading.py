"""YAML configs, `extends`, and overrides by dotted key."""

import os
import re
from collections.abc import Hashable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import ValidationError

from isacnet.config.base import FORMAT_VERSION, Settings, version_for
from isacnet.config.goals import GoalFamily, GoalSetting, named_goal, plain_name
from isacnet.config.precoders import PrecoderLike, loaded_precoder
from isacnet.config.schema import Config, Family, Scenario, Spread
from isacnet.support import limits
from isacnet.support.errors import InputError, check_version, located, suggestion
from isacnet.support.storage import PathLike, bundled, read_text

ConfigLike = Config | PathLike
S = TypeVar("S", bound=Settings)


class _Loader(yaml.SafeLoader):
    """Safe YAML in which `1e-4` is a number, `010` is ten, and a repeated key is an error."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Hashable, Any]:
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise InputError(f"line {key.start_mark.line + 1}: '{key.value}' is given twice")
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)

    def construct_yaml_int(self, node: yaml.ScalarNode) -> Any:
        return int(node.value) if re.fullmatch(r"[-+]?\d{1,30}", node.value) else node.value


_Loader.add_constructor("tag:yaml.org,2002:int", _Loader.construct_yaml_int)
_Loader.add_implicit_resolver("tag:yaml.org,2002:float", re.compile(r"^[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"), None)
_Loader.add_implicit_resolver("tag:yaml.org,2002:null", re.compile("^(none|None)$"), None)


def parsed(text: str) -> Any:
    try:
        return yaml.load(text, _Loader)
    except InputError:
        raise
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        raise InputError(f"{line}not valid YAML ({error.problem})") from None
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        raise InputError(f"not valid YAML ({str(error).splitlines()[0]})") from None


def read_yaml(path: Path) -> dict[str, Any]:
    with located(path):
        content = parsed(read_text(path, limits.SETTINGS_BYTES))
        if not isinstance(content, dict):
            raise InputError("expected lines of 'key: value'")
        check_version(content.get("format_version", 1), FORMAT_VERSION)
    return content


@cache
def _bundled_paths() -> dict[str, Path]:
    return {path.stem: path for path in sorted(bundled("configs").glob("*.yaml"))}


def _find(name: PathLike, folder: Path) -> Path:
    if (folder / name).is_file():
        return folder / name
    known = _bundled_paths()
    if str(name) not in known:
        raise InputError(f"{name}: no such config file or bundled config; {suggestion(str(name), known)}")
    return known[str(name)]


def _renamed_goal(in_force: Mapping[str, Any], name: str) -> dict[str, Any]:
    """Another goal starts from its own defaults. Naming the one in force keeps its terms."""
    same = in_force.get("name", GoalSetting().name) == plain_name(name)
    return (dict(in_force) if same else {}) | {"name": name}


def _merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in changes.items():
        if key == "goal" and isinstance(value, str):
            merged[key] = _renamed_goal(merged.get(key, {}), value)
            continue
        both = isinstance(value, dict) and isinstance(merged.get(key), dict)
        merged[key] = _merged(merged[key], value) if both else value
    return merged


def _named(settings: Settings) -> dict[str, Any]:
    """Only what somebody set. The rest may follow other settings, as the floor follows the goal."""
    return settings.model_dump(exclude_unset=True)


def _read(path: Path, depth: int = 0) -> Config:
    if path == bundled("configs") / "paper.yaml":
        # It lists the defaults, and so chooses nothing.
        return Config()
    content = read_yaml(path)
    with located(path):
        return from_contents(content, path.parent, depth)


@cache
def _bundled(path: Path) -> Config:
    """Parsing one would take longer than most allocations."""
    return _read(path)


def from_contents(given: Mapping[str, Any], folder: Path = Path(), depth: int = 0) -> Config:
    """The config of a file in `folder` that has these contents."""
    content = dict(given)
    check_version(content.get("format_version", 1), FORMAT_VERSION)
    if depth > 10:
        raise InputError("'extends' runs in a circle")
    if "extends" in content and not str(content["extends"] or "").strip():
        raise InputError("'extends' is empty; name a config such as paper or urban, or remove the line")
    parent = content.pop("extends", None)
    base = Config() if parent is None else _read(_find(str(parent), folder), depth + 1)
    return _checked(_merged(_named(base), content))


def _keys() -> list[str]:
    keys = []
    for name, value in Config():
        keys += [name, *(f"{name}.{inner}" for inner, _ in value)] if isinstance(value, Settings) else [name]
    return keys


def _unknown(place: tuple[str | int, ...], kind: type[Settings]) -> str:
    word = str(place[-1])
    if kind is not Config:
        return suggestion(word, kind.model_fields)
    if len(place) > 2:
        inner = Spread if "vary" in place[:-1] else GoalFamily if "goals" in place else Family
        return suggestion(word, inner.model_fields)
    misplaced = [key for key in _keys() if key.rpartition(".")[2] == word]
    if misplaced:
        return f"did you mean '{misplaced[0]}'?"
    return suggestion(".".join(map(str, place)), _keys())


def validated(kind: type[S], content: Mapping[str, Any]) -> S:
    """Build settings, turning the first complaint into one plain message."""
    try:
        return kind.model_validate(content)
    except ValidationError as error:
        first = error.errors()[0]
    place = ".".join(map(str, first["loc"]))
    if first["type"] == "extra_forbidden":
        raise InputError(f"unknown setting '{place}'; {_unknown(first['loc'], kind)}")
    cause = first["msg"].removeprefix("Value error, ").removeprefix("Input ")
    found = f", not {first['input']!r}" if isinstance(first["input"], str | int | float | None) else ""
    raise InputError((f"{place}: " if place else "") + cause + ("" if first["type"] == "value_error" else found))


def without_none(**settings: Any) -> dict[str, Any]:
    """Of arguments whose default is None, those that were given."""
    return {name: value for name, value in settings.items() if value is not None}


def changed(settings: S, **changes: Any) -> S:
    """A validated copy with some settings replaced."""
    return validated(type(settings), _merged(_named(settings), changes))


def _checked(content: Mapping[str, Any]) -> Config:
    """Validate a config, and the scenarios of its mixes now, not an hour into a run."""
    config = validated(Config, content)
    for name in ("mix", "validation"):
        for index, family in enumerate(getattr(config.training, name)):
            with located(f"training.{name}.{index}"):
                base = config.scenario.model_dump() | family.scenario
                validated(Scenario, base)
                for key, spread in family.vary.items():
                    if not spread.choice and isinstance(base.get(key), int):
                        raise InputError(f"vary.{key} is a whole number; vary it with 'choice'")
                    for value in spread.extremes:
                        validated(Scenario, base | {key: value})
    return config


def _pairs(items: Sequence[str]) -> dict[str, Any]:
    for item in items:
        if "=" not in item:
            raise InputError(f"expected KEY=VALUE, such as scenario.num_ues=32, not '{item}'")
    return {key.strip(): parsed(value) for key, _, value in (item.partition("=") for item in items)}


def load_config(config: ConfigLike = "paper", overrides: Mapping[str, Any] | Sequence[str] = ()) -> Config:
    """Load a bundled config by name, or a YAML file, and apply overrides.

    Overrides are `{"scenario.num_ues": 32}` or, as on the command line, `["scenario.num_ues=32"]`.
    """
    if not isinstance(config, Config | str | os.PathLike):
        raise InputError(f"expected a config's name, a path or a Config, not {type(config).__name__}")
    if not isinstance(config, Config):
        path = _find(config, Path())
        config = _bundled(path).model_copy(deep=True) if path.parent == bundled("configs") else _read(path)
    if not overrides:
        return config
    with located("override"):
        content = _named(config)
        pairs = overrides if isinstance(overrides, Mapping) else _pairs(overrides)
        # A new goal comes first, so that it does not wipe out changes to its weights.
        for key, value in sorted(pairs.items(), key=lambda pair: pair[0] != "goal"):
            for part in reversed(key.split(".")):
                value = {part: value}
            content = _merged(content, value)
        check_version(content.get("format_version", 1), FORMAT_VERSION)
        return _checked(content)


def with_flags(
    name: str, overrides: Sequence[str], flags: Mapping[str, Any], stored: bool, swept: str | None = None
) -> Config:
    """A command's config. Its flags and --set override the file, and may not contradict each other or a sweep."""
    with located("override"):
        settings = _pairs(overrides)
    if stored and any(key.startswith("scenario") for key in settings):
        raise InputError("--set scenario.… does not change stored networks; leave it out")
    flags = {
        key: parsed(value.lower()) if key == "sir_floor_db" else value for key, value in without_none(**flags).items()
    }
    for key, value in flags.items():
        if settings.get(key, value) != value:
            raise InputError(f"{key} is {value} by its own flag, but {settings[key]} by --set; give it in one place")
    if swept in flags | settings:
        raise InputError(f"{swept} is swept, and also given by a flag or by --set; give it in one place")
    if "goal" in flags:
        named_goal(flags["goal"])
    return load_config(name, flags | settings)


def dump_config(config: Config) -> str:
    content = config.model_dump(mode="json")
    return yaml.safe_dump(content | {"format_version": version_for(content)}, sort_keys=False)


def with_precoder(config: ConfigLike, precoder: PrecoderLike | None) -> Config:
    """A config with the precoder that a call was given, if any."""
    return load_config(config, {} if precoder is None else {"scenario.precoder": loaded_precoder(precoder)})
