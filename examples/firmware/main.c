/* A sensor: it encodes a signal, and writes the packets to its UART. See docs/sensor.md. */
#include "board.h"
#include "cmc.h"
#include "recording.h"

/* A receiver that is plugged in late waits this long, at most, to learn the profile. */
#define BLOCKS_BETWEEN_ANNOUNCEMENTS 6000

static cmc_encoder encoder;

/* The number of the next run, or 0 if the slot is blank or was left half written. */
static uint32_t read_run(int slot)
{
    board_slot content = board_read_slot(slot);
    return content.inverse == ~content.value ? content.value : 0;
}

/* Stores the next run's number before this run sends anything, and over the older of two copies.
 * So no number is used twice, wherever the power fails. */
static uint32_t claim_run(void)
{
    int newer = read_run(1) > read_run(0);
    uint32_t run = read_run(newer);
    board_slot next = {run + 1, ~(run + 1)};
    board_write_slot(!newer, next);
    return run;
}

static void send(void *context, const uint8_t *packet, size_t n_bytes)
{
    cmc_cobs_write(packet, n_bytes, board_uart_write, context);
}

int main(void)
{
    const uint8_t delimiter = 0;
    sample_block block;
    board_uart_write(NULL, &delimiter, 1); /* Ends whatever a reset or noise left on the line. */
    cmc_init(&encoder, claim_run(), send, NULL);
    for (uint32_t n_blocks = 0; recording_read(&block); n_blocks++) {
        if (n_blocks % BLOCKS_BETWEEN_ANNOUNCEMENTS == 0)
            cmc_announce(&encoder);
        if (cmc_push(&encoder, block.eeg, block.n_eeg, block.emg, block.n_emg) != CMC_OK)
            break;
    }
    cmc_flush(&encoder);
    cmc_position(&encoder); /* Tells the receiver if the last frames were lost. */
    return 0;
}
