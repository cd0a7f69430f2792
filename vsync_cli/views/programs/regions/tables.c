/* Masks the tables that have an entry for each function: symbols, and unwinding information. */
#include <stdlib.h>

#include "../programs.h"

enum { SYMBOL = 24, PADDING = 64 /* the most between one function and the next */ };
#define NAMES 0xd0000000u /* offsets of names are given addresses of their own, from here on */

void walk_symbols(Walk *w, const Region *r)
{
    uint32_t name = 0, end = 0, names = NAMES + (r->address ? 1 << 27 : 0);
    for (uint32_t at = 0; at + SYMBOL <= r->size; at += SYMBOL) {
        uint8_t *entry = w->image + r->start + at;
        name = near_or_field(w, entry, name, 1 << 10, names);
        if (entry[6] | entry[7]) /* it has a section, so it is defined here */
            end = near_or_field(w, entry + 8, end, PADDING, 0) + load32(entry + 16);
    }
}

/* An entry of .eh_frame has a length, and then how far back its common part is, or 0 if it is
 * one. The others go on with their function's start and size, and may point at a table of its
 * handlers. Returns the size of the entry at `at`, or 0 if none is there. */
static uint32_t frame_size(const uint8_t *frames, uint32_t at, uint32_t size)
{
    uint32_t length = size - at >= 16 ? load32(frames + at) : 0;
    return length >= 12 && length <= size - at - 4 ? length + 4 : 0;
}

void walk_frames(Walk *w, const Region *r)
{
    uint8_t *frames = w->image + r->start;
    uint32_t end = 0, handlers = 0, commons[256], count = 0;
    for (uint32_t at = 0, size; (size = frame_size(frames, at, r->size)); at += size) {
        uint8_t *entry = frames + at;
        uint32_t back = load32(entry + 4), here = r->address + at;
        if (!back) {
            commons[count++ % 256] = at;
            continue;
        }
        /* The distance to the nth last common part changes places with the number n. */
        uint32_t known = count < 256 ? count : 256, swapped = back;
        if (back <= known)
            swapped = at + 4 - commons[(count - back) % 256];
        for (uint32_t n = 1; n <= known && swapped == back; n++)
            swapped = at + 4 - commons[(count - n) % 256] == back ? n : back;
        store32(entry + 4, swapped);
        end = near_or_field(w, entry + 8, end - (here + 8), PADDING, here + 8) + here + 8;
        end += load32(entry + 12);
        if (size >= 21 && entry[16] == 4)
            handlers = near_or_field(w, entry + 17, handlers - (here + 17), 1 << 12, here + 17) +
                       here + 17;
    }
}

static int by_value(const void *a, const void *b)
{
    uint64_t x = *(const uint64_t *)a, y = *(const uint64_t *)b;
    return (x > y) - (x < y);
}

/* .eh_frame_hdr lists the frames in the order of their functions. The list that follows from the
 * frames is XORed into it, which leaves zeros. */
bool toggle_frame_index(Walk *w)
{
    enum { HEADER = 12, ROW = 8 };
    const Region *index = first_region(w->layout, FRAME_INDEX);
    const Region *r = first_region(w->layout, FRAMES);
    if (!index || !r || index->size < HEADER + ROW)
        return true;
    uint32_t most = (index->size - HEADER) / ROW, count = 0;
    uint64_t *rows = malloc(most * sizeof *rows);
    if (!rows)
        return false;
    const uint8_t *frames = w->image + r->start;
    for (uint32_t at = 0, size; (size = frame_size(frames, at, r->size)); at += size)
        if (count < most && load32(frames + at + 4)) {
            uint32_t here = r->address + at, function = here + 8 + load32(frames + at + 8);
            rows[count++] = (uint64_t)function << 32 | here;
        }
    qsort(rows, count, sizeof *rows, by_value);
    for (uint32_t i = 0; i < count; i++) {
        uint8_t *row = w->image + index->start + HEADER + ROW * i;
        store32(row, load32(row) ^ ((uint32_t)(rows[i] >> 32) - index->address));
        store32(row + 4, load32(row + 4) ^ ((uint32_t)rows[i] - index->address));
    }
    free(rows);
    return true;
}
