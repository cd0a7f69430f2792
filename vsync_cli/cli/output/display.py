"""What is to be printed and logged, once the options that show things have been weighed."""

from vsync_cli.cli.arguments.info_flags import Levels, implied_by
from vsync_cli.cli.arguments.parser import Settings
from vsync_cli.cli.output.items import uses
from vsync_cli.named_tuples import NamedTuple

_ITEMIZED, _NAMED = "%i %n%L", "%n%L"
_RSYNCS_FORMS = "verbose", "itemize_changes", "out_format", "info", "progress"

# The topics that a run mentions only if asked, each with the options that can give rise to it.
_TOPICS = {
    "backup": ("backup", "backup_dir"),
    "mount": ("one_file_system",),
    "name": ("safe_links",),
    "remove": ("remove_source_files", "remove_sent_files"),
    "skip": ("existing", "ignore_existing", "update", "max_size", "min_size"),
    "symsafe": ("copy_unsafe_links",),
}


class Display(NamedTuple):
    as_rsync: bool  # vsync was started under the name rsync
    quiet: bool
    json: bool
    levels: Levels  # of each flag of --info
    closing_line: bool  # print vsync's own on stdout; a terminal gets it anyway
    format: str | None  # of the line for each item
    log_format: str | None  # None without --log-file
    codes_unchanged: bool  # a format with %i also shows the items that do not change
    shows_renames: bool  # in a dry run that has not asked for any of rsync's forms
    units: int  # 0 for bare digits, 1 for commas, 2 for thousands, 3 for 1024s
    topics: tuple[str, ...]  # for Options.info

    @property
    def talks(self) -> bool:
        return not (self.quiet or self.json)

    @property
    def progress(self) -> int:
        """The level of progress: 0 for none, 1 for each file, and 2 for rsync's single line."""
        return self.levels["progress"] * self.talks

    @property
    def needs_items(self) -> bool:
        counts_them = self.as_rsync and (self.levels["stats"] > 1 or self.progress == 1)
        shows_them = self.talks and (self.format is not None or self.levels["del"] > 0)
        return self.json or self.log_format is not None or counts_them or shows_them

    def uses(self, letters: str) -> bool:
        """Whether either format has any of these escapes."""
        return uses(self.format or "", letters) or uses(self.log_format or "", letters)


def choose_display(verb: str | None, given: Settings, *, as_rsync: bool) -> Display:
    levels = _levels(verb, given, as_rsync)
    format = given.get("out_format", _ITEMIZED if given.get("itemize_changes") else None)
    is_chatty = given.get("verbose") and any(levels.values())
    closing_line = bool(is_chatty or levels["stats"] or (verb and format is None))
    if format is None and levels["name"] and not given.get("verify_only"):
        format = _NAMED
    log_format = given.get("log_file_format", _ITEMIZED) if given.get("log_file") else None
    is_asked = given.get("itemize_changes", 0) > 1 or levels["name"] > 1
    codes_unchanged = is_asked and uses(format or "", "i")
    topics = [
        flag + str(level) * (level > 1)
        for flag, causes in _TOPICS.items()
        for level in range(1, min(levels[flag], 2) + 1)
        if any(given.get(cause) is not None for cause in causes)
    ]
    topics += ["name2"] if (codes_unchanged or levels["name"] > 1) and "name2" not in topics else []
    quiet, json = given.get("quiet", False), given.get("json", False)
    return Display(
        as_rsync=as_rsync,
        quiet=quiet,
        json=json,
        levels=levels,
        closing_line=closing_line and not (quiet or json),
        format=format,
        log_format=log_format,
        codes_unchanged=codes_unchanged,
        shows_renames=not any(map(given.get, _RSYNCS_FORMS)),
        units=min(given.get("human_readable", 1), 3),
        topics=() if (quiet or json) and log_format is None else tuple(topics),
    )


def _levels(verb: str | None, given: Settings, as_rsync: bool) -> Levels:
    """Return each flag's level. --info outranks what other options imply, wherever it stands."""
    levels = implied_by(given.get("verbose", 0))
    if given.get("progress"):
        levels |= {"flist": 2, "progress": 1}
    format = given.get("out_format")
    names_early = format is not None and not uses(format, "bcC")  # the format names each file
    if (given.get("progress") and not names_early) or (verb and given.get("dry_run")):
        levels["name"] = max(levels["name"], 1)
    if given.get("stats"):
        levels["stats"] = 2
    if not as_rsync:  # vsync's own -v has no first line, and names deletions as it does the rest
        levels |= {"flist": 0, "del": 0}
    for flags in given.get("info", ()):
        levels |= flags
    return levels
