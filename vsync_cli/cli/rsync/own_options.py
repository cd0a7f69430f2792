"""Which of vsync's own options are left out of a job that is handed to the real rsync.

Those that only say how the data moves are left out, as the result is the same without them. Any
other, such as --gitignore, stays, and rsync refuses the job instead of doing a different one.
"""

from vsync_cli.cli.arguments.option_table import GROUPS, TRANSFER_OPTIONS, Option

_ABOUT_MOVING = "Moving", "Connecting"  # groups of the table
_RSYNC_HAS_TOO = {  # the options of these groups that are not vsync's own
    *("whole_file", "bwlimit", "timeout", "stop_after", "stop_at", "ipv4", "ipv6"),
    *("rsync_path", "remote_option", "old_args"),
}
_LISTED_ELSEWHERE = {"rounds", "allow_empty_source"}  # rsync always allows an empty source


def needless_to_rsync() -> list[Option]:
    keys = {option.key for group in _ABOUT_MOVING for option in GROUPS[group]}
    keys = keys - _RSYNC_HAS_TOO | _LISTED_ELSEWHERE
    return [option for option in TRANSFER_OPTIONS if option.key in keys]
