/* The rolling hash of anchors, and the searches for them. See anchor.py. */
#include "kernels.h"

#include <stdlib.h>

enum { STRETCH = 1 << 14, LANES = 4 };

static uint64_t hash(AnchorForm form, const uint8_t *x)
{
    uint64_t h = 0;
    for (int i = 0; i < form.span; i++)
        h = (h + x[i]) * form.multiplier;
    return h;
}

static inline uint64_t cut(AnchorForm form, uint64_t h)
{
    return h >> form.shift & low_bits(form.bits);
}

/* The weight with which the first symbol of a span leaves it. */
static uint64_t leaving(AnchorForm form)
{
    uint64_t weight = 1, base = form.multiplier;
    for (int exponent = form.span; exponent; exponent >>= 1, base *= base)
        if (exponent & 1)
            weight *= base;
    return weight;
}

static inline uint64_t roll(AnchorForm form, uint64_t weight, uint64_t h, const uint8_t *x)
{
    return (h + (x[form.span] - x[0] * weight)) * form.multiplier;
}

uint64_t anchor_at(Tape *tape, AnchorForm form, int64_t at)
{
    uint8_t x[MAX_SPAN];
    tape_read(tape, at, at + form.span, x);
    return cut(form, hash(form, x));
}

/* How many symbols differ from the one before. */
size_t anchor_changes(const uint8_t *x, size_t n)
{
    size_t changes = 0;
    for (size_t i = 1; i < n; i++)
        changes += x[i] != x[i - 1];
    return changes;
}

/* The fewest strides from `at` to a span in which a quarter of the symbols change; else 0. */
uint64_t anchor_seek(Tape *tape, AnchorForm form, int64_t at, int64_t stride, int64_t tries)
{
    uint8_t x[MAX_SPAN];
    for (int64_t i = 0; tries > 1 && i < tries && !tape->failed; i++, at += stride) {
        tape_read(tape, at, at + form.span, x);
        if (4 * anchor_changes(x, form.span) >= (size_t)form.span)
            return i;
    }
    return 0;
}

/* The first, or else the last, of `count` places from `start` at which the anchor lies. */
static int64_t scan(Tape *tape, AnchorForm form, uint64_t anchor, int64_t start, int64_t count,
                    bool first)
{
    uint8_t x[STRETCH + MAX_SPAN];
    tape_read(tape, start, start + count + form.span, x);
    uint64_t h = hash(form, x), weight = leaving(form);
    uint64_t mask = low_bits(form.bits) << form.shift, wanted = anchor << form.shift;
    int64_t found = NOWHERE;
    for (int64_t i = 0; i < count; h = roll(form, weight, h, x + i++))
        if ((h & mask) == wanted) {
            found = start + i;
            if (first)
                break;
        }
    return found;
}

int64_t anchor_nearest(Tape *tape, AnchorForm form, uint64_t anchor, int64_t near, int64_t radius)
{
    if (anchor_at(tape, form, near) == anchor)
        return near;
    for (int64_t done = 0, width; done < radius && !tape->failed; done += width) {
        width = least(least(3 * done + 16, STRETCH), radius - done);
        int64_t after = scan(tape, form, anchor, near + done + 1, width, true);
        int64_t before = scan(tape, form, anchor, near - done - width, width, false);
        if (after != NOWHERE && (before == NOWHERE || after - near <= near - before))
            return after;
        if (before != NOWHERE)
            return before;
    }
    return NOWHERE;
}

/* The anchors sought: an open table of their indexes, behind a sparser filter. */
typedef struct {
    const uint64_t *anchors;
    const int64_t *near;
    int64_t *found;
    uint32_t *slots; /* one more than an index */
    uint64_t slot_mask;
} Sought;

static uint32_t *slot_of(const Sought *sought, uint64_t anchor)
{
    uint64_t at = anchor * 0x9e3779b97f4a7c15 >> 32;
    for (;; at++) {
        uint32_t *slot = &sought->slots[at & sought->slot_mask];
        if (!*slot || sought->anchors[*slot - 1] == anchor)
            return slot;
    }
}

static void offer(const Sought *sought, uint64_t anchor, int64_t at)
{
    uint32_t entry = *slot_of(sought, anchor);
    if (!entry)
        return;
    int64_t *best = &sought->found[entry - 1], near = sought->near[entry - 1];
    if (*best == NOWHERE || llabs(at - near) < llabs(*best - near))
        *best = at;
}

/* One pass finds each anchor's place nearest to `near`. Equal anchors share the first's place. */
bool anchor_search(Tape *tape, AnchorForm form, size_t count, const uint64_t *anchors,
                   const int64_t *near, int64_t *found)
{
    int slot_bits = 4;
    while ((size_t)1 << slot_bits < 2 * count)
        slot_bits++;
    int filter_bits = (int)least(form.bits, slot_bits < 10 ? 14 : least(slot_bits + 5, 24));
    int filter_shift = form.shift + form.bits - filter_bits;
    uint64_t filter_mask = low_bits(filter_bits), weight = leaving(form);
    Sought sought = {anchors, near, found, calloc((size_t)1 << slot_bits, 4), low_bits(slot_bits)};
    uint8_t *filter = calloc(filter_mask + 1, 1), *x = malloc(LANES * STRETCH + MAX_SPAN);
    bool ready = sought.slots && filter && x;

    for (size_t i = 0; ready && i < count; i++) {
        uint32_t *slot = slot_of(&sought, anchors[i]);
        if (!*slot)
            *slot = (uint32_t)i + 1;
        filter[anchors[i] >> (form.bits - filter_bits) & filter_mask] = 1;
        found[i] = NOWHERE;
    }
    /* Each step of a hash waits for the one before, so several stretches roll side by side. */
    for (int64_t start = 0; ready && start < tape->size && !tape->failed;
         start += LANES * STRETCH) {
        uint64_t h[LANES];
        tape_read(tape, start, start + LANES * STRETCH + form.span, x);
        for (int lane = 0; lane < LANES; lane++)
            h[lane] = hash(form, x + lane * STRETCH);
        for (int i = 0; i < STRETCH; i++)
#pragma GCC unroll 4
            for (int lane = 0; lane < LANES; lane++) {
                int at = lane * STRETCH + i;
                if (__builtin_expect(filter[h[lane] >> filter_shift & filter_mask], 0) &&
                    start + at < tape->size)
                    offer(&sought, cut(form, h[lane]), start + at);
                h[lane] = roll(form, weight, h[lane], x + at);
            }
    }
    for (size_t i = 0; ready && i < count; i++)
        found[i] = found[*slot_of(&sought, anchors[i]) - 1];
    free(sought.slots);
    free(filter);
    free(x);
    return ready;
}
