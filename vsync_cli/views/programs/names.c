/* Writes the targets that stand in a view, so that few bytes change when addresses move.
 *
 * A target's first field gives it a name, a hash of the masked bytes there. Later fields hold only
 * the name. The target itself is written once, as a distance from one that was new just before.
 */
#include <stdlib.h>

#include "spelling.h"

enum { BEFORE = 32, AFTER = 8, RECENT = 32, SAME_AREA = 1 << 13 /* as a folded distance */ };

/* A map from words to words. Every key is there, with the value 0 until it is set. */
typedef struct {
    struct {
        uint32_t key, value;
        bool is_taken;
    } *slots;
    int bits;
} Map;

static bool map_init(Map *map, uint32_t most)
{
    map->bits = width(most + most / 4 + 1);
    return (map->slots = calloc((size_t)1 << map->bits, sizeof *map->slots));
}

static uint32_t *value_of(Map *map, uint32_t key)
{
    uint32_t at = hashed(key, map->bits), mask = (1u << map->bits) - 1;
    for (uint32_t step = 1; map->slots[at].is_taken && map->slots[at].key != key; step++)
        at = (at + step) & mask;
    map->slots[at].key = key, map->slots[at].is_taken = true;
    return &map->slots[at].value;
}

/* Three bytes, of which the highest is not 0. */
static uint32_t name_at(const Program *p, uint32_t place)
{
    uint32_t hash = 0, stop = p->size - place > AFTER ? place + AFTER : p->size;
    for (uint32_t at = place > BEFORE ? place - BEFORE : 0; at < stop; at++)
        hash = (hash + p->masked[at] + 1) * 0x9e3779b1u;
    return (hash >> 8) % 0xff0000 + 0x10000;
}

/* A new target takes the place of the one that it is near, or else of the oldest. */
static void note_new(uint32_t *recent, int nearest, uint32_t target)
{
    int replaced = folded(target - recent[nearest]) < SAME_AREA ? nearest : RECENT - 1;
    memmove(recent + 1, recent, replaced * sizeof *recent);
    recent[0] = target;
}

bool write_names(const Program *p, Stream *names, Stream *distances)
{
    Map name_of = {0}, target_of = {0};
    uint32_t recent[RECENT] = {0};
    bool is_ready = map_init(&name_of, p->count) && map_init(&target_of, p->count);
    for (uint32_t i = 0; is_ready && i < p->count; i++) {
        uint32_t target = p->targets[i], *name = value_of(&name_of, target);
        if (*name && *value_of(&target_of, *name) == target) {
            for (int shift = 16; shift >= 0; shift -= 8)
                *names->next++ = *name >> shift;
            continue;
        }
        *value_of(&target_of, *name = name_at(p, p->places[i])) = target;
        int nearest = 0;
        for (int n = 1; n < RECENT; n++)
            nearest = folded(target - recent[n]) < folded(target - recent[nearest]) ? n : nearest;
        *names->next++ = 0;
        *distances->next++ = nearest;
        write_number(distances, distances, folded(target - recent[nearest]));
        note_new(recent, nearest, target);
    }
    free(name_of.slots), free(target_of.slots);
    return is_ready;
}

bool read_names(const Program *p, Stream *names, Stream *distances, uint32_t *targets)
{
    Map target_of;
    uint32_t recent[RECENT] = {0};
    if (!map_init(&target_of, p->count))
        return false;
    for (uint32_t i = 0; i < p->count; i++) {
        uint32_t name = read_byte(names);
        if (name) {
            name = name << 8 | read_byte(names);
            targets[i] = *value_of(&target_of, name << 8 | read_byte(names));
            continue;
        }
        int nearest = read_byte(distances) % RECENT;
        targets[i] = recent[nearest] + unfolded(read_number(distances, distances));
        *value_of(&target_of, name_at(p, p->places[i])) = targets[i];
        note_new(recent, nearest, targets[i]);
    }
    free(target_of.slots);
    return true;
}
