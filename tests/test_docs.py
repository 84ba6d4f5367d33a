import re

import pytest

from .support import PARIS, ROOT, fenced

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_readmes_examples_run(ollama, capsys):
    ollama.script("Because of scattering.", fenced(*PARIS))
    examples = re.findall(r"```python\n(.*?)```", PAGES[0].read_text(), re.DOTALL)
    exec("\n".join(examples), {})
    assert capsys.readouterr().out == 'Because of scattering.\nget_weather {"city": "Paris"}\n'


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([\w./-]*)(?:#([\w-]+))?\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_the_messages_in_troubleshooting_are_ours():
    source = "".join(path.read_text() for path in (ROOT / "litellm_ollama_ext").rglob("*.py"))
    source = re.sub(r'"\s+f?"', "", source)
    table = (ROOT / "docs/troubleshooting.md").read_text().split("## By symptom")[0]
    cells = [line.split("|")[1] for line in table.splitlines() if line.startswith("| `")]
    quoted = [message for cell in cells for message in re.findall("`(.*?)`", cell)]
    assert [m for m in quoted if m not in source] == ["LLM Provider NOT provided"]
