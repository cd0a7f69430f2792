/* Takes each region of a program to its walker. */
#include "programs.h"

const Region *first_region(const Layout *layout, RegionKind kind)
{
    for (uint32_t i = 0; i < layout->count; i++)
        if (layout->regions[i].kind == kind)
            return layout->regions + i;
    return NULL;
}

Region all_code(const Layout *layout)
{
    Region all = {0};
    for (const Region *r = layout->regions; r < layout->regions + layout->count; r++)
        if (r->kind == CODE) {
            all.address = all.size ? all.address : r->address;
            all.size = r->address + r->size - all.address;
        }
    return all;
}

static void walk_region(Walk *w, const Region *r)
{
    switch (r->kind) {
    case CODE:
        (w->layout->machine == X86_64 ? walk_x86_code : walk_arm_code)(w, r);
        break;
    case CONSTANTS:
    case VARIABLES:
    case POINTERS:
        walk_data(w, r);
        break;
    case RELOCATIONS:
        walk_relocations(w, r);
        break;
    case SYMBOLS:
        walk_symbols(w, r);
        break;
    case FRAMES:
        walk_frames(w, r);
        break;
    case GO_FUNCTIONS:
        walk_go_functions(w, r);
        break;
    case GO_TYPES:
        walk_go_types(w, r);
        break;
    case GO_TYPE_LINKS:
        walk_go_type_links(w, r);
        break;
    }
}

bool walk_program(Walk *w)
{
    if (w->splits) {
        if (!toggle_frame_index(w))
            return false;
        fold_relocations(w);
    }
    for (uint32_t i = 0; i < w->layout->count; i++)
        walk_region(w, w->layout->regions + i);
    if (w->splits || !w->targets)
        return true;
    unfold_relocations(w);
    return toggle_frame_index(w);
}
