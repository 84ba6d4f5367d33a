"""Whether workers could share their slots through the Redis that is configured."""

import re
from functools import partial

from ...runtime import run
from ...settings import VARIABLES
from .findings import Finding

_REDIS = "Redis"
_VARIABLE = VARIABLES["redis_url"].name
_GRANT = "Give it the keys and channels corvid-ollama:*, and the commands in docs/scaling.md."
_WITHOUT_REDIS = "several programs or proxy workers may together overload one Ollama"
# (a pattern for the error's class and text, what that means, the fix)
_CAUSES = (
    ("ReadOnly|READONLY|MasterDown", "It is a replica", f"Name its primary in {_VARIABLE}."),
    ("Cluster|Moved|AskError|CROSSSLOT", "It is a Cluster", "Use a Redis that is not clustered."),
    ("NoPermission|NOPERM|can't (run|access|publish)", "The account lacks a right", _GRANT),
    ("unknown command", "It lacks scripts or pub/sub", "Use a Redis that has EVAL and SUBSCRIBE."),
    ("Authentication", "It refuses the user or password", f"Correct {_VARIABLE}."),
)


def about_redis(url: str | None) -> Finding:
    if not url:
        text = f"{_VARIABLE} is not set, and one process does not need it."
        return Finding(_REDIS, "ok", f"{text} Without it, {_WITHOUT_REDIS}.")
    try:
        from ...fleet.slots.redis_store import prove_redis
    except ImportError:
        text = f"{_VARIABLE} is set, but redis is not installed."
        return Finding(_REDIS, "problem", text, "Add the `redis` extra, or pip install redis.")
    try:
        run(partial(prove_redis, url))
    except Exception as error:  # Also a TypeError, for an unknown option in the URL.
        cause, fix = _explain(error)
        return Finding(_REDIS, "problem", f"{cause}, so {_WITHOUT_REDIS}.", fix)
    text = "A test lease and its notification worked, so all processes share a host's limits."
    return Finding(_REDIS, "ok", text)


def _explain(error: Exception) -> tuple[str, str]:
    """The error's own text is never shown: it may quote the URL, and so its password."""
    kind = type(error).__name__
    for pattern, cause, fix in _CAUSES:
        if re.search(pattern, f"{kind} {error}"):
            return cause, fix
    return f"It cannot be used ({kind})", f"Start Redis, or correct {_VARIABLE}."
