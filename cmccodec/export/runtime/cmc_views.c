/* Resamples and filters each sample once, and keeps what overlapping segments share.
 *
 * A filter never sees an electrode's offset. It is given the samples less their present level, and
 * between segments its state is kept as if the last segment had ended at zero. */
#include "cmc_analysis.h"

#include <string.h>

void cmc_views_init(cmc_stream *stream)
{
    for (uint32_t v = 0; v < stream->signal->n_views; v++)
        cmc_cursor_init(&stream->branches[v].next);
}

/* How a segment's new samples divide: those between segments, those that come before any later
 * segment starts, and the rest. A filter may start afresh at each of the last two. */
typedef struct {
    uint32_t n_shared, n_skipped, n_early, n_new;
} stretches;

static stretches divide(const cmc_branch *branch, const cmc_grid *grid)
{
    cmc_cursor later = branch->next;
    uint32_t start = later.start, n_before;
    stretches parts = {0, 0, 0, start + grid->length - branch->done};
    if (parts.n_new < grid->length)
        parts.n_shared = grid->length - parts.n_new;
    else
        parts.n_skipped = parts.n_new - grid->length;
    do {
        cmc_cursor_advance(&later, grid);
        n_before = later.start - start;
    } while (n_before <= parts.n_shared);
    parts.n_early = (n_before < grid->length ? n_before : grid->length) - parts.n_shared;
    return parts;
}

static void advance_row(const cmc_stream *stream, const cmc_view *view, const cmc_branch *branch,
                        const stretches *parts, uint32_t row)
{
    const cmc_filter *filter = &view->filter;
    const cmc_channel *channel = &stream->channels[row];
    const float *in = cmc_referenced_row(stream, row);
    const float *new_in = in + (stream->done - stream->span.origin);
    float level = cmc_stream_level(stream, in), before = new_in[-1] - level;
    float after = in[cmc_stream_start(stream) + stream->signal->grid.length - 1] - level;
    float *state = stream->floats + view->state_at + 2 * filter->n_sections * row;
    float *kept = cmc_view_row(stream, view, row), *out = kept + parts->n_shared;

    if (parts->n_shared)
        memmove(kept, kept + branch->column + parts->n_new, parts->n_shared * sizeof *kept);
    if (view->resampler.kernels) {
        const float *centre = in + (branch->centre - stream->span.origin);
        cmc_resample(&view->resampler, centre, branch->phase, level, out, parts->n_new);
    } else {
        for (uint32_t i = 0; i < parts->n_new; i++)
            out[i] = new_in[i] - level;
    }

    cmc_filter_shift(filter, state, stream->has_segments ? before : out[0]);
    if (channel->may_ring) {
        uint32_t n_first = parts->n_skipped + parts->n_early;
        cmc_filter_run(filter, state, out, parts->n_skipped);
        cmc_filter_recover(filter, state, out + parts->n_skipped, parts->n_early, channel->usual);
        cmc_filter_recover(filter, state, out + n_first, parts->n_new - n_first, channel->usual);
    } else {
        cmc_filter_run(filter, state, out, parts->n_new);
    }
    cmc_filter_shift(filter, state, -after);
}

void cmc_views_advance(cmc_stream *stream)
{
    for (uint32_t v = 0; v < stream->signal->n_views; v++) {
        const cmc_view *view = &stream->signal->views[v];
        cmc_branch *branch = &stream->branches[v];
        stretches parts;
        if (!view->filter.n_sections)
            continue;
        parts = divide(branch, &view->grid);
        for (uint32_t row = 0; row < stream->signal->n_rows; row++)
            advance_row(stream, view, branch, &parts, row);
        if (view->resampler.kernels) {
            branch->phase += parts.n_new;
            branch->centre += branch->phase / view->resampler.up * view->resampler.down;
            branch->phase %= view->resampler.up;
        }
        branch->column = parts.n_skipped;
        branch->done += parts.n_new;
        cmc_cursor_advance(&branch->next, &view->grid);
    }
}
