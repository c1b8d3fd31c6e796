/* Find the linear segments that a recorder drew. */
#include <stdlib.h>

#include "lossless/predictor.h"

enum { INSIDE = 255 };                       /* The mark of a sample that a segment passes over. */
enum { TELLING = 10, LONGEST = 32 };         /* Segments of these lengths are rare by chance. */
enum { SINGLE_COST = 5, SEGMENT_COST = 12 }; /* Roughly, in half bits. */
enum { RING = 64 }; /* A power of two above LONGEST_SEGMENT. */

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

/* For each sample, how far from it the differences take only two neighbouring values, as those of a segment do. */
static uint8_t *list_reaches(const int32_t *samples, int64_t n) {
    uint8_t *reaches = malloc((size_t)n + 1);
    for (int64_t at = n - 1, following = 0, upward = 0, downward = 0; reaches && at >= 0; at--) {
        int64_t difference = samples[at] - sample_at(samples, at - 1), change = following - difference;
        int64_t up = (upward & -(int64_t)(change == 0)) | (downward & -(int64_t)(change == 1));
        int64_t down = (downward & -(int64_t)(change == 0)) | (upward & -(int64_t)(change == -1));
        upward = up + 1;
        downward = down + 1;
        following = difference;
        reaches[at] = (uint8_t)min_int(max_int(upward, downward), LONGEST_SEGMENT);
    }
    return reaches;
}

/* How many samples lie on long segments that climb in uneven steps. */
EXPORT int64_t ecg_count_on_segments(const int32_t *samples, int64_t n, int64_t rounding) {
    uint8_t *reaches = list_reaches(samples, n);
    if (!reaches) return NO_MEMORY;
    int64_t covered = 0;
    for (int64_t start = 1; start <= n - TELLING; start++) {
        for (int64_t length = TELLING; length <= min_int(LONGEST, reaches[start]); length++) {
            /* The differences take two values, and this many take the other one than the first. */
            int64_t first = (int64_t)samples[start] - samples[start - 1];
            int64_t others = abs_int((int64_t)samples[start + length - 1] - samples[start - 1] - first * length);
            if (others <= 1 || others >= length - 1 || !is_segment(samples, start, length, rounding)) continue;
            covered += length;
            start += length - 1;
            break;
        }
    }
    free(reaches);
    return covered;
}

/* The cheapest row of pieces, by dynamic programming from the end. `lengths` rise from 1. */
EXPORT int64_t ecg_mark_pieces(const int32_t *samples, int64_t n, const int64_t *lengths, int64_t length_count,
                               int64_t rounding, uint8_t *marks, int64_t mark_count) {
    REQUIRE(mark_count == n && 0 < length_count && length_count < INSIDE && lengths[0] == 1);
    uint8_t *reaches = list_reaches(samples, n);
    if (!reaches) return NO_MEMORY;
    int64_t costs[RING] = {0}; /* From each of the next samples to the end. */
    for (int64_t start = n - 1; start >= 0; start--) {
        int64_t difference = samples[start] - sample_at(samples, start - 1), least = costs[(start + 1) & (RING - 1)] + SINGLE_COST;
        marks[start] = 0;
        for (int64_t mark = 1; mark < length_count && 0 < lengths[mark] && lengths[mark] <= reaches[start]; mark++) {
            int64_t cost = costs[(start + lengths[mark]) & (RING - 1)] + SEGMENT_COST;
            if (cost < least && is_segment(samples, start, lengths[mark], rounding)) {
                least = cost;
                marks[start] = (uint8_t)mark;
            }
        }
        costs[start & (RING - 1)] = least + min_int(abs_int(difference), 4);
    }
    free(reaches);
    for (int64_t at = 0; at < n;)
        for (int64_t stop = at + lengths[marks[at]]; ++at < stop;) marks[at] = INSIDE;
    return OK;
}
