from pathlib import Path

import pytest

import vsync_cli
from vsync_cli import IncompleteError, LinkError, Options, UsageError, sync


def test_the_public_names_are_fixed_and_all_load():
    assert {getattr(vsync_cli, name).__name__ for name in vsync_cli.__all__} == {
        *("Update", "watch"),
        *("sync", "Options", "Report", "Progress", "Item", "Difference"),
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
    types += (vsync_cli.Difference,)
    fields = {name for kind in types for name in kind.__annotations__}
    assert {name for name in fields if f"`{name}`" not in page} == {"check_bits", "snapshot"}


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("rounds", each) for each in (0, -1, "many", 1.5, None)),
        *(("delete", each) for each in (True, "later")),
        *(("timeout", each) for each in (-1, "10", 0.5, 10**9)),
        *(("filters", each) for each in ([1], 7, ["- a\0"])),
        ("max_size", "1M"),
        ("backup_dir", True),
        ("dry_run", "no"),
        ("alphabet", "words"),
        ("xattrs", 3),
    ],
)
def test_a_bad_option_is_refused_by_name_before_the_far_end_starts(name, value):
    with pytest.raises(UsageError, match=f"the option {name} must be"):
        sync(__file__, "far:b", Options(**{name: value}), rsh="false")


@pytest.mark.parametrize("arguments", [(None, "b"), ([7], "b"), ("a", None), ("a", "b", {"x": 1})])
def test_an_argument_of_the_wrong_type_is_a_usage_error(arguments):
    with pytest.raises(UsageError, match="must be"):
        sync(*arguments)


def test_options_take_text_and_paths_where_those_are_natural(tmp_path):
    for folder, text in ("src", "new"), ("dst", "older"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "file").write_text(text)
    (tmp_path / "src/left.o").touch()
    options = Options(
        filters=["- *.o"], backup_dir=tmp_path / "kept", suffix=".old", chmod="F600", timeout=30.0
    )
    sync(f"{tmp_path}/src/", tmp_path / "dst", options.replace(link_dest=tmp_path, checksum=1))
    assert [path.name for path in (tmp_path / "dst").iterdir()] == ["file"]
    assert (tmp_path / "dst/file").stat().st_mode & 0o777 == 0o600
    assert (tmp_path / "kept/file.old").read_text() == "older"
