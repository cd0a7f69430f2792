"""What a plan costs, in bits. Time is turned into bits at the speed of the link.

A piece whose literals are *worth* W bits and which holds e edits is split r times, each time f
ways for each edit. With c bits for a cut, that costs

    e * (r * ((f - 1) * c + a piece's handling) + f * c),   where f**(r + 1) = W / (e * c)

and the last term is the literals that remain.
"""

from math import log2, sqrt

from vsync_cli.named_tuples import NamedTuple

# Seconds of both ends' work, measured on a 2 GHz core. Only their rough size matters.
PIECE_SECONDS = 100e-6
PART_SECONDS = 1.5e-6
CHECK_SECONDS = 0.3e-9  # for each symbol that is read and checked
SEARCH_SECONDS = 3.5e-9  # for each symbol of the old sequence
SLIDE_SECONDS = 4e-9  # for each symbol of a piece that is spliced
SYNDROME_SECONDS = 0.25e-9  # for each byte and Reed-Solomon syndrome
ROUND_SECONDS = 2e-3
ROUNDS_FOR_CODES = 6  # with so many to come, splitting and codes beat a ladder on lone edits
METERED, THRIFT = 5e6, 3  # below so many bits a second, a bit counts so many times


class Prices(NamedTuple):
    second: float  # bits
    round: float
    measured: bool = True

    @classmethod
    def of_link(cls, round_trip: float, bytes_per_second: float, measured: bool) -> "Prices":
        second = 8 * bytes_per_second
        return cls(second, second * (round_trip + ROUND_SECONDS), measured)

    def thrifty(self) -> "Prices":
        """Return prices that value time less on a slow link, which is likely metered too.

        A plan near the quickest is hardly slower, but may be much smaller.
        """
        thrift = THRIFT if self.second < METERED else 1
        return self._replace(second=self.second / thrift, round=self.round / thrift)

    def shared(self, lanes: int) -> "Prices":
        """For one of so many lanes. Their rounds overlap, but one may hold up all the literals."""
        return self._replace(round=self.round / sqrt(lanes))


FRUGAL = Prices(second=4000, round=0)  # bytes come first, but a second is worth 500 of them
SLOW_LINK = Prices(second=1e6, round=0)  # whoever counts rounds has a slow link, and time to spare


class Splitting(NamedTuple):
    cut: float
    piece: float

    def ways(self, worth: float, edits: float, rounds: int) -> float:
        """How many ways each round should split for each edit; 1 if it should not."""
        ratio = worth / (edits * self.cut)
        rounds = min(rounds, self.useful_rounds(ratio))
        return float(ratio ** (1 / (rounds + 1))) if rounds else 1.0

    def costs(self, worth: float, edits: float) -> list[float]:
        """With no round, with one, and so on while more rounds pay."""
        ratio, costs = worth / (edits * self.cut), [worth]
        for rounds in range(1, self.useful_rounds(ratio) + 1):
            ways = ratio ** (1 / (rounds + 1))
            costs.append(edits * (rounds * ((ways - 1) * self.cut + self.piece) + ways * self.cut))
        return costs

    def useful_rounds(self, ratio: float) -> int:
        """Narrower splits take more rounds and pieces; past this many that no longer pays."""
        # The best f has f (ln f - 1) + 1 = handling / c. This follows it closely, from 2 up.
        narrowest = 2 + (self.piece / self.cut) ** 0.7
        return max(0, round(log2(max(ratio, 1)) / log2(narrowest) - 0.8))
