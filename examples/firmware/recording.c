#include "recording.h"

#include "cmc.h"

#define BLOCKS_A_SECOND 100
#define EMBED(name, content)                                                                       \
    __asm__(".pushsection .rodata\n.balign 4\n" #name "_start:\n" content "\n" #name             \
            "_end:\n.popsection");                                                                 \
    extern const float name##_start[], name##_end[]

#if (CMC_EEG_CHANNELS && !defined(EEG_FILE)) || (CMC_EMG_CHANNELS && !defined(EMG_FILE))
#error "give make a file for each signal that the profile has: EEG=FILE, EMG=FILE"
#endif
#if CMC_EEG_CHANNELS
EMBED(eeg, ".incbin \"" EEG_FILE "\"");
#else
EMBED(eeg, "");
#endif
#if CMC_EMG_CHANNELS
EMBED(emg, ".incbin \"" EMG_FILE "\"");
#else
EMBED(emg, "");
#endif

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
