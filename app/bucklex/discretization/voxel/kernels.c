/* Kernels on a box of nodes. The file is compiled twice: with REAL as float, and as double.
 *
 * A vector is [component][x][y][z]. A cell has the number of its lowest corner, so a cell array
 * has the nodes' shape, with zeros on the three high faces. One flat loop then covers the box, and
 * the SIMD lanes run along it. Corner c lies at (c >> 2 & 1, c >> 1 & 1, c & 1), and a cell matrix
 * has the row 8 * component + corner.
 */
#include <stdlib.h>
#include <string.h>

/* GCC sends a vector that is wider than the CPU's through memory, which is several times slower. */
#if defined(__AVX512F__)
#define VECTOR_BYTES 64
#elif defined(__AVX__)
#define VECTOR_BYTES 32
#else
#define VECTOR_BYTES 16
#endif

typedef REAL real;
typedef real vec __attribute__((vector_size(VECTOR_BYTES), aligned(sizeof(real)), may_alias));
typedef struct { long x, y, z; } Box;

#define LANES ((long)(sizeof(vec) / sizeof(real)))
#define RUN (8 * LANES) /* Cells whose forces wait in the first-level cache. */
#define AHEAD 32        /* Nodes by which a scattered access is prefetched. */
#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 64")
#define EACH(i, count) UNROLLED for (int i = 0; i < (count); i++)

const long lanes = LANES;

enum Kind { MIRRORED, DENSE, GEOMETRIC };

INLINE long nodes(const Box *box) { return box->x * box->y * box->z; }

INLINE long corner_offset(const Box *box, int c) {
    return ((c >> 2 & 1) * box->y + (c >> 1 & 1)) * box->z + (c & 1);
}

static __attribute__((noinline)) void read_edge(real *to, const real *from, long first, long n) {
    for (long lane = 0; lane < LANES; lane++)
        to[lane] = first + lane >= 0 && first + lane < n ? from[first + lane] : 0;
}

/* Lanes outside the array are zero. */
INLINE void load(vec *to, const real *from, long first, long n) {
    if (__builtin_expect(first >= 0 && first + LANES <= n, 1)) {
        *to = *(const vec *)(from + first);
    } else {
        real edge[LANES];
        read_edge(edge, from, first, n);
        *to = *(const vec *)edge;
    }
}

INLINE void accumulate(real *to, long first, long n, const vec *value) {
    if (first + LANES <= n)
        *(vec *)(to + first) += *value;
    else
        for (long lane = 0; first + lane < n; lane++) to[first + lane] += (*value)[lane];
}

INLINE int is_zero(const vec *v) {
    typedef long words __attribute__((vector_size(sizeof(vec)), aligned(sizeof(real)), may_alias));
    long any = 0;
    EACH(k, (int)(sizeof(vec) / sizeof(long))) any |= (*(const words *)v)[k];
    return !any;
}

INLINE void load_corners(vec u[24], const real *x, const Box *box, long cell) {
    long n = nodes(box);
    if (__builtin_expect(cell + corner_offset(box, 7) + LANES <= n, 1)) {
        EACH(k, 24) u[k] = *(const vec *)(x + k / 8 * n + cell + corner_offset(box, k % 8));
    } else {
        real edge[24][LANES];
        for (int k = 0; k < 24; k++)
            read_edge(edge[k], x + k / 8 * n, cell + corner_offset(box, k % 8), n);
        EACH(k, 24) u[k] = *(const vec *)edge[k];
    }
}

/* Sums and differences of each component across the cell's three mirror planes. */
INLINE void hadamard(vec u[24]) {
    EACH(axis, 3) EACH(k, 24) if (!(k >> axis & 1)) {
        vec low = u[k], high = u[k | 1 << axis];
        u[k] = low + high;
        u[k | 1 << axis] = low - high;
    }
}

/* After that transform, the matrix of a material with those planes is eight 3 x 3 blocks. */
INLINE void mirrored_forces(vec f[24], vec u[24], const real *blocks, const vec *weight) {
    hadamard(u);
    EACH(b, 8) EACH(i, 3) {
        const real *row = blocks + 9 * b + 3 * i;
        vec sum = row[0] * u[b ^ 4] + row[1] * u[8 + (b ^ 2)] + row[2] * u[16 + (b ^ 1)];
        f[8 * i + (b ^ 4 >> i)] = *weight * sum;
    }
    hadamard(f);
}

