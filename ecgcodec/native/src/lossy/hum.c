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

/* The adjoint, for the encoder: add to sums[point][axis] the products of the samples with that point's two waves. */
EXPORT int64_t ecg_lossy_demodulate(const double *samples, int64_t axes, int64_t length, int64_t frequency_code,
                                    int64_t hop_bits, double *sums, int64_t count) {
    REQUIRE(hop_bits >= LEAST_HOP_BITS && hop_bits <= MOST_HOP_BITS &&
            count == (((length - 1) >> hop_bits) + 2) * axes * 2);
    int64_t hop = INT64_C(1) << hop_bits, stride = min_int(hop, CHUNK);
    Angle phase = {1, 0};
    for (int64_t first = 0; first < length; first += stride) {
        int some = (int)min_int(stride, length - first), past_point = (int)(first % hop);
        double cosines[CHUNK], sines[CHUNK], rise[CHUNK];
        advance_carrier(&phase, frequency_code, cosines, sines, some);
        for (int at = 0; at < some; at++) rise[at] = (past_point + at) * (1 / (double)hop);
        for (int64_t axis = 0; axis < axes; axis++) {
            const double *row = samples + axis * length + first;
            double cosine = 0, sine = 0, rising_cosine = 0, rising_sine = 0,
                   *before = sums + (first / hop * axes + axis) * 2;
#pragma omp simd reduction(+ : cosine, sine, rising_cosine, rising_sine)
            for (int at = 0; at < some; at++) {
                cosine += row[at] * cosines[at];
                sine += row[at] * sines[at];
                rising_cosine += row[at] * cosines[at] * rise[at];
                rising_sine += row[at] * sines[at] * rise[at];
            }
            before[0] += cosine - rising_cosine;
            before[1] += sine - rising_sine;
            before[2 * axes] += rising_cosine;
            before[2 * axes + 1] += rising_sine;
        }
    }
    return OK;
}
