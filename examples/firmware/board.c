/* Arm's MPS2 board with a Cortex-M4F (AN386), as QEMU emulates it. When main returns, it resets. */
#include "board.h"

#include <string.h>

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define UART_DATA REGISTER(0x40004000)
#define UART_STATE REGISTER(0x40004004)
#define UART_CONTROL REGISTER(0x40004008)
#define UART_DIVIDER REGISTER(0x40004010)
#define RESET_CONTROL REGISTER(0xE000ED0C)
#define COPROCESSOR_ACCESS REGISTER(0xE000ED88)

#define CLOCK_HZ 25000000
#define BAUD 115200
#define TRANSMIT_ENABLE 1u
#define TRANSMIT_FULL 1u
#define REQUEST_RESET 0x05FA0004u
#define ALLOW_FPU (0xFu << 20)

/* The board has no flash. Its external RAM stands in, which QEMU can keep in a file. */
#define SLOTS ((volatile board_slot *)0x21000000)

extern uint8_t data_image[], data_start[], data_end[], bss_start[], bss_end[], stack_top[];
int main(void);
void board_start(void);

void board_uart_write(void *context, const uint8_t *bytes, size_t n_bytes)
{
    (void)context;
    for (size_t i = 0; i < n_bytes; i++) {
        UART_DATA = bytes[i];
        while (UART_STATE & TRANSMIT_FULL)
            continue;
    }
}

board_slot board_read_slot(int index)
{
    return SLOTS[index];
}

void board_write_slot(int index, board_slot content)
{
    SLOTS[index] = content;
}

static void reset(void)
{
    RESET_CONTROL = REQUEST_RESET;
    for (;;)
        continue;
}

void board_start(void)
{
    COPROCESSOR_ACCESS |= ALLOW_FPU;
    __asm__ volatile("dsb\n isb");
    memcpy(data_start, data_image, (size_t)(data_end - data_start));
    memset(bss_start, 0, (size_t)(bss_end - bss_start));
    UART_DIVIDER = CLOCK_HZ / BAUD;
    UART_CONTROL = TRANSMIT_ENABLE;
    main();
    reset();
}

__attribute__((section(".vectors"), used)) static const struct {
    uint8_t *stack;
    void (*start)(void), (*nmi)(void), (*hard_fault)(void);
} vectors = {stack_top, board_start, reset, reset};
