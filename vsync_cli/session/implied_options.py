"""What the options for backups, snapshots and partial files imply, and which of them contradict.

The near end works it out for both. So a far end that only sends need not know these options.
"""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from vsync_cli.errors import UsageError

if TYPE_CHECKING:
    from vsync_cli.options import Options

_NOT_WITH_WATCH = (
    *("dry_run", "list_only", "verify_only", "stats"),  # which are about one run
    *("ignore_times", "copy_devices", "write_devices"),  # which would never come to rest
)


def refuse_contradictions(settings: Mapping[str, Any]) -> None:
    """`settings` has the fields of Options that are set."""
    _refuse_beside_in_place(settings)
    if settings.get("verify_only") and settings.get("write_devices"):
        raise UsageError("--verify-only cannot be used with --write-devices.")
    for other in "remove_source_files", "remove_sent_files", "append", "append_verify":
        if settings.get("sqlite") and settings.get(other):
            raise UsageError(f"--sqlite cannot be used with --{other.replace('_', '-')}.")
    _refuse_beside_retry(settings)
    _refuse_beside_watch(settings)
    kinds = [kind for kind in ("link", "copy", "compare") if settings.get(f"{kind}_dest")]
    if len(kinds) > 1:
        raise UsageError(f"--{kinds[0]}-dest and --{kinds[1]}-dest cannot be used together.")
    suffix = settings.get("suffix")
    if suffix and b"/" in suffix:
        raise UsageError(f"--suffix cannot hold a slash, but was given {os.fsdecode(suffix)!r}.")
    if suffix == b"" and not settings.get("backup_dir"):
        raise UsageError("--suffix can be empty only with --backup-dir.")
    if not suffix and os.path.normpath(settings.get("backup_dir") or b"/") == b".":
        raise UsageError("--backup-dir is the destination itself, so it needs a --suffix.")


def _refuse_beside_retry(settings: Mapping[str, Any]) -> None:
    moves = settings.get("remove_source_files") or settings.get("remove_sent_files")
    deletes = settings.get("delete") or settings.get("delete_missing_args")
    option = "--watch" if settings.get("watch") else settings.get("retry") and "--retry"
    if option and moves and deletes:
        raise UsageError(
            f"{option} cannot be used with both --remove-source-files and --delete: "
            "a later try would delete what an earlier one had moved."
        )
    if option and settings.get("copy_as"):
        raise UsageError(f"{option} cannot be used with --copy-as, whose user lacks root's keys.")


def _refuse_beside_watch(settings: Mapping[str, Any]) -> None:
    for other in filter(settings.get, _NOT_WITH_WATCH if settings.get("watch") else ()):
        raise UsageError(f"--watch cannot be used with --{other.replace('_', '-')}.")


def _refuse_beside_in_place(settings: Mapping[str, Any]) -> None:
    appends = settings.get("append") or settings.get("append_verify")
    option = "--write-devices" if settings.get("write_devices") else "--inplace"
    option = "--append" if appends else option
    conflicts = {
        "--delay-updates": settings.get("delay_updates"),
        "--partial-dir": settings.get("partial_dir"),
        "--whole-file": appends and settings.get("whole_file"),
        "--alphabet bits": settings.get("alphabet") == "bits",
    }
    if appends or settings.get("inplace") or settings.get("write_devices"):
        for other in filter(conflicts.get, conflicts):
            raise UsageError(f"{option} cannot be used with {other}.")


def with_implied(options: "Options") -> "Options":
    refuse_contradictions(vars(options))
    if options.append or options.append_verify:
        options = options.replace(append=True, append_verify=False, whole_file=False)
    if options.append or options.write_devices:
        options = options.replace(inplace=True)
    if options.algorithm == "paper" and options.rounds == "auto":  # the paper times no link
        options = options.replace(rounds="max")
    if options.partial_dir:
        options = _for_partial_dir(options, os.path.normpath(options.partial_dir))
    if options.backup or options.backup_dir:
        return _for_backups(options.replace(backup=True))
    return options.replace(suffix=None)


def _for_partial_dir(options: "Options", path: bytes) -> "Options":
    """One in each folder is neither sent nor deleted, unless its folder is."""
    if path == b".":
        return options.replace(partial=True, partial_dir=None)
    exclude = () if os.path.isabs(path) else (b"-p " + path + b"/",)
    return options.replace(partial=True, filters=options.filters + exclude)


def _for_backups(options: "Options") -> "Options":
    """Backups that stay beside their files move their folders' times, and are not extraneous."""
    if os.path.normpath(options.backup_dir or b".") != b".":
        return options
    suffix = options.suffix or b"~"
    protect = (b"-r *" + suffix,) if options.delete and not options.delete_excluded else ()
    return options.replace(suffix=suffix, omit_dir_times=True, filters=options.filters + protect)
