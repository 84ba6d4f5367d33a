"""A quick reply must still look like a stream to whoever listens."""

import json

import litellm
import pytest

from litellm_ollama_ext.adapter.handler.responses import MAX_MERGED_CHARACTERS
from litellm_ollama_ext.testing import Fault

HI = [{"role": "user", "content": "Hi"}]
WORDS = [f" w{number}" for number in range(300)]


@pytest.fixture
def pieces_from(ollama, monkeypatch):
    """What each provider makes of lines that all arrive at once."""
    monkeypatch.setenv("OLLAMA_API_BASE", ollama.url)

    def read(content, thinking=()):
        messages = [{"thinking": text} for text in thinking] + [{"content": t} for t in content]
        lines = [{"model": "thinker", "message": message, "done": False} for message in messages]
        lines.append({"model": "thinker", "message": {}, "done": True, "done_reason": "stop"})
        body = b"".join(json.dumps(line).encode() + b"\n" for line in lines)
        for provider in ("ollama_chat", "corvid-ollama"):
            ollama.script(Fault.raw([body]))
            stream = litellm.completion(f"{provider}/thinker", HI, stream=True)
            deltas = [chunk.choices[0].delta for chunk in stream]
            yield {
                field: [text for delta in deltas if (text := getattr(delta, field, None))]
                for field in ("content", "reasoning_content")
            }

    return read


@pytest.mark.parametrize("field", ["content", "reasoning_content"])
def test_the_first_and_last_pieces_go_alone_and_the_rest_is_bounded(pieces_from, field):
    words = ["Start", *WORDS]
    theirs, ours = (pieces[field] for pieces in pieces_from(words, thinking=words))
    assert "".join(ours) == "".join(theirs)
    assert (ours[0], ours[-1]) == (theirs[0], theirs[-1])
    assert max(map(len, ours)) <= MAX_MERGED_CHARACTERS
    assert len(ours) < len(theirs) / 10


@pytest.mark.parametrize("count", [1, 2, 3])
def test_a_few_pieces_stay_as_they_are(pieces_from, count):
    theirs, ours = pieces_from(["One", " two", " three"][:count])
    assert ours == theirs


@pytest.mark.parametrize(
    "reply",
    [
        "[[| ##| why| ##| ]]\n|So|.\n\n|[[| ##| answer| ##| ]]\n|Paris|\n\n|[[| ##| done| ##| ]]",
        "<|why|>|So|</|why|>\n|<|answer|>|Paris|</|answer|>",
        '{"|why|":| "|So|",| "|answer|":| "|Paris|"}',
    ],
)
def test_no_chunk_spans_the_markers_of_a_field(pieces_from, reply):
    """DSPy's StreamListener takes such a chunk for a cached reply, and says nothing."""
    for pieces in pieces_from(reply.split("|")):
        assert "".join(pieces["content"]) == reply.replace("|", "")
        assert "Paris" in [text.strip() for text in pieces["content"]]
