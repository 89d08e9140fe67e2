/* Runs the encoder on a host: replay [--run N] [--block N] [EEG.f32] [EMG.f32]
 *
 * There is a file of interleaved little-endian float32 for each signal that the profile has. Each
 * packet is printed on a line, in hex: the announcement, the frames, and a last position. */
#include "cmc.h"

#include <ctype.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define LARGEST_BLOCK 1000000ul

typedef struct {
    const char *path;
    FILE *file;
    size_t n_channels, n_held, n_pushed;
    double rate;
    float *samples;
} source;

static void fail(const char *subject, const char *problem)
{
    fprintf(stderr, "replay: %s: %s\n", subject, problem);
    exit(1);
}

static void print_packet(void *context, const uint8_t *packet, size_t n_bytes)
{
    (void)context;
    for (size_t i = 0; i < n_bytes; i++)
        printf("%02x", (unsigned)packet[i]);
    putchar('\n');
}

static unsigned long read_number(char **option, unsigned long least, unsigned long most)
{
    char *end;
    unsigned long number;
    errno = 0;
    number = strtoul(option[1], &end, 10);
    if (!isdigit((unsigned char)*option[1]) || *end || errno || number < least || number > most) {
        fprintf(stderr, "replay: %s takes a whole number from %lu to %lu\n", *option, least, most);
        exit(2);
    }
    return number;
}

/* Makes it so that `n_pushed` + `n_held` is `stop`, as far as the file goes. */
static void read_until(source *from, size_t stop)
{
    size_t time_bytes = 4 * from->n_channels, n_bytes;
    unsigned char *bytes = (unsigned char *)from->samples;
    from->n_pushed += from->n_held;
    from->n_held = 0;
    if (!from->file || feof(from->file))
        return;
    n_bytes = fread(bytes, 1, (stop - from->n_pushed) * time_bytes, from->file);
    if (ferror(from->file))
        fail(from->path, strerror(errno));
    if (n_bytes % time_bytes) {
        fprintf(stderr, "replay: %s: its length is no multiple of %lu channels of 4 bytes\n",
                from->path, (unsigned long)from->n_channels);
        exit(1);
    }
    for (size_t i = 0; i < n_bytes / 4; i++, bytes += 4) {
        uint32_t word = bytes[0] | (uint32_t)bytes[1] << 8 | (uint32_t)bytes[2] << 16 |
                        (uint32_t)bytes[3] << 24;
        memcpy(&from->samples[i], &word, 4);
    }
    from->n_held = n_bytes / time_bytes;
}

static int has_more(const source *from)
{
    return from->file && !feof(from->file);
}

/* Returns 0 if one signal has ended so long before the other that no frame can follow. */
static int push_held(cmc_encoder *encoder, const source *eeg, const source *emg)
{
    size_t n_eeg = 0, n_emg = 0, n_before;
    if (cmc_push(encoder, eeg->samples, eeg->n_held, emg->samples, emg->n_held) == CMC_OK)
        return 1;
    /* Take what still fits, a sample of each at a time. */
    do {
        n_before = n_eeg + n_emg;
        n_eeg += n_eeg < eeg->n_held &&
                 cmc_push(encoder, eeg->samples + n_eeg * eeg->n_channels, 1, NULL, 0) == CMC_OK;
        n_emg += n_emg < emg->n_held &&
                 cmc_push(encoder, NULL, 0, emg->samples + n_emg * emg->n_channels, 1) == CMC_OK;
    } while (n_eeg + n_emg > n_before);
    return 0;
}

int main(int argc, char **argv)
{
    static cmc_encoder encoder;
    source sources[2] = {{NULL, NULL, CMC_EEG_CHANNELS, 0, 0, CMC_EEG_RATE_HZ, NULL},
                         {NULL, NULL, CMC_EMG_CHANNELS, 0, 0, CMC_EMG_RATE_HZ, NULL}};
    double fastest = sources[sources[1].rate > sources[0].rate].rate, n_done = 0;
    unsigned long run = 0, block = 64;

    for (argc--, argv++; argc > 1; argc -= 2, argv += 2) {
        if (!strcmp(argv[0], "--run"))
            run = read_number(argv, 0, 0xFFFFFFFFul);
        else if (!strcmp(argv[0], "--block"))
            block = read_number(argv, 1, LARGEST_BLOCK);
        else
            break;
    }
    if (argc != CMC_N_SIGNALS || !strncmp(argv[0], "--", 2)) {
        fprintf(stderr, "usage: replay [--run N] [--block N]%s%s\n",
                CMC_EEG_CHANNELS ? " EEG.f32" : "", CMC_EMG_CHANNELS ? " EMG.f32" : "");
        return 2;
    }
    for (source *each = sources; each < sources + 2; each++) {
        if (!each->n_channels)
            continue;
        each->path = *argv++;
        each->file = fopen(each->path, "rb");
        each->samples = (float *)malloc((block + 1) * each->n_channels * sizeof(float));
        if (!each->file || !each->samples)
            fail(each->path, strerror(errno));
    }

    cmc_init(&encoder, (uint32_t)run, print_packet, NULL);
    cmc_announce(&encoder);
    while (has_more(&sources[0]) || has_more(&sources[1])) {
        n_done += (double)block;
        for (source *each = sources; each < sources + 2; each++)
            read_until(each, (size_t)(n_done * (each->rate / fastest)));
        if (!push_held(&encoder, &sources[0], &sources[1])) {
            fputs("replay: one signal is shorter, so the rest of the other is not used\n", stderr);
            break;
        }
    }
    cmc_flush(&encoder);
    cmc_position(&encoder);

    for (source *each = sources; each < sources + 2; each++) {
        if (each->file)
            fclose(each->file);
        free(each->samples);
    }
    if (fflush(stdout) || ferror(stdout))
        fail("standard output", strerror(errno));
    return 0;
}
