/* Parities of random samples, which estimate a Hamming distance. See hamming.py. */
#include "kernels.h"

uint64_t hamming_sketch(const uint8_t *x, size_t n, uint64_t seed, int bits, int samples)
{
    uint64_t sketch = 0;
    for (int bit = 0; bit < bits; bit++) {
        unsigned sum = 0;
        for (int i = 0; i < samples; i++)
            sum ^= x[next_random(&seed) % n];
        sketch |= (uint64_t)__builtin_parity(sum) << bit;
    }
    return sketch;
}
