import pytest

from litellm_ollama_ext.testing import Reply
from tests.support import ask, ask_by, text, wait_until


@pytest.mark.parametrize("way", ["stream", "astream"])
def test_a_stream_that_starts_early_loses_no_chunk(ollama, way):
    ollama.script(Reply(["One", " two", " three"]))
    assert text(ask_by(way, num_retries=1)) == "One two three"


def test_closing_it_before_the_first_read_stops_ollama(ollama):
    ollama.script(Reply(list("abcdefgh" * 9), token_delay=0.1))
    stream = ask(stream=True, num_retries=1)
    assert len(ollama.chats) == 1
    stream.completion_stream.close()
    wait_until(lambda: ollama.disconnects == 1)
