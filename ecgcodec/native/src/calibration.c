/* Stored integers to physical values. */
#include <math.h>

#include "core.h"

EXPORT int64_t ecg_calibrate(const int32_t *stored, int64_t count, double baseline, double gain, double invalid,
                             double *physical, int64_t physical_count) {
    REQUIRE(physical_count == count);
    for (int64_t at = 0; at < count; at++) {
        double value = stored[at];
        physical[at] = value == invalid ? NAN : (value - baseline) / gain;
    }
    return OK;
}
