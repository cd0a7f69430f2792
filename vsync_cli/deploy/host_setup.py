"""`vsync setup`: installs this very version on a host, over one ssh connection and without root.

The host needs only sh and its small tools. This end tries one method after another, and gathers
what each needs only when its turn comes.
"""

import json
import re
import shlex
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from blake3 import blake3

import vsync_cli
from vsync_cli.deploy import far_files, far_shell, small_python
from vsync_cli.deploy.downloads import Cache, Unavailable
from vsync_cli.deploy.far import running
from vsync_cli.deploy.far.installer import Orders
from vsync_cli.deploy.far.launcher import PYTHON_FOLDER
from vsync_cli.deploy.far_files import Files
from vsync_cli.deploy.far_shell import FarShell, StepFailed
from vsync_cli.deploy.host_facts import Facts, Platform, find_python, learn_facts, python_choices
from vsync_cli.deploy.install_methods import Method, install_methods
from vsync_cli.errors import FileError, LinkError
from vsync_cli.link.address import Host

_NO_PYTHON = 127
_ELSEWHERE = "or set XDG_DATA_HOME for that login to another place."


def setup(
    host: Host,
    *,
    rsh: str | None,
    python: str | None = None,
    if_missing: bool = False,
    tell: Callable[[str], None],
    relay: Callable[[bytes], None],
) -> str:
    """Install vsync on a host, and return what to tell the user.

    Neither that text nor what `tell` gets is yet safe to print.

    With `if_missing`, a copy that another setup has finished meanwhile is left as it is.
    """
    with far_shell.opened(host, rsh, relay) as shell:
        facts = learn_facts(shell)
        own = find_python(shell, python, facts.platform.system)
        lack = _why_none_can_be_brought(facts.platform, python)
        if lack and not own:
            raise LinkError(f"{host} has no Python 3.11 or later {lack}", _NO_PYTHON)
        installation = _Installation(shell, facts, Cache(tell), if_missing)
        installation.prepare()
        failures: dict[str, str] = {}  # for each cause, the method that first met it
        for method in install_methods(facts.platform, own, not lack, installation.cache):
            try:
                version = installation.attempt(method)
            except (StepFailed, Unavailable) as failure:
                failures.setdefault(str(failure), method.how)
                continue
            for why, how in failures.items():
                tell(f"tried {how}: {why.splitlines()[-1]}")
            return (
                f"{host}: installed vsync {vsync_cli.__version__} in {facts.home} for Python "
                f"{version}, by {method.how}. It took {shell.bytes_sent / 1e6:.1f} MB. "
                "A trial sync worked."
            )
    raise _refusal(host, *(f"Tried {how}: {why}" for why, how in failures.items()))


def remove(host: Host, *, rsh: str | None, relay: Callable[[bytes], None]) -> str:
    with far_shell.opened(host, rsh, relay) as shell:
        facts = learn_facts(shell)
        home, in_use = facts.home, _libraries_in_use(shell, facts)
        try:
            was_there = shell.run("remove", *in_use) == "found"
        except StepFailed as failure:
            raise FileError(f"could not remove vsync from {host}.\n{failure}") from None
    done = f"{host}: {'removed vsync from' if was_there else 'there was no vsync in'} {home}."
    if in_use:
        done += " A sync is still running from files there. Run this again once it has ended."
    return done


def _libraries_in_use(shell: FarShell, facts: Facts) -> list[str]:
    """Return the libraries that syncs are running from. Without a far Python, none is found."""
    with suppress(StepFailed, ValueError):
        commands = re.findall(r"exec (.+) -P -S ", shell.run("launcher_lines"))
        pythons = [word for command in commands for word in shlex.split(command)]
        pythons += shell.run("brought_pythons", PYTHON_FOLDER).splitlines()
        others = python_choices(None, facts.platform.system)
        script = Path(running.__file__).read_text()
        said = shell.run("ask_pythons", script, spelled=f"{others} {shlex.join(pythons)}")
        return re.findall(r" (lib-\w+)", said)
    return []


