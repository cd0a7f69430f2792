"""From the paths that the user gave to a running transfer: which way it goes, and over what.

Opening a route starts the far end before this end loads the rest of itself, so that the two
start up side by side.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Literal

from vsync_cli.errors import IncompatibleError, UsageError
from vsync_cli.link import ssh
from vsync_cli.link.address import Host, parse_address
from vsync_cli.named_tuples import NamedTuple
from vsync_cli.session.implied_options import with_implied

if TYPE_CHECKING:
    from vsync_cli.options import Options
    from vsync_cli.report import Observer, Report
    from vsync_cli.session.connection import Connection


class Route(NamedTuple):
    direction: Literal["push", "pull", "copy"]
    host: Host | None
    sources: list[bytes]
    destination: bytes

    @contextmanager
    def open(
        self,
        rsh: str | None = None,
        program: str | None = None,
        relay: Callable[[bytes], None] | None = None,
        *,
        stays: bool = False,
    ) -> Iterator["Connection"]:
        """Connect to the far end. If it `stays`, it may carry one run after another."""
        host = self.host
        opening = (
            ssh.connect(host, rsh=rsh, program=program, relay=relay) if host else ssh.spawn(relay)
        )
        try:
            with opening as link:
                from vsync_cli.session.connection import Connection

                yield (connection := Connection(link, str(host or "this machine"), stays=stays))
                connection.leave()
        except IncompatibleError as error:  # the far end does not know what it is called here
            raise IncompatibleError(str(error).replace("setup HOST", f"setup {host}")) from None

    def carry(self, connection: "Connection", options: "Options", observer: "Observer") -> "Report":
        from vsync_cli.session import near_end

        run = {"push": near_end.push, "pull": near_end.pull, "copy": near_end.copy}[self.direction]
        if options.verify_only:
            from vsync_cli.session.verification import verify

            compare = partial(run, connection, self.sources, self.destination)
            return verify(compare, with_implied(options), observer)
        return run(connection, self.sources, self.destination, with_implied(options), observer)

    def list_only(
        self, connection: "Connection", options: "Options", observer: "Observer"
    ) -> "Report":
        """Give the observer an item for each entry of the sources, and change nothing."""
        from vsync_cli.session import near_end

        is_local = not self.host
        return near_end.list_only(connection, self.sources, options, observer, is_local=is_local)


def plan_route(sources: Sequence[str], destination: str) -> Route:
    """Later sources may leave out the host, as in `host:a :b`."""
    if not sources:
        raise UsageError("a source and a destination are both needed.")
    first, target = parse_address(sources[0]), parse_address(destination)
    paths = [first.path]
    for source in sources[1:]:
        host, path = parse_address(source)
        if host != first.host and not (first.host and host == Host("")):
            raise UsageError(f"{sources[0]} and {source} are not on the same machine.")
        paths.append(path)
    if first.host and target.host:
        raise UsageError("the source and the destination cannot both be remote.")
    return Route(
        "pull" if first.host else "push" if target.host else "copy",
        first.host or target.host,
        [os.fsencode(path) for path in paths],
        os.fsencode(target.path),
    )
