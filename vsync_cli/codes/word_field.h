/* Products in GF(2^16), the field of Reed-Solomon's words. rs_init fills the tables. */
#include "kernels.h"

enum { ORDER = 65535 };

extern uint16_t antilog[2 * ORDER], logarithm[ORDER + 1];

/* a times the generator to the power `exponent`, which is at most ORDER. */
static inline uint16_t scaled(uint16_t a, uint32_t exponent)
{
    return a ? antilog[logarithm[a] + exponent] : 0;
}

#ifdef HAVE_VECTOR
/* BYTES words, with their low bytes apart from their high ones. */
typedef union {
    struct {
        Bytes low, high;
    };
    uint8_t bytes[2][BYTES];
} Row;

/* Multiplication by a constant is linear: a table for each four bits in, and each byte out. */
typedef struct {
    Bytes low[4], high[4];
} Factor;

VECTOR static inline Factor factor_of(uint32_t exponent)
{
    Factor factor;
    for (int j = 0; j < 4; j++) {
        uint16_t products[16] = {0};
        uint8_t low[16], high[16];
        for (int bit = 0; bit < 4; bit++)
            for (int b = 0; b < 1 << bit; b++)
                products[(1 << bit) + b] = products[b] ^ antilog[exponent + 4 * j + bit];
        for (int b = 0; b < 16; b++) {
            low[b] = products[b] & 255;
            high[b] = products[b] >> 8;
        }
        factor.low[j] = table_of(low), factor.high[j] = table_of(high);
    }
    return factor;
}

VECTOR static inline Row row_times(Row row, const Factor *factor)
{
    const Bytes in[4] = {row.low & 15, high_nibbles(row.low), row.high & 15,
                         high_nibbles(row.high)};
    row.low = row.high = (Bytes){0};
    for (int j = 0; j < 4; j++) {
        row.low ^= look_up(factor->low[j], in[j]);
        row.high ^= look_up(factor->high[j], in[j]);
    }
    return row;
}

VECTOR static inline Row row_of(const void *words)
{
    Row row;
    unzip(words, &row.low, &row.high);
    return row;
}
#endif
