/* A field that has a twin in the old program points at wherever the twin's target went. */
#include <stdlib.h>

#include "prediction.h"

enum { BEFORE = 8, AFTER = 12, MOST_UNLIKE = 6 }; /* the bytes around a field and its twin */

/* The first of `count` rising words, `step` words apart, that is at least `value`. */
static uint32_t first_from(const uint32_t *words, int step, uint32_t count, int64_t value)
{
    uint32_t low = 0;
    while (low < count) {
        uint32_t middle = low + (count - low) / 2;
        if (words[(size_t)step * middle] < value)
            low = middle + 1;
        else
            count = middle;
    }
    return low;
}

static bool are_alike(const Program *old, const Program *new, int64_t at, int64_t offset)
{
    int unlike = 0;
    for (int64_t p = at - BEFORE; p < at + AFTER; p++)
        unlike += p >= 0 && p < new->size && p + offset >= 0 && p + offset < old->size &&
                  new->masked[p] != old->masked[p + offset];
    return unlike <= MOST_UNLIKE;
}

static void find_twins(const Program *old, const Program *new, Run run, const uint32_t *old_labels,
                       uint32_t *label_of, uint8_t *grades)
{
    uint32_t length = run.stop - run.start;
    int length_class = (length >= 64) + (length >= 256) + (length >= 2048);
    uint32_t twin = first_from(old->places, 1, old->count, (int64_t)run.start + run.offset);
    for (uint32_t i = first_from(new->places, 1, new->count, run.start);
         i < new->count && new->places[i] < run.stop; i++) {
        int64_t there = (int64_t)new->places[i] + run.offset;
        while (twin < old->count && old->places[twin] < there)
            twin++;
        if (twin < old->count && old->places[twin] == there && old->kinds[twin] == new->kinds[i] &&
            are_alike(old, new, new->places[i], run.offset)) {
            label_of[i] = old_labels[twin];
            grades[i] = (4 * new->kinds[i] + length_class) << EVIDENCE_BITS;
        }
    }
}

static uint32_t address_of(const Layout *layout, uint32_t place)
{
    for (const Region *r = layout->regions; r < layout->regions + layout->count; r++)
        if (place - r->start < r->size && r->address)
            return r->address + (place - r->start);
    return NO_LABEL;
}

/* Says where the labels within a run went. */
static void move_labels(const Program *old, const Program *new, Run run, Label *labels, int count)
{
    int64_t start = (int64_t)run.start + run.offset, stop = (int64_t)run.stop + run.offset;
    const Layout *layout = old->layout;
    for (const Region *r = layout->regions; r < layout->regions + layout->count; r++) {
        int64_t first = start > r->start ? start : r->start, shift = (int64_t)r->address - r->start;
        int64_t last = stop < r->start + r->size ? stop : r->start + r->size;
        if (first >= last || !r->address)
            continue;
        for (int i = first_from(&labels->old, 2, count, first + shift);
             i < count && labels[i].old < last + shift; i++)
            labels[i].aligned = address_of(new->layout, labels[i].old - shift - run.offset);
    }
}

static int by_length(const void *a, const void *b)
{
    const Run *x = a, *y = b;
    int longer = (int)(x->stop - x->start) - (int)(y->stop - y->start);
    return longer ? longer : (int)x->start - (int)y->start;
}

/* Numbers the old program's targets. Returns how many differ, or -1. */
static int list_labels(const Program *old, uint32_t *old_labels, Label *labels)
{
    uint64_t *sorted = malloc(2 * (old->count + 1) * sizeof *sorted);
    if (!sorted)
        return -1;
    for (uint32_t i = 0; i < old->count; i++)
        sorted[i] = (uint64_t)old->targets[i] << 32 | i;
    sort_by_high_half(sorted, sorted + old->count, old->count);
    int count = 0;
    for (uint32_t i = 0; i < old->count; i++) {
        if (!count || labels[count - 1].old != sorted[i] >> 32)
            labels[count++] = (Label){sorted[i] >> 32, NO_LABEL};
        old_labels[(uint32_t)sorted[i]] = count - 1;
    }
    free(sorted);
    return count;
}

