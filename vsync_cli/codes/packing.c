/* Fields of any width, laid end to end with the lowest bit first. */
#include "kernels.h"

void pack_fields(const uint64_t *values, const uint8_t *widths, size_t count, uint8_t *zeroed)
{
    for (size_t i = 0, at = 0; i < count; i++)
        for (int done = 0, take; done < widths[i]; done += take, at += take) {
            take = (int)least(8 - at % 8, widths[i] - done);
            zeroed[at / 8] |= (values[i] >> done & low_bits(take)) << at % 8;
        }
}

void unpack_fields(const uint8_t *packed, const uint8_t *widths, size_t count, uint64_t *values)
{
    for (size_t i = 0, at = 0; i < count; i++) {
        values[i] = 0;
        for (int done = 0, take; done < widths[i]; done += take, at += take) {
            take = (int)least(8 - at % 8, widths[i] - done);
            values[i] |= (packed[at / 8] >> at % 8 & low_bits(take)) << done;
        }
    }
}
