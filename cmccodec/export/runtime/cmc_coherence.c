/* Magnitude-squared coherence of EEG and EMG, averaged in bands. */
#include "cmc_features.h"

#include <math.h>
#include <string.h>

/* The EEG's rows come first, and then the EMG's. */
static const float *row_of(const cmc_family *family, const cmc_stream *streams, uint32_t at)
{
    uint32_t n_eeg = family->inputs[0].n_rows;
    return cmc_filtered_row(streams, &family->inputs[at >= n_eeg], at < n_eeg ? at : at - n_eeg);
}

static float gain_of(const float *row, uint32_t count)
{
    float size = 0;
    CMC_UNROLLED
    for (uint32_t i = 0; i < count; i++)
        size += fabsf(row[i]);
    return 1 / cmc_unit_of(size / (float)count);
}

void cmc_coherence(const cmc_family *family, const cmc_stream *streams, float *scratch,
                   float *features)
{
    const cmc_coherence_settings *settings = (const cmc_coherence_settings *)family->settings;
    uint32_t n_eeg = family->inputs[0].n_rows, n_rows = n_eeg + family->inputs[1].n_rows;
    uint32_t n_bins = settings->welch.n_bins;
    float *gains = scratch, *powers = gains + n_rows, *spectra = powers + n_rows * n_bins;
    float *crosses = spectra + 2 * n_rows * n_bins;
    float *rest = crosses + 2 * settings->n_pairs * n_bins;
    memset(scratch, 0, (size_t)(rest - scratch) * sizeof *scratch);

    for (uint32_t look = 0; look < settings->welch.n_looks; look++) {
        for (uint32_t at = 0; at < n_rows; at++) {
            const float *row = row_of(family, streams, at);
            float *spectrum = spectra + 2 * at * n_bins, *power = powers + at * n_bins;
            int rectify = settings->rectify && at >= n_eeg;
            if (!row)
                continue;
            if (!look)
                gains[at] = gain_of(row, family->length);
            cmc_welch_look(&settings->welch, row, look, gains[at], rectify, rest, spectrum);
            for (uint32_t bin = 0; bin < n_bins; bin++, spectrum += 2)
                power[bin] += spectrum[0] * spectrum[0] + spectrum[1] * spectrum[1];
        }
        for (uint32_t pair = 0; pair < settings->n_pairs; pair++) {
            const float *eeg = spectra + 2 * n_bins * settings->pairs[2 * pair];
            const float *emg = spectra + 2 * n_bins * (n_eeg + settings->pairs[2 * pair + 1]);
            float *cross = crosses + 2 * n_bins * pair;
            for (uint32_t bin = 0; bin < n_bins; bin++, eeg += 2, emg += 2, cross += 2) {
                float re = cross[0] + eeg[0] * emg[0] + eeg[1] * emg[1];
                float im = cross[1] + eeg[1] * emg[0] - eeg[0] * emg[1];
                cross[0] = re;
                cross[1] = im;
            }
        }
    }

    for (uint32_t pair = 0; pair < settings->n_pairs; pair++) {
        const float *eeg = powers + n_bins * settings->pairs[2 * pair];
        const float *emg = powers + n_bins * (n_eeg + settings->pairs[2 * pair + 1]);
        const float *cross = crosses + 2 * n_bins * pair;
        for (uint32_t bin = 0; bin < n_bins; bin++, cross += 2) {
            float power = eeg[bin] * emg[bin];
            rest[bin] = power == 0 ? 0 : (cross[0] * cross[0] + cross[1] * cross[1]) / power;
        }
        for (uint32_t b = 0; b < settings->n_bands; b++) {
            const cmc_band *band = &settings->bands[b];
            /* Rounding can carry a perfect coherence just past 1. */
            *features++ = cmc_min(1, cmc_band_sum(band, rest) / (float)(band->stop - band->first));
        }
    }
}
