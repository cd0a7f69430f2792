/* The two ways to write targets as bytes. Both ends must compute them alike, and
 * docs/internals/programs.md states them. What is read past a stream's end is zeros. A function is
 * false if memory runs out.
 */
#ifndef VSYNC_SPELLING_H
#define VSYNC_SPELLING_H

#include "programs.h"

typedef struct {
    uint8_t *next, *end;
} Stream;

static inline Stream stream_of(const void *data, size_t size) /* to read */
{
    return (Stream){(uint8_t *)data, (uint8_t *)data + size};
}

enum { LONGEST_NUMBER = 5 };

static inline uint32_t hashed(uint32_t x, int bits) { return x * 0x9e3779b1u >> (32 - bits); }
static inline int width(uint32_t x) { return x ? 32 - __builtin_clz(x) : 0; }
static inline uint32_t folded(uint32_t distance) { return distance << 1 ^ -(distance >> 31); }
static inline uint32_t unfolded(uint32_t x) { return x >> 1 ^ -(x & 1); }

/* Seven bits a byte, lowest first. The first byte goes to one stream, and the rest to another. */
static inline void write_number(Stream *first, Stream *rest, uint32_t x)
{
    for (; x > 127; x >>= 7, first = rest)
        *first->next++ = x | 128;
    *first->next++ = x;
}

static inline uint8_t read_byte(Stream *in) { return in->next < in->end ? *in->next++ : 0; }

static inline uint32_t read_number(Stream *first, Stream *rest)
{
    uint32_t x = 0, byte = 128;
    for (int shift = 0; byte > 127 && shift < 32; shift += 7, first = rest)
        x |= ((byte = read_byte(first)) & 127) << shift;
    return x;
}

/* names.c. To write, the streams have room for 3 and for 1 + LONGEST_NUMBER bytes a field. */
bool write_names(const Program *, Stream *names, Stream *distances);
bool read_names(const Program *, Stream *names, Stream *distances, uint32_t *targets);

/* outright.c. A field's state. */
enum { OPEN, KNOWN, LAST /* it waits for the last pass */ };

/* Tokens; ranks; the first bytes of distances; their other bytes. Each compresses best apart. */
enum { TOKENS, RANKS, NEAR_BYTES, FAR_BYTES, STREAMS };

typedef struct {
    uint32_t *targets; /* of all fields. Reading fills in those that are spelled. */
    const uint8_t *states;
    uint32_t count;
    const uint32_t *spelled; /* which fields, in rising order; none of them is KNOWN */
    uint32_t spelled_count;
    Stream streams[STREAMS]; /* to write, each has room for LONGEST_NUMBER bytes a target */
    bool writes;
} Spelling;

bool spell_targets(Spelling *);

/* Sorts by the high 32 bits, and keeps the order of equals. `spare` is as long. */
void sort_by_high_half(uint64_t *values, uint64_t *spare, uint32_t count);

#endif
