/* The receiver's way down a ladder: which blocks are open, and where they may lie. See ladder.py.
 */
#include "kernels.h"

#include <stdlib.h>

int64_t descent_stop(const Descent *descent, const Block *block)
{
    return least(block->start + ((int64_t)UNIT << descent->level), descent->ladder.size);
}

static const Guide *guide_at(const Descent *descent, int64_t at)
{
    size_t low = 0, high = descent->guide_count;
    while (high - low > 1) {
        size_t middle = (low + high) / 2;
        *(descent->guides[middle].start <= at ? &low : &high) = middle;
    }
    return &descent->guides[low];
}

static bool is_near(const Descent *descent, const Block *block)
{
    return llabs(block->hint - block->sides[0]) <= descent->radius ||
           llabs(block->hint - block->sides[1]) <= descent->radius;
}

static uint64_t hash_at(Descent *descent, int64_t start, int64_t stop, int64_t offset)
{
    return ladder_hash_at(&descent->ladder, descent->old, start + offset, stop + offset);
}

static bool fits(Descent *descent, const Block *block, int64_t offset)
{
    int64_t start = block->start + offset, stop = descent_stop(descent, block) + offset;
    return block->is_known && start >= 0 && stop <= descent->old->size &&
           !((hash_at(descent, start, stop, 0) ^ block->hash) & descent->mask);
}

/* Tests an offset, unless it is among those last tested. */
static void try_offset(Descent *descent, Block *block, int64_t offset, int slot)
{
    if (block->is_matched || offset == block->tried[0] || offset == block->tried[1])
        return;
    block->tried[slot] = offset;
    if (fits(descent, block, offset)) {
        block->is_matched = true;
        block->hits = offset == block->hint && !is_near(descent, block) ? block->hits : 0;
        block->hint = offset;
    }
}

/* Whether a hint is believed. Each content that the hash was tried on was a chance to be fooled, so
 * they must be few: those near a neighbour, or beside a rare block that has the same hint. */
static bool is_vouched_for(const Descent *descent, const Block *block, const Block *next)
{
    if (descent->searched / block->hits <= 4 * descent->radius || is_near(descent, block))
        return true;
    return next && next->hint == block->hint && next->hits <= descent->radius &&
           (next->hash ^ block->hash) & descent->mask;
}

/* Goes through the blocks from one side, and hands each match's offset on to those that follow.
 * A match for contents that lie in many places says nothing about its neighbours. */
static void spread(Descent *descent, int side)
{
    const int64_t step = side ? -1 : 1, size = (int64_t)UNIT << descent->level;
    int64_t carried = NOWHERE;
    const Guide *carried_in = NULL;
    for (size_t n = 0; n < descent->count && !descent->old->failed; n++) {
        Block *block = &descent->blocks[side ? descent->count - 1 - n : n];
        if (n && block[-step].start != block->start - step * size)
            carried = NOWHERE;
        const Guide *first = guide_at(descent, block->start);
        const Guide *last = guide_at(descent, descent_stop(descent, block) - 1);
        if (carried != NOWHERE && carried_in == (side ? last : first))
            block->sides[side] = carried;
        try_offset(descent, block, block->sides[side], side);
        if (first != last)
            try_offset(descent, block, side ? first->right : last->left, side);
        bool has_next = n + 1 < descent->count && block[step].start == block->start + step * size;
        if (!block->is_matched && block->hits &&
            is_vouched_for(descent, block, has_next ? block + step : NULL))
            try_offset(descent, block, block->hint, side);
        if (block->is_matched && block->hits <= 1)
            carried = block->hint, carried_in = side ? first : last;
    }
}

/* What matches from the right has an offset for the block after it, so the left goes again. */
void descent_match(Descent *descent)
{
    spread(descent, 0);
    spread(descent, 1);
    spread(descent, 0);
}

/* Zeros have the hash 0, and lie beyond the old sequence if nowhere else. */
void descent_match_zeros(Descent *descent)
{
    for (Block *block = descent->blocks; block < descent->blocks + descent->count; block++)
        if (block->is_known && !block->is_matched && !(block->hash & descent->mask))
            block->is_matched = true, block->hint = descent->old->size;
}

static Block block_at(const Descent *descent, int64_t start, uint64_t hash, bool is_known)
{
    Block block = {start, {0}, {NOWHERE, NOWHERE}, NOWHERE, hash, 0, is_known, false};
    block.sides[0] = guide_at(descent, start)->left;
    block.sides[1] = guide_at(descent, descent_stop(descent, &block) - 1)->right;
    return block;
}

bool descent_begin(Descent *descent)
{
    const Rung *top = &descent->ladder.rungs[0];
    descent->level = descent->ladder.highest;
    descent->blocks = malloc(top->count * sizeof(Block));
    for (int64_t i = 0; descent->blocks && i < top->count; i++)
        descent->blocks[descent->count++] =
            block_at(descent, i * ((int64_t)UNIT << descent->level), top->cells[i], true);
    return descent->blocks;
}

