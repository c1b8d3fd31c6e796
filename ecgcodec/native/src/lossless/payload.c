/* A lossless payload from the outside in: the leads that were upsampled, at their coarse rate, then all the others. */
#include <string.h>

#include "lossless/layer.h"

/* Where upsampling is wrong, counted through the upsampled leads, and then what to add there. */
static int64_t read_corrections(Coder *coder, const int64_t *leads, int64_t lead_count, int32_t *samples, int64_t n) {
    Counts count_counts = {0}, gap_counts = {0}, amount_counts = {0};
    int64_t size = lead_count * n, count = read_integer(&coder->stream, &count_counts, 0, size), position = -1;
    VALIDATE(!coder->stream.damaged);
    int32_t *offsets;
    ARENA_ALLOCATE(&coder->arena, offsets, count);
    for (int64_t at = 0; at < count; at++) {
        position += read_integer(&coder->stream, &gap_counts, 0, size) + 1;
        VALIDATE(position < size);
        offsets[at] = (int32_t)(leads[position / n] * n + position % n);
    }
    for (int64_t at = 0; at < count; at++)
        samples[offsets[at]] = wrap(samples[offsets[at]] + code_integer(&coder->stream, &amount_counts, 0));
    return close_section(coder, ROUNDING_BITS);
}

static int64_t read_payload(Coder *coder, Layer *full, Upsampling *upsampling) {
    static const Limits UPSAMPLING_LIMITS[] = {{1, 254}, {2, 255}, {0, 254}, {0, 3}, {0, 5}};
    int64_t *upsampled, count = 0;
    ARENA_ALLOCATE(&coder->arena, upsampled, full->signals);
    Counts flags = {0};
    for (int64_t lead = 0; lead < full->signals; lead++) {
        full->leads[lead] = (LeadLayout){.layer = read_integer(&coder->stream, &flags, FULL_RATE, COARSE_RATE)};
        if (full->leads[lead].layer == COARSE_RATE) upsampled[count++] = lead;
    }
    if (count) {
        TableReader table = TABLE_OF(UPSAMPLING_LIMITS);
        read_row(&coder->stream, &table, upsampling);
        VALIDATE(upsampling->stride < upsampling->period && upsampling->phase < upsampling->period);
        Layer coarse = {COARSE_RATE, full->signals, coarse_length(upsampling, full->n), full->leads, NULL, NULL, NULL};
        ARENA_ALLOCATE(&coder->arena, coarse.values, coarse.signals * coarse.n);
        TRY(read_layer(coder, &coarse));
        TRY(upsample(upsampling, coarse.values, upsampled, count, full->values, full->n));
        TRY(read_corrections(coder, upsampled, count, full->values, full->n));
    }
    if (count < full->signals) TRY(read_layer(coder, full));
    VALIDATE(!coder->stream.state && coder->stream.next == coder->stream.end);
    return OK;
}

/* What `describe` reports: this, and then a LeadLayout for each row. */
typedef struct {
    int64_t section_bits[SECTIONS];
    Upsampling upsampling;
} Summary;

/* Decode, and fill `description` unless its count is 0. */
EXPORT int64_t ecg_describe_lossless(const uint8_t *payload, int64_t size, const int32_t *tables, int64_t tables_count,
                                     int32_t *samples, int64_t rows, int64_t n, int64_t *description, int64_t count) {
    REQUIRE(tables_count == LOSSLESS_TABLES_COUNT && size >= 0 && rows >= 0 && n >= 0);
    VALIDATE(rows <= MAX_ROWS && n <= MAX_BLOCK_SAMPLES && rows * n <= 2 * (int64_t)MAX_BLOCK_SAMPLES);
    REQUIRE(!count || count == FIELDS(Summary) + rows * FIELDS(LeadLayout));
    if (!rows || !n) return size ? DAMAGED : OK;
    Coder coder = {.tables = (const Tables *)tables, .bits_left = 8 * size};
    TRY(open_reader(&coder.stream, payload, size));
    Layer full = {FULL_RATE, rows, n, arena_allocate(&coder.arena, rows, sizeof(LeadLayout)), samples, NULL, NULL};
    Summary summary = {0};
    int64_t status = full.leads ? read_payload(&coder, &full, &summary.upsampling) : NO_MEMORY;
    if (count && status == OK) {
        memcpy(summary.section_bits, coder.section_bits, sizeof coder.section_bits);
        memcpy(description, &summary, sizeof summary);
        memcpy(description + FIELDS(Summary), full.leads, (size_t)rows * sizeof(LeadLayout));
    }
    arena_release(&coder.arena);
    return status;
}

EXPORT int64_t ecg_decode_lossless(const uint8_t *payload, int64_t size, const int32_t *tables, int64_t tables_count,
                                   int32_t *samples, int64_t rows, int64_t n) {
    return ecg_describe_lossless(payload, size, tables, tables_count, samples, rows, n, NULL, 0);
}
