/* Integrates a pointwise expression over cells, four cells at a time.

   RANK 0: a scalar, into one value for each cell.
   RANK 1: a stress P, into the nodal forces P[i,k] G[k,a], with G the shape functions' gradients.
   RANK 2: the upper triangle of moduli A, into the matrix G[k,a] A[i,k,j,l] G[l,b].
   With SAMPLES, nothing is integrated: each point's scalar or stress is written out.

   The sizes, and the statements FOR_EACH_CELL and FOR_EACH_POINT, are put in front of this file. */
#include <math.h>
#include <stdint.h>

#define LANES 4
#define PAIRS (DIM * DIM)
#define OUTPUTS (RANK == 0 ? 1 : RANK == 1 ? PAIRS : PAIRS * (PAIRS + 1) / 2)
#define EACH(index, count) for (int index = 0; index < (count); index++)
#define UNROLLED(index, count) _Pragma("GCC unroll 9") EACH(index, count)

typedef double real __attribute__((vector_size(8 * LANES)));
typedef int64_t mask __attribute__((vector_size(8 * LANES)));

#define ALL(x) ((real){x, x, x, x})
#define MAP(f, x) ((real){f((x)[0]), f((x)[1]), f((x)[2]), f((x)[3])})
#define MAP2(f, x, y) \
  ((real){f((x)[0], (y)[0]), f((x)[1], (y)[1]), f((x)[2], (y)[2]), f((x)[3], (y)[3])})
#define CHOOSE(when, x, y) ((real)(((mask)(when) & (mask)(x)) | (~(mask)(when) & (mask)(y))))
#define GATHER(value) ({ real all; EACH(lane, LANES) all[lane] = (value); all; })

static inline int upper(int p, int q) {
  return p <= q ? p * PAIRS - p * (p + 1) / 2 + q : q * PAIRS - q * (q + 1) / 2 + p;
}

/* Returns the determinant. */
static inline real invert(real J[DIM][DIM], real inverse[DIM][DIM]) {
  UNROLLED(r, DIM) UNROLLED(k, DIM) {
#if DIM == 2
    inverse[r][k] = (r == k ? 1.0 : -1.0) * J[1 - k][1 - r];
#else
    int k1 = (k + 1) % 3, k2 = (k + 2) % 3, r1 = (r + 1) % 3, r2 = (r + 2) % 3;
    inverse[r][k] = J[k1][r1] * J[k2][r2] - J[k1][r2] * J[k2][r1];
#endif
  }
  real determinant = ALL(0);
  UNROLLED(r, DIM) determinant += J[0][r] * inverse[r][0];
  real scale = 1 / determinant;
  UNROLLED(r, DIM) UNROLLED(k, DIM) inverse[r][k] *= scale;
  return determinant;
}

static inline void gradient(real nodal[NODES][DIM], real G[DIM][NODES], real result[DIM][DIM]) {
  UNROLLED(i, DIM) UNROLLED(k, DIM) {
    real sum = ALL(0);
    EACH(a, NODES) sum += nodal[a][i] * G[k][a];
    result[i][k] = sum;
  }
}

