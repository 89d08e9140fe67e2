/* Stockham's FFT, for any length. Windows are mostly round numbers, so the factors 2 and 5 have
 * their own passes. A pass splits each of `n_runs` interleaved transforms into `radix` shorter
 * ones, of length `rest`. */
#include "cmc_features.h"

typedef struct {
    float re, im;
} pair;

typedef struct {
    const float *in, *circle;
    float *out;
    uint32_t radix, rest, n_runs;
    uint32_t turn; /* Steps of the circle in one step of the transform that is split. */
} pass;

static inline pair make(float re, float im)
{
    pair result = {re, im};
    return result;
}

static inline pair get(const float *numbers, uint32_t at)
{
    return make(numbers[2 * at], numbers[2 * at + 1]);
}

static inline void put(float *numbers, uint32_t at, pair value)
{
    numbers[2 * at] = value.re;
    numbers[2 * at + 1] = value.im;
}

static inline pair add(pair a, pair b) { return make(a.re + b.re, a.im + b.im); }
static inline pair subtract(pair a, pair b) { return make(a.re - b.re, a.im - b.im); }
static inline pair scale(pair a, float b) { return make(a.re * b, a.im * b); }

static inline pair multiply(pair a, pair b)
{
    return make(a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re);
}

static void split_in_two(const pass *p)
{
    uint32_t n_runs = p->n_runs, apart = n_runs * p->rest;
    for (uint32_t i = 0; i < p->rest; i++) {
        pair twiddle = get(p->circle, i * p->turn);
        const float *in = p->in + 2 * n_runs * i;
        float *out = p->out + 4 * n_runs * i;
        for (uint32_t run = 0; run < n_runs; run++, in += 2, out += 2) {
            pair a = get(in, 0), b = get(in, apart);
            put(out, 0, add(a, b));
            put(out, n_runs, multiply(subtract(a, b), twiddle));
        }
    }
}

static void split_in_five(const pass *p)
{
    const float cos1 = 0.309016994f, cos2 = -0.809016994f, sin1 = 0.951056516f, sin2 = 0.587785252f;
    uint32_t n_runs = p->n_runs, apart = n_runs * p->rest;
    for (uint32_t i = 0; i < p->rest; i++) {
        uint32_t turn = i * p->turn;
        pair w1 = get(p->circle, turn), w2 = get(p->circle, 2 * turn);
        pair w3 = get(p->circle, 3 * turn), w4 = get(p->circle, 4 * turn);
        const float *in = p->in + 2 * n_runs * i;
        float *out = p->out + 10 * n_runs * i;
        for (uint32_t run = 0; run < n_runs; run++, in += 2, out += 2) {
            pair a = get(in, 0), b = get(in, apart), c = get(in, 2 * apart);
            pair d = get(in, 3 * apart), e = get(in, 4 * apart);
            pair outer_sum = add(b, e), inner_sum = add(c, d);
            pair outer = make(b.im - e.im, e.re - b.re), inner = make(c.im - d.im, d.re - c.re);
            pair even1 = add(add(a, scale(outer_sum, cos1)), scale(inner_sum, cos2));
            pair even2 = add(add(a, scale(outer_sum, cos2)), scale(inner_sum, cos1));
            pair odd1 = add(scale(outer, sin1), scale(inner, sin2));
            pair odd2 = subtract(scale(outer, sin2), scale(inner, sin1));
            put(out, 0, add(a, add(outer_sum, inner_sum)));
            put(out, n_runs, multiply(add(even1, odd1), w1));
            put(out, 2 * n_runs, multiply(add(even2, odd2), w2));
            put(out, 3 * n_runs, multiply(subtract(even2, odd2), w3));
            put(out, 4 * n_runs, multiply(subtract(even1, odd1), w4));
        }
    }
}

static void split_in_any(const pass *p)
{
    uint32_t apart = p->n_runs * p->rest, root = p->turn * p->rest, n_circle = root * p->radix;
    for (uint32_t at = 0; at < apart; at++) {
        uint32_t i = at / p->n_runs, first = at % p->n_runs + p->n_runs * p->radix * i;
        for (uint32_t k = 0; k < p->radix; k++) {
            pair sum = get(p->in, at);
            uint32_t angle = 0;
            for (uint32_t j = 1; j < p->radix; j++) {
                angle += k * root;
                if (angle >= n_circle)
                    angle -= n_circle;
                sum = add(sum, multiply(get(p->in, at + j * apart), get(p->circle, angle)));
            }
            put(p->out, first + k * p->n_runs, multiply(sum, get(p->circle, i * k * p->turn)));
        }
    }
}

float *cmc_fft(float *data, float *spare, uint32_t count, const float *circle, uint32_t n_circle)
{
    pass p = {NULL, circle, NULL, 2, count, 1, n_circle / count};
    while (p.rest > 1) {
        while (p.rest % p.radix)
            p.radix++;
        p.rest /= p.radix;
        p.in = data;
        p.out = spare;
        if (p.radix == 2)
            split_in_two(&p);
        else if (p.radix == 5)
            split_in_five(&p);
        else
            split_in_any(&p);
        p.n_runs *= p.radix;
        p.turn *= p.radix;
        spare = data;
        data = p.out;
    }
    return data;
}
