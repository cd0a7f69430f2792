"""The options of rsync that vsync lacks. Each is refused by name, and none is ignored."""

_NO_DAEMON = "vsync has no daemon; it always runs over ssh."

_ADVICE = {
    "--contimeout": "Give it to ssh instead, as in -e 'ssh -o ConnectTimeout=10'.",
    "--daemon --config --dparam --detach --password-file": _NO_DAEMON,
    "--confine-root": "`vsync serve --root` confines the far end.",
    """-N,--crtimes --write-batch --only-write-batch --read-batch --iconv --server
    --sender""": "Use rsync for this job.",
}


def refusal(name: str) -> str | None:
    """Return why the option `name` is refused, or None if it is not one of rsync's."""
    positive = name.removeprefix("--no-")
    spellings = {name} if positive == name else {f"-{positive}", f"--{positive}"}
    for options, advice in _ADVICE.items():
        for option in options.split():
            if spellings & set(names := option.split(",")):
                full = f" ({names[-1]})" if len(name) == 2 else ""
                return f"rsync's option {name}{full} is not supported.\n{advice}"
    return None
