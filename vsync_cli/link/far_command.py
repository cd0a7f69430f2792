"""The words that start the far end, however many shells read them on their way.

ssh joins its words, and a login shell reads them once. `docker exec` runs them as they are, and
`ssh jump ssh` has them read twice. All quoting here is free of ! and \\, and so means the same to
sh, zsh, fish and tcsh.
"""

import shlex

from vsync_cli.link.address import is_plain_ssh, shell_words
from vsync_cli.link.wrapper_scripts import passes_one_word

FAR_HOME = "${XDG_DATA_HOME:-$HOME/.local/share}/vsync"  # where `vsync setup` installs

_SEARCH = f'PATH="{FAR_HOME}/bin:$PATH:$HOME/.local/bin"'
_MOST_HOPS = 3


def serve_words(rsh: str | None, program: str | None) -> list[str]:
    """`program` is the user's own command for vsync, which is passed on as rsync would pass it."""
    if is_plain_ssh(rsh) or passes_one_word(shell_words(rsh)):
        return [f"{program} serve" if program else f"sh -c '{_SEARCH}; exec vsync serve'"]
    if program:
        return [program, "serve"]
    # It has no `;`, so that one hop too many fails, and never starts vsync on a host on the way.
    script = f"x= {_SEARCH} exec vsync serve"
    for _ in range(_MOST_HOPS):
        script = _wrapped(script)
    return ["sh", "-c", script]


def _wrapped(script: str) -> str:
    """A text that runs `script` if it is run, and whose first word is `script` if it is read.

    Both begin with `x=`. The `#` hides the later words from the next shell to read them.
    """
    return f"""x={shlex.quote(script.removeprefix("x=") + " #")} eval 'eval "x=$x"'"""
