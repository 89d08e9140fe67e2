/* The pipeline: buffer, mark, reference, resample, filter, compute features, quantise, pack. */
#include "cmc.h"

#include <string.h>

void cmc_init(cmc_encoder *encoder, uint32_t run, cmc_send send, void *context)
{
    cmc_channel *channels = encoder->channels;
    cmc_branch *branches = encoder->branches;
    memset(encoder, 0, sizeof *encoder);
    for (int s = 0; s < CMC_N_SIGNALS; s++) {
        const cmc_signal *signal = &cmc_signals[s];
        cmc_stream *stream = &encoder->streams[s];
        stream->channels = channels;
        stream->branches = branches;
        cmc_stream_init(stream, signal, encoder->floats, encoder->bytes);
        cmc_monitor_init(stream);
        cmc_views_init(stream);
        channels += signal->n_rows;
        branches += signal->n_views;
    }
    cmc_packetiser_init(&encoder->packetiser, &cmc_packet_format, run, encoder->codes,
                        encoder->bytes);
    encoder->packetiser.send = send;
    encoder->packetiser.context = context;
}

static void encode_frame(cmc_encoder *encoder)
{
    float *scratch = encoder->floats + CMC_SCRATCH_AT;
    unsigned flags = 0;
    for (int s = 0; s < CMC_N_SIGNALS; s++) {
        cmc_stream *stream = &encoder->streams[s];
        unsigned marks = cmc_monitor_check(stream, scratch);
        cmc_stream_open_segment(stream);
        cmc_reference_apply(stream, scratch);
        flags |= cmc_monitor_find_dead(stream, marks);
        cmc_views_advance(stream);
    }
    if (CMC_N_SIGNALS == 2)
        flags |= cmc_monitor_shared_jolt(encoder->streams, encoder->streams + 1);

    for (int f = 0; f < CMC_N_FAMILIES; f++) {
        const cmc_family *family = &cmc_families[f];
        family->compute(family, encoder->streams, scratch, encoder->features + family->first);
    }
    cmc_packetiser_push(&encoder->packetiser, encoder->features, flags, scratch);

    for (int s = 0; s < CMC_N_SIGNALS; s++)
        cmc_stream_close_segment(&encoder->streams[s]);
}

static int is_frame_ready(const cmc_encoder *encoder)
{
    for (int s = 0; s < CMC_N_SIGNALS; s++)
        if (encoder->streams[s].filled < encoder->streams[s].needs)
            return 0;
    return 1;
}

static int only_buffers(const cmc_encoder *encoder, const size_t *counts)
{
    for (int s = 0; s < CMC_N_SIGNALS; s++) {
        const cmc_stream *stream = &encoder->streams[s];
        if (!stream->has_samples || stream->filled + counts[s] >= stream->needs)
            return 0;
    }
    return 1;
}

/* Whether what is left of these blocks, after the frames that they complete, fits the buffers. */
static int has_room(const cmc_encoder *encoder, const size_t *counts)
{
    cmc_span spans[CMC_N_SIGNALS];
    size_t held[CMC_N_SIGNALS];
    for (int s = 0; s < CMC_N_SIGNALS; s++) {
        spans[s] = encoder->streams[s].span;
        held[s] = encoder->streams[s].filled + counts[s];
    }
    for (;;) {
        int fits = 1, is_ready = 1;
        for (int s = 0; s < CMC_N_SIGNALS; s++) {
            fits &= held[s] <= cmc_signals[s].capacity;
            is_ready &= held[s] >= cmc_span_needs(&spans[s], &cmc_signals[s]);
        }
        if (fits || !is_ready)
            return fits;
        for (int s = 0; s < CMC_N_SIGNALS; s++)
            held[s] -= cmc_span_advance(&spans[s], &cmc_signals[s]);
    }
}

cmc_status cmc_push(cmc_encoder *encoder, const float *eeg, size_t n_eeg, const float *emg,
                    size_t n_emg)
{
    const int has_eeg = CMC_EEG_CHANNELS > 0, has_emg = CMC_EMG_CHANNELS > 0;
    const float *blocks[2] = {has_eeg ? eeg : emg, emg};
    size_t counts[2] = {has_eeg ? n_eeg : n_emg, n_emg}, n_left;
    if (encoder->has_ended)
        return CMC_ENDED;
    if ((n_eeg && !(eeg && has_eeg)) || (n_emg && !(emg && has_emg)))
        return CMC_INVALID;
    /* Most pushes from a live sensor complete no segment, and must cost little but their copy. */
    if (only_buffers(encoder, counts)) {
        for (int s = 0; s < CMC_N_SIGNALS; s++)
            cmc_stream_store(&encoder->streams[s], blocks[s], (uint32_t)counts[s]);
        return CMC_OK;
    }
    if (CMC_N_SIGNALS == 2 && !has_room(encoder, counts))
        return CMC_STALLED;
    do {
        n_left = 0;
        for (int s = 0; s < CMC_N_SIGNALS; s++) {
            if (counts[s]) {
                size_t n_taken = cmc_stream_append(&encoder->streams[s], blocks[s], counts[s]);
                blocks[s] += n_taken * cmc_signals[s].n_pushed;
                counts[s] -= n_taken;
                n_left |= counts[s];
            }
        }
        while (is_frame_ready(encoder))
            encode_frame(encoder);
    } while (n_left);
    return CMC_OK;
}

void cmc_flush(cmc_encoder *encoder)
{
    /* The last segments may lack only the samples that a resampler looks ahead to. */
    uint32_t n_padding[CMC_N_SIGNALS] = {0};
    while (!encoder->has_ended) {
        for (int s = 0; s < CMC_N_SIGNALS; s++) {
            cmc_stream *stream = &encoder->streams[s];
            for (; stream->filled < stream->needs; n_padding[s]++) {
                if (n_padding[s] == stream->signal->margin)
                    break;
                cmc_stream_repeat_last(stream);
            }
        }
        if (is_frame_ready(encoder))
            encode_frame(encoder);
        else
            encoder->has_ended = 1;
    }
    cmc_packetiser_flush(&encoder->packetiser);
}

void cmc_announce(cmc_encoder *encoder)
{
    cmc_packetiser_announce(&encoder->packetiser);
    cmc_position(encoder);
}

void cmc_position(cmc_encoder *encoder)
{
    cmc_packetiser_position(&encoder->packetiser);
}

cmc_status cmc_timestamp(cmc_encoder *encoder, int64_t time_us, int64_t at_us, int32_t drift,
                         int zone)
{
    int is_sent = cmc_packetiser_timestamp(&encoder->packetiser, time_us, at_us, drift, zone);
    return is_sent ? CMC_OK : CMC_INVALID;
}
