/* Consistent Overhead Byte Stuffing (Cheshire and Baker, 1999). It removes every zero from a
 * packet, so that a zero can end it, and a receiver finds its place again after any noise. */
#include "cmc.h"

#define LONGEST_RUN 254u

void cmc_cobs_write(const uint8_t *packet, size_t n_bytes, cmc_send write, void *context)
{
    const uint8_t *end = packet + n_bytes, delimiter = 0;
    for (;;) {
        size_t n_run = 0;
        uint8_t code;
        while (packet + n_run < end && packet[n_run] && n_run < LONGEST_RUN)
            n_run++;
        code = (uint8_t)(n_run + 1);
        write(context, &code, 1);
        if (n_run)
            write(context, packet, n_run);
        packet += n_run;
        if (packet == end)
            break;
        /* A shorter run stands for the zero that ended it too. */
        packet += n_run < LONGEST_RUN;
    }
    write(context, &delimiter, 1);
}
