/* The values of a lead that lies on a grid, from its grid indices. */
#include <math.h>

#include "lossless/layer.h"

enum { CACHE_SIZE = 1024 };

typedef struct {
    int32_t index, value, tag;
} GridPoint;

static GridPoint grid_point(const Grid *grid, int32_t index) {
    int64_t scaled = index * grid->numerator + (index < 0 ? grid->negative_offset : grid->offset);
    int64_t value = divide_down(scaled, grid->denominator), rest = 4 * (scaled - value * grid->denominator);
    int quarters = (rest >= grid->denominator) + (rest >= 2 * grid->denominator) + (rest >= 3 * grid->denominator);
    return (GridPoint){index, wrap(value - (grid->ties_to_even & value & !rest)),
                       4 * ((index >= 0) + (index > 0)) + quarters};
}

void apply_grid(const Grid *grid, const int32_t *restrict indices, int32_t *restrict values, int32_t *restrict tags,
                int64_t n) {
    if (!tags && grid->denominator == 1 && !grid->ties_to_even) {
        uint32_t step = (uint32_t)grid->numerator, above = (uint32_t)grid->offset,
                 below = (uint32_t)grid->negative_offset;
        for (int64_t at = 0; at < n; at++)
            values[at] = (int32_t)((uint32_t)indices[at] * step + (indices[at] < 0 ? below : above));
        return;
    }
    /* Division is slow and indices repeat, so each point is cached under its low bits. */
    GridPoint cache[CACHE_SIZE];
    for (int32_t slot = 0; slot < CACHE_SIZE; slot++) cache[slot].index = slot + 1;
    for (int64_t at = 0; at < n; at++) {
        GridPoint *point = &cache[indices[at] & (CACHE_SIZE - 1)];
        if (UNLIKELY(point->index != indices[at])) *point = grid_point(grid, indices[at]);
        values[at] = point->value;
        if (tags) tags[at] = point->tag;
    }
}

EXPORT int64_t ecg_apply_grid(const int64_t *grid, int64_t fields, const int32_t *indices, int64_t n, int32_t *values,
                              int64_t value_count) {
    REQUIRE(fields == FIELDS(Grid) && ((const Grid *)grid)->denominator > 0 && value_count == n);
    apply_grid((const Grid *)grid, indices, values, NULL, n);
    return OK;
}

/* For the encoder. Index 0 lies at `above`, and would lie at `below` if it were rounded as the negative ones are. */
EXPORT int64_t ecg_nearest_indices(const double *values, int64_t n, double step, double above, double below,
                                   int32_t *indices, int64_t index_count) {
    REQUIRE(index_count == n);
    double border = (above + below - step) / 2, scale = 1 / step;
    for (int64_t at = 0; at < n; at++) {
        double index = rint((values[at] - (values[at] < border ? below : above)) * scale);
        index = index > INT32_MIN ? index : INT32_MIN;
        indices[at] = (int32_t)(index < INT32_MAX ? index : INT32_MAX);
    }
    return OK;
}
