/* Hands a segment's rows to the families, centred and scaled. */
#include "cmc_features.h"

#include <math.h>
#include <string.h>

#define EXPONENT_BITS 0x7F800000u
#define SMALLEST_UNIT 7.52316385e-37f /* 2^-120 */

float cmc_unit_of(float size)
{
    uint32_t bits;
    memcpy(&bits, &size, sizeof bits);
    bits &= EXPONENT_BITS;
    memcpy(&size, &bits, sizeof bits);
    return cmc_max(size, SMALLEST_UNIT);
}

float cmc_centre(const float *samples, float *out, uint32_t count)
{
    /* Taken about the first sample, sums lose nothing to an offset, and a flat row gives zeros. */
    float first = samples[0], sum = 0, size = 0, mean, unit, gain;
    CMC_UNROLLED
    for (uint32_t i = 0; i < count; i++) {
        sum += samples[i] - first;
        size += fabsf(samples[i] - first);
    }
    mean = sum / (float)count;
    unit = cmc_unit_of(size / (float)count);
    gain = 1 / unit;
    CMC_UNROLLED
    for (uint32_t i = 0; i < count; i++)
        out[i] = (samples[i] - first - mean) * gain;
    return unit;
}

const float *cmc_filtered_row(const cmc_stream *streams, const cmc_input *input, uint32_t at)
{
    const cmc_stream *stream = &streams[input->signal];
    uint32_t row = input->rows[at];
    /* A dead channel leaves rounding noise in a filter. */
    if (stream->channels[row].is_dead)
        return NULL;
    return cmc_view_row(stream, &stream->signal->views[input->view], row) +
           stream->branches[input->view].column;
}

const float *cmc_read_row(const cmc_stream *streams, const cmc_input *input, uint32_t at,
                          int difference, float *spare)
{
    const cmc_stream *stream = &streams[input->signal];
    const cmc_view *view = &stream->signal->views[input->view];
    const float *samples = cmc_referenced_row(stream, input->rows[at]) + cmc_stream_start(stream);
    uint32_t count = view->grid.length;
    if (stream->channels[input->rows[at]].is_dead)
        return (const float *)memset(spare, 0, count * sizeof *spare);
    if (view->filter.keeps_offset) {
        const float *added = cmc_filtered_row(streams, input, at);
        for (uint32_t i = 0; i < count; i++)
            spare[i] = samples[i] - samples[0] + added[i];
        samples = spare;
    } else if (view->filter.n_sections) {
        samples = cmc_filtered_row(streams, input, at);
    }
    if (!difference)
        return samples;
    /* Two at a time, each sample is loaded once. */
    for (uint32_t i = 0; i + 2 < count; i += 2) {
        float a = samples[i], b = samples[i + 1], c = samples[i + 2];
        spare[i] = b - a;
        spare[i + 1] = c - b;
    }
    if (count % 2 == 0)
        spare[count - 2] = samples[count - 1] - samples[count - 2];
    return spare;
}

float cmc_load_row(const cmc_stream *streams, const cmc_input *input, uint32_t at, float *out)
{
    uint32_t count = streams[input->signal].signal->views[input->view].grid.length;
    return cmc_centre(cmc_read_row(streams, input, at, 0, out), out, count);
}

/* The C library's log10f would link errno, which in newlib takes a kilobyte of RAM. */
float cmc_log10(float value)
{
    const float log_of_2 = 0.301029996f, twice_log_of_e = 0.868588964f;
    int exponent;
    float fraction = frexpf(value, &exponent), ratio, square, series;
    if (fraction < 0.707106781f) {
        fraction *= 2;
        exponent--;
    }
    /* ln x = 2 artanh((x - 1) / (x + 1)) */
    ratio = (fraction - 1) / (fraction + 1);
    square = ratio * ratio;
    series = 1 + square * (1.0f / 3 + square * (1.0f / 5 + square * (1.0f / 7 + square / 9)));
    return log_of_2 * (float)exponent + twice_log_of_e * ratio * series;
}

float cmc_floored_log(float value, float log_scale, float log_floor)
{
    return value <= 0 ? log_floor : cmc_max(log_floor, cmc_log10(value) + log_scale);
}
