/* The operations of vector.h, on x86 with AVX2 and CLMUL. */
#include <immintrin.h>

VECTOR INLINE Shorts shorts_of(const uint8_t *x)
{
    return (Shorts)_mm256_cvtepu8_epi16(AT(__m128i, x));
}

VECTOR INLINE Ints last_lane(Ints row)
{
    return (Ints)_mm256_permutevar8x32_epi32((__m256i)row, _mm256_set1_epi32(7));
}

VECTOR INLINE void unzip(const void *pairs, Bytes *first, Bytes *second)
{
    const __m256i byte = _mm256_set1_epi16(255);
    __m256i a = AT(__m256i, pairs), b = AT(__m256i, (const uint8_t *)pairs + BYTES);
    __m256i low = _mm256_packus_epi16(a & byte, b & byte);
    __m256i high = _mm256_packus_epi16(_mm256_srli_epi16(a, 8), _mm256_srli_epi16(b, 8));
    *first = (Bytes)_mm256_permute4x64_epi64(low, 0xd8);
    *second = (Bytes)_mm256_permute4x64_epi64(high, 0xd8);
}

VECTOR INLINE void transpose(Ints *columns, const uint8_t *const *rows, size_t at)
{
    __m256i both[4], low[2], high[2];
    for (int i = 0; i < 4; i++)
        both[i] = _mm256_inserti128_si256(_mm256_castsi128_si256(AT(__m128i, rows[i] + at)),
                                          AT(__m128i, rows[i + 4] + at), 1);
    for (int i = 0; i < 2; i++) {
        low[i] = _mm256_unpacklo_epi32(both[2 * i], both[2 * i + 1]);
        high[i] = _mm256_unpackhi_epi32(both[2 * i], both[2 * i + 1]);
    }
    columns[0] = (Ints)_mm256_unpacklo_epi64(low[0], low[1]);
    columns[1] = (Ints)_mm256_unpackhi_epi64(low[0], low[1]);
    columns[2] = (Ints)_mm256_unpacklo_epi64(high[0], high[1]);
    columns[3] = (Ints)_mm256_unpackhi_epi64(high[0], high[1]);
}

VECTOR INLINE Bytes table_of(const uint8_t entries[16])
{
    return (Bytes)_mm256_broadcastsi128_si256(AT(__m128i, entries));
}

VECTOR INLINE Bytes look_up(Bytes table, Bytes nibbles)
{
    return (Bytes)_mm256_shuffle_epi8((__m256i)table, (__m256i)nibbles);
}

VECTOR INLINE Bytes high_nibbles(Bytes row) { return (Bytes)((Ints)row >> 4) & 15; }

VECTOR INLINE Ints lesser(Ints a, Ints b) { return (Ints)_mm256_min_epu32((__m256i)a, (__m256i)b); }

VECTOR INLINE Ints turned(Ints row, int bits)
{
    const uint32_t first = bits == 16 ? 0x01000302 : 0x00030201, next = 0x04040404;
    if (bits == 8 || bits == 16)
        return (Ints)look_up((Bytes)row, (Bytes)(first + next * (Ints){0, 1, 2, 3, 0, 1, 2, 3}));
    return row >> bits | row << (32 - bits);
}

VECTOR INLINE uint32_t which_zero(Bytes row) { return _mm256_movemask_epi8((__m256i)(row == 0)); }

VECTOR INLINE uint32_t which_at_most(const Ints rows[32 / INTS], Ints most)
{
    __m256i are[4];
    for (int i = 0; i < 4; i++)
        are[i] = _mm256_cmpeq_epi32((__m256i)lesser(rows[i], most), (__m256i)rows[i]);
    __m256i bytes =
        _mm256_packs_epi16(_mm256_packs_epi32(are[0], are[1]), _mm256_packs_epi32(are[2], are[3]));
    return _mm256_movemask_epi8(
        _mm256_permutevar8x32_epi32(bytes, _mm256_setr_epi32(0, 4, 1, 5, 2, 6, 3, 7)));
}

VECTOR INLINE Ints running_sums(Ints row)
{
    row += (Ints)_mm256_slli_si256((__m256i)row, 4);
    row += (Ints)_mm256_slli_si256((__m256i)row, 8);
    __m256i raised = _mm256_permute2x128_si256((__m256i)row, (__m256i)row, 8);
    return row + (Ints)_mm256_shuffle_epi32(raised, 255);
}

VECTOR INLINE Longs sums_of_bytes(Bytes row)
{
    return (Longs)_mm256_sad_epu8((__m256i)row, _mm256_setzero_si256());
}

VECTOR INLINE Ints add_short_products(Ints sums, Shorts a, Shorts b)
{
    return sums + (Ints)_mm256_madd_epi16((__m256i)a, (__m256i)b);
}

VECTOR INLINE Ints add_byte_products(Ints sums, Bytes row, Bytes small)
{
    Shorts pairs = (Shorts)_mm256_maddubs_epi16((__m256i)row, (__m256i)small);
    return add_short_products(sums, pairs, (Shorts){0} + 1);
}

VECTOR INLINE uint64_t from_digits(const Ints digits[4])
{
    __m256i halves = _mm256_hadd_epi32(_mm256_hadd_epi32((__m256i)digits[0], (__m256i)digits[1]),
                                       _mm256_hadd_epi32((__m256i)digits[2], (__m256i)digits[3]));
    __m128i totals =
        _mm_add_epi32(_mm256_castsi256_si128(halves), _mm256_extracti128_si256(halves, 1));
    Longs terms = (Longs)_mm256_cvtepi32_epi64(totals) << (Longs){0, 16, 32, 48};
    return terms[0] + terms[1] + terms[2] + terms[3];
}

CARRYLESS INLINE Pair times_lows(Pair a, Pair b)
{
    return (Pair)_mm_clmulepi64_si128((__m128i)a, (__m128i)b, 0x00);
}

CARRYLESS INLINE Pair times_highs(Pair a, Pair b)
{
    return (Pair)_mm_clmulepi64_si128((__m128i)a, (__m128i)b, 0x11);
}

VECTOR INLINE Pair times_byte(uint64_t a, uint8_t b) { return times_lows((Pair){a}, (Pair){b}); }
