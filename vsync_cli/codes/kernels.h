/* The loops over symbols. A symbol is one byte; in the bits alphabet it is 0 or 1.
 *
 * Nothing here knows Python. _kernels.c binds these functions, and checks every precondition that
 * is stated below. The module of the same name as each file explains its mathematics.
 */
#ifndef VSYNC_KERNELS_H
#define VSYNC_KERNELS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "vector.h"

static inline uint64_t low_bits(int count) { return count < 64 ? (1ull << count) - 1 : ~0ull; }
static inline int64_t least(int64_t a, int64_t b) { return a < b ? a : b; }

/* SplitMix64: the next number of the series that `state` seeds. */
static inline uint64_t next_random(uint64_t *state)
{
    uint64_t z = *state += 0x9e3779b97f4a7c15;
    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9;
    z = (z ^ z >> 27) * 0x94d049bb133111eb;
    return z ^ z >> 31;
}

/* Makes room for `wanted` items in the array that `pointer` points to. */
static inline bool grow(void *pointer, size_t *room, size_t wanted, size_t item)
{
    void *items;
    if (wanted <= *room)
        return true;
    memcpy(&items, pointer, sizeof items);
    if (!(items = realloc(items, (wanted + wanted / 2 + 64) * item)))
        return false;
    memcpy(pointer, &items, sizeof items);
    *room = wanted + wanted / 2 + 64;
    return true;
}

/* check.c: GF(2^64) under a seeded modulus, in which g is x^8. */
typedef struct {
    uint64_t modulus, key;
    uint64_t overflow[8][256]; /* [j][b] is b g^(8+j) */
    uint64_t powers[8][256];   /* [j][b] is g^(b 256^j) */
} Field;

void field_init(Field *, uint64_t seed);
uint64_t field_times(const Field *, uint64_t a, uint64_t b);
uint64_t field_shift(const Field *, uint64_t a, uint64_t places); /* a g^places */
uint64_t field_sum(const Field *, const uint8_t *x, size_t n);    /* sum of x[i] g^i */
uint64_t field_check(const Field *, uint64_t sum, uint64_t at);   /* key g^at sum */

/* tape.c: a long sequence behind a small cache. It reads as zeros outside [0, size). */
typedef bool Fill(void *source, int64_t start, int64_t stop, uint8_t *into);
typedef struct {
    int64_t start, stop, grain;
    const uint64_t *sums; /* the field_sum of each grain of the range */
} Index;
/* Reads that go on from each other. A sweep has one for each offset that it tries. */
typedef struct {
    int64_t end, last_fill; /* in pages */
} Trail;
enum { TRAILS = 4 };
typedef struct {
    Field field;
    Fill *fill;
    void *source;
    bool failed; /* a fill failed; results are void until the caller clears this */
    int64_t size, page_size, slots;
    int64_t longest_fill; /* in pages */
    Trail trails[TRAILS]; /* the latest first */
    uint8_t *cache;
    int64_t *cached; /* for each slot, one more than the number of its page */
    uint64_t *sums;  /* for each page, its field_sum if summed says so */
    bool *summed;
    Index *indexes; /* apart, and in order */
    size_t index_count, index_room;
} Tape;

bool tape_init(Tape *, int64_t size, uint64_t seed, int64_t page_size, int64_t longest_fill,
               int64_t cache_size, Fill *, void *source);
void tape_free(Tape *);
bool tape_add_index(Tape *, Index); /* within the tape, and after the last; its sums are lent */
void tape_expect_parts(Tape *, int64_t start, int64_t stop, int64_t step);
void tape_read(Tape *, int64_t start, int64_t stop, uint8_t *into);
bool tape_has(const Tape *, int64_t at); /* in its cache */
uint64_t tape_check(Tape *, int64_t start, int64_t stop, int64_t at);

/* anchor.c: 1 <= span <= MAX_SPAN, 1 <= bits, shift + bits <= 64. */
enum { MAX_SPAN = 1024 };
#define NOWHERE INT64_MIN
typedef struct {
    uint64_t multiplier;
    int span, shift, bits;
} AnchorForm;

