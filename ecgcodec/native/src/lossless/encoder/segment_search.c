/* Find the linear segments that a recorder drew. */
#include <stdlib.h>
#include <string.h>

#include "lossless/predictor.h"

enum { INSIDE = 255 };                       /* The mark of a sample that a segment passes over. */
enum { TELLING = 10, LONGEST = 32 };         /* Segments from the one length to the other are rare by chance. */
enum { SINGLE_COST = 5, SEGMENT_COST = 12 }; /* Roughly, in half bits. */
enum { STEEPEST = 1 << 24, WIDTH = 8, RING = 64 };

typedef uint32_t Lanes __attribute__((vector_size(WIDTH * sizeof(uint32_t)), aligned(4), may_alias));
typedef int32_t SignedLanes __attribute__((vector_size(sizeof(Lanes))));

static inline bool any_lane(const Lanes *lanes) {
    uint64_t words[WIDTH / 2];
    memcpy(words, lanes, sizeof words);
    return words[0] | words[1] | words[2] | words[3];
}

/* The first sample also stands before itself. */
static inline int64_t difference_at(const int32_t *samples, int64_t at) {
    return (int64_t)samples[at] - samples[max_int(at - 1, 0)];
}

/* For each sample, how far from it the differences take only two neighbouring values, as those of a segment do. */
static void fill_reaches(const int32_t *samples, uint32_t *reaches, int64_t n) {
    for (int64_t at = n - 1, following = 0, upward = 0, downward = 0; at >= 0; at--) {
        int64_t difference = difference_at(samples, at), change = following - difference;
        int64_t up = (upward & -(int64_t)(change == 0)) | (downward & -(int64_t)(change == 1));
        downward = 1 + ((downward & -(int64_t)(change == 0)) | (upward & -(int64_t)(change == -1)));
        upward = 1 + up;
        following = difference;
        reaches[at] = abs_int(difference) < STEEPEST ? (uint32_t)max_int(upward, downward) : 0;
    }
}

/* For each sample, bit k is set if a segment of `lengths[k]` starts there. Lengths rise, and bit 0 is not used.
 * The caller frees the result, which is NULL without memory. Within a sample's reach, sums that wrap are exact. */
static uint32_t *list_segments(const int32_t *samples, int64_t n, const int64_t *lengths, int64_t count,
                               int64_t rounding) {
    uint32_t *found = calloc(2 * (size_t)(n + WIDTH) + LONGEST, sizeof *found);
    if (!found) return NULL;
    uint32_t *before = found + n + WIDTH;
    fill_reaches(samples, found, n);
    memcpy(before, samples, sizeof *samples);
    memcpy(before + 1, samples, (size_t)n * sizeof *samples);
    for (int64_t start = 0; start < n; start += WIDTH) {
        Lanes reaches = *(Lanes *)(found + start), origins = *(Lanes *)(before + start), bits = {0};
        for (int64_t mark = 1; mark < count; mark++) {
            uint32_t length = (uint32_t)lengths[mark];
            Lanes fits = (Lanes)(reaches >= length), rise = *(Lanes *)(before + start + length) - origins;
            if (!any_lane(&fits)) break;
            /* A falling segment is the mirror image of a rising one. */
            Lanes falls = (Lanes)((SignedLanes)rise >> 31),
                  bias = (Lanes){0} + (uint32_t)rounding_bias(rounding, length);
            Lanes exact = origins * length + ((bias & ~falls) | ((length - 1 - bias) & falls));
            for (int64_t at = 1; at < length; at++) {
                exact += rise;
                fits &= (Lanes)(exact - *(Lanes *)(before + start + at) * length < length);
            }
            bits |= fits & 1U << mark;
        }
        *(Lanes *)(found + start) = bits;
    }
    return found;
}

/* How many samples lie on long segments that climb in uneven steps. */
EXPORT int64_t ecg_count_on_segments(const int32_t *samples, int64_t n, int64_t rounding) {
    int64_t lengths[LONGEST - TELLING + 2] = {1}, count = 1, covered = 0;
    for (int64_t length = TELLING; length <= LONGEST; length++) lengths[count++] = length;
    REQUIRE(n > 0);
    uint32_t *found = list_segments(samples, n, lengths, count, rounding);
    if (!found) return NO_MEMORY;
    for (int64_t start = 1; start < n; start++) {
        for (uint32_t bits = found[start]; bits; bits &= bits - 1) {
            int64_t length = lengths[__builtin_ctz(bits)],
                    rise = (int64_t)samples[start + length - 1] - samples[start - 1];
            int64_t unlike_first = abs_int(rise - difference_at(samples, start) * length);
            if (unlike_first <= 1 || unlike_first >= length - 1) continue;
            covered += length;
            start += length - 1;
            break;
        }
    }
    free(found);
    return covered;
}

/* The cheapest row of pieces, by dynamic programming from the end. `lengths` rise from 1. */
EXPORT int64_t ecg_mark_pieces(const int32_t *samples, int64_t n, const int64_t *lengths, int64_t length_count,
                               int64_t rounding, uint8_t *marks, int64_t mark_count) {
    REQUIRE(mark_count == n && n > 0 && 0 < length_count && length_count <= LONGEST && lengths[0] == 1);
    for (int64_t mark = 1; mark < length_count; mark++) REQUIRE(1 < lengths[mark] && lengths[mark] <= LONGEST);
    uint32_t *found = list_segments(samples, n, lengths, length_count, rounding);
    if (!found) return NO_MEMORY;
    int64_t costs[RING] = {0}; /* From each of the next samples to the end. A mark rides in a cost's low byte. */
    for (int64_t start = n - 1; start >= 0; start--) {
        int64_t least = (costs[(start + 1) & (RING - 1)] + SINGLE_COST) << 8;
        for (uint32_t bits = found[start]; bits; bits &= bits - 1) {
            int mark = __builtin_ctz(bits);
            least = min_int(least, (costs[(start + lengths[mark]) & (RING - 1)] + SEGMENT_COST) << 8 | mark);
        }
        marks[start] = (uint8_t)least;
        costs[start & (RING - 1)] = (least >> 8) + min_int(abs_int(difference_at(samples, start)), 4);
    }
    free(found);
    for (int64_t at = 0; at < n;)
        for (int64_t stop = at + lengths[marks[at]]; ++at < stop;) marks[at] = INSIDE;
    return OK;
}
