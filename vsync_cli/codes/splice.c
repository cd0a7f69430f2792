/* Column parities, and the hole that slides until the check fits. See splice.py. */
#include "kernels.h"

static void add(uint8_t *restrict sum, const uint8_t *restrict x, size_t n)
{
    for (size_t i = 0; i < n; i++)
        sum[i] ^= x[i];
}

static void add_rows(uint8_t *sum, size_t width, const uint8_t *x, size_t n)
{
    for (size_t i = 0; i < n; i += width)
        add(sum, x + i, least(width, n - i));
}

/* Adds the parities of x to `parities`. Narrow rows are summed many abreast, then folded. */
void splice_parities(const uint8_t *x, size_t n, size_t width, uint8_t *parities)
{
    enum { ABREAST = 512 };
    if (width > ABREAST / 2) {
        add_rows(parities, width, x, n);
    } else if (width) {
        uint8_t wide[ABREAST] = {0};
        size_t wide_width = ABREAST - ABREAST % width;
        add_rows(wide, wide_width, x, n);
        add_rows(parities, width, wide, wide_width);
    }
}

typedef uint64_t Scale(const Field *, uint64_t weight, uint8_t symbol);

static inline uint64_t portable_scale(const Field *field, uint64_t weight, uint8_t symbol)
{
    uint64_t low = 0, high = 0;
    for (int j = 0; j < 8; j++) {
        uint64_t chosen = weight & -(uint64_t)(symbol >> j & 1);
        low ^= chosen << j;
        high ^= chosen >> 1 >> (63 - j);
    }
    return low ^ field->overflow[0][high];
}

/* When the hole moves on from p, symbol p becomes left[p] and the difference reappears at
 * p + width, so the check changes by that difference times key g^(at + p) (1 + g^width). */
INLINE int64_t
slide(const Field *field, const uint8_t *left, const uint8_t *right, size_t n, uint8_t *columns,
      size_t width, uint64_t weight, uint64_t miss, uint64_t mask, Scale *scale)
{
    for (size_t p = 0, column = 0;; p++) {
        if (!(miss & mask))
            return p;
        if (p + width == n)
            return -1;
        uint8_t difference = left[p] ^ (width ? columns[column] : right[p]);
        if (width) {
            columns[column] = difference ^ right[p + width];
            column = column + 1 == width ? 0 : column + 1;
        }
        miss ^= scale(field, weight, difference);
        weight = weight << 8 ^ field->overflow[0][weight >> 56];
    }
}

#ifdef HAVE_VECTOR
VECTOR static inline uint64_t vector_scale(const Field *field, uint64_t weight, uint8_t symbol)
{
    Pair product = times_byte(weight, symbol);
    return product[0] ^ field->overflow[0][product[1]];
}

VECTOR static int64_t vector_slide(const Field *field, const uint8_t *left, const uint8_t *right,
                                   size_t n, uint8_t *columns, size_t width, uint64_t weight,
                                   uint64_t miss, uint64_t mask)
{
    return slide(field, left, right, n, columns, width, weight, miss, mask, vector_scale);
}
#endif

/* The first place at which the hole makes the check fit, or -1. `hole` is left in column order. */
int64_t splice_slide(const Field *field, const uint8_t *left, const uint8_t *right, size_t n,
                     uint8_t *hole, size_t width, uint64_t at, uint64_t check, int bits)
{
    splice_parities(right + width, n - width, width, hole);
    uint64_t rest = field_shift(field, field_sum(field, right + width, n - width), width);
    uint64_t miss = check ^ field_check(field, field_sum(field, hole, width) ^ rest, at);
    uint64_t weight = field_check(field, width ? 1 ^ field_shift(field, 1, width) : 1, at);
#ifdef HAVE_VECTOR
    if (use_vector)
        return vector_slide(field, left, right, n, hole, width, weight, miss, low_bits(bits));
#endif
    return slide(field, left, right, n, hole, width, weight, miss, low_bits(bits), portable_scale);
}
