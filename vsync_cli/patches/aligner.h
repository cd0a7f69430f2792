/* Lines new contents up with old ones, as runs that are copied from the old and then corrected. */
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define BLOCK_BITS 16
#define BLOCK (1 << BLOCK_BITS) /* the old contents are read in blocks of this size */
#define SLOTS 1024              /* blocks that are kept */
#define RECENT 16               /* offsets that are tried before the index */
#define MOST_WINDOW (1 << 18)

typedef struct {
    int64_t start, stop, offset; /* the old contents have [start, stop) at start + offset */
} Run;

typedef struct {
    int64_t size;
    void (*load)(void *owner, int64_t start, int64_t stop, uint8_t *into);
    void *owner;
    uint8_t *cache;
    int64_t cached[SLOTS]; /* the block in each slot, or -1 */
    uint32_t *index;       /* by hash: a tag of 8 bits, and one more than a place over `stride` */
    int index_bits, span;
    int64_t stride, recent[RECENT]; /* the current offset comes first */
} Aligner;

/* Set `size`, `load` and `owner` first. Returns false if memory is short. */
bool aligner_open(Aligner *aligner);
void aligner_close(Aligner *aligner);

/* Aligns the n bytes that begin at `start` in the new contents. `runs` needs room for n / 4 + 2.
 * Returns how many there are. */
size_t align(Aligner *aligner, const uint8_t *window, int64_t start, int64_t n, Run *runs);

/* Lists the bytes that the runs get wrong: each one's place among all the bytes that they copy, and
 * what must be added to it. Both lists need room for n. Returns their length. */
size_t list_corrections(Aligner *aligner, const uint8_t *window, int64_t start, const Run *runs,
                        size_t count, int64_t *places, uint8_t *differences);
