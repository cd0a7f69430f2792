"""Keeps random cases clear of what docs/rsync.md says is different on purpose.

Each function takes a case and returns it, less whatever would show one such difference.
"""

import os
from stat import S_IFDIR, S_IFREG
from typing import NamedTuple

from tests.scenarios.trees import file, folder

FILTERS = "--filter", "-f", "-C", "--old-dirs"
FAKING = "--fake-super", "-M--fake-super"
KEEP_MODES = "-a", "-rlp", "-dlp", "-A", "-p"
SNAPSHOTS = "--link-dest", "--copy-dest", "--compare-dest"
RESTYLING = (
    "--chmod",
    "--chown",
    "--usermap",
    "--groupmap",
    "-U",
    "--fake-super",
    "-A",
    "-X",
    "-f-x",
)


class Case(NamedTuple):
    way: str
    tree: dict  # `src`, `dst` and perhaps `alt`
    options: list[str]
    sources: list[str]

    def has(self, *beginnings):
        return any(option.startswith(beginnings) for option in self.options)

    def pairs(self, root="dst"):
        """Yield each path below `root` that the source has too, with the old and new entry."""
        top = "src" if self.has("-R") else os.path.normpath(os.path.dirname(self.sources[0]))
        for path, old in self.tree.items():
            if path.startswith(root) and (new := self.tree.get(top + path.removeprefix(root))):
                yield path, old, new

    def without(self, paths):
        gone = tuple(path + "/" for path in paths)
        kept = {path: each for path, each in self.tree.items() if not f"{path}/".startswith(gone)}
        return self._replace(tree=kept)

    def without_options(self, *beginnings):
        return self._replace(options=[o for o in self.options if not o.startswith(beginnings)])


def folder_in_the_way_that_holds_an_excluded_name(case):
    if not case.has(*FILTERS):
        return case
    return case.without(path for path, old, new in case.pairs() if old.kind == S_IFDIR != new.kind)


def file_in_a_folders_way_under_ignore_existing(case):
    if not case.has("--ignore-existing"):
        return case
    return case.without(path for path, old, new in case.pairs() if new.kind == S_IFDIR != old.kind)


def snapshot_without_perms(case):
    return case if case.has(*KEEP_MODES) else case.without_options(*SNAPSHOTS)


def folder_in_the_way_whose_backups_would_stay_in_it(case):
    if not case.has("-b"):
        return case
    return case.without(path for path, old, new in case.pairs() if old.kind == S_IFDIR != new.kind)


def backup_whose_name_is_taken(case):
    """Avoid a backup's name being listed or a folder. With the suffix `.o`, that is `a.o`."""
    if not case.has("--suffix=.o"):
        return case
    clear = case.without(
        path
        for path, entry in case.tree.items()
        if path.endswith("/a.o") and (path.startswith("src") or entry.kind == S_IFDIR)
    )
    is_empty = not any(path.startswith("src/") for path in clear.tree)
    return case.without_options("--suffix") if is_empty or case.sources != ["src/./"] else clear


def folder_that_a_dry_run_wrongly_says_goes(case):
    if not (case.has("-n") and case.has(*FILTERS)):
        return case
    return case.without(path for path in case.tree if path[:3] == "dst" and path.count("/") > 2)


def time_of_an_unlisted_folder_when_only_a_files_time_changed(case):
    is_listed = case.sources == ["src/./"] or (case.has("-R") and not case.has("--no-implied-dirs"))
    return case if is_listed else case._replace(options=[*case.options, "-W"])


def item_below_an_implied_folder_that_cannot_be_made(case):
    if not case.has("--no-implied-dirs"):
        return case
    return case.without(path for path, old, new in case.pairs() if new.kind == S_IFDIR != old.kind)


def missing_source_that_a_rule_protects(case):
    return case.without_options(*FILTERS) if case.has("--delete-missing-args") else case


def xattrs_without_perms_or_times(case):
    if not case.has("-X", "-AX"):
        return case
    return case._replace(options=[*case.options, "-pt" if case.has("-U") else "-p"])


def acl_under_chmod(case):
    is_affected = case.has("-A") and (case.way == "pull" or case.has(*FAKING))
    return case.without_options("--chmod") if is_affected else case


def dry_run_with_xattrs_from_a_snapshot(case):
    has_snapshot = any(path.startswith("alt") for path in case.tree)
    return case.without_options("-n") if has_snapshot and case.has("-X", "-AX") else case


def implied_folder_that_a_rule_excludes_in_a_pull(case):
    is_implied = case.way == "pull" and case.has("-R") and case.sources != ["src/./"]
    return case.without_options(*FILTERS) if is_implied else case