INLINE void dense_forces(vec f[24], const vec u[24], const real *matrix, const vec *weight) {
    for (int i = 0; i < 24; i++) {
        vec sums[4] = {{0}};
        EACH(j, 24) sums[j % 4] += matrix[24 * i + j] * u[j];
        f[i] = *weight * (sums[0] + sums[1] + sums[2] + sums[3]);
    }
}

/* G is the same 8 x 8 matrix for each component. `matrices` is [corner][corner][stress]. It
 * ignores a translation, so corner 0 is taken as at rest, which loses no digits. */
INLINE void geometric_forces(vec f[24], vec u[24], const real *matrices, const vec s[6]) {
    vec entries[8][8];
    EACH(a, 8) EACH(b, 8) if (b && b <= a) {
        entries[a][b] = (vec){0};
        EACH(k, 6) entries[a][b] += matrices[6 * (8 * a + b) + k] * s[k];
    }
    for (int i = 0; i < 24; i += 8) {
        vec moved[8], reaction = {0};
        EACH(a, 8) moved[a] = u[i + a] - u[i];
        EACH(a, 8) if (a) {
            vec sum = {0};
            EACH(b, 8) if (b) sum += (b <= a ? entries[a][b] : entries[b][a]) * moved[b];
            f[i + a] = sum, reaction -= sum;
        }
        f[i] = reaction;
    }
}

/* Neighbouring cells share corners along z, so their forces are paired up before they are added.
 * Lanes of cells that all have no weight, as outside a part, are passed over. */
INLINE void add_product(enum Kind kind, Box copy, const real *matrix, const real *weights,
                        real factor, const real *x, real *y) {
    const Box *box = &copy; /* No store can be taken to change a copy. */
    long n = nodes(box), cells = n - corner_offset(box, 7);
    real forces[24][LANES + RUN] __attribute__((aligned(64)));
    for (int k = 0; k < 24; k++) forces[k][LANES + RUN - 1] = 0;
    int carries = 0; /* Whether the last cell before may have a force. */
    for (long first = 0; first <= cells; first += RUN) {
        long used[RUN / LANES], count = 0;
        for (int k = 1; k < 24; k += 2) forces[k][LANES - 1] = carries ? forces[k][LANES + RUN - 1] : 0;
        for (long at = 0; at < RUN; at += LANES) {
            vec u[24], f[24], w[6];
            int is_empty = 1;
            EACH(k, 6) if (k == 0 || kind == GEOMETRIC) {
                load(w + k, weights + k * n, first + at, n);
                is_empty = is_empty && is_zero(w + k);
                w[k] *= factor;
            }
            if (is_empty) {
                if (carries) {
                    EACH(k, 24) *(vec *)(forces[k] + LANES + at) = (vec){0};
                    used[count++] = at;
                }
                carries = 0;
                continue;
            }
            if (!carries) EACH(k, 24) if (k % 2) forces[k][LANES + at - 1] = 0;
            used[count++] = at, carries = 1;
            load_corners(u, x, box, first + at);
            if (kind == MIRRORED) mirrored_forces(f, u, matrix, w);
            if (kind == DENSE) dense_forces(f, u, matrix, w);
            if (kind == GEOMETRIC) geometric_forces(f, u, matrix, w);
            EACH(k, 24) *(vec *)(forces[k] + LANES + at) = f[k];
        }
        for (int k = 0; k < 24; k += 2)
            for (long i = 0; i < count; i++) {
                long at = used[i];
                vec sum = *(vec *)(forces[k] + LANES + at) + *(vec *)(forces[k + 1] + LANES + at - 1);
                accumulate(y + k / 8 * n, first + at + corner_offset(box, k % 8), n, &sum);
            }
    }
}

/* y += factor A x */
#define PRODUCT(name, kind)                                                              \
    void name(const Box *box, const real *matrix, const real *weights, double factor,    \
              const real *x, real *y) {                                                  \
        add_product(kind, *box, matrix, weights, factor, x, y);                          \
    }
