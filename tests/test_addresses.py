import base64

import httpx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from litellm_ollama_ext.addresses import parse_address, without_credentials


@pytest.mark.parametrize(
    ("written", "url"),
    [
        ("", "http://127.0.0.1:11434"),
        ("myhost", "http://myhost:11434"),
        ("MyHost:8080", "http://myhost:8080"),
        ("http://myhost", "http://myhost"),
        ("HTTPS://myhost", "https://myhost"),
        ("0.0.0.0", "http://127.0.0.1:11434"),
        ("http://0.0.0.0:9", "http://127.0.0.1:9"),
        ("::", "http://[::1]:11434"),
        ("[::]:9", "http://[::1]:9"),
        (":8080", "http://127.0.0.1:8080"),
        ("::1", "http://[::1]:11434"),
        ("[::1]", "http://[::1]:11434"),
        ("[::1]:8080", "http://[::1]:8080"),
        ("myhost/ollama", "http://myhost:11434/ollama"),
        (' "myhost:1" ', "http://myhost:1"),
        ("' myhost '", "http://myhost:11434"),
        ("myhost:99999", "http://myhost:11434"),
        ("myhost:abc", "http://myhost:11434"),
        ("myhost:", "http://myhost:11434"),
        ("ollama.com", "https://ollama.com"),
        ("8080", "http://8080:11434"),
        ("my_service:1/", "http://my_service:1"),
        ("h:1/v1", "http://h:1"),
        ("h:1/v1/", "http://h:1"),
        ("h:1/api", "http://h:1"),
        ("h:1/llm/api/chat", "http://h:1/llm"),
        ("h:1/api/llm", "http://h:1/api/llm"),
        ("h:1/myapi", "http://h:1/myapi"),
        ("h:1/@team/llm", "http://h:1/@team/llm"),
    ],
)
def test_spellings(written, url):
    assert parse_address(written).url == url


@pytest.mark.parametrize(
    ("written", "password"),
    [("me:s3%40t", "s3@t"), ("me:s3@t", "s3@t"), ("me:s3/t", "s3/t"), ("me:s:t", "s:t")],
)
def test_credentials_are_kept_but_never_shown(written, password):
    address = parse_address(f"https://{written}@h:1/p")
    assert address.url == "https://h:1/p"
    assert address.basic_auth == "Basic " + base64.b64encode(f"me:{password}".encode()).decode()
    assert "Basic" not in repr(address)
    assert without_credentials(f"https://{written}@h:1/p") == "https://***@h:1/p"


def test_spellings_of_one_server_share_an_identity():
    spellings = ["localhost", "0.0.0.0", "http://127.0.0.1:11434/v1", "u:p@localhost"]
    assert len({parse_address(written).identity for written in spellings}) == 1


@pytest.mark.parametrize("written", ["ftp://h", "a,b", "a:1,b:2", "a b", "h/x?y", "1.2.3.999"])
def test_what_is_no_address_is_refused(written):
    with pytest.raises(ValueError):
        parse_address(written)


PIECES = st.sampled_from([*":/@[].%,' \n", "http://", "h", "1", "::", "api", "xn--", "ü", "٣"])


@settings(max_examples=500, deadline=None, derandomize=True)
@given(st.lists(PIECES | st.text(max_size=2), max_size=10).map("".join))
def test_any_text_is_refused_or_gives_a_usable_url(written):
    try:
        address = parse_address(written)
    except ValueError:
        return
    request = httpx.Request("GET", address.url + "/api/tags")
    assert not request.url.userinfo
    assert request.url.path.endswith("/api/tags")
