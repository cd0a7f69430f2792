/* The aligner follows one offset through wrong bytes, for a correction is cheaper than a new run.
 * It changes offset only for an exact match that the current offset would get clearly wrong. */
#include "aligner.h"

#include <stdlib.h>
#include <string.h>

#define PLACE_BITS 24
#define CLEARLY_WRONG 8 /* bytes: about what a new run costs */
#define LOOK_AHEAD 16   /* places at which a better match than the first is sought */
#define LONG_ENOUGH 1024
#define SHORTEST_RUN 4
#define NEAR 4096      /* a shift this small is cheap to write, and is probably an edit */
#define WORTH_A_JUMP 48 /* a shorter run from far away costs more than it saves amid literals */
#define CALM 2     /* right bytes that end a cluster of wrong ones */
#define CLUSTER 32 /* wrong bytes from which a cluster is new data, and cheaper as literals */

typedef struct {
    Aligner *aligner;
    const uint8_t *bytes;
    int64_t start, stop;
    Run *runs;
    size_t count;
} Window;

static inline int64_t least(int64_t a, int64_t b) { return a < b ? a : b; }

static inline const uint8_t *old_at(Aligner *a, int64_t at)
{
    int64_t block = at >> BLOCK_BITS, slot = block & (SLOTS - 1);
    uint8_t *bytes = a->cache + slot * BLOCK;
    if (a->cached[slot] != block) {
        a->load(a->owner, block * BLOCK, least((block + 1) * BLOCK, a->size), bytes);
        a->cached[slot] = block;
    }
    return bytes + (at & (BLOCK - 1));
}

static inline uint64_t word_at(const uint8_t *p)
{
    uint64_t word;
    memcpy(&word, p, 8);
    return word;
}

static inline uint64_t hash(const uint8_t *bytes, int span)
{
    uint64_t h = 0;
    for (int at = 0; at < span; at += 8)
        h = ((h >> 29) ^ h ^ word_at(bytes + at)) * 0x9E3779B97F4A7C15u;
    return h;
}

static inline uint32_t tag_of(uint64_t h) { return (h >> 32) & 0xFF; }

bool aligner_open(Aligner *a)
{
    for (a->stride = 4; a->size / a->stride >= (1 << PLACE_BITS) - 1;)
        a->stride *= 2;
    for (a->index_bits = 8; a->index_bits < PLACE_BITS && a->size / a->stride >> a->index_bits;)
        a->index_bits++;
    /* What the cache cannot hold is dear to look at, so a hit must promise more. */
    a->span = a->size > (int64_t)SLOTS * BLOCK ? 32 : 16;
    a->cache = malloc(least(a->size, (int64_t)SLOTS * BLOCK) + 1);
    a->index = calloc((size_t)1 << a->index_bits, sizeof *a->index);
    memset(a->cached, -1, sizeof a->cached);
    memset(a->recent, 0, sizeof a->recent);
    if (!a->cache || !a->index)
        return false;
    for (int64_t at = 0, number = 1; at + a->span <= a->size; at += a->stride, number++) {
        if ((at & (BLOCK - 1)) + a->span > BLOCK)
            continue;
        uint64_t h = hash(old_at(a, at), a->span);
        uint32_t *entry = &a->index[h >> (64 - a->index_bits)];
        if (!*entry || *entry >> PLACE_BITS != tag_of(h)) /* the first of a repeat reaches furthest */
            *entry = tag_of(h) << PLACE_BITS | (uint32_t)number;
    }
    return true;
}

void aligner_close(Aligner *a)
{
    free(a->cache);
    free(a->index);
}

static inline bool is_right(Window *w, int64_t at, int64_t offset)
{
    return (uint64_t)(at + offset) < (uint64_t)w->aligner->size &&
           *old_at(w->aligner, at + offset) == w->bytes[at - w->start];
}

