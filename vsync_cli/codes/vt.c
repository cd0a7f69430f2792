/* The sums behind Varshamov-Tenengolts syndromes. See vt.py. */
#include "kernels.h"

#ifdef HAVE_VECTOR
VECTOR static uint64_t total(__m256i lanes) { return lanes[0] + lanes[1] + lanes[2] + lanes[3]; }

/* Sums the first n symbols, a multiple of 32. A row's sum enters `rows` once for each row from it
 * to the last, and `within` weighs each symbol by its place in its row. */
VECTOR static void vector_sums(const uint8_t *x, size_t n, uint64_t *plain, uint64_t *weighted)
{
    const __m256i zero = _mm256_setzero_si256(), ones = _mm256_set1_epi16(1);
    const __m256i places = _mm256_setr_epi8(1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16,
                                            17, 18, 19, 20, 21, 22, 23, 24, 25, 26, 27, 28, 29, 30,
                                            31, 32);
    __m256i sum = zero, rows = zero, within = zero;
    for (size_t i = 0; i < n;) {
        __m256i narrow = zero; /* 32-bit lanes, emptied before they can overflow */
        for (size_t stop = least(n, i + (1 << 16)); i < stop; i += 32) {
            __m256i row = _mm256_loadu_si256((const __m256i *)(x + i));
            sum += _mm256_sad_epu8(row, zero);
            rows += sum;
            narrow = _mm256_add_epi32(narrow,
                                      _mm256_madd_epi16(_mm256_maddubs_epi16(row, places), ones));
        }
        within += _mm256_unpacklo_epi32(narrow, zero) + _mm256_unpackhi_epi32(narrow, zero);
    }
    *plain = total(sum);
    *weighted = n * *plain - 32 * total(rows) + total(within);
}

VECTOR static void vector_ascents(const uint8_t *restrict x, size_t n, uint8_t *restrict ascents)
{
    for (size_t i = 1; i < n; i++)
        ascents[i - 1] = x[i - 1] < x[i];
}
#endif

/* The sum of x[i], and of (i + 1) x[i]. */
void vt_sums(const uint8_t *x, size_t n, uint64_t *plain, uint64_t *weighted)
{
    size_t i = 0;
    uint64_t sum = 0, moment = 0;
#ifdef HAVE_VECTOR
    if (use_vector)
        vector_sums(x, i = n - n % 32, &sum, &moment);
#endif
    for (; i < n; i++) {
        sum += x[i];
        moment += (i + 1) * x[i];
    }
    *plain = sum;
    *weighted = moment;
}

void vt_ascents(const uint8_t *x, size_t n, uint8_t *ascents)
{
#ifdef HAVE_VECTOR
    if (use_vector) {
        vector_ascents(x, n, ascents);
        return;
    }
#endif
    for (size_t i = 1; i < n; i++)
        ascents[i - 1] = x[i - 1] < x[i];
}

/* The length of the shortest prefix that holds `count` of `bit`, or -1. */
int64_t vt_pass(const uint8_t *bits, size_t n, int bit, uint64_t count)
{
    enum { BLOCK = 512 };
    size_t i = 0;
    for (; i + BLOCK <= n; i += BLOCK) {
        uint64_t ones, unused;
        vt_sums(bits + i, BLOCK, &ones, &unused);
        uint64_t here = bit ? ones : BLOCK - ones;
        if (here >= count)
            break;
        count -= here;
    }
    for (; count && i < n; i++)
        count -= bits[i] == bit;
    return count ? -1 : (int64_t)i;
}
