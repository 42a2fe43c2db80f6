/* How mpcg treats the process that hosts it. The argument names one scenario. */
#define _GNU_SOURCE
#include <fenv.h>
#include <pthread.h>
#include <sys/wait.h>

#include "support.h"

#ifdef __x86_64__
#include <xmmintrin.h>
static unsigned control_word(void) { return _mm_getcsr(); }
static void flush_denormals(void) { _mm_setcsr(_mm_getcsr() | 0x8040); }
#else
static unsigned control_word(void) { return (unsigned)(fegetround() ^ fegetexcept() ^ fetestexcept(FE_ALL_EXCEPT)); }
static void flush_denormals(void) {}
#endif

static const mpcg_solve_options COLD = {.zero_guess = 1};
/* Enough rows for mpcg to use a second thread. */
enum { THREADED_SIDE = 300 };

static unsigned host_word;
static int callbacks[4], foreign_modes;

static void note_mode(int callback) {
    callbacks[callback]++;
    foreign_modes += control_word() != host_word;
}

static int32_t monitor(void *data, const mpcg_iteration *iteration) {
    (void)data, (void)iteration;
    note_mode(0);
    return 0;
}

static void logger(void *data, int32_t level, const char *line) {
    (void)data, (void)level, (void)line;
    note_mode(1);
}

static int32_t plan(void *state, const mpcg_problem *problem, mpcg_context *context, mpcg_plan *chosen) {
    (void)state, (void)problem, (void)chosen;
    mpcg_probe probe;
    note_mode(2);
    const int32_t status = mpcg_context_probe(context, 2, &probe);
    note_mode(2);
    return status;
}

static int32_t at_refresh(void *state, const mpcg_refresh *refresh) {
    (void)state, (void)refresh;
    note_mode(3);
    return 0;
}

/* Solves with every trap on, even that for inexact results, so any arithmetic in the host's mode kills. */
static int32_t solve_in_odd_mode(System *s, const char *toml, int flush, int rounding) {
    const mpcg_matrix a = matrix_of(s);
    const mpcg_solve_options options = {.rtol = 1e-9, .zero_guess = 1, .monitor = monitor};
    mpcg_solver *solver;
    mpcg_report report;
    fesetenv(FE_DFL_ENV);
    fesetround(rounding);
    if (flush) flush_denormals();
    /* Division by zero is left as a raised flag instead, which must survive. */
    volatile double zero = 0, infinite = 1 / zero;
    (void)infinite;
    feenableexcept(FE_ALL_EXCEPT & ~FE_DIVBYZERO);
    host_word = control_word();

    int32_t status = mpcg_solver_create(&a, TEXT(toml), &solver);
    if (status == MPCG_OK) status = mpcg_solver_update(solver, s->entries, s->values, 0, NULL, MPCG_REUSE_NOTHING);
    if (status == MPCG_OK) status = mpcg_solver_solve(solver, s->n, s->b, s->x, &options, &report);
    mpcg_solver_destroy(solver);
    const int32_t one_shot = mpcg_solve_matrix(&a, TEXT(toml), s->b, s->x, &options, &report);

    const int restored = control_word() == host_word && fetestexcept(FE_ALL_EXCEPT) == FE_DIVBYZERO;
    fesetenv(FE_DFL_ENV);
    CHECK(restored && foreign_modes == 0 && one_shot == status);
    return status;
}

