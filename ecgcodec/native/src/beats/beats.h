/* What the loops of the beat detector share. No decoder calls them, so their sums may be reordered. */
#ifndef ECG_BEATS_H
#define ECG_BEATS_H

#include <math.h>

#include "core.h"

#define LARGEST_STEP 1e100

/* The difference of two samples, or 0 if either is invalid. */
static inline double valid_step(double before, double after) {
    double step = after - before;
    return fabs(step) < LARGEST_STEP ? step : 0.0;
}

static inline double dot(const double *one, const double *other, int64_t count) {
    double total = 0.0;
#pragma omp simd reduction(+ : total)
    for (int64_t at = 0; at < count; at++) total += one[at] * other[at];
    return total;
}

#endif