void integrate(int64_t cells, const double *weights, const double (*slopes)[DIM][NODES],
               const double (*shape_slopes)[DIM][SHAPE_NODES], const double (*points)[3],
               const int32_t (*shape_nodes)[SHAPE_NODES], const int32_t (*nodes)[NODES],
               const double (*displacement)[DIM], const double (*direction)[DIM],
               const double *densities, const int32_t *cell_dofs, const double *constants,
               const double *fields, const int32_t (*blocks)[NODES][NODES],
               const int32_t (*places)[2], double *values) {
  for (int64_t first = 0; first < cells; first += LANES) {
    int used = cells - first < LANES ? cells - first : LANES;
    int64_t cell[LANES];
    EACH(lane, LANES) cell[lane] = first + (lane < used ? lane : 0);
    real x[SHAPE_NODES][DIM], u[NODES][DIM], v[NODES][DIM];
    EACH(a, SHAPE_NODES) EACH(k, DIM) x[a][k] = GATHER(points[shape_nodes[cell[lane]][a]][k]);
    /* Differences keep their digits far from the origin. */
    for (int a = SHAPE_NODES - 1; a >= 0; a--) EACH(k, DIM) x[a][k] -= x[0][k];
    EACH(a, NODES) EACH(i, DIM) {
      u[a][i] = GATHER(displacement[nodes[cell[lane]][a]][i]);
      if (HAS_DIRECTION) v[a][i] = GATHER(direction[nodes[cell[lane]][a]][i]);
    }
    real density = GATHER(densities[cell_dofs[cell[lane]]]);
    FOR_EACH_CELL

    real G[POINTS][DIM][NODES], found[POINTS][OUTPUTS];
    _Pragma("GCC unroll 1") EACH(q, POINTS) {
      real J[DIM][DIM], inverse[DIM][DIM], H[DIM][DIM], D[DIM][DIM], *out = found[q];
      UNROLLED(k, DIM) UNROLLED(r, DIM) {
        J[k][r] = ALL(0);
        for (int a = 1; a < SHAPE_NODES; a++) J[k][r] += x[a][k] * shape_slopes[q][r][a];
      }
      real volume = invert(J, inverse);
      volume = weights[q] * CHOOSE(volume < 0, -volume, volume);
      UNROLLED(k, DIM) EACH(a, NODES) {
        G[q][k][a] = ALL(0);
        UNROLLED(r, DIM) G[q][k][a] += inverse[r][k] * slopes[q][r][a];
      }
      gradient(u, G[q], H);
      if (HAS_DIRECTION) gradient(v, G[q], D);
#define FIELD(index) GATHER(fields[(cell[lane] * POINTS + q) * FIELDS + index])
      FOR_EACH_POINT
      if (!SAMPLES) EACH(index, OUTPUTS) out[index] *= volume;
    }

#if SAMPLES
    EACH(lane, used) EACH(q, POINTS) EACH(index, OUTPUTS)
      values[(cell[lane] * POINTS + q) * OUTPUTS + index] = found[q][index][lane];
#elif RANK == 0
    EACH(q, POINTS) EACH(lane, used) values[cell[lane]] += found[q][0][lane];
#elif RANK == 1
    EACH(a, NODES) UNROLLED(i, DIM) {
      real force = ALL(0);
      EACH(q, POINTS) UNROLLED(k, DIM) force += found[q][i * DIM + k] * G[q][k][a];
      EACH(lane, used) values[DIM * nodes[cell[lane]][a] + i] += force[lane];
    }
#else
    EACH(b, NODES) {
      real stress[POINTS][DIM][PAIRS];
      EACH(q, POINTS) UNROLLED(k, DIM) UNROLLED(pair, PAIRS) {
        real sum = ALL(0);
        UNROLLED(l, DIM)
          sum += found[q][upper(pair / DIM * DIM + k, pair % DIM * DIM + l)] * G[q][l][b];
        stress[q][k][pair] = sum;
      }
      EACH(a, b + 1) {
        real block[PAIRS] = {0};
        EACH(q, POINTS) UNROLLED(k, DIM) UNROLLED(pair, PAIRS)
          block[pair] += G[q][k][a] * stress[q][k][pair];
        EACH(lane, used) {
          const int32_t *place = places[blocks[cell[lane]][a][b]];
          UNROLLED(i, DIM) UNROLLED(j, DIM)
            values[place[0] + i * place[1] + j] += block[i * DIM + j][lane];
          if (a == b) continue;
          place = places[blocks[cell[lane]][b][a]];
          UNROLLED(j, DIM) UNROLLED(i, DIM)
            values[place[0] + j * place[1] + i] += block[i * DIM + j][lane];
        }
      }
    }
#endif
  }
}