PRODUCT(add_mirrored_product, MIRRORED)
PRODUCT(add_dense_product, DENSE)
PRODUCT(add_geometric_product, GEOMETRIC)

/* In each cell, sums += factor v . matrix u */
INLINE void add_cell_products(enum Kind kind, const Box *box, const real *matrix, double factor,
                              const real *v, const real *x, real *sums) {
    for (long cell = 0; cell < nodes(box); cell += LANES) {
        vec u[24], f[24], weight = (vec){0} + (real)factor, sum = {0};
        load_corners(u, x, box, cell);
        if (kind == MIRRORED) mirrored_forces(f, u, matrix, &weight);
        if (kind == DENSE) dense_forces(f, u, matrix, &weight);
        load_corners(u, v, box, cell);
        EACH(k, 24) sum += f[k] * u[k];
        accumulate(sums, cell, nodes(box), &sum);
    }
}

#define CELL_PRODUCTS(name, kind)                                                \
    void name(const Box *box, const real *matrix, double factor, const real *v, \
              const real *x, real *sums) {                                       \
        add_cell_products(kind, box, matrix, factor, v, x, sums);                \
    }
CELL_PRODUCTS(add_mirrored_cell_products, MIRRORED)
CELL_PRODUCTS(add_dense_cell_products, DENSE)

/* In each cell, sums[stress] += factor x . (G of that unit stress) x */
void add_stress_products(const Box *box, const real *matrices, double factor, const real *x,
                         real *sums) {
    long n = nodes(box);
    for (long cell = 0; cell < n; cell += LANES) {
        vec u[24], by_stress[6] = {{0}};
        load_corners(u, x, box, cell);
        /* G ignores a translation. Without it, the sums below lose no digits. */
        EACH(k, 24) if (k % 8) u[k] -= u[k / 8 * 8];
        EACH(a, 8) EACH(b, 8) if (b && b <= a) {
            vec product = u[a] * u[b] + u[8 + a] * u[8 + b] + u[16 + a] * u[16 + b];
            product *= (real)factor * (b < a ? 2 : 1);
            EACH(k, 6) by_stress[k] += matrices[6 * (8 * a + b) + k] * product;
        }
        EACH(k, 6) accumulate(sums + k * n, cell, n, by_stress + k);
    }
}

/* y += factor A x, for a block. The stencil is [group][neighbour][row][column][lane], for the
 * groups of LANES nodes that have any entry. `firsts` has the first node of each. */
void add_stencil_product(const Box *box, long groups, const long *firsts, const real *stencil,
                         double factor, long vectors, const real *x, real *y) {
    long n = nodes(box), reach = corner_offset(box, 7), offsets[27];
    for (int k = 0; k < 27; k++)
        offsets[k] = ((k / 9 - 1) * box->y + k / 3 % 3 - 1) * box->z + k % 3 - 1;
    for (long first = 0; first < groups; first += 4)
        for (long j = 0; j < 3 * n * vectors; j += 3 * n)
            for (long group = first; group < first + 4 && group < groups; group++) {
                const vec *entries = (const vec *)stencil + 243 * group;
                long node = firsts[group];
                int is_inside = node >= reach && node + reach + LANES <= n;
                vec sums[9] = {{0}};
                for (int k = 0; k < 27; k++) EACH(c, 3) {
                    vec u;
                    if (is_inside)
                        u = *(const vec *)(x + j + c * n + node + offsets[k]);
                    else
                        load(&u, x + j + c * n, node + offsets[k], n);
                    EACH(r, 3) sums[3 * r + c] += entries[9 * k + 3 * r + c] * u;
                }
                EACH(r, 3) {
                    vec sum = (sums[3 * r] + sums[3 * r + 1] + sums[3 * r + 2]) * (real)factor;
                    accumulate(y + j + r * n, node, n, &sum);
                }
            }
}

/* From [node][entry] in double precision, times a factor, to that layout. */
void pack_stencil(long n, long groups, const long *firsts, const double *from, double factor,
                  real *to) {
    for (long group = 0; group < groups; group++, to += 243 * LANES)
        for (long lane = 0, node = firsts[group]; lane < LANES; lane++, node++)
            for (int e = 0; e < 243; e++)
                to[e * LANES + lane] = node < n ? factor * from[243 * node + e] : 0;
}