size_t anchor_changes(const uint8_t *x, size_t n);
uint64_t anchor_seek(Tape *, AnchorForm, int64_t at, int64_t stride, int64_t tries);
uint64_t anchor_at(Tape *, AnchorForm, int64_t at);
int64_t anchor_nearest(Tape *, AnchorForm, uint64_t anchor, int64_t near, int64_t radius);
bool anchor_search(Tape *, AnchorForm, size_t count, const uint64_t *anchors, const int64_t *near,
                   int64_t *found, int64_t window, int64_t period);

/* align.c: `marks` and `lost` have room for one in each part; the last part ends at `stop`. */
enum { GUESSED, LOST, SURE, FITS };
typedef struct {
    int64_t part, offset;
    int state;
} Mark;
typedef struct {
    uint64_t anchor;
    int64_t near;
} Lost;
typedef struct {
    Tape *tape;
    int64_t start, stop, step, parts, anchored, stride, radius;
    int bits, seek_bits;
    AnchorForm form;
    const uint64_t *checks, *anchors; /* of all parts or NULL, and of the last `anchored` */
    const int64_t *found;             /* a place or NOWHERE for each anchor, or NULL */
    Mark left, right, *marks;
    Lost *lost;
    int64_t mark_count, lost_count, bridged, misses;
} Sweep;

void align_sweep(Sweep *);
int64_t align_drift(const Sweep *);

/* The gauge and the ladder hash by sums of x[i] m^i, modulo a power of two. */
enum { UNIT = 32 }; /* the least block */

/* One that is 5 modulo 8 has the greatest order. */
static inline uint64_t multiplier_of(uint64_t *seed) { return (next_random(seed) & ~7ull) | 5; }

/* Of an odd number, by Newton's method: each step doubles the bits that are right. */
static inline uint64_t inverse_of(uint64_t odd)
{
    uint64_t inverse = odd;
    for (int step = 0; step < 5; step++)
        inverse *= 2 - odd * inverse;
    return inverse;
}

#ifdef HAVE_VECTOR
VECTOR static inline int vector_accumulate(uint32_t *terms, int count, uint32_t sum)
{
    Ints carry = (Ints){0} + sum;
    for (int i = 0; i + INTS <= count; i += INTS) {
        Ints row = running_sums(AT(Ints, terms + i));
        AT(Ints, terms + i) = row + carry;
        carry += last_lane(row);
    }
    return count - count % INTS;
}
#endif

/* Turns terms into running sums, which begin from `sum`. */
INLINE void accumulate(uint32_t *terms, int count, uint32_t sum, bool is_vector)
{
    int i = 0;
#ifdef HAVE_VECTOR
    if (is_vector && (i = vector_accumulate(terms, count, sum)))
        sum = terms[i - 1];
#endif
    for ((void)is_vector; i < count; i++)
        terms[i] = sum += terms[i];
}

/* gauge.c: windows are UNIT 4^span long. 1 <= rarity <= 24, 1 <= strata <= 32.
 * Unless short_window is 0, one more span follows the others, of windows from 4 to UNIT long. */
enum { MAX_GAUGE_SPANS = 6 };
typedef struct Gauge Gauge;
Gauge *gauge_new(uint64_t seed, int spans, int rarity, int depth, int short_window,
                 int short_rarity);
void gauge_free(Gauge *);
void gauge_feed(Gauge *, const uint8_t *x, size_t n);
int64_t gauge_sketch(Gauge *, int span, bool of_blocks, int strata, int width, uint8_t *zeroed,
                     int64_t *distinct);
size_t gauge_landmarks(const Gauge *, int span, const uint64_t **pairs);

