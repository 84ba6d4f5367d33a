import time

import pytest

from litellm_ollama_ext import ModelNotFoundError
from litellm_ollama_ext.control.lookups import describe_model, installed_names
from litellm_ollama_ext.fleet.destinations import Access
from litellm_ollama_ext.provider import core_of


@pytest.mark.parametrize("count", [1, 2])
def test_hosts_that_hang_get_one_wait_in_all(start, make_provider, count):
    hosts = [start() for _ in range(count)]
    for host in hosts:
        host.hang()
    core = core_of(make_provider(hosts=[host.url for host in hosts]))
    began = time.monotonic()
    describe_model(core, "plain", Access(), 0.4)
    assert time.monotonic() - began < 0.75


def test_a_model_that_was_missing_is_found_once_it_is_there(server, make_provider):
    core = core_of(make_provider(api_base=server.url))
    with pytest.raises(ModelNotFoundError):
        describe_model(core, "later", Access(), 5)
    server.add_model("later")
    assert describe_model(core, "later", Access(), 5).facts.context_length == 32768


def test_the_clouds_models_are_listed_under_names_that_lead_there(start, make_provider):
    local, cloud = start(["small"]).url, start(["big:1t"]).url
    core = core_of(make_provider(hosts=[local, cloud], cloud_url=cloud))
    assert installed_names(core, Access(), 5) == ["big:1t-cloud", "small:latest"]
