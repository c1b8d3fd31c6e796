/* Whether this processor and its operating system can run the build for AVX2. */
#include "core.h"

#ifdef __x86_64__
#include <cpuid.h>

enum { SSE_AND_AVX_STATE = 6, LZCNT_BIT = 1 << 5 };

static bool has_all(unsigned bits, unsigned wanted) { return (bits & wanted) == wanted; }

EXPORT int64_t ecg_has_avx2(void) {
    unsigned eax, ebx, ecx, edx;
    if (!__get_cpuid(1, &eax, &ebx, &ecx, &edx) || !has_all(ecx, bit_OSXSAVE | bit_AVX | bit_FMA)) return false;
    __asm__("xgetbv" : "=a"(eax), "=d"(edx) : "c"(0));
    if (!has_all(eax, SSE_AND_AVX_STATE)) return false;
    if (!__get_cpuid(0x80000001, &eax, &ebx, &ecx, &edx) || !has_all(ecx, LZCNT_BIT)) return false;
    return __get_cpuid_count(7, 0, &eax, &ebx, &ecx, &edx) && has_all(ebx, bit_AVX2 | bit_BMI | bit_BMI2);
}
#else
EXPORT int64_t ecg_has_avx2(void) { return false; }
#endif
