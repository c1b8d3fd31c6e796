/* A block is a list of parts, each with some signals of one rate and type, coded by one method. */
#include "block.h"

#include <math.h>
#include <string.h>

#include "arena.h"
#include "lossy/lossy.h"

enum { METHOD_EXACT, METHOD_NEAR, METHOD_LOSSY, METHOD_GRID };
enum { METHOD_MASK = 0x3F, MORE_PARTS = 0x40, HAS_RUNS = 0x80, NO_RUNS = 0, SAME_RUNS = 1 };
enum { LONGEST_VARINT = 10, MAX_EXPONENT = 900, FLOAT32_GRID_BITS = 23, FLOAT64_GRID_BITS = 30, NO_PART = -1 };

/* Where one signal is, in the block's bytes and in the decoded words. `runs` is 0 if it has no invalid runs. */
typedef struct {
    int64_t part, method, payload, payload_size, side, side_size, runs, exponent, first_word;
} Placement;

typedef struct {
    const uint8_t *data;
    int64_t size, at, frames, signal_count, word_count;
    const BlockSignal *signals;
    Placement *placements;
} Block;

static int64_t length_of(const Block *block, int64_t signal) {
    return block->frames * block->signals[signal].per_frame;
}
static int64_t words_per_sample(const BlockSignal *signal) { return signal->type == TYPE_FLOAT64 ? 2 : 1; }

/* The value, or DAMAGED if it is cut short or past `limit`. */
static int64_t read_varint(Block *block, int64_t limit) {
    int64_t value = 0;
    for (int count = 0; count < LONGEST_VARINT && block->at < block->size; count++) {
        int64_t byte = block->data[block->at++];
        VALIDATE(count < LONGEST_VARINT - 1 || !byte);
        value |= (byte & 127) << 7 * count;
        if (byte < 128) return value <= limit ? value : DAMAGED;
    }
    return DAMAGED;
}

static int64_t skip_sized(Block *block, int64_t *start, int64_t *size) {
    TRY(*size = read_varint(block, block->size));
    VALIDATE(*size <= block->size - block->at);
    *start = block->at;
    block->at += *size;
    return OK;
}

/* Read `count` runs in a row of `n` samples, and set their bytes in `mask` unless it is NULL. */
static int64_t read_runs(Block *block, int64_t count, uint8_t *mask, int64_t n) {
    for (int64_t run = 0, end = 0, gap, length; run < count; run++, end += gap + length) {
        TRY(gap = read_varint(block, n - end));
        TRY(length = read_varint(block, n - end - gap));
        if (mask) memset(mask + end + gap, 1, (size_t)length);
    }
    return OK;
}

/* List the signals of the next part in `members`, and return their number. */
static int64_t read_members(Block *block, bool is_last, int64_t left, int64_t *members) {
    int64_t count = is_last ? left : read_varint(block, left - 1), signal = -1;
    VALIDATE(count > 0);
    for (int64_t member = 0; member < count; member++) {
        int64_t skipped = is_last ? 0 : read_varint(block, block->signal_count);
        signal += 1 + skipped;
        while (is_last && block->placements[signal].part != NO_PART) signal++;
        VALIDATE(skipped >= 0 && signal < block->signal_count && block->placements[signal].part == NO_PART);
        members[member] = signal;
    }
    return count;
}

