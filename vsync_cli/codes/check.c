/* Arithmetic in GF(2^64), and the sum over symbols from which checks are cut. See tape.py. */
#include "kernels.h"

#include <string.h>

static uint64_t times_x(uint64_t a, uint64_t modulus) { return a << 1 ^ (-(a >> 63) & modulus); }

static uint64_t slow_times(uint64_t a, uint64_t b, uint64_t modulus)
{
    uint64_t product = 0;
    for (; b; b >>= 1, a = times_x(a, modulus))
        product ^= -(b & 1) & a;
    return product;
}

/* Of degree 64, just the irreducible polynomials divide x^(2^64) - x but not x^(2^32) - x. */
static bool irreducible(uint64_t modulus)
{
    uint64_t power = 2;
    for (int squarings = 1; squarings <= 64; squarings++) {
        power = slow_times(power, power, modulus);
        if (power == 2)
            return squarings == 64;
    }
    return false;
}

static inline uint64_t times_x64(const Field *field, uint64_t a)
{
    uint64_t product = 0;
    for (int j = 0; j < 8; j++)
        product ^= field->overflow[j][a >> 8 * j & 255];
    return product;
}

void field_init(Field *field, uint64_t seed)
{
    do
        field->modulus = next_random(&seed) | 1;
    while (!irreducible(field->modulus));
    field->key = next_random(&seed) | 1;

    uint64_t term = field->modulus;
    for (int j = 0; j < 8; j++) {
        field->overflow[j][0] = 0;
        for (int bit = 1; bit < 256; bit *= 2, term = times_x(term, field->modulus))
            for (int b = 0; b < bit; b++)
                field->overflow[j][bit + b] = field->overflow[j][b] ^ term;
    }
    uint64_t base = 256;
    for (int j = 0; j < 8; j++) {
        field->powers[j][0] = 1;
        for (int b = 1; b < 256; b++)
            field->powers[j][b] = field_times(field, field->powers[j][b - 1], base);
        base = field_times(field, field->powers[j][255], base);
    }
}

/* Lowest byte first. Spelled out so, it becomes one load. */
static inline uint64_t word_at(const uint8_t *x)
{
    return (uint64_t)x[0] | (uint64_t)x[1] << 8 | (uint64_t)x[2] << 16 | (uint64_t)x[3] << 24 |
           (uint64_t)x[4] << 32 | (uint64_t)x[5] << 40 | (uint64_t)x[6] << 48 |
           (uint64_t)x[7] << 56;
}

static uint64_t portable_sum(const Field *field, const uint8_t *x, size_t n)
{
    uint64_t sum = 0;
    for (; n % 8; n--)
        sum = sum << 8 | x[n - 1];
    for (; n; n -= 8)
        sum = times_x64(field, sum) ^ word_at(x + n - 8);
    return sum;
}

#ifdef HAVE_VECTOR
CARRYLESS static uint64_t carryless_times(const Field *field, uint64_t a, uint64_t b)
{
    Pair product = times_lows((Pair){a}, (Pair){b});
    return product[0] ^ times_x64(field, product[1]);
}

/* Horner's rule on 64 symbols at a time, from the end, leaves 64 symbols with the same sum. */
CARRYLESS static uint64_t carryless_sum(const Field *field, const uint8_t *x, size_t n)
{
    const Pair step = {field->powers[0][64], field->powers[0][72]};
    Pair lanes[4] = {{0}};
    memcpy(lanes, x + n - n % 64, n % 64);
    for (n -= n % 64; n; n -= 64)
        for (int j = 0; j < 4; j++)
            lanes[j] = times_lows(lanes[j], step) ^ times_highs(lanes[j], step) ^
                       AT(Pair, x + n - 64 + 16 * j);
    return portable_sum(field, (const uint8_t *)lanes, 64);
}
#endif

#ifdef HAVE_AVX2
/* The same, on processors that multiply in both halves of a vector. */
__attribute__((target("avx2,vpclmulqdq"))) static uint64_t wide_sum(const Field *field,
                                                                    const uint8_t *x, size_t n)
{
    const __m256i step =
        _mm256_broadcastsi128_si256(_mm_set_epi64x(field->powers[0][72], field->powers[0][64]));
    __m256i lanes[2] = {{0}};
    memcpy(lanes, x + n - n % 64, n % 64);
    for (n -= n % 64; n; n -= 64)
        for (int j = 0; j < 2; j++)
            lanes[j] = _mm256_clmulepi64_epi128(lanes[j], step, 0x00) ^
                       _mm256_clmulepi64_epi128(lanes[j], step, 0x11) ^
                       _mm256_loadu_si256((const __m256i *)(x + n - 64 + 32 * j));
    return portable_sum(field, (const uint8_t *)lanes, 64);
}
#endif

#ifdef HAVE_NEON
/* Without PMULL, Horner's rule on the bytes of b. A sum gains nothing by this over its tables. */
static uint64_t bytewise_times(const Field *field, uint64_t a, uint64_t b)
{
    Bytes product = {0};
    for (int j = 7; j >= 0; j--)
        product = vextq_u8((Bytes){0}, product, 15) ^ (Bytes)times_byte(a, b >> 8 * j);
    return ((Pair)product)[0] ^ times_x64(field, ((Pair)product)[1]);
}
#endif

uint64_t field_times(const Field *field, uint64_t a, uint64_t b)
{
#ifdef HAVE_VECTOR
    if (use_carryless)
        return carryless_times(field, a, b);
#endif
#ifdef HAVE_NEON
    if (use_vector)
        return bytewise_times(field, a, b);
#endif
    return slow_times(a, b, field->modulus);
}

uint64_t field_sum(const Field *field, const uint8_t *x, size_t n)
{
#ifdef HAVE_AVX2
    if (use_wide_carryless && n >= 1024)
        return wide_sum(field, x, n);
#endif
#ifdef HAVE_VECTOR
    if (use_carryless && n >= 128)
        return carryless_sum(field, x, n);
#endif
    return portable_sum(field, x, n);
}

uint64_t field_shift(const Field *field, uint64_t a, uint64_t places)
{
    for (int j = 0; places; j++, places >>= 8)
        if (places & 255)
            a = field_times(field, a, field->powers[j][places & 255]);
    return a;
}

uint64_t field_check(const Field *field, uint64_t sum, uint64_t at)
{
    return field_times(field, field->key, field_shift(field, sum, at));
}
