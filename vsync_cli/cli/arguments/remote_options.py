"""--remote-option, and options at the end of --rsync-path: words for the other end alone.

In a local copy, that end is the receiver.
"""

import re

from vsync_cli.cli.arguments import values
from vsync_cli.cli.arguments.option_table import ACCEPTED, GROUPS
from vsync_cli.cli.arguments.parser import Settings, read_arguments
from vsync_cli.errors import UsageError
from vsync_cli.options import REMOTE_OPTIONS

_LOGGING = "log_file", "log_file_format"
_FOR_BOTH_ENDS = "fuzzy", "insecure_links"  # there is no way to give these to one end alone


def split_far_program(text: str) -> tuple[str, tuple[str, ...]]:
    """Split a far command into its program and its trailing options.

    In `sudo rsync --fake-super`, the last word is for the far end, as if given by -M.
    """
    match = re.fullmatch(r"(?s)((?:.*[\s;&|/])?[rv]sync)((?:\s+-[^\s;&|<>'\"$`]+)+)\s*", text)
    return (values.rsync_path(match[1]), tuple(match[2].split())) if match else (text, ())


def remote_settings(words: tuple[str, ...], direction: str) -> Settings:
    """Return the settings that the words of -M give. Some stay in `remote_option` for the run."""
    settings: Settings = {"remote_option": tuple(each for each in words if each in REMOTE_OPTIONS)}
    idle = {option.key for option in GROUPS[ACCEPTED]}
    shared = _FOR_BOTH_ENDS + (_LOGGING if direction == "copy" else ())
    for word in (each for each in words if each not in REMOTE_OPTIONS):
        given, operands = read_arguments([word])
        for key in [*given, *operands]:
            if key == "drop_D" and given[key] and direction != "pull":
                settings |= {"devices": False, "specials": False}
            elif key in given and key in shared:
                settings[key] = given[key]
            elif operands or key not in (*idle, "drop_D"):
                raise UsageError(
                    f"{word} cannot be given to the far end alone.\nThe options that can are "
                    f"{', '.join(REMOTE_OPTIONS)}, --drop-D, --insecure-links, --fuzzy and those "
                    "that only tune rsync."
                )
    return settings