static int64_t read_part(Block *block, int64_t tag, const int64_t *members, int64_t count) {
    const BlockSignal *first = &block->signals[members[0]];
    int64_t method = tag & METHOD_MASK, runs = 0, payload = 0, payload_size = 0;
    bool is_float = first->type != TYPE_INT32;
    VALIDATE(method <= METHOD_GRID && method != (is_float ? METHOD_NEAR : METHOD_GRID));
    for (int64_t member = 0; member < count; member++) {
        const BlockSignal *signal = &block->signals[members[member]];
        VALIDATE(signal->per_frame == first->per_frame && signal->type == first->type);
        int64_t start = block->at, code = tag & HAS_RUNS ? read_varint(block, block->size) : NO_RUNS;
        TRY(code);
        TRY(read_runs(block, code - SAME_RUNS, NULL, length_of(block, members[0])));
        runs = code == SAME_RUNS ? runs : code == NO_RUNS ? 0 : start;
        VALIDATE(!runs || is_float || signal->has_invalid);
        block->placements[members[member]].runs = runs;
    }
    for (int64_t member = 0, code; is_float && method == METHOD_LOSSY && member < count; member++) {
        TRY(code = read_varint(block, 2 * (int64_t)MAX_EXPONENT));
        block->placements[members[member]].exponent = code & 1 ? -(code + 1) / 2 : code / 2;
    }
    for (int64_t member = 0; method == METHOD_GRID && member < count; member++) {
        Placement *placement = &block->placements[members[member]];
        TRY(skip_sized(block, &placement->side, &placement->side_size));
    }
    if (tag & MORE_PARTS) TRY(skip_sized(block, &payload, &payload_size));
    for (int64_t member = 0; member < count; member++) {
        block->placements[members[member]].payload = tag & MORE_PARTS ? payload : block->at;
        block->placements[members[member]].payload_size = tag & MORE_PARTS ? payload_size : block->size - block->at;
    }
    return OK;
}

static int64_t read_placements(Block *block) {
    VALIDATE(block->signal_count <= MAX_SIGNALS && 0 <= block->frames && block->frames <= MAX_BLOCK_SAMPLES);
    int64_t members[MAX_SIGNALS], samples = 0;
    for (int64_t signal = 0; signal < block->signal_count; signal++) {
        VALIDATE(0 < block->signals[signal].per_frame && block->signals[signal].per_frame <= MAX_BLOCK_SAMPLES);
        block->placements[signal] = (Placement){.part = NO_PART, .first_word = block->word_count};
        block->word_count += length_of(block, signal) * words_per_sample(&block->signals[signal]);
        samples += length_of(block, signal);
    }
    VALIDATE(samples <= MAX_BLOCK_SAMPLES && (block->signal_count || !block->size));
    for (int64_t part = 0, left = block->signal_count, count; left; part++, left -= count) {
        VALIDATE(block->at < block->size);
        int64_t tag = block->data[block->at++];
        TRY(count = read_members(block, !(tag & MORE_PARTS), left, members));
        for (int64_t member = 0; member < count; member++) {
            block->placements[members[member]].part = part;
            block->placements[members[member]].method = tag & METHOD_MASK;
        }
        TRY(read_part(block, tag, members, count));
    }
    return OK;
}

/* Bit patterns are stored so that they rise with the value. This is its own inverse. */
static uint32_t ordered(int32_t bits) { return (uint32_t)(bits ^ (bits >> 31 & INT32_MAX)); }

/* Turn one signal's decoded row into stored values. `out` may be `row`, unless the signal is float64. */
static void store_signal(const BlockSignal *signal, const Placement *placement, const int32_t *row,
                         const int32_t *low_halves, int32_t *out, int64_t n) {
    double step = ldexp(1, (int)placement->exponent);
    bool is_lossy = placement->method == METHOD_LOSSY;
    if (placement->method == METHOD_NEAR) {
        for (int64_t at = 0; at < n; at++) out[at] = (int32_t)clamp_int(row[at], signal->minimum, signal->maximum);
    } else if (signal->type == TYPE_INT32 || placement->method == METHOD_GRID) {
        if (out != row) memcpy(out, row, (size_t)n * sizeof *out);
    } else if (signal->type == TYPE_FLOAT32 && is_lossy) {
        for (int64_t at = 0; at < n; at++) {
            double value = row[at] * step;
            float narrowed = fabs(value) <= FLT_MAX ? (float)value : value < 0 ? -INFINITY : INFINITY;
            memcpy(out + at, &narrowed, sizeof narrowed);
        }
    } else if (signal->type == TYPE_FLOAT32) {
        for (int64_t at = 0; at < n; at++) out[at] = wrap(ordered(row[at]));
    } else if (is_lossy) { /* Clang miscompiles one loop that chooses which of two variables to copy. */
        for (int64_t at = 0; at < n; at++) {
            double value = row[at] * step;
            memcpy(out + 2 * at, &value, sizeof value);
        }
    } else {
        for (int64_t at = 0; at < n; at++) {
            uint64_t bits = (uint64_t)ordered(row[at]) << 32 | (uint32_t)low_halves[at];
            memcpy(out + 2 * at, &bits, sizeof bits);
        }
    }
}

