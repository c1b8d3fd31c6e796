/* A lead that is a weighted sum of two others, as III, aVR, aVL and aVF are of I and II, up to rounding. */
#include "lossless/layer.h"

enum { QUARTER_BITS = 18, QUARTER = 1 << QUARTER_BITS };

void apply_relation(const Relation *relation, const int32_t *restrict first, const int32_t *restrict second,
                    int32_t *restrict floors, uint8_t *restrict cases, int64_t n) {
    int32_t first_weight = wrap(relation->first_quarters * QUARTER + relation->first_rest);
    int32_t second_weight = wrap(relation->second_quarters * QUARTER + relation->second_rest);
    uint32_t offset = (uint32_t)relation->offset;
    bool by_parity = relation->by_parity;
    for (int64_t at = 0; at < n; at++) {
        int32_t one = first[at], two = second[at];
        uint64_t sum = (uint64_t)((int64_t)first_weight * one + (int64_t)second_weight * two + QUARTER / 2);
        uint32_t quarters = (uint32_t)(sum >> QUARTER_BITS), is_negative = (uint32_t)(sum >> 63);
        int32_t half_sum = (one & two) + ((one ^ two) >> 1); /* It has the sum's sign, and cannot overflow. */
        uint32_t signs = is_negative + 2 * (one < 0) + 4 * (two < 0) + 8 * (one < two) + 16 * (half_sum < 0);
        floors[at] = (int32_t)((uint32_t)(sum >> (QUARTER_BITS + 2)) + offset);
        cases[at] = (uint8_t)(by_parity ? quarters & 7 : 4 * signs + (quarters & 3));
    }
}

EXPORT int64_t ecg_apply_relation(const int64_t *relation, int64_t fields, const int32_t *first, int64_t n,
                                  const int32_t *second, int64_t second_count, int32_t *floors, int64_t floor_count,
                                  uint8_t *cases, int64_t case_count) {
    REQUIRE(fields == FIELDS(Relation) && second_count == n && floor_count == n && case_count == n);
    apply_relation((const Relation *)relation, first, second, floors, cases, n);
    return OK;
}
