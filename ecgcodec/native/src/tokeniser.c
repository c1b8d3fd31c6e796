/* Split the rows of a table into cells, and read the plain numbers among them, each to the nearest float64.
 *
 * The text ends in a line feed, and no scan passes over one, so no function here reads past the end. */
#include "tokeniser.h"

#include <math.h>

#define UNREAD INFINITY /* A cell that is left to the slower and more tolerant parser in Python. */
#define BLANKS ' '      /* As a separator, any run of spaces and tabs. */
#define MAX_EXACT_MANTISSA ((int64_t)1 << 53)
#define MAX_GROWING_MANTISSA INT64_C(100000000000000000)
#define MAX_INTEGER INT64_C(1000000000000000)
#define DEKKER_SPLITTER 134217729.0 /* 2^27 + 1 */
#define ROUNDING_MARGIN 1e-9

enum { MAX_EXACT_EXPONENT = 22, LOWER_CASE_BIT = 32, FIRST_NON_ASCII = 128, CLOCK_COLONS = 2, SEXAGESIMAL = 60 };

typedef struct {
    uint8_t separator, thousands;
    const double *powers, *power_errors; /* Indexed by the exponent, which may be negative. */
} Dialect;

typedef struct {
    const uint8_t *start, *first, *end; /* `first` follows the padding. */
    double value;
} Cell;

static bool is_digit(uint8_t byte) { return byte >= '0' && byte <= '9'; }
static bool is_letter(uint8_t byte) { return (byte | LOWER_CASE_BIT) >= 'a' && (byte | LOWER_CASE_BIT) <= 'z'; }
static bool is_line_end(uint8_t byte) { return byte == '\n' || byte == '\r'; }
static bool is_sign(uint8_t byte) { return byte == '-' || byte == '+'; }
static bool is_blank(uint8_t byte) { return byte == ' ' || byte == '\t'; }

static const uint8_t *read_integer(const uint8_t *at, int64_t *value) {
    for (*value = 0; is_digit(*at); at++) *value = min_int(*value * 10 + (*at - '0'), MAX_INTEGER);
    return at;
}

static double upper_half(double value) { return DEKKER_SPLITTER * value - (DEKKER_SPLITTER * value - value); }

/* (mantissa + extra) * 10^exponent, correctly rounded, or UNREAD if it is too near a tie to tell. */
static inline double scaled(const Dialect *dialect, int64_t mantissa, double extra, int64_t exponent) {
    double high = (double)mantissa;
    if (mantissa < MAX_EXACT_MANTISSA && exponent >= -MAX_EXACT_EXPONENT && exponent <= MAX_EXACT_EXPONENT)
        return exponent > 0 ? high * dialect->powers[exponent] : high / dialect->powers[-exponent];
    if (exponent < -MAX_TABLE_EXPONENT || exponent > MAX_TABLE_EXPONENT) return UNREAD;
    /* Dekker's product: each factor in two halves, whose products are exact. */
    double low = (double)(mantissa - (int64_t)high) + extra, power = dialect->powers[exponent];
    double top = upper_half(high), power_top = upper_half(power);
    double bottom = high - top, power_bottom = power - power_top, product = high * power;
    double rest = ((top * power_top - product) + top * power_bottom + bottom * power_top) + bottom * power_bottom;
    rest += high * dialect->power_errors[exponent] + low * power;
    bool is_certain = product + rest * (1 + ROUNDING_MARGIN) == product + rest * (1 - ROUNDING_MARGIN);
    return is_certain ? product + rest : UNREAD;
}

/* Return the end of the number at `start`. If there is none, return `start` and leave `value` as it is. */
static inline const uint8_t *read_number(const Dialect *dialect, const uint8_t *start, uint8_t stop, double *value) {
    const uint8_t *at = start + is_sign(*start);
    int64_t mantissa = 0, exponent = 0;
    double extra = 0, weight = 1;
    bool in_fraction = false, has_digits = false;
    for (;; at++) {
        if (is_digit(*at)) {
            has_digits = true;
            if (mantissa < MAX_GROWING_MANTISSA) {
                mantissa = mantissa * 10 + (*at - '0');
                exponent -= in_fraction;
            } else {
                weight /= 10;
                extra += (*at - '0') * weight;
                exponent += !in_fraction;
            }
        } else if ((*at == '.' || *at == ',') && *at != stop && *at != dialect->thousands && !in_fraction) {
            in_fraction = true;
        } else {
            break;
        }
    }
    if (!has_digits) return start;
    if ((*at | LOWER_CASE_BIT) == 'e' && is_digit(at[1 + is_sign(at[1])])) {
        int64_t power = 0, sign = at[1] == '-' ? -1 : 1;
        at = read_integer(at + 1 + is_sign(at[1]), &power);
        exponent += sign * power;
    }
    *value = (*start == '-' ? -1.0 : 1.0) * scaled(dialect, mantissa, extra, exponent);
    return at;
}

/* Seconds in the first [h:]m:s[.f] of a cell. */
static double read_clock(const uint8_t *at, const uint8_t *end) {
    int64_t seconds = 0, part = 0;
    while (at < end && *at != ':') at = is_digit(*at) ? read_integer(at, &seconds) : at + 1;
    if (at >= end) return UNREAD;
    for (int colon = 0; colon < CLOCK_COLONS && at < end && *at == ':'; colon++) {
        at = read_integer(at + 1, &part);
        seconds = seconds * SEXAGESIMAL + part;
    }
    double fraction = 0, weight = 1;
    if (at < end && (*at == '.' || *at == ',' || *at == ':')) {
        for (at++; at < end && is_digit(*at); at++) {
            weight /= 10;
            fraction += (*at - '0') * weight;
        }
    }
    return (double)seconds + fraction;
}

