/* Distributed solves. Every rank builds the whole system, gives mpcg only its share, and checks the
 * gathered solution. Runs under mpirun in a folder of its own. */
#include <malloc.h>

#include <mpcg_mpi.h>

#include "support.h"

static MPI_Comm comm;
static int rank, ranks;

static void use(MPI_Comm chosen) {
    comm = chosen;
    MPI_Comm_rank(comm, &rank);
    MPI_Comm_size(comm, &ranks);
}

typedef enum { EVEN, EVEN_RANKS_EMPTY, ALL_ON_LAST } Split;

static int first_row(int n, int of_rank, Split split) {
    if (of_rank == ranks) return n;
    if (split == ALL_ON_LAST || ranks == 1) return 0;
    return split == EVEN ? n * of_rank / ranks : n * (of_rank / 2) / (ranks / 2);
}

/* What of the matrix a share holds. */
enum { BASE_ONE = 1, UPPER = 2, LOWER = 4, HALVES_BACKWARDS = 8, TRIPLETS = 16 };

/* One rank's arguments. b and x point into the whole system, or are NULL without rows. */
typedef struct {
    mpcg_matrix matrix;
    int32_t *row_ptr, *row_idx;
    int64_t *col_idx, entries;
    double *values, *b, *x;
    Split split;
} Share;

static Share share_of(const System *s, Split split, int form) {
    const int first = first_row(s->n, rank, split), rows = first_row(s->n, rank + 1, split) - first;
    const int base = form & BASE_ONE, copies = form & HALVES_BACKWARDS ? 2 : 1;
    const int capacity = copies * (s->row_ptr[first + rows] - s->row_ptr[first]);
    Share a = {.row_ptr = zeroed(rows + 1, 4), .row_idx = zeroed(capacity, 4), .col_idx = zeroed(capacity, 8),
               .values = zeroed(capacity, 8), .b = rows ? s->b + first : NULL, .x = rows ? s->x + first : NULL,
               .split = split};
    a.row_ptr[0] = base;
    for (int row = first; row < first + rows; row++) {
        const int start = s->row_ptr[row], length = s->row_ptr[row + 1] - start;
        for (int i = 0; i < copies * length; i++) {
            const int k = start + (copies == 2 ? length - 1 - i % length : i), column = s->col_idx[k];
            if ((form & UPPER && column < row) || (form & LOWER && column > row)) continue;
            a.row_idx[a.entries] = row - first + base;
            a.col_idx[a.entries] = column + base;
            a.values[a.entries++] = s->values[k] / copies;
        }
        a.row_ptr[row - first + 1] = (int32_t)a.entries + base;
    }
    a.matrix = (mpcg_matrix){.rows = rows, .entries = a.entries, .col_idx64 = a.col_idx, .values = a.values};
    if (form & TRIPLETS) {
        a.matrix.row_idx = a.row_idx;
        a.matrix.index_base = base;
    } else if (rows > 0) {
        a.matrix.row_ptr = a.row_ptr;
    }
    return a;
}

static void release_share(Share *a) {
    free(a->row_ptr);
    free(a->row_idx);
    free(a->col_idx);
    free(a->values);
}

/* Checks that all ranks got the same outcome, and gives each the whole x. */
static int32_t gather(int32_t status, System *s, Split split) {
    char own[600] = "", first[600];
    snprintf(own, sizeof own, "%d %s", status, mpcg_last_error());
    memcpy(first, own, sizeof own);
    MPI_Bcast(first, sizeof first, MPI_CHAR, 0, comm);
    CHECK(same(own, first));
    for (int owner = 0; owner < ranks; owner++) {
        const int start = first_row(s->n, owner, split);
        MPI_Bcast(s->x + start, first_row(s->n, owner + 1, split) - start, MPI_DOUBLE, owner, comm);
    }
    return status;
}

static mpcg_report report;

static int32_t solve_share(System *s, const Share *a, const mpcg_config *config, const mpcg_solve_options *options) {
    const mpcg_communicator table = mpcg_mpi_communicator(comm);
    return gather(mpcg_solve_distributed(&table, &a->matrix, config, a->b, a->x, options, &report), s, a->split);
}

static int32_t solve(System *s, Split split, int form, const char *toml) {
    Share a = share_of(s, split, form);
    const int32_t status = solve_share(s, &a, TEXT(toml), NULL);
    release_share(&a);
    return status;
}

