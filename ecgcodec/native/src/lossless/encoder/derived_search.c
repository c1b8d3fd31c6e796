/* Measure how well a relation fits a lead. */
#include <math.h>

#include "lossless/layer.h"

/* For each case, the rounded mean of what `samples` add to the floors, leaving out any far from `middle`. */
EXPORT int64_t ecg_mean_additions(const int32_t *floors, int64_t n, const uint8_t *cases, int64_t case_count,
                                  const double *samples, int64_t sample_count, double middle, int32_t *additions,
                                  int64_t addition_count) {
    REQUIRE(case_count == n && sample_count == n && addition_count == ROUNDING_CASES && fabs(middle) < 0x1p62);
    double sums[ROUNDING_CASES] = {0};
    int64_t counts[ROUNDING_CASES] = {0};
    for (int64_t at = 0; at < n; at++) {
        double excess = samples[at] - floors[at] - middle;
        if (!(fabs(excess) < 2.5)) continue;
        sums[cases[at] % ROUNDING_CASES] += excess;
        counts[cases[at] % ROUNDING_CASES]++;
    }
    for (int at = 0; at < ROUNDING_CASES; at++)
        additions[at] = wrap(llrint(middle + sums[at] / ((double)counts[at] + 1e-3)));
    return OK;
}

/* Roughly the bits a value under a memoryless model, with an escape for the large ones. */
EXPORT double ecg_entropy(const int64_t *values, int64_t count) {
    enum { ESCAPE = 13, ESCAPE_BITS = 5 };
    int64_t counts[2 * ESCAPE + 1] = {0}, escape_bits = 0;
    for (int64_t at = 0; at < count; at++) {
        counts[within(values[at], ESCAPE)]++;
        if (abs_int(values[at]) >= ESCAPE) escape_bits += ESCAPE_BITS + bit_length(abs_int(values[at]) - ESCAPE);
    }
    double bits = (double)escape_bits;
    for (int at = 0; at <= 2 * ESCAPE; at++)
        if (counts[at]) bits += (double)counts[at] * log2((double)count / (double)counts[at]);
    return bits / (double)count;
}
