/* Numbers that hold one value for each of several cells, and the functions of them that a C library
   would take one at a time. Those are within a few roundings, and leave odd arguments to it. */
#include <math.h>
#include <stdint.h>

#ifdef __AVX512F__
#define LANES 8
#else
#define LANES 4
#endif
#define EACH(index, count) for (int index = 0; index < (count); index++)
#define ROLLED(index, count) _Pragma("GCC unroll 1") EACH(index, count)
#define UNROLLED(index, count) _Pragma("GCC unroll 16") EACH(index, count)

typedef double real __attribute__((vector_size(8 * LANES)));
typedef int64_t mask __attribute__((vector_size(8 * LANES)));
typedef uint64_t bits __attribute__((vector_size(8 * LANES)));

#define ALL(x) ((double)(x) - (real){0})
#define GATHER(value) ({ real all; UNROLLED(lane, LANES) all[lane] = (value); all; })
#define MAP(f, x) GATHER(f((x)[lane]))
#define MAP2(f, x, y) GATHER(f((x)[lane], (y)[lane]))
#define CHOOSE(when, x, y) ((real)(((mask)(when) & (mask)(x)) | (~(mask)(when) & (mask)(y))))
#define UNLESS(is_usual, result, fallback) \
  if (!every(is_usual)) EACH(lane, LANES) if (!(is_usual)[lane]) (result)[lane] = (fallback)

/* Adding it rounds to an integer, which then stands in the lowest bits. */
#define ROUNDER 0x1.8p52
/* ln 2 in two parts, of which the first has exact multiples. */
#define LN2_HIGH 0x1.62e42feep-1
#define LN2_LOW 0x1.a39ef35793c76p-33

static inline int every(mask holds) {
  int64_t all = -1;
  EACH(lane, LANES) all &= holds[lane];
  return all != 0;
}

/* With x = k ln 2 + r and |r| ≤ ln 2 / 2, it sets 2ᵏ and returns eʳ − 1 by its Taylor series. */
static inline real split_exp(real x, real *power) {
  real rounded = x * (1 / (LN2_HIGH + LN2_LOW)) + ROUNDER, k = rounded - ROUNDER;
  real r = x - k * LN2_HIGH - k * LN2_LOW, sum = ALL(0);
  *power = (real)(((bits)rounded + 1023) << 52);
  double factorial = 6227020800;
  UNROLLED(n, 13) {
    sum = sum * r + 1 / factorial;
    factorial /= 13 - n;
  }
  return sum * r;
}

static real exp_of(real x) {
  real power, rest = split_exp(x, &power), result = power + power * rest;
  mask is_usual = (x > -700) & (x < 700);
  UNLESS(is_usual, result, exp(x[lane]));
  return result;
}

static real tanh_of(real x) {
  real power, rest = split_exp(2 * CHOOSE(x > 20, ALL(20), CHOOSE(x < -20, ALL(-20), x)), &power);
  real less_one = power - 1 + power * rest;
  return less_one / (less_one + 2);
}

/* With x = 2ᵏ m and √½ ≤ m < √2, ln m = 2 artanh s for s = (m − 1) / (m + 1). */
static real ln_of(real x) {
  bits biased = ((bits)x + (bits)ALL(1) - (bits)ALL(0x1.6a09e667f3bcdp-1)) >> 52;
  real m = (real)((bits)x - ((biased - 1023) << 52));
  real k = (real)(biased + (bits)ALL(ROUNDER)) - (ROUNDER + 1023);
  real s = (m - 1) / (m + 1), sum = ALL(0);
  UNROLLED(n, 11) sum = sum * (s * s) + 2.0 / (21 - 2 * n);
  real result = k * LN2_HIGH + (k * LN2_LOW + s * sum);
  mask is_usual = (x > 1e-300) & (x < 1e300);
  UNLESS(is_usual, result, log(x[lane]));
  return result;
}

/* It loses as many roundings as the result's logarithm is large. */
static real pow_of(real x, real y) {
  real result = exp_of(y * ln_of(x));
  mask is_usual = (x > 0) & (result > 1e-30) & (result < 1e30);
  UNLESS(is_usual, result, pow(x[lane], y[lane]));
  return result;
}
