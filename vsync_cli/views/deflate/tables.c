/* Huffman codes: reads a block's table, and predicts the one that zlib's family would send.
 *
 * Many codes are optimal for the same counts. The prediction is right only because it breaks every
 * tie as those encoders do, so the order of each step here is part of the format.
 */
#include "deflate.h"

enum { REPEAT = 16, FEW_ZEROS = 17, MANY_ZEROS = 18, STEPS = 19 }; /* what a table is spelled in */
static const uint8_t STEP_ORDER[STEPS] = {16, 17, 18, 0, 8,  7, 9,  6, 10, 5,
                                          11, 4,  12, 3, 13, 2, 14, 1, 15};
static const uint8_t RUN_BITS[] = {2, 3, 7}, RUN_LEAST[] = {3, 3, 11};

void table_fixed(Table *table)
{
    for (int i = 0; i < SYMBOLS; i++)
        table->symbols[i] = i < 144 ? 8 : i < 256 ? 9 : i < 280 ? 7 : 8;
    memset(table->distances, 5, DISTANCES);
}

static bool fits(const uint8_t *widths, int n)
{
    int used = 0;
    for (int i = 0; i < n; i++)
        used += widths[i] ? 1 << (15 - widths[i]) : 0;
    return used <= 1 << 15;
}

static unsigned reversed(unsigned x, int width)
{
    x = (x & 0x5555) << 1 | (x >> 1 & 0x5555);
    x = (x & 0x3333) << 2 | (x >> 2 & 0x3333);
    x = (x & 0x0f0f) << 4 | (x >> 4 & 0x0f0f);
    return ((x & 0xff) << 8 | x >> 8) >> (16 - width);
}

void codes_of(const uint8_t *widths, int n, uint16_t *codes)
{
    unsigned count[16] = {0}, next[16] = {0};
    for (int i = 0; i < n; i++)
        count[widths[i]]++;
    for (int width = 2; width < 16; width++)
        next[width] = 2 * (next[width - 1] + count[width - 1]);
    for (int i = 0; i < n; i++)
        codes[i] = widths[i] ? reversed(next[widths[i]]++, widths[i]) : 0;
}

void decoder_init(Decoder *d, const uint8_t *widths, int n)
{
    uint16_t codes[SYMBOLS], place[16] = {0};
    memset(d, 0, sizeof *d);
    codes_of(widths, n, codes);
    for (int i = 0; i < n; i++)
        d->count[widths[i]]++;
    for (int width = 2; width < 16; width++)
        place[width] = place[width - 1] + d->count[width - 1];
    for (int i = 0; i < n; i++) {
        if (!widths[i])
            continue;
        d->sorted[place[widths[i]]++] = i;
        for (int at = codes[i]; widths[i] <= QUICK && at < 1 << QUICK; at += 1 << widths[i])
            d->quick[at] = i << 4 | widths[i];
    }
}

int decode_slowly(const Decoder *d, uint64_t bits)
{
    int index = 0, passed = 0; /* among the codes of this width; the narrower codes */
    for (int width = 1; width < 16; width++, bits >>= 1) {
        index = 2 * index + (bits & 1);
        if (index < d->count[width])
            return d->sorted[passed + index] << 4 | width;
        index -= d->count[width];
        passed += d->count[width];
    }
    return 0;
}

bool table_read(Table *table, Bits *in)
{
    int symbols = 257 + take(in, 5), distances = 1 + take(in, 5), steps = 4 + take(in, 4);
    uint8_t step_widths[STEPS] = {0}, widths[SYMBOLS + DISTANCES];
    for (int i = 0; i < steps; i++)
        step_widths[STEP_ORDER[i]] = take(in, 3);
    if (!fits(step_widths, STEPS))
        return false;
    Decoder decoder;
    decoder_init(&decoder, step_widths, STEPS);
    for (int n = 0; n < symbols + distances;) {
        int found = decode(&decoder, peek(in)), step = found >> 4;
        in->at += found & 15;
        if (!found || (step == REPEAT && !n))
            return false;
        if (step < REPEAT) {
            widths[n++] = step;
            continue;
        }
        int run = RUN_LEAST[step - REPEAT] + take(in, RUN_BITS[step - REPEAT]);
        if (n + run > symbols + distances)
            return false;
        memset(widths + n, step == REPEAT ? widths[n - 1] : 0, run);
        n += run;
    }
    memset(table, 0, sizeof *table);
    memcpy(table->symbols, widths, symbols);
    memcpy(table->distances, widths + symbols, distances);
    return !overrun(in) && fits(widths, symbols) && fits(widths + symbols, distances);
}

/* A node of the tree is weight << 32 | height << 16 | number. Numbers take no part in its order. */
typedef uint64_t Node;
static bool no_later(Node a, Node b) { return a >> 16 <= b >> 16; }
static int height_of(Node node) { return node >> 16 & 0xffff; }

static void sink(Node *heap, int size, int at) /* the heap counts from 1 */
{
    Node node = heap[at];
    for (int child; (child = 2 * at) <= size; at = child) {
        child += child < size && no_later(heap[child + 1], heap[child]);
        if (no_later(node, heap[child]))
            break;
        heap[at] = heap[child];
    }
    heap[at] = node;
}

