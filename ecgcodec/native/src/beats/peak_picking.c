/* Local maxima of the QRS strength, and the sequence of them that best fits the rhythm. */
#include "beats/beats.h"

/* An interval is early, late or a pause at these multiples of the usual one. Costs are per unit of log ratio. */
static const double EARLY = 0.6, LATE = 1.6, PAUSE = 2.0, EARLY_COST = 0.5, LATE_COST = 0.8;
static const double T_WAVE_S = 0.36, T_WAVE_COST = 0.8;

EXPORT int64_t ecg_local_maxima(const double *curve, int64_t length, int64_t reach, int64_t *found, int64_t room) {
    REQUIRE(reach > 0 && room > length / reach);
    int64_t count = 0;
    for (int64_t at = 0; at < length;) {
        int64_t other = max_int(0, at - reach), end = min_int(length, at + reach + 1);
        while (other < end && curve[other] <= curve[at]) other++;
        if (other == end && curve[at] > 0) {
            found[count++] = at;
            at = end;
        } else {
            at = max_int(at + 1, other < end ? other : 0);
        }
    }
    return count;
}

static double interval_cost(double interval_s, double usual_s, double height_ratio) {
    double ratio = interval_s / usual_s;
    double cost = EARLY_COST * fmax(0, log(EARLY / ratio)) + LATE_COST * fmax(0, log(ratio / LATE));
    return interval_s < T_WAVE_S ? cost + T_WAVE_COST * fmax(0, log(height_ratio)) : cost;
}

/* All pauses cost the same, so only the best sequence that ended before one is kept. */
EXPORT int64_t ecg_score_sequences(const double *times_s, int64_t count, const double *heights, int64_t height_count,
                                   const double *usual_s, int64_t usual_count, double *scores, int64_t score_count,
                                   int64_t *previous, int64_t previous_count) {
    REQUIRE(height_count == count && usual_count == count && score_count == count && previous_count == count);
    double paused_score = 0.0;
    int64_t paused = -1, first_near = 0;
    for (int64_t peak = 0; peak < count; peak++) {
        for (; first_near < peak && times_s[peak] - times_s[first_near] > PAUSE * usual_s[peak]; first_near++) {
            if (scores[first_near] > paused_score) paused_score = scores[paused = first_near];
        }
        double best = paused < 0 ? 0.0 : paused_score - LATE_COST * log(PAUSE / LATE);
        previous[peak] = paused;
        for (int64_t other = first_near; other < peak; other++) {
            double cost = interval_cost(times_s[peak] - times_s[other], usual_s[peak], heights[other] / heights[peak]);
            if (scores[other] - cost > best) best = scores[previous[peak] = other] - cost;
        }
        scores[peak] += best;
    }
    return OK;
}
