/* Every serial function of mpcg.h, used rightly and wrongly. Runs in a folder of its own. */
#include "support.h"

static int32_t solve(System *s, const char *policy_file, mpcg_report *report) {
    return mpcg_solve(s->n, s->row_ptr, s->col_idx, s->values, s->b, s->x, policy_file, report);
}

static void names(const char *version) {
    CHECK(same(mpcg_version(), version));
    CHECK(same(mpcg_status_name(MPCG_OK), "MPCG_OK"));
    CHECK(same(mpcg_status_name(MPCG_ERROR_BAD_INDEX), "MPCG_ERROR_BAD_INDEX"));
    CHECK(same(mpcg_status_name(77), "unknown"));
    CHECK(same(mpcg_last_error(), ""));
}

static void one_shot(System *s) {
    mpcg_report report;
    CHECK(solve(s, NULL, &report) == MPCG_OK && relative_residual(s) <= 1e-8);
    CHECK(report.status == MPCG_OK && same(report.message, "") && same(report.policy, "adaptive"));
    CHECK(fabs(report.relative_residual / relative_residual(s) - 1) < 1e-2 || report.relative_residual < 1e-13);
    CHECK(report.storage == MPCG_STORAGE_FULL && report.index_base == 0 && report.threads == 1);
    CHECK(report.worst_row >= 0 && report.worst_row < s->n && report.kernels[0] && report.preconditioner[0]);
    CHECK(solve(s, "", &report) == MPCG_OK && report.initial_residual < 1e-6 && is_exact(s, 1e-5));

    CASE("b is x");
    memcpy(s->x, s->b, s->n * sizeof(double));
    CHECK(mpcg_solve(s->n, s->row_ptr, s->col_idx, s->values, s->x, s->x, NULL, &report) == MPCG_OK);
    CHECK(relative_residual(s) <= 1e-8);
    CHECK(fabs(report.residual - report.relative_residual * report.initial_residual) <= 1e-6 * report.residual);

    CASE("no rows");
    CHECK(mpcg_solve(0, NULL, NULL, NULL, NULL, NULL, NULL, &report) == MPCG_OK && report.worst_row == -1);
    CHECK(mpcg_solve(0, s->row_ptr, NULL, NULL, NULL, NULL, NULL, NULL) == MPCG_OK);
}

/* The call must fail with this status and message, and leave x alone. */
static void refused(System *s, const mpcg_matrix *matrix, const mpcg_config *config, int32_t status,
                    const char *words) {
    CASE("%s", words);
    mpcg_report report;
    fill_x(s, 7);
    CHECK(mpcg_solve_matrix(matrix, config, s->b, s->x, NULL, &report) == status && said(words) && x_is(s, 7));
    CHECK(report.status == status && same(report.message, mpcg_last_error()) && iterations(&report) == 0);
    CHECK(report.relative_residual > 1 && report.worst_row == -1 && same(report.preconditioner, ""));
    CHECK(mpcg_solve_matrix(matrix, config, s->x, s->x, NULL, NULL) == status && x_is(s, 7));
    mpcg_solver *solver = (mpcg_solver *)&report;
    CHECK(mpcg_solver_create(matrix, config, &solver) == status && said(words) && solver == NULL);
}

