/* The table tokeniser. formats/table/tokeniser.py describes its arguments. */
#ifndef ECG_TOKENISER_H
#define ECG_TOKENISER_H

#include "core.h"

enum { NUMBER_COLUMN, CLOCK_COLUMN, TEXT_COLUMN };
enum { USED_BYTES, EMPTY_ROWS, REMARKS, TOTAL_COUNT };
enum { MAX_TABLE_EXPONENT = 64, POWER_COUNT = 2 * MAX_TABLE_EXPONENT + 1 };

EXPORT int64_t ecg_split_rows(const uint8_t *text, int64_t size, int64_t separator, int64_t thousands,
                              const uint8_t *kinds, int64_t columns, const double *powers, int64_t power_count,
                              double *values, int64_t value_count, int32_t *edges, int64_t edge_count, int32_t *counts,
                              int64_t room, int64_t *totals, int64_t total_count);

#endif
