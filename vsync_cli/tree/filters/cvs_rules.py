"""The names that CVS ignores everywhere, for --cvs-exclude and the filter rule `-C`."""

import os

from vsync_cli.tree.filters.list_files import MAX_RULE_FILE, read_list

_USUAL = b"""
    RCS SCCS CVS CVS.adm RCSLOG cvslog.* tags TAGS .make.state .nse_depinfo *~ #* .#* ,* _$* *$
    *.old *.bak *.BAK *.orig *.rej .del-* *.a *.olb *.o *.obj *.so *.exe *.Z *.elc *.ln core
    .svn/ .git/ .hg/ .bzr/
"""


def cvs_patterns(*, personal: bool) -> list[tuple[bytes, bool]]:
    """Return the patterns, each with whether it is perishable. Only the built-in ones are.

    `personal` adds those of ~/.cvsignore and CVSIGNORE, in which `!` forgets all before it.
    """
    patterns = [(pattern, True) for pattern in _USUAL.split()]
    for word in _personal_words() if personal else ():
        if word == b"!":
            patterns.clear()
        else:
            patterns.append((word, False))
    return patterns


def _personal_words() -> list[bytes]:
    path = os.environb.get(b"HOME", b"") + b"/.cvsignore"
    is_there = os.path.isfile(path)  # no option names it, so any symlink may lead there
    lines = read_list(path, limit=MAX_RULE_FILE, insecure_links=True) if is_there else []
    return b" ".join([*lines, os.environb.get(b"CVSIGNORE", b"")]).split()
