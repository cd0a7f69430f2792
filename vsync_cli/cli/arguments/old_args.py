"""--old-args: far paths are split and unquoted as a shell would, though no shell sees them."""

import os
import re
import shlex

from vsync_cli.errors import UsageError
from vsync_cli.session.route import Route


def split_far_paths(route: Route) -> Route:
    if route.direction == "pull":
        return route._replace(sources=[word for path in route.sources for word in _words(path)])
    if route.direction == "push":
        if len(words := _words(route.destination)) > 1:
            raise UsageError(f"--old-args makes several paths of {os.fsdecode(route.destination)}.")
        return route._replace(destination=words[0])
    return route


def _words(path: bytes) -> list[bytes]:
    text = os.fsdecode(path)
    double_quoted = r'"(?:[^"\\$`]|\\[^$`])*"'
    if re.search(r"[$`{;&|<>()]", re.sub(rf"\\.|'[^']*'|{double_quoted}", "", text)):
        raise UsageError(f"--old-args would have a shell evaluate {text}, which vsync never does.")
    try:
        return list(map(os.fsencode, shlex.split(text))) or [b"."]
    except ValueError:
        raise UsageError(f"--old-args finds an unclosed quote in {text}.") from None
