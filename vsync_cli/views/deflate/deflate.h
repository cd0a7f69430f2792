/* Takes a deflate stream (RFC 1951) apart, a segment at a time, and puts the same bits together.
 *
 * Nothing here knows Python. binding.c binds these functions, and checks every precondition that
 * is stated below. docs/internals/deflate.md defines the terms and the format.
 */
#ifndef VSYNC_DEFLATE_H
#define VSYNC_DEFLATE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

enum {
    WINDOW = 32768,
    SHORTEST = 3,
    LONGEST = 258,
    END_OF_BLOCK = 256,
    SYMBOLS = 288,  /* of literals and lengths; the last two are never sent */
    DISTANCES = 32, /* likewise */
    TABLE_BYTES = 320, /* a block's table has at most 14 + 19 * 3 + 320 * 7 bits */
    SLACK = 32,        /* past the end of our own buffers, for loops that move whole words */

    PIECE_TOKENS = 1 << 17, /* twice the longest block of zlib's family, so none is split by this */
    PIECE_BYTES = 6 * PIECE_TOKENS + TABLE_BYTES + SLACK, /* packed: 48 bits a token at most */
    MOST_GOAL = 4 << 20,            /* inflated bytes, after which a segment ends with its block */
    MOST_PLAIN = MOST_GOAL * 3 / 2, /* and at which it ends anyway */
    PACKED_GOAL = 2 << 20,          /* no piece begins this far into a segment's packed bytes */
    MOST_PIECES = 1 << 14,
};

/* The first byte of a piece, which is a block or a part of a long one. */
enum {
    STORED = 0,
    FIXED = 1,
    DYNAMIC = 2,
    TYPE = 3,
    FINAL = 4,
    OWN_TABLE = 8, /* the table is not the predicted one, and is spelled out */
    UNENDED = 16,  /* the next piece goes on with this block */
    PADDED = 32,   /* the bits that fill up a byte are not all 0, and are spelled out */
};

enum { ESCAPE = 0xf7, ESCAPED = 0x80 }; /* in a token body. UTF-8 has no 0xf7, nor is it a filler */

/* A literal is its byte. A match is length << 16 | distance. */
typedef uint32_t Token;
static inline Token match_of(int length, int distance) { return (Token)length << 16 | distance; }
static inline int length_of(Token t) { return t >> 16; } /* 0 for a literal */
static inline int distance_of(Token t) { return t & 0xffff; }
static inline int span_of(Token t) { return t >> 16 ? t >> 16 : 1; }
static inline int64_t least(int64_t a, int64_t b) { return a < b ? a : b; }

static inline uint64_t little_endian(uint64_t x)
{
#if __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
    x = __builtin_bswap64(x);
#endif
    return x;
}

static inline uint64_t word_at(const uint8_t *p)
{
    uint64_t x;
    memcpy(&x, p, 8);
    return little_endian(x);
}

/* Bits to read, lowest first. Past the end they are 0, which `overrun` tells afterwards. */
typedef struct {
    const uint8_t *data;
    size_t size, at; /* in bytes; in bits */
} Bits;

static inline uint64_t peek(const Bits *in) /* the next 57 bits at least */
{
    size_t byte = in->at / 8;
    if (__builtin_expect(byte + 8 <= in->size, 1))
        return word_at(in->data + byte) >> in->at % 8;
    uint64_t x = 0;
    for (size_t i = byte; i < in->size; i++)
        x |= (uint64_t)in->data[i] << 8 * (i - byte);
    return x >> in->at % 8;
}

static inline uint32_t take(Bits *in, int count) /* count <= 16 */
{
    uint32_t x = peek(in) & ((1u << count) - 1);
    in->at += count;
    return x;
}

static inline bool overrun(const Bits *in) { return in->at > 8 * in->size; }

/* Bits written, lowest first. The `held` bits of an unfilled byte are also in *next. */
typedef struct {
    uint8_t *next; /* with room for a word */
    uint64_t bits;
    int held;
} Pen;

