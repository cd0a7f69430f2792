"""What a command line asks for, once options have implied and overridden each other.

Everything that can be refused is refused here, before ssh starts and before anything changes.
"""

import os
from collections.abc import Iterator

from vsync_cli.cli.arguments.attribute_options import attribute_settings
from vsync_cli.cli.arguments.parser import Settings
from vsync_cli.cli.output.display import Display, choose_display
from vsync_cli.errors import FileError, UsageError
from vsync_cli.link.address import parse_address, with_ssh_option
from vsync_cli.named_tuples import NamedTuple
from vsync_cli.session.implied_options import refuse_contradictions
from vsync_cli.session.route import Route, plan_route

_ON_FOR_VERBS = ("links", "perms", "times", "partial")  # they are off in rsync's form
_MOMENTS = ("before", "during", "delay", "after")
_PLACING = "partial_dir", "delay_updates", "inplace", "append", "append_verify", "write_devices"
_ONE_LEVEL = "exclude", b"/*/*"
_GUESSED_VERBS = {  # verbs that users may guess, and what to type instead
    **dict.fromkeys(
        ["verify", "check", "compare", "diff", "status"],
        "To list what differs and change nothing, run `vsync -a --verify-only SRC DST`.",
    ),
    "sync": "To copy, leave the word out. See `vsync --help`.",
    "watch": "To keep a folder in step, run `vsync -a --watch SOURCE DESTINATION`.",
}


class Invocation(NamedTuple):
    route: Route
    rsh: str | None
    program: str | None
    settings: Settings  # includes the fields of Options
    display: Display
    is_listing: bool  # the sources are only to be listed
    far_list: bytes | None  # the path of --files-from, if that is at the far end
    may_lack_recursion: bool = False  # by oversight: nothing was said about folders


def build_invocation(
    verb: str | None, given: Settings, operands: list[str], *, as_rsync: bool = False
) -> Invocation:
    """Return what a command line asks for. `verb` is push, pull, or None for rsync's form."""
    is_listing = given.get("list_only", False) or (len(operands) == 1 and not verb)
    if not as_rsync:
        _refuse_stray_verb(verb, given, operands)
    route = _route(verb, operands, is_listing)
    program, given = _for_the_far_end(given, route)
    if given.get("old_args", os.environ.get("RSYNC_OLD_ARGS", "0") not in ("", "0")):
        from vsync_cli.cli.arguments.old_args import split_far_paths

        route = split_far_paths(route)
    if given.get("old_dirs"):
        given = given | {"recursive": True, "rules": [*given.get("rules", ()), _ONE_LEVEL]}
    display = choose_display(verb, given, as_rsync=as_rsync)
    listed = "files_from" in given
    verifies_all = given.get("verify_only") and not given.get("dirs")
    if given.get("verify_only") and is_listing:
        raise UsageError("--verify-only needs a source and a destination to compare.")
    settings: Settings = {
        **dict.fromkeys(_ON_FOR_VERBS, bool(verb)),
        "recursive": bool(verb or given.get("archive") or verifies_all) and not listed,
        "relative": listed,
        "dirs": listed or is_listing,
        "allow_empty_source": as_rsync,
        **given,
        **attribute_settings(given),
        # A far end of 0.1.0 has no --partial-dir, and a push to it must go on working.
        **(_partial_dir(given) if as_rsync or route.direction != "push" else {}),
        "delete": _deletion(given),
        "itemize": display.needs_items,
        "one_file_system": given.get("one_file_system", 0) > 0,
        "omit_mount_points": given.get("one_file_system", 0) > 1,
        "info": display.topics,
    }
    if settings["delete"] and not (settings["recursive"] or settings["dirs"]):
        raise UsageError("--delete needs -r or -d, since it works on the contents of folders.")
    refuse_contradictions(settings)
    if "rules" in given:
        settings["filters"] = _filters(given)
    if given.get("drop_D") and route.direction != "push":
        settings |= {"devices": False, "specials": False}
    if far_list := _far_list(given["files_from"], route) if listed else None:
        settings["files_from"] = ()
    elif listed:
        settings["files_from"] = _near_names(given, route, as_rsync)
    if given.get("watch") and (is_listing or far_list):
        what = "needs a destination" if is_listing else "cannot read --files-from at the far end"
        raise UsageError(f"--watch {what}.")
    if "chmod" in given:
        from vsync_cli.tree.attributes.chmod import parse_chmod, without_leading_zeros

        parse_chmod(",".join(given["chmod"]))
        settings["chmod"] = tuple(map(without_leading_zeros, given["chmod"]))
    rsh = given.get("rsh")
    if route.host and (family := "-4" * given.get("ipv4", 0) or "-6" * given.get("ipv6", 0)):
        rsh = with_ssh_option(rsh, family)
    is_unsaid = not (as_rsync or "recursive" in given or "dirs" in given)
    return Invocation(route, rsh, program, settings, display, is_listing, far_list, is_unsaid)


