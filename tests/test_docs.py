import re
from pathlib import Path

import pytest
from qiskit import transpile

from qiskit_controlize import __version__
from tests.helpers import fake, two_qubit_gates

ROOT = Path(__file__).parents[1]


def blocks(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize(
    "page", [p for p in sorted(ROOT.glob("docs/*.md")) if blocks(p)], ids=lambda p: p.name
)
def test_the_examples_of_a_page_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for block in blocks(page):
        exec(block, namespace)
    assert any(
        "qiskit_controlize" in str(getattr(value, "__module__", "")) for value in namespace.values()
    )


def test_the_readme_examples_give_the_exact_value_and_a_saving(capsys):
    box, one_line = blocks(ROOT / "README.md")
    assert box == (ROOT / "tutorials" / "hadamard_test.py").read_text(encoding="utf-8")
    namespace = {}
    exec(box, namespace)
    assert namespace["measured"] == pytest.approx(namespace["exact"], abs=0.01)
    assert "black-box calls" in capsys.readouterr().out
    exec(one_line, namespace)
    theirs = transpile(namespace["existing"], fake("Fez"), seed_transpiler=1)
    assert 3 * two_qubit_gates(namespace["isa"]) < two_qubit_gates(theirs)


def test_the_readme_links_lead_somewhere():
    links = re.findall(r"\]\(([^)#]+)#?([^)]*)\)", (ROOT / "README.md").read_text(encoding="utf-8"))
    assert links
    for path, anchor in links:
        assert (ROOT / path).exists()
        if anchor:
            assert f"# {anchor.replace('-', ' ')}" in (ROOT / path).read_text("utf-8").lower()


def test_the_version_is_the_same_everywhere():
    assert f"version: {__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    assert re.findall("## (.*)", (ROOT / "CHANGELOG.md").read_text("utf-8"))[0] == __version__


def test_the_troubleshooting_page_quotes_real_warnings():
    page = (ROOT / "docs" / "troubleshooting.md").read_text(encoding="utf-8")
    source = "".join(path.read_text("utf-8") for path in ROOT.glob("qiskit_controlize/**/*.py"))
    quotes = re.findall(r'^\| "(.*?)" \|', page, re.MULTILINE)
    assert quotes
    assert [quote for quote in quotes if quote not in source] == []
