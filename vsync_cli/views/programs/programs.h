/* Splits a program into a masked image and a list of targets, and joins the two again.
 *
 * One walk serves both directions, so that they cannot drift apart. It finds each field from bytes
 * that masking leaves alone, or by the MARK that masking leaves there. Nothing here knows Python
 * or ELF's headers. docs/internals/programs.md defines the terms.
 */
#ifndef VSYNC_PROGRAMS_H
#define VSYNC_PROGRAMS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

typedef enum { X86_64, AARCH64 } Machine;

typedef enum {
    CODE,
    CONSTANTS,
    VARIABLES,
    POINTERS, /* data that holds addresses as they are, even if the program may be moved */
    RELOCATIONS,
    SYMBOLS,
    FRAMES,
    FRAME_INDEX,
    GO_FUNCTIONS,
    GO_TYPES,
    GO_TYPE_LINKS,
    OTHER,
    REGION_KINDS,
} RegionKind;

typedef struct {
    uint32_t kind, start, size, address;
} Region;

/* Regions lie within the image, in order and apart. Addresses are taken modulo 2^32. */
typedef struct {
    uint32_t machine;
    uint32_t is_fixed;  /* it is loaded at its own addresses, so code and data hold those */
    uint32_t low, span; /* of all its addresses */
    uint32_t upper;     /* the high half of each */
    uint32_t count;
    Region regions[];
} Layout;

enum { MOST_IMAGE = 1 << 30, MOST_REGIONS = 256 };

typedef enum { CALL, JUMP, OPERAND, POINTER, OFFSET, FIELD_KINDS } FieldKind;

typedef struct {
    uint8_t *image;
    const Layout *layout;
    bool splits;
    uint32_t *targets; /* written by a split. A join reads them, or zeros if they are NULL. */
    uint32_t *places;  /* if not NULL, gets each field's offset in the image; they rise */
    uint8_t *kinds;    /* likewise */
    size_t count, room; /* fields past the room are counted, and otherwise lost */
} Walk;

/* Masks the image in place, or restores it. A split is undone exactly unless the image holds one
 * of a few unlikely words, so the caller must try. False if memory runs out. */
bool walk_program(Walk *);

typedef struct {
    const uint8_t *masked;
    uint32_t size;
    const Layout *layout;
    const uint32_t *places, *targets; /* of its fields; the targets may not be known */
    const uint8_t *kinds;
    uint32_t count;
} Program;

/* What the walkers of regions share. */

#define MARK 0xa7b1c5e3u /* stands in a word that is a field only if its value is a likely one */

static inline uint32_t load32(const uint8_t *p)
{
    return p[0] | p[1] << 8 | p[2] << 16 | (uint32_t)p[3] << 24;
}

static inline uint64_t load64(const uint8_t *p)
{
    return load32(p) | (uint64_t)load32(p + 4) << 32;
}

static inline void store32(uint8_t *p, uint32_t x)
{
    p[0] = x, p[1] = x >> 8, p[2] = x >> 16, p[3] = x >> 24;
}

static inline void store64(uint8_t *p, uint64_t x) { store32(p, x), store32(p + 4, x >> 32); }

/* Notes a field, and returns its target: the one given if this is a split. */
static inline uint32_t next_target(Walk *w, const uint8_t *p, FieldKind kind, uint32_t target)
{
    size_t i = w->count++;
    if (i >= w->room)
        return target;
    if (w->places)
        w->places[i] = p - w->image, w->kinds[i] = kind;
    if (w->splits)
        return w->targets[i] = target;
    return w->targets ? w->targets[i] : 0;
}

/* A word that holds its target less `base`. It is masked with `mark`. */
static inline void field(Walk *w, uint8_t *p, FieldKind kind, uint32_t base, uint32_t mark)
{
    uint32_t target = next_target(w, p, kind, load32(p) + base);
    store32(p, w->splits ? mark : target - base);
}

/* A word that is a field if a split finds it `likely`. Returns whether it is one. */
static inline bool field_if(Walk *w, bool likely, uint8_t *p, FieldKind kind, uint32_t base)
{
    bool is_field = load32(p) == MARK || (w->splits && likely);
    if (is_field)
        field(w, p, kind, base, MARK);
    return is_field;
}

/* A word that is masked as its difference from `expected`. Returns its true value. */
static inline uint32_t difference(const Walk *w, uint8_t *p, uint32_t expected)
{
    uint32_t x = load32(p);
    store32(p, w->splits ? x - expected : x + expected);
    return w->splits ? x : x + expected;
}

/* A difference where that is under `reach`, and otherwise a field. Returns its true value. */
static inline uint32_t near_or_field(Walk *w, uint8_t *p, uint32_t expected, uint32_t reach,
                                     uint32_t base)
{
    uint32_t x = load32(p);
    if (w->splits ? x - expected < reach : x != MARK)
        return difference(w, p, expected);
    field(w, p, OFFSET, base, MARK);
    return w->splits ? x : load32(p);
}

static inline bool is_address(const Layout *l, uint32_t x) { return x - l->low < l->span; }

const Region *first_region(const Layout *, RegionKind); /* or NULL */
Region all_code(const Layout *);                         /* the span from first to last */

void walk_x86_code(Walk *, const Region *);
void walk_arm_code(Walk *, const Region *);
bool walk_pointer(Walk *, uint8_t *slot, bool is_bare); /* returns whether it is a field */
void walk_data(Walk *, const Region *);
void walk_relocations(Walk *, const Region *);
void fold_relocations(Walk *);   /* before a split's walk */
void unfold_relocations(Walk *); /* after a join's */
void walk_symbols(Walk *, const Region *);
void walk_frames(Walk *, const Region *);
bool toggle_frame_index(Walk *); /* while the frames are not masked; false if memory runs out */
void walk_go_functions(Walk *, const Region *);
void walk_go_types(Walk *, const Region *);
void walk_go_type_links(Walk *, const Region *);

#endif
