"""What the fork server imports, once for all the proxies that the tests start."""

import gc

gc.disable()  # The import takes a quarter less without it.

import litellm.proxy.proxy_server  # noqa: E402, F401

gc.freeze()
