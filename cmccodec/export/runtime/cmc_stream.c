/* Buffers a signal until a segment is complete, and bridges lost samples with the last good one. */
#include "cmc_analysis.h"

#include <math.h>
#include <string.h>

/* No converter gives this, in any unit. */
#define LARGEST_SAMPLE 1e30f
/* A millionth of a sample, so that a start that rounding puts just below a sample is on it. */
#define ROUNDING_SLACK 18446744073710u

void cmc_cursor_init(cmc_cursor *cursor)
{
    cursor->start = 0;
    cursor->fraction = ROUNDING_SLACK;
}

void cmc_cursor_advance(cmc_cursor *cursor, const cmc_grid *grid)
{
    cursor->fraction += grid->step_fraction;
    cursor->start += grid->step + (cursor->fraction < grid->step_fraction);
}

uint32_t cmc_span_advance(cmc_span *span, const cmc_signal *signal)
{
    uint32_t start = span->segment.start, origin = span->origin, step;
    cmc_cursor_advance(&span->segment, &signal->grid);
    step = span->segment.start - start;
    /* Filters also run over the samples between segments. */
    if (step > signal->grid.length)
        step = signal->grid.length;
    span->origin = start + step - signal->margin - 1;
    return span->origin - origin;
}

void cmc_stream_init(cmc_stream *stream, const cmc_signal *signal, float *floats, uint8_t *bytes)
{
    stream->signal = signal;
    stream->floats = floats;
    stream->gaps = bytes + signal->gaps_at;
    cmc_cursor_init(&stream->span.segment);
    stream->span.origin = 0u - signal->margin - 1;
    stream->filled = 1;
    stream->needs = cmc_span_needs(&stream->span, signal);
}

static int is_gap(const cmc_stream *stream, uint32_t row, uint32_t column)
{
    uint32_t bit = row * stream->signal->capacity + column;
    return stream->gaps[bit / 8] >> bit % 8 & 1;
}

static void mark_gap(cmc_stream *stream, uint32_t row, uint32_t column, int is_set)
{
    uint32_t bit = row * stream->signal->capacity + column;
    uint8_t *byte = &stream->gaps[bit / 8];
    *byte = (uint8_t)((*byte & ~(1u << bit % 8)) | (unsigned)is_set << bit % 8);
    stream->has_gaps |= (uint8_t)is_set;
}

int cmc_stream_has_gap(const cmc_stream *stream, uint32_t row, uint32_t column, uint32_t count)
{
    for (uint32_t i = 0; stream->has_gaps && i < count; i++)
        if (is_gap(stream, row, column + i))
            return 1;
    return 0;
}

void cmc_stream_repeat_last(cmc_stream *stream)
{
    uint32_t column = stream->filled++;
    for (uint32_t row = 0; row < stream->signal->n_rows; row++) {
        float *samples = cmc_stream_row(stream, row);
        samples[column] = samples[column - 1];
        mark_gap(stream, row, column, is_gap(stream, row, column - 1));
    }
}

void cmc_stream_store(cmc_stream *stream, const float *samples, uint32_t n_times)
{
    const cmc_signal *signal = stream->signal;
    for (; n_times; n_times--, samples += signal->n_pushed) {
        float *out = cmc_stream_row(stream, 0) + stream->filled;
        for (uint32_t row = 0; row < signal->n_rows; row++, out += signal->capacity) {
            *out = samples[signal->rows[row]];
            if (!(fabsf(*out) < LARGEST_SAMPLE)) {
                *out = out[-1];
                mark_gap(stream, row, stream->filled, 1);
            }
        }
        stream->filled++;
    }
}

size_t cmc_stream_append(cmc_stream *stream, const float *samples, size_t n_times)
{
    const cmc_signal *signal = stream->signal;
    uint32_t room = stream->has_samples ? signal->capacity - stream->filled : 1;
    uint32_t n_taken = n_times < room ? (uint32_t)n_times : room;
    cmc_stream_store(stream, samples, n_taken);
    /* Before the run began, the signal is taken to have been at its first sample. */
    for (uint32_t i = 0; !stream->has_samples && i < signal->margin; i++)
        cmc_stream_repeat_last(stream);
    stream->has_samples = 1;
    return n_taken;
}

void cmc_stream_open_segment(cmc_stream *stream)
{
    uint32_t last = cmc_stream_start(stream) + stream->signal->grid.length - 1;
    for (uint32_t row = 0; row < stream->signal->n_rows; row++)
        stream->channels[row].last = cmc_stream_row(stream, row)[last];
}

void cmc_stream_close_segment(cmc_stream *stream)
{
    const cmc_signal *signal = stream->signal;
    uint32_t last = cmc_stream_start(stream) + signal->grid.length - 1, n_dropped, n_kept;
    int had_gaps = stream->has_gaps;
    stream->done = stream->span.segment.start + signal->grid.length;
    n_dropped = cmc_span_advance(&stream->span, signal);
    n_kept = stream->filled - n_dropped;
    stream->has_gaps = 0;
    for (uint32_t row = 0; row < signal->n_rows; row++) {
        float *samples = cmc_stream_row(stream, row);
        samples[last] = stream->channels[row].last;
        memmove(samples, samples + n_dropped, n_kept * sizeof *samples);
        for (uint32_t i = 0; had_gaps && i < stream->filled; i++)
            mark_gap(stream, row, i, i < n_kept && is_gap(stream, row, i + n_dropped));
    }
    stream->filled = n_kept;
    stream->needs = cmc_span_needs(&stream->span, signal);
    stream->has_segments = 1;
}

float cmc_stream_level(const cmc_stream *stream, const float *row)
{
    /* The median of three, so that a spike is not taken for the level. */
    uint32_t first = stream->done - stream->span.origin;
    uint32_t last = cmc_stream_start(stream) + stream->signal->grid.length - 1;
    float a = row[first], b = row[(first + last) / 2], c = row[last];
    return cmc_max(cmc_min(a, b), cmc_min(cmc_max(a, b), c));
}
