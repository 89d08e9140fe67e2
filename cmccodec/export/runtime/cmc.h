/* The cmccodec encoder, for the one profile in cmc_profile.c.
 *
 * It uses no heap, no I/O and no variables outside the cmc_encoder that you give it. Calls on one
 * encoder must not overlap, so do not make them from both an interrupt and the main loop. */
#ifndef CMC_H
#define CMC_H

#include "cmc_features.h"
#include "cmc_profile.h"
#include "cmc_wire.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef enum {
    CMC_OK = 0,
    CMC_STALLED, /* One signal would be too far ahead of the other. Nothing was consumed. */
    CMC_ENDED,   /* cmc_flush has ended this run. */
    CMC_INVALID  /* An argument is out of range, or is a signal that the profile lacks. */
} cmc_status;

/* All of an encoder's state. Its members are private, and it must not move after cmc_init. */
typedef struct {
    cmc_packetiser packetiser;
    cmc_stream streams[CMC_N_SIGNALS];
    cmc_branch branches[CMC_N_VIEWS];
    cmc_channel channels[CMC_N_ROWS];
    int has_ended;
    uint16_t codes[3 * CMC_N_VALUES];
    uint8_t bytes[CMC_N_BYTES];
    float features[CMC_N_FEATURES];
    float floats[CMC_N_FLOATS];
} cmc_encoder;

/* Begins a run. Give each run the next number, also after a reset, or a receiver takes its frames
 * for repeats. Every packet goes to `send`, with `context`. */
void cmc_init(cmc_encoder *encoder, uint32_t run, cmc_send send, void *context);

/* Takes `n_eeg` and `n_emg` sample times, and sends the packets that they complete.
 *
 * Samples are interleaved: CMC_EEG_CHANNELS or CMC_EMG_CHANNELS floats for each time, in the unit
 * that the profile was made for. NaN stands for a lost sample. Give NULL and 0 for no samples.
 * Blocks may have any size, and the packets do not depend on it. Between calls, one signal may be
 * ahead of the other by CMC_MAX_LEAD_S. */
cmc_status cmc_push(cmc_encoder *encoder, const float *eeg, size_t n_eeg, const float *emg,
                    size_t n_emg);

/* Ends the run, and sends what was held back. An incomplete last segment is not sent. */
void cmc_flush(cmc_encoder *encoder);

/* Sends the profile, unless it was left out of the export, and then a position. */
void cmc_announce(cmc_encoder *encoder);

/* Sends the run and the next frame's number. Do so from time to time, and after cmc_flush. */
void cmc_position(cmc_encoder *encoder);

/* Says that the sample `at_us` microseconds into the run, by the nominal rate, was taken `time_us`
 * microseconds after 1970 began. A nominal second lasts 1 + `drift` / 10,000,000 real ones.
 * `zone` is in quarters of an hour east of UTC, or CMC_NO_ZONE if the time is not UTC but local. */
cmc_status cmc_timestamp(cmc_encoder *encoder, int64_t time_us, int64_t at_us, int32_t drift,
                         int zone);

/* Frames a packet for a serial line: COBS, then a zero. `write` gets it in pieces. */
void cmc_cobs_write(const uint8_t *packet, size_t n_bytes, cmc_send write, void *context);

/* The channels, in the order in which they are pushed, as UTF-8. Each list ends with NULL. */
extern const char *const cmc_eeg_names[], *const cmc_emg_names[];

/* The profile's constants. */
extern const cmc_signal cmc_signals[CMC_N_SIGNALS];
extern const cmc_family cmc_families[CMC_N_FAMILIES];
extern const cmc_format cmc_packet_format;

#ifdef __cplusplus
}
#endif
#endif
