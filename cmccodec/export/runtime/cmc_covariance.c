/* The matrix logarithm of the covariance between channels.
 *
 * The logarithm starts from a triangular factor of the matrix. The quick way to it is by sums of
 * products and Cholesky's method. Where those have too few digits, as under the average reference
 * or with a duplicated channel, Gram-Schmidt on the samples takes over, at three times the cost. */
#include "cmc_features.h"

#include <math.h>
#include <string.h>

/* The quick way needs this share of each channel's sum of squares to be its own: neither its mean,
 * nor explained by other channels. It also needs sums that neither underflow nor overflow. */
#define LEAST_OWN_SHARE 2e-3f
#define SMALLEST_SUM 1e-24f
#define LARGEST_SUM 1e30f

/* The `n` rows of a family's inputs in turn, of `count` samples, and the scratch for them. */
typedef struct {
    const cmc_family *family;
    const cmc_stream *streams;
    uint32_t n, count, stride;
    int difference;
    float shrinkage;
    float *sums, *squares, *ridges, *matrix, *rows;
} job;

static const float *read_row(const job *work, uint32_t at)
{
    const cmc_input *inputs = work->family->inputs;
    int is_second = at >= inputs->n_rows;
    return cmc_read_row(work->streams, inputs + is_second, is_second ? at - inputs->n_rows : at,
                        work->difference, work->rows + at * work->stride);
}

/* Shrinkage adds to each variance a share of their mean: in each signal, since units may differ. */
static void find_ridges(const job *work)
{
    uint32_t first = 0;
    for (int s = 0; s < 2; s++) {
        uint32_t stop = first + work->family->inputs[s].n_rows;
        float total = 0;
        for (uint32_t i = first; i < stop; i++)
            total += work->matrix[i * work->n + i];
        for (uint32_t i = first; i < stop; i++)
            work->ridges[i] = work->shrinkage * total / (float)(stop - first);
        first = stop;
    }
}

/* Rows are multiplied two by two, which halves the loads. The last of an odd number pairs with
 * itself. These are the products within the pair that starts at row `i`. */
static void multiply_within(const job *work, uint32_t i, uint32_t i2)
{
    const float *a = work->rows + i * work->stride, *b = work->rows + i2 * work->stride;
    float aa = 0, ab = 0, bb = 0, sum_a = 0, sum_b = 0;
    CMC_UNROLLED
    for (uint32_t t = 0; t < work->count; t++) {
        aa += a[t] * a[t];
        ab += a[t] * b[t];
        bb += b[t] * b[t];
        sum_a += a[t];
        sum_b += b[t];
    }
    work->squares[i] = work->matrix[i * work->n + i] = aa;
    work->squares[i2] = work->matrix[i2 * work->n + i2] = bb;
    work->matrix[i * work->n + i2] = ab;
    work->sums[i] = sum_a;
    work->sums[i2] = sum_b;
}

static void multiply_across(const job *work, uint32_t i, uint32_t j, uint32_t j2)
{
    const float *a = work->rows + i * work->stride, *b = a + work->stride;
    const float *c = work->rows + j * work->stride, *d = work->rows + j2 * work->stride;
    float ac = 0, ad = 0, bc = 0, bd = 0, *out = work->matrix + i * work->n;
    CMC_UNROLLED
    for (uint32_t t = 0; t < work->count; t++) {
        ac += a[t] * c[t];
        ad += a[t] * d[t];
        bc += b[t] * c[t];
        bd += b[t] * d[t];
    }
    out[j] = ac;
    out[j2] = ad;
    out[work->n + j] = bc;
    out[work->n + j2] = bd;
}

/* The upper triangle of the sums of products about the means. */
static void sum_products(const job *work)
{
    const cmc_input *input = work->family->inputs;
    const cmc_filter *filter = &work->streams[input->signal].signal->views[input->view].filter;
    int has_offset = !filter->n_sections || filter->keeps_offset;
    uint32_t n = work->n;
    for (uint32_t i = 0; i < n; i++) {
        const float *samples = read_row(work, i);
        float *row = work->rows + i * work->stride, offset = has_offset ? samples[0] : 0;
        if (work->difference)
            continue;
        CMC_UNROLLED
        for (uint32_t t = 0; t < work->count; t++)
            row[t] = samples[t] - offset;
    }
    for (uint32_t i = 0; i < n; i += 2) {
        multiply_within(work, i, i + (i + 1 < n));
        for (uint32_t j = i + 2; j < n; j += 2)
            multiply_across(work, i, j, j + (j + 1 < n));
    }
    for (uint32_t i = 0; i < n; i++) {
        float mean = work->sums[i] / (float)work->count;
        for (uint32_t j = i; j < n; j++)
            work->matrix[i * n + j] -= mean * work->sums[j];
    }
}

