/* Turns segments back into a stream's bits. No byte of a segment is trusted.
 *
 * A segment that is wrong but well formed gives wrong bits, which the file's digest catches.
 */
#include <stdlib.h>

#include "deflate.h"

Rebuilder *rebuilder_new(void)
{
    Rebuilder *r = calloc(1, sizeof *r);
    if (!r)
        return NULL;
    r->window = calloc(1, WINDOW + MOST_PLAIN + SLACK);
    r->packed = malloc(PACKED_GOAL + PIECE_BYTES);
    r->tokens = malloc(PIECE_TOKENS * sizeof *r->tokens);
    if (r->window && r->packed && r->tokens)
        return r;
    rebuilder_free(r);
    return NULL;
}

void rebuilder_free(Rebuilder *r)
{
    if (r)
        free(r->window), free(r->packed), free(r->tokens);
    free(r);
}

void rebuilder_restart(Rebuilder *r)
{
    r->before = r->size = 0;
    r->begun = r->unended = r->ended = false;
    r->pen = (Pen){r->packed, 0, 0};
}

/* What is left of the segment in hand. */
typedef struct {
    Bits pieces;
    Amendments amendments;
    const uint8_t *body;
    int at, size;
} Segment;

static bool read_token_body(Segment *s, Token *tokens, int count)
{
    const uint8_t *in = s->body + s->at, *end = s->body + s->size;
    for (int i = 0; i < count; i++) {
        if (in == end)
            return false;
        if (*in != ESCAPE)
            tokens[i] = *in++;
        else if (end - in >= 2 && in[1] == ESCAPED)
            tokens[i] = ESCAPE, in += 2;
        else if (end - in >= 4 && in[1] < ESCAPED)
            tokens[i] = match_of(in[3] + SHORTEST, (in[1] << 8 | in[2]) + 1), in += 4;
        else
            return false;
    }
    s->at = in - s->body;
    return true;
}

static bool pad(Pen *pen, uint32_t padding)
{
    int width = -pen->held & 7;
    if (padding >> width)
        return false;
    put(pen, padding, width);
    return true;
}

static bool write_stored(Rebuilder *r, Segment *s, int count, int padding)
{
    if (count > 0xffff || count > s->size - s->at || !pad(&r->pen, padding))
        return false;
    put(&r->pen, count | (uint64_t)(count ^ 0xffff) << 16, 32);
    if (r->plain) {
        memcpy(r->pen.next, s->body + s->at, count);
        r->pen.next += count, s->at += count;
        return true;
    }
    if (!read_token_body(s, r->tokens, count))
        return false;
    for (int i = 0; i < count; i++) {
        if (length_of(r->tokens[i]))
            return false;
        *r->pen.next++ = r->tokens[i];
    }
    return true;
}

static void encoder_init(Encoder *e, const Table *table)
{
    uint16_t codes[SYMBOLS];
    codes_of(table->symbols, SYMBOLS, codes);
    for (int i = 0; i <= END_OF_BLOCK; i++)
        e->heads[i] = codes[i] << 8 | table->symbols[i];
    for (int length = SHORTEST; length <= LONGEST; length++) {
        Coded c = code_length(length);
        int width = table->symbols[c.symbol], bits = codes[c.symbol] | c.extra << width;
        e->heads[END_OF_BLOCK + length] = width ? bits << 8 | (width + c.width) : 0;
    }
    codes_of(table->distances, DISTANCES, codes);
    for (int i = 0; i < DISTANCES; i++)
        e->distances[i] = codes[i] << 8 | table->distances[i];
}

static bool write_table(Rebuilder *r, Segment *s, int flags, int count)
{
    Table table;
    bool fixed = (flags & TYPE) == FIXED;
    if (fixed && r->fixed)
        return true;
    if (fixed) {
        table_fixed(&table);
    } else if (flags & OWN_TABLE) {
        Bits spelled = s->pieces;
        if (!table_read(&table, &s->pieces))
            return false;
        for (int width; (width = least(16, s->pieces.at - spelled.at));)
            put(&r->pen, take(&spelled, width), width);
        s->pieces.at += -s->pieces.at % 8;
    } else {
        table_predict(&table, r->tokens, count, &r->pen);
    }
    encoder_init(&r->encoder, &table);
    r->fixed = fixed;
    return true;
}

