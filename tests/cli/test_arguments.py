import re
import subprocess
from pathlib import Path

import pytest

from vsync_cli.cli.arguments import values
from vsync_cli.cli.arguments.invocation import build_invocation
from vsync_cli.cli.arguments.option_table import ACCEPTED, GROUPS, TRANSFER_OPTIONS
from vsync_cli.cli.arguments.parser import read_arguments
from vsync_cli.errors import UsageError
from vsync_cli.options import Options


def invocation(line, verb=None, paths=("a", "host:b")):
    return build_invocation(verb, *read_arguments([*line.split(), *paths]))


def switched_on(line, verb=None):
    settings = invocation(line, verb).settings
    return {key for key, value in settings.items() if value and key in Options.__annotations__}


def test_verbs_and_rsyncs_form_have_their_own_defaults():
    assert switched_on("") == set()
    assert switched_on("", "push") == {"recursive", "links", "perms", "times", "partial"}
    assert switched_on("-a") == switched_on("-rlptgoD")


def test_a_later_option_overrides_an_earlier_one():
    assert switched_on("-a --no-o --no-group --no-D --no-r") == {"links", "perms", "times"}
    assert switched_on("--no-o --no-r -a") == switched_on("-a")
    assert invocation("-W --no-W").settings["whole_file"] is False


@pytest.mark.parametrize("line", ["-e x", "-ex", "-e=x", "-vex", "--rsh x", "--rsh=x"])
def test_a_value_may_be_attached_in_any_of_the_usual_ways(line):
    assert invocation(line).rsh == "x"


def test_options_may_follow_paths_until_a_double_dash():
    assert read_arguments(["a", "-v", "--", "-q"]) == ({"verbose": True}, ["a", "-q"])


def test_rules_keep_their_order_across_options(tmp_path):
    (tmp_path / "list").write_bytes(b"# note\r\n+ kept\r\ngone\r\n")
    line = f"--include=a -F -f P_b --exclude-from={tmp_path}/list -F --exclude c --exclude="
    assert invocation(line).settings["filters"] == (
        *(b"+ a", b": /.rsync-filter", b"-r b", b"+ kept", b"- gone", b"- .rsync-filter", b"- c"),
    )


def test_files_from_changes_the_defaults_wherever_it_stands(tmp_path):
    (tmp_path / "list").write_text("x\n;y\n")
    listed = f"--files-from={tmp_path}/list"
    assert invocation(listed).settings["files_from"] == (b"x",)
    assert switched_on(f"-a {listed}") ^ switched_on("-a") == {
        *("files_from", "relative", "dirs", "recursive"),
    }
    assert switched_on(f"-r --no-R {listed}") == {"files_from", "recursive", "dirs"}


@pytest.mark.parametrize(
    ("text", "size"),
    [("100", 100), ("1k", 1024), ("1KB", 1000), ("1.5mb-1", 1_499_999), ("2GiB+1", 2**31 + 1)],
)
def test_sizes_are_read_as_rsync_reads_them(text, size):
    assert values.size(text) == size


@pytest.mark.parametrize(
    ("path", "program"),
    [
        ("sudo rsync", "sudo vsync"),
        ("/usr/bin/rsync", None),
        ("cd /x && /opt/rsync ", "cd /x && vsync"),
        ("my-rsync", "my-rsync"),
        ("/opt/vsync", "/opt/vsync"),
    ],
)
def test_a_last_word_of_rsync_in_rsync_path_means_vsync(path, program):
    assert invocation("", paths=["--rsync-path", path, "a", "h:"]).program == program


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("--rounds 0", "--rounds needs a number from 1"),
        ("--alphabet words", "bytes or bits"),
        ("--max-size 1x", "--max-size needs a size"),
        ("--timeout -1", "--timeout needs a number"),
        ("--info=cpoy", "--info needs"),
        ("--delete=yes", "takes no value"),
        ("--delete", "needs -r or -d"),
        ("-r --del --delete-after", "contradict"),
        ("--delte", "Did you mean --delete?"),
        ("--no-exclude", "no option --no-exclude"),
        ("-aN", "-N (--crtimes) is not supported"),
        ("--crtimes", "--crtimes is not supported.\nUse rsync"),
        ("--chmod=u+q", "--chmod cannot read"),
        ("-M--log-file=log", "cannot be given to the far end alone"),
        ("--files-from=other:list", "on neither end"),
        ("--link-dest=", "--link-dest needs a value"),
        ("-v push", "must come before"),
        ("other:c", "not on the same machine"),
    ],
)
def test_bad_usage_is_named(line, complaint):
    with pytest.raises(UsageError, match=re.escape(complaint)):
        invocation(line)


@pytest.mark.parametrize(
    ("verb", "paths"),
    [("push", ["h:a", "b"]), ("pull", ["a", "h:b"]), (None, ["h:a", "g:b"]), (None, ["", "b"])],
)
def test_paths_must_suit_the_verb(verb, paths):
    with pytest.raises(UsageError):
        invocation("", verb, paths)


def test_later_sources_may_leave_out_the_host():
    assert invocation("", paths=["me@[::1]:a", ":b", "c"]).route.sources == [b"a", b"b"]


def test_every_option_of_the_installed_rsync_is_taken_or_refused_by_name():
    usage = subprocess.run(["rsync", "--help"], capture_output=True, text=True).stdout
    spellings = " ".join(re.findall(r"(?m)^-\S+(?: -\S+)*", usage))
    theirs = set(re.findall(r"(?<![\w-])-[-\w@]+", spellings)) - {"--no-OPTION"}
    ours = {name for option in TRANSFER_OPTIONS for name in option.names}
    assert len(theirs) > 150
    undoing = {f"--no-{name.lstrip('-')}" for name in ours}
    for name in theirs - ours - undoing:
        with pytest.raises(UsageError, match=f"rsync's option {name} "):
            read_arguments([name])


def test_no_option_is_accepted_and_then_forgotten():
    """An option is a field of Options, stands for some, or is read by the command line itself."""
    source = "".join(
        (Path(values.__file__).parents[1] / name).read_text()
        for name in ("arguments/invocation.py", "output/display.py", "sync_command.py", "main.py")
    )
    unread = {
        key
        for option in TRANSFER_OPTIONS
        for key in option.sets or [option.key]
        if key not in Options.__annotations__
        and option.repeats != "rule"
        and f'"{key.removeprefix("delete_")}"' not in source
    }
    assert unread <= {option.key for option in GROUPS[ACCEPTED]}
