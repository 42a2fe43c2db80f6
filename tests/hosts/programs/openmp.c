/* mpcg in a host that uses OpenMP. The test sets the environment, with OMP_NUM_THREADS=2. */
#define _GNU_SOURCE
#include <dirent.h>
#include <omp.h>
#include <sched.h>

#include "support.h"

enum { SIDE = 200 };

/* Counts mpcg's own threads, and checks that each may run on exactly so many processors. */
static int workers_on(int processors) {
    DIR *tasks = opendir("/proc/self/task");
    int count = 0;
    for (const struct dirent *task; (task = readdir(tasks));) {
        char path[300], name[32] = "";
        snprintf(path, sizeof path, "/proc/self/task/%s/comm", task->d_name);
        FILE *file = fopen(path, "r");
        if (!file) continue;
        if (fgets(name, sizeof name, file) && same(name, "mpcg\n")) {
            cpu_set_t allowed;
            CHECK(sched_getaffinity(atoi(task->d_name), sizeof allowed, &allowed) == 0);
            CHECK(CPU_COUNT(&allowed) == processors);
            count++;
        }
        fclose(file);
    }
    closedir(tasks);
    return count;
}

/* Solves with a new handle, which it leaves alive, and returns the threads that it used. */
static int threads_of_a_solve(mpcg_solver **solver) {
    System s = grid(SIDE);
    const mpcg_matrix a = matrix_of(&s);
    mpcg_report report = {0};
    CHECK(mpcg_solver_create(&a, NULL, solver) == MPCG_OK);
    CHECK(mpcg_solver_solve(*solver, s.n, s.b, s.x, NULL, &report) == MPCG_OK && relative_residual(&s) <= 1e-8);
    return (int)report.threads;
}

static void pinned(void) {
    cpu_set_t before, after;
    int processors = 0;
    for (int place = 0; place < omp_get_num_places(); place++) processors += omp_get_place_num_procs(place);
    CHECK(sched_getaffinity(0, sizeof before, &before) == 0 && CPU_COUNT(&before) == 1);
    mpcg_solver *solver;
    const int expected = processors > 1 ? 2 : 1;
    CHECK(threads_of_a_solve(&solver) == expected);
    /* A thread names itself once it first runs. */
    for (int waits = 0; waits < 1000 && workers_on(processors) < expected - 1; waits++) usleep(10000);
    CHECK(workers_on(processors) == expected - 1);
    CHECK(sched_getaffinity(0, sizeof after, &after) == 0 && CPU_EQUAL(&before, &after));
    mpcg_solver_destroy(solver);
}

static void in_a_region(void) {
#pragma omp parallel num_threads(2)
    {
        mpcg_solver *solver;
        CHECK(omp_get_num_threads() == 2 && threads_of_a_solve(&solver) == 1);
#pragma omp barrier
        CHECK(workers_on(0) == 0);
        mpcg_solver_destroy(solver);
    }
}

int main(int count, char **arguments) {
    if (count > 1 && same(arguments[1], "pinned")) pinned();
    else in_a_region();
    return failures != 0;
}
