/* Spells the targets that a receiver cannot predict, by what both ends know of the others. */
#include "spelling.h"

#include <stdlib.h>

enum { RECENT = 32, LOOK_BACK = 8, SUCCESSOR_BITS = 18 };
enum { SUCCESSOR = 0, RANKED = 1, REPEATED = RECENT, NEAR = 2 * RECENT }; /* tokens */
#define NO_RANK UINT32_MAX

typedef struct {
    uint32_t target, value; /* its count, and later its rank + 1; 0 if the slot is free */
} Slot;

typedef struct {
    uint32_t recent[RECENT], *successors, *ranked, ranked_count;
    Slot *slots;
    int slot_bits;
} Model;

void sort_by_high_half(uint64_t *values, uint64_t *spare, uint32_t count)
{
    for (int shift = 32; shift < 64; shift += 8) {
        uint32_t starts[257] = {0};
        for (uint32_t i = 0; i < count; i++)
            starts[(values[i] >> shift & 255) + 1]++;
        for (int digit = 0; digit < 256; digit++)
            starts[digit + 1] += starts[digit];
        for (uint32_t i = 0; i < count; i++)
            spare[starts[values[i] >> shift & 255]++] = values[i];
        uint64_t *sorted = spare;
        spare = values, values = sorted;
    }
}

static uint32_t *successor_of(Model *m, uint32_t target)
{
    return m->successors + hashed(target, SUCCESSOR_BITS);
}

static Slot *slot_of(const Model *m, uint32_t target)
{
    uint32_t at = hashed(target, m->slot_bits), mask = (1u << m->slot_bits) - 1;
    for (uint32_t step = 1; m->slots[at].value && m->slots[at].target != target; step++)
        at = (at + step) & mask;
    m->slots[at].target = target;
    return m->slots + at;
}

/* Ranks the known targets, the commonest first, and notes which followed which. */
static bool learn(Model *m, const Spelling *s)
{
    for (uint32_t i = 0; i < s->count; i++) {
        if (s->states[i] != KNOWN)
            continue;
        if (!slot_of(m, s->targets[i])->value++)
            m->ranked[m->ranked_count++] = s->targets[i];
        if (i && s->states[i - 1] == KNOWN)
            *successor_of(m, s->targets[i - 1]) = s->targets[i];
    }
    uint32_t count = m->ranked_count;
    uint64_t *sorted = malloc(2 * (count + 1) * sizeof *sorted);
    if (!sorted)
        return false;
    for (uint32_t i = 0; i < count; i++)
        sorted[i] = (uint64_t)~slot_of(m, m->ranked[i])->value << 32 | m->ranked[i];
    sort_by_high_half(sorted, sorted + count, count);
    for (uint32_t i = 0; i < count; i++)
        slot_of(m, m->ranked[i] = sorted[i])->value = i + 1;
    free(sorted);
    return true;
}

static void make_recent(Model *m, uint32_t target)
{
    int i = 0;
    while (i < RECENT - 1 && m->recent[i] != target)
        i++;
    memmove(m->recent + 1, m->recent, i * sizeof *m->recent);
    m->recent[0] = target;
}

static void write_target(Model *m, Stream *out, uint32_t target)
{
    int nearest = 0, least = INT32_MAX;
    for (int i = 0; i < RECENT; i++) {
        int cost = 8 * width(folded(target - m->recent[i])) + i;
        cost -= target == m->recent[i] ? RECENT : 0;
        if (cost < least)
            least = cost, nearest = i;
    }
    uint32_t distance = folded(target - m->recent[nearest]), rank = slot_of(m, target)->value - 1;
    if (target == *successor_of(m, m->recent[0])) {
        *out[TOKENS].next++ = SUCCESSOR;
    } else if (!distance) {
        *out[TOKENS].next++ = REPEATED + nearest;
    } else if (rank != NO_RANK && width(rank) < width(distance) + 2) {
        *out[TOKENS].next++ = RANKED;
        write_number(out + RANKS, out + RANKS, rank);
    } else {
        *out[TOKENS].next++ = NEAR + nearest;
        write_number(out + NEAR_BYTES, out + FAR_BYTES, distance);
    }
}

static uint32_t read_target(Model *m, Stream *in)
{
    uint8_t token = read_byte(in + TOKENS);
    if (token >= NEAR)
        return m->recent[token % RECENT] + unfolded(read_number(in + NEAR_BYTES, in + FAR_BYTES));
    if (token >= REPEATED)
        return m->recent[token % RECENT];
    if (token == SUCCESSOR)
        return *successor_of(m, m->recent[0]);
    uint32_t rank = read_number(in + RANKS, in + RANKS);
    return rank < m->ranked_count ? m->ranked[rank] : 0;
}

static void spell(Model *m, Spelling *s)
{
    for (uint32_t n = 0, done = 0; n < s->spelled_count; n++) {
        uint32_t field = s->spelled[n];
        for (uint32_t i = field - done > LOOK_BACK ? field - LOOK_BACK : done; i < field; i++)
            if (s->states[i] == KNOWN)
                make_recent(m, s->targets[i]);
        if (s->writes)
            write_target(m, s->streams, s->targets[field]);
        else
            s->targets[field] = read_target(m, s->streams);
        uint32_t target = *successor_of(m, m->recent[0]) = s->targets[field];
        Slot *slot = slot_of(m, target);
        if (!slot->value)
            m->ranked[m->ranked_count++] = target, slot->value = m->ranked_count;
        make_recent(m, target);
        done = field + 1;
    }
}

bool spell_targets(Spelling *s)
{
    size_t most = s->spelled_count;
    for (uint32_t i = 0; i < s->count; i++)
        most += s->states[i] == KNOWN;
    Model m = {.slot_bits = width(most + most / 4 + 1)};
    m.slots = calloc((size_t)1 << m.slot_bits, sizeof *m.slots);
    m.successors = calloc(1 << SUCCESSOR_BITS, sizeof *m.successors);
    m.ranked = malloc((most + 1) * sizeof *m.ranked);
    bool is_ready = m.slots && m.successors && m.ranked && learn(&m, s);
    if (is_ready)
        spell(&m, s);
    free(m.slots), free(m.successors), free(m.ranked);
    return is_ready;
}
