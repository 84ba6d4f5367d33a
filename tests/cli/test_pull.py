from litellm_ollama_ext.testing import Fault, Model


def test_a_piped_pull_prints_a_line_for_each_tenth(run, host):
    layer = {"status": "pulling abc", "digest": "sha256:abc", "total": 1000}
    steps = [layer | {"completed": done} for done in range(0, 1001, 10)]
    host.script_pull([{"status": "pulling manifest"}, *steps, {"status": "success"}])
    lines = run("pull", "corvid-ollama/new").out.splitlines()
    assert lines[:2] == ["pulling manifest", "pulling abc: 0% of 1.0 kB"]
    assert (len(lines), lines[-1]) == (13, "Pulled new.")


def test_a_pull_on_a_terminal_has_a_bar(run, host):
    host.registry = {"new": Model("new")}
    finished = run("pull", "new", terminal=True)
    assert "━" in finished.out
    assert finished.status == 0
    assert "new:latest" in run("models").out


def test_a_pull_that_just_ends_has_failed(run, host):
    host.script_pull([{"status": "pulling manifest"}, Fault.cut()])
    assert "Pull again" in run("pull", "new").error
