/* Samples windows of several lengths by their own hashes, and sketches the samples. See gauge.py.
 *
 * With P[e] the sum of x[i] m^i for i below e, the window of n symbols that ends at e has the hash
 * (P[e] - P[e - n]) m^-e. So one running sum serves every length.
 */
#include "kernels.h"

#include <stdlib.h>
#include <string.h>

enum {
    ROW = 1024,                                /* places taken at a time */
    REACH = UNIT << 2 * (MAX_GAUGE_SPANS - 1), /* the longest window */
    ROOM = 4 * REACH / ROW * ROW,
    DULL = 16,             /* samples that were due in a stretch, if none in it is to mean much */
    MOST_SAMPLES = 1 << 21, /* of one length */
    MOST_LANDMARKS = 1 << 11,
};

typedef struct {
    uint32_t *keys, last, least, threshold;
    int window;
    size_t count, room;
    bool has_fresh;      /* since the stretch began */
    uint64_t *landmarks; /* the mixed key and the end of each sample of a deep stratum */
    size_t landmark_count, landmark_room;
} Samples;

struct Gauge {
    uint64_t seed, deep;
    uint32_t salt, power, inverse; /* the last two are those of the row's start */
    int spans, all_spans;          /* the second counts that of short windows */
    int64_t seen, stretch;
    size_t filled;
    bool failed;
    Samples samples[MAX_GAUGE_SPANS + 1], blocks[MAX_GAUGE_SPANS];
    uint32_t powers[ROW + 1], inverses[ROW + 1], scales[ROW], sums[REACH + ROOM + 1];
};

Gauge *gauge_new(uint64_t seed, int spans, int rarity, int depth, int short_window,
                 int short_rarity)
{
    Gauge *gauge = calloc(1, sizeof *gauge);
    if (!gauge)
        return NULL;
    uint64_t multiplier = multiplier_of(&seed);
    gauge->power = gauge->powers[0] = gauge->inverses[0] = 1;
    gauge->inverse = (uint32_t)next_random(&seed) | 1;
    gauge->salt = (uint32_t)next_random(&seed);
    gauge->seed = next_random(&seed);
    for (uint32_t i = 1, inverse = (uint32_t)inverse_of(multiplier); i <= ROW; i++) {
        gauge->powers[i] = gauge->powers[i - 1] * (uint32_t)multiplier;
        gauge->inverses[i] = gauge->inverses[i - 1] * inverse;
    }
    gauge->stretch = (int64_t)DULL << rarity < ROW ? ROW : (int64_t)DULL << rarity;
    gauge->spans = spans, gauge->all_spans = spans + !!short_window;
    gauge->deep = low_bits(depth);
    for (int span = 0; span < gauge->all_spans; span++) {
        Samples *samples = &gauge->samples[span];
        samples->least = UINT32_MAX;
        samples->window = span < spans ? UNIT << 2 * span : short_window;
        samples->threshold = 1u << (32 - (span < spans ? rarity : short_rarity));
    }
    return gauge;
}

void gauge_free(Gauge *gauge)
{
    for (int span = 0; gauge && span < gauge->all_spans; span++) {
        free(gauge->samples[span].keys);
        free(gauge->samples[span].landmarks);
    }
    for (int span = 0; gauge && span < gauge->spans; span++)
        free(gauge->blocks[span].keys);
    free(gauge);
}

static void keep(Gauge *gauge, Samples *samples, uint32_t key)
{
    if (samples->count == MOST_SAMPLES)
        return;
    if (grow(&samples->keys, &samples->room, samples->count + 1, sizeof key))
        samples->keys[samples->count++] = key;
    else
        gauge->failed = true;
}

static uint64_t mixed(const Gauge *gauge, uint32_t key, uint64_t earlier)
{
    uint64_t state = gauge->seed + (earlier << 32 | key);
    return next_random(&state);
}

/* The hash has few bits left once it is known to be small, so its last four symbols add theirs. */
static uint32_t key_of(const uint32_t *sum, uint32_t scale, uint32_t h)
{
    return h * 0x9e3779b1u + (sum[0] - sum[-4]) * scale;
}

