"""The flags of --info and --debug, and the levels that each -v stands for."""

import re
from collections.abc import Collection, Iterator

Levels = dict[str, int]

_INFO = {
    "backup": "files that were backed up",
    "copy": "accepted, and adds nothing",
    "del": "deletions",
    "flist": "the line that begins a run",
    "misc": "accepted, and adds nothing",
    "mount": "mount points that -xx leaves out",
    "name": "1: items that change; 2: those that do not, too",
    "nonreg": "symlinks, devices and the like that were skipped (on unless nonreg0)",
    "progress": "1: progress; 2: one line for the whole run",
    "remove": "source files that were removed",
    "skip": "1: files that an option skips; 2: and how each existing one differs",
    "stats": "1: the closing line; 2: --stats",
    "symsafe": "symlinks that --copy-unsafe-links follows",
}
_DEBUG = """acl backup bind chdir connect cmd del deltasum dup exit filter flist fuzzy genr hash
    hlink iconv io nstr own proto recv send time"""
_BY_VERBOSITY: list[Levels] = [
    {"nonreg": 1},
    dict.fromkeys(["copy", "del", "flist", "misc", "name", "stats", "symsafe"], 1),
    {"misc": 2, "name": 2} | dict.fromkeys(["backup", "mount", "remove", "skip"], 1),
]


def info(text: str) -> Levels:
    return _read(text, _INFO)


def debug(text: str) -> Levels:
    return _read(text, _DEBUG.split())


def _read(text: str, names: Collection[str]) -> Levels:
    levels: Levels = {}
    for flag in filter(None, text.lower().split(",")):
        match = re.fullmatch(r"([a-z]+)([0-9]{0,9})", flag)
        if not match or match[1] not in (*names, "all", "none", "help"):
            raise ValueError(f"some of {', '.join(names)}, all or none, each with a level or not")
        level = 0 if match[1] == "none" else int(match[2] or 1)
        levels |= dict.fromkeys(names if match[1] in ("all", "none") else [match[1]], level)
    return levels


def implied_by(verbosity: int) -> Levels:
    levels = dict.fromkeys(_INFO, 0)
    for more in _BY_VERBOSITY[: verbosity + 1]:
        levels |= more
    return levels


def info_help() -> Iterator[str]:
    yield "Give --info flags with commas between. A digit after one is its level; 0 turns it off."
    yield ""
    for flag, meaning in (_INFO | {"all": "every flag", "none": "the same as all0"}).items():
        yield f"{flag.upper():11}{meaning}"
    yield ""
    for count, levels in enumerate(_BY_VERBOSITY[1:], 1):
        flags = (f"{flag}{level if level > 1 else ''}" for flag, level in sorted(levels.items()))
        yield f"-{'v' * count} adds {','.join(flags).upper()}"


def debug_help() -> Iterator[str]:
    yield "These flags of --debug trace rsync's own workings. They are accepted, and print nothing:"
    yield ",".join(_DEBUG.split()).upper()
