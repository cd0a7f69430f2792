"""Every option, declared once: the parser, the help, completion and the manual's test read this.

An option's key is its first long name in snake case, which is its field in Options if it has one.
"""

import os
from collections.abc import Callable, Sequence
from typing import Any, Literal

from vsync_cli.cli import stop_time
from vsync_cli.cli.arguments import attribute_options, info_flags, tuning_values, values
from vsync_cli.named_tuples import NamedTuple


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
        Option("-v --verbose", "Name what changes; with -vv, also what does not.", repeats="tally"),
        Option("-n --dry-run", "Show what would change, and change nothing."),
        Option("--verify-only", "Compare by digest, list what differs, and change nothing."),
        Option("--delete", "Delete what the source does not have."),
        Option("--watch", "Sync, and then send each change until stopped."),
        Option("--exclude PATTERN", "Leave out names that match.", os.fsencode, "rule"),
        Option("-e --rsh COMMAND", "Use this remote shell, such as 'ssh -p 2222'.", values.filled),
        Option(
            "--rounds N|max|auto",
            "Finish within N round trips, spend the fewest bytes (max), or take the least time "
            "(auto, the default).",
            values.rounds,
        ),
        Option("-V --version", "Print the version.", repeats="tally"),
        Option("--help", "Print every option."),
    ],
    "Folders": [
        Option("-r --recursive", "Go into folders."),
        Option("-d --dirs", "Copy folders without going into them."),
        Option("--old-dirs --old-d", "Go one level into folders, like -r --exclude='/*/*'."),
        Option("-R --relative", "Rebuild each source's whole path at the destination."),
        Option(
            "--implied-dirs --i-d", "Under -R, update the folders on a source's path (the default)."
        ),
        Option("--mkpath", "Create the destination's missing parents."),
        Option("-x --one-file-system", "Do not go into other file systems.", repeats="tally"),
        Option("-m --prune-empty-dirs", "Leave out folders that would hold no file."),
    ],
    "Links": [
        Option("-l --links", "Copy symlinks as symlinks."),
        Option("-L --copy-links", "Copy what symlinks point to."),
        Option("--copy-unsafe-links", "Copy the targets of symlinks that lead out of the source."),
        Option("-k --copy-dirlinks", "Copy the targets of symlinks that lead to folders."),
        Option("--safe-links", "Skip symlinks that lead out of the source."),
        Option("--munge-links", "Store symlinks at this end so that they lead nowhere."),
        Option("-K --keep-dirlinks", "Keep the destination's symlinks to folders."),
        Option("-H --hard-links", "Keep hard links."),
    ],
    "Keeping": [
        Option("-p --perms", "Keep permissions."),
        Option("--chmod MODES", "Change permissions, as in Dg+s,Fo-w.", values.filled, "add"),
        Option("-E --executability", "Keep whether files are executable."),
        Option("-t --times", "Keep modification times."),
        Option("-O --omit-dir-times", "Do not keep the modification times of folders."),
        Option("-J --omit-link-times", "Do not keep the modification times of symlinks."),
        Option("-U --atimes", "Keep access times; -UU also sets --open-noatime.", repeats="tally"),
        Option("--open-noatime", "Read files without moving their access times."),
        Option("-A --acls", "Keep ACLs, and permissions.", implies=lambda _: ["perms"]),
        Option("-X --xattrs", "Keep extended attributes.", repeats="tally"),
        Option("--devices", "Keep device files (as root)."),
        Option("--specials", "Keep FIFOs and sockets."),
        Option("-D", "Keep device files, FIFOs and sockets.", sets=("devices", "specials")),
        Option("--drop-D", "Make no devices, FIFOs or sockets, if this end receives."),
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
        Option("--groupmap MAP", "Map groups, as in a:b,*:c.", str, "add", (), lambda _: ["group"]),
        Option("--super", "Try to set owners and make devices, even if not root."),
        Option(
            "--fake-super", "Record owners, modes and devices in extended attributes at this end."
        ),
        Option(
            "--copy-as USER:GROUP",
            "Act as this user at this end, once ssh has started.",
            values.filled,
        ),
    ],
    "Choosing": [
        Option("--include PATTERN", "Spare names from a later --exclude.", os.fsencode, "rule"),
        Option("--exclude-from FILE", "Read patterns to exclude from FILE.", values.path, "rule"),
        Option("--include-from FILE", "Read patterns to include from FILE.", values.path, "rule"),
        Option("-f --filter RULE", "Add a rule in rsync's filter language.", os.fsencode, "rule"),
        Option("-F", "Obey .rsync-filter files; -FF also leaves those files out.", repeats="rule"),
        Option("--gitignore", "Leave out what .gitignore files ignore."),
        Option("-C --cvs-exclude", "Leave out what CVS would ignore."),
        Option(
            "--files-from FILE",
            "Copy only the names in FILE (- is stdin, :FILE is remote).",
            values.path,
        ),
        Option("-0 --from0", "Read lists of names and patterns as separated by NULs."),
        Option("--ignore-missing-args", "Pass over sources that do not exist."),
    ],
    "Skipping": [
        Option("-c --checksum", "Compare contents, not sizes and times."),
        Option("-u --update", "Skip files that are newer at the destination."),
        Option("-I --ignore-times", "Update files even if their sizes and times are equal."),
        Option("--size-only", "Skip files whose sizes are equal, whatever their times."),
        Option("-@ --modify-window SECONDS", "Count times this close as equal.", values.count),
        Option("--existing --ignore-non-existing", "Update only what the destination already has."),
        Option("--ignore-existing", "Skip whatever the destination already has."),
        Option("--max-size SIZE", "Skip files that are larger than SIZE.", values.size),
        Option("--min-size SIZE", "Skip files that are smaller than SIZE.", values.size),
    ],
    "Deleting": [
        Option("--delete-before", "Delete extra files before any are sent."),
        Option("--delete-during --del", "Delete extra files during the run, as --delete does."),
        Option("--delete-delay", "Find extra files first, and delete them at the end."),
        Option("--delete-after", "Find and delete extra files at the end."),
        Option("--delete-excluded", "Also delete excluded names from the destination."),
        Option("--delete-missing-args", "If a named source does not exist, delete its copy."),
        Option("--max-delete COUNT", "Delete at most COUNT entries.", values.count),
        Option("--force", "Let a file replace a folder that is not empty."),
        Option("--ignore-errors", "Delete even if something could not be read."),
        Option("--remove-source-files", "Remove each source once the receiver has it."),
        Option("--remove-sent-files", "Remove each source file that this run has sent."),
        Option("--allow-empty-source", "Let --delete work even if the source is empty."),
    ],
    "Backups": [
        Option("-b --backup", "Keep what is replaced or deleted, as NAME~."),
        Option("--backup-dir DIR", "Keep what is replaced or deleted in DIR.", values.path),
        Option("--suffix SUFFIX", "End the names of backups with SUFFIX.", os.fsencode),
        Option("--link-dest DIR", "Hard-link files that are unchanged in DIR.", values.path, "add"),
        Option("--copy-dest DIR", "Copy files that are unchanged in DIR.", values.path, "add"),
        Option("--compare-dest DIR", "Leave out what is unchanged in DIR.", values.path, "add"),
    ],
    "Writing": [
        Option("-S --sparse", "Write runs of zeros as holes."),
        Option("--partial", "Keep partly sent files, hidden, so that the next run resumes."),
        Option(
            "--partial-dir DIR",
            "Keep partly sent files in DIR, under their own names.",
            values.path,
        ),
        Option("-T --temp-dir DIR", "Write temporary files in DIR.", values.path),
        Option("--preallocate", "Reserve each file's space before writing it."),
        Option("--delay-updates", "Put all new files in place together at the end."),
        Option("-y --fuzzy", "Reuse data from similarly named files at the destination."),
        Option("--insecure-links", "Let paths in options lead through other users' symlinks."),
        Option("--sqlite", "Send SQLite databases as consistent snapshots, even while in use."),
        Option("--fsync", "Flush each file to the disk before it takes its name."),
    ],
    "Overwriting": [
        Option("--inplace", "Write changes into each file itself, not into a copy."),
        Option("--append", "Extend files that are shorter at the destination; skip longer ones."),
        Option("--append-verify", "Act as --append, which always checks the data already there."),
        Option("--copy-devices", "Copy what a device holds, as a file."),
        Option("--write-devices", "Write a file into the device that has its name."),
    ],
    "Showing": [
        Option("-q --quiet", "Print only what went wrong."),
        Option(
            "-i --itemize-changes",
            "Print rsync's code for each change; with -ii, for every item.",
            repeats="tally",
        ),
        Option(
            "--out-format --log-format FORMAT",
            "Print each change in a format such as '%i %n%L'.",
            str,
        ),
        Option("--list-only", "List the sources, and copy nothing."),
        Option("--log-file FILE", "Append each change and each error to FILE.", os.fsencode),
        Option(
            "--log-file-format FORMAT", "Write each change to the --log-file in this format.", str
        ),
        Option(
            "-h --human-readable",
            "Print sizes in units of 1000; with -hh, of 1024.",
            repeats="count",
        ),
        Option("--progress", "Name each item, and show progress."),
        Option("-P", "Set both --partial and --progress.", sets=("partial", "progress")),
        Option("--info FLAGS", "Choose what is shown: see --info=help.", info_flags.info, "add"),
        Option("-8 --8-bit-output", "Escape only control characters in names."),
        Option(
            "--stderr errors|all",
            "Choose what goes to stderr: only errors, or all output.",
            values.is_all_to_stderr,
        ),
        Option("--msgs2stderr", "Print all output to stderr.", sets=("stderr",)),
        Option("--stats", "Print counts, edits mended, and bits by kind."),
        Option("--json", "Print only one JSON object on stdout."),
        Option("--install-completion", "Set up completion in bash, zsh or fish."),
        Option("--show-completion", "Print the shell's completion script."),
    ],
    "Moving": [
        Option(
            "--alphabet bytes|bits",
            "Choose bits to find single bits that were inserted or deleted.",
            values.alphabet,
        ),
        Option(
            "--algorithm tuned|paper",
            "Choose paper to use VT and Reed-Solomon codes just as published.",
            values.algorithm,
        ),
        Option("-W --whole-file", "Send changed files whole, as a local copy does."),
        Option("--unpack", "Sync archives and programs by their contents (the default)."),
        Option("--remember", "Keep copies of what is sent, and send patches next time."),
        Option(
            "--remember-size SIZE",
            "Let --remember keep at most SIZE (4GB by default).",
            values.size,
        ),
        Option("--bwlimit RATE", "Send at most RATE KiB a second.", values.rate, is_undone=True),
    ],
    "Connecting": [
        Option("--retry", "Connect again when the link drops or stalls, and go on."),
        Option(
            "--timeout SECONDS",
            "Give up when the link is silent this long.",
            values.seconds,
            is_undone=True,
        ),
        Option(
            "--stop-after --time-limit MINUTES",
            "Stop the run after this many minutes.",
            stop_time.after_minutes,
            sets=("stop_at",),
        ),
        Option(
            "--stop-at Y-M-DTH:M", "Stop the run at this time, such as 6:30.", stop_time.at_moment
        ),
        Option("-4 --ipv4", "Have ssh use IPv4."),
        Option("-6 --ipv6", "Have ssh use IPv6."),
        Option("--setup", "Install vsync on a host that has none, and go on."),
        Option(
            "--remote-vsync PROGRAM", "Run this program as vsync at the far end.", values.filled
        ),
        Option(
            "--rsync-path PROGRAM",
            "Act as --remote-vsync; a last word rsync stands for vsync.",
            values.rsync_path,
        ),
        Option(
            "-M --remote-option OPTION",
            "Give an option to the far end alone, as in -M--fake-super.",
            str,
            "add",
        ),
        Option("--old-args", "Split far paths at spaces, as a shell would."),
    ],
    ACCEPTED: [
        Option("-z --compress", "Has no effect: data is always compressed."),
        Option(
            "--compress-choice --zc NAME",
            "Has no effect: data is always compressed with zstd.",
            tuning_values.compress_choice,
        ),
        Option(
            "--compress-level --zl LEVEL",
            "Has no effect: the link's speed sets the level of compression.",
            values.integer,
        ),
        Option(
            "--compress-threads --zt COUNT",
            "Has no effect: vsync chooses its own threads.",
            values.integer,
        ),
        Option("--old-compress", "Has no effect: data is always compressed with zstd."),
        Option("--new-compress", "Has no effect: data is always compressed with zstd."),
        Option(
            "--skip-compress SUFFIXES",
            "Has no effect: a file's contents decide whether it is compressed.",
            str,
        ),
        Option(
            "--checksum-choice --cc NAME",
            "Choose the checksum that %C prints in --out-format.",
            tuning_values.checksum_choice,
        ),
        Option(
            "--checksum-seed NUMBER", "Has no effect: each run has a fresh seed.", values.integer
        ),
        Option(
            "-B --block-size SIZE",
            "Has no effect: vsync does not cut files into blocks.",
            tuning_values.block_size,
        ),
        Option("--inc-recursive --i-r", "Has no effect: all files are listed before any is sent."),
        Option("--qsort", "Has no effect: names are always sorted in the same order."),
        Option(
            "--max-alloc SIZE",
            "Has no effect: vsync has its own limits on memory.",
            tuning_values.max_alloc,
        ),
        Option(
            "-s --secluded-args --protect-args", "Has no effect: paths never pass through a shell."
        ),
        Option("--trust-sender", "Has no effect: the sender's list of files is always checked."),
        Option("--blocking-io", "Has no effect: ssh always gets blocking pipes."),
        Option(
            "--outbuf MODE",
            "Has no effect: each line of output is written at once.",
            tuning_values.buffering,
        ),
        Option(
            "--protocol NUMBER",
            "Has no effect: vsync speaks its own protocol.",
            tuning_values.protocol,
        ),
        Option(
            "--debug FLAGS",
            "Has no effect: the flags trace rsync's own workings.",
            info_flags.debug,
            "add",
        ),
        Option("--motd", "Has no effect: it is for an rsync daemon."),
        Option(
            "--port NUMBER", "Has no effect. For ssh's port, give -e 'ssh -p 2222'.", values.integer
        ),
        Option("--address ADDRESS", "Has no effect: it is for an rsync daemon.", str),
        Option("--sockopts OPTIONS", "Has no effect: it is for an rsync daemon.", str),
        Option("--early-input FILE", "Has no effect: it is for an rsync daemon.", str),
    ],
}
TRANSFER_OPTIONS = [option for group in GROUPS.values() for option in group]

COPY_AS = "VSYNC_COPY_AS"  # the variable that carries --copy-as to a local copy's `serve`
SERVE_OPTIONS = [
    Option("--root DIR", "Confine the other end to this folder.", values.path),
    Option("--read-only", "Refuse to receive files, or to remove any."),
]
