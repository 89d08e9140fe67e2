/* From a segment's features to a frame's codes. */
#include "cmc_wire.h"

#include <math.h>

static float project(const cmc_value *value, const float *features, uint32_t n_features)
{
    float sum = 0;
    if (!value->weights)
        return features[value->feature];
    CMC_UNROLLED
    for (uint32_t i = 0; i < n_features; i++)
        sum += value->weights[i] * features[i];
    return sum + value->offset;
}

static uint32_t find_cell(const cmc_quantiser *quantiser, float value)
{
    uint32_t code = 0, last = quantiser->levels - 1;
    if (!quantiser->edges) {
        code = (uint32_t)((value - quantiser->low) * quantiser->cells_per_unit);
        return code < last ? code : last;
    }
    while (code < last) {
        uint32_t middle = (code + last) / 2;
        if (value >= quantiser->edges[middle])
            code = middle + 1;
        else
            last = middle;
    }
    return code;
}

unsigned cmc_quantise(const cmc_format *format, float *features, uint16_t *codes)
{
    unsigned flags = 0;
    for (uint32_t i = 0; i < format->n_features; i++) {
        if (!(fabsf(features[i]) < INFINITY)) {
            features[i] = 0;
            flags |= CMC_MISSING;
        }
    }
    for (uint32_t i = 0; i < format->n_values; i++) {
        const cmc_quantiser *quantiser = format->values[i].quantiser;
        float value = project(&format->values[i], features, format->n_features);
        /* In this order a projection that has overflowed to NaN is limited too. */
        float limited = cmc_min(cmc_max(value, quantiser->low), quantiser->high);
        if (limited != value)
            flags |= CMC_SATURATED;
        codes[i] = (uint16_t)find_cell(quantiser, limited);
    }
    return flags;
}
