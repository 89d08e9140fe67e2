/* Welch's looks at a row: periodic Hann windows that overlap by half, each less its mean.
 * The taper is 1 - cos, unscaled. */
#include "cmc_features.h"

#include <math.h>
#include <string.h>

static void taper(const cmc_welch *welch, const float *samples, float gain, int rectify, float *out)
{
    uint32_t count = welch->n_fft;
    float sum = 0, mean;
    if (rectify) {
        CMC_UNROLLED
        for (uint32_t i = 0; i < count; i++)
            out[i] = fabsf(samples[i]);
        samples = out;
    }
    /* Taken about the first sample, the mean of a flat window leaves exact zeros. */
    CMC_UNROLLED
    for (uint32_t i = 0; i < count; i++)
        sum += samples[i] - samples[0];
    mean = samples[0] + sum / (float)count;
    CMC_UNROLLED
    for (uint32_t i = 0; i < count; i++)
        out[i] = (samples[i] - mean) * (gain - gain * welch->circle[2 * i]);
}

/* An even window is transformed as half as many complex numbers, which are then untangled. */
static void transform_even(const cmc_welch *welch, float *window, float *spectrum)
{
    uint32_t half = welch->n_fft / 2, stop = welch->first_bin + welch->n_bins;
    const float *mixed = cmc_fft(window, window + welch->n_fft, half, welch->circle, welch->n_fft);
    for (uint32_t bin = welch->first_bin; bin < stop; bin++, spectrum += 2) {
        const float *own = mixed + 2 * bin, *mirror = bin ? mixed + 2 * (half - bin) : mixed;
        float even_re = own[0] + mirror[0], even_im = own[1] - mirror[1];
        float odd_re = own[1] + mirror[1], odd_im = mirror[0] - own[0];
        float cosine = welch->circle[2 * bin], sine = welch->circle[2 * bin + 1];
        spectrum[0] = 0.5f * (even_re + odd_re * cosine - odd_im * sine);
        spectrum[1] = 0.5f * (even_im + odd_re * sine + odd_im * cosine);
    }
}

static void transform_odd(const cmc_welch *welch, float *window, float *spectrum)
{
    uint32_t count = welch->n_fft;
    const float *all;
    for (uint32_t i = count; i--;) {
        window[2 * i] = window[i];
        window[2 * i + 1] = 0;
    }
    all = cmc_fft(window, window + 2 * count, count, welch->circle, count);
    memcpy(spectrum, all + 2 * welch->first_bin, 2 * welch->n_bins * sizeof *all);
}

void cmc_welch_look(const cmc_welch *welch, const float *row, uint32_t look, float gain,
                    int rectify, float *scratch, float *spectrum)
{
    taper(welch, row + look * (welch->n_fft - welch->n_fft / 2), gain, rectify, scratch);
    if (welch->n_fft % 2)
        transform_odd(welch, scratch, spectrum);
    else
        transform_even(welch, scratch, spectrum);
}

float cmc_band_sum(const cmc_band *band, const float *by_bin)
{
    float sum = 0;
    for (uint32_t bin = band->first; bin < band->stop; bin++)
        sum += by_bin[bin];
    return sum;
}
