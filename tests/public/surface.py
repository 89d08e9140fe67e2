"""Lists the public surface, a fact a line. `python -m tests.public.surface` prints it."""

import argparse
import dataclasses
import functools
import importlib
import inspect

from cmccodec.cli import COMMANDS, build_parser

MODULES = [
    "cmccodec",
    "cmccodec.coding",
    "cmccodec.datasets",
    "cmccodec.evaluation",
    "cmccodec.export",
    "cmccodec.features",
    "cmccodec.gateway",
    "cmccodec.gateway.links",
    "cmccodec.learning",
    "cmccodec.recordings",
]
# What the package's own parts call on each other, and users have no need of.
INTERNAL_MEMBERS = {
    *("to_plain", "from_plain", "bind", "check", "inputs", "null_shapes", "level_probabilities"),
    *("check_has", "with_references", "passband", "signal", "bins"),
    *("columns", "trimmed", "check_profile", "beyond_c", "with_profile"),
}
# Users get these back and never build them, so their fields are public and their arguments not.
RETURNED_ONLY = {
    *("Frame", "Gap", "Rejected", "Dataset", "SignalInfo", "Simulation", "Stretch", "Trial"),
    *("Results", "Arrival", "Counts", "LinkPlan", "LinkReport", "Fit", "Channel"),
    *("EncodingReport", "RecordedSignal", "Recording", "Signals", "Footprint"),
}
INTERNAL_PATHS = {
    *(f"cmccodec.evaluation.Results.{name}" for name in ("plan", "overviews")),
    *(f"cmccodec.gateway.links.Link.{name}" for name in ("cut", "upkeep_milliwatts")),
    "cmccodec.learning.Model.to_json",
}


def describe_default(value):
    is_plain = isinstance(value, str | int | float | tuple | None) and len(repr(value)) < 80
    return repr(value) if is_plain else "..."


def parameters(path, function):
    listed = [
        each for each in inspect.signature(function).parameters.values() if each.name != "self"
    ]
    for position, each in enumerate(listed):
        if not each.name.startswith("_"):
            place = position if each.kind is each.POSITIONAL_OR_KEYWORD else "keyword"
            default = "" if each.default is each.empty else f" = {describe_default(each.default)}"
            yield f"{path}({place}: {each.name}{default})"


def members(path, cls):
    own = [base for base in cls.__mro__ if base.__module__.startswith("cmccodec")]
    if cls.__name__ in RETURNED_ONLY:
        fields = getattr(cls, "__dataclass_fields__", ())
        yield from (f"{path}.{name}" for name in fields if not name.startswith("_"))
    elif dataclasses.is_dataclass(cls) or any("__init__" in vars(base) for base in own):
        yield from parameters(path, cls)
    for name in sorted({name for base in own for name in vars(base)} - INTERNAL_MEMBERS):
        member = inspect.getattr_static(cls, name)
        if name == "chance_levels" and inspect.isfunction(member):
            continue
        if name.startswith("_") or name in getattr(cls, "__dataclass_fields__", ()):
            continue
        if inspect.isfunction(member) or isinstance(member, classmethod | staticmethod):
            if getattr(cls, name).__module__.startswith("cmccodec"):
                yield f"{path}.{name}"
                yield from parameters(f"{path}.{name}", getattr(cls, name))
        elif isinstance(member, property | functools.cached_property) or issubclass(cls, tuple):
            yield f"{path}.{name}"


def python_surface():
    for module in map(importlib.import_module, MODULES):
        for name in sorted(module.__all__):
            path, value = f"{module.__name__}.{name}", getattr(module, name)
            yield path
            if inspect.isclass(value):
                yield from members(path, value)
            elif inspect.isfunction(value):
                yield from parameters(path, value)


def command_surface():
    for command in COMMANDS:
        actions = build_parser(command)._actions
        (commands,) = (each for each in actions if isinstance(each, argparse._SubParsersAction))
        for action in commands.choices[command]._actions[1:]:
            for flag in action.option_strings or [action.dest.upper()]:
                default = (
                    " required" if action.required else f" = {describe_default(action.default)}"
                )
                yield f"cmccodec {command} {flag}{default}"
                yield from (f"cmccodec {command} {flag} {each}" for each in action.choices or ())


def surface():
    facts = (*python_surface(), *command_surface())
    return [each for each in facts if each.partition("(")[0] not in INTERNAL_PATHS]


if __name__ == "__main__":
    print(*surface(), sep="\n")