static inline void put(Pen *pen, uint64_t x, int count) /* x < 2^count, count <= 48 */
{
    pen->bits |= x << pen->held;
    pen->held += count;
    uint64_t word = little_endian(pen->bits);
    memcpy(pen->next, &word, 8);
    pen->next += pen->held / 8;
    pen->bits >>= pen->held & ~7;
    pen->held %= 8;
}

/* Numbers in a recipe: seven bits a byte, lowest first, with 0x80 on all bytes but the last. */
static inline uint8_t *put_number(uint8_t *out, uint32_t x)
{
    for (; x > 127; x >>= 7)
        *out++ = x | 128;
    *out++ = x;
    return out;
}

static inline uint32_t take_number(Bits *in) /* 2^28, past every limit, if it does not end */
{
    uint32_t x = 0;
    for (int shift = 0; shift < 28; shift += 7) {
        uint32_t byte = take(in, 8);
        x |= (byte & 127) << shift;
        if (byte < 128)
            return x;
    }
    return 1 << 28;
}

/* Tokens less their distances, numbered so that loops over them need not branch on the kind. */
enum { HEADS = END_OF_BLOCK + LONGEST + 1 };
static inline int head_of(Token t) { return length_of(t) + least(t, END_OF_BLOCK); }

/* A length or a distance as deflate sends it: a symbol, then `width` bits that hold `extra`. */
typedef struct {
    int symbol, width, extra;
} Coded;

static inline Coded code_length(int length)
{
    int x = length - SHORTEST, width = 29 - __builtin_clz(x | 4);
    if (length == LONGEST)
        return (Coded){285, 0, 0};
    return (Coded){257 + 4 * width + (x >> width), width, x & ((1 << width) - 1)};
}

static inline Coded code_distance(int distance)
{
    int x = distance - 1, width = 30 - __builtin_clz(x | 2);
    return (Coded){2 * width + (x >> width), width, x & ((1 << width) - 1)};
}

/* tables.c: Huffman codes. A table gives the width of each symbol's code, or 0 if it has none. */
typedef struct {
    uint8_t symbols[SYMBOLS], distances[DISTANCES];
} Table;

enum { QUICK = 10 }; /* codes this wide or less take one look-up */
typedef struct {
    uint16_t quick[1 << QUICK]; /* symbol << 4 | width, or 0 */
    uint16_t count[16], sorted[SYMBOLS];
} Decoder;

void table_fixed(Table *);
bool table_read(Table *, Bits *); /* false if malformed, or if it has more codes than fit */
void table_predict(Table *, const Token *, int count, Pen *); /* and writes it: TABLE_BYTES */
void codes_of(const uint8_t *widths, int n, uint16_t *codes); /* each as it is sent */
void decoder_init(Decoder *, const uint8_t *widths, int n);   /* from a table that was accepted */
int decode_slowly(const Decoder *, uint64_t bits);

static inline int decode(const Decoder *d, uint64_t bits) /* symbol << 4 | width, or 0 */
{
    int found = d->quick[bits & ((1 << QUICK) - 1)];
    return __builtin_expect(found != 0, 1) ? found : decode_slowly(d, bits);
}

/* matcher.c: predicts the tokens of zlib's family. Positions count from the segment's start. */
enum { TOKENS = 0, AS_BEFORE = 0 }; /* as the method of a stream's first segment; of a later one */
enum { GO = 10 };                   /* in place of zlib's level; Go's is then in the high bits */
static inline bool is_method(int m)
{
    bool is_go = m % 16 == GO && (m / 16 == 1 || (4 <= m / 16 && m / 16 <= 9));
    return !m || (0 < m && m < 256 && ((m % 16 && m % 16 <= 9) || is_go));
}

typedef enum { ZLIB_GREEDY, ZLIB_LAZY, GO_QUICK, GO_LAZY } Family;
enum {
    AHEAD = 4096,     /* positions linked at a time: few enough to stay in the nearest cache */
    GO_CHUNK = 65535, /* Go's level 1 compresses so much at a time */
};

typedef struct {
    int good, lazy, nice, tries;
} Effort;

