/* Integrates a pointwise expression over cells, several cells at a time.

   RANK 0: a scalar, into one value for each cell.
   RANK 1: a stress P, into the nodal forces P[i,k] G[k,a], with G the shape functions' gradients.
   RANK 2: the upper triangle of moduli A, into the matrix G[k,a] A[i,k,j,l] G[l,b].
   With SAMPLES, nothing is integrated: each point's scalar or stress is written out.

   The sizes, the statements FOR_EACH_CELL and FOR_EACH_POINT, and lanes.c are put in front of this
   file. */
#define PAIRS (DIM * DIM)
#define TRANSPOSED(ij) ((ij) % DIM * DIM + (ij) / DIM)
#define OUTPUTS (RANK == 0 ? 1 : RANK == 1 ? PAIRS : PAIRS * (PAIRS + 1) / 2)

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
  UNROLLED(i, DIM) UNROLLED(k, DIM) result[i][k] = ALL(0);
  ROLLED(a, NODES) UNROLLED(i, DIM) UNROLLED(k, DIM) result[i][k] += nodal[a][i] * G[k][a];
}

/* Sets the shape functions' gradients, and the volume that each point stands for. */
static void measure(real x[SHAPE_NODES][DIM], const double *weights,
                    const double (*slopes)[DIM][NODES],
                    const double (*shape_slopes)[DIM][SHAPE_NODES], real G[POINTS][DIM][NODES],
                    real volumes[POINTS]) {
  /* Differences keep their digits far from the origin. */
  for (int a = SHAPE_NODES - 1; a >= 0; a--) EACH(k, DIM) x[a][k] -= x[0][k];
  ROLLED(q, POINTS) {
    real J[DIM][DIM], inverse[DIM][DIM];
    UNROLLED(k, DIM) UNROLLED(r, DIM) {
      J[k][r] = ALL(0);
      for (int a = 1; a < SHAPE_NODES; a++) J[k][r] += x[a][k] * shape_slopes[q][r][a];
    }
    real volume = invert(J, inverse);
    volumes[q] = weights[q] * CHOOSE(volume < 0, -volume, volume);
    UNROLLED(k, DIM) EACH(a, NODES) {
      G[q][k][a] = ALL(0);
      UNROLLED(r, DIM) G[q][k][a] += inverse[r][k] * slopes[q][r][a];
    }
  }
}

/* With `are_alike`, every cell is the first one moved. `Sparsity` describes `blocks` and `mirrors`,
   which start at the block `first_outer`. */
void integrate(int64_t cells, int64_t are_alike, const double *weights,
               const double (*slopes)[DIM][NODES], const double (*shape_slopes)[DIM][SHAPE_NODES],
               const double (*points)[3], const int32_t (*shape_nodes)[SHAPE_NODES],
               const int32_t (*nodes)[NODES], const double (*displacement)[DIM],
               const double (*direction)[DIM], const double *densities, const int32_t *cell_dofs,
               const double *constants, const double *fields,
               const int32_t (*blocks)[NODES * (NODES + 1) / 2], int64_t first_outer,
               const int32_t *mirrors, double *restrict values) {
  real G[POINTS][DIM][NODES], volumes[POINTS];
  for (int64_t first = 0; first < cells; first += LANES) {
    int used = cells - first < LANES ? cells - first : LANES;
    int64_t cell[LANES];
    EACH(lane, LANES) cell[lane] = first + (lane < used ? lane : 0);
    real x[SHAPE_NODES][DIM], u[NODES][DIM], v[NODES][DIM];
    if (first == 0 || !are_alike) {
      ROLLED(a, SHAPE_NODES) UNROLLED(k, DIM)
        x[a][k] = GATHER(points[shape_nodes[cell[lane]][a]][k]);
      measure(x, weights, slopes, shape_slopes, G, volumes);
    }
    ROLLED(a, NODES) UNROLLED(i, DIM) {
      u[a][i] = GATHER(displacement[nodes[cell[lane]][a]][i]);
      if (HAS_DIRECTION) v[a][i] = GATHER(direction[nodes[cell[lane]][a]][i]);
    }
    real density = GATHER(densities[cell_dofs[cell[lane]]]);
    FOR_EACH_CELL

    real found[POINTS][OUTPUTS];
    ROLLED(q, POINTS) {
      real H[DIM][DIM], D[DIM][DIM], *out = found[q];
      gradient(u, G[q], H);
      if (HAS_DIRECTION) gradient(v, G[q], D);
#define FIELD(index) GATHER(fields[(cell[lane] * POINTS + q) * FIELDS + index])
      FOR_EACH_POINT
      if (!SAMPLES) EACH(index, OUTPUTS) out[index] *= volumes[q];
    }

#if SAMPLES
    EACH(lane, used) EACH(q, POINTS) EACH(index, OUTPUTS)
      values[(cell[lane] * POINTS + q) * OUTPUTS + index] = found[q][index][lane];
#elif RANK == 0
    EACH(q, POINTS) EACH(lane, used) values[cell[lane]] += found[q][0][lane];
#elif RANK == 1
    ROLLED(a, NODES) {
      real force[DIM] = {0};
      EACH(q, POINTS) UNROLLED(k, DIM) UNROLLED(i, DIM)
        force[i] += found[q][i * DIM + k] * G[q][k][a];
      ROLLED(lane, used) UNROLLED(i, DIM) values[DIM * nodes[cell[lane]][a] + i] += force[i][lane];
    }
#else
    int pair = 0;
    ROLLED(b, NODES) {
      real stress[POINTS][DIM][PAIRS];
      ROLLED(q, POINTS) UNROLLED(k, DIM) UNROLLED(ij, PAIRS) {
        real sum = ALL(0);
        UNROLLED(l, DIM) sum += found[q][upper(ij / DIM * DIM + k, ij % DIM * DIM + l)] * G[q][l][b];
        stress[q][k][ij] = sum;
      }
      for (int a = 0; a <= b; a++, pair++) {
        mask target;
        UNROLLED(lane, LANES) {
          target[lane] = blocks[cell[lane]][pair];
          __builtin_prefetch(values + PAIRS * (target[lane] >> 1) + PAIRS / 2, 1);
        }
        real block[PAIRS] = {0}, turned[PAIRS];
        ROLLED(q, POINTS) UNROLLED(k, DIM) UNROLLED(ij, PAIRS)
          block[ij] += G[q][k][a] * stress[q][k][ij];
        UNROLLED(ij, PAIRS) turned[ij] = CHOOSE(-(target & 1), block[TRANSPOSED(ij)], block[ij]);
        ROLLED(lane, used) {
          const int64_t at = blocks[first + lane][pair] >> 1;
          UNROLLED(ij, PAIRS) values[PAIRS * at + ij] += turned[ij][lane];
          if (at >= first_outer)
            UNROLLED(ij, PAIRS)
              values[PAIRS * mirrors[at - first_outer] + ij] += turned[TRANSPOSED(ij)][lane];
        }
      }
    }
#endif
  }
}
