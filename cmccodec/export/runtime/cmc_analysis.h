/* From pushed samples to conditioned, checked segments.
 *
 * Sample numbers wrap at 2^32, so only their differences mean anything. A member that ends in _at
 * is a place in the encoder's `floats` or `bytes`. The export lays these out, and lets a stage work
 * in place where segments do not overlap. */
#ifndef CMC_ANALYSIS_H
#define CMC_ANALYSIS_H

#include "cmc_common.h"

#ifdef __cplusplus
extern "C" {
#endif

#define CMC_HISTORY_SEGMENTS 9
#define CMC_MAX_SECTIONS 20

/* Constants */

/* Segments of `length` samples, which start `step` + `step_fraction` / 2^64 samples apart. */
typedef struct {
    uint32_t length, step;
    uint64_t step_fraction;
} cmc_grid;

/* A second-order section as a state-variable filter: the output mixes its three responses. */
typedef struct {
    float frequency, feedback, input_gain;
    float high, band, low;
} cmc_section;

typedef struct {
    const cmc_section *sections;
    uint32_t n_sections; /* 0 if there is no filter. */
    uint32_t spread;     /* How many samples of a clean stretch a resampler may have tainted. */
    int keeps_offset;    /* Notches alone. Such a filter gives what it adds to its input. */
} cmc_filter;

/* Gives `up` samples for every `down`; one of the two is 1. */
typedef struct {
    const float *kernels; /* `up` rows of 2 `reach` + 1 taps; NULL if the rate stays. */
    uint32_t reach, up, down;
} cmc_resampler;

/* A signal as some families read it. */
typedef struct {
    cmc_grid grid;
    cmc_resampler resampler;
    cmc_filter filter;
    uint32_t samples_at, stride, state_at;
} cmc_view;

/* Subtracts the mean of the `sources` from each of the `targets`. */
typedef struct {
    const uint16_t *targets, *sources;
    uint32_t n_targets, n_sources;
} cmc_reference;

/* A row is a channel that is read. */
typedef struct {
    cmc_grid grid;
    int is_emg, skips_samples;
    float rate;
    uint32_t n_pushed, n_rows;
    const uint16_t *rows; /* The place of each among the pushed channels. */
    uint32_t n_blocks;    /* Into which the monitor cuts a segment. */
    uint32_t margin;      /* Samples that a resampler needs on either side of a segment. */
    uint32_t capacity;    /* Of each row's buffer. */
    uint32_t samples_at, gaps_at, referenced_at;
    const cmc_reference *references;
    const cmc_view *views;
    uint32_t n_references, n_views;
} cmc_signal;

/* State */

/* Where a segment starts. */
typedef struct {
    uint64_t fraction;
    uint32_t start;
} cmc_cursor;

/* The buffer begins at sample `origin`: one before all that the next segment needs. */
typedef struct {
    cmc_cursor segment;
    uint32_t origin;
} cmc_span;

typedef struct {
    float history[CMC_HISTORY_SEGMENTS]; /* The usual range of the latest segments. */
    float usual;                         /* The range that ringing is compared with. */
    float last;                          /* The segment's last sample, as it was pushed. */
    uint8_t is_marked, may_ring, is_dead;
} cmc_channel;

typedef struct {
    cmc_cursor next;
    uint32_t done;          /* The first sample that is not filtered yet. */
    uint32_t centre, phase; /* Where it lies in the resampler's input. */
    uint32_t column;        /* Where the segment begins in each row. */
} cmc_branch;

typedef struct {
    cmc_span span;
    const cmc_signal *signal;
    cmc_channel *channels;
    cmc_branch *branches;
    float *floats;
    uint8_t *gaps;  /* A bit for each buffered sample, set if it stands in for a lost one. */
    uint32_t filled, needs; /* Columns that there are, and that the next segment takes. */
    uint32_t done;  /* Where the last segment ended. */
    float jolt_at;  /* Seconds to the segment's sharpest brief jolt, or NaN. */
    uint8_t has_gaps, has_samples, has_segments;
} cmc_stream;

/* cmc_stream.c */

void cmc_cursor_init(cmc_cursor *cursor);
void cmc_cursor_advance(cmc_cursor *cursor, const cmc_grid *grid);
/* Moves on to the next segment, and returns how many samples the buffer can forget. */
uint32_t cmc_span_advance(cmc_span *span, const cmc_signal *signal);

void cmc_stream_init(cmc_stream *stream, const cmc_signal *signal, float *floats, uint8_t *bytes);
/* For samples that fit, and are not the run's first. */
void cmc_stream_store(cmc_stream *stream, const float *samples, uint32_t n_times);
/* Returns how many of the `n_times` fitted. */
size_t cmc_stream_append(cmc_stream *stream, const float *samples, size_t n_times);
void cmc_stream_repeat_last(cmc_stream *stream);
int cmc_stream_has_gap(const cmc_stream *stream, uint32_t row, uint32_t column, uint32_t count);
/* Between these two, stages may work on the segment in place. */
void cmc_stream_open_segment(cmc_stream *stream);
void cmc_stream_close_segment(cmc_stream *stream);
/* A typical one of the row's new samples. Sums are taken about it, since beside an electrode's
 * offset a float has few digits left for the signal. */
float cmc_stream_level(const cmc_stream *stream, const float *row);

/* How many columns must be filled for the next segment. */
static inline uint32_t cmc_span_needs(const cmc_span *span, const cmc_signal *signal)
{
    return span->segment.start - span->origin + signal->grid.length + signal->margin;
}

/* The column at which the segment begins. */
static inline uint32_t cmc_stream_start(const cmc_stream *stream)
{
    return stream->span.segment.start - stream->span.origin;
}

static inline float *cmc_stream_row(const cmc_stream *stream, uint32_t row)
{
    return stream->floats + stream->signal->samples_at + row * stream->signal->capacity;
}

static inline float *cmc_referenced_row(const cmc_stream *stream, uint32_t row)
{
    return stream->floats + stream->signal->referenced_at + row * stream->signal->capacity;
}

/* cmc_monitor.c */

void cmc_monitor_init(cmc_stream *stream);
/* The segment's quality flags. `scratch` holds `n_blocks` floats. */
unsigned cmc_monitor_check(cmc_stream *stream, float *scratch);
/* Notes the rows that are constant once referenced, and returns `flags` with that in mind. */
unsigned cmc_monitor_find_dead(cmc_stream *stream, unsigned flags);
unsigned cmc_monitor_shared_jolt(const cmc_stream *eeg, const cmc_stream *emg);

/* cmc_reference.c */

/* Fills the referenced rows, up to a constant in each. `scratch` holds 2 floats a row. */
void cmc_reference_apply(cmc_stream *stream, float *scratch);

/* cmc_resampler.c */

/* Writes `count` samples less `level`. The first is `phase` / `up` of a sample after `centre`. */
void cmc_resample(const cmc_resampler *resampler, const float *centre, uint32_t phase, float level,
                  float *out, uint32_t count);

/* cmc_filter.c. A row's `state` is two floats a section, and samples are filtered in place. */

/* Makes it as if every input so far had been higher by `step`. */
void cmc_filter_shift(const cmc_filter *filter, float *state, float step);
void cmc_filter_run(const cmc_filter *filter, float *state, float *samples, uint32_t count);
/* The same, but it starts afresh if it would ring more than its input or `usual` explain. */
void cmc_filter_recover(const cmc_filter *filter, float *state, float *samples, uint32_t count,
                        float usual);

/* cmc_views.c */

void cmc_views_init(cmc_stream *stream);
/* Resamples and filters the samples that are new in this segment. */
void cmc_views_advance(cmc_stream *stream);

static inline float *cmc_view_row(const cmc_stream *stream, const cmc_view *view, uint32_t row)
{
    return stream->floats + view->samples_at + row * view->stride;
}

#ifdef __cplusplus
}
#endif
#endif
