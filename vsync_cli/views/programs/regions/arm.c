/* Finds the fields of aarch64 code: calls, far jumps, and addresses that take two instructions.
 *
 * ADRP puts a page in a register, and an addition, a load or a store then adds the low twelve bits.
 * The first of those shares the ADRP's target. Each later one is a field of its own.
 */
#include "../programs.h"

enum { NEAR_JUMP = 2 << 10 }; /* instructions; a shorter one is mostly within its function */
enum { PATIENCE = 4 << 10 };  /* bytes for which a register is taken to hold a page */
enum { PAGE = 1 << 12 };

#define BRANCH_BITS 0x03ffffffu
#define PAGE_BITS 0x60ffffe0u
#define LOW_BITS 0x003ffc00u

typedef struct {
    uint32_t until, target; /* it holds the target's page before this place in the region */
    size_t field;           /* the ADRP's */
    bool is_paired;
} Register;

static void walk_branch(Walk *w, uint8_t *p, uint32_t address)
{
    uint32_t word = load32(p), steps = ((word & BRANCH_BITS) ^ 1 << 25) - (1 << 25);
    bool is_call = word >> 31;
    if (!is_call && steps && steps + NEAR_JUMP < 2 * NEAR_JUMP)
        return;
    uint32_t target = next_target(w, p, is_call ? CALL : JUMP, address + 4 * steps);
    store32(p, (word & ~BRANCH_BITS) | (w->splits ? 0 : (target - address) / 4 & BRANCH_BITS));
}

/* Only 20 of an ADRP's 21 bits count modulo 2^32. The top one is masked as a sign should be. */
static uint32_t walk_page(Walk *w, uint8_t *p, uint32_t address)
{
    uint32_t word = load32(p), pages = (word >> 29 & 3) | (word >> 3 & 0x1ffffc);
    uint32_t target = next_target(w, p, OPERAND, (address / PAGE + pages) * PAGE);
    uint32_t top = pages >> 20;
    uint32_t low = (w->splits ? pages : target / PAGE - address / PAGE) & 0xfffff;
    pages = (top ^ low >> 19) << 20 | (w->splits ? 0 : low);
    store32(p, (word & ~PAGE_BITS) | (pages & 3) << 29 | (pages >> 2) << 5);
    return target;
}

/* The logarithm of the unit of an instruction's twelve bits, or -1 if it adds none to a base. */
static int scale_of(uint32_t word)
{
    if ((word & 0xffc00000) == 0x91000000)
        return 0;
    if ((word & 0x3b000000) != 0x39000000)
        return -1;
    return (word & 0xc4800000) == 0x04800000 ? 4 : (int)(word >> 30);
}

static void walk_low_bits(Walk *w, uint8_t *p, Register *base, int scale)
{
    uint32_t word = load32(p), low = (word & LOW_BITS) >> 10 << scale;
    if (low >= PAGE)
        return;
    uint32_t target = base->target / PAGE * PAGE + low;
    if (base->is_paired)
        target = next_target(w, p, OPERAND, target);
    else if (!w->splits)
        target = base->target;
    else if (base->field < w->room)
        w->targets[base->field] = target;
    base->is_paired = true;
    store32(p, (word & ~LOW_BITS) | (w->splits ? 0 : target % PAGE >> scale << 10));
}

/* Whether an instruction surely writes the general register that its low five bits name. */
static bool overwrites(uint32_t word)
{
    bool computes = (word & 0x1c000000) == 0x10000000 || (word & 0x0e000000) == 0x0a000000;
    return computes || (word & 0x0e400000) == 0x08400000;
}

void walk_arm_code(Walk *w, const Region *r)
{
    Register registers[32] = {{0}};
    for (uint32_t at = 0; at + 4 <= r->size; at += 4) {
        uint8_t *p = w->image + r->start + at;
        uint32_t word = load32(p), address = r->address + at;
        if ((word & 0x7c000000) == 0x14000000) {
            walk_branch(w, p, address);
            for (int i = 0; i <= 18 && word >> 31; i++) /* a call keeps only the others */
                registers[i].until = 0;
        } else if ((word & 0x9f000000) == 0x90000000) {
            uint32_t target = walk_page(w, p, address);
            registers[word & 31] = (Register){at + PATIENCE, target, w->count - 1, false};
        } else {
            Register *base = registers + (word >> 5 & 31);
            if (at < base->until && scale_of(word) >= 0)
                walk_low_bits(w, p, base, scale_of(word));
            if (overwrites(word))
                registers[word & 31].until = 0;
            if ((word & 0xffc003e0) == 0xa94003e0 || (word & 0xffc003e0) == 0xa8c003e0)
                registers[word >> 10 & 31].until = 0; /* a pair that comes back from the stack */
        }
    }
}
