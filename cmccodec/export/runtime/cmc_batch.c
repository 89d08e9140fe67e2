/* Gathers consecutive frames for one packet: as a batch, or as chains where those are shorter.
 * A chain sends one frame as usual, and range-codes each that follows given the one before. */
#include "cmc_wire.h"

#include <string.h>

#define N_FLAGS 5u

/* Whether a chain goes on. */
enum { MORE, END };
static const uint16_t link_model[] = {0, 61440, 0};

static int has_chains(const cmc_format *format)
{
    return format->values->transitions && format->batch > 1;
}

/* The last bit of a body tells its frames from the padding. */
static uint32_t room_bits(const cmc_format *format)
{
    return 8 * (format->max_payload - CMC_OVERHEAD_BYTES) - 1;
}

static void write_entry(const cmc_format *format, const uint16_t *codes, unsigned flags,
                        cmc_bits *bits)
{
    if (flags)
        cmc_bits_write(bits, 1u << N_FLAGS | flags, 1 + N_FLAGS);
    else
        cmc_bits_write(bits, 0, 1);
    cmc_frame_write(format, codes, bits);
}

static cmc_chains for_measuring(const cmc_chains *chains)
{
    cmc_chains copy = *chains;
    copy.bits.capacity = 0;
    return copy;
}

static void end_chain(cmc_chains *chains)
{
    cmc_interval_narrow(&chains->tail, &chains->bits, link_model, END);
    cmc_interval_finish(&chains->tail, &chains->bits);
}

static void link_frame(cmc_chains *chains, const cmc_format *format, const uint16_t *before,
                       const uint16_t *codes)
{
    cmc_interval_narrow(&chains->tail, &chains->bits, link_model, MORE);
    for (uint32_t i = 0; i < format->n_values; i++) {
        cmc_model model = format->values[i].transitions[before[i]];
        cmc_interval_narrow(&chains->tail, &chains->bits, model, codes[i]);
    }
}

/* A chain breaks where quality changes, or a frame would cost more than the profile's longest. */
static int continues_chain(const cmc_batch *batch, const cmc_format *format, const uint16_t *codes,
                           unsigned flags)
{
    cmc_chains trial = for_measuring(&batch->chains);
    if (!batch->n_frames || flags != batch->last_flags)
        return 0;
    link_frame(&trial, format, batch->last_codes, codes);
    return cmc_interval_spent_bits(&trial.tail) - cmc_interval_spent_bits(&batch->chains.tail) <=
           format->most_bits;
}

static void extend(cmc_chains *chains, const cmc_batch *batch, const cmc_format *format,
                   const uint16_t *codes, unsigned flags)
{
    if (continues_chain(batch, format, codes, flags)) {
        link_frame(chains, format, batch->last_codes, codes);
        return;
    }
    if (batch->n_frames)
        end_chain(chains);
    write_entry(format, codes, flags, &chains->bits);
    cmc_interval_init(&chains->tail);
}

void cmc_batch_init(cmc_batch *batch, const cmc_format *format, uint16_t *codes, uint8_t *bytes)
{
    batch->last_codes = codes;
    batch->plain.bytes = bytes + format->batch_at + CMC_HEADER_BYTES;
    batch->chains.bits.bytes = bytes + format->chains_at + CMC_HEADER_BYTES;
    /* A form that outgrows its buffer is the longer of the two, and is not sent. */
    batch->plain.capacity = batch->chains.bits.capacity = format->packet_bytes - CMC_OVERHEAD_BYTES;
}

int cmc_batch_add(cmc_batch *batch, const cmc_format *format, const uint16_t *codes, unsigned flags)
{
    cmc_bits shortest = {NULL, 0, batch->plain.n_bits};
    write_entry(format, codes, flags, &shortest);
    if (has_chains(format)) {
        cmc_chains trial = for_measuring(&batch->chains);
        extend(&trial, batch, format, codes, flags);
        end_chain(&trial);
        if (trial.bits.n_bits < shortest.n_bits)
            shortest = trial.bits;
    }
    if (batch->n_frames && shortest.n_bits > room_bits(format))
        return 0;
    write_entry(format, codes, flags, &batch->plain);
    if (has_chains(format))
        extend(&batch->chains, batch, format, codes, flags);
    memcpy(batch->last_codes, codes, format->n_values * sizeof *codes);
    batch->last_flags = flags;
    batch->shortest_bits = shortest.n_bits;
    batch->n_frames++;
    return 1;
}

int cmc_batch_is_full(const cmc_batch *batch, const cmc_format *format)
{
    uint32_t least_growth = has_chains(format) ? 0 : 1 + format->least_bits;
    return batch->n_frames == format->batch ||
           batch->shortest_bits + least_growth > room_bits(format);
}

cmc_body cmc_batch_close(cmc_batch *batch, const cmc_format *format)
{
    cmc_bits *bits = &batch->plain;
    cmc_body body = {NULL, CMC_TAG_BATCH, 0};
    if (batch->n_frames == 1) {
        body.tag = batch->last_flags;
        bits->n_bits = 0;
        cmc_frame_write(format, batch->last_codes, bits);
    } else {
        if (batch->shortest_bits / 8 < bits->n_bits / 8) {
            body.tag = CMC_TAG_CHAINS;
            bits = &batch->chains.bits;
            end_chain(&batch->chains);
        }
        cmc_bits_write(bits, 1, 1);
    }
    body.packet = bits->bytes - CMC_HEADER_BYTES;
    body.n_body_bytes = (bits->n_bits + 7) / 8;
    batch->n_frames = batch->plain.n_bits = batch->chains.bits.n_bits = 0;
    return body;
}
