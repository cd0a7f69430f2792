/* Reads a stream a segment at a time, and keeps all that an inflater forgets.
 *
 * It accepts only what rebuild.c gives back bit for bit. Of valid streams that leaves out just
 * those that spell a length of 258 with symbol 284, which RFC 1951 does not provide for.
 */
#include <stdlib.h>

#include "deflate.h"

enum { PIECE_HEAD = 8 }; /* a piece's flags, its count, its padding and its table's last byte */

static int most_plain(int goal) { return goal + goal / 2; }

Inflater *inflater_new(int goal, bool skims)
{
    Inflater *z = calloc(1, sizeof *z);
    if (!z)
        return NULL;
    z->goal = goal;
    z->skims = skims;
    /* A stored block is never split, and may begin just short of the goal. */
    z->window = calloc(1, WINDOW + most_plain(goal) + 0xffff + SLACK);
    z->tokens = malloc((most_plain(goal) + 1) * sizeof *z->tokens);
    z->counts = malloc(MOST_PIECES * sizeof *z->counts);
    z->pieces = malloc(PACKED_GOAL + MOST_PIECES * PIECE_HEAD + TABLE_BYTES + SLACK);
    if (!z->window || !z->tokens || !z->counts || !z->pieces) {
        inflater_free(z);
        return NULL;
    }
    z->plain = z->window + WINDOW;
    return z;
}

void inflater_free(Inflater *z)
{
    if (z)
        free(z->window), free(z->tokens), free(z->counts), free(z->pieces);
    free(z);
}

void inflater_restart(Inflater *z)
{
    z->before = z->size = z->token_count = z->piece_count = z->pieces_size = 0;
    z->unended = z->ended = false;
}

static void copy_match(uint8_t *to, int length, int distance) /* may write 15 bytes too many */
{
    const uint8_t *from = to - distance;
    if (distance >= 16)
        for (int i = 0; i < length; i += 16)
            memcpy(to + i, from + i, 16);
    else if (distance == 1)
        memset(to, *from, length);
    else
        for (int i = 0; i < length; i++)
            to[i] = from[i];
}

static int damaged(Bits *source, Bits reached)
{
    *source = reached;
    return -1;
}

/* Reads tokens until the block ends or the piece is full. Returns their number, or -1. */
static int read_tokens(Inflater *z, Bits *source)
{
    Bits in = *source;
    Token *tokens = z->tokens + z->token_count;
    uint8_t *plain = z->plain;
    int count = 0, size = z->size, full = most_plain(z->goal) - LONGEST;
    int behind = least(z->before, WINDOW);
    const bool skims = z->skims;
    for (z->unended = true; count < PIECE_TOKENS && (size < full || !count);) {
        uint64_t bits = peek(&in);
        int found = decode(&z->symbols, bits), symbol = found >> 4, used = found & 15;
        if (!found || symbol > 285 || overrun(&in))
            return damaged(source, in);
        if (symbol <= END_OF_BLOCK) {
            in.at += used;
            if (symbol == END_OF_BLOCK) {
                z->unended = false;
                break;
            }
            tokens[count++] = plain[size++] = symbol;
            continue;
        }
        int length = symbol - 257 + SHORTEST;
        if (symbol == 285) {
            length = LONGEST;
        } else if (symbol >= 265) {
            int width = (symbol - 261) / 4;
            length = SHORTEST + ((4 + (symbol - 261) % 4) << width);
            length += bits >> used & ((1 << width) - 1);
            used += width;
            if (length == LONGEST)
                return damaged(source, in);
        }
        found = decode(&z->distances, bits >> used), symbol = found >> 4, used += found & 15;
        int width = symbol < 2 ? 0 : symbol / 2 - 1;
        int distance = 1 + ((symbol - 2 * width) << width) + (bits >> used & ((1 << width) - 1));
        if (!found || symbol > 29 || distance > behind + size)
            return damaged(source, in);
        in.at += used + width;
        if (!skims)
            copy_match(plain + size, length, distance);
        size += length;
        tokens[count++] = match_of(length, distance);
    }
    *source = in;
    z->size = size;
    z->token_count += count;
    return count;
}

static int read_stored(Inflater *z, Bits *in)
{
    uint32_t size = take(in, 16), inverse = take(in, 16);
    if ((size ^ inverse) != 0xffff || in->at / 8 + size > in->size)
        return -1;
    memcpy(z->plain + z->size, in->data + in->at / 8, size);
    in->at += 8 * size;
    z->size += size;
    return size;
}

