/* Finds the fields of data, and of the relocations that say where its pointers are. */
#include "../programs.h"

/* The high half of a pointer whose relocation has been folded into it, by what it held before. */
#define HELD_ADDEND 0xa7b1c5e4u
#define HELD_ZERO 0xa7b1c5e5u
#define CASE_MARK 0xa7b10000u /* beside a jump table's step from one entry to the next */

enum { RELOCATION = 24, LEAST_CASES = 3, LONGEST_STEP = 1 << 13 };

static bool is_folded(uint32_t high) { return high == HELD_ADDEND || high == HELD_ZERO; }
static uint32_t relative_type(const Layout *l) { return l->machine == X86_64 ? 8 : 1027; }
static uint32_t indirect_type(const Layout *l) { return l->machine == X86_64 ? 37 : 1032; }
static bool is_step(uint32_t step) { return step + LONGEST_STEP < 2 * LONGEST_STEP; }

static bool is_writable(const Region *r)
{
    return r->kind == VARIABLES || r->kind == POINTERS || r->kind == GO_TYPES;
}

bool walk_pointer(Walk *w, uint8_t *p, bool is_bare)
{
    uint32_t high = load32(p + 4);
    if (is_folded(high)) {
        field(w, p, POINTER, 0, 0);
        return true;
    }
    bool is_likely = high == w->layout->upper && is_address(w->layout, load32(p));
    return is_bare && field_if(w, is_likely, p, POINTER, 0);
}

/* Whether the word at `address` is likely to lead from the start of its table into code. */
static bool is_case(Region code, const uint8_t *p, uint32_t address)
{
    return load32(p) + address - code.address < code.size;
}

static bool begins_table(Region code, const uint8_t *p, uint32_t address, uint32_t left)
{
    if (left < 4 * LEAST_CASES || !is_case(code, p, address))
        return false;
    for (int i = 1; i < LEAST_CASES; i++)
        if (!is_step(load32(p + 4 * i) - load32(p + 4 * i - 4)))
            return false;
    return true;
}

/* A jump table's first entry is a field, and the others are steps. Returns its size, or 0. */
static uint32_t walk_table(Walk *w, Region code, uint8_t *p, uint32_t address, uint32_t left)
{
    uint32_t size = 0, entry = 0;
    for (; size + 4 <= left; size += 4) {
        uint32_t word = load32(p + size), step = word - entry;
        bool looks_masked = size && (word & 0xffff0000) == CASE_MARK && word != MARK;
        if (w->splits ? size && is_step(step) : looks_masked) {
            entry = w->splits ? word : entry + (word & 0xffff) - LONGEST_STEP;
            store32(p + size, w->splits ? CASE_MARK | (step + LONGEST_STEP) : entry);
            continue;
        }
        bool is_likely = w->splits && (looks_masked ||
                                       begins_table(code, p + size, address + size, left - size));
        if (!field_if(w, is_likely, p + size, JUMP, address + size))
            break;
        entry = w->splits ? word : load32(p + size);
    }
    return size;
}

void walk_data(Walk *w, const Region *r)
{
    const Layout *layout = w->layout;
    bool is_bare = layout->is_fixed || r->kind == POINTERS;
    bool has_tables = r->kind == CONSTANTS && layout->machine == X86_64 && !layout->is_fixed;
    Region code = all_code(layout);
    uint32_t unit = has_tables ? 4 : 8;
    for (uint32_t at = -r->address % unit; at + unit <= r->size; at += unit) {
        uint8_t *p = w->image + r->start + at;
        if (has_tables)
            at += walk_table(w, code, p, r->address + at, r->size - at);
        else
            walk_pointer(w, p, is_bare);
    }
}

/* The pointer at an address, if it is aligned and in a writable region from `*r` on. */
static uint8_t *slot_at(const Walk *w, const Region **r, uint64_t address)
{
    const Region *end = w->layout->regions + w->layout->count;
    if (address % 8 || address >> 32 != w->layout->upper)
        return NULL;
    for (const Region *each = *r; each < end; each++) {
        uint32_t at = (uint32_t)address - each->address;
        if (is_writable(each) && each->size >= 8 && at <= each->size - 8) {
            *r = each;
            return w->image + each->start + at;
        }
    }
    return NULL;
}

static bool is_blank(const uint8_t *entry)
{
    return !(load64(entry) | load64(entry + 8) | load64(entry + 16));
}

/* Moves each relative relocation into its pointer, where what is around it helps to align it. The
 * entry is left blank. Only those are moved that come back in their order. */
void fold_relocations(Walk *w)
{
    const Region *table = first_region(w->layout, RELOCATIONS), *r = w->layout->regions;
    uint8_t *last = NULL;
    for (uint32_t at = 0; table && at + RELOCATION <= table->size; at += RELOCATION) {
        uint8_t *entry = w->image + table->start + at;
        uint64_t addend = load64(entry + 16);
        if (is_blank(entry))
            return;
        if (load64(entry + 8) != relative_type(w->layout) || addend >> 32 != w->layout->upper)
            continue;
        uint8_t *slot = slot_at(w, &r, load64(entry));
        if (!slot || (last && slot <= last) || (load64(slot) && load64(slot) != addend))
            continue;
        store32(slot + 4, load64(slot) ? HELD_ADDEND : HELD_ZERO);
        store32(slot, addend);
        memset(entry, 0, RELOCATION);
        last = slot;
    }
}

void unfold_relocations(Walk *w)
{
    const Layout *layout = w->layout;
    const Region *table = first_region(layout, RELOCATIONS);
    uint64_t upper = (uint64_t)layout->upper << 32;
    uint32_t next = 0;
    for (const Region *r = layout->regions; table && r < layout->regions + layout->count; r++) {
        for (uint32_t at = -r->address % 8; is_writable(r) && at + 8 <= r->size; at += 8) {
            uint8_t *slot = w->image + r->start + at, *entries = w->image + table->start;
            if (!is_folded(load32(slot + 4)))
                continue;
            while (next + RELOCATION <= table->size && !is_blank(entries + next))
                next += RELOCATION;
            if (next + RELOCATION > table->size)
                return;
            uint64_t addend = upper | load32(slot);
            store64(entries + next, upper | (r->address + at));
            store64(entries + next + 8, relative_type(layout));
            store64(entries + next + 16, addend);
            store64(slot, load32(slot + 4) == HELD_ADDEND ? addend : 0);
        }
    }
}

/* For the entries that were not folded. Each has a place, a type, a symbol and an addend. */
void walk_relocations(Walk *w, const Region *r)
{
    uint32_t place = 0, symbol = 0;
    for (uint32_t at = 0; at + RELOCATION <= r->size; at += RELOCATION) {
        uint8_t *entry = w->image + r->start + at;
        uint32_t type = load32(entry + 8);
        if (!type)
            continue;
        place = near_or_field(w, entry, place, 256, 0);
        symbol = difference(w, entry + 12, symbol);
        if (type == relative_type(w->layout) || type == indirect_type(w->layout))
            field(w, entry + 16, POINTER, 0, 0);
    }
}
