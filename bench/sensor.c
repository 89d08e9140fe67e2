/* The firmware of bench/sensor.py. It prints each packet in hex, and then what the encoder cost. */
#include "board.h"
#include "cmc.h"
#include "recording.h"

#include <string.h>

/* Under `-icount shift=0` an instruction takes a nanosecond, and this counts down at 25 MHz. */
#define TIMER ((volatile uint32_t *)0x40000000)
enum { CONTROL, VALUE, RELOAD };
#define INSTRUCTIONS_A_TICK 40u
#define STACK_WORDS 4096
#define UNTOUCHED 0xA5A5A5A5u
#define CALIBRATION_TURNS 500000

static cmc_encoder encoder;
static uint8_t packet[4096];
static size_t n_packet_bytes;

static void print_hex(const uint8_t *bytes, size_t count)
{
    for (size_t i = 0; i < 2 * count; i++) {
        uint8_t digit = (uint8_t)"0123456789abcdef"[bytes[i / 2] >> (i % 2 ? 0 : 4) & 15];
        board_uart_write(NULL, &digit, 1);
    }
}

static void report(const char *name, const void *bytes, size_t count)
{
    board_uart_write(NULL, (const uint8_t *)name, strlen(name));
    print_hex((const uint8_t *)bytes, count);
    board_uart_write(NULL, (const uint8_t *)"\n", 1);
}

static void report_number(const char *name, uint32_t number)
{
    report(name, &number, sizeof number);
}

/* A block is shorter than a hop, so it completes one packet at most. */
static void keep(void *context, const uint8_t *bytes, size_t n_bytes)
{
    (void)context;
    memcpy(packet, bytes, n_packet_bytes = n_bytes);
}

static uint32_t count_known_loop(void)
{
    uint32_t turns = CALIBRATION_TURNS, before = TIMER[VALUE];
    __asm__ volatile("1: subs %0, #1\n bne 1b" : "+r"(turns) : : "cc");
    return (before - TIMER[VALUE]) * INSTRUCTIONS_A_TICK;
}

int main(void)
{
    volatile uint32_t *stack;
    uint32_t n_ticks = 0, n_used = STACK_WORDS;
    sample_block block;
    TIMER[RELOAD] = TIMER[VALUE] = UINT32_MAX;
    TIMER[CONTROL] = 1;
    report_number("million ", count_known_loop());

    __asm__ volatile("mov %0, sp" : "=r"(stack));
    for (int i = 1; i <= STACK_WORDS; i++)
        stack[-i] = UNTOUCHED;
    cmc_init(&encoder, 0, keep, NULL);
    while (recording_read(&block)) {
        uint32_t before = TIMER[VALUE];
        cmc_push(&encoder, block.eeg, block.n_eeg, block.emg, block.n_emg);
        n_ticks += before - TIMER[VALUE];
        if (n_packet_bytes) {
            report("packet ", packet, n_packet_bytes);
            report_number("instructions ", n_ticks * INSTRUCTIONS_A_TICK);
            n_ticks = n_packet_bytes = 0;
        }
    }
    while (stack[-(int)n_used] == UNTOUCHED)
        n_used--;
    report_number("stack ", 4 * n_used);
    return 0;
}
