def test_rm_goes_on_after_a_failure(run, host):
    finished = run("rm", "missing", "corvid-ollama/plain")
    assert "Could not delete missing" in finished.error
    assert finished.out == "Deleted plain.\n"
    assert "plain" not in run("models").out


def test_rm_deletes_nothing_if_a_name_is_malformed(run, host):
    assert run("rm", "plain", "a b").error
    assert "plain" in run("models").out
