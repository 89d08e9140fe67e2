/* Judges a segment by the peak-to-peak range of its blocks of about a quarter of a second. No rule
 * depends on the signal's unit. The range of a block with a lost sample is unknown. */
#include "cmc_analysis.h"

#include <math.h>
#include <string.h>

#define EEG_ARTEFACT_RATIO 8.0f
/* A contraction can be a hundred times the resting level, so EMG is judged mostly by spikes. */
#define EMG_ARTEFACT_RATIO 300.0f
#define EMG_SPIKE_RATIO 12.0f
#define FEWEST_BLOCKS_FOR_SPIKES 8
/* Far smaller than an artefact in one signal, a jolt in both at once fakes coherence. */
#define JOLT_RATIO 3.0f
#define JOLT_SECONDS_APART 0.375f
/* An artefact just outside a segment reaches it only through the resampler's tails. */
#define NEARBY_WEIGHT (1.0f / 30)
#define FEWEST_CLIPPED_SAMPLES 4
#define FEWEST_LEVELS_FOR_CLIPPING 16
#define PILE_UP_RATIO 3

/* The outermost levels of some samples, and how many samples are on each. */
typedef struct {
    float low, high;
    uint32_t n_low, n_high;
} extremes;

static extremes find_extremes(const float *samples, uint32_t count)
{
    extremes found = {samples[0], samples[0], 0, 0};
    CMC_UNROLLED
    for (uint32_t i = 0; i < count; i++) {
        float sample = samples[i];
        if (sample >= found.high) {
            found.n_high = sample > found.high ? 1 : found.n_high + 1;
            found.high = sample;
        }
        if (sample <= found.low) {
            found.n_low = sample < found.low ? 1 : found.n_low + 1;
            found.low = sample;
        }
    }
    return found;
}

static void widen(extremes *whole, const extremes *part)
{
    if (part->high >= whole->high) {
        whole->n_high = part->n_high + (part->high > whole->high ? 0 : whole->n_high);
        whole->high = part->high;
    }
    if (part->low <= whole->low) {
        whole->n_low = part->n_low + (part->low < whole->low ? 0 : whole->n_low);
        whole->low = part->low;
    }
}

static void insert_in_order(float *sorted, uint32_t count, float value)
{
    for (; count && sorted[count - 1] > value; count--)
        sorted[count] = sorted[count - 1];
    sorted[count] = value;
}

/* Whether samples pile up on the `outer` level, on the side of `sign`. A free signal thins out. */
static int piles_up(const float *samples, uint32_t count, float sign, float outer, uint32_t n_outer)
{
    float inner = -INFINITY;
    uint32_t n_inner = 0;
    if (n_outer < FEWEST_CLIPPED_SAMPLES)
        return 0;
    for (uint32_t i = 0; i < count; i++) {
        float sample = sign * samples[i];
        if (sample >= inner && samples[i] != outer) {
            n_inner = sample > inner ? 1 : n_inner + 1;
            inner = sample;
        }
    }
    return n_outer >= PILE_UP_RATIO * n_inner;
}

/* Coarse data, such as a resting muscle at 8 bits, repeats its extremes without clipping. */
static int has_many_levels(const float *samples, uint32_t count)
{
    float levels[FEWEST_LEVELS_FOR_CLIPPING];
    uint32_t n_levels = 0;
    for (uint32_t i = 0; i < count && n_levels < FEWEST_LEVELS_FOR_CLIPPING; i++) {
        uint32_t at = 0;
        while (at < n_levels && levels[at] != samples[i])
            at++;
        if (at == n_levels)
            levels[n_levels++] = samples[i];
    }
    return n_levels == FEWEST_LEVELS_FOR_CLIPPING;
}

static int is_clipped(const float *samples, uint32_t count, const extremes *whole)
{
    return (piles_up(samples, count, 1, whole->high, whole->n_high) ||
            piles_up(samples, count, -1, whole->low, whole->n_low)) &&
           has_many_levels(samples, count);
}

static float nearby_range(const cmc_stream *stream, uint32_t row, uint32_t column)
{
    uint32_t margin = stream->signal->margin;
    extremes found;
    if (!margin || cmc_stream_has_gap(stream, row, column, margin))
        return 0;
    found = find_extremes(cmc_stream_row(stream, row) + column, margin);
    return found.high - found.low;
}

/* The median of the known ranges in the history, or infinity. */
static float earlier_range(const cmc_channel *channel)
{
    float sorted[CMC_HISTORY_SEGMENTS];
    uint32_t n_known = 0;
    for (int i = 0; i < CMC_HISTORY_SEGMENTS; i++)
        if (channel->history[i] < INFINITY)
            insert_in_order(sorted, n_known++, channel->history[i]);
    return n_known ? sorted[n_known / 2] : INFINITY;
}

