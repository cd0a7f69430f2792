"""Keeps random cases clear of where rsync is at odds with itself.

docs/internals/rsync-tests.md lists those places.
"""

import re
from stat import S_IFDIR, S_IFREG

from tests.scenarios.random_differences import FAKING, SNAPSHOTS

_ACCESS_ACL, _DEFAULT_ACL = "system.posix_acl_access", "system.posix_acl_default"


def _without_xattr(case, name, is_spared=lambda path: False):
    def stripped(entry):
        return entry._replace(xattrs={n: v for n, v in (entry.xattrs or {}).items() if n != name})

    tree = {path: each if is_spared(path) else stripped(each) for path, each in case.tree.items()}
    return case._replace(tree=tree)


def faked_acl_that_is_shared_or_a_folders(case):
    """Let only one file keep its access ACL, and no folder have both kinds of attribute."""
    if not (case.has(*FAKING) and case.has("-A")):
        return case
    files = (path for path, entry in case.tree.items() if entry.kind == S_IFREG)
    first = next((path for path in files if _ACCESS_ACL in (case.tree[path].xattrs or ())), None)
    case = _without_xattr(case, _ACCESS_ACL, lambda path: path == first)
    return _without_xattr(case, _DEFAULT_ACL) if case.has("-X", "-AX") else case


def secluded_args_beside_a_remote_option_in_a_local_copy(case):
    is_refused = case.way == "copy" and case.has("-M")
    return case._replace(options=[o for o in case.options if o != "-s"]) if is_refused else case


def per_folder_rules_for_a_source_that_is_named(case):
    is_named = case.has("-R") and case.sources != ["src/./"]
    return case.without_options("-C", "-f:C") if is_named else case


def default_acl_of_another_folder(case):
    return _without_xattr(case, _DEFAULT_ACL) if case.has("--temp-dir") else case


def mode_of_a_new_file_behind_a_kept_symlink(case):
    return case._replace(options=[*case.options, "-p"]) if case.has("-K") else case


def removal_of_a_node_that_a_snapshot_has(case):
    if not (case.has("--remove-s") and case.has(*SNAPSHOTS)):
        return case
    return case.without(p for p, old, _ in case.pairs("alt") if old.kind not in (S_IFDIR, S_IFREG))


def fuzzy_basis_that_changes_its_kind(case):
    changes = any(old.kind == S_IFREG != new.kind for _, old, new in case.pairs())
    return case._replace(options=[o.replace("-zy", "-z") if changes else o for o in case.options])


def xattrs_of_a_folder_of_backups(case):
    if not (case.has("-X", "-AX") and case.has("--backup-dir")):
        return case
    for name in "user.a", "user.b", *(_ACCESS_ACL, _DEFAULT_ACL) * case.has("-f-x"):
        case = _without_xattr(case, name, lambda path, tree=case.tree: tree[path].kind != S_IFDIR)
    return case


def acl_of_a_file_in_the_partial_dir(case):
    if not case.has("--partial-dir=b"):
        return case
    files = (path for path, entry in case.tree.items() if entry.kind == S_IFREG)
    if not (parts := [path for path in files if re.fullmatch("dst.*/b/[^/]*", path)]):
        return case
    case = _without_xattr(case, _ACCESS_ACL, lambda path: path not in parts)
    return _without_xattr(case, _DEFAULT_ACL)


QUIRKS = [
    xattrs_of_a_folder_of_backups,
    acl_of_a_file_in_the_partial_dir,
    fuzzy_basis_that_changes_its_kind,
    faked_acl_that_is_shared_or_a_folders,
    secluded_args_beside_a_remote_option_in_a_local_copy,
    per_folder_rules_for_a_source_that_is_named,
    default_acl_of_another_folder,
    mode_of_a_new_file_behind_a_kept_symlink,
    removal_of_a_node_that_a_snapshot_has,
]


def without_quirks(case):
    for avoid in QUIRKS:
        case = avoid(case)
    return case