/* The first place from `at` on that `offset` gets wrong, or else `stop`. */
static inline int64_t first_wrong(Window *w, int64_t at, int64_t stop, int64_t offset)
{
    stop = least(stop, w->aligner->size - offset);
    while (at + offset >= 0 && at < stop) {
        int64_t n = least(stop - at, BLOCK - ((at + offset) & (BLOCK - 1))), i = 0;
        const uint8_t *old = old_at(w->aligner, at + offset), *new = w->bytes + (at - w->start);
        while (i + 8 <= n && word_at(old + i) == word_at(new + i))
            i += 8;
        while (i < n && old[i] == new[i])
            i++;
        at += i;
        if (i < n)
            break;
    }
    return at;
}

static bool is_clearly_wrong(Window *w, int64_t at, int64_t stop, int64_t offset)
{
    for (int wrong = 0; (at = first_wrong(w, at, stop, offset)) < stop; at++)
        if (++wrong > CLEARLY_WRONG)
            return true;
    return false;
}

/* Makes the exact match at `at` the best, if it is worth a run and reaches further. */
static inline void consider(Window *w, int64_t at, int64_t offset, int64_t shortest, Run *best)
{
    int64_t stop = first_wrong(w, at, least(w->stop, at + LONG_ENOUGH), offset);
    if (stop - at < shortest || stop <= best->stop + (best->stop ? LOOK_AHEAD / 4 : 0))
        return;
    if (stop - at == LONG_ENOUGH)
        stop = first_wrong(w, stop, w->stop, offset);
    if (is_clearly_wrong(w, at, stop, w->aligner->recent[0]))
        *best = (Run){at, stop, offset};
}

static void seek(Window *w, int64_t at, Run *best)
{
    Aligner *a = w->aligner;
    for (int i = 1; i < RECENT; i++)
        if (a->recent[i] != a->recent[0] && is_right(w, at, a->recent[i]))
            consider(w, at, a->recent[i], CLEARLY_WRONG + 1, best);
    if (at + a->span > w->stop)
        return;
    uint64_t h = hash(w->bytes + (at - w->start), a->span);
    uint32_t entry = a->index[h >> (64 - a->index_bits)];
    if (entry && entry >> PLACE_BITS == tag_of(h)) {
        int64_t offset = ((entry & ((1 << PLACE_BITS) - 1)) - 1) * a->stride - at;
        if (offset != a->recent[0])
            consider(w, at, offset, a->span, best);
    }
}

/* Where a run from `at` should stop: where its right bytes most outnumber its wrong ones. */
static int64_t best_stop(Window *w, int64_t at, int64_t stop, int64_t offset)
{
    int64_t best = at, score = 0;
    for (; at < stop; at++, score--) {
        int64_t wrong = first_wrong(w, at, stop, offset);
        if ((score += wrong - at) > 0)
            best = wrong, score = 0;
        at = wrong;
    }
    return best;
}

/* The same backwards, from `at` down to `floor`. */
static int64_t best_start(Window *w, int64_t floor, int64_t at, int64_t offset)
{
    int64_t best = at;
    for (int64_t score = 0; at > floor && score > -2 * CLUSTER;)
        if ((score += is_right(w, --at, offset) ? 1 : -1) > 0)
            best = at, score = 0;
    return best;
}

/* Where in [at, stop] one offset should give way to the next, so that fewest bytes are wrong. */
static int64_t best_border(Window *w, int64_t at, int64_t stop, int64_t before, int64_t after)
{
    int64_t best = at;
    for (int64_t score = 0; at < stop; at++)
        if ((score += is_right(w, at, before) - is_right(w, at, after)) > 0)
            best = at + 1, score = 0;
    return best;
}

static void add_run(Window *w, int64_t start, int64_t stop, int64_t offset)
{
    bool goes_on = start == w->start || stop == w->stop; /* perhaps, in another window */
    if (stop - start >= (goes_on ? 1 : SHORTEST_RUN))
        w->runs[w->count++] = (Run){start, stop, offset};
}

