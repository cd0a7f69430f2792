"""`vsync serve`: the far end of a connection. All that a run is to do arrives in its HELLO."""

import gc
import os
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import TYPE_CHECKING

from vsync_cli.errors import FileError, PathError, VsyncError
from vsync_cli.link.duplex import Dropped, Link
from vsync_cli.protocol.abilities import Agreed
from vsync_cli.protocol.conversations import Conversations
from vsync_cli.protocol.messages import hello
from vsync_cli.protocol.messages.far_list import asks_for_list, tell_far_list
from vsync_cli.protocol.messages.hello import Direction, Request
from vsync_cli.protocol.messages.notes import FarJournal
from vsync_cli.protocol.messages.verdict import write_verdict
from vsync_cli.protocol.session import Session
from vsync_cli.protocol.wire import Kind, Wire
from vsync_cli.session.end_options import equip, settled
from vsync_cli.tree.path_access import PathAccess
from vsync_cli.tree.scan.source_arguments import find_source_args

if TYPE_CHECKING:
    from vsync_cli.sending.watching.source_watch import SourceWatch
    from vsync_cli.session.far_history import FarHistory


def serve(link: Link, root: bytes | None = None, read_only: bool = False) -> int:
    """Serve a connection, within `root` if that is given. Return the status to exit with.

    A failure is told to the near end, and raised only if it could not be.
    """
    try:
        _serve(link, root, read_only)
    except Dropped as dropped:
        return dropped.exit_code
    except VsyncError as error:
        if not link.fail(error):
            raise
        return error.exit_code
    return 0


def _serve(link: Link, root: bytes | None, read_only: bool) -> None:
    """Serve one run. If the near end asks this end to stay, serve more, until an empty HELLO."""
    greeting = (wire := Wire(link)).expect(Kind.HELLO)
    if asks_for_list(greeting):
        with PathAccess(root, like_a_shell=True) as access:
            tell_far_list(wire, greeting, access)
        greeting = wire.expect(Kind.HELLO)
    watch = None
    while True:
        agreed, request = hello.agree(greeting), hello.read_request(greeting)
        _permit(request, root, read_only)
        if request.options.watch and request.direction is not Direction.PUSH and not watch:
            from vsync_cli.sending.watching.source_watch import SourceWatch

            watch = SourceWatch(settled(request.options, is_confined=root is not None))
        with _history(request, link) as history:
            _run(wire, agreed, request, root, history, watch)
            if not request.terms.stays:
                return
            link.keeps_alive = True
            if request.options.watch:
                gc.collect()  # the command collects so seldom that a watch would grow
            greeting = (wire := Wire(link)).expect(Kind.HELLO)
            if history:  # only now is it sure that the verdict has arrived
                history.forget()
        if not greeting:
            return


def _history(request: Request, link: Link) -> "AbstractContextManager[FarHistory | None]":
    if not (request.terms.retry and request.direction is Direction.PUSH):
        return nullcontext()
    from vsync_cli.session.far_history import FarHistory

    return FarHistory(request.terms.retry, link)


def _run(
    wire: Wire,
    agreed: Agreed,
    request: Request,
    root: bytes | None,
    history: "FarHistory | None",
    watch: "SourceWatch | None",
) -> None:
    options = settled(request.options, is_confined=root is not None)
    wire.link.keeps_alive = request.terms.keeps_alive
    wire.link.limit(timeout=options.timeout, rate=options.bwlimit)
    wire.tell(Kind.HELLO, hello.abilities(), *([history.bytes_taken] if history else []))
    journal = FarJournal(wire, itemize=options.itemize)
    journal.topics = options.info
    if history:
        options, journal.history = history.limited(options), history
        for item in history.unheard:
            journal.repeat(item)
    conversations = Conversations(wire, request.seed, options, wire.link.model)
    conversations.agreed = agreed
    is_local = request.direction is Direction.COPY
    conversations.compresses = not (is_local and options.whole_file)
    with PathAccess(root, like_a_shell=not is_local) as access:
        equip(access, options, is_receiver=request.direction is Direction.PUSH)
        session = Session(wire, conversations, options, journal, access, request.receiver_name)
        try:
            if request.direction is Direction.PUSH:
                _receive(session, request)
            else:
                _send(session, request, watch)
        except VsyncError:
            with suppress(VsyncError):
                journal.flush()
            raise


def _receive(session: Session, request: Request) -> None:
    from vsync_cli.receiving.receiver import receive  # each end loads only its own half

    watch = None
    if session.options.watch:
        from vsync_cli.receiving.destination_watch import DestinationWatch

        watch = DestinationWatch(session)
    receive(session, session.access.home(request.paths[0]), request.source_args, watch=watch)
    if watch:
        watch.conclude()
    session.journal.flush()
    write_verdict(session.wire, session.journal.report, session.conversations)


def _send(session: Session, request: Request, watch: "SourceWatch | None") -> None:
    from vsync_cli.sending.sender import Sender

    access, options = session.access, session.options
    sources = [path for typed in request.paths for path in access.matches(access.home(typed))]
    source_args = find_source_args(
        sources, relative=options.relative, files_from=options.files_from
    )
    Sender(session, source_args, watch).serve()


def _permit(request: Request, root: bytes | None, read_only: bool) -> None:
    if root is not None and not os.path.isdir(root):
        raise FileError("the folder that this key may use does not exist at the far end.")
    if read_only and (request.direction is Direction.PUSH or request.options.removes_sources):
        raise PathError("this key may only read from the far end.")
    is_push, options = request.direction is Direction.PUSH, request.options
    if root is not None and (options.write_devices if is_push else options.copy_devices):
        option = "--write-devices" if is_push else "--copy-devices"
        raise PathError(f"this key may not open devices at the far end. Leave out {option}.")
    if root is not None and request.direction is not Direction.PUSH:
        for name in "copy_links", "copy_dirlinks", "copy_unsafe_links":
            if getattr(request.options, name):
                option = "--" + name.replace("_", "-")
                raise PathError(
                    f"this key may not follow symlinks at the far end. Leave out {option}."
                )
