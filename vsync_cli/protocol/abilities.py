"""What an end may have beyond the first release. Each thing is used only if both ends have it."""

from enum import IntFlag

from vsync_cli.engine.questions import FIELDS
from vsync_cli.named_tuples import NamedTuple

QUESTIONS = FIELDS  # how many kinds of question this release can answer


class Feature(IntFlag):
    LADDER = 1  # a conversation may begin with one
    PING = 2
    GUESSES = 4  # COMPARE may be followed by the receiver's guesses
    VIEWS = 8  # LOOK, and a PING that asks for padding
    ONE_MODULUS = 16  # all conversations' checks have it, so that a file is summed once
    SHOWING = 32  # FOLDER_SIZES, and the flags of --info in HELLO
    MENDED = 64  # VERDICT counts the edits that each code mended
    INSTALMENTS = 128  # a ladder's round has tiles and short windows, and goes in instalments
    CODECS = 256  # LOOK names codecs, whose members are found anywhere and nest; ADDRESSES
    SIEVE = 512  # the message of that name
    PROMPT = 1024  # seals come ahead of their literals, and REMOVE at any time
    REPORTS = 2048  # an end reports what it has taken from the link, when asked to
    RUNS = 4096  # a connection may serve many runs, and the far end keeps a history of tries
    ALL = (LADDER | PING | GUESSES | VIEWS | ONE_MODULUS | SHOWING | MENDED | INSTALMENTS) | (
        CODECS | SIEVE | PROMPT | REPORTS | RUNS
    )


class Agreed(NamedTuple):
    questions: int = QUESTIONS
    features: Feature = Feature(0)
