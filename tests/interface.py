"""Lists the public interface, one name, argument or flag a line.

`python -m tests.interface` adds it to `released_interface.txt`, which freezes it at a release.
"""

import argparse
import importlib
import inspect
from pathlib import Path
from types import ModuleType
from unittest import mock

import tropo_xr as tx
from tropo_xr import errors
from tropo_xr.cli import parser

RELEASED = Path(__file__).with_name("released_interface.txt")
PIPELINES = Path(__file__).parents[1] / "pipelines"


def _public(module):
    if hasattr(module, "__all__"):
        return {name: getattr(module, name) for name in module.__all__}
    return {
        name: value
        for name, value in vars(module).items()
        if not name.startswith("_")
        and (
            name.isupper()
            or (callable(value) and getattr(value, "__module__", "") == module.__name__)
        )
    }


def _arguments(path, function):
    for position, (name, parameter) in enumerate(inspect.signature(function).parameters.items()):
        by_position = parameter.kind in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD)
        yield f"{path}({name})"
        if by_position:
            yield f"{path}({name}) at {position}"
        if parameter.default is not parameter.empty:
            yield f"{path}({name}) is optional"
        elif parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
            yield f"{path}({name}) is required"


def _names(path, module):
    for name, value in _public(module).items():
        yield f"{path}.{name}"
        if isinstance(value, ModuleType):
            yield from _names(f"{path}.{name}", value)
        elif inspect.isfunction(value):
            yield from _arguments(f"{path}.{name}", value)
        elif inspect.isclass(value):
            yield from (f"{path}.{name} is a {base.__name__}" for base in value.__mro__[1:-1])
            yield from (
                f"{path}.{name}.{field} at {at}"
                for at, field in enumerate(getattr(value, "_fields", ()))
            )


def _flags(path, command):
    for action in command._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, inner in action.choices.items():
                yield from _flags(f"{path} {name}", inner)
            continue
        for flag in action.option_strings or [f"<{action.dest}>"]:
            yield f"{path} {flag}"
            yield f"{path} {flag} is {'required' if action.required else 'optional'}"
            yield from (f"{path} {flag} {choice}" for choice in action.choices or ())


class _Parsing(Exception):
    """Stops a script as soon as its parser is built, and carries that parser."""


def _pipelines():
    def stop(own_parser, argv):
        raise _Parsing(own_parser)

    for path in PIPELINES.glob("*.py"):
        script = importlib.import_module(f"pipelines.{path.stem}")
        yield from _names(f"pipelines.{path.stem}", script)
        try:
            with mock.patch.object(argparse.ArgumentParser, "parse_args", stop):
                script.main([])
        except _Parsing as parsing:
            yield from _flags(f"pipelines/{path.name}", parsing.args[0])


def interface():
    return sorted(
        {
            *_names("tx", tx),
            *_names("tropo_xr.errors", errors),
            *_flags("tropo-xr", parser()),
            *_pipelines(),
        }
    )


if __name__ == "__main__":
    lines = {
        *RELEASED.read_text().splitlines(),
        *(line for line in interface() if not line.endswith(" is required")),
    }
    RELEASED.write_text("".join(f"{line}\n" for line in sorted(lines)))
