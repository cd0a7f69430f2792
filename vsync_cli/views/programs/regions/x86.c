/* Finds the fields of x86-64 code, by decoding the length of each instruction in turn.
 *
 * A length never depends on a displacement or an immediate, so masked code decodes alike. Where
 * the decoder is wrong it is wrong alike, and falls back into step within a few instructions.
 */
#include "../programs.h"

enum { NEAR_JUMP = 8 << 10 }; /* a shorter one is mostly within its function, and moves with it */
enum { LONGEST_DECODED = 32 };

/* What follows each opcode, sixteen to a row:
 *   .  nothing          m  ModRM             b  a byte            B  ModRM and a byte
 *   w  two bytes        e  three bytes       z  two or four       Z  ModRM and two or four
 *   v  two, four or eight                    a  eight bytes       t  ModRM, and TEST's immediate
 *   c  a call's offset  j  a jump's offset   p  it is a prefix    x  more of the opcode
 */
static const char ONE_BYTE[] = "mmmmbz..mmmmbz.x"
                               "mmmmbz..mmmmbz.."
                               "mmmmbzp.mmmmbzp."
                               "mmmmbzp.mmmmbzp."
                               "pppppppppppppppp"
                               "................"
                               "..xmppppzZbB...."
                               "bbbbbbbbbbbbbbbb"
                               "BZ.Bmmmmmmmmmmmm"
                               "................"
                               "aaaa....bz......"
                               "bbbbbbbbvvvvvvvv"
                               "BBw.xxBZe.w..b.."
                               "mmmm....mmmmmmmm"
                               "bbbbbbbbcj.b...."
                               "p.pp..tt......mm";
static const char AFTER_0F[] = "mmmm.........m.B"
                               "mmmmmmmmmmmmmmmm"
                               "mmmm....mmmmmmmm"
                               "........x.x....."
                               "mmmmmmmmmmmmmmmm"
                               "mmmmmmmmmmmmmmmm"
                               "mmmmmmmmmmmmmmmm"
                               "BBBBmmm.mm..mmmm"
                               "jjjjjjjjjjjjjjjj"
                               "mmmmmmmmmmmmmmmm"
                               "...mBm.....mBmmm"
                               "mmmmmmmmmmBmmmmm"
                               "mmBmBBBm........"
                               "mmmmmmmmmmmmmmmm"
                               "mmmmmmmmmmmmmmmm"
                               "mmmmmmmmmmmmmmmm";

typedef struct {
    int size;
    int displacement, immediate; /* where one of four bytes begins, or 0 */
    bool is_relative;            /* the displacement counts from the instruction's end */
    char form;
} Instruction;

/* Reads the rest of an opcode that begins with 0F, or with a VEX or EVEX prefix. */
static char longer_form(const uint8_t *p, int *at, uint8_t first)
{
    if (first == 0x0f) {
        uint8_t second = p[(*at)++];
        if (AFTER_0F[second] != 'x')
            return AFTER_0F[second];
        ++*at;
        return second == 0x38 ? 'm' : 'B';
    }
    int map = first == 0xc5 ? 1 : p[*at] & 7;
    *at += first == 0xc5 ? 1 : first == 0xc4 ? 2 : 3;
    char form = AFTER_0F[p[(*at)++]];
    return map == 3 || (map == 1 && form == 'B') ? 'B' : map == 1 && p[*at - 1] == 0x77 ? '.' : 'm';
}

static inline Instruction decoded(const uint8_t *p)
{
    Instruction in = {0};
    int at = 0, word = 4, immediate = 0;
    bool is_wide = false;
    for (; ONE_BYTE[p[at]] == 'p' && at < 14; at++) {
        word = p[at] == 0x66 ? 2 : word;
        is_wide = p[at] >> 3 == 0x48 >> 3;
    }
    word = is_wide ? 4 : word;
    uint8_t opcode = p[at++];
    in.form = ONE_BYTE[opcode] == 'x' ? longer_form(p, &at, opcode) : ONE_BYTE[opcode];
    bool has_operand = false;
    switch (in.form) {
    case 'm': has_operand = true; break;
    case 'B': has_operand = true, immediate = 1; break;
    case 'Z': has_operand = true, immediate = word; break;
    case 't': has_operand = true, immediate = p[at] & 0x30 ? 0 : opcode & 1 ? word : 1; break;
    case 'b': immediate = 1; break;
    case 'w': immediate = 2; break;
    case 'e': immediate = 3; break;
    case 'z': immediate = word; break;
    case 'v': immediate = is_wide ? 8 : word; break;
    case 'a': immediate = 8; break;
    case 'c':
    case 'j': immediate = 4; break;
    }
    if (has_operand) {
        int mode = p[at] >> 6, base = p[at] & 7;
        at++;
        in.is_relative = !mode && base == 5;
        if (mode != 3 && base == 4)
            base = p[at++] & 7;
        if (mode == 2 || (!mode && base == 5))
            in.displacement = at, at += 4;
        at += mode == 1;
    }
    in.immediate = immediate >= 4 ? at : 0;
    in.size = at + immediate;
    return in;
}

static inline void walk_constant(Walk *w, uint8_t *p)
{
    if (w->layout->is_fixed)
        field_if(w, is_address(w->layout, load32(p)), p, OPERAND, 0);
}

void walk_x86_code(Walk *w, const Region *r)
{
    uint8_t *code = w->image + r->start, last[LONGEST_DECODED];
    for (uint32_t at = 0; at < r->size;) {
        uint8_t *p = code + at;
        uint32_t left = r->size - at;
        if (left < LONGEST_DECODED)
            memcpy(memset(last, 0, sizeof last), p, left);
        Instruction in = decoded(left < LONGEST_DECODED ? last : p);
        if ((uint32_t)in.size > left)
            return;
        at += in.size;
        uint32_t next = r->address + at;
        if (in.is_relative)
            field(w, p + in.displacement, OPERAND, next, 0);
        else if (in.displacement)
            walk_constant(w, p + in.displacement);
        if (!in.immediate)
            continue;
        p += in.immediate;
        if (in.form == 'c')
            field(w, p, CALL, next, 0);
        else if (in.form == 'j')
            field_if(w, load32(p) + NEAR_JUMP >= 2 * NEAR_JUMP, p, JUMP, next);
        else
            walk_constant(w, p);
    }
}
