/* Under any limit on its address space, the host gets a right answer or MPCG_ERROR_OUT_OF_MEMORY.
 *
 * Each attempt runs in a child, with a little more room than the one before, so that one allocation after another is
 * the first to fail. The arguments are a scenario and a preconditioner. */
#define _GNU_SOURCE
#include <malloc.h>
#include <sys/wait.h>

#include "support.h"

enum { COLUMNS = 3, SUCCESSES_IN_A_ROW = 12 };
enum { SOLVED = 0, REFUSED = 10 };

static System s;
static mpcg_config config;
static mpcg_solver *solver;
static double *new_values, *loads, *solutions;

static int is_refusal(int32_t status) {
    CHECK(status == MPCG_OK || (status == MPCG_ERROR_OUT_OF_MEMORY && said("memory")));
    return status != MPCG_OK;
}

static int32_t solve(void) { return mpcg_solver_solve(solver, s.n, s.b, s.x, NULL, NULL); }

static int32_t create(void) {
    const mpcg_matrix a = matrix_of(&s);
    return mpcg_solver_create(&a, &config, &solver);
}

/* Each scenario returns whether a call was refused. */

static int one_shot(long spare) {
    const mpcg_matrix a = matrix_of(&s);
    limit_memory(spare);
    const int refused = is_refusal(mpcg_solve_matrix(&a, &config, s.b, s.x, NULL, NULL));
    CHECK(refused ? x_is(&s, 0) : is_exact(&s, 1e-4));
    return refused;
}

static int handle(long spare) {
    limit_memory(spare);
    if (is_refusal(create())) return CHECK(solver == NULL);
    const int refused = is_refusal(solve());
    limit_memory(-1);
    if (refused) CHECK(x_is(&s, 0) && solve() == MPCG_OK);
    CHECK(is_exact(&s, 1e-4));
    mpcg_solver_destroy(solver);
    return refused;
}

/* The handle has solved before. Whatever fails, it then solves the matrix that the update's status promised. */
static int update(long spare) {
    const int32_t reuse = (int32_t)(spare / 7 % (MPCG_REUSE_AUTO + 1));
    System updated = s;
    updated.values = new_values;
    updated.b = loads;
    set_rhs(&updated);
    limit_memory(spare);
    int refused = is_refusal(mpcg_solver_update(solver, s.entries, new_values, 0, NULL, reuse));
    if (!refused) s = updated;
    if (is_refusal(solve())) {
        refused = 1;
        limit_memory(-1);
        CHECK(x_is(&s, 0) && solve() == MPCG_OK);
    }
    CHECK(is_exact(&s, 1e-4));
    return refused;
}

static int many(long spare) {
    int32_t statuses[COLUMNS];
    limit_memory(spare);
    const int refused =
        is_refusal(mpcg_solver_solve_many(solver, s.n, COLUMNS, loads, s.n, solutions, s.n, NULL, statuses, NULL));
    for (int k = 0; k < COLUMNS; k++) {
        s.x = solutions + k * s.n;
        CHECK(is_refusal(statuses[k]) ? x_is(&s, 0) : solves_column(&s, k, s.x, 0, s.n));
    }
    return refused;
}

/* The host itself has used up the heap, down to the last free block. */
static void exhausted(void) {
    const mpcg_matrix a = matrix_of(&s);
    mpcg_report report;
    CHECK(create() == MPCG_OK);
    limit_memory(0);
    for (size_t size = 4096; size >= 8; size -= 8) {
        for (void *volatile block = &s; block;) block = malloc(size);
    }
    CHECK(is_refusal(mpcg_solve_matrix(&a, &config, s.b, s.x, NULL, &report)) && strstr(report.message, "memory"));
    CHECK(is_refusal(solve()) && is_refusal(mpcg_solver_update(solver, s.entries, new_values, 0, NULL, 0)));
    CHECK(is_refusal(mpcg_solver_solve_many(solver, s.n, 1, s.b, s.n, s.x, s.n, NULL, NULL, &report)) && x_is(&s, 0));
    mpcg_solver_destroy(solver);
}

/* Returns the number of refusals. */
static int sweep(int (*scenario)(long), long step) {
    int refusals = 0, successes = 0;
    /* The steps grow with the room, because the later allocations are the larger ones. */
    for (long spare = 0; successes < SUCCESSES_IN_A_ROW && failures < 5; spare += step + spare / 24) {
        CASE("%ld spare bytes", spare);
        const pid_t child = fork();
        if (child == 0) {
            failures = 0;
            const int refused = scenario(spare);
            _exit(failures ? 1 : refused ? REFUSED : SOLVED);
        }
        int status;
        CHECK(waitpid(child, &status, 0) == child && WIFEXITED(status));
        CHECK(WEXITSTATUS(status) == SOLVED || WEXITSTATUS(status) == REFUSED);
        refusals += WEXITSTATUS(status) == REFUSED;
        successes = status == 0 ? successes + 1 : 0;
    }
    return refusals;
}

/* A limit on the address space also stops the stack from growing, which no library can survive. */
static void grow_stack(void) {
    volatile char room[1 << 19];
    for (size_t k = 0; k < sizeof room; k += 1024) room[k] = 0;
}

int main(int argc, char **argv) {
    if (argc < 3) return 2;
    const int has_threads = same(argv[1], "threads");
    char toml[128];
    /* The larger of the built-in models, which is parsed for each call. */
    const char *policy = same(argv[1], "one-shot") && same(argv[2], "auto") ? "policy = {kind = 'knn', model = 'paper'}" : "";
    snprintf(toml, sizeof toml, "preconditioner.kind = '%s'\nsolver.threads = %d\n%s", argv[2], 1 + has_threads, policy);
    config.policy_text = toml;
    /* Freed arrays must go back to the system, or a limit would not bite. */
    mallopt(M_MMAP_THRESHOLD, 1 << 14);
    grow_stack();
    s = grid(has_threads ? 300 : 64);
    /* Few iterations keep the sweep short. */
    for (int row = 0; row < s.n; row++) *entry(&s, row, row) += has_threads ? 4 : 0.1;
    set_rhs(&s);
    loads = right_hand_sides(&s, COLUMNS, s.n);
    solutions = zeroed(COLUMNS * s.n, 8);
    new_values = zeroed(s.entries, 8);
    for (int row = 0; row < s.n; row++) {
        /* Some rows become fixed, so that the update has more to do than to copy. */
        for (int k = s.row_ptr[row]; k < s.row_ptr[row + 1]; k++) {
            new_values[k] = s.col_idx[k] == row ? 3 * s.values[k] : row % 97 ? 2 * s.values[k] : 0;
        }
    }

    const long step = has_threads ? 300000 : 12345;
    if (same(argv[1], "one-shot") || has_threads) {
        CHECK(sweep(one_shot, step) > 0);
    } else if (same(argv[1], "handle")) {
        CHECK(sweep(handle, step) > 0);
    } else if (same(argv[1], "exhausted")) {
        exhausted();
    } else if (same(argv[1], "many")) {
        CHECK(create() == MPCG_OK && sweep(many, step) > 0);
    } else {
        CHECK(same(argv[1], "update") && create() == MPCG_OK && solve() == MPCG_OK);
        fill_x(&s, 0);
        CHECK(sweep(update, step) > 0);
    }
    return failures != 0;
}