/* A cell that is not a bare number: one in quotes or with blanks after it, or a NaN. */
static double read_padded(const Dialect *dialect, const uint8_t *first, const uint8_t *end) {
    while (end > first && is_blank(end[-1])) end--;
    if (end - first > 1 && *first == '"' && end[-1] == '"') {
        first++;
        end--;
    }
    if (end - first == 3 && (first[0] | LOWER_CASE_BIT) == 'n' && (first[2] | LOWER_CASE_BIT) == 'n')
        return (first[1] | LOWER_CASE_BIT) == 'a' ? NAN : UNREAD;
    double value = NAN;
    return read_number(dialect, first, '\n', &value) == end ? value : UNREAD;
}

static const uint8_t *cell_end(const uint8_t *at, uint8_t separator, bool may_be_quoted) {
    for (bool is_quoted = false; !is_line_end(*at); at++) {
        if (*at == '"' && may_be_quoted) {
            is_quoted = !is_quoted;
        } else if (!is_quoted && (*at == separator || (*at == '\t' && separator == BLANKS))) {
            break;
        }
    }
    return at;
}

static inline Cell read_cell(const Dialect *dialect, const uint8_t *start, uint8_t kind) {
    Cell cell = {start, start, start, NAN};
    while (*cell.first == ' ' || (*cell.first == '\t' && dialect->separator != '\t')) cell.first++;
    const uint8_t *read = cell.first;
    if (kind == NUMBER_COLUMN) read = read_number(dialect, cell.first, dialect->separator, &cell.value);
    cell.end = *read == dialect->separator ? read : cell_end(read, dialect->separator, *cell.first == '"');
    if (cell.end > read)
        cell.value =
            kind == CLOCK_COLUMN ? read_clock(cell.first, cell.end) : read_padded(dialect, cell.first, cell.end);
    return cell;
}

/* #N/A, #NUM! and their like are values, though they begin as a comment does. */
static bool is_comment(const uint8_t *line) {
    if (*line++ != '#') return false;
    while (*line >= 'A' && *line <= 'Z') line++;
    return *line != '/' && *line != '!';
}

/* Past the last column, words are a remark. A number there means that a line ending was lost. */
static bool is_remark(Cell cell) {
    uint8_t byte = *cell.first;
    return isinf(cell.value) && (byte == '#' || byte == '"' || is_letter(byte) || byte >= FIRST_NON_ASCII);
}

static const uint8_t *line_end(const uint8_t *at) {
    while (!is_line_end(*at)) at++;
    return at;
}

typedef struct {
    const uint8_t *text, *kinds;
    int64_t columns, room;
    double *values;
    int32_t *edges, *counts;
    int64_t rows, empty_rows, remarks;
} Table;

static inline void store_cell(Table *table, int64_t column, Cell cell) {
    int32_t *edges = table->edges + 2 * (table->rows * table->columns + column);
    table->values[column * table->room + table->rows] = cell.value;
    edges[0] = (int32_t)(cell.start - table->text);
    edges[1] = (int32_t)(cell.end - table->text);
}

/* Add the line at `at` as a row if it has any filled cell. Return its end. */
static const uint8_t *read_row(const Dialect *dialect, Table *table, const uint8_t *at) {
    int64_t column = 0, count = 0;
    bool is_filled = false;
    for (;; at += dialect->separator != BLANKS) {
        bool is_inside = column < table->columns;
        Cell cell = read_cell(dialect, at, is_inside ? table->kinds[column] : TEXT_COLUMN);
        bool has_text = cell.end > cell.first;
        at = cell.end;
        if (dialect->separator == BLANKS && !has_text) break;
        if (is_inside) {
            store_cell(table, column, cell);
        } else if (is_remark(cell)) {
            table->remarks++;
            at = line_end(at);
            break;
        }
        is_filled |= has_text;
        column++;
        if (is_inside || has_text) count = column;
        if (is_line_end(*at)) break;
    }
    table->empty_rows += !is_filled && column > 1;
    for (; column < table->columns; column++) store_cell(table, column, (Cell){at, at, at, NAN});
    table->counts[table->rows] = (int32_t)count;
    table->rows += is_filled;
    return at;
}

EXPORT int64_t ecg_split_rows(const uint8_t *text, int64_t size, int64_t separator, int64_t thousands,
                              const uint8_t *kinds, int64_t columns, const double *powers, int64_t power_count,
                              double *values, int64_t value_count, int32_t *edges, int64_t edge_count, int32_t *counts,
                              int64_t room, int64_t *totals, int64_t total_count) {
    REQUIRE(size > 0 && size < INT32_MAX && text[size - 1] == '\n' && !is_line_end((uint8_t)separator));
    REQUIRE(columns > 0 && columns < INT32_MAX && room < INT32_MAX && power_count == (int64_t)2 * POWER_COUNT);
    REQUIRE(value_count == columns * room && edge_count == 2 * value_count && total_count == TOTAL_COUNT);
    const double *one = powers + MAX_TABLE_EXPONENT;
    Dialect dialect = {(uint8_t)separator, (uint8_t)thousands, one, one + POWER_COUNT};
    Table table = {text, kinds, columns, room, values, edges, counts, 0, 0, 0};
    const uint8_t *at = text;
    for (; at < text + size && table.rows < room; at++) {
        if (is_comment(at)) {
            table.remarks++;
            at = line_end(at);
        } else {
            at = read_row(&dialect, &table, at);
        }
    }
    totals[USED_BYTES] = at - text;
    totals[EMPTY_ROWS] = table.empty_rows;
    totals[REMARKS] = table.remarks;
    return table.rows;
}