static bool load_table(Inflater *z, Bits *in)
{
    bool fixed = (z->block & TYPE) == FIXED;
    Table table;
    if (fixed && z->fixed)
        return true;
    if (fixed)
        table_fixed(&table);
    else if ((z->block & TYPE) != DYNAMIC || !table_read(&table, in))
        return false;
    decoder_init(&z->symbols, table.symbols, SYMBOLS);
    decoder_init(&z->distances, table.distances, DISTANCES);
    z->fixed = fixed;
    return true;
}

/* Copies the table's `bits` to `out`. Returns its bytes, or 0 if the tokens predict it. */
static int keep_table(Bits in, int bits, const Token *tokens, int count, uint8_t *out)
{
    int size = (bits + 7) / 8;
    for (int i = 0; i < size; i++)
        out[i] = take(&in, least(8, bits - 8 * i));
    uint8_t predicted[TABLE_BYTES];
    Pen pen = {predicted, 0, 0};
    Table table;
    table_predict(&table, tokens, count, &pen);
    put(&pen, 0, 0);
    bool right = 8 * (pen.next - predicted) + pen.held == bits && !memcmp(predicted, out, size);
    return right ? 0 : size;
}

static bool read_piece(Inflater *z, Bits *in)
{
    bool opens = !z->unended;
    if (opens) {
        z->block = take(in, 1) ? FINAL : 0;
        z->block |= take(in, 2);
    }
    bool stored = (z->block & TYPE) == STORED;
    Bits table = *in;
    if (opens && !stored && !load_table(z, in))
        return false;
    int table_bits = in->at - table.at, padding = stored ? take(in, -in->at % 8) : 0;
    int count = stored ? read_stored(z, in) : read_tokens(z, in);
    z->ended = z->block & FINAL && !z->unended;
    if (z->ended && !stored)
        padding = take(in, -in->at % 8);
    if (count < 0 || overrun(in))
        return false;

    uint8_t *flags = z->pieces + z->pieces_size, *out = put_number(flags + 1, count);
    *flags = z->block | (z->unended ? UNENDED : 0) | (padding ? PADDED : 0);
    if (padding)
        *out++ = padding;
    if (table_bits && !z->skims) {
        int size = keep_table(table, table_bits, z->tokens + z->token_count - count, count, out);
        *flags |= size ? OWN_TABLE : 0;
        out += size;
    }
    z->pieces_size = out - z->pieces;
    z->counts[z->piece_count++] = stored ? ~count : count;
    return true;
}

bool inflate_segment(Inflater *z, Bits *in)
{
    if (z->size)
        memmove(z->window, z->window + z->size, WINDOW);
    z->before += z->size;
    z->size = z->token_count = z->piece_count = z->pieces_size = 0;
    do {
        if (!read_piece(z, in))
            return false;
    } while (!z->ended && z->size < z->goal && in->at / 8 < PACKED_GOAL &&
             z->piece_count < MOST_PIECES);
    return true;
}

static uint8_t *write_literal(uint8_t *out, uint8_t byte)
{
    *out++ = byte;
    if (byte == ESCAPE)
        *out++ = ESCAPED;
    return out;
}

int write_token_body(const Inflater *z, uint8_t *start)
{
    const Token *token = z->tokens;
    const uint8_t *plain = z->plain;
    uint8_t *out = start;
    for (int piece = 0; piece < z->piece_count; piece++) {
        for (int i = ~z->counts[piece]; i > 0; i--)
            out = write_literal(out, *plain++);
        for (int i = z->counts[piece]; i > 0; i--, plain += span_of(*token++)) {
            if (!length_of(*token)) {
                out = write_literal(out, *token);
                continue;
            }
            *out++ = ESCAPE;
            *out++ = (distance_of(*token) - 1) >> 8;
            *out++ = distance_of(*token) - 1;
            *out++ = length_of(*token) - SHORTEST;
        }
    }
    return out - start;
}

int write_corrections(Inflater *z, int method, int most, uint8_t *out, int *count)
{
    Corrections corrections = {out, 0, 0, most};
    const Token *tokens = z->tokens;
    matcher_begin(&z->matcher, method, z->plain, z->size, z->before);
    for (int piece = 0, at = 0; piece < z->piece_count; piece++) {
        int n = z->counts[piece];
        if (n < 0)
            at += ~n;
        else if (matcher_compare(&z->matcher, &at, tokens, n, &corrections))
            tokens += n;
        else
            return -1;
    }
    *count = corrections.count;
    return corrections.next - out;
}
