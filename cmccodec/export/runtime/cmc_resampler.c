/* Resampling by a whole ratio, without delay. Every kernel has a gain of one. */
#include "cmc_analysis.h"

void cmc_resample(const cmc_resampler *resampler, const float *centre, uint32_t phase, float level,
                  float *out, uint32_t count)
{
    uint32_t n_taps = 2 * resampler->reach + 1;
    const float *window = centre - resampler->reach;
    for (uint32_t i = 0; i < count; i++) {
        const float *kernel = resampler->kernels + phase * n_taps;
        float sum = 0;
        CMC_UNROLLED
        for (uint32_t tap = 0; tap < n_taps; tap++)
            sum += kernel[tap] * (window[tap] - level);
        out[i] = sum;
        if (++phase == resampler->up) {
            phase = 0;
            window += resampler->down;
        }
    }
}