/* What the methods need besides a payload. */
typedef struct {
    double frame_rate;
    const int32_t *tables;
    const int16_t *model;
    int64_t tables_count, model_count;
} Methods;

static int64_t decode_lossy_rows(const Block *block, const Methods *methods, const int64_t *members, int64_t count,
                                 int32_t *rows) {
    const Placement *part = &block->placements[members[0]];
    int32_t minimum[MAX_SIGNALS], maximum[MAX_SIGNALS];
    for (int64_t member = 0; member < count; member++) {
        const BlockSignal *signal = &block->signals[members[member]];
        int32_t limit = 1 << (signal->type == TYPE_FLOAT32 ? FLOAT32_GRID_BITS : FLOAT64_GRID_BITS);
        minimum[member] = signal->type == TYPE_INT32 ? wrap(signal->minimum) : -limit;
        maximum[member] = signal->type == TYPE_INT32 ? wrap(signal->maximum) : limit;
    }
    double fs = methods->frame_rate * (double)block->signals[members[0]].per_frame;
    int64_t n = length_of(block, members[0]);
    return lossy_decode(block->data + part->payload, part->payload_size, methods->model, methods->model_count, fs,
                        count, n, minimum, maximum, rows, n, 1);
}

/* Neighbouring 32-bit signals are decoded in place, and any others by way of a scratch matrix. */
static int64_t decode_part(const Block *block, const Methods *methods, const int64_t *members, int64_t count,
                           int32_t *words, Arena *arena) {
    const BlockSignal *first = &block->signals[members[0]];
    const Placement *part = &block->placements[members[0]];
    int64_t n = length_of(block, members[0]);
    int64_t row_count = part->method == METHOD_EXACT ? count * words_per_sample(first) : count;
    int32_t *rows = words + part->first_word;
    if (first->type == TYPE_FLOAT64 || members[count - 1] - members[0] >= count)
        ARENA_ALLOCATE(arena, rows, row_count * n);
    TRY(part->method == METHOD_LOSSY ? decode_lossy_rows(block, methods, members, count, rows)
                                     : ecg_decode_lossless(block->data + part->payload, part->payload_size,
                                                           methods->tables, methods->tables_count, rows, row_count, n));
    for (int64_t member = 0; member < count; member++) {
        const Placement *placement = &block->placements[members[member]];
        store_signal(&block->signals[members[member]], placement, rows + member * n,
                     rows + (row_count - count + member) * n, words + placement->first_word, n);
    }
    return OK;
}

static int64_t mark_invalid_runs(Block *block, int32_t *words, Arena *arena) {
    static const int32_t FLOAT32_NAN = 0x7FC00000;
    static const uint64_t FLOAT64_NAN = 0x7FF8000000000000;
    uint8_t *mask = NULL;
    for (int64_t first = 0; first < block->signal_count; first++) {
        int64_t runs = block->at = block->placements[first].runs, n = length_of(block, first);
        if (!runs) continue;
        ARENA_ALLOCATE(arena, mask, n);
        memset(mask, 0, (size_t)n);
        TRY(read_runs(block, read_varint(block, block->size) - SAME_RUNS, mask, n));
        for (int64_t signal = first; signal < block->signal_count; signal++) { /* Runs that are shared are read once. */
            if (block->placements[signal].runs != runs) continue;
            block->placements[signal].runs = 0;
            int64_t type = block->signals[signal].type;
            int32_t *out = words + block->placements[signal].first_word;
            int32_t marker = type == TYPE_INT32 ? wrap(block->signals[signal].invalid) : FLOAT32_NAN;
            for (int64_t at = 0; at < n; at++) {
                if (mask[at] && type == TYPE_FLOAT64)
                    memcpy(out + 2 * at, &FLOAT64_NAN, sizeof FLOAT64_NAN);
                else if (mask[at])
                    out[at] = marker;
            }
        }
    }
    return OK;
}

