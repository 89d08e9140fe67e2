/* Opens the encoder's stages to the tests, which load it with ctypes. */
#include "cmc.h"

#include <string.h>

size_t probe_size(void)
{
    return sizeof(cmc_encoder);
}

/* These two are for a packet's callback, while its segment is still in the buffers. */
void probe_features(const cmc_encoder *encoder, float *out)
{
    memcpy(out, encoder->features, sizeof encoder->features);
}

float probe_row(const cmc_encoder *encoder, int signal, int view, int row, float *out)
{
    uint16_t rows[] = {(uint16_t)row};
    cmc_input input = {rows, 1, (uint8_t)signal, (uint8_t)view};
    return cmc_load_row(encoder->streams, &input, 0, out);
}

void probe_pack(cmc_encoder *encoder, float *features, unsigned flags)
{
    cmc_packetiser_push(&encoder->packetiser, features, flags, encoder->floats + CMC_SCRATCH_AT);
}

/* Makes it as if the run had taken `count` more samples of each signal before its first. */
void probe_age(cmc_encoder *encoder, uint32_t count)
{
    for (int s = 0; s < CMC_N_SIGNALS; s++) {
        cmc_stream *stream = &encoder->streams[s];
        stream->span.segment.start += count;
        stream->span.origin += count;
        stream->done += count;
    }
    for (int v = 0; v < CMC_N_VIEWS; v++) {
        cmc_branch *branch = &encoder->branches[v];
        branch->next.start += count;
        branch->done += count;
        branch->centre += count;
    }
}
