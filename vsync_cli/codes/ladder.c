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
/* n is a multiple of 16. No sum of WEIGHTS products of a byte and a digit passes 2^31. */
VECTOR static uint64_t vector_weighted(const Ladder *ladder, const uint8_t *x, size_t n)
{
    __m256i sums[4] = {{0}};
    for (size_t i = 0; i < n; i += 16) {
        __m256i row = _mm256_cvtepu8_epi16(*(const __m128i_u *)(x + i));
        for (int limb = 0; limb < 4; limb++)
            sums[limb] = _mm256_add_epi32(
                sums[limb], _mm256_madd_epi16(row, *(const __m256i_u *)(ladder->limbs[limb] + i)));
    }
    __m256i halves =
        _mm256_hadd_epi32(_mm256_hadd_epi32(sums[0], sums[1]), _mm256_hadd_epi32(sums[2], sums[3]));
    __m128i digits =
        _mm_add_epi32(_mm256_castsi256_si128(halves), _mm256_extracti128_si256(halves, 1));
    __m256i terms =
        _mm256_sllv_epi64(_mm256_cvtepi32_epi64(digits), _mm256_setr_epi64x(0, 16, 32, 48));
    return (uint64_t)terms[0] + terms[1] + terms[2] + terms[3];
}
#endif

/* n <= WEIGHTS. */
static inline uint64_t weighted(const Ladder *ladder, const uint8_t *x, size_t n)
{
#ifdef HAVE_VECTOR
    if (use_vector && n % 16 == 0)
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
/* A polynomial of 32 bits, modulo MODULUS. The first factor is x^32 over that, after Barrett. */
VECTOR static inline uint32_t reduced(uint32_t a)
{
    __m128i quotient =
        _mm_clmulepi64_si128(_mm_cvtsi32_si128(a >> 16), _mm_cvtsi32_si128(0x1111a), 0);
    __m128i product =
        _mm_clmulepi64_si128(_mm_srli_epi64(quotient, 16), _mm_cvtsi32_si128(MODULUS), 0);
    return (a ^ _mm_cvtsi128_si32(product)) & 0xffff;
}

VECTOR static inline uint32_t folded(__m256i lanes)
{
    uint64_t half = lanes[0] ^ lanes[1] ^ lanes[2] ^ lanes[3];
    return (uint32_t)(half ^ half >> 32);
}

/* n is a power of two from 32 to 256, and the byte after the block may be read. */
VECTOR static uint64_t vector_codes(const uint8_t *x, unsigned n)
{
    const __m256i zero = _mm256_setzero_si256(),
                  even = _mm256_setr_epi32(0, 2, 4, 6, 8, 10, 12, 14);
    const __m256i places = _mm256_setr_epi64x(0x0807060504030201, 0x100f0e0d0c0b0a09,
                                              0x1817161514131211, 0x201f1e1d1c1b1a19);
    __m256i sums = zero, moments = zero, words = zero;
    uint32_t first = 0;
    for (int at = n - 32; at >= 0; at -= 32) { /* the last byte's place is n, which counts for 0 */
        __m256i row = *(const __m256i_u *)(x + at), next = *(const __m256i_u *)(x + at + 1);
        __m256i falls = _mm256_cmpeq_epi8(_mm256_max_epu8(row, next), row);
        moments += _mm256_sad_epu8(~falls & _mm256_add_epi8(places, _mm256_set1_epi8(at)), zero);
        sums += _mm256_sad_epu8(row, zero);
        words ^= row;
        __m256i pairs =
            (row & _mm256_set1_epi32(0xffff)) ^ _mm256_slli_epi32(_mm256_srli_epi32(row, 16), 1);
        first = reduced(first << 16 ^ folded(_mm256_sllv_epi32(pairs, even)));
    }
    __m256i both = moments << 32 | sums;
    uint64_t total = both[0] + both[1] + both[2] + both[3], zeroth = folded(words);
    return ((total >> 32 & (n - 1)) << 8 | (total & 255)) << 32 | first << 16 |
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

/* A cell that holds one unknown value gives it away, which may leave others with one. */
bool rung_peel(const Rung *rung, Entry *entries, size_t count)
{
    struct {
        uint32_t count, which;
    } *loads = calloc(rung->count, sizeof *loads);
    uint32_t *ready = malloc(rung->count * sizeof *ready), cells[MOST_WAYS];
    size_t waiting = 0;
    bool is_made = loads && ready;
    for (size_t i = 0; is_made && i < count; i++)
        for (int way = rung_cells(rung, entries[i].index, cells); way--;)
            loads[cells[way]].count++, loads[cells[way]].which ^= i;
    for (uint32_t cell = 0; is_made && cell < rung->count; cell++)
        if (loads[cell].count == 1)
            ready[waiting++] = cell;
    while (waiting) {
        uint32_t cell = ready[--waiting], i = loads[cell].which;
        if (loads[cell].count != 1)
            continue;
        entries[i].is_known = true, entries[i].value = rung->cells[cell];
        for (int way = rung_cells(rung, entries[i].index, cells); way--;) {
            rung->cells[cells[way]] ^= entries[i].value;
            loads[cells[way]].which ^= i;
            if (--loads[cells[way]].count == 1)
                ready[waiting++] = cells[way];
        }
    }
    free(loads);
    free(ready);
    return is_made;
}