/* Filters may ring in and after a marked segment, and after samples that were not checked. */
static void remember(cmc_stream *stream, cmc_channel *channel, unsigned flags, float usual)
{
    float *history = channel->history;
    /* A segment that is bad throughout says nothing about the usual range, but the next may. */
    float lower = cmc_min(history[CMC_HISTORY_SEGMENTS - 1], usual);
    channel->usual = stream->has_segments && lower < INFINITY ? lower : 0;
    channel->may_ring = flags || channel->is_marked || stream->signal->skips_samples;
    channel->is_marked = flags != 0;
    memmove(history, history + 1, (CMC_HISTORY_SEGMENTS - 1) * sizeof *history);
    history[CMC_HISTORY_SEGMENTS - 1] = usual;
}

/* The block `rank` places from the smallest, as a range to compare with; infinity if it is none. */
static float yardstick(const float *ranges, uint32_t n_known, uint32_t rank)
{
    return rank < n_known && ranges[rank] > 0 ? ranges[rank] : INFINITY;
}

static unsigned check_row(cmc_stream *stream, uint32_t row, float *ranges, float *sharpest)
{
    const cmc_signal *signal = stream->signal;
    uint32_t start = cmc_stream_start(stream), length = signal->grid.length;
    uint32_t n_blocks = signal->n_blocks, n_known = 0, peak_at = 0, begin = 0, left_over = 0;
    const float *samples = cmc_stream_row(stream, row) + start;
    extremes whole = {INFINITY, -INFINITY, 0, 0};
    float peak = 0, nearby, usual, ratio = signal->is_emg ? EMG_ARTEFACT_RATIO : EEG_ARTEFACT_RATIO;
    unsigned flags = 0;

    while (begin < length) {
        uint32_t count = (length + left_over) / n_blocks;
        left_over = (length + left_over) % n_blocks;
        if (!cmc_stream_has_gap(stream, row, start + begin, count)) {
            extremes block = find_extremes(samples + begin, count);
            widen(&whole, &block);
            insert_in_order(ranges, n_known++, block.high - block.low);
            if (ranges[n_known - 1] > peak) {
                peak = ranges[n_known - 1];
                peak_at = begin;
            }
        }
        begin += count;
    }
    if (n_known < n_blocks) {
        flags |= CMC_MISSING;
        peak = 0;
    }
    if (n_known && ranges[0] == 0)
        flags |= CMC_FLAT;
    if (peak > 0 && is_clipped(samples, length, &whole))
        flags |= CMC_CLIPPED;

    usual = yardstick(ranges, n_known, (n_blocks - 1) / 2);
    nearby = NEARBY_WEIGHT * cmc_max(nearby_range(stream, row, start - signal->margin),
                                     nearby_range(stream, row, start + length));
    if (cmc_max(peak, nearby) > ratio * cmc_min(usual, earlier_range(&stream->channels[row])))
        flags |= CMC_ARTEFACT;
    if (n_blocks >= FEWEST_BLOCKS_FOR_SPIKES) {
        float third_largest = yardstick(ranges, n_known, n_blocks - 3);
        if (signal->is_emg && cmc_max(peak, nearby) > EMG_SPIKE_RATIO * third_largest)
            flags |= CMC_ARTEFACT;
        if (peak / third_largest > *sharpest) {
            *sharpest = peak / third_largest;
            stream->jolt_at = (float)peak_at / signal->rate;
        }
    }
    remember(stream, &stream->channels[row], flags, usual);
    return flags;
}

void cmc_monitor_init(cmc_stream *stream)
{
    for (uint32_t row = 0; row < stream->signal->n_rows; row++)
        for (int i = 0; i < CMC_HISTORY_SEGMENTS; i++)
            stream->channels[row].history[i] = INFINITY;
}

unsigned cmc_monitor_check(cmc_stream *stream, float *scratch)
{
    const cmc_signal *signal = stream->signal;
    float sharpest = JOLT_RATIO;
    unsigned flags = 0;
    uint8_t may_any_ring = 0;
    stream->jolt_at = NAN;
    for (uint32_t row = 0; row < signal->n_rows; row++) {
        flags |= check_row(stream, row, scratch, &sharpest);
        may_any_ring |= stream->channels[row].may_ring;
    }
    for (uint32_t row = 0; signal->n_references && row < signal->n_rows; row++)
        stream->channels[row].may_ring = may_any_ring;
    return flags;
}

unsigned cmc_monitor_find_dead(cmc_stream *stream, unsigned flags)
{
    for (uint32_t row = 0; row < stream->signal->n_rows; row++) {
        const float *samples = cmc_referenced_row(stream, row) + cmc_stream_start(stream);
        uint32_t length = stream->signal->grid.length, n_equal = 1;
        while (n_equal < length && samples[n_equal] == samples[0])
            n_equal++;
        stream->channels[row].is_dead = n_equal == length;
        /* Bridged electrodes are alive until their reference is subtracted. */
        if (n_equal == length && !flags)
            flags = CMC_FLAT;
    }
    return flags;
}

unsigned cmc_monitor_shared_jolt(const cmc_stream *eeg, const cmc_stream *emg)
{
    return fabsf(eeg->jolt_at - emg->jolt_at) < JOLT_SECONDS_APART ? CMC_ARTEFACT : 0;
}
