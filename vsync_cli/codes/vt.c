/* The sums behind Varshamov-Tenengolts syndromes. See vt.py. */
#include "kernels.h"

#ifdef HAVE_VECTOR
/* Sums the first n symbols, which fill whole rows. A row's sum enters `rows` once for each row
 * from it to the last, and `within` weighs each symbol by its place in its row. */
VECTOR static void vector_sums(const uint8_t *x, size_t n, uint64_t *plain, uint64_t *weighted)
{
    Longs sum = {0}, rows = {0}, within = {0};
    for (size_t i = 0; i < n;) {
        Ints narrow = {0}; /* emptied before it can overflow */
        for (size_t stop = least(n, i + (1 << 16)); i < stop; i += BYTES) {
            Bytes row = AT(Bytes, x + i);
            sum += sums_of_bytes(row);
            rows += sum;
            narrow = add_byte_products(narrow, row, byte_places());
        }
        within += ((Longs)narrow & UINT32_MAX) + ((Longs)narrow >> 32);
    }
    *plain = total(sum);
    *weighted = n * *plain - BYTES * total(rows) + total(within);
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
        vector_sums(x, i = n - n % BYTES, &sum, &moment);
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
