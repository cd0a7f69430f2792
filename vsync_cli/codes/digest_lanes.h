/* BLAKE3's compression of several nodes at a time, one in each lane of a vector.
 *
 * digest_tree.c includes this once for each width of vector. It gives the type `Lanes`, and two
 * functions: `turn` rotates each lane right, and `load` takes four words from each lane's block.
 */
#define LANES (sizeof(Lanes) / 4)
#define EACH _Pragma("GCC unroll 4") for (int i = 0; i < 4; i++)
#define ROW(row) v[4 * row + (i + row * slant) % 4]

/* Half of the mixing of four columns; with a `slant` of 1, of four diagonals. */
TARGET INLINE void NAMED(mix)(Lanes *v, const Lanes *words, const uint8_t *order, int slant,
                              int first_turn, int second_turn)
{
    EACH {
        ROW(0) = ROW(0) + words[order[2 * i]] + ROW(1);
        ROW(3) = NAMED(turn)(ROW(3) ^ ROW(0), first_turn);
        ROW(2) += ROW(3);
        ROW(1) = NAMED(turn)(ROW(1) ^ ROW(2), second_turn);
    }
}

TARGET INLINE void NAMED(compress)(Lanes *value, const Lanes *words, const Lanes *counter,
                                   uint32_t size, uint32_t flags)
{
    Lanes v[16] = {{0}};
    EACH v[i] = value[i], v[4 + i] = value[4 + i], v[8 + i] += IV[i];
    v[12] = counter[0], v[13] = counter[1], v[14] += size, v[15] += flags;
#pragma GCC unroll 14
    for (int half = 0; half < 14; half++) {
        const uint8_t *order = ORDER[half / 2] + 8 * (half % 2);
        NAMED(mix)(v, words, order, half % 2, 16, 12);
        NAMED(mix)(v, words, order + 1, half % 2, 8, 7);
    }
    EACH value[i] = v[i] ^ v[8 + i], value[4 + i] = v[4 + i] ^ v[12 + i];
}

/* The values may be written over the nodes. */
TARGET static void NAMED(hash)(Nodes nodes, uint8_t *values)
{
    for (size_t first = 0; first < nodes.count; first += LANES) {
        const uint8_t *lanes[LANES];
        uint32_t halves[2][LANES];
        Lanes value[8] = {{0}}, counter[2], words[16];
        for (size_t lane = 0; lane < LANES; lane++) {
            uint64_t node = least(first + lane, nodes.count - 1);
            uint64_t number = nodes.flags ? 0 : nodes.counter + node;
            lanes[lane] = nodes.x + node * nodes.size;
            halves[0][lane] = (uint32_t)number, halves[1][lane] = (uint32_t)(number >> 32);
        }
        memcpy(counter, halves, sizeof counter);
        EACH value[i] += IV[i], value[4 + i] += IV[4 + i];
        for (size_t at = 0; at < nodes.size; at += BLOCK) {
            uint32_t size = (uint32_t)least(nodes.size - at, BLOCK);
            uint32_t edges = (at ? 0 : CHUNK_START) | (at + size < nodes.size ? 0 : CHUNK_END);
            EACH NAMED(load)(words + 4 * i, lanes, at + 16 * i);
            NAMED(compress)(value, words, counter, size, nodes.flags ? nodes.flags : edges);
        }
        for (size_t lane = 0; lane < LANES && first + lane < nodes.count; lane++)
            for (int i = 0; i < 8; i++, values += 4) {
                uint32_t word = value[i][lane];
                memcpy(values, (uint8_t[]){word, word >> 8, word >> 16, word >> 24}, 4);
            }
    }
}

#undef LANES
#undef EACH
#undef ROW
#undef Lanes
#undef NAMED
#undef TARGET
