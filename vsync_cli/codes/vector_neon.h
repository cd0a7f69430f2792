/* The operations of vector.h, on 64-bit ARM. All but the last two need only ARMv8.0's NEON. */
#include <arm_neon.h>

INLINE Shorts shorts_of(const uint8_t *x) { return (Shorts)vmovl_u8(vld1_u8(x)); }

INLINE Ints last_lane(Ints row) { return vdupq_laneq_u32(row, 3); }

INLINE void unzip(const void *pairs, Bytes *first, Bytes *second)
{
    uint8x16x2_t both = vld2q_u8(pairs);
    *first = both.val[0], *second = both.val[1];
}

INLINE void transpose(Ints *columns, const uint8_t *const *rows, size_t at)
{
    Longs low[2], high[2];
    for (int i = 0; i < 2; i++) {
        Ints a = AT(Ints, rows[2 * i] + at), b = AT(Ints, rows[2 * i + 1] + at);
        low[i] = (Longs)vzip1q_u32(a, b), high[i] = (Longs)vzip2q_u32(a, b);
    }
    columns[0] = (Ints)vzip1q_u64(low[0], low[1]);
    columns[1] = (Ints)vzip2q_u64(low[0], low[1]);
    columns[2] = (Ints)vzip1q_u64(high[0], high[1]);
    columns[3] = (Ints)vzip2q_u64(high[0], high[1]);
}

INLINE Bytes table_of(const uint8_t entries[16]) { return vld1q_u8(entries); }

INLINE Bytes look_up(Bytes table, Bytes nibbles) { return vqtbl1q_u8(table, nibbles); }

INLINE Bytes high_nibbles(Bytes row) { return row >> 4; }

INLINE Ints lesser(Ints a, Ints b) { return vminq_u32(a, b); }

INLINE Ints turned(Ints row, int bits)
{
    switch (bits) { /* an instruction that inserts takes only a literal */
    case 7:
        return vsriq_n_u32(row << 25, row, 7);
    case 8:
        return (Ints)look_up((Bytes)row, (Bytes)(0x00030201 + 0x04040404 * (Ints){0, 1, 2, 3}));
    case 12:
        return vsriq_n_u32(row << 20, row, 12);
    case 16:
        return (Ints)vrev32q_u16((uint16x8_t)row);
    }
    return row >> bits | row << (32 - bits);
}

/* A bit for each of 32 bytes, which are 0 or 255. */
INLINE uint32_t which_set(Bytes first, Bytes second)
{
    const Bytes bits = (Bytes)vdupq_n_u64(0x8040201008040201);
    Bytes sums = vpaddq_u8(first & bits, second & bits);
    sums = vpaddq_u8(sums, sums);
    return ((Ints)vpaddq_u8(sums, sums))[0];
}

INLINE uint32_t which_zero(Bytes row) { return which_set(vceqzq_u8(row), (Bytes){0}); }

INLINE uint32_t which_at_most(const Ints rows[32 / INTS], Ints most)
{
    Bytes are[4];
    for (int i = 0; i < 4; i++)
        are[i] = vuzp1q_u8((Bytes)(rows[2 * i] <= most), (Bytes)(rows[2 * i + 1] <= most));
    return which_set(vuzp1q_u8(are[0], are[1]), vuzp1q_u8(are[2], are[3]));
}

INLINE Ints running_sums(Ints row)
{
    row += vextq_u32((Ints){0}, row, 3);
    return row + vextq_u32((Ints){0}, row, 2);
}

INLINE Longs sums_of_bytes(Bytes row) { return vpaddlq_u32(vpaddlq_u16(vpaddlq_u8(row))); }

INLINE Ints add_byte_products(Ints sums, Bytes row, Bytes small)
{
    uint16x8_t lows = vmull_u8(vget_low_u8(row), vget_low_u8(small));
    return vpadalq_u16(sums, vmlal_high_u8(lows, row, small));
}

INLINE Ints add_short_products(Ints sums, Shorts a, Shorts b)
{
    int32x4_t lows = vmlal_s16((int32x4_t)sums, vget_low_s16(a), vget_low_s16(b));
    return (Ints)vmlal_high_s16(lows, a, b);
}

INLINE uint64_t from_digits(const Ints digits[4])
{
    int32x4_t totals =
        (int32x4_t)vpaddq_u32(vpaddq_u32(digits[0], digits[1]), vpaddq_u32(digits[2], digits[3]));
    Longs terms = (Longs)vmovl_s32(vget_low_s32(totals)) + ((Longs)vmovl_high_s32(totals) << 32);
    return terms[0] + (terms[1] << 16);
}

/* NEON multiplies bytes by bytes. Each product's high byte belongs one place further on. */
INLINE Pair times_byte(uint64_t a, uint8_t b)
{
    Bytes products = (Bytes)vmull_p8(vcreate_p8(a), vdup_n_p8(b)), zero = {0};
    return (Pair)(vuzp1q_u8(products, zero) ^ vextq_u8(zero, vuzp2q_u8(products, zero), 15));
}

CARRYLESS INLINE Pair times_lows(Pair a, Pair b) { return (Pair)vmull_p64(a[0], b[0]); }

CARRYLESS INLINE Pair times_highs(Pair a, Pair b)
{
    return (Pair)vmull_high_p64((poly64x2_t)a, (poly64x2_t)b);
}
