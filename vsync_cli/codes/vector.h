/* A thin layer over AVX2 and NEON, so that a vector loop is written once for both.
 *
 * Arithmetic, logic and comparisons are C's own operators, lane by lane. What they cannot say is
 * declared here, and defined for each processor in its own file. No result may depend on the width.
 */
#ifndef VSYNC_VECTOR_H
#define VSYNC_VECTOR_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define INLINE __attribute__((always_inline)) static inline /* takes on its caller's target */

/* processor.c: a function marked VECTOR runs only if use_vector, and one marked CARRYLESS only if
 * use_carryless. Those go together on x86. A Raspberry Pi 4 has only the first. */
extern bool use_vector, use_carryless, use_wide_carryless;
void choose_paths(bool vector, bool carryless); /* takes those of them that the processor has */

#if defined(VSYNC_PORTABLE)
#elif defined(__x86_64__)
#define HAVE_AVX2 1
#define VECTOR_SIZE 32
#define VECTOR __attribute__((target("avx2,pclmul")))
#define CARRYLESS VECTOR
#elif defined(__AARCH64EL__) && defined(__ARM_NEON)
#define HAVE_NEON 1
#define VECTOR_SIZE 16
#define VECTOR
#ifdef __clang__
#define CARRYLESS __attribute__((target("aes"))) /* PMULL comes with those instructions */
#else
#define CARRYLESS __attribute__((target("+crypto")))
#endif
#endif

#ifdef VECTOR_SIZE
#define HAVE_VECTOR 1

typedef uint8_t Bytes __attribute__((vector_size(VECTOR_SIZE)));
typedef int16_t Shorts __attribute__((vector_size(VECTOR_SIZE)));
typedef uint32_t Ints __attribute__((vector_size(VECTOR_SIZE)));
typedef uint64_t Longs __attribute__((vector_size(VECTOR_SIZE)));
typedef uint64_t Pair __attribute__((vector_size(16))); /* a polynomial of 128 bits */
enum { BYTES = VECTOR_SIZE, SHORTS = BYTES / 2, INTS = BYTES / 4, LONGS = BYTES / 8 };

/* The vector at any address, to read or to write. */
#define AT(Type, place) (((struct __attribute__((packed, may_alias)) { Type all; } *)(place))->all)

/* Moving lanes. */
VECTOR INLINE Shorts shorts_of(const uint8_t *x); /* a byte in each lane */
VECTOR INLINE Ints last_lane(Ints);               /* in every lane */
/* Of BYTES pairs of bytes, the first of each and the second. */
VECTOR INLINE void unzip(const void *pairs, Bytes *first, Bytes *second);
/* Lane j of columns[i] is word i of those at rows[j] + at, for i below 4. */
VECTOR INLINE void transpose(Ints *columns, const uint8_t *const *rows, size_t at);
VECTOR INLINE Bytes table_of(const uint8_t entries[16]);
VECTOR INLINE Bytes look_up(Bytes table, Bytes nibbles);

/* Lane by lane. */
VECTOR INLINE Bytes high_nibbles(Bytes);
VECTOR INLINE Ints lesser(Ints, Ints);
VECTOR INLINE Ints turned(Ints, int bits); /* rotated right by a constant */

/* A bit for each lane, from the lowest up. */
VECTOR INLINE uint32_t which_zero(Bytes);
VECTOR INLINE uint32_t which_at_most(const Ints rows[32 / INTS], Ints most);

/* Sums. Which lane a product is added to is not defined, only their total. */
VECTOR INLINE Ints running_sums(Ints);
VECTOR INLINE Longs sums_of_bytes(Bytes);
VECTOR INLINE Ints add_byte_products(Ints sums, Bytes, Bytes small); /* small <= 64 */
VECTOR INLINE Ints add_short_products(Ints sums, Shorts, Shorts);
/* The number whose digit i, in base 2^16, is the total of digits[i] as a signed 32-bit number. */
VECTOR INLINE uint64_t from_digits(const Ints digits[4]);

/* Products of polynomials over GF(2). */
VECTOR INLINE Pair times_byte(uint64_t, uint8_t);
CARRYLESS INLINE Pair times_lows(Pair, Pair);
CARRYLESS INLINE Pair times_highs(Pair, Pair);

#ifdef HAVE_AVX2
#include "vector_avx2.h"
#else
#include "vector_neon.h"
#endif

VECTOR INLINE uint64_t total(Longs lanes)
{
    uint64_t sum = 0;
    for (int lane = 0; lane < LONGS; lane++)
        sum += lanes[lane];
    return sum;
}

/* Each lane's place, counting from 1. */
VECTOR INLINE Bytes byte_places(void)
{
    static const uint8_t places[32] = {1,  2,  3,  4,  5,  6,  7,  8,  9,  10, 11,
                                       12, 13, 14, 15, 16, 17, 18, 19, 20, 21, 22,
                                       23, 24, 25, 26, 27, 28, 29, 30, 31, 32};
    return AT(Bytes, places);
}
#endif

#endif
