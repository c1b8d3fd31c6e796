/* The lossless and near-lossless method, as docs/format-lossless.md defines it. */
#ifndef ECG_LOSSLESS_H
#define ECG_LOSSLESS_H

#include "core.h"

enum { MAX_BLOCK_SAMPLES = 1 << 23, MAX_SIGNALS = 1024 };
enum { MAX_ROWS = 2 * MAX_SIGNALS }; /* A float64 signal takes two rows. */

enum { SHAPES = 4, KNOTS_PER_SCALE = 256, MIDDLE_KNOT = 32 * KNOTS_PER_SCALE, LAST_KNOT = 2 * MIDDLE_KNOT };
enum { QUANTILES = 4096, SCALE_LIMIT = 8192, LOGIT_STEPS = 1536, EVIDENCE_STEPS = 384 };

/* A Student t distribution: the slots below each knot, and an approximate inverse from which a search starts. */
typedef struct {
    uint32_t cumulative[LAST_KNOT + 1];
    int16_t quantiles[QUANTILES];
} Shape;

/* The format's constant tables. The caller keeps them as an int32 array, which ecg_build_lossless_tables fills. */
typedef struct {
    Shape shapes[SHAPES];
    int32_t reciprocals[SCALE_LIMIT], probabilities[2 * LOGIT_STEPS + 1], learning_rates[EVIDENCE_STEPS];
} Tables;

enum { LOSSLESS_TABLES_COUNT = sizeof(Tables) / sizeof(int32_t) };

/* With a `count` of 0 this only returns the count that is needed. */
EXPORT int64_t ecg_build_lossless_tables(int32_t *tables, int64_t count);

EXPORT int64_t ecg_decode_lossless(const uint8_t *payload, int64_t size, const int32_t *tables, int64_t tables_count,
                                   int32_t *samples, int64_t rows, int64_t n);

/* For a loop that serves both directions: inlining it with a constant `reading` removes the other direction. */
#define ALWAYS_INLINE static inline __attribute__((always_inline))
#define UNLIKELY(condition) __builtin_expect(!!(condition), 0)

/* The number of int64 fields in a struct that Python passes as an array, or that a table's row is copied to. */
#define FIELDS(type) ((int64_t)(sizeof(type) / sizeof(int64_t)))

/* The int32 with the same low bits. */
static inline int32_t wrap(int64_t value) { return (int32_t)(uint32_t)value; }
static inline int64_t abs_int(int64_t value) { return value < 0 ? -value : value; }
static inline int64_t power_of_two(int64_t exponent) { return (int64_t)1 << exponent; }
static inline int bit_length(int64_t value) { return 63 - __builtin_clzll(2 * (uint64_t)value + 1); }

/* `divisor` is above 0. */
static inline int64_t divide_down(int64_t value, int64_t divisor) { return value / divisor - (value % divisor < 0); }

/* `value` clamped to `reach` on either side of zero, and counted from the bottom of that range. */
static inline int64_t within(int64_t value, int64_t reach) { return clamp_int(value, -reach, reach) + reach; }

#endif
