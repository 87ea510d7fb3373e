"""Finds the refusals and warnings in the source that give advice, and holds what the cases of rule 4 share."""

import ast
import contextlib
import io
import re
import shlex
from pathlib import Path

import tropo_xr as tx
from tropo_xr.cli import main

PACKAGE = Path(tx.__file__).parent
NAMES_A_WAY = re.compile(
    r"--[a-z]|[a-z}]=[^=]|tx\.[\w{]|links\.drop_|FILE:|tropo-xr maps"
    r"|\{(cure|[A-Z_]{4,}|\w+\.skipping\(.*\))\}"
)
LIMITS = re.compile(r"\{_?(MAX|MOST|REACH|FAR|WHAT|MAPPED)\w*\}")
NO_ADVICE = "it names the option at fault, and what that must be"


def _refusal_parts(node):
    if isinstance(node, ast.Raise) and isinstance(node.exc, ast.Call):
        return node.exc.args
    if isinstance(node, ast.Call) and getattr(node.func, "attr", "") == "refuse":
        return node.args[1:]
    return []


def _warning_parts(node):
    is_warning = isinstance(node, ast.Call) and getattr(node.func, "id", "") == "warn"
    return node.args[:1] if is_warning else []


def _messages(parts_of):
    """The file and the text of each message in the package, with the fields of its f-strings as written."""
    for path in sorted(PACKAGE.rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            texts = [
                ast.unparse(inner)
                for part in parts_of(node)
                for inner in ast.walk(part)
                if isinstance(inner, ast.JoinedStr | ast.Constant)
            ]
            if texts:
                yield path.name, " ".join(texts)


def refusals():
    return list(_messages(_refusal_parts))


def warnings():
    return list(_messages(_warning_parts))


def assert_all_are_followed(messages, cases, elsewhere):
    """Each message with advice has a case or an entry in `elsewhere`, and none of those is left over."""
    covered = [*elsewhere, *(word for words, _ in cases.values() for word in words)]
    with_advice = [one for one in messages if NAMES_A_WAY.search(LIMITS.sub("", one[1]))]
    not_followed = [one for one in with_advice if not any(word in one[1] for word in covered)]
    left_over = [word for word in covered if not any(word in text for _, text in messages)]
    places = (place.partition("::") for place in elsewhere.values() if place.startswith("tests/"))
    missing_tests = [
        f"{path}::{name}"
        for path, _, name in places
        if f"def {name}" not in (PACKAGE.parent / path).read_text(encoding="utf-8")
    ]
    faults = {"not followed": not_followed, "left over": left_over, "missing tests": missing_tests}
    assert not any(faults.values()), faults


def registry():
    """An empty dict of cases, and the decorator that adds one with the words of the messages that it must meet."""
    cases = {}

    def follows(*words):
        def register(case):
            cases[case.__name__] = words, case
            return case

        return register

    return cases, follows


def command(line):
    """Runs a command and returns its notes. A refusal is raised."""
    with (
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()) as notes,
    ):
        if main(shlex.split(line)):
            raise tx.InputError(notes.getvalue())
    return notes.getvalue()


def link(**values):
    return tx.links(
        **{"name": "A", "lat": 43.6, "lon": 1.44, "frequency": 20} | (values or {"elevation": 35})
    )


def hour(links=None, **options):
    return tx.synthesize(
        link() if links is None else links, **{"duration": "5h", "step": 60, "seed": 1} | options
    )