typedef struct {
    Effort effort;
    Family family;
    bool chunked, shortcuts;
    int hash_bits;
    const uint8_t *data; /* the segment, with the window before it and SLACK after */
    int size;
    int64_t before; /* bytes of the stream before the segment */
    int64_t credit; /* steps left for this segment; predictions are void once it is negative */
    int chunk_start, chunk_end, linked, linked_long, carried_to;
    Token carried;
    /* A position's stamp is origin + position. Stamps only grow, so nothing is ever cleared. */
    uint32_t origin, latest[1 << 17], latest_long[1 << 15];
    uint16_t seen[1 << 16];                                  /* by hash, like those two */
    uint16_t link[1 << 16], link_long[1 << 16], rank[1 << 16]; /* by a stamp's low bits */
    Token planned[GO_CHUNK]; /* for GO_QUICK: the match at each position of the chunk, or 0 */
} Matcher;

static inline int agreement(const uint8_t *a, const uint8_t *b, int most)
{
    for (int n = 0; n < most; n += 8) {
        uint64_t differ = word_at(a + n) ^ word_at(b + n);
        if (differ)
            return least(n + __builtin_ctzll(differ) / 8, most);
    }
    return most;
}

/* go_matcher.c: the token at a position, for the two families that matcher.c leaves to it. */
Token predict_go_quick(Matcher *, int at);
Token predict_go_lazy(Matcher *, int at);

/* Starts on a segment. The matcher begins as zeros. AS_BEFORE needs that it has been through the
 * segment before; any other method starts it afresh. */
void matcher_begin(Matcher *, int method, const uint8_t *data, int size, int64_t before);
/* Says where the tokens from position *at on differ from the prediction, and advances *at. */
typedef struct {
    uint8_t *next; /* with room for two bytes for each byte that the tokens span, and SLACK */
    int agreed;    /* tokens since the last correction */
    int count, most;
} Corrections;
bool matcher_compare(Matcher *, int *at, const Token *, int count, Corrections *);
/* The inverse. False if the corrections are malformed or the tokens pass the segment's end. */
typedef struct {
    Bits in;
    uint32_t agreed; /* tokens until the next correction */
} Amendments;
void amendments_init(Amendments *, const uint8_t *data, size_t size);
bool amendments_spent(const Amendments *);
bool matcher_replay(Matcher *, int *at, Token *, int count, Amendments *);

/* inflate.c: from packed bits to a segment. */
typedef struct {
    int goal;
    bool skims; /* it only counts and checks: plain and pieces are left void */
    uint8_t *window, *plain; /* one buffer: plain is window + WINDOW */
    Token *tokens;           /* of all pieces but stored ones */
    int32_t *counts;         /* for each piece, its tokens, or ~ its bytes if it is stored */
    uint8_t *pieces;
    int size, token_count, piece_count, pieces_size;
    int64_t before;
    int block; /* TYPE and FINAL of the block in hand */
    bool unended, ended, fixed;
    Decoder symbols, distances;
    Matcher matcher;
} Inflater;

Inflater *inflater_new(int goal, bool skims); /* 1 <= goal <= MOST_GOAL */
void inflater_free(Inflater *);
void inflater_restart(Inflater *);
/* Reads the next segment. False if it is damaged, cut or cannot be rebuilt; then restart. */
bool inflate_segment(Inflater *, Bits *);
/* Each returns the size written to `out`, which has room for 2 * size + SLACK. */
int write_token_body(const Inflater *, uint8_t *out);
/* -1 if there are more than `most` corrections, or the matcher's credit runs out. */
int write_corrections(Inflater *, int method, int most, uint8_t *out, int *count);

/* rebuild.c: from a segment to packed bits. */
typedef struct {
    uint32_t heads[HEADS], distances[DISTANCES]; /* bits << 8 | their width; or 0 for no code */
} Encoder;

typedef struct {
    int size, block;
    int64_t before;
    bool begun, plain, unended, ended, fixed;
    uint8_t *window, *packed;
    Token *tokens;
    Pen pen;
    Encoder encoder;
    Matcher matcher;
} Rebuilder;

Rebuilder *rebuilder_new(void);
void rebuilder_free(Rebuilder *);
void rebuilder_restart(Rebuilder *);
/* The number of whole bytes now in `packed`, or -1 if the segment is malformed; then restart. */
int rebuild_segment(Rebuilder *, int method, Bits pieces, Bits corrections, Bits body);

#endif
