/* The paper's scheme in plain C: the benchmark's baseline. REAL is float or double. */
#include <stdlib.h>
#include <tgmath.h>
#ifdef __SSE__
#include <xmmintrin.h>
#endif

static inline REAL edge(const REAL *u, int way, REAL courant) {
    return u[0] + courant / 12 * (-25 * u[0] + 48 * u[way] - 36 * u[2 * way] + 16 * u[3 * way] - 3 * u[4 * way]);
}

static inline void interior(int nodes, const REAL *restrict c2, const REAL *restrict u, REAL *restrict old) {
    for (int i = 1; i < nodes - 1; i++)
        old[i] = 2 * u[i] - old[i] + c2[i] * (u[i + 1] - 2 * u[i] + u[i - 1]);
}

/* c2 is (models, nodes), forcing is (samples, substeps), and traces is (models, samples, receivers). */
void simulate(int models, int nodes, int samples, int substeps, int source, int receivers, const int *at,
              const REAL *c2, const REAL *forcing, REAL *traces) {
#ifdef __SSE__
    _mm_setcsr(_mm_getcsr() | 0x8040); /* flush subnormal numbers, as XLA does */
#endif
    for (int m = 0; m < models; m++, c2 += nodes) {
        REAL *fields = calloc(2 * nodes, sizeof(REAL)), *u = fields, *old = fields + nodes;
        REAL top = sqrt(c2[0]), bottom = sqrt(c2[nodes - 1]);
        for (int sample = 0; sample < samples; sample++) {
            for (int r = 0; r < receivers; r++)
                *traces++ = u[at[r]];
            for (int k = 0; k < substeps; k++) {
                interior(nodes, c2, u, old);
                old[source] += c2[source] * forcing[sample * substeps + k];
                old[0] = edge(u, 1, top);
                old[nodes - 1] = edge(u + nodes - 1, -1, bottom);
                REAL *newest = old;
                old = u;
                u = newest;
            }
        }
        free(fields);
    }
}