/* Both ways leave the factor in `matrix`, and return its unit. This one may give up with 0. */
static float factor_quickly(const job *work)
{
    uint32_t n = work->n;
    float largest = 0, unit;
    sum_products(work);
    find_ridges(work);
    for (uint32_t i = 0; i < n; i++) {
        float *row = work->matrix + i * n, pivot;
        for (uint32_t j = 0; j < n; j++)
            row[j] = j < i ? 0 : (1 - work->shrinkage) * row[j];
        row[i] += work->ridges[i];
        for (const float *above = work->matrix; above < row; above += n) {
            float share = above[i];
            for (uint32_t j = i; j < n; j++)
                row[j] -= share * above[j];
        }
        if (!(row[i] > LEAST_OWN_SHARE * work->squares[i] + SMALLEST_SUM && row[i] < LARGEST_SUM))
            return 0;
        pivot = sqrtf(row[i]);
        for (uint32_t j = i; j < n; j++)
            row[j] /= pivot;
        largest = cmc_max(largest, pivot);
    }
    unit = cmc_unit_of(largest);
    for (uint32_t i = 0; i < n * n; i++)
        work->matrix[i] /= unit;
    return unit;
}

static float factor_carefully(const job *work)
{
    uint32_t n = work->n, stride = work->stride;
    float *units = work->sums, *matrix = work->matrix, largest = 0;
    for (uint32_t i = 0; i < n; i++) {
        units[i] = cmc_centre(read_row(work, i), work->rows + i * stride, work->count);
        largest = cmc_max(largest, units[i]);
    }
    memset(matrix, 0, n * n * sizeof *matrix);
    for (uint32_t i = 0; i < n; i++) {
        const float *row = work->rows + i * stride;
        units[i] /= largest;
        matrix[i * n + i] = cmc_dot(row, row, work->count) * units[i] * units[i];
    }
    find_ridges(work);
    /* Each row gets its ridge as one more sample, at a time when the others are zero. */
    for (uint32_t i = 0; i < n; i++) {
        float *row = work->rows + i * stride, gain = units[i] * sqrtf(1 - work->shrinkage);
        for (uint32_t t = 0; t < work->count; t++)
            row[t] *= gain;
        memset(row + work->count, 0, n * sizeof *row);
        row[work->count + i] = sqrtf(work->ridges[i]);
    }
    for (uint32_t i = 0; i < n; i++) {
        const float *row = work->rows + i * stride;
        float pivot = sqrtf(cmc_max(CMC_NO_EIGENVALUE, cmc_dot(row, row, stride)));
        matrix[i * n + i] = pivot;
        for (uint32_t j = i + 1; j < n; j++) {
            float *other = work->rows + j * stride, share;
            matrix[i * n + j] = cmc_dot(row, other, stride) / pivot;
            share = matrix[i * n + j] / pivot;
            CMC_UNROLLED
            for (uint32_t t = 0; t < stride; t++)
                other[t] -= share * row[t];
        }
    }
    return largest;
}

void cmc_covariance(const cmc_family *family, const cmc_stream *streams, float *scratch,
                    float *features)
{
    const cmc_covariance_settings *settings = (const cmc_covariance_settings *)family->settings;
    uint32_t n = (uint32_t)family->inputs[0].n_rows + family->inputs[1].n_rows;
    uint32_t count = family->length - (settings->difference != 0);
    float *matrix = scratch + 3 * n;
    job work = {
        family, streams, n, count, count + n, settings->difference, settings->shrinkage,
        scratch, scratch + n, scratch + 2 * n, matrix, matrix + n * n,
    };
    float unit = factor_quickly(&work), log_scale;
    if (unit == 0)
        unit = factor_carefully(&work);
    log_scale = 2 * cmc_log10(unit) - cmc_log10((float)count);
    cmc_matrix_log(matrix, n, log_scale, settings->log_floor, scratch, features);
}
