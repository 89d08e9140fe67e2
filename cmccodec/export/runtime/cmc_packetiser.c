/* Numbers packets, seals them with their header and check, and cuts those too long for the link. */
#include "cmc_wire.h"

#include <string.h>

#define VERSION 1u
#define COUNTER_BITS 13u
#define RUN_PERIOD 8u
/* Checks what a receiver must read before it has a profile. */
#define OPEN_SEED 0xFFFFu
/* Identifiers below this one go round among the other packets that are cut. */
#define PROFILE_IDENTIFIER 255u

#define DRIFT_STEPS 10000000
#define MOST_DRIFT 8000000
#define MOST_ZONE_STEPS 95
/* The years 900 and 3001, in microseconds since 1970. */
#define EARLIEST_US (-33765897600000000)
#define LATEST_US 32535216000000000

static uint8_t *put_number(uint8_t *out, uint64_t number, int n_bytes)
{
    for (int i = n_bytes; i--; number >>= 8)
        out[i] = (uint8_t)number;
    return out + n_bytes;
}

/* CRC-16 with the polynomial 0x1021, a byte at a time without a table. */
static uint32_t check_of(const uint8_t *bytes, uint32_t count, uint32_t crc)
{
    for (uint32_t i = 0; i < count; i++) {
        uint32_t top = (crc >> 8 ^ bytes[i]) & 0xFF;
        top ^= top >> 4;
        crc = crc << 8 ^ top << 12 ^ top << 5 ^ top;
    }
    return ~crc;
}

/* Returns the packet's length. */
static uint32_t seal(const cmc_body *body, uint32_t field, uint32_t seed)
{
    uint32_t n_checked = CMC_HEADER_BYTES + body->n_body_bytes;
    put_number(body->packet, (VERSION << 6 | body->tag) << 16 | field % 0x10000, CMC_HEADER_BYTES);
    put_number(body->packet + n_checked, check_of(body->packet, n_checked, seed), 2);
    return CMC_OVERHEAD_BYTES + body->n_body_bytes;
}

static void send_in_fragments(cmc_packetiser *packetiser, const uint8_t *packet, uint32_t n_left,
                              uint32_t identifier, uint32_t seed)
{
    uint32_t size = packetiser->format->max_payload - CMC_OVERHEAD_BYTES;
    for (uint32_t number = 0; n_left; number++) {
        uint32_t label = identifier << 12 | (uint32_t)(n_left <= size) << 11 | number;
        cmc_body body = {packetiser->fragment, CMC_TAG_FRAGMENT | label >> 16,
                         n_left < size ? n_left : size};
        memcpy(body.packet + CMC_HEADER_BYTES, packet, body.n_body_bytes);
        packetiser->send(packetiser->context, body.packet, seal(&body, label, seed));
        packet += body.n_body_bytes;
        n_left -= body.n_body_bytes;
    }
}

static void emit(cmc_packetiser *packetiser, const cmc_body *body, uint32_t field)
{
    uint32_t seed = packetiser->format->seed, n_bytes = seal(body, field, seed);
    if (n_bytes <= packetiser->format->max_payload) {
        packetiser->send(packetiser->context, body->packet, n_bytes);
    } else {
        send_in_fragments(packetiser, body->packet, n_bytes, packetiser->identifier, seed);
        packetiser->identifier = (packetiser->identifier + 1) % PROFILE_IDENTIFIER;
    }
}

void cmc_packetiser_init(cmc_packetiser *packetiser, const cmc_format *format, uint32_t run,
                         uint16_t *codes, uint8_t *bytes)
{
    packetiser->format = format;
    packetiser->run = run;
    /* Runs start far apart, so that one does not meet the unfinished packets of the last. */
    packetiser->identifier = run % PROFILE_IDENTIFIER * 97 % PROFILE_IDENTIFIER;
    packetiser->codes = codes;
    packetiser->fragment = bytes + format->fragment_at;
    cmc_batch_init(&packetiser->batch, format, codes + 2 * format->n_values, bytes);
}

