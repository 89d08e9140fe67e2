/* The matrix logarithm of the covariance between channels.
 *
 * The matrix is factored as F'F, and F's rows are turned in pairs until they are orthogonal. They
 * are then its eigenvectors, and their squared lengths its eigenvalues. This one-sided form of
 * Jacobi's method takes half the usual work, and gets small eigenvalues right in single precision. */
#include "cmc_features.h"

#include <math.h>
#include <string.h>

/* An eigenvalue that stands for zero, beside a largest near 1. It keeps its eigenvector defined. */
#define NOTHING 1e-30f
/* A share of a channel's variance. The average reference, or a duplicated channel, leaves less. */
#define LEAST_UNEXPLAINED 2e-3f
/* Squared cosines between two rows. A sweep that meets none above SETTLED leaves far less. */
#define ORTHOGONAL 1e-12f
#define SETTLED 1e-7f
#define MOST_SWEEPS 30

/* The upper triangle of the rows' products. Taking them two by two halves the loads. */
static void multiply_rows(const float *rows, uint32_t stride, uint32_t count, uint32_t n,
                          float *matrix)
{
    for (uint32_t i = 0; i < n; i += 2) {
        for (uint32_t j = i; j < n; j += 2) {
            uint32_t i2 = i + (i + 1 < n), j2 = j + (j + 1 < n);
            const float *a = rows + i * stride, *b = rows + i2 * stride;
            const float *c = rows + j * stride, *d = rows + j2 * stride;
            float ac = 0, ad = 0, bc = 0, bd = 0;
            CMC_UNROLLED
            for (uint32_t t = 0; t < count; t++) {
                ac += a[t] * c[t];
                ad += a[t] * d[t];
                bc += b[t] * c[t];
                bd += b[t] * d[t];
            }
            matrix[i * n + j] = ac;
            matrix[i * n + j2] = ad;
            matrix[i2 * n + j] = bc;
            matrix[i2 * n + j2] = bd;
        }
    }
}

static inline float dot(const float *a, const float *b, uint32_t count)
{
    float sum = 0;
    CMC_UNROLLED
    for (uint32_t i = 0; i < count; i++)
        sum += a[i] * b[i];
    return sum;
}

/* Cholesky's factor F, in place of the upper triangle. Gives up, and returns 0, at a channel that
 * the others all but explain: the matrix has too few digits to tell what is left of it. */
static int factor_matrix(float *matrix, uint32_t n)
{
    for (uint32_t i = 0; i < n; i++) {
        float *row = matrix + i * n, variance = row[i], pivot;
        for (const float *above = matrix; above < row; above += n)
            for (uint32_t j = i; j < n; j++)
                row[j] -= above[i] * above[j];
        if (row[i] < LEAST_UNEXPLAINED * variance)
            return 0;
        row[i] = pivot = sqrtf(cmc_max(NOTHING, row[i]));
        for (uint32_t j = i + 1; j < n; j++)
            row[j] /= pivot;
    }
    return 1;
}

/* The same factor by Gram-Schmidt, from rows of `count` whose products are the matrix. It takes
 * three times as long, and loses half as many digits. */
static void factor_rows(float *rows, uint32_t count, uint32_t n, float *matrix)
{
    for (uint32_t i = 0; i < n; i++) {
        const float *row = rows + i * count;
        float pivot = sqrtf(cmc_max(NOTHING, dot(row, row, count)));
        matrix[i * n + i] = pivot;
        for (uint32_t j = i + 1; j < n; j++) {
            float *other = rows + j * count, share;
            matrix[i * n + j] = dot(row, other, count) / pivot;
            share = matrix[i * n + j] / pivot;
            for (uint32_t t = 0; t < count; t++)
                other[t] -= share * row[t];
        }
    }
}

