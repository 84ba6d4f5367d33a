"""Which of the user's variables the command gets, and which the proxy."""

import os
import re
from collections.abc import Sequence

from ...settings import BEHIND_RUN_VARIABLE, read_variable
from ..offers import HOSTS_VARIABLE, MASTER_KEY_VARIABLE

_ADDRESSES = {
    "OPENAI_BASE_URL": "/v1",
    "OPENAI_API_BASE": "/v1",
    "ANTHROPIC_BASE_URL": "",
    "ANTHROPIC_API_BASE": "",
    "ANTHROPIC_API_URL": "",
}
_KEYS = ("OPENAI_API_KEY", "ANTHROPIC_API_KEY")
# The other ways to name an account with these two, or to make a client bypass the proxy.
_HOSTED = re.compile(
    r"(AIDER_)?(OPENAI|ANTHROPIC|CODEX|CLAUDE_CODE)_(\w+_)?"
    r"(KEYS?|TOKEN|SECRET|HEADERS|URL|BASE|HOST|PROXY|SOCKET|API_TYPE|ORG_ID|ORGANIZATION|PROJECT_ID)"
    r"(_?\d+)?"
    r"|CLAUDE_CODE_USE_(BEDROCK|VERTEX|FOUNDRY|MANTLE|GATEWAY|ANTHROPIC_\w+)",
    re.IGNORECASE,
)
_SECRET = re.compile("KEY|TOKEN|SECRET", re.IGNORECASE)
_HOSTED_KEY = re.compile(r"\bsk-(ant|proj|svcacct|admin)-[\w-]+")
_SHORTEST_HOSTED_KEY = 40  # A folder or a branch may be called sk-admin-panel.
# A shorter key is a placeholder such as "ollama", which other variables may hold by chance.
_SHORTEST_KEY = 20
_DEFAULTS = {"OPENAI_AGENTS_DISABLE_TRACING": "1"}  # Or that SDK uploads each run to OpenAI.
# Not all, since LiteLLM would take a project's DATABASE_URL or REDIS_HOST for its own.
_FOR_THE_PROXY = re.compile(
    r"(OLLAMA_|CORVID_OLLAMA_|SSL_|PYTHON|LC_|LD_|DYLD_)\w*"
    r"|PATH|HOME|LANG|TMPDIR|TZ|LITELLM_LOG|(?i:(https?|all|no)_proxy)"
)
_PROXY_SWITCHES = {
    "LITELLM_MODE": "PRODUCTION",  # Otherwise LiteLLM reads a .env file.
    "LITELLM_LOCAL_MODEL_COST_MAP": "True",
    "LITELLM_LOCAL_ANTHROPIC_BETA_HEADERS": "True",
}


def command_environment(url: str, key: str, hosts: Sequence[str] = ()) -> dict[str, str]:
    kept = {name: value for name, value in os.environ.items() if not _HOSTED.fullmatch(name)}
    hidden = {name: value for name, value in os.environ.items() if name not in kept}
    real = {value.strip() for name, value in hidden.items() if _SECRET.search(name)}
    kept = {name: _with_key(key, real, name, value) for name, value in kept.items()}
    addresses = {name: url + path for name, path in _ADDRESSES.items()}
    addresses |= _ollama_variables(url, key, hosts)
    return _DEFAULTS | kept | addresses | dict.fromkeys(_KEYS, key) | _no_proxy_variables(kept)


def _ollama_variables(url: str, key: str, hosts: Sequence[str]) -> dict[str, str]:
    """Ollama's clients send no key, but keep a path. This package still finds the real host."""
    address, real = f"{url}/{key}", hosts[0] if hosts else read_variable("OLLAMA_HOST")
    return {"OLLAMA_HOST": address, BEHIND_RUN_VARIABLE: f"{address} {real}"}


def proxy_environment(key: str, hosts: list[str]) -> dict[str, str]:
    kept = {name: value for name, value in os.environ.items() if _FOR_THE_PROXY.fullmatch(name)}
    given = {HOSTS_VARIABLE: ",".join(hosts)} if hosts else {}
    return kept | given | _PROXY_SWITCHES | {MASTER_KEY_VARIABLE: key}


def _with_key(key: str, real: set[str], name: str, value: str) -> str:
    """A copy of a real key, as in LLM_API_KEY=$OPENAI_API_KEY, becomes the proxy's key too."""
    for secret in real:
        if len(secret) >= _SHORTEST_KEY or (value == secret and secret.startswith("sk-")):
            value = value.replace(secret, key)
    shortest = 0 if _SECRET.search(name) else _SHORTEST_HOSTED_KEY
    return _HOSTED_KEY.sub(lambda found: key if len(found[0]) >= shortest else found[0], value)


def _no_proxy_variables(environment: dict[str, str]) -> dict[str, str]:
    """A company's HTTP proxy would be sent the prompts, and could not reach ours."""
    if not {"http_proxy", "https_proxy", "all_proxy"} & set(map(str.lower, environment)):
        return {}
    exempt = environment.get("no_proxy") or environment.get("NO_PROXY")
    if exempt == "*":
        return {}
    return dict.fromkeys(("no_proxy", "NO_PROXY"), f"{exempt},127.0.0.1" if exempt else "127.0.0.1")
