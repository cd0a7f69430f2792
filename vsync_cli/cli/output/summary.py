"""What is said when a run is over: the closing line, --stats and --json."""

import stat
from collections import Counter
from collections.abc import Callable, Iterator

from vsync_cli.cli.output.text import amount, inert, number, plural
from vsync_cli.options import Options
from vsync_cli.report import DELETE_LIMIT, DIFFERENT, PARTIAL, VANISHED, Difference, Report, Tally

_SHORTFALLS = {
    PARTIAL: "some items were not synced; see the messages above.",
    VANISHED: "some files vanished before they could be sent.",
    DELETE_LIMIT: "--max-delete stopped some deletions.",
}
_DIFFERENCES = {
    "contents": "with other contents",
    "attributes": "with other attributes",
    "missing": "missing",
    "extra": "extra",
}
_KINDS = (
    "listing",
    "instruction",
    "anchor",
    "check",
    "vt",
    "splice",
    "reed_solomon",
    "literal",
    "patch",
    "gauge",
)
_MENDED = {  # what each code mends, and its name
    "vt": ("slip", "VT codes"),
    "reed_solomon": ("word", "Reed-Solomon"),
    "splice": ("burst", "splices"),
}


def shortfall(report: Report, options: Options) -> str:
    """Return why a run that reached its end has an exit code other than 0."""
    if report.exit_code == DIFFERENT:
        kinds = Counter[str](difference.kind for difference in report.differences)
        found = (f"{kinds[kind]:,} {words}" for kind, words in _DIFFERENCES.items() if kinds[kind])
        return f"the destination differs from the source: {', '.join(found)}."
    if options.verify_only:
        return "some items could not be compared; see the messages above."
    return _SHORTFALLS.get(report.exit_code, "not all was done.")


def difference_line(difference: Difference, inert: Callable[[bytes], str]) -> str:
    kind, name, mode, attributes = difference
    detail = f" ({', '.join(attributes)})" if kind == "attributes" and attributes else ""
    return f"{kind:11} {inert(name)}{'/' * stat.S_ISDIR(mode)}{detail}"


def closing_line(report: Report, options: Options) -> str:
    exchanged = report.bytes_sent + report.bytes_received
    cost = f"{amount(8 * exchanged, 'bit')} ({amount(exchanged, 'B')})"
    size = amount(report.total_size, "B")
    if options.verify_only:
        return f"No differences. Compared {size} with {cost}."
    if options.dry_run:
        changes = _changes(report.tally, with_size=True)
        return (
            f"Dry run: {changes}. Nothing was changed."
            if changes
            else "Dry run: no file would change."
        )
    changes = _changes(report.tally) or "No file changed"
    synced = f"{changes}. Synced {size} with {cost} in {plural(report.rounds, 'round')}"
    if exchanged >= report.total_size:
        return f"{synced}."
    hundredths = 10_000 * (report.total_size - exchanged) // report.total_size  # never 100 %
    return f"{synced}, {hundredths / 100:g}% less than a copy."


def _changes(tally: Tally, *, with_size: bool = False) -> str:
    """Return such words as "3 updated (1 new), 1 renamed, 53 deleted", or none."""
    details = [f"{tally.new:,} new"] if tally.new else []
    details += [amount(tally.size, "B")] if with_size and tally.size else []
    clauses = [
        (tally.updated, f"{tally.updated:,} updated" + f" ({', '.join(details)})" * bool(details)),
        (tally.renamed, f"{tally.renamed:,} renamed"),
        (tally.deleted, f"{tally.deleted:,} deleted"),
        (tally.folders_made, f"{plural(tally.folders_made, 'folder')} made"),
    ]
    return ", ".join(words for count, words in clauses if count)


def mended_line(report: Report) -> str:
    """Say in words what the codes mended, or return nothing if they mended nothing."""
    clauses = [
        f"{plural(count, edit)} by {name}"
        for code, (edit, name) in _MENDED.items()
        if (count := report.mended[code])
    ]
    return ", ".join(clauses).replace(" by ", " mended by ", 1)


def bits_by_kind(report: Report) -> dict[str, int]:
    return dict.fromkeys(_KINDS, 0) | report.bits


def stats_lines(report: Report, units: int) -> Iterator[str]:
    """Where rsync has the same figure, its label is used, for scripts that look for it."""
    for label, count, unit in (
        ("Number of files", report.entries, ""),
        ("Number of created files", report.created, ""),
        ("Number of deleted files", report.deleted, ""),
        ("Number of regular files transferred", report.files_updated, ""),
        ("Number of files found whole at the destination", report.files_reused, ""),
        ("Number of files repaired", report.files_repaired, ""),
        ("Number of files unpacked", report.files_unpacked, ""),
        ("Total file size", report.total_size, " bytes"),
        ("Total transferred file size", report.updated_size, " bytes"),
        ("Packed size of the members unpacked", report.packed_size, " bytes"),
        ("Saved on those by unpacking", report.unpacking_saved, " bytes"),
    ):
        yield f"{label}: {number(count, units if unit else min(units, 1))}{unit}"
    yield f"Total bytes sent: {number(report.bytes_sent, units)}"
    yield f"Total bytes received: {number(report.bytes_received, units)}"
    yield f"Rounds: {report.rounds}"
    counts = (
        f"{number(report.mended[code], min(units, 1))} by {name}"
        for code, (_, name) in _MENDED.items()
    )
    yield f"Edits mended: {', '.join(counts)}"
    yield "Bits exchanged, by kind:"
    bits = bits_by_kind(report)
    for kind, count in bits.items():
        if count:
            yield f"  {inert(kind):14}{number(count, units):>16}{count / sum(bits.values()):8.1%}"


def json_fields(report: Report, seconds: float) -> dict[str, object]:
    return {
        "exit_code": report.exit_code,
        "bytes_sent": report.bytes_sent,
        "bytes_received": report.bytes_received,
        "rounds": report.rounds,
        "bits": bits_by_kind(report),
        "mended": report.mended,
        "seconds": round(seconds, 3),
        "entries": report.entries,
        "total_size": report.total_size,
        "created": report.created,
        "deleted": report.deleted,
        "files_updated": report.files_updated,
        "updated_size": report.updated_size,
        "files_reused": report.files_reused,
        "files_repaired": report.files_repaired,
        "files_unpacked": report.files_unpacked,
        "packed_size": report.packed_size,
        "unpacking_saved": report.unpacking_saved,
        "tally": vars(report.tally),
        "renames": [{"from": _text(old), "to": _text(new)} for old, new in report.renames],
        "items": [
            {"code": item.code.rstrip(), "name": _text(item.name), "size": item.size}
            | ({"target": _text(item.target)} if item.target else {})
            for item in report.items
        ],
        "differences": [
            {"kind": each.kind, "name": _text(each.name), "attributes": each.attributes}
            for each in report.differences
        ],
        "warnings": report.warnings,
    }


def _text(name: bytes) -> str:
    return name.decode(errors="surrogateescape")
