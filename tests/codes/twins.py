"""Each kernel again, slowly, straight from its definition."""

from collections import Counter
from functools import cache, reduce
from itertools import count, pairwise, product
from operator import xor
from random import Random

from hypothesis import settings
from hypothesis import strategies as st

from vsync_cli.codes import _kernels

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)
WORD = 2**64


def strings(symbols, longest, shortest=0):
    for size in range(shortest, longest + 1):
        yield from map(bytes, product(symbols, repeat=size))


@st.composite
def contents(draw, shortest=1, longest=700, symbols=(2, 3, 256)):
    """Long enough for every vector loop and its tail, and sometimes full of runs."""
    rng, choices = Random(draw(st.integers(0, 2**32))), draw(st.sampled_from(symbols))
    return bytes(rng.choices(range(choices), k=rng.randint(shortest, longest)))


def tape_of(data, seed=1, page=64):
    return _kernels.Tape(lambda start, stop: data[start:stop], len(data), seed, page)


def padded(data, start, stop):
    return bytes(data[at] if 0 <= at < len(data) else 0 for at in range(start, stop))


def splitmix(state):
    while True:
        z = state = (state + 0x9E3779B97F4A7C15) % WORD
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % WORD
        z = (z ^ z >> 27) * 0x94D049BB133111EB % WORD
        yield z ^ z >> 31


def remainder(a, modulus):
    while a.bit_length() >= modulus.bit_length():
        a ^= modulus << a.bit_length() - modulus.bit_length()
    return a


def times(a, b, modulus):
    terms = (a << at for at in range(b.bit_length()) if b >> at & 1)
    return remainder(reduce(xor, terms, 0), modulus)


def irreducible(modulus):
    """Ben-Or's test, which the kernel does not use: no factor of any degree up to 32."""
    power = 2
    for _ in range(32):
        power = times(power, power, modulus)
        a, b = modulus, power ^ 2
        while b:
            a, b = b, remainder(a, b)
        if a != 1:
            return False
    return True


@cache
def field(seed):
    numbers = splitmix(seed)
    modulus = next(m for m in (WORD | number | 1 for number in numbers) if irreducible(m))
    return modulus, next(numbers) | 1


def check(symbols, at, seed=1):
    modulus, key = field(seed)
    return times(key, remainder(int.from_bytes(symbols, "little") << 8 * at, modulus), modulus)


def anchor(data, form, at):
    multiplier, span, shift, bits = form
    terms = enumerate(padded(data, at, at + span))
    high, low = divmod(sum(x * pow(multiplier, span - i, WORD) for i, x in terms) % WORD, 2**32)
    return (low << 32 | high) >> shift & 2**bits - 1


def bit_syndrome(bits):
    return sum(at * bit for at, bit in zip(count(1), bits)) % (len(bits) + 1)


def byte_syndrome(data):
    return bit_syndrome([a < b for a, b in pairwise(data)]) << 8 | sum(data) % 256


def parities(data, width):
    return bytes(reduce(xor, data[column::width], 0) for column in range(width))


def syndromes(block, first, stop):
    result, backwards = [], words(block)[::-1]
    for j in range(first, stop):
        point = remainder(1 << j, 0x1100B)
        result.append(reduce(lambda s, w, x=point: times(s, x, 0x1100B) ^ w, backwards, 0))
    return result


def patched(left, right, patch):
    """The piece, from how it reads at either offset."""
    return left[: patch.place] + patch.symbols + right[patch.place + len(patch.symbols) :]


def mended(had, size, patch):
    """The piece, from all that lies between its offsets."""
    rest = size - patch.place - len(patch.symbols)
    return had[: patch.place] + patch.symbols + had[len(had) - rest :]


def block_hash(block, multiplier):
    return reduce(lambda rest, x: (x + multiplier * rest) % WORD, reversed(block), 0)


def block_codes(block):
    moment = sum(i for i in range(1, len(block)) if block[i - 1] < block[i]) % len(block)
    zeroth, first = syndromes(block, 0, 2)
    return (moment << 8 | sum(block) % 256) << 32 | first << 16 | zeroth


def cells_of(key, index, count, blocks):
    """Those of a rung's `count` that the value of one of its `blocks` goes into."""
    if count == blocks:
        return [index]
    z, (ways, bits) = next(splitmix((key + index) % WORD)), (3, 21) if count >= 1024 else (4, 16)
    share = count // ways
    return [way * share + ((z >> bits * way) % 2**bits * share >> bits) for way in range(ways)]


