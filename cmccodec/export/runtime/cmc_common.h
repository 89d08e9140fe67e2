/* What all stages share. */
#ifndef CMC_COMMON_H
#define CMC_COMMON_H

#include <stddef.h>
#include <stdint.h>

#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__
#error "lost samples are NaN, so compile without -ffast-math and -ffinite-math-only"
#endif

/* For the few loops that run once a sample, where a Cortex-M spends a third on the loop itself. */
#if defined(__GNUC__) && __GNUC__ >= 8 && !defined(__OPTIMIZE_SIZE__)
#define CMC_UNROLLED _Pragma("GCC unroll 8")
#else
#define CMC_UNROLLED
#endif

/* A frame's quality flags. */
#define CMC_MISSING 1u
#define CMC_FLAT 2u
#define CMC_CLIPPED 4u
#define CMC_ARTEFACT 8u
#define CMC_SATURATED 16u

/* Receives bytes, which are valid only during the call. It must not call the encoder. */
typedef void (*cmc_send)(void *context, const uint8_t *bytes, size_t n_bytes);

/* On a Cortex-M4F, fminf and fmaxf are library calls. */
static inline float cmc_min(float a, float b) { return a < b ? a : b; }
static inline float cmc_max(float a, float b) { return a > b ? a : b; }

#endif
