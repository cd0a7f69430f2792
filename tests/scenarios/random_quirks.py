"""Keeps random cases clear of where rsync is at odds with itself. docs/rsync.md lists them."""

from stat import S_IFDIR, S_IFREG

from tests.scenarios.random_differences import FAKING, SNAPSHOTS

_ACCESS_ACL, _DEFAULT_ACL = "system.posix_acl_access", "system.posix_acl_default"


def _without_xattr(case, name, is_spared=lambda path: False):
    def stripped(entry):
        return entry._replace(xattrs={n: v for n, v in (entry.xattrs or {}).items() if n != name})

    tree = {path: each if is_spared(path) else stripped(each) for path, each in case.tree.items()}
    return case._replace(tree=tree)


def faked_acl_that_is_shared_or_a_folders(case):
    """So one file alone keeps its access ACL, and no folder has both kinds of attribute."""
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


QUIRKS = [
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