/* From the model's vector, [node][component], to the box's, and back. `owned` has the model's
 * number of each node of the box, which is negative if another rank owns it. */
void spread(long n, const int *owned, const double *from, real *to) {
    for (long node = 0; node < n; node++) {
        if (node + AHEAD < n) __builtin_prefetch(from + 3L * owned[node + AHEAD]);
        EACH(c, 3) to[c * n + node] = owned[node] < 0 ? 0 : from[3L * owned[node] + c];
    }
}

void pick(long n, const int *owned, double *to, const real *from) {
    for (long node = 0; node < n; node++) {
        if (node + AHEAD < n) __builtin_prefetch(to + 3L * owned[node + AHEAD], 1);
        if (owned[node] >= 0) EACH(c, 3) to[3L * owned[node] + c] = from[c * n + node];
    }
}

/* x += steps * residual, for a block */
void relax(long size, long vectors, const real *steps, const real *residual, real *restrict x) {
    for (long j = 0; j < size * vectors; j += size)
        for (long i = 0; i < size; i++) x[j + i] += steps[i] * residual[j + i];
}

/* Transfers between two boxes. Along each axis, a fine node is the mean of two coarse ones, which
 * may be the same: `parents` has those pairs for x, then y, then z. `lines` is scratch memory for
 * the coarse x and y, and the fine z. */
#define AXES(fine) const long(*px)[2] = parents, (*py)[2] = px + fine->x, (*pz)[2] = py + fine->y
#define LINE(a, b) (lines + (px[i][a] * coarse->y + py[j][b]) * fine->z)

void add_prolongation(const Box *fine, const Box *coarse, const long (*parents)[2], long arrays,
                      real *lines, const real *from, real *restrict to) {
    AXES(fine);
    for (long array = 0; array < arrays; array++) {
        for (long line = 0; line < coarse->x * coarse->y; line++, from += coarse->z)
            for (long k = 0; k < fine->z; k++)
                lines[line * fine->z + k] = (from[pz[k][0]] + from[pz[k][1]]) / 8;
        for (long i = 0; i < fine->x; i++)
            for (long j = 0; j < fine->y; j++, to += fine->z) {
                const real *a = LINE(0, 0), *b = LINE(0, 1), *c = LINE(1, 0), *d = LINE(1, 1);
                for (long k = 0; k < fine->z; k++) to[k] += (a[k] + b[k]) + (c[k] + d[k]);
            }
    }
}

void add_restriction(const Box *fine, const Box *coarse, const long (*parents)[2], long arrays,
                     real *lines, const real *from, real *to) {
    AXES(fine);
    for (long array = 0; array < arrays; array++) {
        memset(lines, 0, coarse->x * coarse->y * fine->z * sizeof(real));
        for (long i = 0; i < fine->x; i++)
            for (long j = 0; j < fine->y; j++, from += fine->z) {
                int along_x = 1 + (px[i][0] != px[i][1]), along_y = 1 + (py[j][0] != py[j][1]);
                real weight = (real)0.5 / (along_x * along_y);
                for (int a = 0; a < along_x; a++)
                    for (int b = 0; b < along_y; b++) {
                        real *restrict line = LINE(a, b);
                        for (long k = 0; k < fine->z; k++) line[k] += weight * from[k];
                    }
            }
        for (long line = 0; line < coarse->x * coarse->y; line++, to += coarse->z)
            for (int side = 0; side < 2; side++)
                for (long k = 0; k < fine->z; k++) to[pz[k][side]] += lines[line * fine->z + k];
    }
}

/* Galerkin products P^T A P, as stencils [node][neighbour][row][column]. */

INLINE long neighbour(long dx, long dy, long dz) { return 9 * dx + 3 * dy + dz + 13; }

/* From the cells. tables[kind][term] is a cell's part of its coarse cell's matrix, as
 * [corner][corner][row][column], for a unit weight. The kind of an absent cell is negative. */
