/* The shortest way in: one call solves -Laplace(u) = 1 on the unit square, with u = 0 on the boundary.
 *
 *   cc examples/c/laplace.c -Iinclude -Ltarget/release -lmpcg -lm -o laplace
 *   LD_LIBRARY_PATH=target/release ./laplace [examples/policies/knn.toml]
 */
#include <math.h>
#include <stdio.h>

#include <mpcg.h>

enum { SIDE = 63, ROWS = SIDE * SIDE };

static int32_t row_ptr[ROWS + 1], col_idx[5 * ROWS], entries;
static double values[5 * ROWS], b[ROWS], u[ROWS];

static void add(int32_t column, double value) {
    col_idx[entries] = column;
    values[entries++] = value;
}

static double relative_residual(void) {
    double residual = 0, rhs = 0;
    for (int row = 0; row < ROWS; row++) {
        double r = b[row];
        for (int k = row_ptr[row]; k < row_ptr[row + 1]; k++) r -= values[k] * u[col_idx[k]];
        residual += r * r;
        rhs += b[row] * b[row];
    }
    return sqrt(residual / rhs);
}

int main(int argc, char **argv) {
    const double h = 1.0 / (SIDE + 1);
    for (int row = 0; row < ROWS; row++) {
        if (row >= SIDE) add(row - SIDE, -1);
        if (row % SIDE > 0) add(row - 1, -1);
        add(row, 4);
        if (row % SIDE < SIDE - 1) add(row + 1, -1);
        if (row < ROWS - SIDE) add(row + SIDE, -1);
        row_ptr[row + 1] = entries;
        b[row] = h * h;
    }

    mpcg_report report;
    if (mpcg_solve(ROWS, row_ptr, col_idx, values, b, u, argc > 1 ? argv[1] : NULL, &report) != MPCG_OK) {
        fprintf(stderr, "%s: %s\n", mpcg_status_name(report.status), mpcg_last_error());
        return 1;
    }
    printf("policy: %s\npreconditioner: %s\n", report.policy, report.preconditioner);
    printf("single iterations: %ld\n", (long)report.single_iterations);
    printf("double iterations: %ld\n", (long)report.double_iterations);
    printf("residual: %.3e\n", relative_residual());
    printf("u at the centre: %.6f\n", u[ROWS / 2]);
    return 0;
}
