"""--remember costs only bytes with an earlier release at the far end."""

import pytest

from tests.releases import TODAY, cost, run
from tests.scenarios.trees import OLD, build, describe, file, noise


@pytest.mark.parametrize("verb", ["push", "pull"])
def test_an_earlier_far_end_is_sent_no_patch(release, verb, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    tree = {f"file{n}": noise(3000, n) for n in range(60)}
    build("src", {name: file(data, time=OLD) for name, data in tree.items()})
    assert cost(run(TODAY, release, verb, "src", "dst", "--remember"))
    build("src", tree | {"file1": noise(3000), "file2": tree["file2"] + b"more"})
    report = run(TODAY, release, verb, "src", "dst", "--remember")
    assert cost(report) < 20_000
    assert not report["bits"].get("patch")
    assert describe("dst") == describe("src")
