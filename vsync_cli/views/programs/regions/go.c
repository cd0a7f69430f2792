/* Masks the tables of Go's runtime, as Go 1.18 and later lay them out. */
#include "../programs.h"

#define GO_1_18 0xfffffff0u
#define GO_1_20 0xfffffff1u /* which added each function's first line */
#define FUNCTION_DATA 0xc0000000u /* its offsets are given addresses of their own, from here on */
#define TYPE_MARK 0xa7b1c5e6u /* like MARK, for offsets among the types and for those into code */
#define CODE_MARK 0xa7b1c5e7u

enum { HEADER = 72, COUNT = 8, NAMES = 32, UNITS = 40, STEPS = 56, FUNCTIONS = 64 }; /* offsets */
enum { DATA_KINDS = 8, REACH = 1 << 12 };

/* The linker writes each distinct item once, when a function first needs it. So an offset is
 * either just past the last new one, or else a field. 0 and ~0 stand for none. */
static void walk_offset(Walk *w, uint8_t *p, uint32_t *latest, uint32_t base)
{
    uint32_t x = load32(p);
    if (x + 1 <= 1)
        return;
    if (w->splits ? x - *latest - 1 < REACH : x != MARK) {
        *latest = difference(w, p, *latest);
        return;
    }
    field(w, p, OFFSET, base, MARK);
    x = w->splits ? x : load32(p);
    *latest = x > *latest ? x : *latest;
}

/* A record of an inlined call has a small number, and then where a name begins. */
static void walk_inlined_calls(Walk *w, const Region *r, uint32_t from, const Region *table)
{
    const uint8_t *header = w->image + table->start;
    uint32_t names = load32(header + NAMES), size = load32(header + UNITS) - names;
    if (names > table->size || size > table->size - names)
        return;
    for (uint32_t at = from + 4; at + 12 <= r->size; at += 4) {
        uint8_t *p = w->image + r->start + at;
        uint32_t name = load32(p);
        bool is_likely = load32(p - 4) < 32 && name - 1 < size - 1 && size &&
                         !header[names + name - 1] && name >= 256;
        if (field_if(w, is_likely, p, OFFSET, table->address + names))
            at += 12;
    }
}

void walk_go_functions(Walk *w, const Region *r)
{
    uint8_t *table = w->image + r->start;
    if (r->size < HEADER || (load32(table) != GO_1_18 && load32(table) != GO_1_20))
        return;
    uint32_t count = load32(table + COUNT), first = load32(table + FUNCTIONS);
    uint32_t names = r->address + load32(table + NAMES), steps = r->address + load32(table + STEPS);
    uint32_t fixed = load32(table) == GO_1_20 ? 44 : 40;
    if (first < HEADER || first > r->size || count >= (r->size - first) / 8)
        return;
    uint32_t at = first + 8 * count + 4, entry = 0, name = 0, step = 0, unit = 0, line = 0;
    uint32_t data[DATA_KINDS] = {0};
    for (uint32_t i = 0; i < count; i++) {
        at += -(at - first) % 8;
        if (at > r->size || r->size - at < fixed)
            return;
        uint8_t *f = table + at, *row = table + first + 8 * i;
        uint32_t step_count = load32(f + 28), data_count = f[fixed - 1];
        if (step_count > 255 || r->size - at - fixed < 4 * (step_count + data_count))
            return;
        entry = difference(w, f, entry);
        difference(w, row, entry);
        difference(w, row + 4, at - first);
        walk_offset(w, f + 4, &name, names);
        for (int n = 0; n < 3; n++)
            walk_offset(w, f + 16 + 4 * n, &step, steps);
        unit = difference(w, f + 32, unit);
        if (fixed == 44)
            line = difference(w, f + 36, line);
        uint8_t *p = f + fixed;
        for (uint32_t n = 0; n < step_count; n++, p += 4)
            walk_offset(w, p, &step, steps);
        for (uint32_t n = 0; n < data_count; n++, p += 4)
            walk_offset(w, p, data + n % DATA_KINDS, FUNCTION_DATA);
        at = p - table;
    }
    walk_inlined_calls(w, r, at, r);
}

/* A name is a byte of flags, a length, and its letters. */
static bool is_name(const uint8_t *types, uint32_t size, uint32_t at)
{
    return at >= 16 && at < size - 4 && types[at] < 16 && types[at + 1] && types[at + 2] >= ' ' &&
           types[at + 2] < 127 && (types[at + 1] > 1 ? types[at + 3] >= ' ' : types[at + 3] < 16);
}

/* A type has its alignment, twice, after its sizes, its hash and its flags. */
static bool is_type(const uint8_t *types, uint32_t size, uint32_t at)
{
    if (at % 8 || at >= size || size - at < 48)
        return false;
    uint8_t alignment = types[at + 21];
    return alignment == types[at + 22] && alignment && alignment <= 8 && !load32(types + at + 4);
}

/* Types name each other and their names by offsets from the region's start. A method is four
 * words: its name, its type, and two offsets from the start of the code. */
void walk_go_types(Walk *w, const Region *r)
{
    uint8_t *types = w->image + r->start;
    Region code = all_code(w->layout);
    uint32_t since_name = 4; /* words; it matters only to a split */
    for (uint32_t at = -r->address % 8; at + 8 <= r->size; at += 8) {
        if (walk_pointer(w, types + at, w->layout->is_fixed)) {
            since_name = 4;
            continue;
        }
        for (uint8_t *p = types + at; p < types + at + 8; p += 4) {
            uint32_t x = load32(p);
            bool is_code = ++since_name / 2 == 1 && x && x % 16 == 0 && x < code.size;
            if (x == CODE_MARK || (w->splits && is_code)) {
                field(w, p, JUMP, code.address, CODE_MARK);
                continue;
            }
            bool names = is_name(types, r->size, x);
            if (x == TYPE_MARK || (w->splits && (names || is_type(types, r->size, x))))
                field(w, p, OFFSET, r->address, TYPE_MARK);
            since_name = names ? 0 : since_name;
        }
    }
}

void walk_go_type_links(Walk *w, const Region *r)
{
    const Region *types = first_region(w->layout, GO_TYPES);
    for (uint32_t at = 0; at + 4 <= r->size; at += 4)
        field(w, w->image + r->start + at, OFFSET, types ? types->address : 0, 0);
}
