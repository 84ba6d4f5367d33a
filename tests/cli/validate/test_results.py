"""The file of validations. validations-v1.json must stay readable, and so must never be edited."""

import json
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from litellm_ollama_ext.cli.validate.results import ResultsError, load_results, save_result

SAMPLE = Path(__file__).with_name("validations-v1.json").read_text()


@pytest.fixture
def validation(results_file):
    results_file.write_text(SAMPLE)
    return next(iter(load_results().values()))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_version_1_opens(results_file, encoding):
    results_file.write_text(SAMPLE, encoding=encoding)
    assert {v.name: (v.passed, v.tool_mode) for v in load_results().values()} == {
        "plain": (True, "text"),
        "llama": (False, "native"),
        "embedder": (True, None),
    }


def test_saving_keeps_everything_else_even_unknown_fields(results_file, validation):
    content = json.loads(SAMPLE) | {"later": 1}
    digest = next(iter(content["models"]))
    content["models"][digest]["later"] = 2
    results_file.write_text(json.dumps(content))
    save_result(digest, validation.model_copy(update={"full": None}))
    assert json.loads(results_file.read_text()) == content


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        ("", "unreadable"),
        ("[]", "unreadable"),
        (SAMPLE[:200], "unreadable"),
        ('{"models": {}}', "format_version"),
        ('{"format_version": true, "models": {}}', "format_version"),
        ('{"format_version": 1, "models": {"d": {"name": "m"}}}', "models.d.basic"),
        ('{"format_version": 2}', "newer format 2"),
    ],
    ids=lambda value: value[:20],
)
def test_an_unreadable_or_newer_file_is_left_alone(results_file, validation, content, reason):
    results_file.write_text(content)
    with pytest.raises(ResultsError, match=reason):
        save_result("new", validation)
    assert results_file.read_text() == content


def test_a_failed_write_leaves_the_old_file(results_file, validation, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(ResultsError, match="No space left"):
        save_result("new", validation)
    assert results_file.read_text() == SAMPLE
    assert not list(results_file.parent.glob("*.new"))


def test_runs_at_the_same_time_lose_nothing(validation):
    digests = [f"digest-{number}" for number in range(12)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda digest: save_result(digest, validation), digests))
    assert load_results().keys() >= set(digests)
