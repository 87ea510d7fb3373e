import doctest
import inspect
import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from tropo_xr.base.glossary import PER_LINK, SERIES
from tropo_xr.cli import main

from .marks import cases
from .rules.surface import FORMULAS, FUNCTIONS

ROOT = Path(__file__).parents[1]
LONG_PAGES = ["README.md", "docs/tutorial.md"]
PAGES = [*LONG_PAGES, *(f"docs/{name}.md" for name in ("seasons", "moving", "service", "replay"))]
PUBLIC = {f"tx.{name}": function for name, function in FUNCTIONS.items()}
PUBLIC |= {f"tx.itu.{name}": formula for name, formula in FORMULAS.items()}


@pytest.mark.parametrize("page", cases(PAGES, lambda page: page not in LONG_PAGES))
def test_examples_run_in_order(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    blocks, names = (
        re.findall(r"```(python|sh)\n(.*?)```", (ROOT / page).read_text("utf-8"), flags=re.DOTALL),
        {},
    )
    for language, code in blocks:
        if language == "python":
            exec(code, names)
        else:
            assert {
                main(shlex.split(line)[1:]) for line in code.replace("\\\n", "").splitlines()
            } == {0}
    plt.close("all")
    assert "tx" in names
    assert "nan" not in capsys.readouterr().out.lower().split()


def test_the_glossary_is_complete():
    listed = set(re.findall(r"`(\w+)`", (ROOT / "docs/links.md").read_text("utf-8")))
    assert not {*PER_LINK, *SERIES} - listed


def test_links_between_pages_lead_somewhere():
    for page in (ROOT / "README.md", ROOT / "data/README.md", *ROOT.glob("docs/*.md")):
        for target in re.findall(r"\]\((?!https:)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


@pytest.fixture(scope="module")
def given():
    """What the reference says that its examples start from."""
    names = {}
    exec(
        re.search(
            r"```python\n(.*?)```", (ROOT / "docs/reference.md").read_text("utf-8"), flags=re.DOTALL
        )[1],
        names,
    )
    return names


@pytest.mark.filterwarnings("ignore:snapped")
@pytest.mark.parametrize("name", cases(PUBLIC, lambda name: not name.startswith("tx.report.write")))
def test_each_public_function_has_an_example_that_runs(name, given, tmp_path, monkeypatch):
    function = PUBLIC[name]
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(
        function.__doc__, dict(given), function.__name__, None, 0
    )
    assert example.examples
    assert not doctest.DocTestRunner().run(example).failed
    plt.close("all")


def sections(function):
    """The text under each of numpydoc's headings in a docstring."""
    _, *parts = re.split(r"^([A-Z][\w ]+)\n-{3,}\n", inspect.getdoc(function), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


@pytest.mark.parametrize("name", PUBLIC)
def test_each_public_function_describes_its_parameters_and_its_result(name):
    found = sections(PUBLIC[name])
    assert {"Returns", "Examples"} <= found.keys()
    assert ">>>" in found["Examples"]
    entries = re.findall(r"^(\S.*?)(?: : .*)?\n    \S", found.get("Parameters", ""), re.MULTILINE)
    described = [word.strip("\\*") for entry in entries for word in entry.split(", ")]
    assert sorted(described) == sorted(inspect.signature(PUBLIC[name]).parameters)
