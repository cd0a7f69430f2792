/* An adaptive arithmetic coder for instructions. docs/internals/conversation.md gives its format.
 *
 * Writing and reading take the same path: each function is given the value when it writes,
 * ignores it when it reads, and returns the value either way. So the two cannot drift apart.
 */
#include "kernels.h"

#include <stdlib.h>
#include <string.h>

#define HALF 0x80000000u
#define QUARTER 0x40000000u

enum {
    TABLES = 4093,
    ENTRIES = 48,
    NUMBER_MEMORY = 2048, /* weights are halved past these totals, to follow a change of habit */
    FLAG_MEMORY = 1024,
};

typedef struct {
    uint64_t key, values[ENTRIES];
    uint16_t weights[ENTRIES], used;
} Table;

struct Coder {
    bool reading, starved;
    uint32_t low, high, code;
    size_t owed; /* opposite bits that follow the next one written */
    uint8_t *message;
    size_t capacity, at; /* in bytes; in bits */
    Table tables[TABLES];
    uint16_t flag_counts[TABLES][4][2];
};

Coder *coder_new(void) { return calloc(1, sizeof(Coder)); }

void coder_free(Coder *coder)
{
    if (coder)
        free(coder->message);
    free(coder);
}

static unsigned take_bit(Coder *coder)
{
    size_t at = coder->at++;
    return at / 8 < coder->capacity ? coder->message[at / 8] >> (7 - at % 8) & 1 : 0;
}

static void put_bit(Coder *coder, unsigned bit)
{
    if (coder->at / 8 == coder->capacity) {
        uint8_t *larger = realloc(coder->message, 2 * coder->capacity);
        coder->starved |= !larger;
        if (!larger)
            return;
        memset(larger + coder->capacity, 0, coder->capacity);
        coder->message = larger;
        coder->capacity *= 2;
    }
    coder->message[coder->at / 8] |= bit << (7 - coder->at % 8);
    coder->at++;
}

static void settle_bit(Coder *coder, unsigned bit)
{
    for (put_bit(coder, bit); coder->owed; coder->owed--)
        put_bit(coder, !bit);
}

bool coder_begin(Coder *coder, const uint8_t *message, size_t n)
{
    uint8_t *buffer = calloc(n + 1, 1);
    if (!buffer)
        return false;
    free(coder->message);
    coder->message = message ? memcpy(buffer, message, n) : buffer;
    coder->capacity = n + 1;
    coder->reading = message != NULL;
    coder->low = coder->code = coder->owed = coder->at = 0;
    coder->high = UINT32_MAX;
    for (int i = 0; coder->reading && i < 32; i++)
        coder->code = coder->code << 1 | take_bit(coder);
    return true;
}

const uint8_t *coder_end(Coder *coder, size_t *bits)
{
    if (!coder->reading) {
        coder->owed++;
        settle_bit(coder, coder->low >= QUARTER);
    }
    *bits = coder->reading ? coder->at - 30 : coder->at;
    return coder->starved ? NULL : coder->message;
}

/* Where the message being read points, on a scale of `total`. */
static uint32_t point(const Coder *coder, uint32_t total)
{
    uint64_t range = (uint64_t)coder->high - coder->low + 1;
    return (((uint64_t)coder->code - coder->low + 1) * total - 1) / range;
}

/* Narrows the interval to [from, to) of `total`, and moves out the bits that this settles. */
static void narrow(Coder *coder, uint32_t from, uint32_t to, uint32_t total)
{
    uint64_t range = (uint64_t)coder->high - coder->low + 1;
    coder->high = coder->low + (uint32_t)(range * to / total - 1);
    coder->low += range * from / total;
    for (;;) {
        bool upper = coder->low >= HALF, settled = upper || coder->high < HALF;
        if (!settled && (coder->low < QUARTER || coder->high >= HALF + QUARTER))
            return;
        uint32_t base = upper ? HALF : settled ? 0 : QUARTER;
        coder->low = (coder->low - base) << 1;
        coder->high = (coder->high - base) << 1 | 1;
        if (coder->reading)
            coder->code = (coder->code - base) << 1 | take_bit(coder);
        else if (settled)
            settle_bit(coder, upper);
        else
            coder->owed++;
    }
}

