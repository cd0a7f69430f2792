/* Asks the processor which paths it can take.
 *
 * __builtin_cpu_supports would need the compiler's own library, which a cross-compiler may lack.
 */
#include "vector.h"

bool use_vector, use_carryless, use_wide_carryless;

#if defined(HAVE_AVX2)
#include <cpuid.h>

enum { CLMUL = 1 << 1, XGETBV = 1 << 27, AVX = 1 << 28 }; /* in ecx of leaf 1 */
enum { AVX2 = 1 << 5, WIDE_CLMUL = 1 << 10 };             /* in ebx and ecx of leaf 7 */
enum { WHOLE_VECTORS = 6 }; /* the registers that the system must save for each thread */

static bool has_all(uint32_t features, uint32_t wanted) { return (features & wanted) == wanted; }

static uint32_t saved_registers(void)
{
    uint32_t low, high;
    __asm__ volatile("xgetbv" : "=a"(low), "=d"(high) : "c"(0));
    return low;
}

void choose_paths(bool vector, bool carryless)
{
    unsigned a, b, c = 0, d;
    (void)carryless; /* no processor has AVX2 without it */
    use_vector = use_carryless =
        vector && __get_cpuid(1, &a, &b, &c, &d) && has_all(c, CLMUL | XGETBV | AVX) &&
        has_all(saved_registers(), WHOLE_VECTORS) && __get_cpuid_count(7, 0, &a, &b, &c, &d) &&
        has_all(b, AVX2);
    use_wide_carryless = use_vector && has_all(c, WIDE_CLMUL);
}

#elif defined(HAVE_NEON)
#if defined(__linux__) || defined(__FreeBSD__)
#include <sys/auxv.h>
#endif

enum { PMULL = 1 << 4 }; /* in AT_HWCAP on both of those; old C libraries have no name for it */

static bool has_pmull(void)
{
#if defined(__linux__)
    return getauxval(AT_HWCAP) & PMULL;
#elif defined(__FreeBSD__)
    unsigned long features;
    return !elf_aux_info(AT_HWCAP, &features, sizeof features) && features & PMULL;
#elif defined(__APPLE__) || defined(__ARM_FEATURE_AES)
    return true; /* every 64-bit processor of Apple's has it */
#else
    return false;
#endif
}

/* The compiler counts on NEON already, so it needs no asking. */
void choose_paths(bool vector, bool carryless)
{
    use_vector = vector;
    use_carryless = vector && carryless && has_pmull();
}

#else
void choose_paths(bool vector, bool carryless) { (void)vector, (void)carryless; }
#endif
