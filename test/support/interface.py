"""The public interface as lines of text, to compare with the stored lists in test/data/interface."""

import dataclasses
import inspect
import json
from enum import Enum

import click
from pydantic import BaseModel

import ricloc_core
from support.paths import DATA, ROOT


def assert_kept(name, lines):
    """Programs rely on every stored line: add to a list, and never change or remove one."""
    stored, lines = set((DATA / "interface" / f"{name}.txt").read_text().splitlines()), set(lines)
    assert sorted(stored - lines) == [], "these were released and must stay"
    assert sorted(lines - stored) == [], f"add these to test/data/interface/{name}.txt"


def python_names():
    for name in ricloc_core.__all__:
        thing = getattr(ricloc_core, name)
        yield name
        if not inspect.isclass(thing):
            yield from _arguments(name, thing)
        elif issubclass(thing, Enum):
            yield from (f"{name}.{member.name} = {member.value}" for member in thing)
        elif issubclass(thing, BaseModel):
            yield from (f"{name}.{key}" for key in keys(thing().model_dump()))
            yield from _members(name, thing)
        else:
            yield from (f"{name} is a {base.__name__}" for base in thing.__bases__ if base is not object)
            yield from (f"{name}.{f.name}" for f in _fields(thing) if not f.name.startswith("_"))
            yield from _members(name, thing)


def _fields(kind):
    return dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()


def _members(name, kind):
    for key in vars(kind):
        if key == "__init__" or not key.startswith(("_", "model_")):
            yield f"{name}.{key}"
            if inspect.isfunction(member := getattr(kind, key)) or inspect.ismethod(member):
                yield from _arguments(f"{name}.{key}", member)


def _arguments(name, function):
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        where = "keyword" if argument.kind is argument.KEYWORD_ONLY else place
        yield f"{name}({where}: {argument.name}{'' if argument.default is argument.empty else ', optional'})"


def flags(command, prefix="ricloc"):
    yield prefix
    for parameter in command.params:
        names = [*parameter.opts, *parameter.secondary_opts] if isinstance(parameter, click.Option) else []
        yield from (f"{prefix} {name}" for name in names)
    for name, inner in getattr(command, "commands", {}).items():
        yield from flags(inner, f"{prefix} {name}")


def keys(content, prefix=""):
    for key, value in content.items():
        yield f"{prefix}{key}"
        if isinstance(value, dict) and key != "reasons":
            yield from keys(value, f"{prefix}{key}.")


def json_keys(label, text):
    return (f"{label}: {key}" for key in keys(json.loads(text)))


def message_fields():
    for path in (*ROOT.glob("msg/*.msg"), *ROOT.glob("srv/*.srv")):
        for part, text in enumerate(path.read_text().split("---")):
            fields = [line for line in text.splitlines() if line and not line.startswith("#")]
            yield from (f"{path.name}, part {part}, field {place}: {field}" for place, field in enumerate(fields))