static unsigned code_bit(Coder *coder, unsigned bit, uint32_t zeros, uint32_t ones)
{
    if (coder->reading)
        bit = point(coder, zeros + ones) >= zeros;
    narrow(coder, bit ? zeros : 0, bit ? zeros + ones : zeros, zeros + ones);
    return bit;
}

/* The lowest `count` bits of `value`, under a leading one. */
static uint64_t code_digits(Coder *coder, uint64_t value, int count)
{
    uint64_t result = 1;
    while (count--)
        result = result << 1 | code_bit(coder, value >> count & 1, 1, 1);
    return result;
}

/* Elias's delta code of value + 1. */
static uint64_t code_plainly(Coder *coder, uint64_t value)
{
    int length = 64 - __builtin_clzll(++value | 1), order = 0;
    while (order < 5 && code_bit(coder, length >> (order + 1) != 0, 1, 1))
        order++;
    length = (int)code_digits(coder, length, order);
    return code_digits(coder, value, length - 1) - 1;
}

static Table *table_for(Coder *coder, uint64_t key)
{
    Table *table = &coder->tables[key % TABLES];
    if (table->key != key) {
        table->key = key;
        table->used = 0;
    }
    return table;
}

/* Codes a value that the table holds, or else an escape, which weighs as much as it has entries. */
static bool code_from(Coder *coder, const Table *table, uint64_t *value)
{
    uint32_t total = table->used, from = 0;
    if (!total)
        return false;
    for (int i = 0; i < table->used; i++)
        total += table->weights[i];
    uint32_t target = coder->reading ? point(coder, total) : 0;
    for (int i = 0; i < table->used; from += table->weights[i++])
        if (coder->reading ? target < from + table->weights[i] : table->values[i] == *value) {
            narrow(coder, from, from + table->weights[i], total);
            *value = table->values[i];
            return true;
        }
    narrow(coder, from, total, total);
    return false;
}

static void learn(Table *table, uint64_t value)
{
    int found = -1, lightest = 0, total = 0, kept = 0;
    for (int i = 0; i < table->used; i++) {
        total += table->weights[i];
        found = table->values[i] == value ? i : found;
        lightest = table->weights[i] < table->weights[lightest] ? i : lightest;
    }
    if (found >= 0) {
        table->weights[found] += 2;
    } else {
        found = table->used < ENTRIES ? table->used++ : lightest;
        table->values[found] = value;
        table->weights[found] = 1;
    }
    if (total <= NUMBER_MEMORY)
        return;
    for (int i = 0; i < table->used; i++)
        if (table->weights[i] > 1) {
            table->values[kept] = table->values[i];
            table->weights[kept++] = table->weights[i] / 2;
        }
    table->used = kept;
}

/* Tries what this context has seen, then what the model has, then spells the number out:
 * as its distance below `ceiling`, when there is one. */
uint64_t coder_number(Coder *coder, uint32_t model, uint32_t context, uint64_t value,
                      uint64_t ceiling)
{
    Table *narrower = table_for(coder, ((uint64_t)context + 1) * 64 + model % 64);
    if (!code_from(coder, narrower, &value)) {
        Table *wider = table_for(coder, model % 64);
        if (!code_from(coder, wider, &value))
            value = ceiling ? ceiling - code_plainly(coder, ceiling - value)
                            : code_plainly(coder, value);
        learn(wider, value);
    }
    learn(narrower, value);
    return value;
}

/* A flag is predicted from the one before. The last of several is a case of its own when none
 * before it was set, for a piece is split only when something in it is wrong. */
void coder_flags(Coder *coder, uint32_t context, uint8_t *flags, size_t count)
{
    bool any = false;
    for (size_t i = 0; i < count; any |= flags[i++]) {
        int state = i == 0 ? 2 : i == count - 1 && !any ? 3 : flags[i - 1];
        uint16_t *counts = coder->flag_counts[context % TABLES][state];
        flags[i] = code_bit(coder, flags[i] != 0, 2 * counts[0] + 1, 2 * counts[1] + 1);
        if (++counts[flags[i]] + counts[!flags[i]] > FLAG_MEMORY) {
            counts[0] /= 2;
            counts[1] /= 2;
        }
    }
}
