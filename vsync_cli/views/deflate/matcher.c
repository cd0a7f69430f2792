/* Predicts each token of an encoder of zlib's family from the inflated bytes.
 *
 * Those encoders chain the positions whose next three bytes hash alike, try a fixed number of the
 * latest, and take the first of the longest. `walk` does just that. `leap` finds the same match in
 * fewer steps: a match that beats the best so far must also agree in the LONG bytes that end one
 * past it, so only the chain of those bytes is followed, and a position's rank in its three-byte
 * chain tells whether the encoder would have come so far.
 */
#include "deflate.h"

enum {
    REACH = WINDOW - LONGEST - SHORTEST - 1, /* the encoders keep the rest for looking ahead */
    FAR_FOR_SHORTEST = 4096,                 /* lazy levels send three literals beyond this */
    CHUNK = 128 << 10,                       /* pigz compresses so much at a time */
    LONG = SHORTEST + 1,
    STEPS_PER_BYTE = 512, /* bounds the time a view can take; no surveyed file needs more */
};

static const Effort EFFORTS[] = {
    [1] = {4, 4, 8, 4},      [2] = {4, 5, 16, 8},        [3] = {4, 6, 32, 32},
    [4] = {4, 4, 16, 16},    [5] = {8, 16, 32, 32},      [6] = {8, 16, 128, 128},
    [7] = {8, 32, 128, 256}, [8] = {32, 128, 258, 1024}, [9] = {32, 258, 258, 4096},
};

#define HOT static inline __attribute__((always_inline))

static void lower_stamps(uint32_t *stamps, int n, uint32_t by)
{
    for (int i = 0; i < n; i++)
        stamps[i] = stamps[i] > by ? stamps[i] - by : 0;
}

void matcher_begin(Matcher *m, int method, const uint8_t *data, int size, int64_t before)
{
    m->origin += m->size;
    if (m->origin >= 1u << 31) {
        lower_stamps(m->latest, 1 << 17, 1 << 30);
        lower_stamps(m->latest_long, 1 << 15, 1 << 30);
        m->origin -= 1 << 30;
    }
    if (method == AS_BEFORE) {
        m->linked = -least(m->size - m->linked, WINDOW);
        m->linked_long = -least(m->size - m->linked_long, WINDOW);
        m->chunk_end = -least(m->size - m->chunk_end, WINDOW);
    } else {
        bool is_go = method % 16 == GO;
        int level = is_go ? method / 16 : method % 16;
        m->effort = EFFORTS[level];
        m->family = level <= 3 ? (is_go ? GO_QUICK : ZLIB_GREEDY) : (is_go ? GO_LAZY : ZLIB_LAZY);
        m->shortcuts = level >= 5; /* below, a second chain costs more than it saves */
        m->hash_bits = 9 + method / 16 % 8;
        m->chunked = !is_go && method / 128;
        m->origin += 2 * WINDOW; /* which puts all that was linked out of reach */
        m->linked = m->linked_long = -least(before, WINDOW);
        m->chunk_end = CHUNK - before % CHUNK;
    }
    if (!m->chunked)
        m->chunk_end = m->family == GO_QUICK ? 0 : size;
    m->data = data, m->size = size, m->before = before;
    m->credit = (int64_t)STEPS_PER_BYTE * size;
    m->carried_to = -1;
}

/* What a position links to: the stamp before it, or one that is out of reach. */
HOT uint16_t link_to(uint32_t earlier, uint32_t stamp)
{
    uint32_t distance = stamp - earlier, far = -(distance >= WINDOW); /* a branch would miss */
    return stamp - ((distance & ~far) | (WINDOW & far));
}

/* Links the positions up to `stop` into their chains, on the way to a search at `at`. */
HOT void link_short(Matcher *m, int at, int stop, bool ranked)
{
    const uint8_t *data = m->data;
    uint32_t origin = m->origin, shift = (m->hash_bits + 2) / 3, mask = (1u << m->hash_bits) - 1;
    int p = m->linked < at - WINDOW ? at - WINDOW : m->linked;
    for (stop = least(stop, m->size - SHORTEST + 1); p < stop; p++) {
        uint32_t hash = ((data[p] << shift ^ data[p + 1]) << shift ^ data[p + 2]) & mask;
        uint32_t stamp = origin + p;
        m->link[(uint16_t)stamp] = link_to(m->latest[hash], stamp);
        m->latest[hash] = stamp;
        if (ranked)
            m->rank[(uint16_t)stamp] = ++m->seen[hash];
    }
    m->linked = p;
}

