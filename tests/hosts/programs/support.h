/* Test systems for the C programs, and checks that do not rely on mpcg. */
#ifndef SUPPORT_H
#define SUPPORT_H

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#include <mpcg.h>

static int failures;
/* Names the case in the output of a failed check. */
static char current[256];

static inline int check(int holds, const char *claim, const char *file, int line) {
    if (!holds) {
        failures++;
        fprintf(stderr, "%s:%d: [%s] %s (last error: %s)\n", file, line, current, claim, mpcg_last_error());
    }
    return holds;
}

#define CHECK(claim) check((claim) ? 1 : 0, #claim, __FILE__, __LINE__)
#define CASE(...) snprintf(current, sizeof current, __VA_ARGS__)
#define COUNT(array) ((int)(sizeof(array) / sizeof *(array)))

static inline int said(const char *words) { return strstr(mpcg_last_error(), words) != NULL; }
static inline int same(const char *left, const char *right) { return strcmp(left, right) == 0; }

/* Exactly as long as asked, so that Valgrind sees a read past the end. */
static inline void *zeroed(size_t count, size_t size) {
    void *array = count ? calloc(count, size) : NULL;
    if (count && !array) abort();
    return array;
}

/* Compressed rows from 0, with b = A * exact, and x = 0. */
typedef struct {
    int32_t n, entries, *row_ptr, *col_idx;
    double *values, *b, *x, *exact;
} System;

static inline double row_product(const System *s, int row, const double *x) {
    double sum = 0;
    for (int k = s->row_ptr[row]; k < s->row_ptr[row + 1]; k++) sum += s->values[k] * x[s->col_idx[k]];
    return sum;
}

static inline void set_rhs(System *s) {
    for (int row = 0; row < s->n; row++) s->b[row] = row_product(s, row, s->exact);
}

static inline void fill_x(System *s, double value) {
    for (int row = 0; row < s->n; row++) s->x[row] = value;
}

static inline int x_is(const System *s, double value) {
    int row = 0;
    while (row < s->n && s->x[row] == value) row++;
    return row == s->n;
}

/* Diffusion with varying coefficients on a square grid whose boundary leaks. */
static inline System grid(int side) {
    const int n = side * side, entries = 5 * n - 4 * side;
    System s = {n, entries, zeroed(n + 1, 4), zeroed(entries, 4), zeroed(entries, 8),
                zeroed(n, 8), zeroed(n, 8), zeroed(n, 8)};
    for (int row = 0, k = 0; row < n; row++) {
        const int columns[] = {row - side, row - 1, row, row + 1, row + side};
        const int inside[] = {row >= side, row % side > 0, 1, row % side < side - 1, row < n - side};
        double diagonal = 0;
        int diagonal_at = 0;
        for (int j = 0; j < 5; j++) {
            const double coupling = 1 + abs(row + columns[j]) % 7 / 8.0;
            if (j == 2) diagonal_at = k; else diagonal += coupling;
            if (!inside[j]) continue;
            s.col_idx[k] = columns[j];
            s.values[k++] = -coupling;
        }
        s.values[diagonal_at] = diagonal;
        s.row_ptr[row + 1] = k;
        s.exact[row] = 1.5 + sin(0.37 * row * row) / 2;
    }
    set_rhs(&s);
    return s;
}

static inline void release(System *s) {
    free(s->row_ptr);
    free(s->col_idx);
    free(s->values);
    free(s->b);
    free(s->x);
    free(s->exact);
}

static inline double *entry(const System *s, int row, int column) {
    for (int k = s->row_ptr[row]; k < s->row_ptr[row + 1]; k++) {
        if (s->col_idx[k] == column) return &s->values[k];
    }
    abort();
}

static inline double relative_residual(const System *s) {
    double residual = 0, rhs = 0;
    for (int row = 0; row < s->n; row++) {
        residual = hypot(residual, s->b[row] - row_product(s, row, s->x));
        rhs = hypot(rhs, s->b[row]);
    }
    return residual / rhs;
}

static inline int is_exact(const System *s, double tolerance) {
    int row = 0;
    while (row < s->n && fabs(s->x[row] - s->exact[row]) <= tolerance * fabs(s->exact[row])) row++;
    return row == s->n;
}

static inline mpcg_matrix matrix_of(const System *s) {
    return (mpcg_matrix){.rows = s->n, .row_ptr = s->row_ptr, .col_idx = s->col_idx, .values = s->values};
}

static inline int64_t iterations(const mpcg_report *report) {
    return report->single_iterations + report->double_iterations;
}

/* Column k of a block with leading dimension ld has the solution exact + k * (row % 5). */
static inline double column_solution(const System *s, int row, int k) { return s->exact[row] + k * (row % 5); }

static inline double *right_hand_sides(const System *s, int columns, int ld) {
    double *b = zeroed((columns - 1) * ld + s->n, 8), *x = zeroed(s->n, 8);
    for (int k = 0; k < columns; k++) {
        for (int row = 0; row < s->n; row++) x[row] = column_solution(s, row, k);
        for (int row = 0; row < s->n; row++) b[k * ld + row] = row_product(s, row, x);
    }
    free(x);
    return b;
}

/* Whether x holds `rows` rows, from `first` on, of column k's solution. */
static inline int solves_column(const System *s, int k, const double *x, int first, int rows) {
    int row = 0;
    while (row < rows && fabs(x[row] / column_solution(s, first + row, k) - 1) <= 1e-4) row++;
    return row == rows;
}

/* Closes the boundary, which leaves the constants as a null space. */
static inline void neumann(System *s) {
    double *ones = zeroed(s->n, 8);
    for (int row = 0; row < s->n; row++) ones[row] = 1;
    for (int row = 0; row < s->n; row++) *entry(s, row, row) -= row_product(s, row, ones);
    free(ones);
    set_rhs(s);
}

/* A preconditioner of the host's: Jacobi for the rows from `first` on, which fails from call `fails_at` on. */
typedef struct {
    const System *system;
    int first, calls, fails_at;
} Diagonal;

static inline int32_t divide(void *user_data, int64_t rows, const double *r, double *z) {
    Diagonal *own = user_data;
    for (int row = 0; row < rows; row++) z[row] = r[row] / *entry(own->system, own->first + row, own->first + row);
    return ++own->calls >= own->fails_at && own->fails_at > 0;
}

/* Lets the address space grow by `spare` bytes and no more; a negative value lifts the limit. */
static inline void limit_memory(long spare) {
    long pages = 0;
    struct rlimit limit;
    CHECK(getrlimit(RLIMIT_AS, &limit) == 0);
    limit.rlim_cur = limit.rlim_max;
    if (spare >= 0) {
        FILE *file = fopen("/proc/self/statm", "r");
        CHECK(file && fscanf(file, "%ld", &pages) == 1 && fclose(file) == 0);
        limit.rlim_cur = (rlim_t)(pages * sysconf(_SC_PAGESIZE) + spare);
    }
    CHECK(setrlimit(RLIMIT_AS, &limit) == 0);
}

#define JACOBI "preconditioner.kind = 'jacobi'\n"
#define TEXT(toml) (&(mpcg_config){.policy_text = (toml)})

#endif
