/* The sweep that finds an offset for each part of a piece. See align.py. */
#include "kernels.h"

#include <stdlib.h>

enum {
    BRIDGED = 2,   /* the most anchors in a row that can pass for edited where they lie */
    MANY = 16,     /* parts to come, from which a first lost anchor gets only a look */
    LOOK = 2048,   /* the radius of that */
    GLANCE = 64,   /* the radius for most anchors in a stretch where they keep being lost */
};

typedef struct {
    uint64_t anchor;
    int64_t place, found; /* in the new sequence, and in the old if a search has found it */
} Anchor;

static Anchor anchor_of_part(const Sweep *s, int64_t part)
{
    int64_t index = part - (s->parts - s->anchored);
    uint64_t given = s->anchors[index];
    int64_t moved = (int64_t)(given & low_bits(s->seek_bits)) * s->stride;
    return (Anchor){given >> s->seek_bits, s->start + part * s->step + moved,
                    s->found ? s->found[index] : NOWHERE};
}

static bool lies_at(Sweep *s, Anchor a, int64_t offset)
{
    return anchor_at(s->tape, s->form, a.place + offset) == a.anchor;
}

static int64_t near(Sweep *s, Anchor a, int64_t offset, int64_t radius)
{
    return anchor_nearest(s->tape, s->form, a.anchor, a.place + offset, radius);
}

static bool fits(Sweep *s, int64_t part, int64_t offset)
{
    int64_t from = s->start + part * s->step, to = least(from + s->step, s->stop);
    uint64_t check = tape_check(s->tape, from + offset, to + offset, from);
    return !((check ^ s->checks[part]) & low_bits(s->bits));
}

/* Writes the offsets at which a part's anchor lies, the likelier first, and says how many.
 * `trusted` is the last offset that fitted, and `streak` anchors were lost just before. */
static int locate(Sweep *s, int64_t part, int64_t offset, int64_t trusted, int64_t streak,
                  int64_t offsets[2])
{
    Anchor a = anchor_of_part(s, part);
    int64_t right = s->right.offset, radius = s->radius;
    if (right != offset && lies_at(s, a, right)) {
        bool at_both = lies_at(s, a, offset);
        offsets[0] = at_both ? offset : right;
        offsets[1] = right;
        return 1 + at_both;
    }
    /* While anchors are lost, look properly less and less often, so the time stays linear.
     * The first among many was most likely just edited, which the next will show. */
    int64_t reach = streak & (streak - 1) ? least(radius, GLANCE) : radius;
    if (!streak && part + MANY < s->parts)
        reach = least(radius, LOOK);
    int64_t place = streak ? a.found : NOWHERE;
    if (place == NOWHERE)
        place = near(s, a, offset, reach);
    if (place == NOWHERE && trusted != offset)
        place = near(s, a, trusted, reach);
    /* Of two blocks that changed places, each is nearer to the piece's end than to the other. */
    int64_t apart = s->parts > MANY ? radius / 4 : radius;
    if (place == NOWHERE && llabs(right - offset) > apart && streak < 2)
        place = near(s, a, right, radius);
    if (place == NOWHERE)
        place = a.found;
    if (place == NOWHERE) {
        s->lost[s->lost_count++] = (Lost){a.anchor, a.place + offset};
        return 0;
    }
    offsets[0] = place - a.place;
    return 1;
}

/* A few anchors lost between equal offsets were edited where they lie, and did not move. */
static void bridge(Sweep *s, int64_t streak)
{
    int64_t first = s->mark_count - streak;
    if (streak > BRIDGED || s->parts <= 2 || s->marks[first ? first - 1 : 0].state < SURE)
        return;
    for (int64_t i = first; i < s->mark_count; i++)
        s->marks[i].state = SURE;
    s->lost_count -= streak;
    s->bridged += streak;
}

/* Whether the part just passed fits here, its anchor having matched elsewhere too. */
static bool was_misled(Sweep *s, int64_t part, int64_t offset)
{
    Mark last = s->marks[s->mark_count - 1];
    return last.state != FITS && last.offset != offset &&
           lies_at(s, anchor_of_part(s, part), offset) && fits(s, part, offset);
}

/* Marks the run of parts from `part` on that fit at `offset`, and returns where it ends. */
static int64_t take_run(Sweep *s, int64_t part, int64_t offset)
{
    int64_t end = part;
    while (end < s->parts && !s->tape->failed && fits(s, end, offset))
        end++;
    s->misses += end < s->parts;
    if (end > part) {
        while (part > s->parts - s->anchored && was_misled(s, part - 1, offset))
            part = s->marks[--s->mark_count].part;
        s->marks[s->mark_count++] = (Mark){part, offset, FITS};
    }
    return end;
}

void align_sweep(Sweep *s)
{
    int64_t offset = s->left.offset, trusted = offset, part = 0, streak = 0;
    int64_t tested = NOWHERE; /* an offset at which this part is known not to fit */
    int state = s->left.state;
    s->mark_count = s->lost_count = s->bridged = s->misses = 0;
    tape_expect_parts(s->tape, s->start + offset, s->stop + offset, s->step);
    while (part < s->parts && !s->tape->failed) {
        int64_t offsets[2] = {offset, s->right.offset}, end = part;
        int count = 2;
        if (part >= s->parts - s->anchored) {
            count = locate(s, part, offset, trusted, streak, offsets);
            if (count && streak && offsets[0] == offset)
                bridge(s, streak);
            offset = offsets[0];
            state = count || state == SURE ? SURE : LOST;
            streak = count ? 0 : streak + 1;
        }
        for (int i = 0; s->checks && i < count && end == part; i++)
            if (offsets[i] != tested)
                end = take_run(s, part, tested = offsets[i]);
        if (end > part) {
            part = end, offset = trusted = tested, state = SURE;
        } else {
            s->marks[s->mark_count++] = (Mark){part++, offset, state};
            state = GUESSED, tested = NOWHERE;
        }
    }
    if (streak && offset == s->right.offset && s->right.state == SURE)
        bridge(s, streak);
}

/* The longest step, within the radius, that led outside the range of the piece's two offsets. */
int64_t align_drift(const Sweep *s)
{
    int64_t before = s->left.offset, low = least(before, s->right.offset), longest = 0;
    int64_t high = low + llabs(before - s->right.offset);
    for (const Mark *mark = s->marks; mark < s->marks + s->mark_count; before = mark++->offset) {
        int64_t step = llabs(mark->offset - before);
        if ((mark->offset < low || mark->offset > high) && longest < step && step <= s->radius)
            longest = step;
    }
    return longest;
}
