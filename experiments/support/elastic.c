/* P-SV waves on a staggered grid (Virieux 1986; Levander 1988) in plain C, with perfectly matched layers on three sides
   and a free surface by images. NZ, NX, DOWN, ACROSS (the stencils' reach) and LAYER are given when it is compiled.
   vz is at (i, j); the normal stresses at (i + 1/2, j); vx at (i + 1/2, j + 1/2); and the shear stress at (i, j + 1/2). */
#include <string.h>
#if defined(__SSE__)
#include <xmmintrin.h>
#endif
#define H 8
#define W (NX + 2 * H)
#define SIZE ((NZ + 2 * H) * W)
#define SIDE ((LAYER + 7) / 8 * 8)
#define INLINE static inline __attribute__((always_inline))

enum { VX, VZ, XX, ZZ, XZ, MEMORY, FIELDS = MEMORY + 8 };
enum { BX, BZ, C11, C13, C33, C55, MEDIA };
static float u[FIELDS][SIZE] __attribute__((aligned(64))), m[MEDIA][SIZE] __attribute__((aligned(64)));
static float down[DOWN], across[ACROSS], kept_z[2][NZ], kept_x[3][NX]; /* the last row is a sponge's */

/* The derivative half a node further on if `half`, and otherwise half a node back, with any layer's memory. */
INLINE float slope(int field, int memory, int axis, int half, int i, int j, int absorbs) {
    const int at = (i + H) * W + H + j, stride = axis ? 1 : W;
    const float *p = u[field] + at + half * stride;
    float sum = 0;
    for (int k = 0; k < (axis ? ACROSS : DOWN); k++) sum += (axis ? across[k] : down[k]) * (p[k * stride] - p[-(k + 1) * stride]);
    if (!absorbs) return sum;
    float stretched = (axis ? kept_x[half][j] : kept_z[half][i]) * (u[MEMORY + memory][at] + sum);
    u[MEMORY + memory][at] = stretched - sum;
    return stretched;
}

INLINE void strip(int stresses, int i, int first, int last, int in_z, int in_x) {
#pragma omp simd
    for (int j = first; j < last; j++) {
        const int at = (i + H) * W + H + j;
        if (stresses) {
            float xx = slope(VX, 0, 1, 0, i, j, in_x), zz = slope(VZ, 1, 0, 1, i, j, in_z);
            u[XX][at] += m[C11][at] * xx + m[C13][at] * zz;
            u[ZZ][at] += m[C13][at] * xx + m[C33][at] * zz;
            u[XZ][at] += m[C55][at] * (slope(VX, 2, 0, 0, i, j, in_z) + slope(VZ, 3, 1, 1, i, j, in_x));
        } else {
            u[VX][at] += m[BX][at] * (slope(XX, 4, 1, 1, i, j, in_x) + slope(XZ, 5, 0, 1, i, j, in_z));
            u[VZ][at] += m[BZ][at] * (slope(XZ, 6, 1, 0, i, j, in_x) + slope(ZZ, 7, 0, 0, i, j, in_z));
            if (in_x) u[VX][at] *= kept_x[2][j], u[VZ][at] *= kept_x[2][j];
        }
    }
}

INLINE void row(int stresses, int i, int in_z) {
    strip(stresses, i, 0, SIDE, in_z, 1);
    strip(stresses, i, SIDE, NX - SIDE, in_z, 0);
    strip(stresses, i, NX - SIDE, NX, in_z, 1);
}

/* `whole` is the field on whole rows, and `half` that between them. Velocities are even about the surface. */
INLINE void update(int stresses, int whole, int half, float sign) {
    for (int k = 1; k <= DOWN; k++)
        for (int j = 0; j < W; j++) {
            u[whole][(H - k) * W + j] = sign * u[whole][(H + k) * W + j];
            u[half][(H - k) * W + j] = sign * u[half][(H + k - 1) * W + j];
        }
    for (int i = 0; i < NZ - LAYER; i++) row(stresses, i, 0);
    for (int i = NZ - LAYER; i < NZ; i++) row(stresses, i, 1);
}

void run(const float *media, const float *weights, const float *layers, const float *forcing, int samples, int substeps,
         const int *sources, int shots, const int *receivers, int count, float *traces) {
#if defined(__SSE__)
    unsigned int mode = _mm_getcsr();
    _mm_setcsr(mode | 0x8040); /* numbers too small to matter would be slow */
#endif
    for (int n = 0; n < MEDIA * NZ; n++) memcpy(m[n / NZ] + (n % NZ + H) * W + H, media + n * NX, NX * sizeof(float));
    memcpy(down, weights, sizeof down), memcpy(across, weights + DOWN, sizeof across);
    memcpy(kept_z, layers, sizeof kept_z), memcpy(kept_x, layers + 2 * NZ, sizeof kept_x);
    for (int shot = 0; shot < shots; shot++) {
        const int source = H * W + H + sources[shot];
        memset(u, 0, sizeof u);
        for (int step = 0; step < samples * substeps; step++) {
            for (int r = 0; r < count && step % substeps == 0; r++) *traces++ = u[VZ][H * W + H + receivers[r]];
            update(1, VZ, VX, 1);
            update(0, XZ, ZZ, -1);
            u[VZ][source] += m[BZ][source] * forcing[step];
        }
    }
#if defined(__SSE__)
    _mm_setcsr(mode);
#endif
}
