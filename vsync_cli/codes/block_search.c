/* Slides a window over the old sequence, and gives each open block a hint of where it may lie. */
#include "kernels.h"

#include <stdlib.h>

enum { ROW = 4096, NONE = UINT32_MAX };

/* The blocks that have one hash, as a chain in order of place. */
typedef struct {
    uint32_t hash, first, cursor, hits;
    int64_t place; /* of the first hit */
} Chain;

typedef struct {
    Descent *descent;
    Chain *chains;
    uint32_t *next, slot_mask, mask, shift;
    uint8_t *filter;
    int filter_shift;
    uint32_t powers[ROW + 1], inverses[ROW + 1], hashes[ROW + 1], slots[ROW + 8];
    uint8_t leaving[ROW], entering[ROW];
} Search;

static inline uint32_t scattered(uint32_t hash) { return hash * 0x9e3779b1u; }

static Chain *chain_of(const Search *search, uint32_t hash)
{
    uint32_t slot = scattered(hash) >> 9 & search->slot_mask;
    while (search->chains[slot].first != NONE && search->chains[slot].hash != hash)
        slot = (slot + 1) & search->slot_mask;
    return &search->chains[slot];
}

static int64_t distance(const Block *block, int64_t offset)
{
    return least(llabs(offset - block->sides[0]), llabs(offset - block->sides[1]));
}

static void offer(Block *block, int64_t place)
{
    int64_t offset = place - block->start;
    if (block->hint == NOWHERE || distance(block, offset) < distance(block, block->hint))
        block->hint = offset;
}

/* Of many blocks with one hash, only the two that are expected on either side are offered it. */
static void hit(const Search *search, uint32_t hash, int64_t place, int run)
{
    Chain *chain = chain_of(search, hash);
    Block *blocks = search->descent->blocks;
    if (chain->first == NONE)
        return;
    if (!chain->hits)
        chain->place = place;
    chain->hits = least((int64_t)chain->hits + run, INT32_MAX);
    for (uint32_t next;
         offer(&blocks[chain->cursor], place), (next = search->next[chain->cursor]) != NONE;) {
        if (blocks[next].start + blocks[next].sides[0] > place) {
            offer(&blocks[next], place);
            break;
        }
        chain->cursor = next;
    }
}

/* From the hash at one place, those at the next `count`. */
INLINE void roll(Search *search, int count, bool is_vector)
{
    uint32_t *restrict hashes = search->hashes, *restrict slots = search->slots;
    const uint32_t shift = search->shift, mask = search->mask;
    const int filter_shift = search->filter_shift;
    for (int i = 0; i < count; i++)
        hashes[i + 1] = (search->entering[i] * shift - search->leaving[i]) * search->powers[i];
    accumulate(hashes + 1, count, hashes[0], is_vector);
    for (int i = 0; i <= count; i++)
        hashes[i] = hashes[i] * search->inverses[i] & mask;
    for (int i = 0; i < count; i++)
        slots[i] = scattered(hashes[i]) >> filter_shift;
}

#ifdef HAVE_VECTOR
VECTOR static void vector_roll(Search *search, int count) { roll(search, count, true); }
#endif

/* Windows that start in [start, stop). A run of equal hashes is offered only where it begins. */
static void slide(Search *search, int64_t start, int64_t stop)
{
    Descent *descent = search->descent;
    const int64_t size = (int64_t)UNIT << descent->level;
    uint32_t *hashes = search->hashes, *slots = search->slots;
    const uint8_t *filter = search->filter;
    stop = least(stop, descent->old->size - size + 1);
    if (start >= stop)
        return;
    descent->searched += stop - start;
    hashes[0] = (uint32_t)ladder_hash_at(&descent->ladder, descent->old, start, start + size);
    for (int count; start < stop && !descent->old->failed;
         start += count, hashes[0] = hashes[count]) {
        count = (int)least(ROW, stop - start);
        tape_read(descent->old, start, start + count, search->leaving);
        tape_read(descent->old, start + size, start + size + count, search->entering);
#ifdef HAVE_VECTOR
        if (use_vector)
            vector_roll(search, count);
        else
#endif
            roll(search, count, false);
        for (int i = 0, run; i < count; i += run) {
            uint8_t any = 0;
            for (int j = i; j < i + 8; j++)
                any |= filter[slots[j]];
            if (!any) {
                run = 8;
                continue;
            }
            while (!filter[slots[i]])
                i++;
            for (run = 1; i + run < count && hashes[i + run] == hashes[i];)
                run++;
            if (i < count)
                hit(search, hashes[i], start + i, run);
        }
    }
}