/* ladder.c: blocks are UNIT 2^level long. A rung that is not plain has at least MOST_WAYS cells. */
enum { MAX_LEVELS = 40, CODED_LEVEL = 3, WEIGHTS = 8 * UNIT, MOST_WAYS = 4, MANY_CELLS = 1024 };
typedef struct {
    uint64_t *cells, key;
    uint32_t count;
    bool is_plain;  /* it has a cell for each block */
    int mixed_bits; /* of its values, if they are mixed; else 0 */
} Rung;
typedef struct {
    uint64_t seed;
    int64_t size;
    int highest, lowest, rung_count;
    Rung rungs[MAX_LEVELS + 1];
    uint64_t weights[WEIGHTS + 1], shifts[MAX_LEVELS]; /* m^i, and m to a level's length */
    int16_t limbs[4][WEIGHTS];                         /* each weight, in signed digits */
    uint64_t *cells, *hashes;
    uint8_t *chunk;
} Ladder;

/* The cells that a block's value goes into, one in each share of the rung; returns how many. */
static inline int rung_cells(const Rung *rung, int64_t index, uint32_t *cells)
{
    if (rung->is_plain)
        return cells[0] = (uint32_t)index, 1;
    uint64_t state = rung->key + index, z = next_random(&state);
    if (rung->count >= MANY_CELLS) {
        const uint64_t share = rung->count / 3;
        for (int way = 0; way < 3; way++)
            cells[way] = way * share + ((z >> 21 * way & low_bits(21)) * share >> 21);
        return 3;
    }
    for (uint32_t way = 0, share = rung->count / 4; way < 4; way++)
        cells[way] = way * share + ((z >> 16 * way & 65535) * share >> 16);
    return 4;
}

/* A block's own bijection on the lowest bits, so that like edits in two blocks do not cancel. */
static inline uint64_t rung_mixed(const Rung *rung, int64_t index, uint64_t value, bool backwards)
{
    if (!rung->mixed_bits)
        return value;
    uint64_t state = rung->key + index, z = next_random(&state), factor = (z ^ z >> 32) | 1;
    factor = backwards ? inverse_of(factor) : factor;
    value = value * factor & low_bits(rung->mixed_bits);
    return (value ^ value >> (rung->mixed_bits + 1) / 2) * factor & low_bits(rung->mixed_bits);
}

static inline const Rung *ladder_codes(const Ladder *ladder)
{
    int rung = ladder->highest - ladder->lowest + 1;
    return rung < ladder->rung_count ? &ladder->rungs[rung] : NULL;
}

bool ladder_init(Ladder *); /* once its first five fields, and its rungs' counts, are set */
void ladder_free(Ladder *);
uint64_t ladder_hash(const Ladder *, const uint8_t *x, size_t n);
uint64_t ladder_hash_at(Ladder *, Tape *, int64_t start, int64_t stop);
uint64_t ladder_add(Ladder *, Tape *, int64_t start, int level, int64_t offset);
void ladder_fill(Ladder *, Tape *);

/* peeling.c: guesses are tried only in a rung whose values are mixed. */
typedef struct {
    int64_t index;
    uint64_t value, guesses[2];
    bool is_known;
} Entry; /* a block in a rung */
bool rung_peel(const Rung *, Entry *, size_t count);

/* descent.c and block_search.c: there is at least one guide, and at most 2^21 blocks are open. */
typedef struct {
    int64_t start, left, right; /* of a file, and its offsets at either end */
} Guide;
typedef struct {
    int64_t start, stop, offset;
} Match;
typedef struct {
    int64_t start, sides[2], tried[2]; /* the offsets to its left and its right; those tested */
    int64_t hint;                      /* an offset that a search gave, or the one that matched */
    uint64_t hash;
    uint32_t hits; /* places at which the search met its hash, if that gave the offset */
    bool is_known, is_matched;
} Block;
typedef struct {
    Ladder ladder;
    Tape *old;
    uint64_t mask; /* of a hash's bits at this level */
    int64_t radius, searched;
    int level;
    Guide *guides;
    Block *blocks;
    Match *matches;
    size_t guide_count, count, match_count, match_room;
} Descent;

bool descent_begin(Descent *);
void descent_free(Descent *);
bool descent_note_used(Descent *, int64_t old_start, int64_t old_stop);
int64_t descent_stop(const Descent *, const Block *);
void descent_match(Descent *);
void descent_match_zeros(Descent *);
bool descent_search(Descent *, bool everywhere);
bool descent_settle(Descent *);
int64_t descent_halve(Descent *, int64_t tolerated);
Entry *descent_entries(const Descent *); /* one for each open block, for the caller to free */

