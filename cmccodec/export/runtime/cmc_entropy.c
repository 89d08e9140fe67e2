/* A frame's codes as bits: at a fixed width, as Huffman words, or range-coded. */
#include "cmc_wire.h"

#define STATE_BITS 48u
#define WHOLE_RANGE ((uint64_t)1 << STATE_BITS)
#define REFILL_BELOW ((uint64_t)1 << 32)

void cmc_bits_write(cmc_bits *bits, uint32_t word, uint32_t width)
{
    uint32_t at = bits->n_bits;
    bits->n_bits += width;
    for (; width && at / 8 < bits->capacity; at++) {
        uint8_t *byte = &bits->bytes[at / 8];
        *byte = (uint8_t)((at % 8 ? *byte : 0u) | (word >> --width & 1) << (7 - at % 8));
    }
}

/* Adds one to the number that has been written. */
static void carry(cmc_bits *bits)
{
    uint32_t at = bits->n_bits;
    while (at-- && at / 8 < bits->capacity) {
        uint8_t mask = (uint8_t)(0x80 >> at % 8);
        if ((bits->bytes[at / 8] ^= mask) & mask)
            break;
    }
}

static void raise_low(cmc_interval *interval, cmc_bits *bits, uint64_t step)
{
    interval->low += step;
    if (interval->low >= WHOLE_RANGE) {
        interval->low -= WHOLE_RANGE;
        carry(bits);
    }
}

/* floor(log2(span)), which is never below 32. */
static uint32_t span_bits(const cmc_interval *interval)
{
    uint32_t n_bits = 32;
    for (uint32_t top = (uint32_t)(interval->span >> 33); top; top >>= 1)
        n_bits++;
    return n_bits;
}

void cmc_interval_init(cmc_interval *interval)
{
    interval->low = 0;
    interval->span = WHOLE_RANGE;
    interval->n_shifted = 0;
}

void cmc_interval_narrow(cmc_interval *interval, cmc_bits *bits, cmc_model model, uint32_t code)
{
    uint64_t unit = interval->span >> 16;
    raise_low(interval, bits, unit * model[code]);
    interval->span = unit * (uint16_t)(model[code + 1] - model[code]);
    if (interval->span < REFILL_BELOW) {
        cmc_bits_write(bits, (uint32_t)(interval->low >> 32), 16);
        interval->low = interval->low % REFILL_BELOW << 16;
        interval->span <<= 16;
        interval->n_shifted += 16;
    }
}

uint32_t cmc_interval_spent_bits(const cmc_interval *interval)
{
    return interval->n_shifted + STATE_BITS - span_bits(interval);
}

/* Writes the fewest bits that stay inside the interval, whatever follows them. */
void cmc_interval_finish(cmc_interval *interval, cmc_bits *bits)
{
    uint32_t spare = span_bits(interval);
    uint64_t cell = (uint64_t)1 << spare, to_next = 0 - interval->low;
    if ((to_next & (cell - 1)) + cell > interval->span) {
        spare--;
        cell >>= 1;
    }
    raise_low(interval, bits, to_next & (cell - 1));
    cmc_bits_write(bits, (uint32_t)(interval->low >> spare), STATE_BITS - spare);
}

void cmc_frame_write(const cmc_format *format, const uint16_t *codes, cmc_bits *bits)
{
    cmc_interval interval;
    cmc_interval_init(&interval);
    for (uint32_t i = 0; i < format->n_values; i++) {
        const cmc_table *table = format->values[i].table;
        if (!table)
            cmc_bits_write(bits, codes[i], format->values[i].quantiser->width);
        else if (table->words)
            cmc_bits_write(bits, table->words[codes[i]], table->lengths[codes[i]]);
        else
            cmc_interval_narrow(&interval, bits, table->model, codes[i]);
    }
    if (interval.span < WHOLE_RANGE)
        cmc_interval_finish(&interval, bits);
}

uint32_t cmc_frame_bits(const cmc_format *format, const uint16_t *codes)
{
    cmc_bits counted = {NULL, 0, 0};
    cmc_frame_write(format, codes, &counted);
    return counted.n_bits;
}
