import re
import subprocess
import sys

import pytest

from .support import ROOT

# `python -m benchmarks.soak`, where the garbage collector leaves LiteLLM's modules alone.
SOAK = """
import gc, runpy
gc.disable()
import benchmarks, litellm
gc.freeze()
gc.enable()
runpy.run_module("benchmarks.soak", run_name="__main__")
"""


@pytest.mark.skipif(sys.platform == "win32", reason="the exit checks fork")
def test_a_short_soak_and_the_exit_checks_find_no_violation():
    command = [sys.executable, "-c", SOAK, "--requests", "300", "--seed", "7"]
    run = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
    assert run.stdout.count("Ctrl-C") == 2
    verdicts = {name: int(count) for name, count in re.findall(r"'([\w ]+)': (\d+)", run.stdout)}
    assert sum(verdicts.values()) == 300
    assert min(verdicts[name] for name in ("right reply", "typed error", "given up")) > 10
