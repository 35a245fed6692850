/* The product of a symmetric matrix of DIM×DIM blocks with a few vectors. It is bound by memory
   traffic, so it reads one triangle, and that once for four vectors. */
#include <stdint.h>

#define WIDTH (DIM == 3 ? 4 : 2)
#define AREA (DIM * DIM)
#define EACH(index, count) _Pragma("GCC unroll 4") for (int index = 0; index < (count); index++)
/* The values are asked for so many entries before they are used. */
#define AHEAD 384

/* With DIM = 3 its last entry is whatever lies beyond, and is never used. */
typedef double row __attribute__((vector_size(8 * WIDTH), aligned(8)));

/* Each row starts with its diagonal block. `columns` count from the node `first`. */
static inline __attribute__((always_inline)) void sweep(
    int count, int64_t nodes, int64_t first, const int32_t *offsets, const int32_t *columns,
    const double *values, const double *sources, double *images, row *restrict work) {
  /* A node's vectors, then the sums of what the rows above have added to its images. */
  row (*restrict at)[2][count] = (void *)work;
  for (int64_t a = 0; a < nodes; a++)
    EACH(s, count) {
      row padded = {0};
      EACH(i, DIM) padded[i] = sources[(s * nodes + a) * DIM + i];
      at[a][0][s] = padded;
      at[a][1][s] = (row){0};
    }
  for (int64_t a = 0; a < nodes; a++) {
    const double *entry = values + (int64_t)AREA * offsets[a];
    row sums[4][DIM];
    double own[4][DIM];
    EACH(s, count) EACH(i, DIM) {
      own[s][i] = at[a][0][s][i];
      sums[s][i] = *(const row *)(entry + i * DIM) * at[a][0][s];
    }
    for (int block = offsets[a] + 1, end = offsets[a + 1]; block < end; block++) {
      entry += AREA;
      __builtin_prefetch(entry + AHEAD);
      const int64_t b = columns[block] - first;
      row lines[DIM];
      EACH(i, DIM) lines[i] = *(const row *)(entry + i * DIM);
      EACH(s, count) {
        row source = at[b][0][s], mirrored = at[b][1][s];
        EACH(i, DIM) {
          sums[s][i] += lines[i] * source;
          mirrored += lines[i] * own[s][i];
        }
        at[b][1][s] = mirrored;
      }
    }
    EACH(s, count) EACH(i, DIM) {
      double sum = at[a][1][s][i];
      EACH(j, DIM) sum += sums[s][i][j];
      images[(s * nodes + a) * DIM + i] = sum;
    }
  }
}

/* `work` has room for 8 rows a node, and one to align them. */
void multiply(int64_t count, int64_t nodes, int64_t first, const int32_t *offsets,
              const int32_t *columns, const double *values, const double *sources, double *images,
              row *work) {
  work = (row *)(((uintptr_t)work + 31) & -32);
#define SWEEP(count) sweep(count, nodes, first, offsets, columns, values, sources, images, work)
  for (; count > 3; count -= 4, sources += 4 * nodes * DIM, images += 4 * nodes * DIM) SWEEP(4);
  if (count == 3) SWEEP(3);
  if (count == 2) SWEEP(2);
  if (count == 1) SWEEP(1);
}

/* The blocks in other ranks' columns, which both ranks hold. */
void add_far_columns(int64_t count, int64_t blocks, const int32_t *rows, const int32_t *columns,
                     const double (*values)[DIM][DIM], int64_t far_nodes,
                     const double (*restrict sources)[DIM], int64_t nodes,
                     double (*restrict images)[DIM]) {
  for (; count > 0; count--, sources += far_nodes, images += nodes)
    for (int64_t block = 0; block < blocks; block++)
      EACH(i, DIM) {
        double sum = 0;
        EACH(j, DIM) sum += values[block][i][j] * sources[columns[block]][j];
        images[rows[block]][i] += sum;
      }
}