def folder_in_the_way_when_a_symlink_cannot_be_followed(case):
    if not case.has("-L", "--copy-unsafe-links"):
        return case
    return case.without(path for path, old, new in case.pairs() if old.kind != new.kind)


def backup_of_an_unsafe_symlink(case):
    return case.without_options("--safe-links") if case.has("-b", "--backup") else case


def access_time_of_a_file_that_the_receiver_reads(case):
    return case.without_options("-U") if case.has("-c", "-C", "-f:C") else case


def real_symlink_or_node_among_faked_ones(case):
    if not case.has(*FAKING):
        return case
    real = (path for path, entry in case.tree.items() if entry.kind not in (S_IFDIR, S_IFREG))
    case = case.without(path for path in real if not path.startswith("src"))
    return case._replace(options=[*case.options, "-p"]).without_options("-J", "-U")


def backup_of_a_file_that_a_snapshot_replaces(case):
    if not (case.has("-b", "--backup") and case.has("--link-dest", "--compare-dest")):
        return case
    snapshot = {"dst" + path.removeprefix("alt") for path, _, _ in case.pairs("alt")}
    return case.without(p for p, old, new in case.pairs() if p in snapshot and new.kind != S_IFDIR)


def attributes_of_a_folder_behind_a_kept_symlink(case):
    """Give each such folder its source's attributes beforehand, and ignore its time."""
    if not case.has("-K"):
        return case
    if case.sources != ["src/./"]:
        return case.without_options("-K")
    tree = dict(case.tree)
    for path in filter(lambda path: path.endswith(".real"), case.tree):
        new = tree.get("src" + path.removeprefix("dst").replace(".real", ""))
        if new and new.detail == "../out":  # which an option may follow, to a plain folder
            new = folder()
        tree[path] = new if new and new.kind == S_IFDIR else tree[path]
    return case._replace(tree=tree, options=[*case.options, "-O"]).without_options(
        *RESTYLING, "--backup-dir"
    )


def kept_symlink_that_leads_out_of_the_destination(case):
    if not case.has("-K"):
        return case
    links = (path for path, entry in case.tree.items() if entry.detail == "../out")
    return case.without(path for path in links if os.path.dirname(path) == "dst")


def deletion_from_an_empty_source(case):
    """Put a file into the first named source that exists, if all of them are empty."""
    named = [path for path in map(os.path.normpath, case.sources) if path in case.tree]
    is_empty = not any(os.path.dirname(path) in named for path in case.tree)
    if not (named and is_empty and case.has("--delete")):
        return case
    if any(case.tree[path].kind != S_IFDIR for path in named):
        return case
    return case._replace(tree=case.tree | {f"{named[0]}/held": file()})


def skipped_symlink_that_is_named_before_any_item(case):
    return case.without_options("--no-i-r") if case.has("--safe-links") else case


def long_xattr_of_a_source_that_is_removed(case):
    return case.without_options("--remove-s") if case.has("-X", "-AX") else case


def delayed_updates_in_the_partial_dir(case):
    return case.without_options("--partial-dir=b") if case.has("--delay-updates") else case


KNOWN = [
    skipped_symlink_that_is_named_before_any_item,
    kept_symlink_that_leads_out_of_the_destination,
    attributes_of_a_folder_behind_a_kept_symlink,
    backup_of_a_file_that_a_snapshot_replaces,
    delayed_updates_in_the_partial_dir,
    long_xattr_of_a_source_that_is_removed,
    missing_source_that_a_rule_protects,
    folder_that_a_dry_run_wrongly_says_goes,
    time_of_an_unlisted_folder_when_only_a_files_time_changed,
    item_below_an_implied_folder_that_cannot_be_made,
    access_time_of_a_file_that_the_receiver_reads,
    xattrs_without_perms_or_times,
    acl_under_chmod,
    dry_run_with_xattrs_from_a_snapshot,
    implied_folder_that_a_rule_excludes_in_a_pull,
    folder_in_the_way_when_a_symlink_cannot_be_followed,
    backup_of_an_unsafe_symlink,
    real_symlink_or_node_among_faked_ones,
    backup_whose_name_is_taken,
    folder_in_the_way_whose_backups_would_stay_in_it,
    snapshot_without_perms,
    folder_in_the_way_that_holds_an_excluded_name,
    file_in_a_folders_way_under_ignore_existing,
    deletion_from_an_empty_source,
]


def without_known_differences(case):
    for avoid in KNOWN:
        case = avoid(case)
    return case