/* A window that repeats the one sampled before it counts once. One of zeros, whose hash is the
 * salt, never counts: the receiver can make those for itself. */
static void sample(Gauge *gauge, Samples *samples, const uint32_t *sums, int i, uint32_t h)
{
    uint32_t key = key_of(sums + i, gauge->scales[i], h);
    if (key == samples->last || h == gauge->salt)
        return;
    samples->has_fresh = true;
    keep(gauge, samples, samples->last = key);
    uint64_t z = mixed(gauge, key, 0);
    size_t count = samples->landmark_count;
    if (!(z & gauge->deep) && count < MOST_LANDMARKS &&
        grow(&samples->landmarks, &samples->landmark_room, count + 1, 2 * sizeof z)) {
        samples->landmarks[2 * count] = z;
        samples->landmarks[2 * count + 1] = gauge->seen + i + 1;
        samples->landmark_count++;
    }
}

/* The windows that are blocks. They are as many as the others sampled, or else all there are. */
static void sample_blocks(Gauge *gauge, int span, const uint32_t *sums, int count)
{
    const int size = gauge->samples[span].window;
    for (int i = size - 1 - gauge->seen % size; i < count; i += size) {
        uint32_t h = (sums[i] - sums[i - size]) * gauge->scales[i] + gauge->salt;
        if (h < (uint64_t)gauge->samples[span].threshold * size && h != gauge->salt)
            keep(gauge, &gauge->blocks[span], key_of(sums + i, gauge->scales[i], h));
    }
}

static void portable_scan(Gauge *gauge, int span, const uint32_t *sums, int from, int count)
{
    Samples *samples = &gauge->samples[span];
    for (int i = from; i < count; i++) {
        uint32_t h = (sums[i] - sums[i - samples->window]) * gauge->scales[i] + gauge->salt;
        samples->least = h < samples->least ? h : samples->least;
        if (h < samples->threshold)
            sample(gauge, samples, sums, i, h);
    }
    if (span < gauge->spans)
        sample_blocks(gauge, span, sums, count);
}

#ifdef HAVE_VECTOR
VECTOR static void vector_scan(Gauge *gauge, int span, const uint32_t *sums, int count)
{
    Samples *samples = &gauge->samples[span];
    const uint32_t *earlier = sums - samples->window;
    const Ints salt = (Ints){0} + gauge->salt, most = (Ints){0} + (samples->threshold - 1);
    Ints least = (Ints){0} + samples->least;
    uint32_t hits[ROW / 32] = {0};
    for (int group = 0; group < count / 32; group++) {
        Ints h[32 / INTS];
        for (int j = 0; j < 32 / INTS; j++) {
            size_t i = 32 * (size_t)group + INTS * j;
            Ints windows = AT(Ints, sums + i) - AT(Ints, earlier + i);
            h[j] = windows * AT(Ints, gauge->scales + i) + salt;
            least = lesser(least, h[j]);
        }
        hits[group] = which_at_most(h, most);
    }
    for (int group = 0; group < count; group += 64) {
        uint64_t found;
        for (memcpy(&found, hits + group / 32, 8); found; found &= found - 1) {
            int i = group + __builtin_ctzll(found);
            uint32_t h = (sums[i] - earlier[i]) * gauge->scales[i] + gauge->salt;
            sample(gauge, samples, sums, i, h);
        }
    }
    uint32_t lanes[INTS];
    memcpy(lanes, &least, sizeof lanes);
    for (int lane = 0; lane < INTS; lane++)
        samples->least = lanes[lane] < samples->least ? lanes[lane] : samples->least;
    portable_scan(gauge, span, sums, count - count % 32, count);
}
#endif

/* `count` symbols that lie within one row, from its place `at` on. */
INLINE void add_row(Gauge *gauge, const uint8_t *restrict x, int at, int count, bool is_vector)
{
    uint32_t *restrict sums = gauge->sums + REACH + gauge->filled + 1, *restrict scales =
                                                                           gauge->scales;
    const uint32_t power = gauge->power, inverse = gauge->inverse;
    const uint32_t *restrict powers = gauge->powers + at, *restrict inverses = gauge->inverses + at;
    for (int i = 0; i < count; i++) {
        sums[i] = x[i] * (powers[i] * power);
        scales[i] = inverses[i + 1] * inverse;
    }
    accumulate(sums, count, sums[-1], is_vector);
}

