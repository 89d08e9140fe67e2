/* What the firmware needs of its board. To port it, replace board.c and board.ld. */
#ifndef BOARD_H
#define BOARD_H

#include <stddef.h>
#include <stdint.h>

/* Has the type of a cmc_send, and does not use `context`. */
void board_uart_write(void *context, const uint8_t *bytes, size_t n_bytes);

/* Two slots that keep their content without power. Writing one must not disturb the other, so in
 * flash each is a page of its own. */
typedef struct {
    uint32_t value, inverse;
} board_slot;

board_slot board_read_slot(int index);
void board_write_slot(int index, board_slot content);

#endif
