/* Works out the open blocks' values from what is left in a rung's cells. See ladder.py. */
#include "kernels.h"

enum {
    MOST_CHOICES = 6,  /* in a cell that is guessed at; each doubles the chance of being fooled */
    MOST_PASSES = 200, /* over all cells; bounds the time */
};

typedef struct {
    uint32_t first, stop; /* its entries in `members`, of which some may be known by now */
    bool is_tried;        /* no choice of their guesses fits */
} Cell;

typedef struct {
    const Rung *rung;
    Entry *entries;
    Cell *cells;
    uint64_t (*guesses)[2];              /* each entry's, mixed */
    uint32_t *members, *unknown, *ready; /* the last two are for each cell, and a stack of cells */
    size_t waiting;
} Peeling;

static void learn(Peeling *p, Entry *entry, uint64_t value)
{
    uint32_t cells[MOST_WAYS];
    entry->is_known = true, entry->value = rung_mixed(p->rung, entry->index, value, true);
    for (int way = rung_cells(p->rung, entry->index, cells); way--;) {
        p->rung->cells[cells[way]] ^= value;
        p->cells[cells[way]].is_tried = false;
        if (--p->unknown[cells[way]] == 1)
            p->ready[p->waiting++] = cells[way];
    }
}

static const Cell *without_known(Peeling *p, uint32_t number)
{
    Cell *cell = &p->cells[number];
    for (uint32_t at = cell->stop; at-- > cell->first;)
        if (p->entries[p->members[at]].is_known)
            p->members[at] = p->members[--cell->stop];
    return cell;
}

/* A cell that holds one unknown value gives it away, which may leave others with one. */
static void peel(Peeling *p)
{
    while (p->waiting) {
        const uint32_t number = p->ready[--p->waiting];
        const Cell *cell = without_known(p, number);
        if (cell->first < cell->stop)
            learn(p, &p->entries[p->members[cell->first]], p->rung->cells[number]);
    }
}

/* Learns all of a cell's values, if some choice among their guesses adds up to it. */
static bool guess(Peeling *p, uint32_t number, int most_choices)
{
    const Cell *cell = without_known(p, number);
    uint64_t rest = p->rung->cells[number], swaps[MOST_CHOICES];
    int choices = 0;
    for (uint32_t at = cell->first; at < cell->stop; at++) {
        const uint64_t *guesses = p->guesses[p->members[at]];
        rest ^= guesses[0];
        if (guesses[0] != guesses[1] && choices == most_choices)
            return false;
        if (guesses[0] != guesses[1])
            swaps[choices++] = guesses[0] ^ guesses[1];
    }
    uint32_t step = 0; /* of a Gray code, which swaps one guess at a time */
    while (rest && ++step < 1u << choices)
        rest ^= swaps[__builtin_ctz(step)];
    if ((p->cells[number].is_tried = rest))
        return false;
    for (uint32_t at = cell->first, chosen = step ^ step >> 1; at < cell->stop; at++) {
        const uint64_t *guesses = p->guesses[p->members[at]];
        const bool has_choice = guesses[0] != guesses[1];
        learn(p, &p->entries[p->members[at]], guesses[chosen & has_choice]);
        chosen >>= has_choice;
    }
    return true;
}

/* Cells with few choices go first, since a try of those is the least likely to be fooled. */
static void guess_all(Peeling *p, size_t count)
{
    for (size_t i = 0; i < count; i++)
        for (int j = 0; j < 2; j++)
            p->guesses[i][j] = rung_mixed(p->rung, p->entries[i].index, p->entries[i].guesses[j], false);
    for (int pass = 0, choices = 2; pass < MOST_PASSES && choices <= MOST_CHOICES; pass++) {
        bool has_learnt = false;
        for (uint32_t cell = 0; cell < p->rung->count; cell++)
            if (p->unknown[cell] && !p->cells[cell].is_tried && guess(p, cell, choices))
                has_learnt = true, peel(p);
        choices += !has_learnt;
    }
}

static void deal(Peeling *p, size_t count)
{
    uint32_t cells[MOST_WAYS];
    for (size_t i = 0; i < count; i++)
        for (int way = rung_cells(p->rung, p->entries[i].index, cells); way--;)
            p->unknown[cells[way]]++;
    for (uint32_t cell = 0, first = 0; cell < p->rung->count; first += p->unknown[cell++]) {
        p->cells[cell] = (Cell){first, first, false};
        if (p->unknown[cell] == 1)
            p->ready[p->waiting++] = cell;
    }
    for (size_t i = 0; i < count; i++)
        for (int way = rung_cells(p->rung, p->entries[i].index, cells); way--;)
            p->members[p->cells[cells[way]].stop++] = i;
}

bool rung_peel(const Rung *rung, Entry *entries, size_t count)
{
    Peeling p = {rung, entries, .cells = malloc(rung->count * sizeof *p.cells),
                 .guesses = malloc(count * sizeof *p.guesses + 1),
                 .members = malloc(MOST_WAYS * count * sizeof *p.members + 1),
                 .unknown = calloc(rung->count, sizeof *p.unknown),
                 .ready = malloc(rung->count * sizeof *p.ready)};
    const bool is_made = p.cells && p.guesses && p.members && p.unknown && p.ready;
    if (is_made) {
        deal(&p, count);
        peel(&p);
        if (rung->mixed_bits)
            guess_all(&p, count);
    }
    free(p.cells);
    free(p.guesses);
    free(p.members);
    free(p.unknown);
    free(p.ready);
    return is_made;
}
