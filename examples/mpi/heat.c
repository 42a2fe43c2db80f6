/* A cooling plate over MPI: du/dt = k(t) Laplace(u) on the unit square, by the implicit midpoint rule.
 *
 * Each rank holds consecutive rows and needs no halo of its own: mpcg finds the neighbours from the
 * column indices. The result is checked against the Fourier series of the exact solution.
 *
 *   mpicc examples/mpi/heat.c -Iinclude -Ltarget/release -lmpcg -lm -o heat
 *   LD_LIBRARY_PATH=target/release mpirun -n 2 ./heat [policy.toml]
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include <mpcg_mpi.h>

enum { SIDE = 48, ROWS = SIDE * SIDE, STEPS = 20 };
static const double PI = 3.14159265358979323846, H = 1.0 / (SIDE + 1), END_TIME = 0.04;

typedef struct {
    int32_t first, rows, entries, *row_ptr;
    int64_t *col_idx;
    double *values;
} Share;

static double x_of(int row) { return (row % SIDE + 1) * H; }
static double y_of(int row) { return (row / SIDE + 1) * H; }
static double conductivity(double t) { return 1 + t / END_TIME; }
static double initial(double x) { return 4 * x * (1 - x); }

/* What becomes of initial(x) by the end time. */
static double series(double x) {
    const double integral_of_k = 1.5 * END_TIME;
    double sum = 0;
    for (int m = 1; m < 10; m += 2) sum += 32 / pow(m * PI, 3) * exp(-pow(m * PI, 2) * integral_of_k) * sin(m * PI * x);
    return sum;
}

static void *zeroed(int count, size_t size) {
    void *array = calloc((size_t)count + 1, size);
    if (!array) MPI_Abort(MPI_COMM_WORLD, 1);
    return array;
}

static void add(Share *a, int column, double value) {
    a->col_idx[a->entries] = column;
    a->values[a->entries++] = value;
}

/* This rank's rows of I + (dt/2) k L. */
static void assemble(Share *a, double k) {
    const double coupling = END_TIME / STEPS * k / (2 * H * H);
    a->entries = 0;
    for (int i = 0; i < a->rows; i++) {
        const int row = a->first + i;
        if (row >= SIDE) add(a, row - SIDE, -coupling);
        if (row % SIDE > 0) add(a, row - 1, -coupling);
        add(a, row, 1 + 4 * coupling);
        if (row % SIDE < SIDE - 1) add(a, row + 1, -coupling);
        if (row < ROWS - SIDE) add(a, row + SIDE, -coupling);
        a->row_ptr[i + 1] = a->entries;
    }
}

/* Every rank gets the same status, so all of them leave together. */
static void check(int32_t status) {
    if (status == MPCG_OK) return;
    fprintf(stderr, "%s\n", mpcg_last_error());
    MPI_Finalize();
    exit(1);
}

int main(int argc, char **argv) {
    int rank, ranks;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);

    const int first = ROWS * rank / ranks, rows = ROWS * (rank + 1) / ranks - first;
    Share a = {first, rows, 0, zeroed(rows + 1, sizeof(int32_t)), zeroed(5 * rows, sizeof(int64_t)),
               zeroed(5 * rows, sizeof(double))};
    double *u = zeroed(rows, sizeof(double)), *midpoint = zeroed(rows, sizeof(double));
    for (int i = 0; i < rows; i++) u[i] = midpoint[i] = initial(x_of(first + i)) * initial(y_of(first + i));

    assemble(&a, conductivity(0));
    const mpcg_matrix matrix = {.rows = rows, .row_ptr = a.row_ptr, .col_idx64 = a.col_idx, .values = a.values};
    const mpcg_config config = {.policy_file = argc > 1 ? argv[1] : NULL};
    mpcg_solver *solver;
    check(mpcg_mpi_solver_create(MPI_COMM_WORLD, &matrix, &config, &solver));
    for (int step = 0; step < STEPS; step++) {
        assemble(&a, conductivity((step + 0.5) * END_TIME / STEPS));
        check(mpcg_solver_update(solver, a.entries, a.values, 0, NULL, MPCG_REUSE_AUTO));
        check(mpcg_solver_solve(solver, rows, u, midpoint, NULL, NULL));
        for (int i = 0; i < rows; i++) u[i] = 2 * midpoint[i] - u[i];
    }
    mpcg_solver_destroy(solver);

    double error = 0;
    for (int i = 0; i < rows; i++) {
        const double exact = series(x_of(first + i)) * series(y_of(first + i));
        error = fmax(error, fabs(u[i] - exact) / pow(series(0.5), 2));
    }
    MPI_Allreduce(MPI_IN_PLACE, &error, 1, MPI_DOUBLE, MPI_MAX, MPI_COMM_WORLD);
    if (rank == 0) printf("ranks: %d\nrelative error: %.2e\n", ranks, error);

    free(a.row_ptr);
    free(a.col_idx);
    free(a.values);
    free(u);
    free(midpoint);
    MPI_Finalize();
    return error < 1e-3 ? 0 : 1;
}
