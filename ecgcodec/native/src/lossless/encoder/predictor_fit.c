/* The inner loops of the weighted least squares that fits a lead's predictor. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "lossless/predictor.h"

enum { NEARBY = 10, WIDTH = 8, BLOCK = 256, TILE = 3 };

typedef float Floats __attribute__((vector_size(WIDTH * sizeof(float)), aligned(4), may_alias));
typedef int32_t Integers __attribute__((vector_size(WIDTH * sizeof(int32_t)), aligned(4), may_alias));

/* A least-squares problem: the terms' rows of history, with the target last, at rising times in two weight sets. */
typedef struct {
    const int32_t *rows[MAX_TERMS + 1];
    const int64_t *times;
    const bool *in_qrs;
    int64_t terms, count;
} Design;

static int64_t open_design(Design *design, const int32_t *history, int64_t rows, int64_t width, const Term *terms) {
    REQUIRE(design->terms <= MAX_TERMS + 1 && design->count > 0);
    for (int64_t term = 0; term < design->terms; term++) {
        REQUIRE(0 <= terms[term].row && terms[term].row < rows && -MAX_REACH <= terms[term].lag &&
                terms[term].lag <= MARGIN);
        design->rows[term] = history + terms[term].row * width + MARGIN - terms[term].lag;
    }
    bool is_inside = true;
    for (int64_t at = 0; at < design->count; at++)
        is_inside &= (uint64_t)design->times[at] < (uint64_t)(width - 2 * (int64_t)MARGIN);
    return is_inside ? OK : BAD_ARGUMENTS;
}

/* How many of the WIDTH times from `first` follow each other in one set. Vectors run on past them, into the margin. */
static int64_t stretch_from(const Design *design, int64_t first) {
    int64_t count = min_int(WIDTH, design->count - first);
    while (design->times[first + count - 1] != design->times[first] + count - 1 ||
           design->in_qrs[first + count - 1] != design->in_qrs[first])
        count--;
    return count;
}

/* For each time, the sum of the terms in steps, times the `coefficients` (WEIGHT_SETS, terms) of its set. */
EXPORT int64_t ecg_combine_terms(const int32_t *history, int64_t rows, int64_t width, const int64_t *terms,
                                 int64_t term_fields, const int64_t *times, int64_t count, const bool *in_qrs,
                                 int64_t flag_count, const float *coefficients, int64_t coefficient_count, float *sums,
                                 int64_t sum_count) {
    Design design = {.times = times, .in_qrs = in_qrs, .terms = term_fields / FIELDS(Term), .count = count};
    REQUIRE(flag_count == count && sum_count == count + WIDTH && coefficient_count == WEIGHT_SETS * design.terms);
    TRY(open_design(&design, history, rows, width, (const Term *)terms));
    for (int64_t at = 0; at < count; at += stretch_from(&design, at)) {
        const float *own = coefficients + in_qrs[at] * design.terms;
        Floats total = {0};
        for (int64_t term = 0; term < design.terms; term++)
            total += __builtin_convertvector(*(const Integers *)(design.rows[term] + times[at]), Floats) * own[term];
        *(Floats *)(sums + at) = total * (1.0F / HISTORY_UNIT);
    }
    return OK;
}

typedef float BlockRow[BLOCK + 2 * WIDTH];

/* Add the products of TILE rows of a block with TILE others to their entries of a Gram matrix. */
static void add_tile(BlockRow *block, int64_t count, int64_t first, int64_t second, double *gram, int64_t size) {
    Floats totals[TILE][TILE] = {0};
    for (int64_t at = 0; at < count; at += WIDTH)
        for (int one = 0; one < TILE; one++)
            for (int other = 0; other < TILE; other++)
                totals[one][other] += *(Floats *)&block[first + one][at] * *(Floats *)&block[second + other][at];
    for (int one = 0; one < TILE; one++) {
        for (int other = 0; other < TILE; other++) {
            Floats total = totals[one][other];
            float sum =
                ((total[0] + total[4]) + (total[2] + total[6])) + ((total[1] + total[5]) + (total[3] + total[7]));
            if (first + one < size && second + other < size) gram[(first + one) * size + second + other] += sum;
        }
    }
}

static void add_block(BlockRow *block, int64_t count, bool precise, double *gram, int64_t size) {
    for (int64_t term = 0; term < size; term++) memset(&block[term][count], 0, WIDTH * sizeof(float));
    for (int64_t first = 0; first < size; first += precise ? 1 : TILE) {
        for (int64_t second = 0; !precise && second <= first; second += TILE)
            add_tile(block, count, first, second, gram, size);
        for (int64_t second = 0; precise && second <= first; second++) {
            double total = 0;
#pragma omp simd reduction(+ : total)
            for (int64_t at = 0; at < count; at++) total += (double)block[first][at] * block[second][at];
            gram[first * size + second] += total;
        }
    }
}

