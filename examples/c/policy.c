/* A plug-in precision policy, selected and given its options by the configuration like a built-in one.
 *
 * It probes a few iterations. A system that converges fast gets one switch; any other stays in single
 * precision with refreshes until the running residual drifts from the true one.
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include <mpcg.h>

typedef struct {
    int64_t probe_iterations;
    double largest_gap;
} Cautious;

static int32_t create(void *user_data, mpcg_policy_options *options, void **state) {
    (void)user_data;
    Cautious settings = {.probe_iterations = 5, .largest_gap = 1e-2};
    /* A value of the wrong type fails the creation by itself. */
    mpcg_policy_options_integer(options, "probe_iterations", &settings.probe_iterations);
    mpcg_policy_options_number(options, "largest_gap", &settings.largest_gap);
    if (settings.largest_gap <= 0) return mpcg_policy_fail("largest_gap must be positive");

    Cautious *self = malloc(sizeof *self);
    if (!self) return mpcg_policy_fail("out of memory");
    *self = settings;
    *state = self;
    return MPCG_OK;
}

static int32_t plan(void *state, const mpcg_problem *problem, mpcg_context *context, mpcg_plan *chosen) {
    const Cautious *self = state;
    mpcg_probe probe;
    const int32_t status = mpcg_context_probe(context, self->probe_iterations, &probe);
    if (status != MPCG_OK) return status;
    if (probe.mean_decay < 0.3) {
        chosen->kind = MPCG_PLAN_SWITCH_AT;
        chosen->switch_tolerance = fmax(problem->rtol, 1e-6);
        return mpcg_context_note(context, "fast decay: one switch");
    }
    chosen->kind = MPCG_PLAN_REFRESH;
    return mpcg_context_note(context, "slow decay: refreshing");
}

static int32_t at_refresh(void *state, const mpcg_refresh *refresh) {
    const Cautious *self = state;
    return refresh->gap > self->largest_gap;
}

enum { ROWS = 200 };

int main(void) {
    const mpcg_policy cautious = {
        .size = sizeof cautious, .create = create, .release = free, .plan = plan, .at_refresh = at_refresh};
    const mpcg_config config = {.policy_text = "[policy]\n"
                                               "kind = 'example.cautious'\n"
                                               "options = { largest_gap = 1e-3 }\n"
                                               "[preconditioner]\n"
                                               "kind = 'jacobi'\n"};

    /* A chain of springs, as its upper triangle. The solution is all ones. */
    int32_t row_ptr[ROWS + 1] = {0}, col_idx[2 * ROWS], entries = 0;
    double values[2 * ROWS], b[ROWS] = {[0] = 1, [ROWS - 1] = 1}, x[ROWS] = {0};
    for (int row = 0; row < ROWS; row++) {
        for (int column = row; column <= row + 1 && column < ROWS; column++) {
            col_idx[entries] = column;
            values[entries++] = column == row ? 2 : -1;
        }
        row_ptr[row + 1] = entries;
    }
    const mpcg_matrix matrix = {
        .rows = ROWS, .row_ptr = row_ptr, .col_idx = col_idx, .values = values, .storage = MPCG_STORAGE_UPPER};

    mpcg_report report;
    if (mpcg_policy_register("example.cautious", &cautious) != MPCG_OK ||
        mpcg_solve_matrix(&matrix, &config, b, x, NULL, &report) != MPCG_OK) {
        fprintf(stderr, "%s\n", mpcg_last_error());
        return 1;
    }
    double error = 0;
    for (int row = 0; row < ROWS; row++) error = fmax(error, fabs(x[row] - 1));
    printf("policy: %s\nnotes: %s\nlargest error: %.1e\n", report.policy, report.notes, error);
    return error < 1e-4 ? 0 : 1;
}
