"""A real sshd on a loopback port, with throwaway keys, and a far account that a test can shape."""

import getpass
import os
import shlex
import shutil
import socket
import subprocess
import sys
import sysconfig
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

SCRIPTS = sysconfig.get_path("scripts")
VSYNC = os.path.join(SCRIPTS, "vsync")
BARE_PATH = "/usr/bin:/bin"
_AS_ASKED = 'eval "$SSH_ORIGINAL_COMMAND"'


def need(program):
    """Return a program's path. A machine without it skips the test, but CI fails."""
    path = shutil.which(program, path=os.environ["PATH"] + ":/usr/sbin:/usr/local/sbin")
    if not path:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{program} is not installed")
    return path


def keygen(path, passphrase=""):
    command = ["ssh-keygen", "-q", "-t", "ed25519", "-a", "1", "-N", passphrase, "-f", path]
    subprocess.run(command, check=True)
    return Path(f"{path}.pub").read_text()


@contextmanager
def reserved_port():
    """Yield a port that the kernel gives to nobody else, and on which a server can listen."""
    with socket.socket() as holder:
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        port = holder.getsockname()[1]
        if sys.platform != "linux":  # elsewhere, even a socket that does not listen is in the way
            holder.close()
        yield port


@contextmanager
def running_sshd(folder):
    """Run sshd, and yield its port. Keys in `folder/authorized_keys` log in as this user."""
    with reserved_port() as port, _sshd_at(port, folder):
        yield port


@contextmanager
def _sshd_at(port, folder):
    sshd = need("sshd")
    if os.geteuid() == 0:
        os.makedirs("/run/sshd", exist_ok=True)
    keygen(folder / "host_key")
    (folder / "config").write_text(
        f"""
        ListenAddress 127.0.0.1:{port}
        HostKey {folder}/host_key
        AuthorizedKeysFile {folder}/authorized_keys
        PidFile none
        StrictModes no
        UsePAM no
        AuthenticationMethods publickey
        PermitUserEnvironment yes
        KexAlgorithms curve25519-sha256
        """
    )
    log = folder / "log"
    log.touch()
    with subprocess.Popen([sshd, "-D", "-f", folder / "config", "-E", log]) as server:
        try:
            while "Server listening" not in log.read_text():
                assert server.poll() is None, log.read_text()
                time.sleep(0.01)
            yield
        finally:
            server.terminate()


class Account:
    """The host `far`, as seen with a key, a home folder and a PATH of one test's own."""

    patience = 200  # seconds for one run

    def __init__(self, server_folder, port, folder):
        self.server_folder, self.folder = server_folder, folder
        self.home = folder / "far home"
        self.home.mkdir()
        host_key = (server_folder / "host_key.pub").read_text()
        (folder / "known_hosts").write_text(f"[127.0.0.1]:{port} {host_key}")
        (folder / "ssh_config").write_text(
            f"""
            HostName 127.0.0.1
            Port {port}
            User {getpass.getuser()}
            IdentityFile {folder}/key
            IdentitiesOnly yes
            IdentityAgent none
            UserKnownHostsFile {folder}/known_hosts
            GlobalKnownHostsFile /dev/null
            """
        )
        self.rsh = f"ssh -F {shlex.quote(str(folder / 'ssh_config'))}"
        self.admit()

    def admit(
        self, *, path=f"{SCRIPTS}:{BARE_PATH}", command=_AS_ASKED, passphrase="", **environment
    ):
        """Replace the key. `command` is forced, as in authorized_keys."""
        (self.folder / "key").unlink(missing_ok=True)
        environment |= {"HOME": self.home, "PATH": path}
        options = [f'environment="{name}={value}"' for name, value in environment.items()]
        # sshd starts in the account's real home folder, which a test must leave alone.
        command = f'cd "$HOME" || exit; {command}'.replace('"', '\\"')
        options.append(f'command="{command}"')
        key = keygen(self.folder / "key", passphrase)
        (self.server_folder / "authorized_keys").write_text(f"{','.join(options)} {key}")

    def logins(self):
        return (self.server_folder / "log").read_text().count("Accepted publickey")

    def vsync(self, verb, *words, program=VSYNC):
        command = [*program.split(), verb, "-e", self.rsh, *map(str, words)]
        return subprocess.run(
            command, capture_output=True, text=True, stdin=subprocess.DEVNULL, timeout=self.patience
        )