static void link_ahead(Matcher *m, int at)
{
    if (!m->shortcuts) {
        link_short(m, at, at + AHEAD, false);
        return;
    }
    link_short(m, at, at + AHEAD, true);
    const uint8_t *data = m->data;
    uint32_t origin = m->origin;
    int p = m->linked_long < at - WINDOW ? at - WINDOW : m->linked_long;
    for (int stop = least(at + AHEAD, m->size - LONG + 1); p < stop; p++) {
        uint32_t hash = (word_at(data + p) << (64 - 8 * LONG)) * 0x9e3779b97f4a7c15 >> (64 - 15);
        uint32_t stamp = origin + p;
        m->link_long[(uint16_t)stamp] = link_to(m->latest_long[hash], stamp);
        m->latest_long[hash] = stamp;
    }
    m->linked_long = p;
}

HOT bool same(const uint8_t *a, const uint8_t *b, int n) { return !memcmp(a, b, n); }

/* A search at one position. It has found nothing while `distance` is 0. */
typedef struct {
    const uint8_t *here;
    uint16_t stamp;
    int room, nice, tries;
    int reach, first_reach; /* the latest position of a chain may lie one further off */
    int length, distance;   /* the length to beat */
    int steps;
} Search;

HOT void walk(const Matcher *m, Search *s)
{
    uint16_t stamp = m->link[s->stamp];
    int distance = (uint16_t)(s->stamp - stamp), tries = s->tries;
    if (distance > s->first_reach)
        return;
    do {
        const uint8_t *there = s->here - distance;
        if (same(there + s->length - 1, s->here + s->length - 1, 2)) {
            int length = agreement(there, s->here, s->room);
            s->steps += length / 8;
            if (length > s->length) {
                s->length = length, s->distance = distance;
                if (length >= s->nice)
                    break;
            }
        }
        stamp = m->link[stamp];
        distance = (uint16_t)(s->stamp - stamp);
    } while (--tries && distance <= s->reach);
    s->steps += s->tries - tries;
}

/* `walk` for short chains, where the time goes to branches that miss. Needs a word of room. */
HOT void stroll(const Matcher *m, Search *s)
{
    uint16_t stamp = m->link[s->stamp];
    int distance = (uint16_t)(s->stamp - stamp), tries = s->tries;
    if (distance > s->first_reach)
        return;
    uint64_t word = word_at(s->here);
    uint32_t best = s->length << 16 | 0xffff; /* the nearer of two equals is the greater */
    do {
        const uint8_t *there = s->here - distance;
        uint64_t differ = word ^ word_at(there);
        int length = differ ? __builtin_ctzll(differ) / 8 : agreement(there, s->here, s->room);
        uint32_t found = length << 16 | (0xffff - distance);
        best = found > best ? found : best;
        if (length >= s->nice)
            break;
        stamp = m->link[stamp];
        distance = (uint16_t)(s->stamp - stamp);
    } while (--tries && distance <= s->reach);
    s->length = best >> 16, s->distance = ~best & 0xffff;
}

/* Looks among matches of LONG bytes or more. False if it gave up, as `walk` would be quicker. */
HOT bool leap(const Matcher *m, Search *s)
{
    int to_beat = s->length < LONG ? LONG - 1 : s->length, patience = s->tries;
    uint16_t tail = s->stamp + to_beat + 1 - LONG, stamp = tail;
    for (; patience; patience--) {
        stamp = m->link_long[stamp];
        int distance = (uint16_t)(tail - stamp);
        if (distance > s->first_reach)
            break;
        const uint8_t *there = s->here - distance;
        if (!same(there, s->here, LONG))
            continue;
        int rank = (uint16_t)(m->rank[s->stamp] - m->rank[(uint16_t)(s->stamp - distance)]);
        if (rank > s->tries || (distance > s->reach && rank > 1))
            break;
        int length = agreement(there, s->here, s->room);
        s->steps += length / 8;
        if (length > to_beat) {
            to_beat = s->length = length, s->distance = distance;
            if (length >= s->nice)
                break;
            stamp = tail = s->stamp + length + 1 - LONG;
        }
    }
    s->steps += s->tries - patience;
    return patience;
}

/* The match at `at` that beats `length` and ends by `stop`, or 0. */
HOT Token search(Matcher *m, int at, int stop, int length, bool greedy)
{
    int room = least(stop - at, LONGEST);
    if (room <= length)
        return 0;
    int behind = least(m->before + at - 1, REACH); /* the stream's first byte starts no match */
    Search s = {m->data + at, m->origin + at, room, least(m->effort.nice, room),
                length >= m->effort.good ? m->effort.tries / 4 : m->effort.tries,
                least(behind, REACH - 1), behind, length, 0, 0};
    bool done = false;
    if (!greedy && m->shortcuts && room >= LONG) {
        if ((uint16_t)(s.stamp - m->link[s.stamp]) > behind)
            return 0;
        if (leap(m, &s)) {
            done = s.length >= SHORTEST;
            s.nice = SHORTEST; /* all that is left, and of no use from further off */
            s.reach = s.first_reach = least(behind, FAR_FOR_SHORTEST);
        }
    }
    if (!m->shortcuts && room >= 8)
        stroll(m, &s);
    else if (!done)
        walk(m, &s);
    m->credit -= s.steps;
    return s.distance ? match_of(s.length, s.distance) : 0;
}

