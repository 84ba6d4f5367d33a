"""The many spellings of an Ollama address, reduced to one."""

import base64
import ipaddress
import re
import socket
from dataclasses import dataclass, field
from functools import lru_cache
from urllib.parse import unquote

import httpx

OLLAMA_PORT = 11434
_SCHEME_PORTS = {"http": 80, "https": 443}
# A server listens on these; a client reaches it on loopback.
_WILDCARDS = {"": "127.0.0.1", "0.0.0.0": "127.0.0.1", "::": "::1"}
_API_SUFFIX = re.compile(r"/(v1(/chat/completions)?|api(/chat|/generate|/embed)?)$")
_HOST_NAME = re.compile(r"[\w-]{1,63}(\.[\w-]{1,63})*\.?")
_PATH = re.compile(r"[^\s?#,\x00-\x1f\x7f\ud800-\udfff]*")
_USERINFO = re.compile(r"^(\w+://)?.*@", re.DOTALL)


@dataclass(frozen=True, slots=True)
class Address:
    """Where a server is. `url` holds no credentials, so it is safe to show."""

    url: str
    identity: str
    """Equal for all spellings of one server, so that they share one budget."""
    is_this_machine: bool
    lacks_port: bool
    """`http://host` means port 80, which is rarely what its author meant."""
    basic_auth: str | None = field(default=None, repr=False)


@lru_cache(maxsize=256)
def parse_address(text: str) -> Address:
    """Read an address as Ollama reads OLLAMA_HOST. Raises ValueError if it is none."""
    text = text.strip().strip("\"'").strip()
    if text == "ollama.com":
        text = "https://ollama.com"
    scheme, has_scheme, rest = text.partition("://")
    scheme, rest = (scheme.lower(), rest) if has_scheme else ("http", text)
    if scheme not in _SCHEME_PORTS:
        raise ValueError("the scheme must be http or https")

    userinfo, rest = _split_userinfo(rest)
    authority, slash, path = rest.partition("/")
    host, given_port = _split_port(authority)
    host = _canonical_host(host)
    port = given_port or (_SCHEME_PORTS[scheme] if has_scheme else OLLAMA_PORT)
    if not _PATH.fullmatch(path):
        raise ValueError("the path may hold no space, comma or query")
    prefix = _API_SUFFIX.sub("", (slash + path).rstrip("/")).rstrip("/")

    shown_host = f"[{host}]" if ":" in host else host
    shown_port = "" if port == _SCHEME_PORTS[scheme] else f":{port}"
    server = "127.0.0.1" if host in ("localhost", "::1") else shown_host
    return Address(
        url=f"{scheme}://{shown_host}{shown_port}{prefix}",
        identity=f"{server}:{port}{prefix}",
        is_this_machine=_is_this_machine(host),
        lacks_port=port == 80 and not given_port,
        basic_auth=_basic_auth(userinfo) if userinfo else None,
    )


def without_credentials(text: str) -> str:
    """A text that may be a URL with a password, made safe to show."""
    return _USERINFO.sub(r"\1***@", text)


def _split_userinfo(rest: str) -> tuple[str, str]:
    authority = rest.partition("/")[0]
    if "@" in authority:
        userinfo = authority.rpartition("@")[0]
        return userinfo, rest[len(userinfo) + 1 :]
    # `user:pa/ss@host`: what looks like a bad port is the start of a password.
    if "@" in rest and re.fullmatch(r"[^\[\]:]*:(?!\d+$).*", authority):
        userinfo, _, rest = rest.rpartition("@")
        return userinfo, rest
    return "", rest


def _split_port(authority: str) -> tuple[str, int | None]:
    if authority.startswith("["):
        host, _, port = authority[1:].partition("]")
        port = port.removeprefix(":")
    elif authority.count(":") > 1:
        host, port = authority, ""
    else:
        host, _, port = authority.partition(":")
    if "," in port:
        raise ValueError("it is a list")
    # Like Ollama, take an unusable port as none.
    is_usable = re.fullmatch(r"[0-9]{1,5}", port) and 0 < int(port) < 65536
    return host, int(port) if is_usable else None


def _canonical_host(host: str) -> str:
    if ":" in host:
        host = str(ipaddress.IPv6Address(host))
    elif re.fullmatch(r"\d+(\.\d+){3}", host):
        host = str(ipaddress.IPv4Address(host))
    elif _HOST_NAME.fullmatch(host):
        host = _as_ascii(host)
    elif host:
        raise ValueError("the host name has characters that none can have")
    return _WILDCARDS.get(host, host)


def _as_ascii(name: str) -> str:
    try:
        url = httpx.URL(f"http://{name}")
    except httpx.InvalidURL as error:
        raise ValueError("it is no international host name") from error
    # Reading `host` decodes the name, which raises ValueError if that cannot be done.
    return url.host and url.raw_host.decode()


def _is_this_machine(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host in ("localhost", socket.gethostname().lower()) or host.endswith(".localhost")


def _basic_auth(userinfo: str) -> str:
    user, _, password = userinfo.partition(":")
    return "Basic " + base64.b64encode(f"{unquote(user)}:{unquote(password)}".encode()).decode()
