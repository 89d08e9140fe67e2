/* The average reference and Laplacians. */
#include "cmc_analysis.h"

void cmc_reference_apply(cmc_stream *stream, float *scratch)
{
    const cmc_signal *signal = stream->signal;
    uint32_t n_rows = signal->n_rows, stride = signal->capacity;
    const float *in = cmc_stream_row(stream, 0);
    float *out = cmc_referenced_row(stream, 0), *levels = scratch, *now = scratch + n_rows;
    if (!signal->n_references)
        return;
    for (uint32_t row = 0; row < n_rows; row++)
        levels[row] = cmc_stream_level(stream, in + row * stride);
    for (uint32_t column = 0; column < stream->needs; column++, in++, out++) {
        for (uint32_t row = 0; row < n_rows; row++)
            out[row * stride] = now[row] = in[row * stride] - levels[row];
        for (uint32_t r = 0; r < signal->n_references; r++) {
            const cmc_reference *reference = &signal->references[r];
            /* Taken about one source, the mean of bridged electrodes cancels exactly. */
            float pivot = now[reference->sources[0]], mean = 0;
            for (uint32_t i = 1; i < reference->n_sources; i++)
                mean += now[reference->sources[i]] - pivot;
            mean /= (float)reference->n_sources;
            for (uint32_t i = 0; i < reference->n_targets; i++)
                out[reference->targets[i] * stride] = now[reference->targets[i]] - pivot - mean;
        }
    }
}
