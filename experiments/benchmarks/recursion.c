/* The layer recursions of jaxfwi/waves/reflectivity, formula for formula, in plain C and float32.

   Arrays are [layers][rows] for a layer's numbers, [width] for k, and [part][rows][width] for the stiffness. Each
   complex number is two such parts. The loop over wavenumbers is innermost, so that the compiler vectorises it. */

#include <math.h>
#include <stdint.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline))

typedef struct { float re, im; } Complex;
typedef struct { Complex rr, rz, zz; } Symmetric;

INLINE Complex add(Complex a, Complex b) { return (Complex){a.re + b.re, a.im + b.im}; }
INLINE Complex sub(Complex a, Complex b) { return (Complex){a.re - b.re, a.im - b.im}; }
INLINE Complex mul(Complex a, Complex b) { return (Complex){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re}; }
INLINE Complex scale(Complex a, float b) { return (Complex){a.re * b, a.im * b}; }
INLINE Complex dot(Complex a, Complex b, Complex c, Complex d) { return add(mul(a, b), mul(c, d)); }
INLINE float power(Complex z) { return z.re * z.re + z.im * z.im; }
INLINE Complex reciprocal(Complex z) { return scale((Complex){z.re, -z.im}, 1 / power(z)); }

INLINE Complex root(Complex z) {
    float larger = sqrtf(0.5f * (sqrtf(power(z)) + fabsf(z.re))), smaller = 0.5f * z.im / larger;
    return (Complex){z.re > 0 ? larger : smaller, z.re > 0 ? smaller : larger};
}

/* The same polynomials as ours, which are faster than the library's functions. */
INLINE Complex exponential(Complex z) {
    float t = z.im * (float)(0.5 / M_PI);
    t -= rintf(t);
    float x = t * t, exponent = fmaxf(z.re * (float)M_LOG2E, -126), whole = rintf(exponent), f = exponent - whole, two;
    Complex half = {COSINE(x), t * (SINE(x))};
    int32_t bits = ((int32_t)whole + 127) << 23;
    memcpy(&two, &bits, sizeof two);
    return scale(mul(half, half), (POWER(f)) * two);
}

INLINE Symmetric inverse(Complex rr, Complex rz, Complex zz) {
    Complex over = reciprocal(sub(mul(rr, zz), mul(rz, rz)));
    return (Symmetric){mul(zz, over), scale(mul(rz, over), -1), mul(rr, over)};
}

#define GET(part) ((Complex){y[2 * (part)][row][i], y[2 * (part) + 1][row][i]})
#define SET(part, value) (y[2 * (part)][row][i] = (value).re, y[2 * (part) + 1][row][i] = (value).im)

void fluid(int layers, const float k[restrict 2][WIDTH], const Complex media[restrict][ROWS][2], const float *thickness,
           float y[restrict 2][ROWS][WIDTH]) {
    for (int layer = layers - 1; layer >= 0; layer--)
        for (int row = 0; row < ROWS; row++) {
            Complex p = media[layer][row][0], inertia = media[layer][row][1];
            float h = thickness[layer];
            for (int i = 0; i < WIDTH; i++) {
                Complex w = {k[0][i], k[1][i]}, a = root(add(mul(w, w), p)), below = mul(a, GET(0));
                Complex down = add(below, inertia), up = mul(sub(below, inertia), exponential(scale(a, -2 * h)));
                Complex top = mul(mul(inertia, add(down, up)), reciprocal(mul(a, sub(down, up))));
                SET(0, top);
            }
        }
}

void solid(int layers, const float k[restrict 2][WIDTH], const Complex media[restrict][ROWS][3], const float *thickness,
           float y[restrict 6][ROWS][WIDTH]) {
    for (int layer = layers - 1; layer >= 0; layer--)
        for (int row = 0; row < ROWS; row++) {
            Complex p = media[layer][row][0], q = media[layer][row][1], inertia = media[layer][row][2];
            Complex contrast = sub(q, p), mean = scale(add(p, q), 0.5f), offset = scale(mul(contrast, contrast), 0.5f);
            Complex twice_rigidity = scale(mul(inertia, reciprocal(q)), 2);
            float h = thickness[layer];
            for (int i = 0; i < WIDTH; i++) {
                Complex w = {k[0][i], k[1][i]}, a = root(add(mul(w, w), p)), b = root(add(mul(w, w), q));
                Complex total = add(a, b), square = mul(total, total), gap = mul(contrast, reciprocal(total));
                Complex over_n = mul(square, reciprocal(sub(mul(mean, square), offset))), n = mul(inertia, over_n);
                Symmetric own = {mul(n, a), mul(w, sub(n, twice_rigidity)), mul(n, b)};

                Complex p_delay = exponential(scale(a, -h)), s_delay = exponential(scale(b, -h)), lag = scale(gap, h);
                Complex near = scale(mul(add(p_delay, s_delay), lag), 0.5f), far = sub(p_delay, s_delay);
                int alike = power(lag) < 1.27e-4f;
                Complex tk = mul(mul((Complex){alike ? near.re : far.re, alike ? near.im : far.im}, over_n), w);
                Complex t00 = sub(s_delay, mul(tk, w)), t01 = scale(mul(tk, b), -1);
                Complex t10 = mul(tk, a), t11 = add(p_delay, mul(tk, w));

                Symmetric m = inverse(add(GET(0), own.rr), add(GET(1), own.rz), add(GET(2), own.zz));
                Complex d0 = scale(reciprocal(own.rr), 0.5f), d1 = scale(reciprocal(own.zz), 0.5f);
                m.rr = sub(m.rr, d0), m.zz = sub(m.zz, d1);
                Complex x00 = dot(m.rr, t00, m.rz, t01), x01 = dot(m.rz, t00, m.zz, t01);
                Complex x10 = dot(m.rr, t10, m.rz, t11), x11 = dot(m.rz, t10, m.zz, t11);
                m = inverse(add(dot(t00, x00, t01, x01), d0), dot(t10, x00, t11, x01), add(dot(t10, x10, t11, x11), d1));
                Symmetric top = {sub(m.rr, own.rr), sub(m.rz, own.rz), sub(m.zz, own.zz)};
                SET(0, top.rr), SET(1, top.rz), SET(2, top.zz);
            }
        }
}
