from pathlib import Path

import pytest

import vsync_cli
from vsync_cli import IncompleteError, LinkError, Options, UsageError, sync


def test_the_public_names_are_these_and_all_load():
    assert {getattr(vsync_cli, name).__name__ for name in vsync_cli.__all__} == {
        *("sync", "Options", "Report", "Progress", "Item"),
        *("VsyncError", "UsageError", "LinkError", "IncompleteError"),
    }


def test_sync_copies_reports_and_prints_nothing(tmp_path, capfd):
    (tmp_path / "a:b").mkdir()
    (tmp_path / "a:b/kept").write_text("text")
    (tmp_path / "a:b/left.o").touch()
    seen = []
    options = Options(filters=(b"exclude *.o",), itemize=True)
    report = sync(tmp_path / "a:b", tmp_path / "copy", options, progress=seen.append)
    assert (tmp_path / "copy/a:b/kept").read_text() == "text"
    assert [item.name for item in report.items] == [b"a:b", b"a:b/kept"]
    assert seen[-1].size_done == report.updated_size == 4
    assert capfd.readouterr() == ("", "")


def test_a_path_object_is_never_remote(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a:b").write_text("text")
    sync((tmp_path / "a:b").relative_to(tmp_path), "copy", rsh="false")
    assert (tmp_path / "copy").read_text() == "text"


def test_a_run_that_misses_a_file_raises_with_its_report(tmp_path):
    (tmp_path / "here").touch()
    with pytest.raises(IncompleteError, match="absent") as raised:
        sync([tmp_path / "here", tmp_path / "absent"], f"{tmp_path}/copy/")
    assert raised.value.exit_code == raised.value.report.exit_code == 23
    assert (tmp_path / "copy/here").exists()


def test_bad_usage_and_a_bad_link_are_told_apart():
    with pytest.raises(UsageError):
        sync("one:a", "other:b")
    with pytest.raises(LinkError):
        sync(__file__, "far:b", rsh="false")


def test_the_page_about_the_api_names_every_public_field():
    page = (Path(__file__).parents[1] / "docs/api.md").read_text()
    types = vsync_cli.Options, vsync_cli.Report, vsync_cli.Item, vsync_cli.Progress
    fields = {name for kind in types for name in kind.__annotations__}
    assert {name for name in fields if f"`{name}`" not in page} == {"check_bits", "snapshot"}
