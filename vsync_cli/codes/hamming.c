/* Parities of random samples, which estimate a Hamming distance. See hamming.py. */
#include "kernels.h"

uint64_t hamming_sketch(const uint8_t *x, size_t n, uint64_t seed, int bits, int samples)
{
    uint64_t sketch = 0;
    for (int bit = 0; bit < bits; bit++) {
        unsigned sum = 0;
        for (int i = 0; i < samples; i++)
            sum ^= x[next_random(&seed) % n];
        sketch |= (uint64_t)__builtin_parity(sum) << bit;
    }
    return sketch;
}

INLINE void add_words(uint32_t *restrict sums, const uint8_t *restrict x, size_t count, uint32_t by)
{
    for (size_t i = 0; i < count; i++) {
        uint16_t word;
        memcpy(&word, x + 2 * i, sizeof word);
#if __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
        word = __builtin_bswap16(word);
#endif
        sums[i] += word * by;
    }
}

#ifdef HAVE_VECTOR
VECTOR static void vector_add(uint32_t *sums, const uint8_t *x, size_t count, uint32_t by)
{
    add_words(sums, x, count, by);
}
#endif

/* Each row of the stream has as many words as the fold has sums. It is multiplied by a random odd
 * number, so that equal errors in two rows do not cancel, and added from a random sum on. */
void fold_feed(Fold *fold, const uint8_t *x, size_t n)
{
    const size_t size = 2 * fold->count;
    for (size_t taken; n; x += taken, n -= taken) {
        if (!fold->left) {
            const uint64_t z = next_random(&fold->state);
            fold->left = size, fold->at = 2 * z & (size - 1), fold->factor = z >> 32 | 1;
        }
        uint32_t *sums = fold->sums + fold->at / 2;
        taken = least(least(n, fold->left), size - fold->at) & ~1;
        if (!taken || fold->at % 2) /* half a word */
            taken = 1, *sums += (*x << 8 * (fold->at % 2)) * fold->factor;
#ifdef HAVE_VECTOR
        else if (use_vector)
            vector_add(sums, x, taken / 2, fold->factor);
#endif
        else
            add_words(sums, x, taken / 2, fold->factor);
        fold->left -= taken, fold->at = (fold->at + taken) & (size - 1);
    }
}

/* A draw is a random half of the bits of a random sum. Afterwards the fold is empty. */
void fold_parities(Fold *fold, const uint32_t *draws, size_t strata, size_t width, uint8_t *zeroed)
{
    const uint32_t *sums = fold->sums;
    const size_t mask = fold->count - 1;
    uint64_t state = fold->state;
    for (size_t bit = 0; bit < strata * width; bit++) {
        uint32_t drawn = 0;
        for (uint32_t left = draws[bit / width]; left; left--) {
            const uint64_t z = next_random(&state);
            drawn ^= sums[z & mask] & z >> 32;
        }
        zeroed[bit / 8] |= __builtin_parity(drawn) << bit % 8;
    }
    memset(fold->sums, 0, fold->count * sizeof *sums);
    fold->state = state, fold->left = 0;
}
