"""ADDRESSES: after a conversation about views, the receiver asks for what they withheld.

Each message is one field of bytes, which views/programs/ writes and reads. One with no field ends
the exchange.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from vsync_cli.protocol.fields import as_bytes, first, malformed
from vsync_cli.protocol.session import Session
from vsync_cli.protocol.wire import Kind
from vsync_cli.views.sources import BadView

if TYPE_CHECKING:
    from vsync_cli.views.programs.asking import AddressAsker


def ask_addresses(session: Session, asker: "AddressAsker") -> None:
    with _checked():
        while request := asker.ask():
            session.wire.tell(Kind.ADDRESSES, request)
            asker.hear(as_bytes(first(1, session.wire.expect(Kind.ADDRESSES))[0]))
        session.wire.tell(Kind.ADDRESSES)


def answer_addresses(session: Session, withheld: Sequence[bytes]) -> None:
    from vsync_cli.views.programs.passes import AddressAnswerer

    answerer = AddressAnswerer(withheld)
    with _checked():
        while request := session.wire.expect(Kind.ADDRESSES):
            session.wire.tell(Kind.ADDRESSES, answerer.answer(as_bytes(request[0])))


@contextmanager
def _checked() -> Iterator[None]:
    try:
        yield
    except BadView as error:
        raise malformed(str(error)) from None