def _for_the_far_end(given: Settings, route: Route) -> tuple[str | None, Settings]:
    """Return the far end's command, and the settings with the options meant for it alone."""
    program = given.get("remote_vsync") or given.get("rsync_path") or ""
    if "-" not in program and "remote_option" not in given:
        return program or None, given
    from vsync_cli.cli.arguments.remote_options import remote_settings, split_far_program

    program, words = split_far_program(program)
    words = (*(words if route.host else ()), *given.get("remote_option", ()))
    return program or None, given | remote_settings(words, route.direction)


def _refuse_stray_verb(verb: str | None, given: Settings, operands: list[str]) -> None:
    """Refuse a first operand that looks like a verb.

    Taken for a source, it would fail alone, and the other sources would be copied.
    """
    if not operands or os.path.lexists(word := operands[0]):
        return
    if not verb and word in ("push", "pull", "setup"):
        raise UsageError(f"`{word}` must come before any option.")
    may_be_missing = given.get("ignore_missing_args") or given.get("delete_missing_args")
    if word in _GUESSED_VERBS and len(operands) >= 3 and not may_be_missing:
        raise UsageError(
            f"`{word}` is neither a command of vsync nor a file, so nothing was copied.\n"
            + _GUESSED_VERBS[word]
        )


def _route(verb: str | None, operands: list[str], is_listing: bool) -> Route:
    if is_listing and len(operands) == 1:
        operands = [*operands, "."]
    if len(operands) < 2:
        raise UsageError("a source and a destination are both needed. See `vsync --help`.")
    route = plan_route(operands[:-1], operands[-1])
    if verb and route.direction not in (verb, "copy"):
        remote = "source" if verb == "push" else "destination"
        raise UsageError(f"{verb} cannot have a remote {remote}. Use `vsync {route.direction}`.")
    if is_listing and route.direction == "push":
        return route._replace(direction="copy", host=None)
    return route


def _partial_dir(given: Settings) -> Settings:
    """Return the setting that RSYNC_PARTIAL_DIR gives --partial, unless an option overrides it."""
    path = os.environb.get(b"RSYNC_PARTIAL_DIR")
    is_due = path and given.get("partial") and not any(map(given.get, _PLACING))
    return {"partial_dir": path} if is_due else {}


def _deletion(given: Settings) -> str | None:
    moments = [moment for moment in _MOMENTS if given.get(f"delete_{moment}")]
    if len(moments) > 1:
        raise UsageError(f"--delete-{moments[0]} and --delete-{moments[1]} contradict each other.")
    if given.get("delete") or given.get("delete_excluded"):
        moments.append("during")
    return moments[0] if moments else None


def _filters(given: Settings) -> tuple[bytes, ...]:
    from vsync_cli.tree.filters.list_files import is_comment, read_list
    from vsync_cli.tree.filters.rules import EXCLUDE, INCLUDE, expand, plain_rule

    reading = {key: given.get(key, False) for key in ("from0", "insecure_links")}
    by_capital_f = [b"- .rsync-filter", b": /.rsync-filter"]
    lines: list[bytes] = []
    for key, value in given["rules"]:
        action = INCLUDE if key.startswith("include") else EXCLUDE
        if key == "F":
            lines += [by_capital_f.pop()] if by_capital_f else []
        elif key.endswith("_from"):
            entries = read_list(value, **reading)
            lines += (plain_rule(action, entry) for entry in entries if not is_comment(entry))
        elif value:
            lines.append(value if key == "filter" else plain_rule(action, value))
    return expand(lines, **reading)


def doubts(invocation: Invocation) -> Iterator[str]:
    """Yield a warning for each filter rule that may not mean what its writer thinks."""
    for rule in invocation.settings.get("filters", ()):
        if rule[-1:].isspace():
            yield f"the filter rule `{os.fsdecode(rule)}` ends in a space, which must match too."
        elif rule.decode(errors="ignore").encode() != rule:
            yield f"the filter rule `{os.fsdecode(rule)}` is not UTF-8, as names usually are."


def _far_list(path: bytes, route: Route) -> bytes | None:
    if len(route.sources) > 1:
        raise UsageError("--files-from needs exactly one source: the folder that its names are in.")
    text = os.fsdecode(path)
    host, far_path = (route.host, text[1:]) if text.startswith(":") else parse_address(text)
    if far_path == text:
        return None
    if not (host and route.host and host.name == route.host.name):
        raise UsageError(f"--files-from names {text}, which is on neither end of the transfer.")
    if far_path in ("", "-"):
        raise UsageError("--files-from needs the name of a file at the far end.")
    return os.fsencode(far_path)


def _near_names(given: Settings, route: Route, as_rsync: bool) -> tuple[bytes, ...]:
    from vsync_cli.tree.filters.list_files import read_list
    from vsync_cli.tree.scan.source_arguments import listed_names

    path, from0 = given["files_from"], given.get("from0", False)
    try:
        entries = read_list(path, from0=from0, insecure_links=given.get("insecure_links", False))
    except FileError as error:
        raise (UsageError(str(error)) if as_rsync else error) from None  # rsync's exit code
    is_at_sender = route.direction != "pull"
    return listed_names(entries, os.fsdecode(path), from0=from0, is_at_sender=is_at_sender)
