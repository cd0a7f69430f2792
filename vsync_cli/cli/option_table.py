"""Every option, declared once: the parser, the help, completion and the manual's test read this.

An option's key is its first long name in snake case, which is its field in Options if it has one.
"""

import os
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

from vsync_cli.cli import attribute_options, values


class Option(NamedTuple):
    spelling: str  # its names, then what it takes, as in "-e --rsh COMMAND"
    help: str
    read: Callable[[str], object] | None = None  # None for a switch, which also has a --no- form
    repeats: Literal["replace", "add", "count", "tally", "rule"] = "replace"
    sets: tuple[str, ...] = ()  # what a switch sets, if not its own key
    implies: Callable[[Any], Sequence[str]] | None = None  # switches that its value turns on

    @property
    def names(self) -> list[str]:
        return [word for word in self.spelling.split() if word.startswith("-")]

    @property
    def takes(self) -> str | None:
        return self.spelling.split()[-1] if self.read else None

    @property
    def key(self) -> str:
        long_names = (name for name in self.names if name.startswith("--"))
        return next(long_names, self.names[0]).lstrip("-").replace("-", "_")


_ARCHIVE = ("archive", "links", "perms", "times", "group", "owner", "devices", "specials")

GROUPS = {
    "Common": [
        Option("-a --archive", "Recurse, and keep nearly everything: -rlptgoD.", sets=_ARCHIVE),
        Option("-v --verbose", "Name each item that changes."),
        Option("-n --dry-run", "Show what would change, and change nothing."),
        Option("--delete", "Delete what the source does not have."),
        Option("--exclude PATTERN", "Leave out names that match.", os.fsencode, "rule"),
        Option("-e --rsh COMMAND", "The remote shell, as in 'ssh -p 2222'.", values.filled),
        Option(
            "--rounds N|max|auto",
            "Finish within N round trips, spend the fewest bytes (max), or take the least time "
            "(auto, the default).",
            values.rounds,
        ),
        Option("-V --version", "Print the version."),
        Option("--help", "Print this help."),
    ],
    "Keeping": [
        Option("-r --recursive", "Go into folders."),
        Option("-d --dirs", "Copy folders without going into them."),
        Option("-l --links", "Copy symlinks as symlinks."),
        Option("-L --copy-links", "Copy what symlinks point to."),
        Option("--copy-unsafe-links", "But only for those that lead out of the source."),
        Option("-k --copy-dirlinks", "But only for those that lead to folders."),
        Option("--safe-links", "Skip symlinks that lead out of the source."),
        Option("--munge-links", "Store symlinks at this end so that they lead nowhere."),
        Option("-K --keep-dirlinks", "Keep the destination's symlinks to folders."),
        Option("-H --hard-links", "Keep hard links."),
        Option("-p --perms", "Keep permissions."),
        Option("-t --times", "Keep modification times."),
        Option("-O --omit-dir-times", "But not those of folders."),
        Option("-J --omit-link-times", "Nor those of symlinks."),
        Option("-g --group", "Keep groups."),
        Option("-o --owner", "Keep owners (as root)."),
        Option("--numeric-ids", "Keep owners and groups by number, not by name."),
        Option("--devices", "Keep device files (as root)."),
        Option("--specials", "Keep FIFOs and sockets."),
        Option("-D", "Both --devices and --specials.", sets=("devices", "specials")),
        Option("-S --sparse", "Write runs of zeros as holes."),
        Option("--chmod MODES", "Change permissions, as in Dg+s,Fo-w.", values.filled, "add"),
        Option("--link-dest DIR", "Hard-link files that are unchanged in DIR.", values.path, "add"),
    ],
    "Attributes": [
        Option("-A --acls", "Keep ACLs, and permissions.", implies=lambda _: ["perms"]),
        Option("-X --xattrs", "Keep extended attributes.", repeats="tally"),
        Option("-E --executability", "Keep whether files are executable."),
        Option("-U --atimes", "Keep access times. Twice: --open-noatime too.", repeats="tally"),
        Option("--open-noatime", "Read files without moving their access times."),
        Option(
            "--chown USER:GROUP",
            "Give everything this owner and group.",
            attribute_options.chown,
            "add",
            implies=attribute_options.implied_by_chown,
        ),
        Option("--usermap MAP", "Map owners, as in a:b,*:c.", str, "add", (), lambda _: ["owner"]),
        Option("--groupmap MAP", "Map groups likewise.", str, "add", (), lambda _: ["group"]),
        Option("--super", "Try what only root may do."),
        Option("--fake-super", "At this end, keep that in extended attributes instead."),
        Option("-M --remote-option OPTION", "For the far end, as in -M--fake-super.", str, "add"),
    ],
    "Backups": [
        Option("-b --backup", "Keep what is replaced or deleted, as NAME~."),
        Option("--backup-dir DIR", "Keep it in DIR instead.", values.path),
        Option("--suffix SUFFIX", "End the names of backups with this.", os.fsencode),
    ],
    "Choosing": [
        Option("--include PATTERN", "Spare names from a later --exclude.", os.fsencode, "rule"),
        Option("--exclude-from FILE", "Read patterns to exclude.", values.path, "rule"),
        Option("--include-from FILE", "Read patterns to include.", values.path, "rule"),
        Option("-f --filter RULE", "Add a rule in rsync's filter language.", os.fsencode, "rule"),
        Option("-F", "Obey .rsync-filter files. Twice: leave them out too.", repeats="rule"),
        Option("--gitignore", "Leave out what .gitignore files ignore."),
        Option("-C --cvs-exclude", "Leave out what CVS would ignore."),
        Option("-m --prune-empty-dirs", "Leave out folders that would hold no file."),
        Option("--files-from FILE", "Copy only the names in FILE (- for stdin).", values.path),
        Option("-0 --from0", "NULs, not lines, divide the entries of lists."),
        Option("-R --relative", "Rebuild each source's whole path at the destination."),
        Option("--implied-dirs --i-d", "--no-implied-dirs leaves the folders on that path alone."),
        Option("--ignore-missing-args", "Pass over sources that do not exist."),
        Option("--delete-missing-args", "Delete them from the destination."),
        Option("-x --one-file-system", "Do not go into other file systems."),
        Option("-c --checksum", "Compare contents, not sizes and times."),
        Option("-u --update", "Skip files that are newer at the destination."),
        Option("-I --ignore-times", "Do not trust an equal size and time."),
        Option("--size-only", "Trust an equal size."),
        Option("-@ --modify-window SECONDS", "Count times this close as equal.", values.count),
        Option("--existing --ignore-non-existing", "Create nothing new."),
        Option("--ignore-existing", "Replace nothing that exists."),
        Option("--max-size SIZE", "Skip larger files.", values.size),
        Option("--min-size SIZE", "Skip smaller files.", values.size),
    ],
    "Deleting": [
        Option("--delete-before", "Delete before contents move."),
        Option("--delete-during --del", "Delete along the way, as --delete does."),
        Option("--delete-delay", "Decide along the way, and delete at the end."),
        Option("--delete-after", "Decide and delete at the end."),
        Option("--delete-excluded", "Delete excluded names too."),
        Option("--max-delete COUNT", "Delete no more than this many.", values.count),
        Option("--force", "Let a file replace a folder that is not empty."),
        Option("--ignore-errors", "Delete even if something could not be read."),
        Option("--allow-empty-source", "Let --delete empty the destination."),
    ],
    "Showing": [
        Option("-q --quiet", "Print only what went wrong."),
        Option("-i --itemize-changes", "Print rsync's code for each change."),
        Option("--out-format FORMAT", "Print each change like this, as in '%i %n%L'.", str),
        Option("-h --human-readable", "Sizes in units of 1000. Twice: 1024.", repeats="count"),
        Option("--progress", "Name each item, and show progress even off a terminal."),
        Option("-P", "Both --partial and --progress.", sets=("partial", "progress")),
        Option("--info FLAGS", "progress2 shows one line for the whole run.", values.info, "add"),
        Option("--stats", "Print counts, and the bits exchanged by kind."),
        Option("--json", "Print one JSON object, and nothing else, on stdout."),
        Option("--install-completion", "Set up completion in bash, zsh or fish."),
        Option("--show-completion", "Print the script that does so."),
    ],
    "Moving": [
        Option("--alphabet bytes|bits", "With bits, find slips of single bits.", values.alphabet),
        Option("-W --whole-file", "Send changed files whole, as a local copy does."),
        Option("--unpack", "Sync gzip and zip files by their contents. On by default."),
        Option("-z --compress", "Accepted; literals are always compressed."),
        Option("--partial", "Keep what arrived, hidden, for the next run to reuse."),
        Option("--delay-updates", "Put all new files in place together at the end."),
        Option("--fsync", "Make each file durable before it replaces the old."),
        Option("--mkpath", "Create the destination's missing parents."),
        Option("--bwlimit RATE", "Send at most RATE a second, in KiB if bare.", values.rate),
        Option("--timeout SECONDS", "Give up when the link is silent this long.", values.seconds),
        Option("--remote-vsync PROGRAM", "How to run vsync at the far end.", values.filled),
        Option("--rsync-path PROGRAM", "The same; a last rsync means vsync.", values.rsync_path),
    ],
}
TRANSFER_OPTIONS = [option for group in GROUPS.values() for option in group]

SERVE_OPTIONS = [
    Option("--root DIR", "Confine the other end to this folder.", values.path),
    Option("--read-only", "Refuse to receive."),
]
