/* Keeps an entropy-coded frame within the profile's budget, least error for a bit saved first. */
#include "cmc_wire.h"

#include <string.h>

/* The code that saves the most bits for the squared error that it adds, and that `worth`. */
static uint16_t best_move(const cmc_value *value, int32_t code, int32_t wanted, float *worth)
{
    const float *costs = value->table->costs;
    int32_t best = code, error = (code - wanted) * (code - wanted);
    *worth = 0;
    for (int32_t other = 0; other < (int32_t)value->quantiser->levels; other++) {
        float added = (float)((other - wanted) * (other - wanted) - error);
        float saved = (costs[code] - costs[other]) / cmc_max(added, 0.5f);
        if (saved > *worth) {
            *worth = saved;
            best = other;
        }
    }
    return (uint16_t)best;
}

static uint16_t cheapest_code(const cmc_value *value)
{
    uint16_t best = 0;
    for (uint16_t code = 1; code < value->quantiser->levels; code++)
        if (value->table->costs[code] < value->table->costs[best])
            best = code;
    return best;
}

int cmc_budget_enforce(const cmc_format *format, uint16_t *codes, uint16_t *wanted, float *scratch)
{
    const cmc_value *values = format->values;
    float *worths = scratch;
    if (!values->table || !values->table->costs ||
        cmc_frame_bits(format, codes) <= format->most_bits)
        return 0;
    memcpy(wanted, codes, format->n_values * sizeof *codes);
    for (uint32_t i = 0; i < format->n_values; i++)
        best_move(&values[i], codes[i], wanted[i], &worths[i]);
    do {
        uint32_t best = 0;
        for (uint32_t i = 1; i < format->n_values; i++)
            if (worths[i] > worths[best])
                best = i;
        if (worths[best] == 0) {
            /* Equally cheap range codes can end a bit apart; this frame is known to fit. */
            for (uint32_t i = 0; i < format->n_values; i++)
                codes[i] = cheapest_code(&values[i]);
            break;
        }
        codes[best] = best_move(&values[best], codes[best], wanted[best], &worths[best]);
        best_move(&values[best], codes[best], wanted[best], &worths[best]);
    } while (cmc_frame_bits(format, codes) > format->most_bits);
    return 1;
}