/* Adds a run, less its clusters of wrong bytes and whatever lies outside the old contents. */
static void add_runs(Window *w, int64_t start, int64_t stop, int64_t offset)
{
    start = start + offset < 0 ? -offset : start;
    stop = least(stop, w->aligner->size - offset);
    for (int64_t at = start; (at = first_wrong(w, at, stop, offset)) < stop;) {
        int64_t first = at, wrong = 0, next = at;
        do {
            at = next + 1, wrong++;
            next = first_wrong(w, at, least(stop, at + CALM), offset);
        } while (next < stop && next < at + CALM);
        if (wrong >= CLUSTER) {
            add_run(w, start, first, offset);
            start = at;
        }
    }
    add_run(w, start, stop, offset);
}

/* Ends the run that began at `start`, in favour of a match. Returns where the match's run begins. */
static int64_t change_offset(Window *w, int64_t start, Run match)
{
    int64_t *recent = w->aligner->recent, offset = recent[0];
    int64_t stop = best_stop(w, start, match.start, offset);
    int64_t next = best_start(w, start, match.start, match.offset);
    if (next < stop)
        stop = next = best_border(w, next, stop, offset, match.offset);
    add_runs(w, start, stop, offset);
    if (next == start) { /* the runs before may have been detours that this offset does not need */
        while (next > w->start && is_right(w, next - 1, match.offset))
            next--;
        while (w->count && w->runs[w->count - 1].start >= next)
            w->count--;
        if (w->count && w->runs[w->count - 1].stop > next)
            next = w->runs[w->count - 1].stop;
    }
    int last = 1;
    while (last < RECENT - 1 && recent[last] != match.offset)
        last++;
    memmove(recent + 1, recent, last * sizeof *recent);
    recent[0] = match.offset;
    return next;
}

/* Drops the short runs that only chance has put among literals. */
static size_t without_strays(Run *runs, size_t count)
{
    size_t kept = count > 0;
    for (size_t i = 1; i < count; i++) {
        Run run = runs[i], before = runs[kept - 1];
        bool is_amid = before.stop < run.start && i + 1 < count && run.stop < runs[i + 1].start;
        if (!is_amid || run.stop - run.start >= WORTH_A_JUMP ||
            llabs(run.offset - before.offset) < NEAR || llabs(run.offset - runs[i + 1].offset) < NEAR)
            runs[kept++] = run;
    }
    return kept;
}

size_t align(Aligner *a, const uint8_t *window, int64_t start, int64_t n, Run *runs)
{
    Window w = {a, window, start, start + n, runs, 0};
    int64_t at = start, last_match = start;
    while (at < w.stop) {
        int64_t wrong = first_wrong(&w, at, w.stop, a->recent[0]);
        if (wrong - at >= CLEARLY_WRONG) {
            at = last_match = wrong;
            continue;
        }
        Run match = {0, 0, 0};
        seek(&w, at, &match);
        if (!match.stop) { /* hurry through new data, by steps that are prime to the stride */
            at += 1 + 2 * least((at - last_match) >> 10, 8);
            continue;
        }
        for (int64_t ahead = at + 1; ahead < least(at + LOOK_AHEAD, w.stop); ahead++)
            if (match.stop - match.start < LONG_ENOUGH)
                seek(&w, ahead, &match);
        start = change_offset(&w, start, match);
        at = last_match = match.stop;
    }
    add_runs(&w, start, best_stop(&w, start, w.stop, a->recent[0]), a->recent[0]);
    return without_strays(runs, w.count);
}

size_t list_corrections(Aligner *a, const uint8_t *window, int64_t start, const Run *runs,
                        size_t count, int64_t *places, uint8_t *differences)
{
    Window w = {a, window, start, 0, NULL, 0};
    size_t found = 0;
    int64_t copied = 0;
    for (const Run *run = runs; run < runs + count; copied += run->stop - run->start, run++)
        for (int64_t at = run->start; (at = first_wrong(&w, at, run->stop, run->offset)) < run->stop;
             at++) {
            places[found] = copied + at - run->start;
            differences[found++] = window[at - start] - *old_at(a, at + run->offset);
        }
    return found;
}