void descent_free(Descent *descent)
{
    ladder_free(&descent->ladder);
    free(descent->guides);
    free(descent->blocks);
    free(descent->matches);
}

/* Keeps searches out of an old range that serves elsewhere, as a match past the ladder's end. */
bool descent_note_used(Descent *descent, int64_t old_start, int64_t old_stop)
{
    const int64_t end = descent->ladder.size;
    if (!grow(&descent->matches, &descent->match_room, descent->match_count + 1, sizeof(Match)))
        return false;
    descent->matches[descent->match_count++] =
        (Match){end, end + old_stop - old_start, old_start - end};
    return true;
}

/* Notes the blocks that have matched, takes them out of the rungs below, and keeps the others. */
bool descent_settle(Descent *descent)
{
    Ladder *ladder = &descent->ladder;
    size_t kept = 0;
    if (!grow(&descent->matches, &descent->match_room, descent->match_count + descent->count,
              sizeof(Match)))
        return false;
    for (const Block *block = descent->blocks; block < descent->blocks + descent->count; block++) {
        if (!block->is_matched) {
            descent->blocks[kept++] = *block;
            continue;
        }
        if (descent->level > ladder->lowest || ladder_codes(ladder))
            ladder_add(ladder, descent->old, block->start, descent->level, block->hint);
        Match *last = descent->match_count ? &descent->matches[descent->match_count - 1] : NULL;
        if (!last || last->stop != block->start || last->offset != block->hint)
            *(last = &descent->matches[descent->match_count++]) =
                (Match){block->start, 0, block->hint};
        last->stop = descent_stop(descent, block);
    }
    descent->count = kept;
    return true;
}

Entry *descent_entries(const Descent *descent)
{
    Entry *entries = calloc(descent->count + 1, sizeof *entries);
    for (size_t i = 0; entries && i < descent->count; i++)
        entries[i].index = descent->blocks[i].start / ((int64_t)UNIT << descent->level);
    return entries;
}

/* The likely hashes of a block's first half. If a search met the block, it likely lies there.
 * Otherwise one half likely holds no edit, and lies at the offset of the neighbour on its side. */
static void guess_first_half(Descent *descent, const Block *block, uint64_t guesses[2])
{
    const int64_t stop = descent_stop(descent, block);
    const int64_t middle = least(block->start + ((int64_t)UNIT << (descent->level - 1)), stop);
    guesses[0] = hash_at(descent, block->start, middle, block->hits ? block->hint : block->sides[0]);
    guesses[1] = block->hits ? guesses[0]
                             : block->hash - descent->ladder.shifts[descent->level - 1] *
                                                 hash_at(descent, middle, stop, block->sides[1]);
}

static Block half_of(const Descent *descent, const Block *whole, int64_t start, uint64_t hash,
                     bool is_known)
{
    Block half = block_at(descent, start, hash, is_known);
    int64_t last =
        least(whole->start + ((int64_t)UNIT << (descent->level + 1)), descent->ladder.size) - 1;
    if (guide_at(descent, start) == guide_at(descent, whole->start))
        half.sides[0] = whole->sides[0];
    if (guide_at(descent, descent_stop(descent, &half) - 1) == guide_at(descent, last))
        half.sides[1] = whole->sides[1];
    return half;
}

/* Takes the halves of the open blocks in their place. */
static bool go_down(Descent *descent, const Entry *entries)
{
    Block *wholes = descent->blocks, *halves = malloc(2 * descent->count * sizeof *halves + 1);
    if (!halves)
        return false;
    const uint64_t unshift = inverse_of(descent->ladder.shifts[--descent->level]);
    size_t made = 0;
    for (size_t i = 0; i < descent->count; i++) {
        const Block *whole = &wholes[i];
        const bool is_known = entries[i].is_known;
        const int64_t middle = whole->start + ((int64_t)UNIT << descent->level);
        const uint64_t first = entries[i].value, second = (whole->hash - first) * unshift;
        halves[made++] = half_of(descent, whole, whole->start, first, is_known);
        if (middle < descent->ladder.size)
            halves[made++] = half_of(descent, whole, middle, second, is_known && whole->is_known);
    }
    free(wholes);
    descent->blocks = halves, descent->count = made;
    return true;
}

/* Returns how many blocks' halves the next rung leaves unknown, or -1 without memory.
 * Unless they are more than `tolerated`, it goes down a level. */
int64_t descent_halve(Descent *descent, int64_t tolerated)
{
    const Rung *rung = &descent->ladder.rungs[descent->ladder.highest - descent->level + 1];
    Entry *entries = descent_entries(descent);
    for (size_t i = 0; entries && rung->mixed_bits && i < descent->count; i++)
        guess_first_half(descent, &descent->blocks[i], entries[i].guesses);
    int64_t unknown = entries && rung_peel(rung, entries, descent->count) ? 0 : -1;
    for (size_t i = 0; unknown >= 0 && i < descent->count; i++)
        unknown += !entries[i].is_known;
    if (0 <= unknown && unknown <= tolerated && !go_down(descent, entries))
        unknown = -1;
    free(entries);
    return unknown;
}
