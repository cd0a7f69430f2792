"""Every option, declared once: the parser, the help, completion and the manual's test read this.

An option's key is its first long name in snake case, which is its field in Options if it has one.
"""

import os
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

from vsync_cli.cli import stop_time
from vsync_cli.cli.arguments import attribute_options, info_flags, tuning_values, values


class Option(NamedTuple):
    spelling: str  # its names, then what it takes, as in "-e --rsh COMMAND"
    help: str
    read: Callable[[str], object] | None = None  # None for a switch, which also has a --no- form
    repeats: Literal["replace", "add", "count", "tally", "rule"] = "replace"
    sets: tuple[str, ...] = ()  # the keys that it sets, if not its own

    implies: Callable[[Any], Sequence[str]] | None = None  # switches that its value turns on
    is_undone: bool = False  # it has a --no- form, though it takes a value

    @property
    def has_no_form(self) -> bool:
        return self.is_undone or not (self.read or self.repeats == "rule")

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

ACCEPTED = "Accepted"  # options that only tune rsync, and so leave the result as it is

GROUPS = {
    "Common": [
        Option("-a --archive", "Recurse, and keep nearly everything: -rlptgoD.", sets=_ARCHIVE),
        Option("-v --verbose", "Name what changes. Twice: the rest too.", repeats="tally"),
        Option("-n --dry-run", "Show what would change, and change nothing."),
        Option("--verify-only", "List what differs, by digest, and change nothing."),
        Option("--delete", "Delete what the source does not have."),
        Option("--exclude PATTERN", "Leave out names that match.", os.fsencode, "rule"),
        Option("-e --rsh COMMAND", "The remote shell, as in 'ssh -p 2222'.", values.filled),
        Option(
            "--rounds N|max|auto",
            "Finish within N round trips, spend the fewest bytes (max), or take the least time "
            "(auto, the default).",
            values.rounds,
        ),
        Option("-V --version", "Print the version.", repeats="tally"),
        Option("--help", "Print this help."),
    ],
    "Folders": [
        Option("-r --recursive", "Go into folders."),
        Option("-d --dirs", "Copy folders without going into them."),
        Option("--old-dirs --old-d", "Go one level deep: -r --exclude='/*/*'."),
        Option("-R --relative", "Rebuild each source's whole path."),
        Option("--implied-dirs --i-d", "With --no-, leave the folders on it alone."),
        Option("--mkpath", "Create the destination's missing parents."),
        Option("-x --one-file-system", "Do not go into other file systems.", repeats="tally"),
        Option("-m --prune-empty-dirs", "Leave out folders that would hold no file."),
    ],
    "Links": [
        Option("-l --links", "Copy symlinks as symlinks."),
        Option("-L --copy-links", "Copy what symlinks point to."),
        Option("--copy-unsafe-links", "But only for those that lead out of the source."),
        Option("-k --copy-dirlinks", "But only for those that lead to folders."),
        Option("--safe-links", "Skip symlinks that lead out of the source."),
        Option("--munge-links", "Store symlinks here so that they lead nowhere."),
        Option("-K --keep-dirlinks", "Keep the destination's symlinks to folders."),
        Option("-H --hard-links", "Keep hard links."),
    ],
    "Keeping": [
        Option("-p --perms", "Keep permissions."),
        Option("--chmod MODES", "Change permissions, as in Dg+s,Fo-w.", values.filled, "add"),
        Option("-E --executability", "Keep whether files are executable."),
        Option("-t --times", "Keep modification times."),
        Option("-O --omit-dir-times", "But not those of folders."),
        Option("-J --omit-link-times", "Nor those of symlinks."),
        Option("-U --atimes", "Keep access times. Twice: --open-noatime too.", repeats="tally"),
        Option("--open-noatime", "Read files without moving their access times."),
        Option("-A --acls", "Keep ACLs, and permissions.", implies=lambda _: ["perms"]),
        Option("-X --xattrs", "Keep extended attributes.", repeats="tally"),
        Option("--devices", "Keep device files (as root)."),
        Option("--specials", "Keep FIFOs and sockets."),
        Option("-D", "Both --devices and --specials.", sets=("devices", "specials")),
        Option("--drop-D", "Make none of those, if this end receives."),
    ],
    "Owners": [
        Option("-o --owner", "Keep owners (as root)."),
        Option("-g --group", "Keep groups."),
        Option("--numeric-ids", "Keep owners and groups by number, not by name."),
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
        Option("--fake-super", "Keep that in this end's extended attributes."),
        Option("--copy-as USER:GROUP", "Once ssh has started, be this user here.", values.filled),
    ],
    "Choosing": [
        Option("--include PATTERN", "Spare names from a later --exclude.", os.fsencode, "rule"),
        Option("--exclude-from FILE", "Read patterns to exclude.", values.path, "rule"),
        Option("--include-from FILE", "Read patterns to include.", values.path, "rule"),
        Option("-f --filter RULE", "Add a rule in rsync's filter language.", os.fsencode, "rule"),
        Option("-F", "Obey .rsync-filter files. Twice: omit them.", repeats="rule"),
        Option("--gitignore", "Leave out what .gitignore files ignore."),
        Option("-C --cvs-exclude", "Leave out what CVS would ignore."),
        Option("--files-from FILE", "Copy only the names in FILE, - or :FILE.", values.path),
        Option("-0 --from0", "NULs, not lines, divide the entries of lists."),
        Option("--ignore-missing-args", "Pass over sources that do not exist."),
    ],
    "Skipping": [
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
        Option("--delete-missing-args", "Delete what a source that is missing names."),
        Option("--max-delete COUNT", "Delete no more than this many.", values.count),
        Option("--force", "Let a file replace a folder that is not empty."),
        Option("--ignore-errors", "Delete even if something could not be read."),
        Option("--remove-source-files", "Remove each source once the receiver has it."),
        Option("--remove-sent-files", "But only those that this run sent."),
        Option("--allow-empty-source", "Let --delete empty the destination."),
    ],
    "Backups": [
        Option("-b --backup", "Keep what is replaced or deleted, as NAME~."),
        Option("--backup-dir DIR", "Keep it in DIR instead.", values.path),
        Option("--suffix SUFFIX", "End the names of backups with this.", os.fsencode),
        Option("--link-dest DIR", "Hard-link files that are unchanged in DIR.", values.path, "add"),
        Option("--copy-dest DIR", "Copy files that are unchanged in DIR.", values.path, "add"),
        Option("--compare-dest DIR", "Leave out what is unchanged in DIR.", values.path, "add"),
    ],
    "Writing": [
        Option("-S --sparse", "Write runs of zeros as holes."),
        Option("--partial", "Keep what arrived, hidden, for the next run."),
        Option("--partial-dir DIR", "Keep it in DIR, under its own name.", values.path),
        Option("-T --temp-dir DIR", "Write temporary files in DIR.", values.path),
        Option("--preallocate", "Reserve each file's space before writing it."),
        Option("--delay-updates", "Put all new files in place together at the end."),
        Option("-y --fuzzy", "Also work from like-named files that the run does not cover."),
        Option("--insecure-links", "Let paths in options lead through other users' symlinks."),
        Option("--sqlite", "Send SQLite databases as consistent snapshots, even while in use."),
        Option("--fsync", "Make each file durable before it is in place."),
    ],
    "Overwriting": [
        Option("--inplace", "Write what differs into the file itself."),
        Option("--append", "Extend shorter files, and skip all others."),
        Option("--append-verify", "The same: what was there is always checked."),
        Option("--copy-devices", "Copy what a device holds, as a file."),
        Option("--write-devices", "Write a file into the device that has its name."),
    ],
    "Showing": [
        Option("-q --quiet", "Print only what went wrong."),
        Option(
            "-i --itemize-changes",
            "Print rsync's code for each change. Twice: all.",
            repeats="tally",
        ),
        Option("--out-format --log-format FORMAT", "Print each change like '%i %n%L'.", str),
        Option("--list-only", "List the sources, and copy nothing."),
        Option("--log-file FILE", "Append each change and each error to FILE.", os.fsencode),
        Option("--log-file-format FORMAT", "Log each change like this.", str),
        Option("-h --human-readable", "Sizes in units of 1000. Twice: 1024.", repeats="count"),
        Option("--progress", "Name each item, and show progress."),
        Option("-P", "Both --partial and --progress.", sets=("partial", "progress")),
        Option("--info FLAGS", "Choose what is shown: see --info=help.", info_flags.info, "add"),
        Option("-8 --8-bit-output", "Escape only control characters in names."),
        Option("--stderr errors|all", "all: print only to stderr.", values.is_all_to_stderr),
        Option("--msgs2stderr", "The same as --stderr=all.", sets=("stderr",)),
        Option("--stats", "Print counts, edits mended, and bits by kind."),
        Option("--json", "Print only one JSON object on stdout."),
        Option("--install-completion", "Set up completion in bash, zsh or fish."),
        Option("--show-completion", "Print the script that does so."),
    ],
    "Moving": [
        Option("--alphabet bytes|bits", "With bits, find slips of single bits.", values.alphabet),
        Option(
            "--algorithm tuned|paper",
            "With paper, use VT and Reed-Solomon codes just as published.",
            values.algorithm,
        ),
        Option("-W --whole-file", "Send changed files whole, as a local copy does."),
        Option("--unpack", "Sync gzip and zip by contents (the default)."),
        Option("--remember", "Keep copies of what is sent, and send patches next time."),
        Option("--remember-size SIZE", "Keep at most SIZE of such copies (4GB).", values.size),
        Option("--bwlimit RATE", "Send at most RATE KiB a second.", values.rate, is_undone=True),
    ],
    "Connecting": [
        Option(
            "--timeout SECONDS",
            "Give up when the link is silent this long.",
            values.seconds,
            is_undone=True,
        ),
        Option(
            "--stop-after --time-limit MINUTES",
            "Stop after so long.",
            stop_time.after_minutes,
            sets=("stop_at",),
        ),
        Option("--stop-at Y-M-DTH:M", "Stop at this time, as in 6:30.", stop_time.at_moment),
        Option("-4 --ipv4", "Have ssh use IPv4."),
        Option("-6 --ipv6", "Have ssh use IPv6."),
        Option("--setup", "Install vsync on a host that has none, and go on."),
        Option("--remote-vsync PROGRAM", "How to run vsync at the far end.", values.filled),
        Option("--rsync-path PROGRAM", "The same; a last rsync means vsync.", values.rsync_path),
        Option("-M --remote-option OPTION", "For the far end, as in -M--fake-super.", str, "add"),
        Option("--old-args", "Split far paths at spaces, as a shell would."),
    ],
    ACCEPTED: [
        Option("-z --compress", "Literals are always compressed."),
        Option("--compress-choice --zc NAME", "It is zstd.", tuning_values.compress_choice),
        Option("--compress-level --zl LEVEL", "The link's speed decides.", values.integer),
        Option("--compress-threads --zt COUNT", "vsync decides.", values.integer),
        Option("--old-compress", "It is zstd."),
        Option("--new-compress", "It is zstd."),
        Option("--skip-compress SUFFIXES", "The contents decide.", str),
        Option("--checksum-choice --cc NAME", "Only %C obeys it.", tuning_values.checksum_choice),
        Option("--checksum-seed NUMBER", "Each run has a fresh one.", values.integer),
        Option("-B --block-size SIZE", "There are no blocks.", tuning_values.block_size),
        Option("--inc-recursive --i-r", "The listing is always whole."),
        Option("--qsort", "The order is the same."),
        Option("--max-alloc SIZE", "vsync has its own limits.", tuning_values.max_alloc),
        Option("-s --secluded-args --protect-args", "No shell ever sees a path."),
        Option("--trust-sender", "The listing is always checked."),
        Option("--blocking-io", "ssh always gets blocking pipes."),
        Option("--outbuf MODE", "Each line is written at once.", tuning_values.buffering),
        Option("--protocol NUMBER", "vsync speaks its own.", tuning_values.protocol),
        Option("--debug FLAGS", "These trace rsync's workings.", info_flags.debug, "add"),
        Option("--motd", "For a daemon."),
        Option("--port NUMBER", "For a daemon. For ssh: -e 'ssh -p 2222'.", values.integer),
        Option("--address ADDRESS", "For a daemon.", str),
        Option("--sockopts OPTIONS", "For a daemon.", str),
        Option("--early-input FILE", "For a daemon.", str),
    ],
}
TRANSFER_OPTIONS = [option for group in GROUPS.values() for option in group]

COPY_AS = "VSYNC_COPY_AS"  # the variable that carries --copy-as to a local copy's `serve`
SERVE_OPTIONS = [
    Option("--root DIR", "Confine the other end to this folder.", values.path),
    Option("--read-only", "Refuse to receive."),
]
