/* Products with an interpolation P that has one weight for each pair of nodes. */
#include <stdint.h>

#define AREA (DIM * DIM)
#define AHEAD 4
#define QUARTETS (DIM == 3 ? 3 : 1)
#define EACH(index, count) _Pragma("GCC unroll 4") for (int index = 0; index < (count); index++)
#define IN_ROW(entry, offsets, line) \
  for (int entry = (offsets)[line], end = (offsets)[(line) + 1]; entry < end; entry++)

/* With DIM = 3 a block's last three entries are whatever lies beyond it, and are never stored. */
typedef double quartet __attribute__((vector_size(32), aligned(8)));
typedef union { quartet parts[QUARTETS]; double entries[AREA]; } block;

/* Adds Pᵀ A P to `coarse`. With A = U + Uᵀ, that is C + Cᵀ for C = Pᵀ U P. U has the blocks above
   the diagonal, and half of those on it and of those in other ranks' columns.

   It goes by coarse rows: first that row of Pᵀ U, in the columns `reached`, then its product with P.
   `targets` are the coarse blocks of each of C's and of its transpose. The last three are for work. */
void galerkin(int64_t coarse_rows, int64_t fine_rows,
              const int32_t *child_offsets, const int32_t *children, const double *child_weights,
              const int32_t *fine_offsets, const int32_t *fine_columns,
              const int32_t *reached_offsets, const int32_t *reached,
              const int32_t *parent_offsets, const int32_t *parents, const double *parent_weights,
              const int32_t *coarse_offsets, const int32_t *coarse_columns,
              const int32_t (*targets)[2], const double (*fine)[AREA],
              double (*restrict coarse)[DIM][DIM],
              int32_t *restrict slots, int32_t *restrict coarse_slots, block *restrict sums) {
  sums = (block *)(((uintptr_t)sums + 31) & -32);
  for (int64_t line = 0; line < coarse_rows; line++) {
    int count = 0;
    IN_ROW(entry, reached_offsets, line) {
      slots[reached[entry]] = count;
      EACH(i, QUARTETS) sums[count].parts[i] = (quartet){0};
      count++;
    }
    IN_ROW(child, child_offsets, line) {
      const int32_t row = children[child], diagonal = fine_offsets[row];
      const double weight = child_weights[child];
      /* The rows of a coarse node's children lie far apart. */
      if (child + AHEAD < child_offsets[coarse_rows]) {
        const int32_t *next = fine_offsets + children[child + AHEAD];
        __builtin_prefetch(fine_columns + next[0]);
        for (const double *at = fine[next[0]]; at < fine[next[1]]; at += 8) __builtin_prefetch(at);
      }
#define ADD(share) \
  { \
    block *sum = sums + slots[fine_columns[entry]]; \
    EACH(i, QUARTETS) sum->parts[i] += (share) * weight * ((const quartet *)fine[entry])[i]; \
  }
      int entry = diagonal;
      ADD(0.5)
      for (int end = fine_offsets[row + 1]; ++entry < end;) ADD(1)
      IN_ROW(entry, fine_offsets, fine_rows + row) ADD(0.5)
    }
    block *results = sums + count;
    count = 0;
    IN_ROW(entry, coarse_offsets, line) {
      coarse_slots[coarse_columns[entry]] = count;
      EACH(i, QUARTETS) results[count].parts[i] = (quartet){0};
      count++;
    }
    const block *sum = sums;
    IN_ROW(entry, reached_offsets, line) {
      quartet parts[QUARTETS];
      EACH(i, QUARTETS) parts[i] = sum->parts[i];
      sum++;
      IN_ROW(parent, parent_offsets, reached[entry]) {
        block *result = results + coarse_slots[parents[parent]];
        EACH(i, QUARTETS) result->parts[i] += parent_weights[parent] * parts[i];
      }
    }
    IN_ROW(entry, coarse_offsets, line) {
      const double *result = results++->entries;
      EACH(i, DIM) EACH(j, DIM) coarse[targets[entry][0]][i][j] += result[i * DIM + j];
      EACH(i, DIM) EACH(j, DIM) coarse[targets[entry][1]][i][j] += result[j * DIM + i];
    }
  }
}

/* Sets each of `count` images to a matrix of weights times a source, component by component. */
void interpolate(int64_t count, int64_t rows, int64_t columns, const int32_t *offsets,
                 const int32_t *nodes, const double *weights, const double (*sources)[DIM],
                 double (*restrict images)[DIM]) {
  for (; count > 0; count--, sources += columns, images += rows)
    for (int64_t line = 0; line < rows; line++) {
      double sum[DIM] = {0};
      IN_ROW(entry, offsets, line) EACH(i, DIM) sum[i] += weights[entry] * sources[nodes[entry]][i];
      EACH(i, DIM) images[line][i] = sum[i];
    }
}