/* False if the table has no code for one of them. */
static bool write_tokens(Rebuilder *r, int count, bool ends)
{
    const Encoder *e = &r->encoder;
    const Token *tokens = r->tokens;
    Pen pen = r->pen;
    bool uncoded = ends && !e->heads[END_OF_BLOCK];
    for (int i = 0; i < count; i++) {
        uint32_t match = length_of(tokens[i]) > 0, head = e->heads[head_of(tokens[i])];
        Coded c = code_distance(distance_of(tokens[i]) + !match);
        uint32_t code = e->distances[c.symbol], width = code & 255;
        uint64_t tail = (code >> 8 | c.extra << width) & -match;
        uncoded |= (head == 0) | (match & (width == 0));
        put(&pen, head >> 8 | tail << (head & 255), (head & 255) + ((width + c.width) & -match));
    }
    if (ends)
        put(&pen, e->heads[END_OF_BLOCK] >> 8, e->heads[END_OF_BLOCK] & 255);
    r->pen = pen;
    return !uncoded;
}

static bool write_piece(Rebuilder *r, Segment *s)
{
    int flags = take(&s->pieces, 8), count = take_number(&s->pieces), type = flags & TYPE;
    int padding = flags & PADDED ? take(&s->pieces, 8) : 0;
    bool opens = !r->unended, ends = !(flags & UNENDED);
    int allowed = TYPE | FINAL | (type == STORED ? 0 : UNENDED);
    allowed |= type == DYNAMIC && opens ? OWN_TABLE : 0;
    allowed |= type == STORED || (ends && flags & FINAL) ? PADDED : 0;
    if (flags & ~allowed || type > DYNAMIC || count > PIECE_TOKENS || overrun(&s->pieces) ||
        (!opens && (flags & (TYPE | FINAL)) != r->block) || (!ends && !count))
        return false;
    r->block = flags & (TYPE | FINAL);
    r->unended = !ends;
    r->ended = ends && flags & FINAL;
    if (opens)
        put(&r->pen, (flags & FINAL ? 1 : 0) | type << 1, 3);
    if (type == STORED)
        return write_stored(r, s, count, padding);
    bool read = r->plain ? matcher_replay(&r->matcher, &s->at, r->tokens, count, &s->amendments)
                         : read_token_body(s, r->tokens, count);
    return read && (!opens || write_table(r, s, flags, count)) && write_tokens(r, count, ends) &&
           (!r->ended || pad(&r->pen, padding));
}

int rebuild_segment(Rebuilder *r, int method, Bits pieces, Bits corrections, Bits body)
{
    if (!r->begun)
        r->begun = true, r->plain = method != TOKENS;
    if (!is_method(method) || (!r->plain && method != AS_BEFORE) ||
        body.size > (r->plain ? MOST_PLAIN : 2 * MOST_PLAIN))
        return -1;
    Segment s = {.pieces = pieces, .body = body.data, .size = body.size};
    amendments_init(&s.amendments, corrections.data, corrections.size);
    if (r->plain) {
        if (r->size)
            memmove(r->window, r->window + r->size, WINDOW);
        r->before += r->size;
        r->size = s.size;
        s.body = memcpy(r->window + WINDOW, body.data, s.size);
        matcher_begin(&r->matcher, method, s.body, s.size, r->before);
    }
    r->pen.next = r->packed;
    do {
        if (r->ended || r->pen.next - r->packed >= PACKED_GOAL || !write_piece(r, &s))
            return -1;
    } while (s.pieces.at < 8 * s.pieces.size);
    return s.at == s.size && amendments_spent(&s.amendments) ? r->pen.next - r->packed : -1;
}