#define REFUSED_WITH(place, value, status, words)                                                            \
    do {                                                                                                     \
        char saved[sizeof(place)];                                                                           \
        memcpy(saved, &(place), sizeof saved);                                                               \
        (place) = (value);                                                                                   \
        refused(s, &a, NULL, MPCG_ERROR_##status, words);                                                    \
        memcpy(&(place), saved, sizeof saved);                                                               \
    } while (0)

static void bad_arguments(System *s) {
    mpcg_matrix a = matrix_of(s);
    const int64_t wide[1] = {0};
    refused(s, NULL, NULL, MPCG_ERROR_NULL_ARGUMENT, "matrix is NULL");
    REFUSED_WITH(a.row_ptr, NULL, NULL_ARGUMENT, "row_ptr is NULL");
    REFUSED_WITH(a.col_idx, NULL, NULL_ARGUMENT, "col_idx is NULL");
    REFUSED_WITH(a.values, NULL, NULL_ARGUMENT, "values is NULL");
    REFUSED_WITH(a.values, (const double *)((uintptr_t)s->values + 4), INVALID_ARGUMENT, "aligned");
    REFUSED_WITH(a.rows, -1, INVALID_ARGUMENT, "rows is -1");
    REFUSED_WITH(a.rows, (int64_t)INT32_MAX + 1, TOO_LARGE, "2147483648 rows");
    REFUSED_WITH(a.entries, s->entries - 1, BAD_ROW_POINTER, "delimits");
    REFUSED_WITH(a.col_idx64, wide, INVALID_ARGUMENT, "col_idx and col_idx64");
    REFUSED_WITH(a.row_idx, s->col_idx, INVALID_ARGUMENT, "row_ptr and row_idx");
    REFUSED_WITH(a.storage, 9, INVALID_ARGUMENT, "storage is 9");
    REFUSED_WITH(a.storage, MPCG_STORAGE_UPPER, BAD_INDEX, "triangle");
    REFUSED_WITH(a.reserved[COUNT(a.reserved) - 1], 1, INVALID_ARGUMENT, "reserved");
    REFUSED_WITH(a.fault, "the binding's fault", INVALID_ARGUMENT, "the binding's fault");
    REFUSED_WITH(s->row_ptr[0], 2, BAD_ROW_POINTER, "starts at 2");
    REFUSED_WITH(s->row_ptr[5], INT32_MAX, BAD_ROW_POINTER, "row 5");
    REFUSED_WITH(s->row_ptr[s->n], -1, BAD_ROW_POINTER, "to -1");
    REFUSED_WITH(s->col_idx[9], 12345, BAD_INDEX, "12345");
    REFUSED_WITH(*entry(s, 17, 18), NAN, NOT_FINITE, "17");
    REFUSED_WITH(*entry(s, 17, 18), -0.1, UNSYMMETRIC, "18");
    REFUSED_WITH(*entry(s, 23, 23), 0, ZERO_DIAGONAL, "23");
    refused(s, &a, &(mpcg_config){.policy_file = "absent.toml"}, MPCG_ERROR_POLICY_FILE, "absent.toml");
    refused(s, &a, TEXT("solver.rtoll = 1"), MPCG_ERROR_CONFIG, "rtoll");
    refused(s, &a, TEXT("\xff"), MPCG_ERROR_INVALID_ARGUMENT, "UTF-8");
    refused(s, &a, &(mpcg_config){.policy_file = "a", .policy_text = "b"}, MPCG_ERROR_INVALID_ARGUMENT, "both");

    CASE("vectors and options");
    CHECK(mpcg_solve_matrix(&a, NULL, NULL, s->x, NULL, NULL) == MPCG_ERROR_NULL_ARGUMENT && said("b is"));
    CHECK(mpcg_solve_matrix(&a, NULL, s->b, NULL, NULL, NULL) == MPCG_ERROR_NULL_ARGUMENT && said("x is"));
    CHECK(mpcg_solve_matrix(&a, NULL, s->x + 1, s->x, NULL, NULL) == MPCG_ERROR_INVALID_ARGUMENT);
    const mpcg_solve_options bad[] = {{.rtol = -2}, {.atol = NAN}, {.max_iterations = -2}, {.reserved = {1}}};
    for (int i = 0; i < COUNT(bad); i++) {
        CHECK(mpcg_solve_matrix(&a, NULL, s->b, s->x, &bad[i], NULL) == MPCG_ERROR_INVALID_ARGUMENT);
    }
    CHECK(mpcg_solver_create(&a, NULL, NULL) == MPCG_ERROR_NULL_ARGUMENT && x_is(s, 7));
    CHECK(solve(s, NULL, NULL) == MPCG_OK && same(mpcg_last_error(), ""));
}

enum { WIDE_ROWS = 1, WIDE_COLUMNS = 2, BASE_ONE = 4, TRIPLETS = 8, OWN_DIAGONAL = 16, BY_COLUMNS = 32 };

static void solve_in_form(System *s, int form, int32_t storage) {
    CASE("form %d, storage %d", form, storage);
    const int base = form & BASE_ONE ? 1 : 0;
    const int outer_first = (storage == MPCG_STORAGE_UPPER) == !(form & BY_COLUMNS);
    int64_t *rows64 = zeroed(s->entries, 8), *columns64 = zeroed(s->entries, 8), entries = 0;
    int32_t *rows32 = zeroed(s->entries, 4), *columns32 = zeroed(s->entries, 4);
    double *values = zeroed(s->entries, 8), *diagonal = zeroed(s->n, 8);
    rows64[0] = base;
    for (int row = 0; row < s->n; row++) {
        for (int k = s->row_ptr[row + 1] - 1; k >= s->row_ptr[row]; k--) {
            const int column = s->col_idx[k];
            if (column == row && form & OWN_DIAGONAL) {
                diagonal[row] = s->values[k];
            } else if (storage == MPCG_STORAGE_FULL || column == row || (row < column) == outer_first) {
                if (form & TRIPLETS) rows64[entries] = row + base;
                columns64[entries] = column + base;
                values[entries++] = s->values[k];
            }
        }
        if (!(form & TRIPLETS)) rows64[row + 1] = entries + base;
    }
    for (int k = 0; k < s->entries; k++) {
        rows32[k] = (int32_t)rows64[k];
        columns32[k] = (int32_t)columns64[k];
    }

    mpcg_matrix a = {.rows = s->n, .values = values, .storage = storage, .by_columns = form & BY_COLUMNS};
    if (form & TRIPLETS) {
        a.entries = entries;
        a.index_base = base;
        if (form & WIDE_ROWS) a.row_idx64 = rows64; else a.row_idx = rows32;
    } else {
        if (form & WIDE_ROWS) a.row_ptr64 = rows64; else a.row_ptr = rows32;
    }
    if (form & WIDE_COLUMNS) a.col_idx64 = columns64; else a.col_idx = columns32;
    if (form & OWN_DIAGONAL) a.diagonal = diagonal;

    mpcg_report report;
    mpcg_solver *solver;
    fill_x(s, 0);
    CHECK(mpcg_solve_matrix(&a, NULL, s->b, s->x, NULL, &report) == MPCG_OK && relative_residual(s) <= 1e-8);
    CHECK(report.storage == storage && report.index_base == base);
    CHECK(mpcg_solver_create(&a, NULL, &solver) == MPCG_OK && mpcg_solver_entries(solver) == entries);
    for (int k = 0; k < entries; k++) values[k] *= -1;
    for (int row = 0; row < s->n; row++) diagonal[row] *= -1;
    CHECK(mpcg_solver_update(solver, entries, values, s->n, a.diagonal, MPCG_REUSE_NOTHING) == MPCG_OK);
    CHECK(mpcg_solver_solve(solver, s->n, s->b, s->x, NULL, &report) == MPCG_OK && report.negative_definite);
    for (int row = 0; row < s->n; row++) s->x[row] *= -1;
    CHECK(relative_residual(s) <= 1e-8);
    mpcg_solver_destroy(solver);
    void *arrays[] = {rows64, columns64, rows32, columns32, values, diagonal};
    for (int i = 0; i < COUNT(arrays); i++) free(arrays[i]);
}

static void forms(void) {
    System s = grid(4);
    for (int form = 0; form < 2 * BY_COLUMNS; form++) {
        if (form & TRIPLETS && form & BY_COLUMNS) continue;
        for (int32_t storage = MPCG_STORAGE_FULL; storage <= MPCG_STORAGE_LOWER; storage++) {
            solve_in_form(&s, form, storage);
        }
    }
    CASE("only a diagonal");
    const mpcg_matrix diagonal = {.rows = s.n, .diagonal = s.exact};
    CHECK(mpcg_solve_matrix(&diagonal, NULL, s.exact, s.x, NULL, NULL) == MPCG_OK && x_is(&s, 1));
    release(&s);
}

static void configuration(System *s) {
    const char *toml = JACOBI "policy.kind = 'fixed'\n[equation.pressure.policy]\nkind = 'double'\n";
    FILE *file = fopen("policy.toml", "w");
    CHECK(file && fputs(toml, file) >= 0 && fclose(file) == 0);
    const mpcg_matrix a = matrix_of(s);
    const mpcg_config sources[] = {{.policy_file = "policy.toml"}, {.policy_text = toml}};
    for (int i = 0; i < COUNT(sources); i++) {
        mpcg_config config = sources[i];
        mpcg_report report;
        fill_x(s, 0);
        CHECK(mpcg_solve_matrix(&a, &config, s->b, s->x, NULL, &report) == MPCG_OK && same(report.policy, "fixed"));
        CHECK(report.switch_tolerance == 1e-5 && report.switch_reason == MPCG_SWITCH_TOLERANCE_REACHED);
        config.equation = "pressure";
        fill_x(s, 0);
        CHECK(mpcg_solve_matrix(&a, &config, s->b, s->x, NULL, &report) == MPCG_OK && same(report.policy, "double"));
        CHECK(report.single_iterations == 0 && report.switch_tolerance == 0 && report.condition_estimate > 10);
        CHECK(same(report.preconditioner, "jacobi") && relative_residual(s) <= 1e-8);
    }
}

typedef struct {
    mpcg_solver *solver;
    int64_t seen;
} Watch;

static int32_t cancel_fifth(void *user_data, const mpcg_iteration *iteration) {
    Watch *watch = user_data;
    CHECK(iteration->number == ++watch->seen && iteration->precision == 32);
    CHECK(iteration->residual > iteration->relative_residual && iteration->relative_residual > 0);
    CHECK(mpcg_solver_update(watch->solver, 0, NULL, 0, NULL, 0) == MPCG_ERROR_INVALID_ARGUMENT && said("in use"));
    return watch->seen == 5;
}

static void handle(System *s) {
    mpcg_solver *solver;
    mpcg_report report;
    System copy = grid(12);
    const mpcg_matrix a = matrix_of(&copy);
    /* With recycling, a right-hand side that comes again would need no iteration. */
    CHECK(mpcg_solver_create(&a, TEXT(JACOBI "solver.recycle = false"), &solver) == MPCG_OK);
    memset(copy.values, 0xff, copy.entries * sizeof(double));
    release(&copy);
    CHECK(mpcg_solver_rows(solver) == s->n && mpcg_solver_entries(solver) == s->entries);
#define SOLVE(...) \
    mpcg_solver_solve(solver, s->n, s->b, s->x, &(mpcg_solve_options){.zero_guess = 1, __VA_ARGS__}, &report)

    fill_x(s, NAN);
    CHECK(SOLVE(.rtol = 1e-3) == MPCG_OK && relative_residual(s) <= 1e-3 && relative_residual(s) > 1e-6);
    CHECK(SOLVE(.rtol = 0) == MPCG_OK && relative_residual(s) <= 1e-8);
    CHECK(SOLVE(.rtol = MPCG_ZERO, .atol = 1e-10) == MPCG_OK && relative_residual(s) <= 1e-11);
    CHECK(SOLVE(.rtol = MPCG_ZERO) == MPCG_STAGNATED && relative_residual(s) <= 1e-13 && mpcg_last_error()[0]);
    CHECK(SOLVE(.rtol = 0.9, .min_iterations = 9) == MPCG_OK && iterations(&report) >= 9);
    CHECK(SOLVE(.max_iterations = 3) == MPCG_ITERATION_LIMIT && iterations(&report) == 3);
    CHECK(report.message[0] && same(report.message, mpcg_last_error()) && relative_residual(s) < 1);
    CHECK(SOLVE(.max_iterations = MPCG_ZERO) == MPCG_ITERATION_LIMIT && x_is(s, 0));
    Watch watch = {solver, 0};
    CHECK(SOLVE(.monitor = cancel_fifth, .user_data = &watch) == MPCG_CANCELLED && iterations(&report) == 5);

    for (int32_t reuse = MPCG_REUSE_NOTHING; reuse <= MPCG_REUSE_AUTO; reuse++) {
        for (int row = 0; row < s->n; row++) *entry(s, row, row) += 0.01 * (row % 3);
        CHECK(mpcg_solver_update(solver, s->entries, s->values, 0, NULL, reuse) == MPCG_OK);
        CHECK(SOLVE(.rtol = 0) == MPCG_OK && relative_residual(s) <= 1e-8);
    }

    CASE("misuse of a handle");
    const int32_t invalid = MPCG_ERROR_INVALID_ARGUMENT, null = MPCG_ERROR_NULL_ARGUMENT;
    CHECK(mpcg_solver_update(solver, s->entries - 1, s->values, 0, NULL, 0) == invalid && said("values"));
    CHECK(mpcg_solver_update(solver, s->entries, s->values, 0, NULL, 4) == invalid && said("reuse"));
    CHECK(mpcg_solver_update(solver, s->entries, s->values, s->n, s->b, 0) < 0 && said("diagonal"));
    CHECK(mpcg_solver_update(solver, s->entries, NULL, 0, NULL, 0) == null);
    CHECK(mpcg_solver_solve(solver, s->n + 1, s->b, s->x, NULL, NULL) == invalid && said("145"));
    CHECK(mpcg_solver_set_coordinates(solver, 4, s->n, s->b) == invalid);
    CHECK(mpcg_solver_set_coordinates(solver, 2, s->n, NULL) == null);
    CHECK(mpcg_solver_set_near_null_space(solver, 1, -1, s->n, s->b) == invalid);
    CHECK(SOLVE(.rtol = 0) == MPCG_OK && relative_residual(s) <= 1e-8);
    CHECK(mpcg_solver_solve(NULL, s->n, s->b, s->x, NULL, NULL) == null);
    CHECK(mpcg_solver_rows(NULL) == -1 && mpcg_solver_entries(NULL) == -1);
    mpcg_solver_destroy(solver);
    mpcg_solver_destroy(NULL);
    CHECK(said("solver is NULL"));
}

static void many_columns(System *s) {
    enum { COLUMNS = 11, LDB = 150, LDX = 147, LENGTH = (COLUMNS - 1) * LDX + 144 };
    const char *configs[] = {JACOBI, "preconditioner.kind = 'cholesky'"};
    const mpcg_matrix a = matrix_of(s);
    for (int i = 0; i < COUNT(configs); i++) {
        CASE("columns, %s", configs[i]);
        double *b = right_hand_sides(s, COLUMNS, LDB), *x = zeroed(LENGTH, 8);
        int32_t statuses[COLUMNS];
        mpcg_report reports[COLUMNS];
        mpcg_solver *solver;
        CHECK(mpcg_solver_create(&a, TEXT(configs[i]), &solver) == MPCG_OK);
        for (int k = 0; k < LENGTH; k++) x[k] = 7;
        const double good = b[2 * LDB + 5];
        b[2 * LDB + 5] = NAN;
        const int32_t status = mpcg_solver_solve_many(solver, s->n, COLUMNS, b, LDB, x, LDX, NULL, statuses, reports);
        CHECK(status == MPCG_ERROR_NOT_FINITE && said("column 3"));
        for (int k = 0; k < COLUMNS; k++) {
            CHECK(statuses[k] == (k == 2 ? status : MPCG_OK) && reports[k].status == statuses[k]);
            CHECK(k == 2 ? x[k * LDX] == 7 : solves_column(s, k, x + k * LDX, 0, s->n));
            CHECK(k == 2 || strstr(configs[i], reports[k].preconditioner));
            CHECK(k == 0 || (x[k * LDX - 1] == 7 && x[(k - 1) * LDX + s->n] == 7));
        }
        b[2 * LDB + 5] = good;

        const int32_t invalid = MPCG_ERROR_INVALID_ARGUMENT;
        CHECK(mpcg_solver_solve_many(solver, s->n, 2, b, s->n - 1, x, LDX, NULL, statuses, NULL) == invalid);
        CHECK(statuses[0] == invalid && statuses[1] == invalid);
        CHECK(mpcg_solver_solve_many(solver, s->n, -1, b, LDB, x, LDX, NULL, NULL, NULL) == invalid);
        CHECK(mpcg_solver_solve_many(solver, s->n, 2, b, LDB, b, LDX, NULL, NULL, NULL) == invalid);
        CHECK(mpcg_solver_solve_many(solver, s->n, 0, NULL, s->n, NULL, s->n, NULL, NULL, NULL) == MPCG_OK);

        CHECK(mpcg_solver_solve_many(solver, s->n, COLUMNS, b, LDB, b, LDB, NULL, NULL, NULL) == MPCG_OK);
        for (int k = 0; k < COLUMNS; k++) CHECK(solves_column(s, k, b + k * LDB, 0, s->n));
        mpcg_solver_destroy(solver);
        free(b);
        free(x);
    }
}

static void own_preconditioner(System *s) {
    const mpcg_matrix a = matrix_of(s);
    Diagonal own = {.system = s};
    mpcg_solver *solver;
    mpcg_report report;
    CHECK(mpcg_solver_create(&a, TEXT("preconditioner.kind = 'ic0'\nsolver.recycle = false"), &solver) == MPCG_OK);
    CHECK(mpcg_solver_set_preconditioner(solver, divide, &own) == MPCG_OK);
    CHECK(SOLVE(.rtol = 0) == MPCG_OK && is_exact(s, 1e-5));
    CHECK(same(report.preconditioner, "user") && !report.fell_back && own.calls >= iterations(&report));
    own.fails_at = own.calls + 3;
    CHECK(SOLVE(.rtol = 0) == MPCG_OK && is_exact(s, 1e-5) && report.fell_back);
    CHECK(mpcg_solver_set_preconditioner(solver, NULL, NULL) == MPCG_OK);
    own.calls = 0;
    CHECK(SOLVE(.rtol = 0) == MPCG_OK && is_exact(s, 1e-5) && same(report.preconditioner, "ic0") && own.calls == 0);
    mpcg_solver_destroy(solver);
    CHECK(mpcg_solver_set_preconditioner(NULL, divide, &own) == MPCG_ERROR_NULL_ARGUMENT);
}

static int32_t keep(void *kept, const mpcg_iteration *iteration) {
    *(mpcg_iteration *)kept = *iteration;
    return 0;
}

/* After one iteration from zero, x is the change. */
static void extremes(System *s) {
    const mpcg_matrix a = matrix_of(s);
    mpcg_iteration seen;
    const mpcg_solve_options once = {.max_iterations = 1, .monitor = keep, .user_data = &seen};
    CHECK(mpcg_solve_matrix(&a, TEXT(JACOBI), s->b, s->x, &once, NULL) == MPCG_ITERATION_LIMIT);
    int changed = 0, worst = 0;
    for (int row = 0; row < s->n; row++) {
        s->b[row] -= row_product(s, row, s->x);
        if (fabs(s->x[row]) > fabs(s->x[changed])) changed = row;
        if (fabs(s->b[row]) > fabs(s->b[worst])) worst = row;
    }
    CHECK(seen.largest_change_row == changed && fabs(seen.largest_change / s->x[changed] - 1) < 1e-4);
    CHECK(seen.largest_residual_row == worst && fabs(seen.largest_residual / s->b[worst] - 1) < 1e-4);
}

static void success(System *s) {
    mpcg_report report;
    CASE("two unknowns tied by a penalty");
    const double penalty = 1e9;
    System tied = {2, 4, (int32_t[]){0, 2, 4}, (int32_t[]){0, 1, 0, 1},
                   (double[]){2 + penalty, -1 - penalty, -1 - penalty, 2 + penalty},
                   (double[]){1 - penalty, 1 + penalty}, (double[2]){0}, (double[]){0.5, 1.5}};
    CHECK(solve(&tied, NULL, &report) == MPCG_OK && is_exact(&tied, 1e-4) && report.error_estimate <= 1e-5);

    CASE("a tolerance out of reach");
    const mpcg_matrix a = matrix_of(s);
    CHECK(mpcg_solve_matrix(&a, TEXT("solver.rtol = 1e-19"), s->b, s->x, NULL, &report) == MPCG_STAGNATED);
    CHECK(report.at_rounding_floor == 1 && is_exact(s, 1e-12));

    CASE("b out of balance");
    neumann(s);
    for (int row = 0; row < s->n; row++) s->b[row] += 0.25;
    CHECK(solve(s, NULL, &report) == MPCG_INCONSISTENT && is_exact(s, 1e-5) && said("singular"));
    CHECK(same(mpcg_status_name(report.status), "MPCG_INCONSISTENT"));
}

/* The two halves of a grid stand for the components of a displacement. */
static void nodes_and_coordinates(void) {
    System s = grid(12);
    const int points = s.n / 2;
    int32_t *nodes = zeroed(s.n, 4), *components = zeroed(s.n, 4);
    for (int row = 0; row < s.n; row++) {
        nodes[row] = row % points;
        components[row] = row / points;
    }
    mpcg_matrix a = matrix_of(&s);
    mpcg_solver *solver;
    CHECK(mpcg_solver_create(&a, TEXT("preconditioner.kind = 'amg'"), &solver) == MPCG_OK);
    CHECK(mpcg_solver_set_nodes(solver, s.n - 1, nodes, components) == MPCG_ERROR_INVALID_ARGUMENT);
    CHECK(mpcg_solver_set_nodes(solver, s.n, nodes, NULL) == MPCG_ERROR_NULL_ARGUMENT);
    CHECK(mpcg_solver_set_nodes(solver, s.n, nodes, components) == MPCG_OK);
    CHECK(mpcg_solver_set_coordinates(solver, 2, s.n - 2, s.exact) < 0 && said("72 nodes"));
    CHECK(mpcg_solver_set_coordinates(solver, 2, s.n, s.exact) == MPCG_OK);
    CHECK(mpcg_solver_solve(solver, s.n, s.b, s.x, NULL, NULL) == MPCG_OK && relative_residual(&s) <= 1e-8);
    mpcg_solver_destroy(solver);

    const mpcg_solve_options cold = {.zero_guess = 1};
    a.nodes = nodes;
    a.components = components;
    a.coordinates = s.exact;
    a.dimensions = 2;
    a.points = points - 1;
    CHECK(mpcg_solve_matrix(&a, NULL, s.b, s.x, &cold, NULL) < 0 && said("72 nodes"));
    a.points = points;
    CHECK(mpcg_solve_matrix(&a, NULL, s.b, s.x, &cold, NULL) == MPCG_OK && relative_residual(&s) <= 1e-8);
    free(nodes);
    free(components);
    release(&s);
}

/* Flipping the sign of scattered unknowns hides the constant vector from multigrid. */
static void near_null_space(void) {
    System s = grid(64);
    double *signs = zeroed(s.n, 8);
    for (int row = 0; row < s.n; row++) signs[row] = s.exact[row] > 1.5 ? 1 : -1;
    for (int row = 0; row < s.n; row++) {
        for (int k = s.row_ptr[row]; k < s.row_ptr[row + 1]; k++) s.values[k] *= signs[row] * signs[s.col_idx[k]];
    }
    const mpcg_matrix a = matrix_of(&s);
    const mpcg_solve_options cold = {.zero_guess = 1};
    mpcg_solver *solver;
    mpcg_report without, with;
    CHECK(mpcg_solver_create(&a, TEXT("preconditioner.kind = 'amg'"), &solver) == MPCG_OK);
    CHECK(mpcg_solver_solve(solver, s.n, s.b, s.x, &cold, &without) == MPCG_OK);
    CHECK(mpcg_solver_set_near_null_space(solver, 1, 1, s.n, signs) == MPCG_OK);
    free(signs);
    CHECK(mpcg_solver_solve(solver, s.n, s.b, s.x, &cold, &with) == MPCG_OK && relative_residual(&s) <= 1e-8);
    CHECK(iterations(&with) < iterations(&without));
    mpcg_solver_destroy(solver);
    release(&s);
}

static void count_line(void *lines, int32_t level, const char *line) {
    CHECK(level >= MPCG_LOG_ERROR && level <= MPCG_LOG_DEBUG && line[0]);
    ((int *)lines)[level]++;
}

static void logging(System *s) {
    const mpcg_matrix a = matrix_of(s);
    const mpcg_solve_options cold = {.zero_guess = 1};
    int lines[5] = {0};
    CHECK(mpcg_set_log_callback(9, count_line, lines) == MPCG_ERROR_INVALID_ARGUMENT);
    CHECK(mpcg_set_log_callback(MPCG_LOG_INFO, count_line, lines) == MPCG_OK);
    mpcg_solve_matrix(&a, TEXT(JACOBI), s->b, s->x, &cold, NULL);
    CHECK(lines[MPCG_LOG_INFO] == 1 && lines[MPCG_LOG_DEBUG] == 0);
    CHECK(mpcg_set_log_callback(MPCG_LOG_DEBUG, count_line, lines) == MPCG_OK);
    mpcg_solve_matrix(&a, TEXT(JACOBI), s->b, s->x, &cold, NULL);
    CHECK(mpcg_set_log_callback(0, NULL, NULL) == MPCG_OK);
    mpcg_solve_matrix(&a, TEXT(JACOBI), s->b, s->x, &cold, NULL);
    CHECK(lines[MPCG_LOG_INFO] == 2 && lines[MPCG_LOG_DEBUG] > 0);
}

typedef struct {
    int created, released, destroyed, refreshes;
    int64_t kind;
    double tolerance;
} Plugin;

static int32_t plugin_create(void *user_data, mpcg_policy_options *options, void **state) {
    Plugin *plugin = user_data;
    const char *complaint = NULL, *first, *past;
    int32_t silent = 0;
    plugin->kind = MPCG_PLAN_REFRESH;
    mpcg_policy_options_integer(options, "kind", &plugin->kind);
    mpcg_policy_options_number(options, "tolerance", &plugin->tolerance);
    mpcg_policy_options_boolean(options, "silent", &silent);
    mpcg_policy_options_text(options, "complaint", &complaint);
    CHECK(mpcg_policy_options_key(options, 0, &first) == MPCG_OK && first && strchr("ktsc", first[0]));
    CHECK(mpcg_policy_options_key(options, 2, &past) == MPCG_OK && past == NULL);
    if (silent) return 42;
    if (complaint) return mpcg_policy_fail(complaint);
    plugin->created++;
    *state = plugin;
    return MPCG_OK;
}

static int32_t plugin_plan(void *state, const mpcg_problem *problem, mpcg_context *context, mpcg_plan *plan) {
    const Plugin *plugin = state;
    int64_t diameter;
    mpcg_probe probe;
    mpcg_trial trial;
    if (plugin->kind < 0) {
        CHECK(mpcg_context_probe(context, -1, &probe) == MPCG_ERROR_INVALID_ARGUMENT);
        CHECK(mpcg_context_note(context, "too late") == MPCG_ERROR_INVALID_ARGUMENT);
        return MPCG_OK;
    }
    CHECK(problem->rows == 144 && problem->nonzeros == 672 && same(problem->preconditioner, "jacobi"));
    CHECK(problem->rtol == 1e-8 && problem->atol == 0 && problem->initial_residual > 1);
    CHECK(mpcg_context_pseudo_diameter(context, &diameter) == MPCG_OK && diameter == 22);
    CHECK(mpcg_context_trial(context, &(mpcg_plan){.kind = MPCG_PLAN_DOUBLE}, &trial) == MPCG_OK);
    CHECK(trial.converged && trial.single_iterations == 0 && trial.double_iterations > 10);
    CHECK(mpcg_context_probe(context, 3, &probe) == MPCG_OK && probe.iterations == 3 && probe.mean_decay < 1);
    CHECK(mpcg_context_note(context, "one") == MPCG_OK && mpcg_context_note(context, "two") == MPCG_OK);
    plan->kind = (int32_t)plugin->kind;
    plan->switch_tolerance = plugin->tolerance;
    return MPCG_OK;
}

static int32_t plugin_at_refresh(void *state, const mpcg_refresh *refresh) {
    CHECK(refresh->count == ++((Plugin *)state)->refreshes && refresh->rows == 144 && refresh->gap < 1e-2);
    CHECK(refresh->residual < refresh->previous_residual && refresh->interval <= refresh->iterations);
    return refresh->count == 2;
}

static void plugin_release(void *state) { ((Plugin *)state)->released++; }
static void plugin_destroy(void *user_data) { ((Plugin *)user_data)->destroyed++; }

#define PLUGIN(options) TEXT(JACOBI "[policy]\nkind = 'Test.Plugin'\noptions = {" options "}")

static void plugins(System *s) {
    static Plugin plugin;
    const mpcg_policy table = {sizeof table,   &plugin,     plugin_destroy,   plugin_create,
                               plugin_release, plugin_plan, plugin_at_refresh};
    struct {
        mpcg_policy known;
        int64_t newer;
    } longer = {table, 1};
    longer.known.size = sizeof longer;
    const mpcg_matrix a = matrix_of(s);
    const mpcg_solve_options cold = {.zero_guess = 1};
    mpcg_report report;
    refused(s, &a, PLUGIN(""), MPCG_ERROR_CONFIG, "no policy is registered");
    CHECK(mpcg_policy_register("dotless", &table) == MPCG_ERROR_POLICY && plugin.destroyed == 0);
    CHECK(mpcg_policy_register(NULL, &table) == MPCG_ERROR_NULL_ARGUMENT);
    CHECK(mpcg_policy_register("a.b", NULL) == MPCG_ERROR_NULL_ARGUMENT);
    CHECK(mpcg_policy_register("a.b", &(mpcg_policy){.size = sizeof table}) == MPCG_ERROR_NULL_ARGUMENT);
    CHECK(mpcg_policy_register("a.b", &(mpcg_policy){.plan = plugin_plan}) == MPCG_ERROR_INVALID_ARGUMENT);
    CHECK(mpcg_policy_register("a.b", &longer.known) == MPCG_ERROR_INVALID_ARGUMENT);
    longer.newer = 0;
    CHECK(mpcg_policy_register("test.plugin", &longer.known) == MPCG_OK);

    CHECK(mpcg_solve_matrix(&a, PLUGIN("kind = 1, tolerance = 1e-3"), s->b, s->x, &cold, &report) == MPCG_OK);
    CHECK(relative_residual(s) <= 1e-8 && report.switch_tolerance == 1e-3 && report.trial_double_iterations > 10);
    CHECK(same(report.policy, "test.plugin") && same(report.notes, "one\ntwo"));
    refused(s, &a, PLUGIN("complaint = 'no thanks'"), MPCG_ERROR_POLICY, "no thanks");
    refused(s, &a, PLUGIN("silent = true"), MPCG_ERROR_POLICY, "returned 42");
    refused(s, &a, PLUGIN("tolerance = 'small'"), MPCG_ERROR_CONFIG, "must be a number");
    CHECK(mpcg_solve_matrix(&a, PLUGIN("kind = 5"), s->b, s->x, NULL, NULL) == MPCG_ERROR_POLICY && x_is(s, 7));
    CHECK(mpcg_solve_matrix(&a, PLUGIN("kind = -1"), s->b, s->x, NULL, NULL) == MPCG_ERROR_INVALID_ARGUMENT);

    CASE("a solver outlives its registration");
    mpcg_solver *solver;
    CHECK(mpcg_solver_create(&a, PLUGIN("kind = 0"), &solver) == MPCG_OK);
    CHECK(mpcg_policy_register("test.plugin", &table) == MPCG_OK && plugin.destroyed == 0);
    CHECK(mpcg_solver_solve(solver, s->n, s->b, s->x, &cold, &report) == MPCG_OK && relative_residual(s) <= 1e-8);
    CHECK(plugin.refreshes == 2 && report.switch_reason == MPCG_SWITCH_POLICY_DECISION);
    mpcg_solver_destroy(solver);
    CHECK(plugin.destroyed == 1 && plugin.created > 0 && plugin.released == plugin.created);
}

/* The thread's destructors have run by then. */
static void at_exit(void) {
    if (mpcg_solve(-1, NULL, NULL, NULL, NULL, NULL, NULL, NULL) >= 0 || !said("rows")) _Exit(1);
}

int main(int argc, char **argv) {
    names(argc > 1 ? argv[1] : "");
    atexit(at_exit);
    void (*const groups[])(System *) = {one_shot, bad_arguments, configuration, handle, many_columns,
                                          own_preconditioner, extremes, success, logging, plugins};
    for (int i = 0; i < COUNT(groups); i++) {
        System s = grid(12);
        CASE("group %d", i);
        groups[i](&s);
        release(&s);
    }
    forms();
    CASE("near-null space");
    nodes_and_coordinates();
    near_null_space();
    return failures != 0;
}
