import os

import yaml

from litellm_ollama_ext.cli.validate.results import Outcome, Validation, save_result
from litellm_ollama_ext.testing import Model

TOOLS = ("completion", "tools")


def generate(run, *arguments):
    finished = run("config", *arguments)
    assert finished.status == 0, finished.err
    return yaml.safe_load(finished.out)


def entries(config):
    return {entry["model_name"]: entry for entry in config["model_list"]}


def remember(model, *, passed=True, tool_mode=None):
    basic = Outcome(checked_at="", passed=passed, checks=[])
    full = Outcome(checked_at="", passed=True, tool_mode=tool_mode, checks=[])
    save_result(model.digest, Validation(name="", basic=basic, full=full if tool_mode else None))


def test_models_come_with_their_capabilities(run, host):
    config = generate(run)
    assert entries(config)["qwen3:8b"] == {
        "model_name": "qwen3:8b",
        "litellm_params": {"model": "corvid-ollama/qwen3:8b"},
        "model_info": {
            "mode": "chat",
            "supports_function_calling": True,
            "supports_vision": False,
            "supports_reasoning": True,
            "max_input_tokens": 32768,
        },
    }
    assert entries(config)["seer:latest"]["model_info"]["supports_vision"]
    assert entries(config)["embedder:latest"]["model_info"]["mode"] == "embedding"
    assert config["general_settings"]["cancel_on_disconnect"] is True
    assert "environment_variables" not in config


def test_a_key_adds_the_cloud_models_once_and_is_not_printed(run, host):
    assert not [name for name in entries(generate(run)) if "cloud" in name]
    os.environ |= {"OLLAMA_API_KEY": "hunter2", "LITELLM_MASTER_KEY": "sk-hunter2"}
    host.add_model(Model("kimi-k2.5:cloud"))
    names = [entry["model_name"] for entry in generate(run)["model_list"]]
    assert [name for name in names if "cloud" in name] == ["kimi-k2.5:cloud", "gpt-oss:120b-cloud"]
    assert "hunter2" not in run("config").out


def test_hosts_are_carried_over_unless_they_hold_a_password(run, start):
    one, two = start(["one"]).url, start(["two"]).url
    config = generate(run, "--host", f"{one},{two}/v1")
    assert config["environment_variables"] == {"CORVID_OLLAMA_HOSTS": f"{one},{two}"}
    finished = run("config", "--host", one.replace("//", "//me:hunter2@"))
    assert "environment_variables" not in yaml.safe_load(finished.out)
    assert "CORVID_OLLAMA_HOSTS" in finished.err
    assert "hunter2" not in finished.out + finished.err


def test_only_validated(run, start):
    good, bad, unchecked = Model("good"), Model("bad"), Model("unchecked")
    remember(good, tool_mode="text")
    remember(bad, passed=False)
    config = generate(run, "--only-validated", "--host", start([good, bad, unchecked]).url)
    (entry,) = config["model_list"]
    assert entry["litellm_params"] == {"model": "corvid-ollama/good:latest", "tool_mode": "text"}


def test_unreadable_results_stop_only_what_depends_on_them(run, host, results_file):
    results_file.write_text("{")
    finished = run("config")
    assert yaml.safe_load(finished.out)["model_list"]
    assert "unreadable" in finished.err
    assert "unreadable" in run("config", "--only-validated").error


def test_fallbacks_end_at_the_most_suitable_local_model(run, start):
    small, large = Model("small", capabilities=TOOLS, size=1), Model("large", capabilities=TOOLS)
    huge = {"size": 10**11}
    unsuitable = [
        Model("no-tools", **huge),
        Model("embedder", capabilities=("embedding",), **huge),
        Model("far:cloud", capabilities=TOOLS, **huge),
    ]
    os.environ["OLLAMA_HOST"] = start([small, large, *unsuitable]).url
    wanted = ["--fallback-for", "openai/gpt-5", "--fallback-for", "corvid-ollama/far:cloud"]
    config = generate(run, *wanted, *wanted)
    assert entries(config)["openai/gpt-5"]["litellm_params"] == {"model": "openai/gpt-5"}
    assert len(config["model_list"]) == 6
    assert config["router_settings"]["fallbacks"] == [
        {"openai/gpt-5": ["large:latest"]},
        {"far:cloud": ["large:latest"]},
    ]
    remember(small, tool_mode="native")
    fallbacks = generate(run, *wanted)["router_settings"]["fallbacks"]
    assert fallbacks[0] == {"openai/gpt-5": ["small:latest"]}


def test_without_suitable_models_there_is_no_config(run, start):
    assert "pull" in run("config", "--host", start([]).url).error
    embedding = start([Model("embedder", capabilities=("embedding",))])
    finished = run("config", "--fallback-for", "gpt-5", "--host", embedding.url)
    assert "no local chat model" in finished.error
    assert finished.out == ""
