import pytest

from litellm_ollama_ext.testing import Model

from .test_list_models import rows


@pytest.mark.parametrize(
    ("vram", "shown"), [(0, "CPU"), (1000, "GPU"), (999, "99% GPU, 1% CPU"), (1, "1% GPU, 99% CPU")]
)
def test_ps(run, start, vram, shown):
    server = start([Model("m", size=1000, size_vram=vram)])
    server.load("m", 2048)
    row = rows(run("ps", "--host", server.url).out)[1]
    assert row == ["m:latest", "1.0 kB", shown, "2048", "in 5 min", server.url]
    assert run("ps", "--json", "--host", server.url).json[0]["size_vram"] == vram
