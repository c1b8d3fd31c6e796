/* A tone, such as mains hum: a carrier, and slow envelopes of its cosine and sine on each axis. */
#include "lossy/synthesis.h"

/* The next `count` values of the carrier, by repeated rotation of `phase`. */
static void advance_carrier(Angle *phase, int64_t frequency_code, double *cosines, double *sines, int64_t count) {
    Angle turn = angle_of((double)frequency_code / (1 << FREQUENCY_BITS)), now = *phase;
    for (int64_t at = 0; at < count; at++) {
        cosines[at] = now.cosine;
        sines[at] = now.sine;
        now = (Angle){turn.cosine * now.cosine - turn.sine * now.sine, turn.sine * now.cosine + turn.cosine * now.sine};
    }
    *phase = now;
}

int64_t lossy_add_tone(Table out, int64_t frequency_code, int64_t hop_bits, Table envelopes, double step, Table basis) {
    /* An axis's cosine row and sine row lie side by side, so they mix as one row of twice the length. */
    int64_t points = envelopes.columns, hop = INT64_C(1) << hop_bits, stride = min_int(hop, CHUNK);
    lossy_mix((Table){envelopes.at, out.rows, 2 * points}, 0, 2 * points, step, basis);
    TRY(lossy_inverse_wavelet(envelopes));
    Angle phase = {1, 0};
    for (int64_t first = 0; first < out.columns; first += stride) {
        int count = (int)min_int(stride, out.columns - first), past_point = (int)(first % hop);
        double cosines[CHUNK], sines[CHUNK];
        advance_carrier(&phase, frequency_code, cosines, sines, count);
        for (int64_t axis = 0; axis < out.rows; axis++) {
            const double *even = row_of(envelopes, 2 * axis) + first / hop, *odd = even + points;
            double even_level = even[0], even_slope = (even[1] - even[0]) / (double)hop;
            double odd_level = odd[0], odd_slope = (odd[1] - odd[0]) / (double)hop;
            double *samples = row_of(out, axis) + first;
            for (int at = 0; at < count; at++) {
                double with_cosine = samples[at] + (even_level + even_slope * (past_point + at)) * cosines[at];
                samples[at] = with_cosine + (odd_level + odd_slope * (past_point + at)) * sines[at];
            }
        }
    }
    return OK;
}

/* The cosine in the first row, and the sine in the second. */
EXPORT int64_t ecg_lossy_carrier(int64_t frequency_code, double *waves, int64_t rows, int64_t length) {
    REQUIRE(rows == 2);
    advance_carrier(&(Angle){1, 0}, frequency_code, waves, waves + length, length);
    return OK;
}
