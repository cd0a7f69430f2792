/* A cache of pages, and each page's sum, so that a check reads only its two ends. See tape.py. */
#define _DEFAULT_SOURCE /* for madvise */
#include "kernels.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

enum {
    CACHE_BYTES = 64 << 20,
    HUGE_PAGE = 2 << 20,
    MOST_PAGES = 1 << 20, /* past this the pages grow, so that the index does not */
};

/* In small pages of memory, a cache costs more to touch than to fill. */
static void *allocate_cache(size_t size)
{
#ifdef MADV_HUGEPAGE
    void *cache;
    if (size > HUGE_PAGE && !posix_memalign(&cache, HUGE_PAGE, size)) {
        madvise(cache, size, MADV_HUGEPAGE);
        return cache;
    }
#endif
    return malloc(size);
}

bool tape_init(Tape *tape, int64_t size, uint64_t seed, int64_t page_size, Fill *fill, void *source)
{
    while (size / page_size > MOST_PAGES && page_size < CACHE_BYTES / 8)
        page_size *= 2;
    int64_t pages = size / page_size + 1;
    field_init(&tape->field, seed);
    tape->fill = fill;
    tape->source = source;
    tape->failed = false;
    tape->size = size;
    tape->page_size = page_size;
    tape->slots = least(pages, CACHE_BYTES / page_size + 1);
    tape->cache = allocate_cache(tape->slots * page_size);
    tape->cached = calloc(tape->slots, sizeof *tape->cached);
    tape->sums = malloc(pages * sizeof *tape->sums);
    tape->summed = calloc(pages, sizeof *tape->summed);
    return tape->cache && tape->cached && tape->sums && tape->summed;
}

void tape_free(Tape *tape)
{
    free(tape->cache);
    free(tape->cached);
    free(tape->sums);
    free(tape->summed);
}

static void fill(Tape *tape, int64_t start, int64_t stop, uint8_t *into)
{
    if (tape->failed || !tape->fill(tape->source, start, stop, into)) {
        tape->failed = true;
        memset(into, 0, stop - start);
    }
}

static bool is_cached(const Tape *tape, int64_t at)
{
    return tape->cached[at / tape->page_size % tape->slots] == at / tape->page_size + 1;
}

/* The symbols from `at` to the end of its page. */
static const uint8_t *view(Tape *tape, int64_t at)
{
    int64_t page = at / tape->page_size, slot = page % tape->slots, start = page * tape->page_size;
    uint8_t *symbols = tape->cache + slot * tape->page_size;
    if (!is_cached(tape, at)) {
        fill(tape, start, least(start + tape->page_size, tape->size), symbols);
        tape->cached[slot] = tape->failed ? 0 : page + 1;
    }
    return symbols + (at - start);
}

void tape_read(Tape *tape, int64_t start, int64_t stop, uint8_t *into)
{
    while (start < stop) {
        int64_t end = least(stop, start < 0 ? 0 : start < tape->size ? tape->size : stop);
        if (start < 0 || start >= tape->size) {
            memset(into, 0, end - start);
        } else if (end - start > tape->page_size && !is_cached(tape, start)) {
            fill(tape, start, end, into); /* a long read would only flush the cache */
        } else {
            end = least(end, start - start % tape->page_size + tape->page_size);
            memcpy(into, view(tape, start), end - start);
        }
        into += end - start;
        start = end;
    }
}

/* A read that brings no page into the cache. */
void tape_peek(Tape *tape, int64_t start, int64_t stop, uint8_t *into)
{
    if (start < stop && !is_cached(tape, start))
        fill(tape, start, stop, into);
    else
        tape_read(tape, start, stop, into);
}

static uint64_t sum_within_page(Tape *tape, int64_t start, int64_t stop)
{
    int64_t page = start / tape->page_size;
    bool whole = stop - start == tape->page_size;
    if (whole && tape->summed[page])
        return tape->sums[page];
    uint64_t sum = field_sum(&tape->field, view(tape, start), stop - start);
    if (whole && !tape->failed) {
        tape->sums[page] = sum;
        tape->summed[page] = true;
    }
    return sum;
}

uint64_t tape_check(Tape *tape, int64_t start, int64_t stop, int64_t at)
{
    uint64_t sum = 0;
    stop = least(stop, tape->size);
    for (int64_t from = start < 0 ? 0 : start, to; from < stop && !tape->failed; from = to) {
        to = least(stop, from - from % tape->page_size + tape->page_size);
        sum ^= field_shift(&tape->field, sum_within_page(tape, from, to), from - start);
    }
    return field_check(&tape->field, sum, at);
}
