/* The logarithm of the power in frequency bands. */
#include "cmc_features.h"

#include <string.h>

void cmc_band_power(const cmc_family *family, const cmc_stream *streams, float *scratch,
                    float *features)
{
    const cmc_band_power_settings *settings = (const cmc_band_power_settings *)family->settings;
    const cmc_welch *welch = &settings->welch;
    float *row = scratch, *power = row + family->length, *spectrum = power + welch->n_bins;
    float *rest = spectrum + 2 * welch->n_bins;
    for (uint32_t at = 0; at < family->inputs->n_rows; at++) {
        float log_scale = 2 * cmc_log10(cmc_load_row(streams, family->inputs, at, row));
        memset(power, 0, welch->n_bins * sizeof *power);
        for (uint32_t look = 0; look < welch->n_looks; look++) {
            const float *each = spectrum;
            cmc_welch_look(welch, row, look, 1, 0, rest, spectrum);
            for (uint32_t bin = 0; bin < welch->n_bins; bin++, each += 2)
                power[bin] += each[0] * each[0] + each[1] * each[1];
        }
        if (!welch->first_bin)
            power[0] /= 2; /* 0 Hz has no mirror image among the negative frequencies. */
        for (uint32_t b = 0; b < settings->n_bands; b++) {
            float total = settings->scale * cmc_band_sum(&settings->bands[b], power);
            *features++ = cmc_floored_log(total, log_scale, settings->log_floor);
        }
    }
}
