/* A cache of pages, and each page's sum, so that a check reads only its two ends. See tape.py. */
#include "kernels.h"

#include <stdlib.h>
#include <string.h>

enum {
    MOST_PAGES = 1 << 20, /* past this the pages grow, so that the index does not */
    LONGEST_PAGE = 8 << 20,
    NEARBY = 32 << 10, /* symbols that take less time to read than one more call of `fill` does */
};

bool tape_init(Tape *tape, int64_t size, uint64_t seed, int64_t page_size, int64_t longest_fill,
               int64_t cache_size, Fill *fill, void *source)
{
    while (size / page_size > MOST_PAGES && page_size < LONGEST_PAGE)
        page_size *= 2;
    int64_t pages = size / page_size + 1;
    field_init(&tape->field, seed);
    tape->fill = fill;
    tape->source = source;
    tape->failed = false;
    tape->size = size;
    tape->page_size = page_size;
    tape->longest_fill = longest_fill > page_size ? longest_fill / page_size : 1;
    memset(tape->trails, 0, sizeof tape->trails);
    tape->indexes = NULL;
    tape->index_count = tape->index_room = 0;
    tape->slots = least(pages, cache_size / page_size + 2);
    tape->cache = malloc(tape->slots * page_size);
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
    free(tape->indexes);
}

bool tape_add_index(Tape *tape, Index index)
{
    if (!grow(&tape->indexes, &tape->index_room, tape->index_count + 1, sizeof index))
        return false;
    tape->indexes[tape->index_count++] = index;
    return true;
}

static void fill(Tape *tape, int64_t start, int64_t stop, uint8_t *into)
{
    if (tape->failed || !tape->fill(tape->source, start, stop, into)) {
        tape->failed = true;
        memset(into, 0, stop - start);
    }
}

bool tape_has(const Tape *tape, int64_t at)
{
    return tape->cached[at / tape->page_size % tape->slots] == at / tape->page_size + 1;
}

/* Brings to the front the trail that a page follows closely, or else a new one. */
static Trail *trail_to(Tape *tape, int64_t page)
{
    Trail *trails = tape->trails, found = {0};
    int64_t gap = tape->index_count ? 0 : NEARBY / tape->page_size; /* an index is to spare reads */
    int at = 0;
    for (; at < TRAILS && !found.last_fill; at++)
        if (trails[at].end <= page && page <= trails[at].end + gap)
            found = trails[at];
    memmove(trails + 1, trails, (at - 1) * sizeof found);
    trails[0] = found;
    return trails;
}

/* Reads the pages that are needed, or twice as many as last time if they go on from there. */
static void fill_pages(Tape *tape, int64_t page, int64_t needed)
{
    Trail *trail = trail_to(tape, page);
    int64_t size = tape->page_size, slot = page % tape->slots;
    int64_t wanted = 2 * trail->last_fill > needed ? 2 * trail->last_fill : needed;
    int64_t most = least(least(wanted, tape->longest_fill), tape->slots - slot), count = 1;
    while (count < most && (page + count) * size < tape->size &&
           !tape_has(tape, (page + count) * size))
        count++;
    fill(tape, page * size, least((page + count) * size, tape->size), tape->cache + slot * size);
    for (int64_t i = 0; i < count; i++)
        tape->cached[slot + i] = tape->failed ? 0 : page + i + 1;
    *trail = (Trail){page + count, count};
}

/* The symbols from `at` to the end of its page. Those up to `stop` are wanted next. */
static const uint8_t *view(Tape *tape, int64_t at, int64_t stop)
{
    int64_t page = at / tape->page_size;
    if (!tape_has(tape, at))
        fill_pages(tape, page, (stop - 1) / tape->page_size - page + 1);
    return tape->cache + page % tape->slots * tape->page_size + at % tape->page_size;
}

/* Short parts will need most pages, so those are read together. An index spares whole pages. */
void tape_expect_parts(Tape *tape, int64_t start, int64_t stop, int64_t step)
{
    bool is_dense = step <= tape->page_size || (step <= NEARBY && !tape->index_count);
    if (is_dense && 0 <= start && start < least(stop, tape->size))
        view(tape, start, stop);
}

void tape_read(Tape *tape, int64_t start, int64_t stop, uint8_t *into)
{
    while (start < stop) {
        int64_t end = least(stop, start < 0 ? 0 : start < tape->size ? tape->size : stop);
        if (start < 0 || start >= tape->size) {
            memset(into, 0, end - start);
        } else if (end - start > tape->longest_fill * tape->page_size && !tape_has(tape, start)) {
            fill(tape, start, end, into); /* a long read would only flush the cache */
        } else {
            end = least(end, start - start % tape->page_size + tape->page_size);
            memcpy(into, view(tape, start, stop), end - start);
        }
        into += end - start;
        start = end;
    }
}

static uint64_t sum_within_page(Tape *tape, int64_t start, int64_t stop, int64_t wanted_to)
{
    int64_t page = start / tape->page_size;
    bool whole = stop - start == tape->page_size;
    if (whole && tape->summed[page])
        return tape->sums[page];
    uint64_t sum = field_sum(&tape->field, view(tape, start, wanted_to), stop - start);
    if (whole && !tape->failed) {
        tape->sums[page] = sum;
        tape->summed[page] = true;
    }
    return sum;
}

/* The first index that ends after `at`, if there is one. */
static const Index *index_from(const Tape *tape, int64_t at)
{
    size_t low = 0, high = tape->index_count;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (tape->indexes[middle].stop <= at)
            low = middle + 1;
        else
            high = middle;
    }
    return low < tape->index_count ? &tape->indexes[low] : NULL;
}

static uint64_t sum_of_grains(const Field *field, const Index *index, int64_t start, int64_t stop)
{
    uint64_t sum = 0, step = field_shift(field, 1, index->grain);
    for (int64_t i = (stop - index->start) / index->grain; stop > start; stop -= index->grain)
        sum = field_times(field, sum, step) ^ index->sums[--i];
    return sum;
}

uint64_t tape_check(Tape *tape, int64_t start, int64_t stop, int64_t at)
{
    uint64_t sum = 0, part;
    stop = least(stop, tape->size);
    for (int64_t from = start < 0 ? 0 : start, to; from < stop && !tape->failed; from = to) {
        const Index *index = index_from(tape, from);
        int64_t first = stop, last = stop; /* of the whole grains ahead */
        if (index && index->start < stop) {
            first = from < index->start ? index->start : from;
            first += (index->grain - (first - index->start) % index->grain) % index->grain;
            last = least(index->stop, stop - (stop - index->start) % index->grain);
        }
        if (from == first && first < last) {
            part = sum_of_grains(&tape->field, index, from, to = last);
        } else {
            int64_t end = first < last ? first : stop;
            to = least(end, from - from % tape->page_size + tape->page_size);
            part = sum_within_page(tape, from, to, end);
        }
        sum ^= field_shift(&tape->field, part, from - start);
    }
    return field_check(&tape->field, sum, at);
}
