/* Amplitudes and counts in the time domain, after Hudgins, Parker and Scott (1993). */
#include "cmc_features.h"

#include <math.h>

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

/* Successive non-zero samples of opposite sign that differ by at least `threshold`. */
static uint32_t count_zero_crossings(const float *row, uint32_t count, float threshold)
{
    uint32_t n_found = 0;
    float before = 0;
    for (uint32_t i = 0; i < count; i++) {
        if (fabsf(row[i]) > NEARLY_ZERO) {
            if (before * row[i] < 0 && fabsf(row[i] - before) >= threshold)
                n_found++;
            before = row[i];
        }
    }
    return n_found;
}

/* Peaks and troughs, flat ones too, with a step of at least `threshold` on either side. */
static uint32_t count_slope_changes(const float *row, uint32_t count, float threshold)
{
    uint32_t n_found = 0;
    float before = 0;
    for (uint32_t i = 1; i < count; i++) {
        float step = row[i] - row[i - 1];
        if (fabsf(step) > NEARLY_ZERO) {
            if (before * step < 0 && (fabsf(step) >= threshold || fabsf(before) >= threshold))
                n_found++;
            before = step;
        }
    }
    return n_found;
}

void cmc_time_domain(const cmc_family *family, const cmc_stream *streams, float *scratch,
                     float *features)
{
    const cmc_time_domain_settings *settings = (const cmc_time_domain_settings *)family->settings;
    for (uint32_t at = 0; at < family->inputs->n_rows; at++) {
        float unit = cmc_load_row(streams, family->inputs, at, 0, scratch);
        float threshold = settings->threshold / unit * (1 - NEARLY_ZERO) - THRESHOLD_SLACK;
        for (uint32_t m = 0; m < settings->n_measures; m++) {
            int measure = settings->measures[m];
            if (measure == CMC_ZC) {
                *features++ = (float)count_zero_crossings(scratch, family->length, threshold);
            } else if (measure == CMC_SSC) {
                *features++ = (float)count_slope_changes(scratch, family->length, threshold);
            } else {
                float size = unit * amplitude(measure, scratch, family->length);
                *features++ =
                    settings->is_log ? cmc_floored_log(size, 0, settings->log_floor) : size;
            }
        }
    }
}
