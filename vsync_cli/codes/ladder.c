/* The hashes of a ladder's blocks, and the cells that they are added into. See ladder.py. */
#include "kernels.h"

#include <stdlib.h>

enum { CHUNK_LEVEL = 12, CHUNK = UNIT << CHUNK_LEVEL, MODULUS = 0x1100b };

bool ladder_init(Ladder *ladder)
{
    uint64_t seed = ladder->seed, multiplier = multiplier_of(&seed), weight = 1;
    for (int i = 0; i <= WEIGHTS; i++, weight *= multiplier)
        ladder->weights[i] = weight;
    for (int i = 0; i < WEIGHTS; i++) {
        uint64_t rest = ladder->weights[i];
        for (int limb = 0; limb < 4; limb++)
            rest = (rest - (ladder->limbs[limb][i] = (int16_t)rest)) >> 16;
    }
    ladder->shifts[0] = ladder->weights[UNIT];
    for (int level = 1; level < MAX_LEVELS; level++)
        ladder->shifts[level] = ladder->shifts[level - 1] * ladder->shifts[level - 1];
    size_t cells = 0;
    for (int rung = 0; rung < ladder->rung_count; rung++) {
        ladder->rungs[rung].key = next_random(&seed);
        cells += ladder->rungs[rung].count;
    }
    uint64_t *next = ladder->cells = calloc(cells + 1, sizeof *next);
    for (int rung = 0; next && rung < ladder->rung_count; next += ladder->rungs[rung++].count)
        ladder->rungs[rung].cells = next;
    ladder->chunk = calloc(CHUNK + 1, 1);
    ladder->hashes = malloc(((1 << CHUNK_LEVEL) + 1) * sizeof *ladder->hashes);
    return ladder->cells && ladder->chunk && ladder->hashes;
}

void ladder_free(Ladder *ladder)
{
    free(ladder->cells);
    free(ladder->chunk);
    free(ladder->hashes);
}

#ifdef HAVE_VECTOR
/* n is a multiple of SHORTS. No sum of WEIGHTS products of a byte and a digit passes 2^31. */
VECTOR static uint64_t vector_weighted(const Ladder *ladder, const uint8_t *x, size_t n)
{
    Ints sums[4] = {{0}};
    for (size_t i = 0; i < n; i += SHORTS)
        for (int limb = 0; limb < 4; limb++)
            sums[limb] = add_short_products(sums[limb], shorts_of(x + i),
                                            AT(Shorts, ladder->limbs[limb] + i));
    return from_digits(sums);
}
#endif

/* n <= WEIGHTS. */
static inline uint64_t weighted(const Ladder *ladder, const uint8_t *x, size_t n)
{
#ifdef HAVE_VECTOR
    if (use_vector && n % SHORTS == 0)
        return vector_weighted(ladder, x, n);
#endif
    uint64_t sum = 0;
    for (size_t i = 0; i < n; i++)
        sum += x[i] * ladder->weights[i];
    return sum;
}

uint64_t ladder_hash(const Ladder *ladder, const uint8_t *x, size_t n)
{
    size_t whole = n ? (n - 1) / WEIGHTS * WEIGHTS : 0;
    uint64_t hash = weighted(ladder, x + whole, n - whole);
    for (; whole; whole -= WEIGHTS)
        hash = hash * ladder->weights[WEIGHTS] + weighted(ladder, x + whole - WEIGHTS, WEIGHTS);
    return hash;
}

uint64_t ladder_hash_at(Ladder *ladder, Tape *tape, int64_t start, int64_t stop)
{
    uint64_t hash = 0;
    for (uint64_t weight = 1; start < stop && !tape->failed; start += CHUNK) {
        int64_t n = least(stop - start, CHUNK);
        tape_read(tape, start, start + n, ladder->chunk);
        hash += weight * ladder_hash(ladder, ladder->chunk, n);
        weight *= ladder->shifts[CHUNK_LEVEL];
    }
    return hash;
}

#ifdef HAVE_VECTOR
/* A polynomial of 32 bits, modulo MODULUS. After Barrett: x^32 over that is 0x1111a. */
VECTOR static inline uint32_t reduced(uint32_t a)
{
#ifdef HAVE_AVX2
    Pair quotient = times_lows((Pair){a >> 16}, (Pair){0x1111a}) >> 16;
    return (a ^ times_lows(quotient, (Pair){MODULUS})[0]) & 0xffff;
#else /* ARM shifts an operand for nothing, so this needs no PMULL */
    uint32_t quotient = a >> 16 ^ a >> 20 ^ a >> 24 ^ a >> 28 ^ a >> 29 ^ a >> 31;
    return (a ^ quotient ^ quotient << 1 ^ quotient << 3 ^ quotient << 12) & 0xffff;
#endif
}

VECTOR static inline uint32_t folded(Ints lanes)
{
    uint64_t half = 0;
    for (int lane = 0; lane < LONGS; lane++)
        half ^= ((Longs)lanes)[lane];
    return (uint32_t)(half ^ half >> 32);
}