static void floating_point(void) {
    const char *configs[] = {JACOBI "policy.kind = 'test.modes'", "policy.kind = 'knn'", "preconditioner.kind = 'ic0'",
                             "preconditioner.kind = 'amg'\nsolver.threads = 2"};
    const mpcg_policy policy = {.size = sizeof policy, .plan = plan, .at_refresh = at_refresh};
    mpcg_policy_register("test.modes", &policy);
    mpcg_set_log_callback(MPCG_LOG_DEBUG, logger, NULL);
    for (int i = 0; i < COUNT(configs); i++) {
        CASE("%s", configs[i]);
        System s = grid(strstr(configs[i], "threads") ? THREADED_SIDE : 20);
        CHECK(solve_in_odd_mode(&s, configs[i], 0, FE_TONEAREST) == MPCG_OK && relative_residual(&s) <= 1e-9);
        memcpy(s.exact, s.x, s.n * sizeof(double));
        CHECK(solve_in_odd_mode(&s, configs[i], 1, FE_UPWARD) == MPCG_OK && is_exact(&s, 0));
        s.values[3] = NAN;
        CHECK(solve_in_odd_mode(&s, configs[i], 1, FE_TONEAREST) == MPCG_ERROR_NOT_FINITE);
        release(&s);
    }
    for (int i = 0; i < COUNT(callbacks); i++) CHECK(callbacks[i] > 0);
}

static void forked_child(void) {
    System s = grid(THREADED_SIDE);
    const mpcg_matrix a = matrix_of(&s);
    const mpcg_config config = {.policy_text = "solver.threads = 2"};
    mpcg_solver *solver;
    mpcg_report report;
    CHECK(mpcg_solver_create(&a, &config, &solver) == MPCG_OK);
    CHECK(mpcg_solver_solve(solver, s.n, s.b, s.x, &COLD, &report) == MPCG_OK && report.threads == 2);
    const pid_t child = fork();
    CASE(child ? "parent" : "child");
    if (child == 0) alarm(100);
    CHECK(mpcg_solver_solve(solver, s.n, s.b, s.x, &COLD, NULL) == MPCG_OK && relative_residual(&s) <= 1e-8);
    mpcg_solver_destroy(solver);
    CHECK(mpcg_solve_matrix(&a, &config, s.b, s.x, &COLD, &report) == MPCG_OK && relative_residual(&s) <= 1e-8);
    CHECK(report.threads == 2);
    if (child == 0) _exit(failures != 0);
    int status;
    CHECK(waitpid(child, &status, 0) == child && status == 0);
}

enum { HOST_THREADS = 4 };
static pthread_barrier_t barrier;

/* Returns its argument if all went well. */
static void *own_handle(void *argument) {
    const int id = *(int *)argument;
    System s = grid(30 + id);
    const mpcg_matrix a = matrix_of(&s);
    const char *configs[] = {JACOBI, "policy.kind = 'knn'"};
    mpcg_solver *solver;
    char own_length[32];
    snprintf(own_length, sizeof own_length, "not %d", id);
    pthread_barrier_wait(&barrier);
    int good = mpcg_solver_create(&a, TEXT(configs[id % 2]), &solver) == MPCG_OK;
    for (int round = 0; round < 20; round++) {
        good &= mpcg_solver_solve(solver, s.n, s.b, s.x, &COLD, NULL) == MPCG_OK && relative_residual(&s) <= 1e-8;
        good &= mpcg_solver_solve(solver, id, s.b, s.x, NULL, NULL) == MPCG_ERROR_INVALID_ARGUMENT;
        pthread_barrier_wait(&barrier);
        good &= said(own_length);
    }
    mpcg_solver_destroy(solver);
    release(&s);
    return good ? argument : NULL;
}

static void host_threads(void) {
    pthread_t threads[HOST_THREADS];
    int ids[HOST_THREADS];
    pthread_barrier_init(&barrier, NULL, HOST_THREADS);
    for (int i = 0; i < HOST_THREADS; i++) {
        ids[i] = i;
        CHECK(pthread_create(&threads[i], NULL, own_handle, &ids[i]) == 0);
    }
    for (int i = 0; i < HOST_THREADS; i++) {
        void *result;
        CHECK(pthread_join(threads[i], &result) == 0 && result == &ids[i]);
    }
}

int main(int argc, char **argv) {
    const char *scenario = argc > 1 ? argv[1] : "";
    if (same(scenario, "floating-point")) floating_point();
    else if (same(scenario, "fork")) forked_child();
    else if (same(scenario, "threads")) host_threads();
    else return 2;
    return failures != 0;
}