/* Turns each pair of rows once. Returns whether they were all but orthogonal already. */
static int sweep(float *matrix, uint32_t n, float *squares)
{
    int is_settled = 1;
    for (uint32_t i = 0; i < n; i++)
        squares[i] = dot(matrix + i * n, matrix + i * n, n);
    for (uint32_t i = 0; i + 1 < n; i++) {
        for (uint32_t j = i + 1; j < n; j++) {
            float *a = matrix + i * n, *b = matrix + j * n, product = dot(a, b, n);
            float overlap = fabsf(product / squares[i] * (product / squares[j]));
            float half_gap = (squares[j] - squares[i]) / 2, root, tangent, cosine, sine;
            if (!(overlap > ORTHOGONAL))
                continue;
            if (overlap > SETTLED)
                is_settled = 0;
            half_gap /= product;
            root = sqrtf(1 + half_gap * half_gap);
            tangent = 1 / (half_gap < 0 ? half_gap - root : half_gap + root);
            cosine = 1 / sqrtf(1 + tangent * tangent);
            sine = tangent * cosine;
            for (uint32_t k = 0; k < n; k++) {
                float first = a[k], second = b[k];
                a[k] = cosine * first - sine * second;
                b[k] = sine * first + cosine * second;
            }
            squares[i] -= tangent * product;
            squares[j] += tangent * product;
        }
    }
    return is_settled;
}

/* Writes the logarithm of F'F times 10 ^ `log_scale`. `spare` holds `n` floats. */
static void take_logarithm(float *matrix, uint32_t n, float log_scale, float log_floor,
                           float *spare, float *features)
{
    for (uint32_t i = 1; i < n; i++)
        memset(matrix + i * n, 0, i * sizeof *matrix);
    for (int i = 0; i < MOST_SWEEPS && !sweep(matrix, n, spare); i++)
        continue;
    memset(features, 0, n * (n + 1) / 2 * sizeof *features);
    for (const float *vector = matrix; vector < matrix + n * n; vector += n) {
        float square = dot(vector, vector, n), *out = features;
        float value = cmc_floored_log(square > 2 * NOTHING ? square : 0, 0, log_floor - log_scale);
        for (uint32_t i = 0; i < n; i++) {
            float weight = value / square * vector[i];
            for (uint32_t j = i; j < n; j++)
                *out++ += weight * vector[j];
        }
    }
    for (uint32_t i = 0; i < n; features += n - i++)
        *features += log_scale;
}

/* What shrinkage adds to the variances of rows `first` up to `stop`, which are one signal's. */
static void find_ridges(const float *matrix, uint32_t n, uint32_t first, uint32_t stop,
                        float shrinkage, float *ridges)
{
    float total = 0;
    for (uint32_t i = first; i < stop; i++)
        total += matrix[i * n + i];
    for (uint32_t i = first; i < stop; i++)
        ridges[i] = shrinkage * total / (float)(stop - first);
}

void cmc_covariance(const cmc_family *family, const cmc_stream *streams, float *scratch,
                    float *features)
{
    const cmc_covariance_settings *settings = (const cmc_covariance_settings *)family->settings;
    uint32_t n_first = family->inputs[0].n_rows, n = n_first + family->inputs[1].n_rows;
    uint32_t count = family->length - (settings->difference != 0), stride = count + n;
    float *units = scratch, *ridges = units + n, *matrix = ridges + n, *rows = matrix + n * n;
    float kept = 1 - settings->shrinkage, largest = 0;
    for (uint32_t i = 0; i < n; i++) {
        units[i] = cmc_load_row(streams, &family->inputs[i >= n_first], i < n_first ? i : i - n_first,
                                settings->difference, rows + i * stride);
        largest = cmc_max(largest, units[i]);
    }
    for (uint32_t i = 0; i < n; i++)
        units[i] /= largest;

    multiply_rows(rows, stride, count, n, matrix);
    for (uint32_t i = 0; i < n; i++)
        for (uint32_t j = i; j < n; j++)
            matrix[i * n + j] *= units[i] * units[j];
    find_ridges(matrix, n, 0, n_first, settings->shrinkage, ridges);
    find_ridges(matrix, n, n_first, n, settings->shrinkage, ridges);
    for (uint32_t i = 0; i < n; i++)
        for (uint32_t j = i; j < n; j++)
            matrix[i * n + j] = kept * matrix[i * n + j] + (i == j ? ridges[i] : 0);

    if (!factor_matrix(matrix, n)) {
        /* Each row gets its ridge as one more sample, at a time when the others are zero. */
        for (uint32_t i = 0; i < n; i++) {
            float *row = rows + i * stride, gain = units[i] * sqrtf(kept);
            for (uint32_t t = 0; t < stride; t++)
                row[t] = t < count ? gain * row[t] : 0;
            row[count + i] = sqrtf(ridges[i]);
        }
        factor_rows(rows, stride, n, matrix);
    }
    take_logarithm(matrix, n, 2 * log10f(largest) - log10f((float)count), settings->log_floor, units,
                   features);
}
