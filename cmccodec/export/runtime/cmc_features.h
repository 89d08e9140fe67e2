/* From segments to features.
 *
 * Squares of volts would underflow a float, and those of a spike overflow it. So a family works on
 * rows that were divided by a power of two near their size, their `unit`, which rounds nothing. */
#ifndef CMC_FEATURES_H
#define CMC_FEATURES_H

#include "cmc_analysis.h"

#ifdef __cplusplus
extern "C" {
#endif

#define CMC_MAX_ORDER 32

/* Some rows of one view of one signal. */
typedef struct {
    const uint16_t *rows;
    uint16_t n_rows;
    uint8_t signal, view;
} cmc_input;

typedef struct cmc_family cmc_family;
typedef void cmc_compute(const cmc_family *family, const cmc_stream *streams, float *scratch,
                         float *features);

struct cmc_family {
    cmc_compute *compute;
    const void *settings;
    cmc_input inputs[2]; /* The second has no rows unless the family reads both signals. */
    uint32_t length;     /* Samples in a row. */
    uint32_t first;      /* The place of its first feature. */
};

/* cmc_rows.c */

/* The power of two at or below `size`. */
float cmc_unit_of(float size);
/* Writes the samples less their mean, and returns the unit. `out` may be `samples`. */
float cmc_centre(const float *samples, float *out, uint32_t count);
/* Row `at` of an input behind its filter, or NULL if the channel is dead. */
const float *cmc_filtered_row(const cmc_stream *streams, const cmc_input *input, uint32_t at);
/* Row `at` of an input, or its first differences, which `spare` may be used to hold. It is not
 * centred yet. A dead channel gives zeros. */
const float *cmc_read_row(const cmc_stream *streams, const cmc_input *input, uint32_t at,
                          int difference, float *spare);
/* Reads and centres a row, and returns its unit. */
float cmc_load_row(const cmc_stream *streams, const cmc_input *input, uint32_t at, float *out);
/* For a positive `value`. */
float cmc_log10(float value);
/* log10 of `value`, plus `log_scale`, but at least `log_floor`. */
float cmc_floored_log(float value, float log_scale, float log_floor);

/* cmc_fft.c. Complex numbers are pairs of floats. `circle` is exp(-2 pi i k / `n_circle`). */

/* Transforms `count` numbers, which must divide `n_circle`. Returns `data` or `spare`. */
float *cmc_fft(float *data, float *spare, uint32_t count, const float *circle, uint32_t n_circle);

/* cmc_welch.c */

typedef struct {
    const float *circle;
    uint32_t n_fft, n_looks, first_bin, n_bins;
} cmc_welch;

/* Bins `first` up to `stop`, counted from the estimator's first. */
typedef struct {
    uint32_t first, stop;
} cmc_band;

/* The spectrum of one window of `gain` times the row. `scratch` holds 2 `n_fft` floats, or twice
 * that if `n_fft` is odd. */
void cmc_welch_look(const cmc_welch *welch, const float *row, uint32_t look, float gain,
                    int rectify, float *scratch, float *spectrum);
float cmc_band_sum(const cmc_band *band, const float *by_bin);

/* cmc_matrix_log.c */

/* Stands for an eigenvalue of zero, beside a largest near 1, and keeps its eigenvector defined. */
#define CMC_NO_EIGENVALUE 1e-30f

float cmc_dot(const float *a, const float *b, uint32_t count);
/* Writes the upper triangle of log10 of F'F 10^`log_scale`, and overwrites the `n` by `n` factor F.
 * `spare` holds `n` floats. */
void cmc_matrix_log(float *factor, uint32_t n, float log_scale, float log_floor, float *spare,
                    float *triangle);

/* The families: a file each. */

typedef struct {
    cmc_welch welch;
    const cmc_band *bands;
    const uint16_t *pairs; /* For each, a place among the EEG's rows and one among the EMG's. */
    uint32_t n_bands, n_pairs;
    int rectify;
} cmc_coherence_settings;

typedef struct {
    cmc_welch welch;
    const cmc_band *bands;
    uint32_t n_bands;
    float scale, log_floor;
} cmc_band_power_settings;

enum { CMC_RMS, CMC_MAV, CMC_IAV, CMC_WL, CMC_ZC, CMC_SSC };

typedef struct {
    const uint8_t *measures;
    uint32_t n_measures;
    int is_log;
    float threshold, log_floor;
} cmc_time_domain_settings;

typedef struct {
    uint32_t order, n_windows, step, window;
} cmc_autoregressive_settings;

typedef struct {
    int difference;
    float shrinkage, log_floor;
} cmc_covariance_settings;

cmc_compute cmc_coherence, cmc_band_power, cmc_time_domain, cmc_autoregressive, cmc_covariance;

#ifdef __cplusplus
}
#endif
#endif