def mixed(key, index, value, bits):
    z = next(splitmix((key + index) % WORD))
    factor = (z ^ z >> 32) | 1
    value = value * factor % 2**bits
    return (value ^ value >> (bits + 1) // 2) * factor % 2**bits


def ladder_cells(data, shape, mixed_bits=()):
    keys = splitmix(shape.seed)
    multiplier, cells = next(keys) & ~7 | 5, []
    for number, (size, key) in enumerate(zip(shape.counts, keys, strict=False)):
        level, rung = shape.highest - max(number - 1, 0), [0] * size
        blocks = [data[at : at + (32 << level)] for at in range(0, len(data), 32 << level)]
        for index, block in enumerate(blocks):
            if number > shape.highest - shape.lowest:
                value = block_codes(block)
            else:
                value = block_hash(block[: 16 << level] if number else block, multiplier)
            if number < len(mixed_bits) and size < len(blocks):
                value = mixed(key, index, value, mixed_bits[number])
            for cell in cells_of(key, index, size, len(blocks)):
                rung[cell] ^= value
        cells += rung
    return cells


def gauge_sketch(data, seed, size, rarity, of_blocks, strata, width):
    """How many samples there are of the windows of one size, and their parities."""
    keys = splitmix(seed)
    multiplier, factor, salt, mixer = next(keys) & ~7 | 5, next(keys) | 1, next(keys), next(keys)
    half, salt, before = 2**32, salt % 2**32, bytes(size) + data

    def hashed(end, length):
        window = before[size + end - length : size + end]
        return factor * pow(multiplier, -length, half) * block_hash(window, multiplier) % half

    def key(end, h):
        return (h * 0x9E3779B1 + hashed(end, 4)) % half

    samples, last, stretch = [], 0, max(16 << rarity, 1024)
    for start in range(0, len(data), stretch):
        ends = range(start + 1, min(start + stretch, len(data)) + 1)
        hashes = {e: (hashed(e, size) + salt) % half for e in ends if not (of_blocks and e % size)}
        had, threshold = len(samples), (half >> rarity) * (size if of_blocks else 1)
        for end, h in hashes.items():
            if h < threshold and h != salt and (of_blocks or key(end, h) != last):
                samples.append(last := key(end, h))
        is_dull = size >= 32 and not of_blocks and len(samples) == had and len(ends) == stretch
        if is_dull and min(hashes.values()) != salt:
            samples += [min(hashes.values())] * (stretch >> rarity)
    parities = 0
    for sample, times_seen in Counter(samples).items():
        for earlier in range(times_seen):
            z = next(splitmix((mixer + (earlier << 32 | sample)) % WORD))
            stratum = next(bit for bit in range(strata) if z >> bit & 1 or bit == strata - 1)
            parities ^= 1 << stratum * width + ((z >> 32) * width >> 32)
    return len(samples), parities.to_bytes(strata * width // 8, "little")


def lacking_blocks(new, old, size):
    """The starts of the blocks that a perfect descent would leave open."""
    return [at for at in range(0, len(new), size) if new[at : at + size] not in old]


def words(data):
    return [int.from_bytes(data[at : at + 2], "little") for at in range(0, len(data), 2)]


def fold_sketches(sequences, seed, order, draws, width):
    """The Hamming estimator of each sequence in turn."""
    numbers, count, sketches = splitmix(seed), 1 << order, []
    for sequence in map(words, sequences):
        sums, parities = [0] * count, 0
        for start in range(0, len(sequence), count):
            z = next(numbers)
            for at, word in enumerate(sequence[start : start + count], z):
                sums[at % count] += word * (z >> 32 | 1)
        for bit in range(len(draws) * width):
            drawn = (next(numbers) for _ in range(draws[bit // width]))
            parities |= sum((sums[z % count] & z >> 32).bit_count() for z in drawn) % 2 << bit
        sketches.append(parities.to_bytes(-(-len(draws) * width // 8), "little"))
    return sketches


def interleaved(data, seed, count):
    """The bytes of each of `count` codewords, whose last word comes first."""
    data, numbers, rows = data + bytes(-len(data) % (2 * count)), splitmix(seed), []
    for start in range(0, len(data), 2 * count):
        turn = (next(numbers) >> 32) * count >> 32
        places = (start + 2 * ((codeword + turn) % count) for codeword in range(count))
        rows.append([data[at : at + 2] for at in places])
    return [b"".join(codeword) for codeword in zip(*reversed(rows), strict=True)]
