/* Amplitudes and counts in the time domain, after Hudgins, Parker and Scott (1993). */
#include "cmc_features.h"

#include <math.h>
#include <string.h>

/* Removing a mean rounds. It must not move a sample off zero, nor a step of exactly the threshold
 * below it. Both are in the row's unit. */
#define NEARLY_ZERO 5e-7f
#define THRESHOLD_SLACK 4e-6f

static float amplitude(int measure, const float *row, uint32_t count)
{
    float sum = 0;
    if (measure == CMC_RMS) {
        CMC_UNROLLED
        for (uint32_t i = 0; i < count; i++)
            sum += row[i] * row[i];
        return sqrtf(sum / (float)count);
    }
    if (measure == CMC_WL) {
        CMC_UNROLLED
        for (uint32_t i = 1; i < count; i++)
            sum += fabsf(row[i] - row[i - 1]);
        return sum;
    }
    CMC_UNROLLED
    for (uint32_t i = 0; i < count; i++)
        sum += fabsf(row[i]);
    return measure == CMC_MAV ? sum / (float)count : sum;
}

static inline float level_or_slope(const float *row, uint32_t at, int of_slopes)
{
    return of_slopes ? row[at + 1] - row[at] : row[at];
}

static inline uint32_t bits_of(float value)
{
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

/* Changes of sign: of the samples, which are zero crossings, or of their slopes, which are peaks
 * and troughs. Zeros are passed over. A crossing must span `threshold`, and a peak have such a step
 * on either side. */
static inline float count_changes(const float *row, uint32_t count, int of_slopes, float threshold)
{
    uint32_t at = 0, n_found = 0, last;
    float before = 0;
    count -= (uint32_t)of_slopes;
    for (; at < count && (threshold > 0 || before == 0); at++) {
        float now = level_or_slope(row, at, of_slopes);
        if (fabsf(now) > NEARLY_ZERO) {
            float step = of_slopes ? cmc_max(fabsf(before), fabsf(now)) : fabsf(now - before);
            n_found += before * now < 0 && step >= threshold;
            before = now;
        }
    }
    /* Without a threshold the sign bits decide, and integers compare far quicker than floats. */
    last = bits_of(before);
    CMC_UNROLLED
    for (; at < count; at++) {
        uint32_t bits = bits_of(level_or_slope(row, at, of_slopes));
        if (bits << 1 > bits_of(NEARLY_ZERO) << 1) {
            n_found += (bits ^ last) >> 31;
            last = bits;
        }
    }
    return (float)n_found;
}

void cmc_time_domain(const cmc_family *family, const cmc_stream *streams, float *scratch,
                     float *features)
{
    const cmc_time_domain_settings *settings = (const cmc_time_domain_settings *)family->settings;
    for (uint32_t at = 0; at < family->inputs->n_rows; at++) {
        float unit = cmc_load_row(streams, family->inputs, at, scratch);
        float threshold = settings->threshold / unit * (1 - NEARLY_ZERO) - THRESHOLD_SLACK;
        for (uint32_t m = 0; m < settings->n_measures; m++) {
            int measure = settings->measures[m];
            if (measure == CMC_ZC) {
                *features++ = count_changes(scratch, family->length, 0, threshold);
            } else if (measure == CMC_SSC) {
                *features++ = count_changes(scratch, family->length, 1, threshold);
            } else {
                float size = unit * amplitude(measure, scratch, family->length);
                *features++ =
                    settings->is_log ? cmc_floored_log(size, 0, settings->log_floor) : size;
            }
        }
    }
}
