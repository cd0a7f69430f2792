/* Spells targets that the receiver cannot predict, by what both ends know of the others.
 *
 * Each target becomes a token, and perhaps a number. docs/programs.md states the model.
 */
#ifndef VSYNC_OUTRIGHT_H
#define VSYNC_OUTRIGHT_H

#include "programs.h"

/* A field's state. */
enum { OPEN, KNOWN, LAST /* it waits for the last pass */ };

/* Tokens; ranks; the first bytes of distances; their other bytes. Each compresses best apart. */
enum { TOKENS, RANKS, NEAR_BYTES, FAR_BYTES, STREAMS };
enum { LONGEST_NUMBER = 5 };

typedef struct {
    uint8_t *next, *end;
} Stream;

typedef struct {
    uint32_t *targets; /* of all fields. Reading fills in those that are spelled. */
    const uint8_t *states;
    uint32_t count;
    const uint32_t *spelled; /* which fields, in rising order; none of them is KNOWN */
    uint32_t spelled_count;
    Stream streams[STREAMS]; /* to write, each has room for LONGEST_NUMBER bytes a target */
    bool writes;
} Spelling;

/* False if memory runs out. What is read past a stream's end is zeros. */
bool spell_targets(Spelling *);

/* Sorts by the high 32 bits, and keeps the order of equals. `spare` is as long. */
void sort_by_high_half(uint64_t *values, uint64_t *spare, uint32_t count);

#endif
