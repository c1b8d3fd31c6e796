/* The rows of a plain SVD method, as docs/format-plain.md defines them. */
#include "core.h"

/* rows = means + weights @ basis, adding one rounded product at a time so that every machine gets the same bits. */
EXPORT int64_t ecg_expand_rows(const double *weights, int64_t count, int64_t rank, const double *basis,
                               int64_t basis_count, const double *means, int64_t length, double *restrict rows,
                               int64_t row_values) {
    REQUIRE(basis_count == rank * length && row_values == count * length);
    for (int64_t row = 0; row < count; row++, rows += length, weights += rank) {
        for (int64_t column = 0; column < length; column++) rows[column] = means[column];
        for (int64_t component = 0; component < rank; component++)
            for (int64_t column = 0; column < length; column++)
                rows[column] += weights[component] * basis[component * length + column];
    }
    return OK;
}