/* vt.c: n <= 2^28. */
void vt_sums(const uint8_t *x, size_t n, uint64_t *plain, uint64_t *weighted);
void vt_ascents(const uint8_t *x, size_t n, uint8_t *ascents); /* writes n - 1 */
int64_t vt_pass(const uint8_t *bits, size_t n, int bit, uint64_t count);

/* splice.c: `hole` holds the parities on entry, and the hole's symbols on success. width <= n. */
void splice_parities(const uint8_t *x, size_t n, size_t width, uint8_t *parities);
int64_t splice_slide(const Field *, const uint8_t *left, const uint8_t *right, size_t n,
                     uint8_t *hole, size_t width, uint64_t at, uint64_t check, int bits);

/* reed_solomon.c: words of two bytes, at most MAX_WORDS; at most MAX_SYNDROMES syndromes. */
enum { MAX_WORDS = 65535, MAX_SYNDROMES = 2048 };
void rs_init(void);
bool rs_syndromes(const uint8_t *x, size_t n, unsigned first, unsigned count, uint16_t *out);
int rs_errors(const uint16_t *syndromes, int count, size_t words, uint16_t *places,
              uint16_t *values); /* how many; -1 when there are too many, -2 without memory */

/* interleaving.c: each of the `kept` numbers in `chosen` is below `count`, and first < stop. */
enum { MAX_CODEWORDS = 1 << 18 };
typedef struct Codewords Codewords;

/* Codeword c takes word (c + turn) mod count of a row. */
static inline uint32_t next_turn(uint64_t *state, uint32_t count)
{
    return (next_random(state) >> 32) * count >> 32;
}

Codewords *codewords_new(uint64_t seed, uint32_t count, const uint32_t *chosen, uint32_t kept,
                         unsigned first, unsigned stop);
void codewords_free(Codewords *);
void codewords_feed(Codewords *, const uint8_t *x, size_t n);
void codewords_syndromes(Codewords *, uint8_t *out); /* 2 (stop - first) bytes for each kept */

/* hamming.c: n >= 1, bits <= 64. A fold has 2^order sums, which its owner allocates and zeroes. */
enum { MAX_FOLD_ORDER = 22 };
typedef struct {
    uint64_t state;
    uint32_t *sums;
    size_t count, left, at; /* `left` bytes of a row are yet to be added, the next to sum at / 2 */
    uint32_t factor;        /* of that row */
} Fold;

uint64_t hamming_sketch(const uint8_t *x, size_t n, uint64_t seed, int bits, int samples);
void fold_feed(Fold *, const uint8_t *x, size_t n);
void fold_parities(Fold *, const uint32_t *draws, size_t strata, size_t width, uint8_t *zeroed);

/* digest_tree.c: `branch` is a power of two from TREE_CHUNK up, and divides `at`. */
enum { TREE_CHUNK = 1024, NODE_VALUE = 32 };
size_t tree_branches(const uint8_t *x, size_t n, uint64_t at, size_t branch,
                     uint8_t *values); /* has room for one for each chunk; returns how many */
void tree_root(uint8_t *values, size_t count); /* count >= 2; the digest replaces the first */

/* packing.c: widths <= 64. */
void pack_fields(const uint64_t *values, const uint8_t *widths, size_t count, uint8_t *zeroed);
void unpack_fields(const uint8_t *packed, const uint8_t *widths, size_t count, uint64_t *values);

/* coder.c: one adaptive arithmetic coder that either writes or reads. Numbers are below 2^62. */
typedef struct Coder Coder;
Coder *coder_new(void);
void coder_free(Coder *);
bool coder_begin(Coder *, const uint8_t *message, size_t n); /* NULL begins to write */
uint64_t coder_number(Coder *, uint32_t model, uint32_t context, uint64_t value, uint64_t ceiling);
void coder_flags(Coder *, uint32_t context, uint8_t *flags, size_t count);
const uint8_t *coder_end(Coder *, size_t *bits); /* NULL when memory ran out */

#endif
