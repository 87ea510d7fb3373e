import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from tropo_xr.base.glossary import PER_LINK, SERIES
from tropo_xr.cli import main

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md"])
def test_examples_run_in_order(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    blocks, names = re.findall(r"```(python|sh)\n(.*?)```", (ROOT / page).read_text("utf-8"), flags=re.DOTALL), {}
    for language, code in blocks:
        if language == "python":
            exec(code, names)
        else:
            assert {main(shlex.split(line)[1:]) for line in code.splitlines()} == {0}
    plt.close("all")
    assert "tx" in names
    assert "nan" not in capsys.readouterr().out.lower().split()


def test_the_glossary_is_complete():
    listed = set(re.findall(r"`(\w+)`", (ROOT / "docs/links.md").read_text("utf-8")))
    assert not {*PER_LINK, *SERIES} - listed


def test_links_between_pages_lead_somewhere():
    for page in (ROOT / "README.md", ROOT / "data/README.md", *ROOT.glob("docs/*.md")):
        for target in re.findall(r"\]\(([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
