/* Causal filters that start in steady state and recover from bad stretches.
 *
 * Each section is a state-variable filter with trapezoidal integrators. It has the response of the
 * biquad that it was made from, but keeps its accuracy in single precision at a low cut-off. */
#include "cmc_analysis.h"

#include <math.h>
#include <string.h>

#define CHUNK 32u

void cmc_filter_shift(const cmc_filter *filter, float *state, float step)
{
    for (uint32_t s = 0; s < filter->n_sections; s++) {
        state[2 * s + 1] += step;
        step *= filter->sections[s].low;
    }
}

static void run_sections(const cmc_filter *filter, float *state, const float *in, float *out,
                         uint32_t count)
{
    for (uint32_t s = 0; s < filter->n_sections; s++, state += 2, in = out) {
        const cmc_section section = filter->sections[s];
        float first = state[0], second = state[1];
        CMC_UNROLLED
        for (uint32_t i = 0; i < count; i++) {
            float high = (in[i] - second - section.feedback * first) * section.input_gain;
            float band = first + section.frequency * high;
            float low = second + section.frequency * band;
            first = band + section.frequency * high;
            second = low + section.frequency * band;
            out[i] = section.high * high + section.band * band + section.low * low;
        }
        state[0] = first;
        state[1] = second;
    }
}

void cmc_filter_run(const cmc_filter *filter, float *state, float *samples, uint32_t count)
{
    if (!filter->keeps_offset) {
        run_sections(filter, state, samples, samples, count);
        return;
    }
    for (uint32_t done = 0; done < count; done += CHUNK) {
        float result[CHUNK];
        uint32_t n = count - done < CHUNK ? count - done : CHUNK;
        run_sections(filter, state, samples + done, result, n);
        for (uint32_t i = 0; i < n; i++)
            samples[done + i] = result[i] - samples[done + i];
    }
}

/* A trial run, which changes nothing. */
static int swings_beyond(const cmc_filter *filter, const float *state, const float *samples,
                         uint32_t count, float limit)
{
    float trial[2 * CMC_MAX_SECTIONS], result[CHUNK], rest = filter->keeps_offset ? samples[0] : 0;
    memcpy(trial, state, 2 * filter->n_sections * sizeof *state);
    for (uint32_t done = 0; done < count; done += CHUNK) {
        uint32_t n = count - done < CHUNK ? count - done : CHUNK;
        run_sections(filter, trial, samples + done, result, n);
        for (uint32_t i = 0; i < n; i++)
            if (!(fabsf(result[i] - rest) <= limit))
                return 1;
    }
    return 0;
}

void cmc_filter_recover(const cmc_filter *filter, float *state, float *samples, uint32_t count,
                        float usual)
{
    uint32_t n_tainted = count > filter->spread ? filter->spread : 0;
    float low, high;
    if (!count)
        return;
    low = high = samples[n_tainted];
    for (uint32_t i = n_tainted; i < count; i++) {
        low = cmc_min(low, samples[i]);
        high = cmc_max(high, samples[i]);
    }
    /* Restarting has a small transient of its own, so a filter that has settled is left alone. */
    if (swings_beyond(filter, state, samples, count, cmc_max(high - low, usual))) {
        for (uint32_t i = 0; i < n_tainted; i++)
            samples[i] = samples[n_tainted];
        memset(state, 0, 2 * filter->n_sections * sizeof *state);
        cmc_filter_shift(filter, state, samples[0]);
    }
    cmc_filter_run(filter, state, samples, count);
}
