"""What a command line asks for, once options have implied and overridden each other.

Everything that can be refused is refused here, before ssh starts and before anything changes.
"""

import os
from collections.abc import Iterator
from typing import NamedTuple

from vsync_cli.cli.arguments import Settings
from vsync_cli.cli.attribute_options import attribute_settings, split_far_program
from vsync_cli.cli.items import check_format
from vsync_cli.errors import UsageError
from vsync_cli.link.address import parse_address
from vsync_cli.transfer.implied_options import refuse_contradictions
from vsync_cli.transfer.route import Route, plan_route

_ON_FOR_VERBS = ("links", "perms", "times", "partial")  # and off in rsync's form
_MOMENTS = ("before", "during", "delay", "after")


class Display(NamedTuple):
    """What is to be printed."""

    quiet: bool
    json: bool
    stats: bool
    closing_line: bool  # on stdout; a terminal gets it anyway
    format: str | None  # of the line for each item
    progress: int  # 1 asks for some, and 2 for rsync's single line
    units: int  # 0 for bare digits, 1 for commas, 2 for thousands, 3 for 1024s


class Invocation(NamedTuple):
    route: Route
    rsh: str | None
    program: str | None
    settings: Settings  # the fields of Options are among them
    display: Display


def build_invocation(verb: str | None, given: Settings, operands: list[str]) -> Invocation:
    """`verb` is push or pull, or None for rsync's form."""
    route = _route(verb, operands)
    display = _display(verb, given)
    listed = "files_from" in given
    settings: Settings = {
        **dict.fromkeys(_ON_FOR_VERBS, bool(verb)),
        "recursive": bool(verb or given.get("archive")) and not listed,
        "relative": listed,
        "dirs": listed,
        **given,
        **attribute_settings(given),
        "delete": _deletion(given),
        "itemize": display.json or display.format is not None,
    }
    if settings["delete"] and not (settings["recursive"] or settings["dirs"]):
        raise UsageError("--delete needs -r or -d, since it works on the contents of folders.")
    refuse_contradictions(settings)
    if "rules" in given:
        settings["filters"] = _filters(given)
    if listed:
        settings["files_from"] = _listed_names(given, route)
    if "chmod" in given:
        from vsync_cli.tree.chmod import parse_chmod

        parse_chmod(",".join(given["chmod"]))
    program, for_it = split_far_program(given.get("remote_vsync") or given.get("rsync_path") or "")
    if route.direction != "copy":
        settings["remote_option"] = (*for_it, *given.get("remote_option", ()))
    return Invocation(route, given.get("rsh"), program or None, settings, display)


def _route(verb: str | None, operands: list[str]) -> Route:
    misplaced_verb = not verb and operands and operands[0] in ("push", "pull", "setup")
    if misplaced_verb and not os.path.lexists(operands[0]):
        raise UsageError(f"`{operands[0]}` must come before any option.")
    if len(operands) < 2:
        raise UsageError("a source and a destination are both needed. See `vsync --help`.")
    route = plan_route(operands[:-1], operands[-1])
    if verb and route.direction not in (verb, "copy"):
        remote = "source" if verb == "push" else "destination"
        raise UsageError(f"{verb} cannot have a remote {remote}. Use `vsync {route.direction}`.")
    return route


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

    from0 = given.get("from0", False)
    by_capital_f = [b"- .rsync-filter", b": /.rsync-filter"]
    lines: list[bytes] = []
    for key, value in given["rules"]:
        action = INCLUDE if key.startswith("include") else EXCLUDE
        if key == "F":
            lines += [by_capital_f.pop()] if by_capital_f else []
        elif key.endswith("_from"):
            entries = read_list(value, from0=from0)
            lines += (plain_rule(action, entry) for entry in entries if not is_comment(entry))
        elif value:
            lines.append(value if key == "filter" else plain_rule(action, value))
    return expand(lines, from0=from0)


def doubts(invocation: Invocation) -> Iterator[str]:
    """Rules that are obeyed to the letter, but may not mean what their writer thinks."""
    for rule in invocation.settings.get("filters", ()):
        if rule[-1:].isspace():
            yield f"the filter rule `{os.fsdecode(rule)}` ends in a space, which must match too."
        elif rule.decode(errors="ignore").encode() != rule:
            yield f"the filter rule `{os.fsdecode(rule)}` is not UTF-8, as names usually are."


def _listed_names(given: Settings, route: Route) -> tuple[bytes, ...]:
    from vsync_cli.tree.filters.list_files import is_comment, read_list

    path = given["files_from"]
    if len(route.sources) > 1:
        raise UsageError("--files-from needs exactly one source: the folder that its names are in.")
    if path.startswith(b":") or parse_address(os.fsdecode(path)).host:
        raise UsageError(
            "--files-from cannot read a list on the far end.\n"
            "Pipe it in: ssh HOST cat LIST | vsync --files-from=- ..."
        )
    entries = read_list(path, from0=given.get("from0", False))
    return tuple(entry for entry in entries if not is_comment(entry))


def _display(verb: str | None, given: Settings) -> Display:
    info = {flag: level for flags in given.get("info", ()) for flag, level in flags.items()}
    quiet, json = given.get("quiet", False), given.get("json", False)
    verbose = given.get("verbose", False)
    stats = info.get("stats", 2 * given.get("stats", False))
    progress = info.get("progress", int(given.get("progress", False)))
    format = given.get("out_format", "%i %n%L" if given.get("itemize_changes") else None)
    closing_line = bool(verbose or stats or (verb and format is None))
    if format is not None:
        check_format(format)
    elif info.get("name", verbose or given.get("progress") or (verb and given.get("dry_run"))):
        format = "%n%L"
    talks = not quiet and not json
    return Display(
        quiet=quiet,
        json=json,
        stats=talks and stats > 1,
        closing_line=talks and closing_line,
        format=format if talks else None,
        progress=progress * talks,
        units=min(given.get("human_readable", 1), 3),
    )
