/* From features to packets, in the format that cmccodec's docs/format.md specifies. */
#ifndef CMC_WIRE_H
#define CMC_WIRE_H

#include "cmc_common.h"

#ifdef __cplusplus
extern "C" {
#endif

#define CMC_HEADER_BYTES 3u
#define CMC_OVERHEAD_BYTES 5u
#define CMC_NO_ZONE (-128)

/* Tags below these are single frames, and are the frame's quality flags. */
#define CMC_TAG_BATCH 32u
#define CMC_TAG_POSITION 33u
#define CMC_TAG_TIME 35u
#define CMC_TAG_CHAINS 36u
#define CMC_TAG_FRAGMENT 48u

/* Constants */

typedef struct {
    const float *edges; /* Where each code but the first begins; NULL if cells are equal. */
    uint32_t levels, width;
    float low, high, cells_per_unit;
} cmc_quantiser;

/* A range model is where each code's share of 65,536 starts, and then 0 for the end of the last. */
typedef const uint16_t *cmc_model;

/* The members that a profile's coding does not need are NULL. */
typedef struct {
    cmc_model model;
    const uint32_t *words; /* Huffman */
    const uint8_t *lengths;
    const float *costs; /* Bits for each code, if frames can exceed the budget. */
} cmc_table;

typedef struct {
    const float *weights; /* One for each feature; NULL if the value is `feature` itself. */
    float offset;
    uint32_t feature;
    const cmc_quantiser *quantiser;
    const cmc_table *table;       /* NULL under fixed coding. */
    const cmc_model *transitions; /* For each code in the frame before; NULL without chains. */
} cmc_value;

typedef struct {
    const cmc_value *values;
    uint32_t n_values, n_features;
    uint32_t least_bits, most_bits; /* Of a frame. */
    uint32_t batch, max_payload;
    uint32_t packet_bytes; /* The size of the buffers at `batch_at` and `chains_at`. */
    uint32_t batch_at, chains_at, fragment_at;
    uint32_t seed;
    uint32_t hop_us, hop_us_fraction; /* The fraction is of 2^32. */
    const uint8_t *announcement;      /* The whole packet, or NULL. */
    uint32_t announcement_bytes;
} cmc_format;

/* State */

/* Bits past the capacity are counted but not kept. With no capacity, it only measures. */
typedef struct {
    uint8_t *bytes;
    uint32_t capacity, n_bits;
} cmc_bits;

/* The range coder's [low, low + span), below the `n_shifted` bits that it has written. */
typedef struct {
    uint64_t low, span;
    uint32_t n_shifted;
} cmc_interval;

/* Chains in the making. The last is still open. */
typedef struct {
    cmc_interval tail;
    cmc_bits bits;
} cmc_chains;

/* The frames that wait for their packet, in both forms. */
typedef struct {
    cmc_chains chains;
    cmc_bits plain;
    uint16_t *last_codes;
    uint32_t last_flags, n_frames, shortest_bits;
} cmc_batch;

typedef struct {
    cmc_batch batch;
    uint64_t n_sent; /* Frames. */
    const cmc_format *format;
    cmc_send send;
    void *context;
    uint16_t *codes;
    uint8_t *fragment;
    uint32_t run, identifier;
} cmc_packetiser;

/* cmc_quantise.c */

/* Projects and quantises. Returns the flags that this adds: missing or saturated. */
unsigned cmc_quantise(const cmc_format *format, float *features, uint16_t *codes);

/* cmc_entropy.c */

void cmc_bits_write(cmc_bits *bits, uint32_t word, uint32_t width);
void cmc_interval_init(cmc_interval *interval);
void cmc_interval_narrow(cmc_interval *interval, cmc_bits *bits, cmc_model model, uint32_t code);
/* The information so far, rounded up. */
uint32_t cmc_interval_spent_bits(const cmc_interval *interval);
void cmc_interval_finish(cmc_interval *interval, cmc_bits *bits);
void cmc_frame_write(const cmc_format *format, const uint16_t *codes, cmc_bits *bits);
uint32_t cmc_frame_bits(const cmc_format *format, const uint16_t *codes);

/* cmc_budget.c */

/* Moves codes to cheaper ones until the frame fits, and returns whether it had to. `wanted` holds
 * a code for each value, and `scratch` a float. */
int cmc_budget_enforce(const cmc_format *format, uint16_t *codes, uint16_t *wanted, float *scratch);

/* cmc_batch.c */

/* A packet that lacks only its header and its check. */
typedef struct {
    uint8_t *packet;
    uint32_t tag, n_body_bytes;
} cmc_body;

void cmc_batch_init(cmc_batch *batch, const cmc_format *format, uint16_t *codes, uint8_t *bytes);
/* Takes a frame, unless it does not fit. The first is always taken. */
int cmc_batch_add(cmc_batch *batch, const cmc_format *format, const uint16_t *codes,
                  unsigned flags);
int cmc_batch_is_full(const cmc_batch *batch, const cmc_format *format);
/* Empties the batch. The body is valid until the next frame is added. */
cmc_body cmc_batch_close(cmc_batch *batch, const cmc_format *format);

/* cmc_packetiser.c */

/* `codes` holds three for each value. */
void cmc_packetiser_init(cmc_packetiser *packetiser, const cmc_format *format, uint32_t run,
                         uint16_t *codes, uint8_t *bytes);
void cmc_packetiser_push(cmc_packetiser *packetiser, float *features, unsigned flags,
                         float *scratch);
void cmc_packetiser_flush(cmc_packetiser *packetiser);
void cmc_packetiser_announce(cmc_packetiser *packetiser);
void cmc_packetiser_position(cmc_packetiser *packetiser);
/* Returns 0, and sends nothing, if an argument is out of range. */
int cmc_packetiser_timestamp(cmc_packetiser *packetiser, int64_t time_us, int64_t at_us,
                             int32_t drift, int zone);

#ifdef __cplusplus
}
#endif
#endif
