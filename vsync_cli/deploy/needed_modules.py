"""Which modules of a standard library some code needs, found by reading and not by running.

The library may be for another processor, and newer than this Python's parser, so its imports are
found line by line. Those within its functions are mostly for tools and tests, and do not count.
"""

import re
from collections.abc import Callable, Collection, Iterable, Iterator

_IMPORT = re.compile(r"from ([\w.]+) import ([\w, ]*)|import ([\w., ]+)")
_NOT_AT_IMPORT = re.compile(r"(?:async )?def |if __name__ ==")


def needed_modules(
    roots: Iterable[str], source_of: Callable[[str], tuple[str, str] | None], but: Collection[str]
) -> set[str]:
    """Return the roots and all that loading them may load. Some names are not of modules.

    `source_of` gives a module's text and the package that its relative imports start from.
    """
    found: set[str] = set()
    waiting = list(roots)
    while waiting:
        if (name := waiting.pop()) and name not in found and name not in but:
            found.add(name)
            waiting.append(name.rpartition(".")[0])
            if source := source_of(name):
                waiting += imported_by(outside_functions(source[0].splitlines()), source[1])
    return found


def imported_by(lines: Iterable[str], package: str = "") -> Iterator[str]:
    for match in filter(None, (_IMPORT.match(line.strip()) for line in lines)):
        names = re.findall(r"(?:^|,) *([\w.]+)", match[2] or match[3] or "")
        if origin := match[1]:
            if dots := len(origin) - len(origin.lstrip(".")):
                origin = f"{package.rsplit('.', dots - 1)[0]}.{origin[dots:]}".rstrip(".")
            yield origin
        yield from (f"{origin}.{name}" if origin else name for name in names)


def outside_functions(lines: Iterable[str]) -> Iterator[str]:
    body_depth = None  # lines that are indented this far are skipped
    for line in lines:
        depth = len(line) - len(code := line.lstrip())
        if code[:1] not in ("", "#", ")") and (body_depth is None or depth < body_depth):
            body_depth = depth + 1 if _NOT_AT_IMPORT.match(code) else None
            yield line
