"""Seeded pairs of contents, awkward ones among them, and a way to sync one in memory."""

from vsync_cli.engine.alphabet import ALPHABETS
from vsync_cli.engine.in_memory_run import run_in_memory
from vsync_cli.engine.interface import InMemory, Pair
from vsync_cli.engine.literals import Effort
from vsync_cli.engine.planners.costs import Prices
from vsync_cli.engine.planners.opening import choose_gauge
from vsync_cli.engine.planners.tuned import Tuned

DSL = Prices.of_link(0.03, 1.25e6, measured=True)


def text(rng, size):
    words = [bytes(rng.choices(b"etaoinshr", k=rng.randint(2, 9))) for _ in range(500)]
    return b" ".join(rng.choices(words, k=size // 3))[:size]


def content(rng, size):
    match rng.randrange(6):
        case 0:
            return text(rng, size)
        case 1:
            block = rng.randbytes(rng.choice([1, 2, 7, 512]))
            return (block * (size // len(block) + 1))[:size]
        case 2:
            runs = (rng.choice([bytes, rng.randbytes])(rng.randint(1, 3000)) for _ in range(size))
            return b"".join(next(runs) for _ in range(min(size, size // 1000 + 1)))[:size]
    return rng.randbytes(size)


def slipped(rng, data):
    """One bit out and a bit in, further on."""
    number, bits = int.from_bytes(data), 8 * len(data)
    low, high = sorted(rng.randrange(bits) for _ in range(2))
    between = (1 << high + 1) - (1 << low)
    return (number & ~between | (number & between) << 1 & between).to_bytes(len(data))


def edited(rng, data, count):
    kinds = rng.sample(range(7), rng.randint(1, 3))
    for _ in range(count):
        at, length = rng.randint(0, len(data)), rng.choice([1, 1, 2, 5, 40, 700])
        before, after = data[:at], data[at:]
        match rng.choice(kinds):
            case 0:
                data = before + rng.randbytes(length) + after
            case 1:
                data = before + after[length:]
            case 2:
                data = before + rng.randbytes(length) + after[length:]
            case 3:
                data = before + rng.choice([rng.randbytes(1) + after, after[1:]])
            case 4:
                data = before[: at // 2] + after + before[at // 2 :]
            case 5:
                data = data + before[-length:]
            case 6 if data:
                data = slipped(rng, data)
    return data


def random_pair(rng, longest=60_000):
    """The new content and the old."""
    old = content(rng, int(longest ** rng.random() ** 0.4) - 1)
    if rng.random() < 0.05:
        return content(rng, rng.randrange(longest)), old
    return edited(rng, old, rng.choice([0, 1, 1, 3, 10, 40])), old


def sync(
    files,
    rounds="max",
    alphabet="bytes",
    seed=1,
    prices=DSL,
    check_bits=None,
    planner=None,
    ladder=False,
):
    """Syncs (new, old) pairs in one conversation. Returns its outcome, and whether it is right."""
    symbols, pairs, at = ALPHABETS[alphabet], [], 0
    for new, old in files:
        pairs.append(Pair(*(symbols.per_byte * n for n in (len(new), at, at + len(old)))))
        at += len(old)
    new, old = (InMemory(b"".join(side)) for side in zip(*files, strict=True))
    planner = planner or Tuned(rounds, lambda: prices, check_bits)
    gauge = choose_gauge(pairs, rounds, prices, check_bits, old=old) if ladder else None
    outcome = run_in_memory(new, old, pairs, planner, symbols, seed, Effort(6, 1 << 18), gauge)
    return outcome, outcome.result == new.data


def with_typos(rng, data, changed, slips, letters=b"etaoinshr"):
    """So many letters are changed, and so many put in or left out, all far apart."""
    data, kinds = bytearray(data), [0] * changed + [(-1) ** count for count in range(slips)]
    rng.shuffle(kinds)
    stretch = len(data) // len(kinds)
    for count, kind in reversed(list(enumerate(kinds))):
        at = count * stretch + rng.randrange(stretch // 2)
        letter = rng.choice([each for each in letters if each != data[at]])
        data[at : at + (kind < 1)] = [letter] * (kind > -1)
    return bytes(data)


def with_wrong_bytes(rng, data, count):
    data = bytearray(data)
    for at in rng.sample(range(len(data)), min(count, len(data))):
        data[at] ^= rng.randint(1, 255)
    return bytes(data)


def aligned_pair(rng, longest):
    """A pair whose edits shift nothing, though the end of the new content may have any."""
    old = content(rng, rng.randint(1, longest))
    new, cut = with_wrong_bytes(rng, old, rng.choice([1, 20, 200])), rng.randint(0, 2 * len(old))
    return new[:cut] + edited(rng, new[cut:], rng.randrange(3)), old