void cmc_packetiser_push(cmc_packetiser *packetiser, float *features, unsigned flags,
                         float *scratch)
{
    const cmc_format *format = packetiser->format;
    uint16_t *codes = packetiser->codes;
    flags |= cmc_quantise(format, features, codes);
    if (cmc_budget_enforce(format, codes, codes + format->n_values, scratch))
        flags |= CMC_SATURATED;
    while (!cmc_batch_add(&packetiser->batch, format, codes, flags))
        cmc_packetiser_flush(packetiser);
    if (cmc_batch_is_full(&packetiser->batch, format))
        cmc_packetiser_flush(packetiser);
}

void cmc_packetiser_flush(cmc_packetiser *packetiser)
{
    uint32_t counter = (uint32_t)packetiser->n_sent % (1u << COUNTER_BITS);
    cmc_body body;
    if (!packetiser->batch.n_frames)
        return;
    packetiser->n_sent += packetiser->batch.n_frames;
    body = cmc_batch_close(&packetiser->batch, packetiser->format);
    emit(packetiser, &body, packetiser->run % RUN_PERIOD << COUNTER_BITS | counter);
}

void cmc_packetiser_announce(cmc_packetiser *packetiser)
{
    const uint8_t *packet = packetiser->format->announcement;
    uint32_t n_bytes = packetiser->format->announcement_bytes;
    if (n_bytes > packetiser->format->max_payload)
        send_in_fragments(packetiser, packet, n_bytes, PROFILE_IDENTIFIER, OPEN_SEED);
    else if (packet)
        packetiser->send(packetiser->context, packet, n_bytes);
}

void cmc_packetiser_position(cmc_packetiser *packetiser)
{
    uint8_t packet[CMC_OVERHEAD_BYTES + 10];
    cmc_body body = {packet, CMC_TAG_POSITION, sizeof packet - CMC_OVERHEAD_BYTES};
    put_number(put_number(packet + CMC_HEADER_BYTES, packetiser->run, 4), packetiser->n_sent, 6);
    emit(packetiser, &body, 0);
}

static int is_on_calendar(int64_t microseconds)
{
    return EARLIEST_US <= microseconds && microseconds < LATEST_US;
}

int cmc_packetiser_timestamp(cmc_packetiser *packetiser, int64_t time_us, int64_t at_us,
                             int32_t drift, int zone)
{
    const cmc_format *format = packetiser->format;
    uint8_t packet[CMC_OVERHEAD_BYTES + 15], *out = packet + CMC_HEADER_BYTES;
    cmc_body body = {packet, CMC_TAG_TIME, sizeof packet - CMC_OVERHEAD_BYTES};
    uint64_t index = packetiser->n_sent, fraction = format->hop_us_fraction;
    uint64_t start_us = index * format->hop_us + (index >> 32) * fraction +
                        (((uint32_t)index * fraction + 0x80000000u) >> 32);
    int64_t later;
    int is_zone = zone == CMC_NO_ZONE || (-MOST_ZONE_STEPS <= zone && zone <= MOST_ZONE_STEPS);
    int is_drift = -MOST_DRIFT <= drift && drift <= MOST_DRIFT;
    if (!is_on_calendar(time_us) || !is_on_calendar(at_us) || !is_drift || !is_zone)
        return 0;
    /* The packet says when the next frame to be sent began. */
    later = (int64_t)start_us - at_us;
    time_us += later + later / DRIFT_STEPS * drift + later % DRIFT_STEPS * drift / DRIFT_STEPS;
    if (!is_on_calendar(time_us))
        return 0;
    out = put_number(out, index, 4);
    out = put_number(out, (uint64_t)time_us, 7);
    out = put_number(out, (uint64_t)drift, 3);
    put_number(out, (uint64_t)zone, 1);
    emit(packetiser, &body, packetiser->run);
    return 1;
}