/* Add to the lower triangle of each set's Gram matrix: of the terms in steps, each time scaled by its row weight. */
EXPORT int64_t ecg_add_grams(const int32_t *history, int64_t rows, int64_t width, const int64_t *terms,
                             int64_t term_fields, const int64_t *times, int64_t count, const bool *in_qrs,
                             int64_t flag_count, const float *weights, int64_t weight_count, int64_t precise,
                             double *grams, int64_t gram_count) {
    Design design = {.times = times, .in_qrs = in_qrs, .terms = term_fields / FIELDS(Term), .count = count};
    int64_t size = design.terms, filled[WEIGHT_SETS] = {0};
    REQUIRE(flag_count == count && weight_count == count + WIDTH && gram_count == WEIGHT_SETS * size * size);
    TRY(open_design(&design, history, rows, width, (const Term *)terms));
    BlockRow *blocks = calloc((size_t)(WEIGHT_SETS * (size + TILE)), sizeof(BlockRow));
    if (!blocks) return NO_MEMORY;
    for (int64_t at = 0, stretch; at < count; at += stretch) {
        int set = in_qrs[at];
        BlockRow *block = blocks + set * (size + TILE);
        Floats scale = *(const Floats *)(weights + at) * (1.0F / HISTORY_UNIT);
        for (int64_t term = 0, time = times[at], column = filled[set]; term < size; term++)
            *(Floats *)&block[term][column] =
                __builtin_convertvector(*(const Integers *)(design.rows[term] + time), Floats) * scale;
        filled[set] += stretch = stretch_from(&design, at);
        if (filled[set] < BLOCK) continue;
        add_block(block, filled[set], precise, grams + set * size * size, size);
        filled[set] = 0;
    }
    for (int set = 0; set < WEIGHT_SETS; set++)
        add_block(blocks + set * (size + TILE), filled[set], precise, grams + set * size * size, size);
    free(blocks);
    return OK;
}

/* The root of each row's weight under a Student t, with the scale taken from the residuals nearby. */
EXPORT int64_t ecg_weigh_rows(const float *residuals, int64_t count, double step, float *restrict weights,
                              int64_t weight_count) {
    REQUIRE(weight_count >= count && count > 0);
    double total = 0;
    for (int64_t at = -NEARBY; at < NEARBY; at++) total += fabsf(residuals[clamp_int(at, 0, count - 1)]);
    for (int64_t at = 0; at < count; at++) {
        weights[at] = (float)total / (2 * NEARBY);
        total += (double)fabsf(residuals[min_int(at + NEARBY, count - 1)]) - fabsf(residuals[max_int(at - NEARBY, 0)]);
    }
    float floor = (float)(0.3 * step * step);
    for (int64_t at = 0; at < count; at++)
        weights[at] = 1 / sqrtf(1.3F * weights[at] * weights[at] + floor + residuals[at] * residuals[at] * (1.0F / 7));
    return OK;
}

/* Turn a Gram matrix into its lower Cholesky factor, and fill the least-squares `weights` for its last row.
 *
 * A term that rounding has made look impossible is damped, where a library would give up on all of them.
 */
EXPORT int64_t ecg_solve_gram(double *gram, int64_t rows, int64_t width, double damping, double ridge, double *weights,
                              int64_t size) {
    REQUIRE(rows == size + 1 && width == rows);
    for (int64_t column = 0; column < size; column++) {
        double *pivot = gram + column * width;
        pivot[column] += pivot[column] * damping + ridge;
        for (int64_t row = column; row <= size; row++) {
            double *entries = gram + row * width, explained = 0;
#pragma omp simd reduction(+ : explained)
            for (int64_t inner = 0; inner < column; inner++) explained += entries[inner] * pivot[inner];
            double rest = entries[column] - explained;
            entries[column] = row > column ? rest / pivot[column] : sqrt(rest > 1 ? rest : pivot[column]);
        }
    }
    for (int64_t column = size - 1; column >= 0; column--) {
        double rest = gram[size * width + column], diagonal = gram[column * width + column];
        for (int64_t row = column + 1; row < size; row++) rest -= gram[row * width + column] * weights[row];
        weights[column] = fabs(rest) < 1e3 * diagonal ? rest / diagonal : 0;
    }
    return OK;
}

/* The bits of the residuals that an error in a weight costs, plus those of the weight. */
static double weight_bits(double precision, double wanted, double value) {
    double error = precision * (wanted - value);
    return 0.5 / log(2) * error * error + (value != 0 ? 1.5 + 1.5 * log2(fabs(value)) : 0);
}

/* Round to multiples of 2^-shift: the last weight first, with the others making up for it (Babai 1986), and leaning to
 * cheap values. `factor` is from ecg_solve_gram, and times `scale` gives the inverse of a weight's standard error. */
EXPORT int64_t ecg_round_weights(const double *factor, int64_t rows, int64_t width, double scale, const double *weights,
                                 int64_t size, int64_t shift, int32_t *rounded, int64_t rounded_count) {
    REQUIRE(rows == size + 1 && width == rows && rounded_count == size && 0 <= shift && shift <= WEIGHT_BITS);
    double unit = (double)power_of_two(shift), limit = WEIGHT_LIMIT >> (WEIGHT_BITS - shift);
    for (int64_t term = size - 1; term >= 0; term--) {
        double wanted = weights[term] * unit, diagonal = factor[term * width + term], pull = 0, best = 0;
        for (int64_t later = term + 1; later < size; later++)
            pull += factor[later * width + term] * (weights[later] * unit - (rounded[later] >> (WEIGHT_BITS - shift)));
        wanted += pull / diagonal;
        double nearest = isfinite(wanted) ? rint(fmin(fmax(wanted, -limit), limit)) : 0;
        const double choices[] = {nearest, nearest - (nearest > 0) + (nearest < 0)},
                     precision = diagonal * scale / unit;
        for (int at = 0; at < 2; at++)
            if (weight_bits(precision, wanted, choices[at]) < weight_bits(precision, wanted, best)) best = choices[at];
        rounded[term] = (int32_t)best * (1 << (WEIGHT_BITS - shift));
    }
    return OK;
}