static const char *const PRECONDITIONERS[] = {"auto", "none", "jacobi", "ic0", "amg"};

static void policies_and_preconditioners(void) {
    const char *policies[] = {"adaptive", "knn", "fixed", "oracle", "double"};
    System s = grid(36);
    for (int i = 0; i < COUNT(policies); i++) {
        for (int j = 0; j < COUNT(PRECONDITIONERS); j++) {
            CASE("policy.kind = '%s'\npreconditioner.kind = '%s'", policies[i], PRECONDITIONERS[j]);
            fill_x(&s, 0);
            CHECK(solve(&s, (i + j) % 3 == 2 ? EVEN_RANKS_EMPTY : EVEN, 0, current) == MPCG_OK);
            CHECK(relative_residual(&s) <= 1e-8 && same(report.policy, policies[i]) && !report.fell_back);
            CHECK(j == 0 || same(report.preconditioner, PRECONDITIONERS[j]));
        }
    }
    release(&s);
}

static void multigrid_couples_the_ranks(void) {
    CASE("multigrid against one process");
    const char *amg = "preconditioner.kind = 'amg'";
    System s = grid(160);
    const mpcg_matrix whole = matrix_of(&s);
    mpcg_report serial;
    CHECK(solve(&s, EVEN, 0, amg) == MPCG_OK && relative_residual(&s) <= 1e-8);
    if (rank == 0) {
        fill_x(&s, 0);
        CHECK(mpcg_solve_matrix(&whole, TEXT(amg), s.b, s.x, NULL, &serial) == MPCG_OK);
        CHECK(2 * iterations(&report) <= 3 * iterations(&serial));
    }
    release(&s);
}

static void scale(System *s, double matrix_factor, double x_factor) {
    for (int k = 0; k < s->entries; k++) s->values[k] *= matrix_factor;
    for (int row = 0; row < s->n; row++) s->exact[row] *= x_factor;
    set_rhs(s);
}

static void negative(System *s) { scale(s, -1, 1); }
static void huge(System *s) { scale(s, 1e150, 1); }
static void tiny(System *s) { scale(s, 1e-150, 1); }
static void huge_rhs(System *s) { scale(s, 1, 1e150); }
static void zero_rhs(System *s) { scale(s, 1, 0); }
static void exact_guess(System *s) { memcpy(s->x, s->exact, s->n * sizeof(double)); }
static void wild_guess(System *s) { s->x[s->n - 1] = 1e200; }
static void plain(System *s) { (void)s; }

static void mixed_units(System *s) {
    for (int row = 0; row < s->n; row++) {
        for (int k = s->row_ptr[row]; k < s->row_ptr[row + 1]; k++) {
            s->values[k] *= pow(10, row % 21 - 10 + s->col_idx[k] % 21 - 10);
        }
        s->exact[row] /= pow(10, row % 21 - 10);
    }
    set_rhs(s);
}

static void rounding_noise(System *s) {
    for (int k = 0; k < s->entries; k += 3) s->values[k] *= 1 + 1e-12;
    set_rhs(s);
}

/* Scattered, so that some lie on the ranks' borders. Their columns are kept. */
static void fixed_rows(System *s) {
    for (int row = 0; row < s->n; row += 5) {
        for (int k = s->row_ptr[row]; k < s->row_ptr[row + 1]; k++) s->values[k] = s->col_idx[k] == row ? -1 : 0;
    }
    set_rhs(s);
}

static void penalty_rows(System *s) {
    for (int row = 0; row < s->n; row += 5) *entry(s, row, row) = 1e30;
    set_rhs(s);
}

#define TIGHT "solver.rtol = 1e-11\n"