/* The check of docs/format.md. It is several times as fast as a CRC, which would take much of a record's reading. */
EXPORT int64_t ecg_check_words(const int32_t *words, int64_t count) {
    uint32_t sum = 0, salt = 0;
    for (int64_t at = 0; at < count; at++, salt += 0x9E3779B1U) {
        uint32_t mixed = ((uint32_t)words[at] ^ salt) * 0x85EBCA6BU;
        sum += mixed ^ mixed >> 15;
    }
    return (sum ^ sum >> 16) & 0xFFFF;
}

/* Without `methods`, the parts are decoded already. */
static int64_t decode_block(Block *block, const Methods *methods, int32_t *words, int64_t word_count, Arena *arena) {
    VALIDATE(block->signal_count <= MAX_SIGNALS);
    ARENA_ALLOCATE(arena, block->placements, block->signal_count);
    TRY(read_placements(block));
    REQUIRE(word_count == block->word_count);
    bool has_float_grid = false;
    for (int64_t part = 0, left = block->signal_count; methods && left; part++) {
        int64_t members[MAX_SIGNALS], count = 0;
        for (int64_t signal = 0; signal < block->signal_count; signal++)
            if (block->placements[signal].part == part) members[count++] = signal;
        VALIDATE(count);
        TRY(decode_part(block, methods, members, count, words, arena));
        has_float_grid |= block->placements[members[0]].method == METHOD_GRID;
        left -= count;
    }
    if (has_float_grid) return HAS_FLOAT_GRID;
    TRY(mark_invalid_runs(block, words, arena));
    return ecg_check_words(words, word_count);
}

static Block block_of(const uint8_t *data, int64_t size, const int64_t *signals, int64_t fields, int64_t frames) {
    return (Block){data, size, 0, frames, fields / FIELDS(BlockSignal), 0, (const BlockSignal *)signals, NULL};
}

EXPORT int64_t ecg_decode_block(const uint8_t *data, int64_t size, const int64_t *signals, int64_t signal_fields,
                                int64_t frames, double frame_rate, const int32_t *tables, int64_t tables_count,
                                const int16_t *model, int64_t model_count, int32_t *words, int64_t word_count) {
    Block block = block_of(data, size, signals, signal_fields, frames);
    Methods methods = {frame_rate, tables, model, tables_count, model_count};
    Arena arena = {0};
    int64_t check = decode_block(&block, &methods, words, word_count, &arena);
    arena_release(&arena);
    return check;
}

EXPORT int64_t ecg_finish_block(const uint8_t *data, int64_t size, const int64_t *signals, int64_t signal_fields,
                                int64_t frames, int32_t *words, int64_t word_count) {
    Block block = block_of(data, size, signals, signal_fields, frames);
    Arena arena = {0};
    int64_t check = decode_block(&block, NULL, words, word_count, &arena);
    arena_release(&arena);
    return check;
}

/* Fill a Placement for each signal. After a failure, those of the parts that were reached have their method. */
EXPORT int64_t ecg_place_signals(const uint8_t *data, int64_t size, const int64_t *signals, int64_t signal_fields,
                                 int64_t frames, int64_t *placements, int64_t placement_fields) {
    Block block = block_of(data, size, signals, signal_fields, frames);
    REQUIRE(placement_fields == block.signal_count * FIELDS(Placement));
    block.placements = (Placement *)placements;
    return read_placements(&block);
}