#ifdef HAVE_VECTOR
VECTOR static void vector_row(Gauge *gauge, const uint8_t *x, int at, int count)
{
    add_row(gauge, x, at, count, true);
    for (int span = 0; span < gauge->all_spans; span++)
        vector_scan(gauge, span, gauge->sums + REACH + gauge->filled + 1, count);
}
#endif

static void take_row(Gauge *gauge, const uint8_t *x, int at, int count)
{
#ifdef HAVE_VECTOR
    if (use_vector) {
        vector_row(gauge, x, at, count);
        return;
    }
#endif
    add_row(gauge, x, at, count, false);
    for (int span = 0; span < gauge->all_spans; span++)
        portable_scan(gauge, span, gauge->sums + REACH + gauge->filled + 1, 0, count);
}

/* A stretch without a fresh sample repeats a few windows. The least of them stands for it. */
static void end_stretch(Gauge *gauge)
{
    int64_t due = gauge->stretch * gauge->samples[0].threshold >> 32;
    for (int span = 0; span < gauge->spans; span++) {
        Samples *samples = &gauge->samples[span];
        for (int64_t i = 0; !samples->has_fresh && samples->least != gauge->salt && i < due; i++)
            keep(gauge, samples, samples->least);
        samples->has_fresh = false;
        samples->least = UINT32_MAX;
    }
}

void gauge_feed(Gauge *gauge, const uint8_t *x, size_t n)
{
    while (n) {
        int at = gauge->seen % ROW, count = (int)least(n, ROW - at);
        take_row(gauge, x, at, count);
        x += count, n -= count, gauge->seen += count, gauge->filled += count;
        if (at + count == ROW) {
            gauge->power *= gauge->powers[ROW];
            gauge->inverse *= gauge->inverses[ROW];
        }
        if (gauge->seen % gauge->stretch == 0)
            end_stretch(gauge);
        if (gauge->filled == ROOM) {
            memmove(gauge->sums, gauge->sums + ROOM, (REACH + 1) * sizeof *gauge->sums);
            gauge->filled = 0;
        }
    }
}

static void sort_keys(uint32_t *keys, uint32_t *spare, size_t count)
{
    for (int shift = 0; shift < 32; shift += 8) {
        size_t starts[257] = {0};
        for (size_t i = 0; i < count; i++)
            starts[(keys[i] >> shift & 255) + 1]++;
        for (int digit = 1; digit < 256; digit++)
            starts[digit] += starts[digit - 1];
        for (size_t i = 0; i < count; i++)
            spare[starts[keys[i] >> shift & 255]++] = keys[i];
        uint32_t *sorted = spare;
        spare = keys, keys = sorted;
    }
}

/* Each sample, with how often its key came before, flips one bit of one stratum.
 * Returns how many there are, or -1 without memory. */
int64_t gauge_sketch(Gauge *gauge, int span, bool of_blocks, int strata, int width, uint8_t *zeroed,
                     int64_t *distinct)
{
    Samples *samples = &(of_blocks ? gauge->blocks : gauge->samples)[span];
    uint32_t *spare = malloc(samples->count * sizeof *spare + 1);
    if (!spare || gauge->failed)
        return free(spare), -1;
    sort_keys(samples->keys, spare, samples->count);
    free(spare);
    for (size_t i = 0, before = 0; i < samples->count; i++) {
        before = i && samples->keys[i] == samples->keys[i - 1] ? before + 1 : 0;
        *distinct += !before;
        uint64_t z = mixed(gauge, samples->keys[i], before);
        uint64_t bit =
            __builtin_ctzll(z | 1ull << (strata - 1)) * width + ((z >> 32) * width >> 32);
        zeroed[bit / 8] ^= 1 << bit % 8;
    }
    return samples->count;
}

size_t gauge_landmarks(const Gauge *gauge, int span, const uint64_t **pairs)
{
    *pairs = gauge->samples[span].landmarks;
    return gauge->samples[span].landmark_count;
}
