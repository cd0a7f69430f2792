"""The options of rsync that vsync lacks. Each is refused by name, and none is ignored."""

_UNNEEDED = "vsync has no need of it: leave it out."
_NO_DAEMON = "vsync has no daemon; it always runs over ssh."

_ADVICE = {
    "--inplace --append --append-verify": "vsync replaces files whole. --partial resumes one.",
    "--partial-dir": "--partial keeps what arrived under a hidden name.",
    "-y,--fuzzy": "vsync finds renamed files without it: leave it out.",
    "-4,--ipv4 -6,--ipv6": "Give it to ssh instead, as in -e 'ssh -4'.",
    "--contimeout": "Give it to ssh instead, as in -e 'ssh -o ConnectTimeout=10'.",
    "--list-only": "Try -n -v with a destination.",
    "--log-file --log-file-format": "Redirect the output of --out-format or --json instead.",
    """-B,--block-size --checksum-choice --cc --checksum-seed --compress-choice --zc
    --compress-level --zl --compress-threads --zt --skip-compress --old-compress --new-compress
    -s,--secluded-args --protect-args --old-args --blocking-io --inc-recursive --i-r --old-dirs
    --old-d --protocol --max-alloc --outbuf --trust-sender --qsort""": _UNNEEDED,
    """--daemon --address --port --sockopts --config --dparam --detach --motd --password-file
    --early-input""": _NO_DAEMON,
    """-N,--crtimes --insecure-links --confine-root --copy-devices
    --write-devices --drop-D --preallocate
    --remove-source-files --remove-sent-files
    --copy-as -T,--temp-dir
    --compare-dest --copy-dest -8,--8-bit-output --debug --stderr
    --msgs2stderr --stop-after --stop-at --time-limit --write-batch --only-write-batch
    --read-batch --iconv --log-format --server --sender""": "Use rsync for this job.",
}


def refusal(name: str) -> str | None:
    """Why the option `name` is refused, if it is one of rsync's."""
    positive = name.removeprefix("--no-")
    spellings = {name} if positive == name else {f"-{positive}", f"--{positive}"}
    for options, advice in _ADVICE.items():
        for option in options.split():
            if spellings & set(names := option.split(",")):
                full = f" ({names[-1]})" if len(name) == 2 else ""
                return f"rsync's option {name}{full} is not supported.\n{advice}"
    return None
