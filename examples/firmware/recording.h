/* Stands in for a converter: a recording that was linked into the firmware. */
#ifndef RECORDING_H
#define RECORDING_H

#include <stddef.h>

typedef struct {
    const float *eeg, *emg;
    size_t n_eeg, n_emg;
} sample_block;

/* Gives the next hundredth of a second. Returns 0 once a signal has ended. */
int recording_read(sample_block *block);

#endif
