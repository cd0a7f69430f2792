"""Tells a remote shell that can pass on only one word, such as a script that ends in `ssh $1 "$2"`.

Release 0.1.0 gave every remote shell its command as one word, so such scripts exist. Of three words
they would pass on just `sh`, which would then take the run's bytes for commands.
"""

import os
import re
from contextlib import suppress

_ONE_ARGUMENT = r"\$\{?[1-9]|\$\{!#|\$\{@: *-1|argv\[-?\d\]"
_ALL_ARGUMENTS = r"\$\{?[@*](?!: *-1)|argv(?!\[-?\d\])"
_LONGEST = 1 << 16


def passes_one_word(words: list[str]) -> bool:
    """Whether its text names single arguments, and never all of them."""
    folders = [""] if "/" in words[0] else os.get_exec_path()
    program = (os.path.join(folder, words[0]) for folder in folders)
    files = [next(filter(os.path.isfile, program), ""), *words[1:2]]  # as in `sh wrapper`
    text = "\n".join([*words, *map(_script, files)])
    return bool(re.search(_ONE_ARGUMENT, text)) and not re.search(_ALL_ARGUMENTS, text)


def _script(path: str) -> str:
    if os.path.isfile(path):
        with suppress(OSError), open(path, "rb") as file:
            if file.read(2) == b"#!" and len(text := file.read(_LONGEST)) < _LONGEST:
                return text.decode(errors="replace")
    return ""