/* Gives the symbols codes of at most `widest` bits. Returns one more than the last that has one. */
static int choose_widths(const uint32_t *counts, int n, int widest, uint8_t *widths)
{
    Node heap[SYMBOLS + 1];
    int size = 0, stop = 0;
    for (int i = 0; i < n; i++)
        if (counts[i])
            heap[++size] = (Node)counts[i] << 32 | i, stop = i + 1;
    while (size < 2)
        heap[++size] = (Node)1 << 32 | (stop < 3 ? stop++ : 0);
    for (int at = size / 2; at; at--)
        sink(heap, size, at);

    uint16_t taken[2 * SYMBOLS]; /* 2k and 2k + 1 are the children of node n + k */
    int count = 0;
    while (size > 1) {
        Node a = heap[1];
        heap[1] = heap[size--];
        sink(heap, size, 1);
        Node b = heap[1];
        Node height = 1 + (height_of(a) > height_of(b) ? height_of(a) : height_of(b));
        heap[1] = ((a >> 32) + (b >> 32)) << 32 | height << 16 | (n + count / 2);
        sink(heap, size, 1);
        taken[count++] = a & 0xffff;
        taken[count++] = b & 0xffff;
    }

    uint8_t depth[2 * SYMBOLS] = {0};
    int leaves[16] = {0}, too_deep = 0;
    for (int i = count - 1; i >= 0; i--) {
        int wanted = depth[n + i / 2] + 1;
        too_deep += wanted > widest;
        depth[taken[i]] = least(wanted, widest);
        leaves[depth[taken[i]]] += taken[i] < n;
    }
    memcpy(widths, depth, n);
    if (!too_deep)
        return stop;
    for (; too_deep > 0; too_deep -= 2) { /* hang one leaf that is too deep beside a higher one */
        int width = widest - 1;
        while (!leaves[width])
            width--;
        leaves[width]--, leaves[width + 1] += 2, leaves[widest]--;
    }
    for (int i = 0, width = widest; i < count; i++) {
        if (taken[i] >= n)
            continue;
        while (!leaves[width])
            width--;
        leaves[width]--;
        widths[taken[i]] = width;
    }
    return stop;
}

/* Appends the steps that spell the widths, each as step | extra << 5. */
static uint16_t *spell(const uint8_t *widths, int n, uint16_t *out)
{
    for (int at = 0; at < n;) {
        int width = widths[at], run = 1;
        while (at + run < n && widths[at + run] == width)
            run++;
        at += run;
        if (width)
            *out++ = width, run--;
        while (run >= 3) {
            int part = least(run, width ? 6 : 138);
            int step = width ? REPEAT : part <= 10 ? FEW_ZEROS : MANY_ZEROS;
            *out++ = step | (part - RUN_LEAST[step - REPEAT]) << 5;
            run -= part;
        }
        while (run--)
            *out++ = width;
    }
    return out;
}

void table_predict(Table *table, const Token *tokens, int count, Pen *pen)
{
    uint32_t symbol_counts[SYMBOLS] = {[END_OF_BLOCK] = 1}, distance_counts[DISTANCES] = {0};
    uint32_t head_counts[HEADS] = {0};
    for (int i = 0; i < count; i++) {
        bool match = length_of(tokens[i]);
        head_counts[head_of(tokens[i])]++;
        distance_counts[code_distance(distance_of(tokens[i]) + !match).symbol] += match;
    }
    memcpy(symbol_counts, head_counts, END_OF_BLOCK * sizeof *head_counts);
    for (int length = SHORTEST; length <= LONGEST; length++)
        symbol_counts[code_length(length).symbol] += head_counts[END_OF_BLOCK + length];
    int symbols = choose_widths(symbol_counts, SYMBOLS, 15, table->symbols);
    int distances = choose_widths(distance_counts, DISTANCES, 15, table->distances);

    uint16_t spelled[SYMBOLS + DISTANCES], codes[STEPS];
    uint16_t *end = spell(table->distances, distances, spell(table->symbols, symbols, spelled));
    uint32_t step_counts[STEPS] = {0};
    uint8_t widths[STEPS];
    for (uint16_t *step = spelled; step < end; step++)
        step_counts[*step & 31]++;
    choose_widths(step_counts, STEPS, 7, widths);
    codes_of(widths, STEPS, codes);
    int steps = STEPS;
    while (steps > 4 && !widths[STEP_ORDER[steps - 1]])
        steps--;

    put(pen, (symbols - 257) | (distances - 1) << 5 | (steps - 4) << 10, 14);
    for (int i = 0; i < steps; i++)
        put(pen, widths[STEP_ORDER[i]], 3);
    for (uint16_t *next = spelled; next < end; next++) {
        int step = *next & 31;
        put(pen, codes[step], widths[step]);
        if (step >= REPEAT)
            put(pen, *next >> 5, RUN_BITS[step - REPEAT]);
    }
}
