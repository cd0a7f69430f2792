/* The syndromes of many interleaved codewords, in one pass over a stream. See interleaving.py.
 *
 * Each row of the stream gives each codeword its next word, so a step of Horner's rule is the same
 * for all of them, and a vector holds neighbouring codewords. Rows are gathered into batches, so
 * that a sum stays in its register for many steps.
 */
#include "word_field.h"

enum { BATCH = 16, GROUP = 32 }; /* rows; the most codewords that any vector holds */

struct Codewords {
    uint64_t state;
    uint32_t count, kept, lanes, *chosen; /* NULL if all are; `lanes` is `kept` in whole groups */
    unsigned first, stop, batched;
    size_t filled;        /* bytes of `row` */
    uint8_t *row, *batch; /* the stream's next row; rows of `lanes` words, once they are turned */
    uint8_t *sums;        /* for each syndrome, `lanes` low bytes and then the high ones */
    void *factors;        /* on the vector path, a Factor for each syndrome */
};

#ifdef HAVE_VECTOR
VECTOR static void *factors_for(unsigned first, unsigned stop)
{
    Factor *factors = aligned_alloc(sizeof(Factor), (stop - first) * sizeof(Factor));
    for (unsigned j = first; factors && j < stop; j++)
        factors[j - first] = factor_of(j);
    return factors;
}

VECTOR static void vector_add_batch(Codewords *words)
{
    const size_t lanes = words->lanes, batched = words->batched;
    for (size_t lane = 0; lane < lanes; lane += BYTES) {
        Row rows[BATCH];
        for (size_t i = 0; i < batched; i++)
            rows[i] = row_of(words->batch + 2 * (i * lanes + lane));
        for (unsigned j = 0; j < words->stop - words->first; j++) {
            const Factor factor = ((const Factor *)words->factors)[j];
            uint8_t *low = words->sums + 2 * j * lanes + lane, *high = low + lanes;
            Row sum = {.low = AT(Bytes, low), .high = AT(Bytes, high)};
            for (size_t i = 0; i < batched; i++) {
                sum = row_times(sum, &factor);
                sum.low ^= rows[i].low, sum.high ^= rows[i].high;
            }
            AT(Bytes, low) = sum.low, AT(Bytes, high) = sum.high;
        }
    }
}
#endif

static void portable_add_batch(Codewords *words)
{
    const size_t lanes = words->lanes;
    for (unsigned j = words->first; j < words->stop; j++) {
        uint8_t *low = words->sums + 2 * (j - words->first) * lanes, *high = low + lanes;
        for (size_t i = 0; i < words->batched; i++) {
            const uint8_t *row = words->batch + 2 * i * lanes;
            for (size_t lane = 0; lane < words->kept; lane++) {
                uint16_t product = scaled(low[lane] | high[lane] << 8, j);
                low[lane] = (product & 255) ^ row[2 * lane];
                high[lane] = product >> 8 ^ row[2 * lane + 1];
            }
        }
    }
}

static void add_batch(Codewords *words)
{
#ifdef HAVE_VECTOR
    if (words->factors)
        vector_add_batch(words);
    else
#endif
        portable_add_batch(words);
    words->batched = 0;
}

static void add_row(Codewords *words, const uint8_t *row)
{
    const size_t count = words->count, turn = next_turn(&words->state, words->count);
    const uint32_t *chosen = words->chosen;
    uint8_t *into = words->batch + 2 * (size_t)words->batched * words->lanes;
    if (chosen) {
        for (size_t lane = 0, kept = words->kept; lane < kept; lane++) {
            size_t at = chosen[lane] + turn;
            memcpy(into + 2 * lane, row + 2 * (at < count ? at : at - count), 2);
        }
    } else {
        memcpy(into, row + 2 * turn, 2 * (count - turn));
        memcpy(into + 2 * (count - turn), row, 2 * turn);
    }
    if (++words->batched == BATCH)
        add_batch(words);
}

Codewords *codewords_new(uint64_t seed, uint32_t count, const uint32_t *chosen, uint32_t kept,
                         unsigned first, unsigned stop)
{
    Codewords *words = malloc(sizeof *words);
    if (!words)
        return NULL;
    const uint32_t lanes = (kept + GROUP - 1) / GROUP * GROUP;
    *words = (Codewords){seed, count, kept, lanes, .first = first, .stop = stop};
    bool is_made = (words->row = malloc(2 * count)) && (words->batch = calloc(BATCH, 2 * lanes)) &&
                   (words->sums = calloc(stop - first, 2 * lanes));
    bool has_all = kept == count;
    for (uint32_t lane = 0; lane < kept; lane++)
        has_all &= chosen[lane] == lane;
    if (is_made && !has_all && (is_made = (words->chosen = malloc(kept * sizeof *chosen))))
        memcpy(words->chosen, chosen, kept * sizeof *chosen);
#ifdef HAVE_VECTOR
    if (is_made && use_vector)
        is_made = (words->factors = factors_for(first, stop));
#endif
    return is_made ? words : (codewords_free(words), NULL);
}

void codewords_free(Codewords *words)
{
    if (!words)
        return;
    free(words->chosen);
    free(words->row);
    free(words->batch);
    free(words->sums);
    free(words->factors);
    free(words);
}

void codewords_feed(Codewords *words, const uint8_t *x, size_t n)
{
    const size_t size = 2 * (size_t)words->count;
    for (size_t taken; n; x += taken, n -= taken) {
        taken = least(n, size - words->filled);
        if (taken == size) {
            add_row(words, x);
            continue;
        }
        memcpy(words->row + words->filled, x, taken);
        if (!(words->filled = (words->filled + taken) % size))
            add_row(words, words->row);
    }
}

/* Zeros fill the last row. */
void codewords_syndromes(Codewords *words, uint8_t *out)
{
    if (words->filled) {
        memset(words->row + words->filled, 0, 2 * (size_t)words->count - words->filled);
        words->filled = 0;
        add_row(words, words->row);
    }
    add_batch(words);
    for (size_t lane = 0; lane < words->kept; lane++)
        for (size_t half = 0; half < 2 * (words->stop - words->first); half++)
            *out++ = words->sums[half * words->lanes + lane];
}
