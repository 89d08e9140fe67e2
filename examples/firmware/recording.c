#include "recording.h"

#include "cmc.h"

#define BLOCKS_A_SECOND 100
#define EMBED(name, file)                                                                          \
    __asm__(".pushsection .rodata\n.balign 4\n" #name "_start:\n.incbin \"" file "\"\n" #name     \
            "_end:\n.popsection");                                                                 \
    extern const float name##_start[], name##_end[]

EMBED(eeg, EEG_FILE);
EMBED(emg, EMG_FILE);

static unsigned n_blocks;

/* Points at one signal's part of the next block, and returns whether the signal reaches it. */
static int cut(const float *start, const float *end, size_t n_channels, double rate,
               const float **samples, size_t *count)
{
    size_t first = (size_t)(n_blocks * rate / BLOCKS_A_SECOND);
    size_t stop = (size_t)((n_blocks + 1) * rate / BLOCKS_A_SECOND);
    size_t n_times = n_channels ? (size_t)(end - start) / n_channels : 0;
    if (n_channels && first >= n_times)
        return 0;
    *samples = start + first * n_channels;
    *count = (stop < n_times ? stop : n_times) - first;
    return 1;
}

int recording_read(sample_block *block)
{
    int has_more =
        cut(eeg_start, eeg_end, CMC_EEG_CHANNELS, CMC_EEG_RATE_HZ, &block->eeg, &block->n_eeg) &&
        cut(emg_start, emg_end, CMC_EMG_CHANNELS, CMC_EMG_RATE_HZ, &block->emg, &block->n_emg);
    n_blocks++;
    return has_more;
}
