import re
from pathlib import Path

import pytest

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


def test_the_readme_example_gives_the_exact_value(capsys):
    (example,) = blocks(ROOT / "README.md")
    assert example == (ROOT / "tutorials" / "hadamard_test.py").read_text(encoding="utf-8")
    namespace = {}
    exec(example, namespace)
    assert namespace["measured"] == pytest.approx(namespace["exact"], abs=0.01)
    assert "black-box calls" in capsys.readouterr().out
