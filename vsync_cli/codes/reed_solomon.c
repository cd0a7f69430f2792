/* Syndromes over GF(2^16), and the errors that they betray. See reed_solomon.py. */
#include "word_field.h"

#include <stdlib.h>
#include <string.h>

enum { MODULUS = 0x1100b, VECTOR_WORDS = 128 };

uint16_t antilog[2 * ORDER], logarithm[ORDER + 1];

void rs_init(void)
{
    for (uint32_t i = 0, power = 1; i < ORDER; i++) {
        antilog[i] = antilog[i + ORDER] = power;
        logarithm[power] = i;
        power = power << 1 ^ (power >> 15 ? MODULUS : 0);
    }
}

static inline uint16_t times(uint16_t a, uint16_t b) { return b ? scaled(a, logarithm[b]) : 0; }
static inline uint16_t over(uint16_t a, uint16_t b) { return scaled(a, ORDER - logarithm[b]); }

static uint16_t evaluate(const uint16_t *terms, int count, uint32_t exponent)
{
    uint16_t value = 0;
    while (count--)
        value = scaled(value, exponent) ^ terms[count];
    return value;
}

static inline uint16_t word_at(const uint8_t *x, size_t n, size_t i)
{
    return 2 * i >= n ? 0 : x[2 * i] | (2 * i + 1 < n ? x[2 * i + 1] << 8 : 0);
}

#ifdef HAVE_VECTOR
VECTOR static bool vector_syndromes(const uint8_t *x, size_t n, unsigned first, unsigned count,
                                    uint16_t *out)
{
    size_t whole = n / sizeof(Row);
    uint8_t tail[sizeof(Row)] = {0};
    Row *rows = aligned_alloc(sizeof(Row), (whole + 1) * sizeof(Row));
    if (!rows)
        return false;
    for (size_t i = 0; i < whole; i++)
        rows[i] = row_of(x + i * sizeof(Row));
    memcpy(tail, x + whole * sizeof(Row), n % sizeof(Row));
    for (unsigned j = first; j < first + count; j++) {
        Factor factor = factor_of(j * BYTES % ORDER);
        Row sum = row_of(tail);
        for (size_t i = whole; i--;) {
            sum = row_times(sum, &factor);
            sum.low ^= rows[i].low;
            sum.high ^= rows[i].high;
        }
        const Row lanes = sum;
        out[j - first] = 0;
        for (int lane = 0; lane < BYTES; lane++)
            out[j - first] ^=
                scaled(lanes.bytes[0][lane] | lanes.bytes[1][lane] << 8, j * lane % ORDER);
    }
    free(rows);
    return true;
}

VECTOR static int vector_roots(const uint16_t *locator, int degree, size_t words, uint16_t *places)
{
    size_t count = (words + BYTES - 1) / BYTES;
    Row *values = aligned_alloc(sizeof(Row), count * sizeof(Row));
    if (!values)
        return -2;
    memset(values, 0, count * sizeof(Row));
    for (int k = 0; k <= degree; k++) {
        uint16_t start[BYTES];
        for (int lane = 0; lane < BYTES; lane++)
            start[lane] = scaled(locator[k], ORDER - k * lane % ORDER);
        Factor factor = factor_of(ORDER - k * BYTES % ORDER);
        Row term = row_of(start);
        for (size_t i = 0; i < count; i++, term = row_times(term, &factor)) {
            values[i].low ^= term.low;
            values[i].high ^= term.high;
        }
    }
    int found = 0;
    for (size_t i = 0; i < count; i++)
        for (uint32_t roots = which_zero(values[i].low | values[i].high); roots; roots &= roots - 1)
            if (i * BYTES + __builtin_ctz(roots) < words)
                places[found++] = i * BYTES + __builtin_ctz(roots);
    free(values);
    return found;
}
#endif

/* Syndrome j is the sum of word[i] a^(i j). */
bool rs_syndromes(const uint8_t *x, size_t n, unsigned first, unsigned count, uint16_t *out)
{
#ifdef HAVE_VECTOR
    if (use_vector && n >= VECTOR_WORDS)
        return vector_syndromes(x, n, first, count, out);
#endif
    memset(out, 0, count * sizeof *out);
    for (uint32_t i = 0; 2 * i < n; i++) {
        uint16_t word = word_at(x, n, i);
        uint32_t exponent = (logarithm[word] + i * first) % ORDER;
        for (unsigned j = 0; word && j < count; j++) {
            out[j] ^= antilog[exponent];
            exponent += exponent + i < ORDER ? i : i - ORDER;
        }
    }
    return true;
}

/* Berlekamp-Massey: the shortest recurrence that the syndromes obey. Returns its length. */
static int find_locator(const uint16_t *syndromes, int count, uint16_t *locator)
{
    uint16_t earlier[MAX_SYNDROMES + 1], spare[MAX_SYNDROMES + 1], earlier_miss = 1;
    int degree = 0, earlier_degree = 0, gap = 1;
    memset(locator, 0, (count + 1) * sizeof *locator);
    locator[0] = earlier[0] = 1;
    for (int j = 0; j < count; j++, gap++) {
        uint16_t miss = 0;
        for (int k = 0; k <= degree; k++)
            miss ^= times(locator[k], syndromes[j - k]);
        if (!miss)
            continue;
        memcpy(spare, locator, (degree + 1) * sizeof *spare);
        uint16_t scale = over(miss, earlier_miss);
        for (int k = 0; k <= earlier_degree; k++)
            locator[k + gap] ^= times(earlier[k], scale);
        if (2 * degree <= j) {
            memcpy(earlier, spare, (degree + 1) * sizeof *spare);
            earlier_degree = degree;
            earlier_miss = miss;
            degree = j + 1 - degree;
            gap = 0;
        }
    }
    return degree;
}

/* Chien's search: the places i at which the locator vanishes at a^-i. */
static int find_roots(const uint16_t *locator, int degree, size_t words, uint16_t *places)
{
#ifdef HAVE_VECTOR
    if (use_vector && words >= VECTOR_WORDS)
        return vector_roots(locator, degree, words, places);
#endif
    int found = 0;
    for (size_t i = 0; i < words && found < degree; i++)
        if (!evaluate(locator, degree + 1, ORDER - i))
            places[found++] = i;
    return found;
}

int rs_errors(const uint16_t *syndromes, int count, size_t words, uint16_t *places,
              uint16_t *values)
{
    uint16_t locator[MAX_SYNDROMES + 1], evaluator[MAX_SYNDROMES / 2], slope[MAX_SYNDROMES / 2];
    int degree = find_locator(syndromes, count, locator);
    if (2 * degree > count)
        return -1;
    int found = degree ? find_roots(locator, degree, words, places) : 0;
    if (found != degree)
        return found == -2 ? -2 : -1;
    /* Forney: the error at X is X evaluator(1/X) / locator'(1/X). */
    for (int k = 0; k < degree; k++) {
        evaluator[k] = 0;
        for (int j = 0; j <= k; j++)
            evaluator[k] ^= times(locator[j], syndromes[k - j]);
        slope[k] = k % 2 ? 0 : locator[k + 1];
    }
    for (int e = 0; e < degree; e++) {
        uint32_t inverse = ORDER - places[e];
        uint16_t ratio = over(evaluate(evaluator, degree, inverse), evaluate(slope, degree, inverse));
        values[e] = scaled(ratio, places[e]);
    }
    return degree;
}
