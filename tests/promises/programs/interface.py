"""Describes what programs can rely on, in whichever Tender it is run with.

Given a list of Python names it describes those, wherever they now come from. Given none, it finds
the public ones itself.
"""

import ast
import enum
import importlib
import inspect
import json
import pkgutil
import sys
import typing
from pathlib import Path

import prometheus_client
import pydantic
import typer

import tender
from tender.cli.main import app
from tender.console.app import create_app
from tender.console.settings import ConsoleSettings
from tender.runtime.service import find_service

PACKAGES = ["tender.sdk", "tender.core", "tender.simulation"]
OFFERED_BY_THE_DOCS = ["tender.workflows:plan_file"]
SERVICES = ["gateway", "settlement", "agent", "estimator", "executor"]
DUNDERS = {"__enter__", "__exit__", "__iter__", "__len__", "__getitem__", "__call__"}
NONE = "(none)"


def public_names():
    modules = ["tender.errors", *PACKAGES]
    for package in PACKAGES:
        found = pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}.")
        modules += [each.name for each in found if "._" not in each.name]
    names = [f"tender:{name}" for name in tender.__all__] + OFFERED_BY_THE_DOCS
    for module in map(importlib.import_module, modules):
        own = {*getattr(module, "__all__", ()), *defined_in(module)}
        names += [f"{module.__name__}:{name}" for name in own if not name.startswith("_")]
    return names


def defined_in(module):
    for node in ast.parse(inspect.getsource(module)).body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            targets = getattr(node, "targets", None) or [node.target]
            yield from (n.id for t in targets for n in ast.walk(t) if isinstance(n, ast.Name))


def plain(value):
    """A default or a constant, where it is simple enough to compare."""
    if value is inspect.Parameter.empty:
        return NONE
    return repr(value) if isinstance(value, str | int | float | enum.Enum | None) else "(some)"


def parameters(function):
    try:
        listed = inspect.signature(function).parameters.values()
    except ValueError:
        return []
    return [[each.name, each.kind.name, plain(each.default)] for each in listed]


def python(names):
    """Each callable with its parameters, and everything else that there is with none."""
    found = {}
    for name in names:
        module, _, attribute = name.partition(":")
        try:
            thing = getattr(importlib.import_module(module), attribute)
        except (ImportError, AttributeError):
            continue
        is_callable = inspect.isclass(thing) or inspect.isroutine(thing)
        found[name] = parameters(thing) if is_callable else []
        if inspect.isclass(thing):
            found |= {f"{name}.{member}": each for member, each in members(thing)}
    return found


def members(kind):
    for base in kind.__mro__:
        if base.__module__.startswith("tender") or issubclass(base, Exception):
            yield f"(is a {base.__name__})", []
        if base.__module__.startswith("tender"):
            for name in {*vars(base), *vars(base).get("__annotations__", ())}:
                if name in DUNDERS or not name.startswith("_"):
                    member = getattr(kind, name, None)
                    is_method = inspect.isfunction(member) or inspect.ismethod(member)
                    yield name, parameters(member) if is_method else []
    if issubclass(kind, Exception) and hasattr(kind, "exit_status"):
        yield f"(exits {kind.exit_status} as {kind.reason})", []
    if issubclass(kind, enum.Enum):
        yield from ((f"({each.name} is {each.value})", []) for each in kind)
    if kind is tender.Job:
        (fields,) = typing.get_args(typing.get_type_hints(kind.__init__)["fields"])
        yield from ((f"(takes {name})", []) for name in fields.__annotations__)


def commands(command, path="tender"):
    """Each command with its arguments and flags, spelled like a function's parameters."""
    listed = []
    for each in command.params:
        default = NONE if each.required else plain(each.default)
        if each.param_type_name == "argument":
            listed.append([each.name, "POSITIONAL_ONLY", default])
            continue
        takes = "" if each.is_flag else " VALUE..." if each.multiple else " VALUE"
        kind = each.type_descriptor.annotation
        choices = typing.get_args(kind) if typing.get_origin(kind) is typing.Literal else ()
        values = [takes, *(f"={choice}" for choice in choices)]
        flags = (*each.opts, *each.secondary_opts)
        listed += [[flag + value, "KEYWORD_ONLY", default] for flag in flags for value in values]
    yield path, listed
    for name in list(getattr(command, "commands", ())):
        yield from commands(command.commands[name], f"{path} {name}")


def settings(model):
    for name, field in model.model_fields.items():
        yield [name, "KEYWORD_ONLY", NONE if field.is_required() else "(some)"]


def nested_settings(model, path):
    yield path, list(settings(model))
    for name, field in model.model_fields.items():
        for kind in (field.annotation, *typing.get_args(field.annotation)):
            if inspect.isclass(kind) and issubclass(kind, pydantic.BaseModel):
                yield from nested_settings(kind, f"{path}{name}__")


def routes():
    application = create_app(ConsoleSettings("127.0.0.1:1", "127.0.0.1:0", Path()), None)._app
    for path, methods in application.openapi()["paths"].items():
        for method, operation in methods.items():
            asked = [each for each in operation.get("parameters", ()) if each["in"] == "query"]
            listed = [
                [e["name"], "KEYWORD_ONLY", NONE if e["required"] else "(some)"] for e in asked
            ]
            yield f"{method.upper()} {path}", listed


def main():
    models = [find_service(name).settings for name in SERVICES]
    described = {
        "python": python(json.load(sys.stdin) or public_names()),
        "commands": dict(commands(typer.main.get_group(app))),
        "settings": {
            path: fields
            for model in models
            for path, fields in nested_settings(model, model.model_config["env_prefix"])
        },
        "routes": dict(routes()),
        "metrics": {
            each.name: []
            for each in prometheus_client.REGISTRY.collect()
            if each.name.startswith("tender")
        },
    }
    json.dump(described, sys.stdout)


main()
