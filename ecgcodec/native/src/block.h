/* Decode a block, from its bytes to the stored values of all its signals. docs/format-lossy.md defines it. */
#ifndef ECG_BLOCK_H
#define ECG_BLOCK_H

#include "lossless/lossless.h"

enum { TYPE_INT32, TYPE_FLOAT32, TYPE_FLOAT64 };

/* A signal as the record's description gives it. `invalid` counts only if `has_invalid`. */
typedef struct {
    int64_t per_frame, type, minimum, maximum, has_invalid, invalid;
} BlockSignal;

/* What ecg_decode_block returns in place of a check if a signal has floats on a grid. That signal then starts with its
 * int32 indices. The caller turns them into floats, which takes a DEFLATE decoder, and calls ecg_finish_block. */
enum { HAS_FLOAT_GRID = 1 << 16 };

/* Fill `words` with one signal after another, each in its own type, and return the 16-bit check of the samples.
 *
 * `signals` holds a BlockSignal for each signal. `tables` comes from ecg_build_lossless_tables, and `model` is the
 * context model of lossy/lossy.h. Either may be empty if no part needs it.
 */
EXPORT int64_t ecg_decode_block(const uint8_t *data, int64_t size, const int64_t *signals, int64_t signal_fields,
                                int64_t frames, double frame_rate, const int32_t *tables, int64_t tables_count,
                                const int16_t *model, int64_t model_count, int32_t *words, int64_t word_count);

/* Mark the invalid runs in a block whose floats on a grid are filled in, and return its check. */
EXPORT int64_t ecg_finish_block(const uint8_t *data, int64_t size, const int64_t *signals, int64_t signal_fields,
                                int64_t frames, int32_t *words, int64_t word_count);

#endif
