/* The logarithm of a matrix F'F, from its factor F.
 *
 * F's rows are turned in pairs until they are orthogonal. They are then the eigenvectors, and their
 * squared lengths the eigenvalues. This one-sided form of Jacobi's method takes half the usual
 * work, and gets small eigenvalues right in single precision. */
#include "cmc_features.h"

#include <math.h>
#include <string.h>

/* Squared cosines between two rows. A sweep that meets none above SETTLED leaves far less. */
#define ORTHOGONAL 1e-11f
#define SETTLED 1e-6f
#define MOST_SWEEPS 30

float cmc_dot(const float *a, const float *b, uint32_t count)
{
    const float *end = a + count;
    float sum = count % 2 ? *a++ * *b++ : 0;
    for (; a != end; a += 2, b += 2)
        sum = sum + a[0] * b[0] + a[1] * b[1];
    return sum;
}

static void turn(float *a, float *b, uint32_t n, float tangent)
{
    float cosine = 1 / sqrtf(1 + tangent * tangent), sine = tangent * cosine;
    for (const float *end = a + n; a != end; a++, b++) {
        float first = *a, second = *b;
        *a = cosine * first - sine * second;
        *b = sine * first + cosine * second;
    }
}

static void bring_longest_first(float *rows, uint32_t n_rows, uint32_t n, float *squares)
{
    uint32_t longest = 0;
    float square = squares[0];
    for (uint32_t i = 1; i < n_rows; i++)
        if (squares[i] > squares[longest])
            longest = i;
    squares[0] = squares[longest];
    squares[longest] = square;
    for (uint32_t k = 0; longest && k < n; k++) {
        float kept = rows[k];
        rows[k] = rows[longest * n + k];
        rows[longest * n + k] = kept;
    }
}

/* Turns each pair of rows once. Returns whether they were all but orthogonal already. */
static int sweep(float *rows, uint32_t n, float *squares)
{
    int is_settled = 1;
    for (uint32_t i = 0; i < n; i++)
        squares[i] = cmc_dot(rows + i * n, rows + i * n, n);
    for (uint32_t i = 0; i + 1 < n; i++) {
        /* Taken in order of length, the rows settle a sweep sooner (de Rijk, 1989). */
        bring_longest_first(rows + i * n, n - i, n, squares + i);
        for (uint32_t j = i + 1; j < n; j++) {
            float product = cmc_dot(rows + i * n, rows + j * n, n);
            float overlap = fabsf(product / squares[i] * (product / squares[j]));
            float gap, root, tangent;
            if (!(overlap > ORTHOGONAL))
                continue;
            if (overlap > SETTLED)
                is_settled = 0;
            gap = (squares[j] - squares[i]) / (2 * product);
            root = sqrtf(1 + gap * gap);
            tangent = 1 / (gap < 0 ? gap - root : gap + root);
            turn(rows + i * n, rows + j * n, n, tangent);
            squares[i] -= tangent * product;
            squares[j] += tangent * product;
        }
    }
    return is_settled;
}

void cmc_matrix_log(float *factor, uint32_t n, float log_scale, float log_floor, float *spare,
                    float *triangle)
{
    for (int i = 0; i < MOST_SWEEPS && !sweep(factor, n, spare); i++)
        continue;
    memset(triangle, 0, n * (n + 1) / 2 * sizeof *triangle);
    for (const float *vector = factor; vector < factor + n * n; vector += n) {
        float square = cmc_dot(vector, vector, n), *out = triangle;
        float eigenvalue = square > 2 * CMC_NO_EIGENVALUE ? square : 0;
        float gain = cmc_floored_log(eigenvalue, 0, log_floor - log_scale) / square;
        for (uint32_t i = 0; i < n; i++) {
            float weight = gain * vector[i];
            for (uint32_t j = i; j < n; j++)
                *out++ += weight * vector[j];
        }
    }
    for (uint32_t i = 0; i < n; triangle += n - i++)
        *triangle += log_scale;
}
