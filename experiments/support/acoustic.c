/* The constant-density scheme of jaxfwi's 2D solver in plain C, with perfectly matched layers.
   NZ, NX, REACH and LAYER are given when it is compiled. Every array has a halo of H nodes. */
#include <string.h>
#define H 16
#define W (NX + 2 * H)
#define SIZE ((NZ + 2 * H) * W)
#define STRIP (LAYER + 2)
#define SIDE ((STRIP + 15) / 16 * 16)

static float fields[6][SIZE] __attribute__((aligned(64))), mobility[SIZE] __attribute__((aligned(64)));

static inline float second(const float *p, int stride, const float *w) {
    float sum = w[0] * p[0];
    for (int k = 1; k <= REACH; k++) sum += w[k] * (p[k * stride] + p[-k * stride]);
    return sum;
}

static inline float first(const float *p, int stride) {
    return 9.f / 8 * (p[stride] - p[0]) - 1.f / 24 * (p[2 * stride] - p[-stride]);
}

/* `kept` holds the decay at the nodes of the strip's axis, and then half a node further. */
static inline __attribute__((always_inline)) void absorb(
    float *restrict old, const float *restrict p, float *restrict inner, float *restrict outer, const float *restrict w,
    const float *restrict kept, int down, int top, int rows, int left, int columns) {
    const int stride = down ? W : 1, half = down ? NZ : NX;
    for (int i = top; i < top + rows; i++)
#pragma omp simd
        for (int j = left; j < left + columns; j++) {
            int at = (i + H) * W + H + j;
            float slope = first(p + at, stride);
            inner[at] = kept[half + (down ? i : j)] * (inner[at] + slope) - slope;
        }
    for (int i = top; i < top + rows; i++)
#pragma omp simd
        for (int j = left; j < left + columns; j++) {
            int at = (i + H) * W + H + j;
            float bend = first(inner + at - stride, stride), whole = second(p + at, stride, w) + bend;
            outer[at] = kept[down ? i : j] * (outer[at] + whole) - whole;
            old[at] -= mobility[at] * (outer[at] + bend);
        }
}

static void step(float *restrict old, const float *restrict p, const float *restrict w, const float *z, const float *x) {
    absorb(old, p, fields[2], fields[3], w, z, 1, 0, STRIP, 0, NX);
    absorb(old, p, fields[2], fields[3], w, z, 1, NZ - STRIP, STRIP, 0, NX);
    absorb(old, p, fields[4], fields[5], w, x, 0, 0, NZ, 0, SIDE);
    absorb(old, p, fields[4], fields[5], w, x, 0, 0, NZ, NX - SIDE, SIDE);
    for (int i = 0; i < NZ; i++)
#pragma omp simd
        for (int at = (i + H) * W + H; at < (i + H) * W + H + NX; at++) {
            float sum = 2 * w[0] * p[at];
            for (int k = 1; k <= REACH; k++) sum += w[k] * (p[at + k] + p[at - k] + p[at + k * W] + p[at - k * W]);
            old[at] = 2 * p[at] - old[at] + mobility[at] * sum;
        }
}

/* `courant` is (NZ, NX), squared. Points are (row, column) nodes, and `traces` is (shots, samples, receivers). */
void run(const float *courant, const float *w, const float *z, const float *x, const float *forcing, int samples,
         int substeps, const int *sources, int shots, const int *points, int receivers, float *traces) {
    unsigned flags = __builtin_ia32_stmxcsr();
    __builtin_ia32_ldmxcsr(flags | 0x8040); /* flush denormal numbers, as XLA and Devito do */
    for (int i = 0; i < NZ; i++) memcpy(mobility + (i + H) * W + H, courant + i * NX, sizeof(float) * NX);
    for (int shot = 0; shot < shots; shot++) {
        memset(fields, 0, sizeof fields);
        float *old = fields[0], *p = fields[1];
        int source = (sources[2 * shot] + H) * W + H + sources[2 * shot + 1];
        for (int sample = 0; sample < samples; sample++) {
            for (int r = 0; r < receivers; r++) *traces++ = p[(points[2 * r] + H) * W + H + points[2 * r + 1]];
            for (int n = sample * substeps; n < (sample + 1) * substeps; n++) {
                step(old, p, w, z, x);
                float *next = old;
                next[source] += mobility[source] * forcing[n];
                old = p, p = next;
            }
        }
    }
    __builtin_ia32_ldmxcsr(flags);
}
