/* Predicts each token of Go's compress/flate, which packs most container images and the debug
 * sections of Go's programs. docs/internals/deflate.md states both of its ways to find matches.
 */
#include "deflate.h"

enum {
    GO_SHORTEST = 4,
    FAR_FOR_GO_SHORTEST = 4096,
    SLIDE = 2 * WINDOW - LONGEST - GO_SHORTEST + 1, /* here its buffer first drops a window */
    QUICK_HASH = 14,
    LAZY_HASH = 17,
    MARGIN = 15,        /* at a chunk's end, where level 1 begins no match */
    LEAST_CHUNK = 128,  /* a shorter one is all literals */
    MISSES_A_STEP = 32, /* level 1 lengthens its stride as it fails to find matches */
};

static inline uint32_t four_at(const uint8_t *p) { return word_at(p); }
static inline uint32_t hashed(uint32_t four, int bits) { return four * 0x1e35a7bd >> (32 - bits); }

/* Level 1 remembers one position for each hash. This enters `at`, and returns the distance to the
 * position that it replaces if four bytes agree there, or else 0. */
static inline int visit(Matcher *m, int at)
{
    uint32_t four = four_at(m->data + at), *latest = m->latest + hashed(four, QUICK_HASH);
    uint32_t distance = m->origin + at - *latest;
    *latest = m->origin + at;
    return distance - 1 < WINDOW && four_at(m->data + at - distance) == four ? distance : 0;
}

/* Fills `planned` with the chunk's matches. Returns how many tokens they save. */
static int plan_matches(Matcher *m, int start, int stop)
{
    int saved = 0, last = stop - MARGIN;
    for (int at = start;; at++) {
        int distance = 0;
        for (int misses = MISSES_A_STEP;;) {
            int stride = misses / MISSES_A_STEP;
            if (at + stride > last)
                return saved;
            if ((distance = visit(m, at)))
                break;
            at += stride, misses += stride;
        }
        do {
            const uint8_t *here = m->data + at;
            int length = agreement(here - distance, here, least(stop - at, LONGEST));
            m->planned[at - start] = match_of(length, distance);
            saved += length - 1, at += length;
            if (at >= last)
                return saved;
            visit(m, at - 1);
        } while ((distance = visit(m, at)));
    }
}

Token predict_go_quick(Matcher *m, int at)
{
    while (at >= m->chunk_end) { /* stored blocks were searched too, so none is passed over */
        int start = m->chunk_start = m->chunk_end;
        m->chunk_end = least(start + GO_CHUNK - (m->before + start) % GO_CHUNK, m->size);
        int size = m->chunk_end - start;
        memset(m->planned, 0, size * sizeof *m->planned);
        if (size >= LEAST_CHUNK && plan_matches(m, start, m->chunk_end) < size / 16)
            memset(m->planned, 0, size * sizeof *m->planned);
    }
    Token found = m->planned[at - m->chunk_start];
    return found ? found : m->data[at];
}

static void link_ahead(Matcher *m, int at)
{
    int p = m->linked < at - WINDOW ? at - WINDOW : m->linked;
    for (int stop = least(at + AHEAD, m->size - GO_SHORTEST + 1); p < stop; p++) {
        uint32_t *latest = m->latest + hashed(four_at(m->data + p), LAZY_HASH);
        uint32_t stamp = m->origin + p;
        m->link[(uint16_t)stamp] = stamp - least(stamp - *latest, WINDOW + 1);
        *latest = stamp;
    }
    m->linked = p;
}

/* The match at `at` that beats `length`, or 0. */
static inline Token search(Matcher *m, int at, int length)
{
    int room = least(m->size - at, LONGEST), nice = least(m->effort.nice, room);
    if (room <= length)
        return 0;
    int64_t position = m->before + at;
    int64_t held = position < SLIDE ? position : (position - SLIDE) % WINDOW + SLIDE - WINDOW;
    int reach = least(held, WINDOW), tries = m->effort.tries, best = 0;
    const uint8_t *here = m->data + at;
    uint16_t own = m->origin + at, stamp = own;
    for (int nearest = 0; tries; tries--) {
        stamp = m->link[stamp];
        int distance = (uint16_t)(own - stamp);
        if (distance > reach || distance <= nearest)
            break;
        nearest = distance;
        if (four_at(here - distance + length - 3) != four_at(here + length - 3))
            continue;
        int found = agreement(here - distance, here, room);
        m->credit -= found / 8;
        if (found > length && (found > GO_SHORTEST || distance <= FAR_FOR_GO_SHORTEST)) {
            length = found, best = distance;
            if (found >= nice)
                break;
        }
    }
    m->credit -= m->effort.tries - tries;
    return best ? match_of(length, best) : 0;
}

Token predict_go_lazy(Matcher *m, int at)
{
    if (m->linked < at + 2)
        link_ahead(m, at);
    Token found = m->carried_to == at ? m->carried : search(m, at, GO_SHORTEST - 1);
    if (!found)
        return m->data[at];
    if (length_of(found) >= m->effort.lazy || !(m->carried = search(m, at + 1, length_of(found))))
        return found;
    m->carried_to = at + 1;
    return m->data[at];
}
