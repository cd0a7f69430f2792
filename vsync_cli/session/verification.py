"""--verify-only: a dry run that compares all contents, and whose items are told as differences.

The near end works that out alone, so the far end may be of any release.
"""

from collections.abc import Callable

from vsync_cli.options import Options
from vsync_cli.report import DELETING, DIFFERENT, Detail, Difference, Item, Observer, Report, Tally

_ATTRIBUTES = {
    "t": "time",
    "p": "permissions",
    "o": "owner",
    "g": "group",
    "u": "access time",
    "a": "ACL",
    "x": "extended attributes",
}


def verify(
    run: Callable[[Options, Observer], Report], options: Options, observer: Observer
) -> Report:
    """Return the report of a comparison. Its exit code is DIFFERENT only if nothing failed."""
    found: dict[bytes, Difference] = {}

    def take(item: Item, detail: Detail) -> None:
        leader = found.get(item.target) if detail.is_linked else None
        difference = _difference(item, leader)
        is_unwanted = difference.kind == "extra" and not deletes  # it is only in another's way
        if not is_unwanted:
            found[item.name + b"/" * (difference.kind == "extra")] = difference
            observer.difference(difference)
            observer.item(item, detail)

    def notice(message: str) -> None:
        if not message.startswith("created "):
            observer.notice(message)

    deletes = options.delete or options.delete_missing_args
    listener = observer._replace(item=take, notice=notice, keeps_items=False)
    report = run(_for_comparing(options), listener)
    report.differences = list(found.values())
    report.created = report.deleted = report.files_updated = report.updated_size = 0
    report.tally = Tally()
    report.exit_code = report.exit_code or DIFFERENT * bool(found)
    return report


def _for_comparing(options: Options) -> Options:
    """Return the options without those that would hide a difference, or refuse to look."""
    return options.replace(
        dry_run=True,
        checksum=True,
        itemize=True,
        info=(),
        update=False,
        ignore_existing=False,
        ignore_times=False,
        size_only=False,
        append=False,
        inplace=False,
        link_dest=(),
        copy_dest=(),
        force=True,
        max_delete=None,
        allow_empty_source=True,
        remove_source_files=False,
        remove_sent_files=False,
    )


def _difference(item: Item, leader: Difference | None) -> Difference:
    """Return what an item's code says. `leader` is about the name that it should be linked to."""
    way, columns = item.code[0], item.code[2:]
    if item.code == DELETING:
        return Difference("extra", item.name, item.mode)
    if columns.startswith("+"):
        return Difference("missing", item.name, item.mode)
    attributes = tuple(name for letter, name in _ATTRIBUTES.items() if letter in columns)
    if "c" in columns or "s" in columns or (leader and leader.kind == "contents"):
        return Difference("contents", item.name, item.mode, attributes)
    return Difference(
        "attributes", item.name, item.mode, attributes + ("hard link",) * (way == "h")
    )
