/* The rolling hash of anchors, and the searches for them. See anchor.py.
 *
 * An anchor's leading bits come from the hash's low half, which 32-bit arithmetic gives. Searches
 * take that half at every place, and the whole hash only where it matches.
 */
#include "kernels.h"

#include <stdlib.h>

enum { STRETCH = 4096, ROOM = STRETCH + MAX_SPAN + 32 }; /* small enough for the nearest cache */

static uint64_t anchor_of(AnchorForm form, const uint8_t *x)
{
    uint64_t h = 0;
    for (int i = 0; i < form.span; i++)
        h = (h + x[i]) * form.multiplier;
    return (h << 32 | h >> 32) >> form.shift & low_bits(form.bits);
}

/* The bits of the low half that an anchor holds, in their places. */
static uint32_t half_of(AnchorForm form, uint64_t anchor) { return anchor << form.shift >> 32; }

/* The hash's low half at each of `count` places. Returns the weight of the symbol that leaves. */
static inline uint32_t roll(AnchorForm form, const uint8_t *x, int count, uint32_t *halves)
{
    uint32_t multiplier = (uint32_t)form.multiplier, h = 0, leaving = 1;
    for (int i = 0; i < form.span; i++, leaving *= multiplier)
        h = (h + x[i]) * multiplier;
    for (int i = 0; i < count; i++) {
        halves[i] = h;
        h = (h + (x[i + form.span] - x[i] * leaving)) * multiplier;
    }
    return leaving;
}

#if defined(HAVE_AVX2)
VECTOR static inline __m256i widened(const uint8_t *x)
{
    return _mm256_cvtepu8_epi32(_mm_loadl_epi64((const __m128i *)x));
}

/* Rolling is serial. Doubling is not: two spans' hashes give that of the span they make up. */
VECTOR static void vector_halves(AnchorForm form, const uint8_t *x, int count, uint32_t *halves)
{
    const __m256i multiplier = _mm256_set1_epi32((uint32_t)form.multiplier);
    __m256i weight = multiplier, *rows = (__m256i *)halves;
    size_t filled = (count + form.span + 7) / 8, span = 1;
#pragma GCC unroll 4
    for (size_t i = 0; i <= filled; i++)
        rows[i] = _mm256_mullo_epi32(widened(x + 8 * i), multiplier);
    for (int bit = 30 - __builtin_clz(form.span); bit >= 0; bit--) {
        const __m256i_u *later = (const __m256i_u *)(halves + span);
        span *= 2;
#pragma GCC unroll 4
        for (size_t i = 0; i < filled - span / 8; i++)
            rows[i] = _mm256_add_epi32(_mm256_mullo_epi32(rows[i], weight), later[i]);
        weight = _mm256_mullo_epi32(weight, weight);
        if (form.span >> bit & 1) {
#pragma GCC unroll 4
            for (size_t i = 0; i < filled - span / 8; i++)
                rows[i] = _mm256_mullo_epi32(_mm256_add_epi32(rows[i], widened(x + 8 * i + span)),
                                             multiplier);
            weight = _mm256_mullo_epi32(weight, multiplier);
            span++;
        }
    }
}
#elif defined(HAVE_NEON)
/* The 16 symbols at x, in four rows. */
static inline void widen(const uint8_t *x, Ints rows[4])
{
    for (uint32_t j = 0; j < 4; j++) /* an index past the table gives 0 */
        rows[j] = (Ints)look_up(AT(Bytes, x), (Bytes)((Ints){0, 1, 2, 3} + (0xffffff00 + 4 * j)));
}

/* Four lanes are too few for doubling to pay. Each rolls four places at a time instead, by
 * h[i + 4] = (h[i] + d[i]) m^4 + d[i + 1] m^3 + d[i + 2] m^2 + d[i + 3] m, where d is the change
 * that a symbol's entering and another's leaving make. */
static void vector_halves(AnchorForm form, const uint8_t *x, int count, uint32_t *halves)
{
    const uint32_t leaving = roll(form, x, INTS, halves), m = (uint32_t)form.multiplier;
    Ints h = AT(Ints, halves), out[4], in[4];
    widen(x, out), widen(x + form.span, in);
    Ints d = in[0] - out[0] * leaving;
    for (int i = INTS; i < count; i += BYTES) {
        widen(x + i, out), widen(x + i + form.span, in);
        for (int j = 0; j < 4; j++) {
            Ints next = in[j] - out[j] * leaving;
            Ints later = vextq_u32(d, next, 1) * (m * m * m) + vextq_u32(d, next, 2) * (m * m) +
                         vextq_u32(d, next, 3) * m;
            AT(Ints, halves + i + INTS * j) = h = (h + d) * (m * m * m * m) + later;
            d = next;
        }
    }
}
#endif

/* The symbols from `start` on, and the hash's low half at each of `count` places among them. */
typedef struct {
    _Alignas(32) uint32_t halves[ROOM];
    uint8_t x[ROOM];
} Stretch;

static void load(Stretch *stretch, Tape *tape, AnchorForm form, int64_t start, int count)
{
    tape_read(tape, start, start + count + form.span + 16, stretch->x);
#ifdef HAVE_VECTOR
    if (use_vector) {
        vector_halves(form, stretch->x, count, stretch->halves);
        return;
    }
#endif
    roll(form, stretch->x, count, stretch->halves);
}