/* Each chunk is compressed afresh, after the whole window before it has been linked. */
static void enter_chunk(Matcher *m, int at)
{
    m->chunk_end = at + CHUNK - (m->before + at) % CHUNK;
    if (m->family == ZLIB_GREEDY) {
        m->origin += 2 * WINDOW;
        m->linked = at - WINDOW;
    }
}

HOT Token predict(Matcher *m, int at, Family family)
{
    if (family == GO_QUICK)
        return predict_go_quick(m, at);
    if (family == GO_LAZY)
        return predict_go_lazy(m, at);
    if (at >= m->chunk_end)
        enter_chunk(m, at);
    int stop = least(m->chunk_end, m->size);
    if (family == ZLIB_GREEDY) {
        link_short(m, at, at + 1, false);
        Token found = search(m, at, stop, SHORTEST - 1, true);
        return found ? found : m->data[at];
    }
    if (m->linked < at + LONGEST + 8)
        link_ahead(m, at);
    Token found = m->carried_to == at ? m->carried : search(m, at, stop, SHORTEST - 1, false);
    if (!found || (length_of(found) == SHORTEST && distance_of(found) > FAR_FOR_SHORTEST))
        return m->data[at];
    if (length_of(found) >= m->effort.lazy)
        return found;
    m->carried = search(m, at + 1, stop, length_of(found), false);
    if (!m->carried)
        return found;
    m->carried_to = at + 1;
    return m->data[at];
}

/* Moves past the token that was really sent. Greedy levels link nothing inside a long match. */
HOT int pass(Matcher *m, int at, Token token, Family family)
{
    at += span_of(token);
    if (family == ZLIB_GREEDY && length_of(token) > m->effort.lazy)
        m->linked = at;
    return at;
}

/* Calls a loop that is compiled apart for each family. */
#define BY_FAMILY(loop, m, ...)                                                                    \
    (m->family == ZLIB_LAZY     ? loop(m, __VA_ARGS__, ZLIB_LAZY)                                  \
     : m->family == ZLIB_GREEDY ? loop(m, __VA_ARGS__, ZLIB_GREEDY)                                \
     : m->family == GO_LAZY     ? loop(m, __VA_ARGS__, GO_LAZY)                                    \
                                : loop(m, __VA_ARGS__, GO_QUICK))

HOT bool compare(Matcher *m, int *position, const Token *tokens, int count, Corrections *out,
                 Family family)
{
    int at = *position, agreed = out->agreed;
    for (int i = 0; i < count; i++) {
        Token token = tokens[i];
        if (predict(m, at, family) == token) {
            agreed++;
        } else {
            if (++out->count > out->most)
                return false;
            out->next = put_number(out->next, agreed);
            out->next = put_number(out->next, length_of(token));
            if (length_of(token))
                out->next = put_number(out->next, distance_of(token));
            agreed = 0;
        }
        if (m->credit < 0)
            return false;
        at = pass(m, at, token, family);
    }
    *position = at, out->agreed = agreed;
    return true;
}

bool matcher_compare(Matcher *m, int *at, const Token *tokens, int count, Corrections *out)
{
    return BY_FAMILY(compare, m, at, tokens, count, out);
}

#define NO_MORE (1u << 30) /* more than a number can be, by more than a segment has tokens */

static void await_next(Amendments *a)
{
    a->agreed = a->in.at == 8 * a->in.size ? NO_MORE : take_number(&a->in);
}

void amendments_init(Amendments *a, const uint8_t *data, size_t size)
{
    a->in = (Bits){data, size, 0};
    await_next(a);
}

bool amendments_spent(const Amendments *a) { return a->agreed > NO_MORE / 2; }

static bool amend(Amendments *a, uint8_t literal, Token *token)
{
    uint32_t length = take_number(&a->in), distance = length ? take_number(&a->in) : 0;
    if (length && (length < SHORTEST || length > LONGEST || !distance || distance > WINDOW))
        return false;
    *token = length ? match_of(length, distance) : literal;
    await_next(a);
    return !overrun(&a->in);
}

HOT bool replay(Matcher *m, int *position, Token *tokens, int count, Amendments *a, Family family)
{
    int at = *position;
    for (int i = 0; i < count; i++) {
        if (at >= m->size)
            return false;
        tokens[i] = predict(m, at, family);
        if (a->agreed)
            a->agreed--;
        else if (!amend(a, m->data[at], tokens + i) || at + span_of(tokens[i]) > m->size)
            return false;
        if (m->credit < 0)
            return false;
        at = pass(m, at, tokens[i], family);
    }
    *position = at;
    return true;
}

bool matcher_replay(Matcher *m, int *at, Token *tokens, int count, Amendments *a)
{
    return BY_FAMILY(replay, m, at, tokens, count, a);
}
