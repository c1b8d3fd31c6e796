/* The axes that all layers are coded on, and the lead bases that rotate them. */
#include <math.h>

#include "lossy/synthesis.h"

void lossy_sum_terms(const Terms *terms, double *restrict out, int64_t length) {
    enum { LANES = 16 }; /* This many sums stay in registers through all the terms. */
    int64_t first = 0;
    for (; first + LANES <= length; first += LANES) {
        double sums[LANES] = {0};
        for (int term = 0; term < terms->count; term++) {
            const double *row = terms->rows[term] + first;
#pragma omp simd
            for (int lane = 0; lane < LANES; lane++) sums[lane] += terms->gains[term] * row[lane];
        }
        for (int lane = 0; lane < LANES; lane++) out[first + lane] = sums[lane];
    }
    for (; first < length; first++) {
        double sum = 0;
        for (int term = 0; term < terms->count; term++) sum += terms->gains[term] * terms->rows[term][first];
        out[first] = sum;
    }
}

/* Gram-Schmidt, row by row. */
static void orthonormalise(Table axes) {
    for (int64_t axis = 0; axis < axes.rows; axis++) {
        double *row = row_of(axes, axis);
        for (int64_t earlier = 0; earlier <= axis; earlier++) {
            const double *other = row_of(axes, earlier);
            double product = 0;
            for (int64_t lead = 0; lead < axes.columns; lead++) product += row[lead] * other[lead];
            for (int64_t lead = 0; product != 0 && lead < axes.columns; lead++)
                row[lead] = earlier < axis ? row[lead] - product * other[lead] : row[lead] / sqrt(product);
        }
    }
}

/* Fill `axes`, which are zero beforehand, with what one unit along each axis adds to each lead. */
int64_t lossy_lead_axes(const double *scales, const int64_t *rules, int64_t rule_count, Table axes) {
    int64_t leads = axes.rows, free_axes = 0, axis_of[LOSSY_MAX_LEADS] = {0};
    bool is_derived[LOSSY_MAX_LEADS] = {false};
    for (int64_t index = 0; index < rule_count; index++) {
        const int64_t *rule = rules + RULE_FIELDS * index;
        int64_t lead = rule[RULE_LEAD];
        VALIDATE(0 <= rule[RULE_FIRST] && rule[RULE_FIRST] < rule[RULE_SECOND] && rule[RULE_SECOND] < lead);
        VALIDATE(lead < leads && !is_derived[lead]);
        is_derived[lead] = true;
        axis_of[lead] = leads - rule_count + index;
    }
    for (int64_t lead = 0; lead < leads; lead++) {
        if (!is_derived[lead]) axis_of[lead] = free_axes++;
        row_of(axes, axis_of[lead])[lead] = 1 / scales[lead];
    }
    for (int64_t index = 0; index < rule_count; index++) {
        const int64_t *rule = rules + RULE_FIELDS * index;
        int64_t lead = rule[RULE_LEAD];
        VALIDATE(!is_derived[rule[RULE_FIRST]] && !is_derived[rule[RULE_SECOND]]);
        row_of(axes, axis_of[rule[RULE_FIRST]])[lead] = (double)rule[RULE_FIRST_HALVES] / 2 / scales[lead];
        row_of(axes, axis_of[rule[RULE_SECOND]])[lead] = (double)rule[RULE_SECOND_HALVES] / 2 / scales[lead];
    }
    orthonormalise(axes);
    for (int64_t at = 0; at < leads * leads; at++) axes.at[at] *= scales[at % leads];
    return OK;
}

/* A Givens rotation of two rows, by the angle whose half has this tangent. */
void lossy_rotate(Table basis, int64_t first, int64_t second, double tangent) {
    Angle angle = angle_of(tangent);
    double *one = row_of(basis, first), *other = row_of(basis, second);
    for (int64_t axis = 0; axis < basis.columns; axis++) {
        double a = one[axis], b = other[axis];
        one[axis] = angle.cosine * a + angle.sine * b;
        other[axis] = angle.cosine * b - angle.sine * a;
    }
}

/* Fill `basis`, which is zero beforehand. `tangents` has a row for each of `count` precisions. */
void lossy_lead_basis(const int64_t *precisions, int64_t count, const int64_t *tangents, Table basis) {
    for (int64_t axis = 0; axis < basis.rows; axis++) row_of(basis, axis)[axis] = 1;
    for (int64_t axis = 0; axis < count; axis++)
        for (int64_t later = axis + 1; later < basis.rows; later++)
            lossy_rotate(basis, axis, later, (double)tangents[axis * basis.rows + later] / (1 << precisions[axis]));
}

/* Dequantise some columns in place, and turn the rows that the basis has onto the free axes. */
void lossy_mix(Table values, int64_t first, int64_t end, double step, Table basis) {
    double scaled[LOSSY_MAX_LEADS][CHUNK];
    for (; first < end; first += CHUNK) {
        int64_t count = min_int(CHUNK, end - first), rows[LOSSY_MAX_LEADS], used = 0;
        for (int64_t row = 0; row < values.rows; row++) {
            double *from = row_of(values, row) + first, *to = row < basis.rows ? scaled[used] : from;
            if (is_all_zero(from, count)) continue;
            for (int64_t at = 0; at < count; at++) to[at] = from[at] * step;
            if (row < basis.rows) rows[used++] = row;
        }
        for (int64_t axis = 0; used && axis < basis.rows; axis++) {
            Terms terms;
            terms.count = 0;
            for (int64_t at = 0; at < used; at++) add_term(&terms, scaled[at], row_of(basis, rows[at])[axis]);
            lossy_sum_terms(&terms, row_of(values, axis) + first, count);
        }
    }
}

/* Each lead's values in `count` columns, at most CHUNK. Axes past the rows of `on_axes` hold zeros. */
void lossy_to_leads(Table on_axes, int64_t first, int64_t count, Table axes, double chunk[][CHUNK]) {
    for (int64_t lead = 0; lead < axes.columns; lead++) {
        Terms terms;
        terms.count = 0;
        for (int64_t axis = 0; axis < on_axes.rows; axis++)
            add_term(&terms, row_of(on_axes, axis) + first, row_of(axes, axis)[lead]);
        lossy_sum_terms(&terms, chunk[lead], count);
    }
}