uint64_t anchor_at(Tape *tape, AnchorForm form, int64_t at)
{
    uint8_t x[MAX_SPAN];
    tape_read(tape, at, at + form.span, x);
    return anchor_of(form, x);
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
static int64_t scan(Tape *tape, AnchorForm form, uint64_t anchor, int64_t start, int count,
                    bool first)
{
    Stretch stretch;
    load(&stretch, tape, form, start, count);
    uint32_t mask = half_of(form, low_bits(form.bits)), wanted = half_of(form, anchor), any = 0;
    for (int i = 0; i < count; i++)
        any |= (stretch.halves[i] & mask) == wanted;
    for (int n = 0; any && n < count; n++) {
        int i = first ? n : count - 1 - n;
        if ((stretch.halves[i] & mask) == wanted && anchor_of(form, stretch.x + i) == anchor)
            return start + i;
    }
    return NOWHERE;
}

int64_t anchor_nearest(Tape *tape, AnchorForm form, uint64_t anchor, int64_t near, int64_t radius)
{
    if (anchor_at(tape, form, near) == anchor)
        return near;
    for (int64_t done = 0, width; done < radius && !tape->failed; done += width) {
        width = least(least(3 * done + 32, STRETCH), radius - done);
        int64_t after = scan(tape, form, anchor, near + done + 1, (int)width, true);
        int64_t before = scan(tape, form, anchor, near - done - width, (int)width, false);
        if (after != NOWHERE && (before == NOWHERE || after - near <= near - before))
            return after;
        if (before != NOWHERE)
            return before;
    }
    return NOWHERE;
}

/* The anchors sought: an open table of one more than their indexes, by their halves. */
typedef struct {
    AnchorForm form;
    const uint64_t *anchors;
    const int64_t *near;
    int64_t *found;
    uint32_t *slots, slot_mask;
} Sought;

static uint32_t first_slot(const Sought *sought, uint32_t half)
{
    return (half * 0x9e3779b97f4a7c15 >> 32) & sought->slot_mask;
}

static uint32_t *slot_of(const Sought *sought, uint64_t anchor)
{
    uint32_t slot = first_slot(sought, half_of(sought->form, anchor));
    while (sought->slots[slot] && sought->anchors[sought->slots[slot] - 1] != anchor)
        slot = (slot + 1) & sought->slot_mask;
    return &sought->slots[slot];
}

static void offer(const Sought *sought, uint32_t half, const uint8_t *x, int64_t at)
{
    uint32_t slot = first_slot(sought, half);
    for (; sought->slots[slot]; slot = (slot + 1) & sought->slot_mask) {
        uint32_t i = sought->slots[slot] - 1;
        int64_t best = sought->found[i], near = sought->near[i];
        if (half_of(sought->form, sought->anchors[i]) == half &&
            (best == NOWHERE || llabs(at - near) < llabs(best - near)) &&
            anchor_of(sought->form, x) == sought->anchors[i])
            sought->found[i] = at;
    }
}

/* One pass finds each anchor's place nearest to `near`. Equal anchors share the first's place,
 * and a run of equal halves, as in zeros, is tried only where it starts.
 * It may pass over what lies beyond the first `window` places of each `period`. */
bool anchor_search(Tape *tape, AnchorForm form, size_t count, const uint64_t *anchors,
                   const int64_t *near, int64_t *found, int64_t window, int64_t period)
{
    int slot_bits = 4;
    while ((size_t)1 << slot_bits < 2 * count)
        slot_bits++;
    const int filter_shift = 32 - (slot_bits < 8 ? 14 : (int)least(slot_bits + 6, 22));
    const uint32_t mask = half_of(form, low_bits(form.bits));
    uint32_t *slots = calloc((size_t)1 << slot_bits, sizeof *slots);
    uint8_t *filter = calloc((size_t)1 << (32 - filter_shift), 1);
    const Sought sought = {form, anchors, near, found, slots, (uint32_t)low_bits(slot_bits)};
    bool ready = slots && filter;

    for (size_t i = 0; ready && i < count; i++) {
        uint32_t *slot = slot_of(&sought, anchors[i]);
        if (!*slot)
            *slot = (uint32_t)i + 1;
        filter[half_of(form, anchors[i]) >> filter_shift] = 1;
        found[i] = NOWHERE;
    }
    for (int64_t start = 0; ready && start < tape->size && !tape->failed; start += STRETCH) {
        if (start % period >= window && start % period + STRETCH <= period)
            continue;
        Stretch stretch;
        uint32_t *halves = stretch.halves;
        load(&stretch, tape, form, start, STRETCH);
        for (int i = 0; mask != UINT32_MAX && i < STRETCH; i++)
            halves[i] &= mask;
        for (int group = 0; group < STRETCH; group += 8) {
            uint8_t any = 0;
            for (int i = group; i < group + 8; i++)
                any |= filter[halves[i] >> filter_shift];
            for (int i = group; any && i < group + 8 && start + i < tape->size; i++)
                if (filter[halves[i] >> filter_shift] && (!i || halves[i] != halves[i - 1]))
                    offer(&sought, halves[i], stretch.x + i, start + i);
        }
    }
    for (size_t i = 0; ready && i < count; i++)
        found[i] = found[*slot_of(&sought, anchors[i]) - 1];
    free(slots);
    free(filter);
    return ready;
}