void add_coarsened_cells(const Box *fine, const Box *coarse, const long (*parents)[2], long terms,
                         const real *weights, const int *kinds, const real *tables, real *stencil) {
    AXES(fine);
    long n = nodes(fine);
    for (long i = 0, i_end; i < fine->x - 1; i = i_end) {
        i_end = i + 1 + (px[i + 1][0] == px[i][0]);
        for (long j = 0, j_end; j < fine->y - 1; j = j_end) {
            j_end = j + 1 + (py[j + 1][0] == py[j][0]);
            for (long k = 0, k_end; k < fine->z - 1; k = k_end) {
                k_end = k + 1 + (pz[k + 1][0] == pz[k][0]);
                real matrix[576];
                int is_empty = 1;
                for (long a = i; a < i_end; a++)
                    for (long b = j; b < j_end; b++)
                        for (long c = k; c < k_end; c++) {
                            long cell = (a * fine->y + b) * fine->z + c;
                            if (kinds[cell] < 0) continue;
                            if (is_empty) memset(matrix, is_empty = 0, sizeof matrix);
                            for (long term = 0; term < terms; term++) {
                                const real *table = tables + 576 * (kinds[cell] * terms + term);
                                real weight = weights[term * n + cell];
                                if (weight != 0)
                                    for (int e = 0; e < 576; e++) matrix[e] += weight * table[e];
                            }
                        }
                if (is_empty) continue;
                long lowest = (px[i][0] * coarse->y + py[j][0]) * coarse->z + pz[k][0];
                EACH(a, 8) EACH(b, 8) {
                    long to = neighbour((b >> 2) - (a >> 2), (b >> 1 & 1) - (a >> 1 & 1), (b & 1) - (a & 1));
                    real *block = stencil + 243 * (lowest + corner_offset(coarse, a)) + 9 * to;
                    for (int e = 0; e < 9; e++) block[e] += matrix[72 * a + 9 * b + e];
                }
            }
        }
    }
}

/* Along one axis: the 3 x 3 weights with which a fine node's entry for the neighbour at d counts
 * in its parent `side`'s entry for the neighbour at D, as [D][d]. */
INLINE void line_weights(real weights[3][3], const long (*p)[2], long i, long count, int side) {
    memset(weights, 0, 9 * sizeof(real));
    real weight = p[i][0] == p[i][1] ? 0.5 : 0.25;
    for (int d = -1; d <= 1; d++)
        if (i + d >= 0 && i + d < count)
            for (int other = 0; other < 2; other++)
                weights[p[i + d][other] - p[i][side] + 1][d + 1] += weight;
}

/* Mixes the middle index of [outer][3][inner]. */
INLINE void mix(real *restrict to, const real *from, real weights[3][3], int outer, int inner) {
    for (int o = 0; o < 3 * outer * inner; o += 3 * inner) EACH(d, 3)
        for (int e = 0; e < inner; e++)
            to[o + d * inner + e] = weights[d][0] * from[o + e] + weights[d][1] * from[o + inner + e]
                                    + weights[d][2] * from[o + 2 * inner + e];
}

/* From a stencil. */
void add_coarsened_stencil(const Box *fine, const Box *coarse, const long (*parents)[2],
                           const _Bool *is_used, const real *from, real *stencil) {
    AXES(fine);
    real weights[3][3], by_z[243], by_y[243], by_x[243];
    for (long i = 0; i < fine->x; i++)
        for (long j = 0; j < fine->y; j++)
            for (long k = 0; k < fine->z; k++, from += 243, is_used++)
                for (int c = 0; *is_used && c <= (pz[k][0] != pz[k][1]); c++) {
                    line_weights(weights, pz, k, fine->z, c);
                    mix(by_z, from, weights, 9, 9);
                    for (int b = 0; b <= (py[j][0] != py[j][1]); b++) {
                        line_weights(weights, py, j, fine->y, b);
                        mix(by_y, by_z, weights, 3, 27);
                        for (int a = 0; a <= (px[i][0] != px[i][1]); a++) {
                            line_weights(weights, px, i, fine->x, a);
                            mix(by_x, by_y, weights, 1, 81);
                            long node = (px[i][a] * coarse->y + py[j][b]) * coarse->z + pz[k][c];
                            for (int e = 0; e < 243; e++) stencil[243 * node + e] += by_x[e];
                        }
                    }
                }
}
