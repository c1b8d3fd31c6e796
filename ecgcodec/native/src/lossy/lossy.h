/* The lossy method's decoder. docs/format-lossy.md gives the format. */
#ifndef ECG_LOSSY_H
#define ECG_LOSSY_H

#include "core.h"

enum { LOSSY_MAX_LEADS = 24, LOSSY_MAX_SAMPLES = 1 << 23, LOSSY_MODEL_COUNT = 9216 };

/* Build the context model, LOSSY_MODEL_COUNT words, from the text of network.json. It suits this build alone. */
int64_t lossy_parse_model(const char *json, int64_t size, int16_t *model, int64_t model_count);

/* Decode a payload into samples[lead * lead_stride + time * time_stride], each within its lead's range. */
int64_t lossy_decode(const uint8_t *payload, int64_t size, const int16_t *model, int64_t model_count, double fs,
                     int64_t leads, int64_t length, const int32_t *minimum, const int32_t *maximum, int32_t *samples,
                     int64_t lead_stride, int64_t time_stride);

#endif
