/* GEMMT (one triangle of alpha op(A) op(B) + beta C) on top of GEMM. See gemmt.py. */
#define PANEL 32

#define DEFINE_GEMMT(real, gemmt, gemm)                                                        \
  void gemm(const char *, const char *, const int *, const int *, const int *, const real *,   \
            const real *, const int *, const real *, const int *, const real *, real *,        \
            const int *);                                                                      \
                                                                                               \
  void gemmt(const char *uplo, const char *transa, const char *transb, const int *n,           \
             const int *k, const real *alpha, const real *a, const int *lda, const real *b,    \
             const int *ldb, const real *beta, real *c, const int *ldc) {                      \
    const long row_of_a = (*transa == 'N' || *transa == 'n') ? 1 : *lda;                       \
    const long column_of_b = (*transb == 'N' || *transb == 'n') ? *ldb : 1;                    \
    const int upper = *uplo == 'U' || *uplo == 'u';                                            \
    const real zero = 0;                                                                       \
    real square[PANEL * PANEL];                                                                \
    for (int first = 0; first < *n; first += PANEL) {                                          \
      const int width = *n - first < PANEL ? *n - first : PANEL;                               \
      const int top = upper ? 0 : first + width, height = upper ? first : *n - first - width;  \
      const real *panel_b = b + first * column_of_b;                                           \
      real *panel_c = c + (long)first * *ldc;                                                  \
      if (height > 0)                                                                          \
        gemm(transa, transb, &height, &width, k, alpha, a + top * row_of_a, lda, panel_b, ldb, \
             beta, panel_c + top, ldc);                                                        \
      /* The diagonal square goes through a buffer, to leave its other triangle alone. */      \
      gemm(transa, transb, &width, &width, k, alpha, a + first * row_of_a, lda, panel_b, ldb,  \
           &zero, square, &width);                                                             \
      for (int j = 0; j < width; j++) {                                                        \
        real *column = panel_c + first + (long)j * *ldc;                                       \
        for (int i = upper ? 0 : j; i < (upper ? j + 1 : width); i++)                          \
          column[i] = (*beta == 0 ? 0 : *beta * column[i]) + square[i + j * width];            \
      }                                                                                        \
    }                                                                                          \
  }

DEFINE_GEMMT(double, dgemmt_, dgemm_)
DEFINE_GEMMT(float, sgemmt_, sgemm_)
