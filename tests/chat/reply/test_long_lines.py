"""A line that is read in many steps. `make bench` measures how long each keeps others waiting."""

import pytest

from litellm_ollama_ext.testing import Reply

from ...support import PARIS, TOOLS, ask_by, calls, fenced, text


@pytest.mark.parametrize("way", ["whole", "stream"])
def test_all_of_it_arrives_in_order_before_the_reply_is_judged(ollama, way):
    far_away = ("get_weather", {"city": "far\n" * 10_000})
    prose = "[a] " * 3_000
    ollama.script(Reply([f"{prose}\n{fenced(*far_away)}\n", fenced(*PARIS)]))
    response = ask_by(way, "llama", tools=TOOLS, num_ctx=2**16)
    assert (calls(response), text(response)) == ([far_away, PARIS], prose)
    assert len(ollama.chats) == 1
