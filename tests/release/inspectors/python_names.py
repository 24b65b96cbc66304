"""Describes public Python names as the running version has them.

Reads `{module: [name]}`, where an empty list stands for the module's `__all__`. Prints a
description in the form that `tests.support.compatibility.losses` compares.
"""

import dataclasses
import importlib
import inspect
import json
import sys
from collections.abc import Mapping


def plain(value):
    """Turn a default or a constant into JSON, field by field, so that new fields do no harm."""
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value)]
        return {name: plain(getattr(value, name)) for name in names}
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    return repr(value)


def default_factories(subject):
    if not dataclasses.is_dataclass(subject):
        return {}
    return {
        field.name: field.default_factory
        for field in dataclasses.fields(subject)
        if field.default_factory is not dataclasses.MISSING
    }


def describe_call(subject):
    """Say how each argument can be given, and which must be."""
    factories = default_factories(subject)
    arguments = {}
    required = []
    for position, (name, parameter) in enumerate(inspect.signature(subject).parameters.items()):
        ways = arguments[name] = {}
        if parameter.kind in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD):
            ways["position"] = position
        if parameter.kind in (parameter.KEYWORD_ONLY, parameter.POSITIONAL_OR_KEYWORD):
            ways["keyword"] = True
        if name in factories:
            ways["default"] = plain(factories[name]())
        elif parameter.default is not parameter.empty:
            ways["default"] = plain(parameter.default)
        elif parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            required.append(name)
    return {"arguments": arguments, "required": required}


def describe_member(member):
    """Describe a method by its arguments, and a constant by the choices that it lists."""
    if inspect.isfunction(member) or inspect.ismethod(member):
        return describe_call(member)
    if isinstance(member, tuple | Mapping):
        return {"has": dict.fromkeys(map(str, member), True)}
    return {"method": False}


def describe_class(subject):
    built_in = [base for base in subject.__mro__ if base.__module__ == "builtins"]
    inherited = {name for base in built_in for name in dir(base)}
    members = [name for name in dir(subject) if not name.startswith("_") and name not in inherited]
    description = {
        "is a": {base.__name__: True for base in built_in},
        "members": {name: describe_member(getattr(subject, name)) for name in members},
    }
    if issubclass(subject, tuple):
        description["unpacks to"] = list(subject._fields)
    if not issubclass(subject, Exception):
        description |= describe_call(subject)
    return description


def describe(subject):
    if inspect.isfunction(subject):
        return describe_call(subject)
    if inspect.isclass(subject):
        return describe_class(subject)
    return {"value": plain(subject)}


def describe_module(module_name, names):
    module = importlib.import_module(module_name)
    present = [name for name in names or module.__all__ if hasattr(module, name)]
    return {name: describe(getattr(module, name)) for name in present}


if __name__ == "__main__":
    wanted = json.load(sys.stdin)
    print(json.dumps({module: describe_module(module, names) for module, names in wanted.items()}))