static int by_old_place(const void *one, const void *other)
{
    const Match *a = one, *b = other;
    int64_t difference = (a->start + a->offset) - (b->start + b->offset);
    return (difference > 0) - (difference < 0);
}

/* What has moved comes from where no match lies. A window may reach into a match on either side. */
static void slide_over_unused(Search *search)
{
    Descent *descent = search->descent;
    const int64_t size = (int64_t)UNIT << descent->level, slack = UNIT;
    int64_t used = 0, done = 0;
    if (descent->match_count)
        qsort(descent->matches, descent->match_count, sizeof(Match), by_old_place);
    for (size_t i = 0; i <= descent->match_count; i++) {
        const Match *match = i < descent->match_count ? &descent->matches[i] : NULL;
        int64_t start = match ? match->start + match->offset : descent->old->size;
        if (start > used) {
            int64_t from = used - size / 2 - slack, to = start - size / 2 + slack;
            slide(search, from < done ? done : from, to);
            done = to < done ? done : to;
        }
        if (match && match->stop + match->offset > used)
            used = match->stop + match->offset;
    }
}

static bool is_sought(const Descent *descent, const Block *block)
{
    return block->is_known && !block->is_matched &&
           descent_stop(descent, block) - block->start == (int64_t)UNIT << descent->level;
}

static void prepare(Search *search)
{
    Descent *descent = search->descent;
    uint64_t multiplier = descent->ladder.weights[1];
    search->mask = (uint32_t)descent->mask;
    search->shift = (uint32_t)descent->ladder.shifts[descent->level];
    search->powers[0] = search->inverses[0] = 1;
    for (uint32_t i = 1, inverse = (uint32_t)inverse_of(multiplier); i <= ROW; i++) {
        search->powers[i] = search->powers[i - 1] * (uint32_t)multiplier;
        search->inverses[i] = search->inverses[i - 1] * inverse;
    }
    for (uint32_t slot = 0; slot <= search->slot_mask; slot++)
        search->chains[slot] = (Chain){.first = NONE};
    for (uint32_t i = descent->count; i--;) {
        Block *block = &descent->blocks[i];
        if (!is_sought(descent, block))
            continue;
        uint32_t hash = block->hash & search->mask;
        Chain *chain = chain_of(search, hash);
        search->next[i] = chain->first;
        chain->hash = hash, chain->first = chain->cursor = i;
        search->filter[scattered(hash) >> search->filter_shift] = 1;
        block->hint = NOWHERE, block->hits = 0;
    }
}

bool descent_search(Descent *descent, bool everywhere)
{
    int slot_bits = 4;
    while ((size_t)1 << slot_bits < 2 * descent->count)
        slot_bits++;
    const int filter_bits = slot_bits < 8 ? 14 : (int)least(slot_bits + 6, 22);
    Search *search = calloc(1, sizeof *search);
    Chain *chains = malloc(sizeof *chains << slot_bits);
    uint32_t *next = malloc(descent->count * sizeof *next + 1);
    uint8_t *filter = calloc((size_t)1 << filter_bits, 1);
    bool is_made = search && chains && next && filter;
    if (is_made) {
        search->descent = descent, search->chains = chains, search->next = next;
        search->slot_mask = low_bits(slot_bits);
        search->filter = filter, search->filter_shift = 32 - filter_bits;
        prepare(search);
        descent->searched = 0;
        everywhere ? slide(search, 0, descent->old->size) : slide_over_unused(search);
    }
    for (Block *block = descent->blocks; is_made && block < descent->blocks + descent->count;
         block++) {
        const Chain *chain =
            is_sought(descent, block) ? chain_of(search, block->hash & search->mask) : NULL;
        if (chain && chain->hits) {
            offer(block, chain->place);
            block->hits = chain->hits;
        }
    }
    free(search);
    free(chains);
    free(next);
    free(filter);
    return is_made;
}
