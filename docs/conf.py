"""`make docs`. The pages are plain Markdown, so the contents and the reference are put together here."""

import argparse
import inspect
import re
import shutil
import sys
from pathlib import Path

import tropo_xr as tx
from tropo_xr.cli.arguments import parser

ROOT = Path(__file__).parents[1]
RESULT_WORDS = (
    "links",
    "availability",
    "exceedance",
    "throughput",
)  # more often a variable than the function

project, release = "tropo-xr", tx.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
napoleon_google_docstring, napoleon_use_param, napoleon_use_rtype = False, False, False
html_theme, html_title, root_doc = "furo", "tropo-xr", "README"
default_role, autodoc_typehints, add_module_names = "literal", "none", False
myst_heading_anchors, smartquotes, html_show_copyright = 3, False, False


def functions(module):
    for name in getattr(module, "__all__", vars(module)):
        function = getattr(module, name)
        if (
            inspect.isfunction(function)
            and function.__module__.startswith(module.__name__)
            and name[0] != "_"
        ):
            yield name


def contents(pages):
    return "\n```{toctree}\n:maxdepth: 1\n\n" + "\n".join(pages) + "\n```\n"


def write_module(folder, title, module, submodules=()):
    pages = [f"{title}.{name}" for name in functions(module)]
    for page, name in zip(pages, functions(module), strict=True):
        directive = f".. autofunction:: {module.__name__}.{name}\n\nExamples start from :doc:`these names <reference>`."
        (folder / f"{page}.rst").write_text(
            f"``{page}``\n{'=' * (len(page) + 4)}\n\n{directive}\n", "utf-8"
        )
    (folder / f"{title}.md").write_text(
        f"# `{title}`\n\n{inspect.getdoc(module)}\n{contents([*pages, *submodules])}", "utf-8"
    )
    return title


def help_pages(command):
    yield f"## {command.prog}\n\n```text\n{command.format_help()}```\n"
    for action in command._actions:
        if isinstance(action, argparse._SubParsersAction):
            for inner in action.choices.values():
                yield from help_pages(inner)


def gather(app):
    source = Path(app.srcdir)
    for name in ("docs", "data", "pipelines"):
        shutil.copytree(ROOT / name, source / name)
    for name in ("LICENSE", "NOTICE"):
        shutil.copy(ROOT / name, source)
    readme, folder = (ROOT / "README.md").read_text("utf-8"), source / "docs"
    pages = re.findall(r"^\| \[.*?\]\((docs/\w+)\.md\)", readme, flags=re.MULTILINE)
    hidden = contents([*pages, "data/README"]).replace(":maxdepth: 1", ":hidden:")
    (source / "README.md").write_text(readme + hidden, "utf-8")
    models = [
        write_module(folder, f"tx.itu.{name}", getattr(tx.itu, name)) for name in tx.itu.__all__
    ]
    parts = [write_module(folder, "tx", tx)]
    parts += [
        write_module(folder, f"tx.{name}", getattr(tx, name))
        for name in ("stats", "report", "maps")
    ]
    parts += [write_module(folder, "tx.itu", tx.itu, models), "commands"]
    (folder / "commands.md").write_text("\n".join(["# Commands\n", *help_pages(parser())]), "utf-8")
    with (folder / "reference.md").open("a", encoding="utf-8") as page:
        page.write(contents(parts))


def link_functions(app, what, name, obj, options, lines):
    """A public function in backticks becomes a link, unless the word is also an argument here."""
    own = name.rpartition(".")[0]
    targets = {f"tx.{word}": f"tropo_xr.{word}" for word in functions(tx)}
    targets |= {f"tx.stats.{word}": f"tropo_xr.stats.{word}" for word in functions(tx.stats)}
    targets |= {word: f"tropo_xr.{word}" for word in functions(tx)}
    targets |= {word: f"{own}.{word}" for word in functions(sys.modules[own])}
    for word in (*inspect.signature(obj).parameters, obj.__name__, *RESULT_WORDS):
        targets.pop(word, None)
    lines[:] = [
        re.sub(
            r"`([\w.]+)`",
            lambda m: f":func:`{m[1]} <{targets[m[1]]}>`" if m[1] in targets else m[0],
            line,
        )
        for line in lines
    ]


def setup(app):
    app.connect("autodoc-process-docstring", link_functions)
    app.connect("builder-inited", gather)
