"""`serve`. The proxy runs in this process, so no signal can leave it running alone."""

import contextlib
import ipaddress
import os
import signal
import socket
import sys
from collections.abc import Callable, Iterator
from typing import Annotated, Any

import typer
import yaml

from ..adapter import PROVIDER
from ..adapter.model_names import our_model
from ..addresses import parse_address
from ..provider import OllamaProvider, core_of
from .common.arguments import Host, given_hosts, open_provider
from .common.caller import config_file, load_litellm, load_proxy
from .common.flags import Record
from .common.terminal import CommandError, say
from .history.location import journal_variables
from .make_config import FallbackFor, OnlyValidated, build_config
from .offers import HOSTS_VARIABLE, MASTER_KEY_VARIABLE
from .origins import OriginGuard

# Without it, LiteLLM does not start unless it has a master key that is not publicly known.
_PERMIT_NO_KEY = "LITELLM_DANGEROUSLY_PERMIT_WEAK_OR_UNSET_MASTER_KEY"


def serve(
    context: typer.Context,
    bind: Annotated[
        str,
        typer.Option(
            metavar="ADDRESS",
            help=f"Where the proxy listens. Beyond loopback it needs {MASTER_KEY_VARIABLE}.",
        ),
    ] = "127.0.0.1",
    port: Annotated[
        int, typer.Option(min=1, max=65535, metavar="N", help="The proxy's port.")
    ] = 4000,
    only_validated: OnlyValidated = False,
    fallback_for: FallbackFor = None,
    record: Record = False,
    host: Host = None,
) -> None:
    """Run the LiteLLM proxy for the installed models."""
    bind = bind.strip("[]")
    if not (_has_key() or _is_loopback(bind)):
        raise CommandError(
            f"On {bind!r}, other machines could use the proxy. Set {MASTER_KEY_VARIABLE} to a "
            "long secret that starts with sk-, or leave out --bind."
        )
    provider, hosts = open_provider(context, host), given_hosts(context, host)
    _require_other_host(provider, bind, port)
    configuration = build_config(provider, only_validated, fallback_for or ())
    names = ", ".join(entry["model_name"] for entry in configuration["model_list"])
    _allow_model_changes(configuration["model_list"], serves_new_models=not only_validated)
    _require_free(bind, port)

    url = f"http://[{bind}]:{port}" if ":" in bind else f"http://{bind}:{port}"
    if hosts:
        os.environ[HOSTS_VARIABLE] = ",".join(hosts)
    os.environ.update(journal_variables(record=record))
    _prepare_environment(bind)
    with _ending_on_signals(), config_file(yaml.safe_dump(configuration)) as path:
        proxy = load_proxy()  # LiteLLM may find a key in a .env file.
        from ..adapter.ollama_routes import add_ollama_api
        from ..adapter.proxy import add_proxy_routes

        add_ollama_api(has_root=True)
        add_proxy_routes()
        if not _has_key():
            proxy.app.add_middleware(OriginGuard)
        key = f"Its key is {MASTER_KEY_VARIABLE}." if _has_key() else "It asks for no key."
        say(f"Starting the proxy at {url} for {names}. {key}", "bold")
        os.environ.pop("CONFIG_FILE_PATH", None)  # It would win over --config.
        if os.environ.get("DEBUG", "").lower() not in ("1", "true", "t", "yes", "y", "on"):
            os.environ.pop("DEBUG", None)  # LiteLLM would refuse a value such as Node's `app:*`.
        arguments = ["--config", path, "--host", bind, "--port", port, "--num_workers", 1]
        load_litellm().run_server(list(map(str, arguments)), standalone_mode=False)


def _require_other_host(provider: OllamaProvider, bind: str, port: int) -> None:
    """OLLAMA_HOST is easily exported for the proxy's clients and for the proxy alike."""
    try:
        ours = parse_address(f"[{bind}]:{port}" if ":" in bind else f"{bind}:{port}")
    except ValueError:  # Nor can it be listened on, as we will say.
        return
    for host in core_of(provider).destinations.configured:
        if host.identity == ours.identity:
            raise CommandError(
                f"OLLAMA_HOST or --host points at {host.url}, which is where this proxy itself "
                "would listen. Change --port, or give Ollama's address with --host."
            )


def _allow_model_changes(deployments: list[dict[str, Any]], *, serves_new_models: bool) -> None:
    """Models are pulled and deleted while the proxy runs."""
    ours = [each for each in deployments if our_model((), each["litellm_params"])]
    for each in ours:  # A cooldown would turn "not found" into a 429 that outlasts the pull.
        each["litellm_params"]["cooldown_time"] = 0
    chats = (each for each in ours if each["model_info"].get("mode") == "chat")
    if serves_new_models:
        checked = next(chats, ours[0])["litellm_params"]["model"]
        params, info = {"model": f"{PROVIDER}/*"}, {"health_check_model": checked}
        deployments.append({"model_name": "*", "litellm_params": params, "model_info": info})


def _has_key() -> bool:
    return bool(os.environ.get(MASTER_KEY_VARIABLE, "").strip())


def _is_loopback(address: str) -> bool:
    try:
        return ipaddress.ip_address(address).is_loopback
    except ValueError:
        return address.lower() == "localhost"


def _require_free(address: str, port: int) -> None:
    """LiteLLM would take seconds to find out, and would leave port 4000 for a random one."""
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    try:
        socket.create_server((address, port), family=family).close()
    except OSError as error:
        reason = str(error.strerror).partition(" (")[0]
        raise CommandError(
            f"Cannot listen on {address}, port {port} ({reason}). Change --port or --bind."
        ) from None


def _prepare_environment(address: str) -> None:
    os.environ[_PERMIT_NO_KEY] = str(_is_loopback(address))
    os.environ.setdefault("LITELLM_DONT_SHOW_FEEDBACK_BOX", "true")
    if not _has_key():
        os.environ.pop(MASTER_KEY_VARIABLE, None)  # An empty one counts as unset.


@contextlib.contextmanager
def _ending_on_signals() -> Iterator[None]:
    """Uvicorn shuts down on SIGTERM and then raises it again, which would skip our clean-up."""
    handlers: dict[str, Callable[[int, object], object]] = {
        "SIGTERM": lambda number, _: sys.exit(128 + number),
        "SIGHUP": lambda _, __: signal.raise_signal(signal.SIGTERM),
    }
    with contextlib.ExitStack() as restoring:
        for name, handler in handlers.items():
            number = getattr(signal, name, None)
            if number and signal.getsignal(number) is signal.SIG_DFL:  # Respect nohup.
                restoring.callback(signal.signal, number, signal.signal(number, handler))
        yield