def _why_none_can_be_brought(platform: Platform, named: str | None) -> str | None:
    if named:
        return f"at {named}.\nName another with --python, or leave that out."
    if why := platform.lack or (platform.is_musl and "it uses musl, not glibc"):
        return (
            f"on its PATH, and none can be sent: {why}.\n"
            "Install one there, or name it with --python."
        )
    return None


def _refusal(host: Host, *why: str) -> FileError:
    return FileError("\n".join([f"could not set up {host}.", *why]))


class _Installation:
    def __init__(self, shell: FarShell, facts: Facts, cache: Cache, if_missing: bool) -> None:
        self.cache = cache
        self._shell, self._facts, self._if_missing = shell, facts, if_missing
        self._python_sent: str | None = None  # the prefix of its folder's name

    def prepare(self) -> None:
        """Check, before anything is fetched, that vsync's folder can hold and run a program."""
        host, home = self._shell.host, self._facts.home
        try:
            self._run("make_room")
        except StepFailed as failure:
            raise _refusal(host, f"It cannot write to {home}:", str(failure)) from None
        try:
            self._shell.run("can_run")
        except StepFailed:
            why = f"Programs cannot run from {home}: its disk is mounted noexec, or forbids it."
            raise _refusal(host, why, f"Have that lifted, {_ELSEWHERE}") from None

    def attempt(self, method: Method) -> str:
        """Install by one method. Return the version of the Python that vsync now runs on."""
        modules = method.modules()
        if method.python.program:
            return self._install(method, modules, method.python.program)
        prefix = small_python.whole_python(self._facts.platform, self.cache)
        files = small_python.cut_down(prefix, modules)
        name = PYTHON_FOLDER + blake3(b"".join(files.values())).hexdigest(6)
        for brought in [] if self._python_sent else self._run("brought_pythons", name).splitlines():
            with suppress(StepFailed):  # it may be damaged
                return self._install(method, modules, brought)
        if self._python_sent != name:
            self._send(b"".join(files.values()))
            self._run("cut_up", *(word for path in files for word in (len(files[path]), path)))
            self._run("open_library", small_python.LIBRARY_ZIP, small_python.LIBRARY)
            self._python_sent = name
        return self._install(method, modules, "")

    def _install(self, method: Method, modules: Files, program: str) -> str:
        """Run the installer with `program`, or with the Python just sent if that is empty."""
        platform = self._facts.platform
        orders = Orders(
            version=vsync_cli.__version__,
            kind=platform.kind,
            extensions=far_files.extensions(),
            dependencies=[each.name for each in far_files.requirements(platform, method.python)],
            for_pip=list(method.for_pip),
            is_source=method.is_source,
            if_missing=self._if_missing,
            python_sent=None if program else self._python_sent,
        )
        bundle = {f"modules/{name}": data for name, data in modules.items()}
        bundle |= far_files.installer() | {"orders.json": json.dumps(orders).encode()}
        self._send(far_files.zipped(bundle))
        return self._run("run_installer", program).split("\n")[-1]

    def _run(self, *words: object) -> str:
        try:
            return self._shell.run(*words)
        except StepFailed as failure:
            self._stop_if_full(failure)
            raise

    def _send(self, bundle: bytes) -> None:
        try:
            self._shell.send(bundle, self._facts.unpacker)
        except StepFailed as failure:  # the far shell is gone then
            self._stop_if_full(failure)
            raise _refusal(self._shell.host, str(failure)) from None

    def _stop_if_full(self, failure: StepFailed) -> None:
        if re.search("No space left|[Qq]uota exceeded", str(failure)):
            why = f"The disk that holds {self._facts.home} is full: {str(failure).splitlines()[-1]}"
            raise _refusal(self._shell.host, why, f"Free some space, {_ELSEWHERE}") from None
