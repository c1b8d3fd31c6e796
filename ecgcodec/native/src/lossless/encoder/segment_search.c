/* Find the linear segments that a recorder drew. */
#include <stdlib.h>

#include "lossless/predictor.h"

enum { INSIDE = 255 };                       /* The mark of a sample that a segment passes over. */
enum { TELLING = 10, LONGEST = 32 };         /* Segments of these lengths are rare by chance. */
enum { SINGLE_COST = 5, SEGMENT_COST = 12 }; /* Roughly, in half bits. */

/* The first sample also stands before itself. */
static inline int64_t sample_at(const int32_t *samples, int64_t at) { return samples[max_int(at, 0)]; }

static bool is_segment(const int32_t *samples, int64_t start, int64_t length, int64_t rounding) {
    int64_t origin = sample_at(samples, start - 1), rise = samples[start + length - 1] - origin;
    int64_t sign = rise < 0 ? -1 : 1, exact = rounding_bias(rounding, length);
    for (int64_t at = start; at < start + length - 1; at++) {
        exact += sign * rise;
        if ((uint64_t)(exact - sign * (samples[at] - origin) * length) >= (uint64_t)length) return false;
    }
    return abs_int(rise) < 1 << 30;
}

/* How many samples lie on long segments that climb in uneven steps. */
EXPORT int64_t ecg_count_on_segments(const int32_t *samples, int64_t n, int64_t rounding) {
    int64_t covered = 0;
    for (int64_t start = 1; start <= n - TELLING; start++) {
        int64_t lowest = (int64_t)samples[start] - samples[start - 1], highest = lowest;
        for (int64_t length = 2; length <= min_int(LONGEST, n - start); length++) {
            int64_t end = samples[start + length - 1], difference = end - samples[start + length - 2];
            lowest = min_int(lowest, difference);
            highest = max_int(highest, difference);
            if (highest - lowest > 1) break;
            int64_t steps_up = end - samples[start - 1] - lowest * length;
            if (length >= TELLING && 1 < steps_up && steps_up < length - 1 &&
                is_segment(samples, start, length, rounding)) {
                covered += length;
                start += length - 1;
                break;
            }
        }
    }
    return covered;
}

/* The cheapest row of pieces, by dynamic programming from the end. `lengths` rise from 1. */
EXPORT int64_t ecg_mark_pieces(const int32_t *samples, int64_t n, const int64_t *lengths, int64_t length_count,
                               int64_t rounding, uint8_t *marks, int64_t mark_count) {
    REQUIRE(mark_count == n && 0 < length_count && length_count < INSIDE && lengths[0] == 1);
    int64_t *costs = calloc((size_t)n + 1, sizeof *costs), reach = 0, following = 0;
    if (!costs) return NO_MEMORY;
    for (int64_t start = n - 1; start >= 0; start--) {
        int64_t difference = samples[start] - sample_at(samples, start - 1), least = costs[start + 1] + SINGLE_COST;
        reach = abs_int(difference - following) <= 1 ? reach + 1 : 1; /* No segment reaches further than this. */
        following = difference;
        marks[start] = 0;
        for (int64_t mark = 1; mark < length_count && 0 < lengths[mark] && lengths[mark] <= reach; mark++) {
            int64_t cost = costs[start + lengths[mark]] + SEGMENT_COST;
            if (cost < least && is_segment(samples, start, lengths[mark], rounding)) {
                least = cost;
                marks[start] = (uint8_t)mark;
            }
        }
        costs[start] = least + min_int(abs_int(difference), 4);
    }
    free(costs);
    for (int64_t at = 0; at < n;)
        for (int64_t stop = at + lengths[marks[at]]; ++at < stop;) marks[at] = INSIDE;
    return OK;
}
