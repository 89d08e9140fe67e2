/* Autoregressive coefficients that solve the Yule-Walker equations.
 *
 * They come from a lattice on the zero-padded window. That equals Levinson's recursion on the
 * biased autocorrelation, but loses half as many digits on a smooth signal such as EEG. */
#include "cmc_features.h"

#include <string.h>

/* `forward` holds the window and then `order` zeros: `count` samples in all. */
static void fit(float *forward, float *backward, uint32_t count, uint32_t order, float *model)
{
    float reflection = 0;
    memcpy(backward, forward, count * sizeof *forward);
    for (uint32_t m = 0; m < order; m++) {
        /* The errors of the model so far. The backward one is kept a sample late. */
        float product = 0, energy = 0, delayed = 0;
        CMC_UNROLLED
        for (uint32_t i = 0; i < count; i++) {
            float ahead = forward[i] - reflection * backward[i];
            float behind = backward[i] - reflection * forward[i];
            product += ahead * delayed;
            energy += ahead * ahead;
            forward[i] = ahead;
            backward[i] = delayed;
            delayed = behind;
        }
        reflection = energy == 0 ? 0 : product / energy;
        for (uint32_t low = 0; 2 * low < m; low++) {
            float a = model[low], b = model[m - 1 - low];
            model[low] = a - reflection * b;
            model[m - 1 - low] = b - reflection * a;
        }
        model[m] = reflection;
    }
}

void cmc_autoregressive(const cmc_family *family, const cmc_stream *streams, float *scratch,
                        float *features)
{
    const cmc_autoregressive_settings *settings =
        (const cmc_autoregressive_settings *)family->settings;
    uint32_t order = settings->order, padded = settings->window + order;
    float *forward = scratch, *backward = forward + padded, model[CMC_MAX_ORDER];
    float *row = settings->n_windows > 1 ? backward + padded : forward;
    for (uint32_t at = 0; at < family->inputs->n_rows; at++) {
        cmc_load_row(streams, family->inputs, at, row);
        for (uint32_t window = 0; window < settings->n_windows; window++) {
            if (row != forward)
                cmc_centre(row + window * settings->step, forward, settings->window);
            memset(forward + settings->window, 0, order * sizeof *forward);
            fit(forward, backward, padded, order, model);
            for (uint32_t lag = 0; lag < order; lag++)
                features[lag * settings->n_windows + window] = model[lag];
        }
        features += order * settings->n_windows;
    }
}