/* n is a power of two from 32 to 256, and the byte after the block may be read. */
VECTOR static uint64_t vector_codes(const uint8_t *x, unsigned n)
{
    static const uint32_t even[8] = {0, 2, 4, 6, 8, 10, 12, 14};
    Longs sums = {0}, moments = {0};
    Ints words = {0};
    uint32_t first = 0;
    for (size_t at = n; at;) { /* the last byte's place is n, which counts for 0 */
        Ints terms = {0};
        at -= 32;
        for (int j = 0; j < 32; j += BYTES) {
            Bytes row = AT(Bytes, x + at + j), falls = (Bytes)(row >= AT(Bytes, x + at + j + 1));
            moments += sums_of_bytes(~falls & (byte_places() + (uint8_t)(at + j)));
            sums += sums_of_bytes(row);
            words ^= (Ints)row;
            terms ^= (((Ints)row & 0xffff) ^ (Ints)row >> 16 << 1) << AT(Ints, even + j / 4);
        }
        first = reduced(first << 16 ^ folded(terms));
    }
    uint64_t both = total(moments << 32 | sums), zeroth = folded(words);
    return ((both >> 32 & (n - 1)) << 8 | (both & 255)) << 32 | first << 16 |
           ((zeroth ^ zeroth >> 16) & 0xffff);
}
#endif

/* The block's VT syndrome, above its Reed-Solomon syndromes 1 and 0. n <= UNIT << CODED_LEVEL. */
static uint64_t codes_of(const uint8_t *x, unsigned n)
{
#ifdef HAVE_VECTOR
    if (use_vector && n >= 32 && !(n & (n - 1)))
        return vector_codes(x, n);
#endif
    uint16_t sum = x[0], moment = 0;
    for (uint16_t i = 1; i < n; i++) {
        sum += x[i];
        moment += x[i - 1] < x[i] ? i : 0;
    }
    uint32_t zeroth = 0, first = 0;
    for (unsigned i = (n + 1) / 2; i--;) {
        uint32_t word = x[2 * i] | (2 * i + 1 < n ? x[2 * i + 1] << 8 : 0);
        zeroth ^= word;
        first = (first << 1 ^ (-(first >> 15) & MODULUS)) ^ word;
    }
    return (uint64_t)(moment % n << 8 | (sum & 255)) << 32 | first << 16 | zeroth;
}

static inline void add(const Rung *rung, int64_t index, uint64_t value)
{
    uint32_t cells[MOST_WAYS];
    value = rung_mixed(rung, index, value, false);
    for (int way = rung_cells(rung, index, cells); way--;)
        rung->cells[cells[way]] ^= value;
}

/* The hash of a block that is in `chunk`, from those of its lowest blocks upwards. */
static uint64_t add_chunk(Ladder *ladder, int64_t start, int64_t n, int level)
{
    const int64_t step = (int64_t)UNIT << ladder->lowest;
    const Rung *codes = ladder_codes(ladder);
    uint64_t *hashes = ladder->hashes;
    int64_t count = (n + step - 1) / step, first = start / step;
    for (int64_t i = 0; i < count; i++) {
        const uint8_t *x = ladder->chunk + i * step;
        int64_t length = least(step, n - i * step);
        hashes[i] = ladder_hash(ladder, x, length);
        if (codes)
            add(codes, first + i, codes_of(x, length));
    }
    for (int below = ladder->lowest; below < level; below++) {
        const Rung *rung = &ladder->rungs[ladder->highest - below];
        hashes[count] = 0;
        count = (count + 1) / 2, first /= 2;
        for (int64_t i = 0; i < count; i++) {
            add(rung, first + i, hashes[2 * i]);
            hashes[i] = hashes[2 * i] + ladder->shifts[below] * hashes[2 * i + 1];
        }
    }
    return hashes[0];
}

/* Adds all that lies within a block to the rungs below its own, and returns its hash. */
uint64_t ladder_add(Ladder *ladder, Tape *tape, int64_t start, int level, int64_t offset)
{
    int64_t size = (int64_t)UNIT << level, n = least(size, ladder->size - start);
    if (n <= 0 || tape->failed)
        return 0;
    if (level <= CHUNK_LEVEL) {
        tape_read(tape, start + offset, start + offset + n, ladder->chunk);
        return add_chunk(ladder, start, n, level);
    }
    if (level == ladder->lowest)
        return ladder_hash_at(ladder, tape, start + offset, start + offset + n);
    uint64_t left = ladder_add(ladder, tape, start, level - 1, offset);
    add(&ladder->rungs[ladder->highest - level + 1], start / size, left);
    uint64_t right = ladder_add(ladder, tape, start + size / 2, level - 1, offset);
    return left + ladder->shifts[level - 1] * right;
}

void ladder_fill(Ladder *ladder, Tape *tape)
{
    for (int64_t i = 0; i < (int64_t)ladder->rungs[0].count; i++) {
        int64_t start = i * ((int64_t)UNIT << ladder->highest);
        ladder->rungs[0].cells[i] = ladder_add(ladder, tape, start, ladder->highest, 0);
    }
}
