/* Aligns two masked images: follows one offset through scattered mismatches, and leaves it only
 * for a match that is clearly better. */
#include <stdlib.h>

#include "prediction.h"

enum {
    STRIDE = 8,       /* every so many places of the old image are indexed */
    CANDIDATES = 24,  /* of one hash; masked code repeats itself a great deal */
    RECENT = 8,       /* offsets, which are tried first */
    FAR_ENOUGH = 512, /* a match is followed no further to compare it with others */
    CLEARLY = 6,      /* bytes that a match must get right, and the offset in hand wrong */
};

typedef struct {
    const uint8_t *old, *new;
    int64_t old_size, new_size;
    int bits;
    uint32_t *heads, *links; /* a place / STRIDE + 1, or 0 */
    int32_t recent[RECENT];
} Aligner;

static inline uint64_t hash_at(const uint8_t *p)
{
    return ((load64(p) * 0x9e3779b97f4a7c15 >> 7) + load64(p + 8)) * 0xd6e8feb86659fd93;
}

/* How many bytes agree from `at` on, up to `most`. */
static inline int64_t agreeing(const Aligner *a, int64_t at, int64_t offset, int64_t most)
{
    int64_t there = at + offset, n = 0;
    if (there < 0)
        return 0;
    most = most < a->new_size - at ? most : a->new_size - at;
    most = most < a->old_size - there ? most : a->old_size - there;
    while (n + 8 <= most && load64(a->new + at + n) == load64(a->old + there + n))
        n += 8;
    while (n < most && a->new[at + n] == a->old[there + n])
        n++;
    return n;
}

static inline bool agrees(const Aligner *a, int64_t at, int64_t offset)
{
    return at + offset >= 0 && at + offset < a->old_size && a->new[at] == a->old[at + offset];
}

typedef struct {
    int64_t offset, length, worth;
} Match;

/* A far offset must earn its distance, since the same code is likely to be there by chance. */
static inline void consider(const Aligner *a, int64_t at, int64_t offset, Match *best)
{
    int64_t length = agreeing(a, at, offset, FAR_ENOUGH);
    int64_t worth = length - 2 * (64 - __builtin_clzll(llabs(offset - a->recent[0]) | 1));
    if (length >= SHORTEST_RUN && worth > best->worth)
        *best = (Match){offset, length, worth};
}

static Match best_match(const Aligner *a, int64_t at)
{
    Match best = {0, 0, 0};
    for (int i = 1; i < RECENT; i++) {
        int64_t length = agreeing(a, at, a->recent[i], FAR_ENOUGH);
        if (length >= SHORTEST_RUN && length > best.worth)
            best = (Match){a->recent[i], length, length};
    }
    for (int64_t p = at; p < at + STRIDE && p + SHORTEST_RUN <= a->new_size; p++) {
        uint32_t link = a->heads[hash_at(a->new + p) >> (64 - a->bits)];
        for (int tries = CANDIDATES; link && tries; tries--, link = a->links[link])
            consider(a, at, (int64_t)(link - 1) * STRIDE - p, &best);
    }
    return best;
}

static void take_offset(Aligner *a, int32_t offset)
{
    int i = 0;
    while (i < RECENT - 1 && a->recent[i] != offset)
        i++;
    memmove(a->recent + 1, a->recent, i * sizeof *a->recent);
    a->recent[0] = offset;
}

static int follow(Aligner *a, Run *runs)
{
    int count = 0;
    Run run = {0, 0, 0}; /* it stops after the last good stretch that it has had */
    for (int64_t at = 0; at < a->new_size;) {
        int64_t length = agreeing(a, at, run.offset, a->new_size);
        at += length;
        run.stop = length >= STRIDE ? at : run.stop;
        if (agreeing(a, at + 1, run.offset, 2 * SHORTEST_RUN) == 2 * SHORTEST_RUN) {
            at++;
            continue;
        }
        Match match = best_match(a, at);
        int wrong = 0;
        for (int64_t i = 0; i < match.length && wrong < CLEARLY; i++)
            wrong += !agrees(a, at + i, run.offset);
        if (wrong < CLEARLY) {
            at += at - run.stop < 4 * SHORTEST_RUN ? 1 : STRIDE;
            continue;
        }
        int64_t start = at; /* the new run takes what it agrees with, and passes a few mismatches */
        for (int64_t p = at - 1, score = 0, best = 0; p >= run.stop && score > best - 16; p--)
            if ((score += agrees(a, p, match.offset) ? 1 : -1) > best)
                best = score, start = p;
        if (run.stop - run.start >= SHORTEST_RUN)
            runs[count++] = run;
        run = (Run){start, at, match.offset};
        take_offset(a, match.offset);
    }
    if (run.stop - run.start >= SHORTEST_RUN)
        runs[count++] = run;
    return count;
}

int align_programs(const Program *old, const Program *new, Run *runs)
{
    Aligner a = {old->masked, new->masked, old->size, new->size, 8, NULL, NULL, {0}};
    while ((int64_t)STRIDE << a.bits < old->size)
        a.bits++;
    a.heads = calloc((size_t)1 << a.bits, sizeof *a.heads);
    a.links = malloc((old->size / STRIDE + 2) * sizeof *a.links);
    int count = -1;
    if (a.heads && a.links) {
        for (uint32_t at = 0; at + SHORTEST_RUN <= old->size; at += STRIDE) {
            uint32_t *head = a.heads + (hash_at(old->masked + at) >> (64 - a.bits));
            a.links[at / STRIDE + 1] = *head;
            *head = at / STRIDE + 1;
        }
        count = follow(&a, runs);
    }
    free(a.heads), free(a.links);
    return count;
}

/* The least hash of each of SKETCH classes. Like images have many in common. */
void sketch_program(const uint8_t *masked, uint32_t size, uint32_t sketch[SKETCH])
{
    memset(sketch, 0xff, SKETCH * sizeof *sketch);
    for (uint32_t at = 0; at + SHORTEST_RUN <= size; at++) {
        uint64_t hash = hash_at(masked + at);
        hash = (hash ^ hash >> 32) * 0x9e3779b97f4a7c15; /* or nearly blank bytes would be least */
        uint32_t *least = sketch + (hash >> 58), value = hash >> 26;
        if (value < *least)
            *least = value;
    }
}