static void matrices_of_real_codes(void) {
    const struct {
        void (*change)(System *);
        int form;
    } cases[] = {{plain, BASE_ONE | HALVES_BACKWARDS}, {plain, UPPER}, {plain, LOWER | BASE_ONE}, {plain, TRIPLETS},
                 {negative, UPPER}, {huge, 0}, {tiny, 0}, {huge_rhs, 0}, {zero_rhs, 0}, {exact_guess, 0},
                 {wild_guess, 0}, {mixed_units, 0}, {rounding_noise, 0}, {fixed_rows, 0}, {penalty_rows, 0},
                 {penalty_rows, LOWER}};
    for (int i = 0; i < COUNT(cases); i++) {
        for (Split split = EVEN; split <= ALL_ON_LAST; split++) {
            const char *configs[] = {TIGHT "preconditioner.kind = 'amg'", TIGHT JACOBI, TIGHT};
            CASE("matrix %d, split %d", i, (int)split);
            System s = grid(12);
            cases[i].change(&s);
            CHECK(solve(&s, split, cases[i].form, configs[split]) == MPCG_OK && is_exact(&s, 1e-6));
            CHECK(report.fixed_rows == (cases[i].change == fixed_rows || cases[i].change == penalty_rows ? 29 : 0));
            release(&s);
        }
    }

    System s = grid(12);
    CASE("zero tolerances");
    CHECK(solve(&s, EVEN, 0, "solver.rtol = 0") == MPCG_STAGNATED && is_exact(&s, 1e-10));
    for (int j = 0; j < COUNT(PRECONDITIONERS); j++) {
        neumann(&s);
        CASE("preconditioner.kind = '%s' # singular", PRECONDITIONERS[j]);
        fill_x(&s, 0);
        CHECK(solve(&s, EVEN, 0, current) == MPCG_OK && relative_residual(&s) <= 1e-8);
        s.b[s.n - 1] += 1;
        CHECK(solve(&s, EVEN, 0, current) == MPCG_INCONSISTENT && said("singular"));
    }
    release(&s);

    for (int side = 0; side <= 2; side++) {
        CASE("%d rows", side * side);
        s = grid(side);
        CHECK(solve(&s, EVEN, 0, TIGHT) == MPCG_OK && is_exact(&s, 1e-9));
        release(&s);
    }

    CASE("ambiguous storage");
    s = (System){3, 5, (int32_t[]){0, 1, 2, 5}, (int32_t[]){0, 1, 0, 1, 2}, (double[]){1, 1, -1, -1, 4},
                 (double[]){1, 1, 1}, (double[3]){0}, NULL};
    CHECK(solve(&s, EVEN, 0, "") == MPCG_ERROR_AMBIGUOUS_STORAGE && said("storage"));

    CASE("indefinite");
    s = grid(12);
    for (int row = 0; row < s.n; row++) *entry(&s, row, row) -= 2;
    const int32_t status = solve(&s, EVEN, 0, "");
    CHECK(status == MPCG_OK ? relative_residual(&s) <= 1e-8 : status == MPCG_ERROR_INDEFINITE && x_is(&s, 0));
    release(&s);
}

static int32_t cancel(void *data, const mpcg_iteration *iteration) {
    (void)data;
    return iteration->number == 4;
}

static int32_t plan(void *fails, const mpcg_problem *problem, mpcg_context *context, mpcg_plan *chosen) {
    (void)chosen;
    int64_t diameter;
    if (*(int *)fails) return mpcg_policy_fail("this rank gives up");
    const int32_t status = mpcg_context_pseudo_diameter(context, &diameter);
    CHECK(status != MPCG_OK || (diameter == 22 && problem->rows == 144 && problem->nonzeros == 672));
    return status;
}

