/* Plain OS-ELM in float32, as the yardstick of `make bench-c`. Like the library it keeps one triangle of P, and
 * divides once a step. It has no leak, no slack and no saturation. model.h has the sizes and the constants. */
#include <stddef.h>

#include "model.h"

float P[HIDDEN * (HIDDEN + 1) / 2], beta[HIDDEN][OUTPUTS];

void start(void)
{
    for (size_t at = 0; at < sizeof P / sizeof *P; at++) {
        P[at] = first_P[at];
    }
    for (size_t i = 0; i < HIDDEN; i++) {
        for (size_t j = 0; j < OUTPUTS; j++) {
            beta[i][j] = first_beta[i][j];
        }
    }
}

void step(const float *x, const float *t)
{
    float h[HIDDEN], g[HIDDEN], k[HIDDEN], err[OUTPUTS], d = 1;
    for (size_t i = 0; i < HIDDEN; i++) {
        float sum = bias[i];
        for (size_t j = 0; j < INPUTS; j++) {
            sum += x[j] * alpha[i][j];
        }
        h[i] = sum;
    }
    for (size_t i = 0; i < HIDDEN; i++) {
        float sum = 0;
        size_t at = i * (i + 1) / 2;
        for (size_t j = 0; j < i; j++, at++) {
            sum += h[j] * P[at];
        }
        for (size_t j = i; j < HIDDEN; at += ++j) {
            sum += h[j] * P[at];
        }
        g[i] = sum;
        d += h[i] * sum;
    }
    const float r = 1 / d;
    for (size_t j = 0; j < OUTPUTS; j++) {
        float rest = t[j];
        for (size_t i = 0; i < HIDDEN; i++) {
            rest -= h[i] * beta[i][j];
        }
        err[j] = rest;
    }
    for (size_t i = 0, at = 0; i < HIDDEN; i++) {
        k[i] = g[i] * r;
        for (size_t j = 0; j <= i; j++, at++) {
            P[at] -= k[j] * g[i];
        }
        for (size_t j = 0; j < OUTPUTS; j++) {
            beta[i][j] += k[i] * err[j];
        }
    }
}
