/* BLAKE3, stopped at a level of its tree and taken up from there. See digest_tree.py. */
#include "kernels.h"

enum { BLOCK = 64 };
enum { CHUNK_START = 1, CHUNK_END = 2, PARENT = 4, ROOT = 8 };

static const uint32_t IV[8] = {0x6a09e667, 0xbb67ae85, 0x3c6ef372, 0xa54ff53a,
                               0x510e527f, 0x9b05688c, 0x1f83d9ab, 0x5be0cd19};
/* Each round's order of the words is the last one's, permuted by the second row. */
static const uint8_t ORDER[7][16] = {
    {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15},
    {2, 6, 3, 10, 7, 0, 4, 13, 1, 11, 12, 5, 9, 14, 15, 8},
    {3, 4, 10, 12, 13, 2, 7, 14, 6, 5, 9, 0, 11, 15, 8, 1},
    {10, 7, 12, 9, 14, 3, 13, 15, 4, 0, 11, 2, 5, 8, 1, 6},
    {12, 13, 9, 11, 15, 10, 14, 8, 7, 2, 5, 3, 0, 1, 6, 4},
    {9, 14, 11, 5, 8, 12, 15, 1, 13, 3, 0, 10, 2, 6, 4, 7},
    {11, 15, 5, 0, 1, 9, 8, 6, 14, 10, 2, 12, 3, 4, 7, 13},
};

/* Nodes of `size` bytes each, which can be read to the end of their last block. */
typedef struct {
    const uint8_t *x;
    size_t count, size;
    uint64_t counter; /* the first one's number, if they are chunks */
    uint32_t flags;   /* 0 for chunks */
} Nodes;

INLINE uint32_t word_at(const uint8_t *x)
{
    return x[0] | x[1] << 8 | x[2] << 16 | (uint32_t)x[3] << 24;
}

typedef uint32_t Four __attribute__((vector_size(16)));

INLINE Four portable_turn(Four row, int bits) { return row >> bits | row << (32 - bits); }

INLINE void portable_load(Four *words, const uint8_t *const *lanes, size_t at)
{
    for (int i = 0; i < 4; i++, at += 4)
        words[i] = (Four){word_at(lanes[0] + at), word_at(lanes[1] + at), word_at(lanes[2] + at),
                          word_at(lanes[3] + at)};
}

#define Lanes Four
#define NAMED(name) portable_##name
#define TARGET
#include "digest_lanes.h"

#ifdef HAVE_VECTOR
#define vector_turn turned
#define vector_load transpose
#define Lanes Ints
#define NAMED(name) vector_##name
#define TARGET VECTOR
#include "digest_lanes.h"
#endif

static void hash(Nodes nodes, uint8_t *values)
{
#ifdef HAVE_VECTOR
    if (use_vector) {
        vector_hash(nodes, values);
        return;
    }
#endif
    portable_hash(nodes, values);
}

/* Goes up a level, to which an odd one at the end rises as it is. Returns how many there are. */
static size_t pair_off(uint8_t *values, size_t count, uint32_t flags)
{
    hash((Nodes){values, count / 2, 2 * NODE_VALUE, 0, flags}, values);
    if (count % 2)
        memmove(values + count / 2 * NODE_VALUE, values + (count - 1) * NODE_VALUE, NODE_VALUE);
    return (count + 1) / 2;
}

size_t tree_branches(const uint8_t *x, size_t n, uint64_t at, size_t branch, uint8_t *values)
{
    size_t count = n / TREE_CHUNK;
    hash((Nodes){x, count, TREE_CHUNK, at / TREE_CHUNK, 0}, values);
    if (n % TREE_CHUNK) {
        uint8_t last[TREE_CHUNK] = {0};
        memcpy(last, x + count * TREE_CHUNK, n % TREE_CHUNK);
        hash((Nodes){last, 1, n % TREE_CHUNK, at / TREE_CHUNK + count, 0},
             values + count * NODE_VALUE);
        count++;
    }
    for (size_t size = TREE_CHUNK; size < branch; size *= 2)
        count = pair_off(values, count, PARENT);
    return count;
}

void tree_root(uint8_t *values, size_t count)
{
    while (count > 1)
        count = pair_off(values, count, count == 2 ? PARENT | ROOT : PARENT);
}