#define FAULT(change, expected, words)                                                                       \
    do {                                                                                                     \
        CASE("on rank %d: %s", culprit, #change);                                                            \
        Share a = share_of(&s, EVEN, 0);                                                                     \
        mpcg_config config = {.policy_text = NULL};                                                          \
        mpcg_solve_options options = {.rtol = 0};                                                            \
        fill_x(&s, 7);                                                                                       \
        if (rank == culprit) change;                                                                         \
        CHECK(solve_share(&s, &a, &config, &options) == MPCG_ERROR_##expected && said(words) && x_is(&s, 7)); \
        release_share(&a);                                                                                   \
    } while (0)

static void faults_on_one_rank(int culprit) {
    System s = grid(12);
    double nans[144];
    for (int row = 0; row < s.n; row++) nans[row] = NAN;
    FAULT(a.matrix.row_ptr = NULL, NULL_ARGUMENT, "row_ptr");
    FAULT(a.matrix.values = NULL, NULL_ARGUMENT, "values");
    FAULT(a.b = NULL, NULL_ARGUMENT, "b is");
    FAULT(a.x = NULL, NULL_ARGUMENT, "x is");
    FAULT(a.matrix.rows = -1, INVALID_ARGUMENT, "rows");
    FAULT(a.matrix.rows = INT64_MAX, TOO_LARGE, "rows");
    FAULT(a.row_ptr[2] = 0, BAD_ROW_POINTER, "falls");
    FAULT(a.col_idx[1] = 144, BAD_INDEX, "144");
    FAULT(a.col_idx[1] = -3, BAD_INDEX, "-3");
    FAULT(a.values[1] = INFINITY, NOT_FINITE, "");
    FAULT(a.b = nans, NOT_FINITE, "b");
    FAULT(a.x = nans, NOT_FINITE, "");
    /* With several ranks, the entry's mirror image is on another one. */
    FAULT(a.values[rank ? 0 : ranks > 1 ? a.entries - 1 : 1] *= 1.5, UNSYMMETRIC, "symmetric");
    FAULT(a.values[rank ? a.entries - 1 : 0] = 0, ZERO_DIAGONAL, "diagonal");
    FAULT(config.policy_file = "absent.toml", POLICY_FILE, "absent.toml");
    FAULT(config.policy_text = "[solvr]", CONFIG, "solvr");
    FAULT(config.policy_text = "policy = {kind = 'knn', model = 'absent'}", MODEL, "absent");
    FAULT(options.rtol = -5, INVALID_ARGUMENT, "rtol");
    if (ranks > 1) {
        FAULT(config.policy_text = "solver.rtol = 1e-3", RANKS_DISAGREE, "");
        FAULT(config.policy_text = "policy.kind = 'double'", RANKS_DISAGREE, "");
        FAULT(config.policy_text = JACOBI, RANKS_DISAGREE, "");
        FAULT(options.max_iterations = 2, RANKS_DISAGREE, "");
    }

    CASE("a policy fails on rank %d", culprit);
    static int fails;
    fails = rank == culprit;
    mpcg_policy_register("test.ranks", &(mpcg_policy){.size = sizeof(mpcg_policy), .user_data = &fails, .plan = plan});
    CHECK(solve(&s, EVEN, 0, "policy.kind = 'test.ranks'") == MPCG_ERROR_POLICY && said("gives up") && x_is(&s, 7));
    fails = 0;
    CHECK(solve(&s, EVEN, 0, "policy.kind = 'test.ranks'") == MPCG_OK && relative_residual(&s) <= 1e-8);

    CASE("only rank %d has a monitor", culprit);
    Share a = share_of(&s, EVEN, 0);
    const mpcg_solve_options watched = {.zero_guess = 1, .monitor = rank == culprit ? cancel : NULL};
    CHECK(solve_share(&s, &a, TEXT(JACOBI), &watched) == MPCG_CANCELLED && iterations(&report) < 10);
    release_share(&a);
    release(&s);
}

/* The limit rises in steps, so that the last rank drops out at one stage of set-up after another. */
static void one_rank_runs_out_of_memory(void) {
    System s = grid(300);
    Share a = share_of(&s, EVEN, UPPER);
    const mpcg_solve_options loose = {.rtol = 1e-2};
    int32_t status = MPCG_ERROR_OUT_OF_MEMORY, refusals = 0;
    for (long spare = 1 << 19; status == MPCG_ERROR_OUT_OF_MEMORY; spare += (2 << 20) / ranks) {
        CASE("%ld spare bytes", spare);
        if (rank == ranks - 1) limit_memory(spare);
        status = solve_share(&s, &a, TEXT("preconditioner.kind = 'amg'\npolicy.kind = 'knn'"), &loose);
        limit_memory(-1);
        refusals += status == MPCG_ERROR_OUT_OF_MEMORY && CHECK(x_is(&s, 0));
    }
    CHECK(status == MPCG_OK && refusals > 0 && relative_residual(&s) <= 1e-2);
    release_share(&a);
    release(&s);
}

static void handle(void) {
    CASE("handle");
    System s = grid(36);
    Share a = share_of(&s, EVEN, 0);
    const int64_t rows = a.matrix.rows;
    const int last = rank == ranks - 1;
    mpcg_solver *solver;
    CHECK(mpcg_mpi_solver_create(comm, last ? NULL : &a.matrix, NULL, &solver) == MPCG_ERROR_NULL_ARGUMENT && !solver);

    /* The solver must live on its own duplicate. */
    MPI_Comm passing;
    MPI_Comm_dup(comm, &passing);
    CHECK(mpcg_mpi_solver_create(passing, &a.matrix, TEXT("preconditioner.kind = 'amg'"), &solver) == MPCG_OK);
    MPI_Comm_free(&passing);
    for (int32_t reuse = MPCG_REUSE_NOTHING; reuse <= MPCG_REUSE_AUTO; reuse++) {
        for (int row = 0; row < s.n; row++) *entry(&s, row, row) += 0.01 * (row % 3);
        if (reuse == MPCG_REUSE_AGGREGATES) *entry(&s, 700, 700) = 1e30;
        release_share(&a);
        a = share_of(&s, EVEN, 0);
        set_rhs(&s);
        CHECK(mpcg_solver_update(solver, a.entries, a.values, 0, NULL, reuse) == MPCG_OK);
        const mpcg_solve_options tight = {.rtol = 1e-11, .zero_guess = 1};
        CHECK(gather(mpcg_solver_solve(solver, rows, a.b, a.x, &tight, NULL), &s, EVEN) == MPCG_OK);
        CHECK(is_exact(&s, 1e-6));
    }

    if (last) a.values[0] = NAN;
    CHECK(gather(mpcg_solver_update(solver, a.entries, a.values, 0, NULL, 0), &s, EVEN) == MPCG_ERROR_NOT_FINITE);
    CHECK(mpcg_solver_update(solver, a.entries - last, a.values, 0, NULL, 0) == MPCG_ERROR_INVALID_ARGUMENT);
    CHECK(mpcg_solver_solve(solver, rows, last ? NULL : a.b, a.x, NULL, NULL) == MPCG_ERROR_NULL_ARGUMENT);
    CHECK(mpcg_solver_set_coordinates(solver, last ? 7 : 2, rows, a.b) == MPCG_ERROR_INVALID_ARGUMENT);
    if (ranks > 1) {
        const int32_t status = last ? mpcg_solver_solve(solver, rows, a.b, a.x, NULL, NULL)
                                    : mpcg_solver_update(solver, a.entries, a.values, 0, NULL, 0);
        CHECK(gather(status, &s, EVEN) == MPCG_ERROR_RANKS_DISAGREE);
    }
    for (int row = 0; row < rows; row++) a.x[row] = 1;
    CHECK(mpcg_solver_set_near_null_space(solver, 1, 1, rows, a.x) == MPCG_OK);
    CHECK(gather(mpcg_solver_solve(solver, rows, a.b, a.x, NULL, NULL), &s, EVEN) == MPCG_OK && is_exact(&s, 1e-4));
    mpcg_solver_destroy(solver);
    release_share(&a);
    release(&s);
}

static int32_t keep(void *kept, const mpcg_iteration *iteration) {
    *(mpcg_iteration *)kept = *iteration;
    return 0;
}

static void columns_and_own_preconditioner(Split split) {
    CASE("columns and a preconditioner of the host's, split %d", (int)split);
    enum { COLUMNS = 3 };
    System s = grid(12);
    Share a = share_of(&s, split, 0);
    const int rows = (int)a.matrix.rows, first = first_row(s.n, rank, split), last = rank == ranks - 1;
    double *b = right_hand_sides(&s, COLUMNS, s.n), *x = zeroed(COLUMNS * rows, 8);
    int32_t statuses[COLUMNS];
    mpcg_solver *solver;
    CHECK(mpcg_mpi_solver_create(comm, &a.matrix, TEXT(JACOBI "solver.recycle = false"), &solver) == MPCG_OK);
#define SOLVE_MANY(columns) mpcg_solver_solve_many(solver, rows, columns, b + first, s.n, x, rows, NULL, statuses, NULL)
    b[2 * s.n - 1] = NAN;
    CHECK(gather(SOLVE_MANY(COLUMNS), &s, split) == MPCG_ERROR_NOT_FINITE && said("column 2"));
    CHECK(statuses[0] == MPCG_OK && statuses[1] == MPCG_ERROR_NOT_FINITE && statuses[2] == MPCG_OK);
    CHECK(solves_column(&s, 0, x, first, rows) && solves_column(&s, 2, x + 2 * rows, first, rows));
    if (ranks > 1) CHECK(SOLVE_MANY(COLUMNS - last) == MPCG_ERROR_RANKS_DISAGREE);

    /* After one iteration from zero, x is the change. */
    mpcg_iteration seen;
    const mpcg_solve_options once = {.max_iterations = 1, .zero_guess = 1, .monitor = keep, .user_data = &seen};
    CHECK(gather(mpcg_solver_solve(solver, rows, a.b, a.x, &once, NULL), &s, split) == MPCG_ITERATION_LIMIT);
    int changed = 0;
    for (int row = 0; row < s.n; row++) changed = fabs(s.x[row]) > fabs(s.x[changed]) ? row : changed;
    CHECK(seen.largest_change_row == changed && fabs(seen.largest_change / s.x[changed] - 1) < 1e-4);

    const mpcg_solve_options cold = {.zero_guess = 1};
    Diagonal own = {.system = &s, .first = first};
    if (ranks > 1) CHECK(mpcg_solver_set_preconditioner(solver, last ? divide : NULL, &own) == MPCG_ERROR_RANKS_DISAGREE);
    CHECK(mpcg_solver_set_preconditioner(solver, divide, &own) == MPCG_OK);
    CHECK(gather(mpcg_solver_solve(solver, rows, a.b, a.x, &cold, &report), &s, split) == MPCG_OK && is_exact(&s, 1e-5));
    CHECK(same(report.preconditioner, "user") && own.calls >= iterations(&report) && report.error_estimate <= 1e-5);
    if (rank == 1 % ranks) own.fails_at = own.calls + 3;
    CHECK(gather(mpcg_solver_solve(solver, rows, a.b, a.x, &cold, &report), &s, split) == MPCG_OK && is_exact(&s, 1e-5));
    CHECK(report.fell_back);
    mpcg_solver_destroy(solver);
    free(b);
    free(x);
    release_share(&a);
    release(&s);
}

/* Two groups solve different systems at once, while a receive of the host's is waiting for any message. */
static void sub_communicators(void) {
    CASE("sub-communicators");
    MPI_Comm half;
    MPI_Request pending;
    const int colour = rank % 2;
    int received = 0, sent = 77;
    MPI_Comm_split(MPI_COMM_WORLD, colour, -rank, &half);
    use(half);
    MPI_Irecv(&received, 1, MPI_INT, MPI_ANY_SOURCE, MPI_ANY_TAG, half, &pending);
    System s = grid(14 + colour);
    Share a = share_of(&s, EVEN_RANKS_EMPTY, BASE_ONE);
    memcpy(s.x, s.b, s.n * sizeof(double));
    const int32_t rows = (int32_t)a.matrix.rows;
    const int32_t status = mpcg_mpi_solve(half, rows, a.row_ptr, a.col_idx, a.values, a.x, a.x, NULL, &report);
    CHECK(gather(status, &s, a.split) == MPCG_OK && relative_residual(&s) <= 1e-8);
    MPI_Send(&sent, 1, MPI_INT, rank, 0, half);
    MPI_Wait(&pending, MPI_STATUS_IGNORE);
    CHECK(received == sent);
    release_share(&a);
    release(&s);
    use(MPI_COMM_WORLD);
    MPI_Comm_free(&half);
}

static int32_t solve_nothing(MPI_Comm on) { return mpcg_mpi_solve(on, 0, NULL, NULL, NULL, NULL, NULL, NULL, NULL); }

int main(int argc, char **argv) {
    /* Freed arrays must go back to the system, or a memory limit would not bite. */
    mallopt(M_MMAP_THRESHOLD, 1 << 16);
    CHECK(solve_nothing(MPI_COMM_WORLD) == MPCG_ERROR_INVALID_ARGUMENT && said("MPI must be running"));
    MPI_Init(&argc, &argv);
    use(MPI_COMM_WORLD);
    CHECK(solve_nothing(MPI_COMM_NULL) == MPCG_ERROR_INVALID_ARGUMENT && solve_nothing(MPI_COMM_SELF) == MPCG_OK);
    CHECK(mpcg_solve_distributed(NULL, NULL, NULL, NULL, NULL, NULL, NULL) == MPCG_ERROR_NULL_ARGUMENT);
    policies_and_preconditioners();
    multigrid_couples_the_ranks();
    matrices_of_real_codes();
    faults_on_one_rank(0);
    faults_on_one_rank(ranks - 1);
    if (ranks == 2 || ranks == 3) one_rank_runs_out_of_memory();
    handle();
    columns_and_own_preconditioner(EVEN);
    columns_and_own_preconditioner(EVEN_RANKS_EMPTY);
    sub_communicators();
    MPI_Finalize();
    return failures != 0;
}