int label_fields(const Program *old, const Program *new, uint32_t *label_of, uint8_t *grades,
                 Label *labels)
{
    Run *runs = malloc((new->size / SHORTEST_RUN + 1) * sizeof *runs);
    uint32_t *old_labels = malloc((old->count + 1) * sizeof *old_labels);
    int run_count = runs && old_labels ? align_programs(old, new, runs) : -1;
    int count = run_count < 0 ? -1 : list_labels(old, old_labels, labels);
    if (count >= 0) {
        memset(label_of, 0xff, new->count * sizeof *label_of);
        memset(grades, 0, new->count);
        qsort(runs, run_count, sizeof *runs, by_length); /* a longer run has the last word */
        for (int i = 0; i < run_count; i++) {
            find_twins(old, new, runs[i], old_labels, label_of, grades);
            move_labels(old, new, runs[i], labels, count);
        }
    }
    free(runs), free(old_labels);
    return count;
}

/* What is known of where a label went. */
typedef enum {
    SEEN_OFTEN,
    SEEN_AS_ALIGNED, /* by one known field, which bears out the alignment */
    SEEN_ELSEWHERE,
    BETWEEN_AS_ALIGNED, /* its neighbours on both sides moved alike */
    BETWEEN_ELSEWHERE,
    BESIDE_AS_ALIGNED, /* one neighbour moved as alignment says that it did */
    ONLY_ALIGNED,
    ONLY_BESIDE,
} Evidence;

typedef struct {
    uint32_t target;
    int32_t lead; /* of that target over all others, among the label's known fields */
    Evidence evidence;
} Move;

/* Predicts a label that no known field has, from the nearest on each side that some have. */
static Move from_neighbours(Label label, const Label *sides[2], const uint32_t went[2])
{
    uint32_t left = sides[0] ? label.old + went[0] - sides[0]->old : NO_LABEL;
    uint32_t right = sides[1] ? label.old + went[1] - sides[1]->old : NO_LABEL;
    if (left == right && left != NO_LABEL)
        return (Move){left, 0, left == label.aligned ? BETWEEN_AS_ALIGNED : BETWEEN_ELSEWHERE};
    if (label.aligned != NO_LABEL) {
        bool is_borne_out = label.aligned == left || label.aligned == right;
        return (Move){label.aligned, 0, is_borne_out ? BESIDE_AS_ALIGNED : ONLY_ALIGNED};
    }
    if (!sides[0] || !sides[1])
        return (Move){sides[0] ? left : sides[1] ? right : label.old, 0, ONLY_BESIDE};
    bool is_left_nearer = label.old - sides[0]->old <= sides[1]->old - label.old;
    return (Move){is_left_nearer ? left : right, 0, ONLY_BESIDE};
}

bool predict_targets(Fields f, const Label *labels, uint32_t label_count)
{
    Move *moves = calloc(label_count + 1, sizeof *moves);
    if (!moves)
        return false;
    for (uint32_t i = 0; i < f.count; i++) {
        if (f.states[i] != KNOWN || f.label_of[i] >= label_count)
            continue;
        Move *move = moves + f.label_of[i];
        move->target = move->lead ? move->target : f.targets[i];
        move->lead += move->target == f.targets[i] ? 1 : -1;
    }
    for (uint32_t i = 0, next = 0, last = label_count; i < label_count; i++) {
        if (moves[i].lead) {
            Evidence once = moves[i].target == labels[i].aligned ? SEEN_AS_ALIGNED : SEEN_ELSEWHERE;
            moves[last = i].evidence = moves[i].lead > 1 ? SEEN_OFTEN : once;
            continue;
        }
        while (next < label_count && (next < i || !moves[next].lead))
            next++;
        const Label *sides[2] = {last < label_count ? labels + last : NULL,
                                 next < label_count ? labels + next : NULL};
        uint32_t went[2] = {moves[last].target, moves[next].target};
        moves[i] = from_neighbours(labels[i], sides, went);
    }
    for (uint32_t i = 0; i < f.count; i++) {
        if (f.states[i] == KNOWN || f.label_of[i] >= label_count)
            continue;
        f.targets[i] = moves[f.label_of[i]].target;
        f.grades[i] = f.grades[i] >> EVIDENCE_BITS << EVIDENCE_BITS | moves[f.label_of[i]].evidence;
    }
    free(moves);
    return true;
}
