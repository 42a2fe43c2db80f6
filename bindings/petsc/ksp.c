/* The KSP type "mpcg". See docs/petsc.md. */
#include "plugin.h"

/* As KSPCreate sets them. */
static const PetscReal DEFAULT_RTOL = 1e-5, DEFAULT_ATOL = 1e-50;
static const PetscInt DEFAULT_MAX_IT = 10000;

#if PETSC_VERSION_LT(3, 23, 0)
typedef PetscOptionItems *OptionItems;
#else
typedef PetscOptionItems OptionItems;
#endif

typedef struct {
    char policy_file[PETSC_MAX_PATH_LEN];
    PetscBool rtol_is_given;
    mpcg_solver *solver;
    Rows rows;
    HintSources hints;
    Watch watch;
    mpcg_report report;
} State;

static void drop_solver(State *state) {
    mpcg_solver_destroy(state->solver);
    state->solver = NULL;
    state->hints = (HintSources){0};
}

/* Brings the solver up to date with the operator. */
static PetscErrorCode load_operator(KSP ksp, int32_t *status) {
    State *state = ksp->data;
    Mat a, transposed = NULL;
    PetscBool is_new_pattern = PETSC_TRUE;
    mpcg_matrix view;
    PetscFunctionBegin;
    PetscCall(KSPGetOperators(ksp, &a, NULL));
    PetscCall(check_matrix_type(a));
    /* mpcg also takes scaled and replaced rows, which are not symmetric. */
    if (ksp->transpose_solve) PetscCall(MatTranspose(a, MAT_INITIAL_MATRIX, &transposed));
    if (transposed) a = transposed;
    PetscCall(read_rows(a, &state->rows, &is_new_pattern));
    if (is_new_pattern) drop_solver(state);
    PetscCall(view_rows(a, &state->rows, &view));
    if (state->solver) {
        *status = mpcg_solver_update(state->solver, view.entries, view.values, 0, NULL, MPCG_REUSE_AUTO);
    } else {
        const mpcg_config config = {.policy_file = state->policy_file};
        *status = mpcg_mpi_solver_create(PetscObjectComm((PetscObject)ksp), &view, &config, &state->solver);
    }
    PetscCall(restore_view(a, &view));
    PetscCall(MatDestroy(&transposed));
    if (*status == MPCG_OK) PetscCall(give_hints(ksp, state->solver, &state->hints, status));
    PetscFunctionReturn(PETSC_SUCCESS);
}

/* The norm of b - Ax, without its part in a null space that may be NULL. */
static PetscErrorCode residual_norm(KSP ksp, MatNullSpace without, PetscReal *norm) {
    Mat a;
    Vec residual;
    PetscFunctionBegin;
    PetscCall(KSPGetOperators(ksp, &a, NULL));
    PetscCall(VecDuplicate(ksp->vec_rhs, &residual));
    PetscCall(KSP_MatMult(ksp, a, ksp->vec_sol, residual));
    PetscCall(VecAYPX(residual, -1, ksp->vec_rhs));
    if (without) PetscCall(MatNullSpaceRemove(without, residual));
    PetscCall(VecNorm(residual, NORM_2, norm));
    PetscCall(VecDestroy(&residual));
    PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc's rtol as a share of the norm of b, although it may refer to the residual of the guess. */
static PetscReal rtol_of_rhs(KSP ksp, PetscReal rhs, PetscReal residual) {
    const KSPConvergedDefaultCtx *test = ksp->converged == KSPConvergedDefault ? ksp->cnvP : NULL;
    const PetscBool refers_to_guess = (PetscBool)(test && (test->initialrtol || (test->mininitialrtol && residual < rhs)));
    return refers_to_guess && rhs > 0 && residual > 0 ? ksp->rtol * residual / rhs : ksp->rtol;
}

/* What the program has left at PETSc's default is left to the policy file, or to mpcg's default. */
static mpcg_solve_options options_of(KSP ksp, PetscReal rtol) {
    const State *state = ksp->data;
    mpcg_solve_options options = {.zero_guess = ksp->guess_zero};
    if (rtol != DEFAULT_RTOL || state->rtol_is_given) options.rtol = rtol > 0 ? rtol : MPCG_ZERO;
    if (ksp->abstol != DEFAULT_ATOL) options.atol = ksp->abstol > 0 ? ksp->abstol : MPCG_ZERO;
    if (ksp->max_it != DEFAULT_MAX_IT) options.max_iterations = ksp->max_it > 0 ? ksp->max_it : MPCG_ZERO;
    return options;
}

/* A failure that SNES or TS can recover from becomes a reason. Any other is an error. */
static PetscErrorCode set_reason(KSP ksp, int32_t status) {
    State *state = ksp->data;
    const MPI_Comm comm = PetscObjectComm((PetscObject)ksp);
    PetscFunctionBegin;
    PetscCall(PetscStrncpy(state->report.message, status == MPCG_OK ? "" : mpcg_last_error(), sizeof state->report.message));
    switch (status) {
    case MPCG_OK: ksp->reason = ksp->rnorm <= ksp->abstol ? KSP_CONVERGED_ATOL : KSP_CONVERGED_RTOL; break;
    case MPCG_ITERATION_LIMIT: ksp->reason = ksp->normtype == KSP_NORM_NONE ? KSP_CONVERGED_ITS : KSP_DIVERGED_ITS; break;
    case MPCG_ERROR_NOT_FINITE: ksp->reason = KSP_DIVERGED_NANORINF; break;
    case MPCG_ERROR_INDEFINITE: ksp->reason = KSP_DIVERGED_INDEFINITE_MAT; break;
    default:
        PetscCheck(status > 0, comm, PETSC_ERR_LIB, "%s: %s",
                   mpcg_status_name(status), mpcg_last_error());
        ksp->reason = KSP_DIVERGED_BREAKDOWN;
    }
    if (ksp->reason > 0) PetscFunctionReturn(PETSC_SUCCESS);
    PetscCall(PetscInfo(ksp, "%s: %s\n", mpcg_status_name(status), state->report.message));
    /* PETSc's own error would lose the message. It excuses an inner solver's iteration limit. */
    PetscCheck(!ksp->errorifnotconverged || ksp->reason == KSP_DIVERGED_ITS, comm, PETSC_ERR_NOT_CONVERGED, "%s: %s",
               mpcg_status_name(status), state->report.message);
    PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode solve_loaded(KSP ksp, const mpcg_solve_options *options, int32_t *status) {
    State *state = ksp->data;
    const PetscScalar *b;
    PetscScalar *x;
    PetscInt rows;
    PetscFunctionBegin;
    PetscCall(VecGetLocalSize(ksp->vec_rhs, &rows));
    PetscCall(VecGetArrayRead(ksp->vec_rhs, &b));
    PetscCall(VecGetArray(ksp->vec_sol, &x));
    *status = mpcg_solver_solve(state->solver, rows, b, x, options, &state->report);
    PetscCall(VecRestoreArray(ksp->vec_sol, &x));
    PetscCall(VecRestoreArrayRead(ksp->vec_rhs, &b));
    ksp->its = (PetscInt)(state->report.single_iterations + state->report.double_iterations);
    ksp->rnorm = state->report.residual;
    PetscFunctionReturn(PETSC_SUCCESS);
}

/* A program that declares a null space asks for the least-squares solution, if that space holds all the imbalance. */
static PetscErrorCode excuse_imbalance(KSP ksp, PetscReal tolerance, int32_t *status) {
    Mat a;
    MatNullSpace null_space;
    PetscReal rest;
    PetscFunctionBegin;
    PetscCall(KSPGetOperators(ksp, &a, NULL));
    PetscCall(MatGetNullSpace(a, &null_space));
    if (!null_space) PetscFunctionReturn(PETSC_SUCCESS);
    PetscCall(residual_norm(ksp, null_space, &rest));
    if (rest <= tolerance) {
        *status = MPCG_OK;
        ksp->rnorm = rest;
    }
    PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode solve(KSP ksp) {
    State *state = ksp->data;
    PetscReal rhs, residual;
    int32_t status;
    PetscFunctionBegin;
    ksp->its = 0;
    state->report = (mpcg_report){0};
    PetscCall(load_operator(ksp, &status));
    if (status == MPCG_OK) {
        PetscCall(VecNorm(ksp->vec_rhs, NORM_2, &rhs));
        residual = rhs;
        if (!ksp->guess_zero) PetscCall(residual_norm(ksp, NULL, &residual));
        const PetscReal rtol = PetscIsInfOrNanReal(residual) ? ksp->rtol : rtol_of_rhs(ksp, rhs, residual);
        mpcg_solve_options options = options_of(ksp, rtol);
        PetscCall(start_watch(ksp, residual, &state->watch, &options));
        PetscCall(solve_loaded(ksp, &options, &status));
        PetscCall(end_watch(&state->watch));
        if (status == MPCG_INCONSISTENT) PetscCall(excuse_imbalance(ksp, PetscMax(rtol * rhs, ksp->abstol), &status));
    }
    PetscCall(set_reason(ksp, status));
    PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode build_solution(KSP ksp, Vec into, Vec *built) {
    ((State *)ksp->data)->watch.solution_was_built = PETSC_TRUE;
    return KSPBuildSolutionDefault(ksp, into, built);
}

/* PETSc calls this just before it sets up the PC. mpcg's own set-up waits for the solve. */
static PetscErrorCode set_up(KSP ksp) {
    Mat a;
    PetscFunctionBegin;
    PetscCall(KSPGetOperators(ksp, &a, NULL));
    PetscCall(check_matrix_type(a));
    PetscCall(disarm_preconditioner(ksp));
    PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode set_from_options(KSP ksp, OptionItems PetscOptionsObject) {
    State *state = ksp->data;
    const PetscObject object = (PetscObject)ksp;
    char path[PETSC_MAX_PATH_LEN];
    PetscBool has_path;
    PetscFunctionBegin;
    PetscOptionsHeadBegin(PetscOptionsObject, "KSP mpcg options");
    PetscCall(PetscOptionsString("-ksp_mpcg_policy", "mpcg's policy file", NULL, state->policy_file, path, sizeof path,
                                 &has_path));
    PetscOptionsHeadEnd();
    if (has_path && strcmp(path, state->policy_file) != 0) {
        PetscCall(PetscStrncpy(state->policy_file, path, sizeof path));
        drop_solver(state);
    }
    PetscCall(PetscOptionsHasName(object->options, object->prefix, "-ksp_rtol", &state->rtol_is_given));
    PetscCall(disarm_preconditioner(ksp));
    PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode view(KSP ksp, PetscViewer viewer) {
    const State *state = ksp->data;
    const mpcg_report *last = &state->report;
    PetscBool is_text;
    PetscFunctionBegin;
    PetscCall(PetscObjectTypeCompare((PetscObject)viewer, PETSCVIEWERASCII, &is_text));
    if (!is_text) PetscFunctionReturn(PETSC_SUCCESS);
    PetscCall(PetscViewerASCIIPrintf(viewer, "  mpcg %s, policy file: %s\n", mpcg_version(),
                                     state->policy_file[0] ? state->policy_file : "none"));
    if (last->preconditioner[0]) {
        PetscCall(PetscViewerASCIIPrintf(viewer, "  preconditioner: %s (%s)\n", last->preconditioner,
                                         last->preconditioner_reason));
        PetscCall(PetscViewerASCIIPrintf(viewer, "  iterations: %lld single, %lld double, under the policy %s\n",
                                         (long long)last->single_iterations, (long long)last->double_iterations,
                                         last->policy));
        PetscCall(PetscViewerASCIIPrintf(viewer, "  relative residual %.2e, estimated error %.2e\n",
                                         last->relative_residual, last->error_estimate));
    }
    if (last->message[0]) PetscCall(PetscViewerASCIIPrintf(viewer, "  %s\n", last->message));
    PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode reset(KSP ksp) {
    State *state = ksp->data;
    drop_solver(state);
    return free_rows(&state->rows);
}

static PetscErrorCode destroy(KSP ksp) {
    PetscFunctionBegin;
    PetscCall(reset(ksp));
    PetscCall(KSPDestroyDefault(ksp));
    PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode create(KSP ksp) {
    State *state;
    PetscFunctionBegin;
    PetscCall(PetscNew(&state));
    ksp->data = state;
    ksp->setupnewmatrix = PETSC_TRUE;
    /* Whichever a program asks for, it gets the true residual, and mpcg's test of the error. */
    for (KSPNormType norm = KSP_NORM_NONE; norm <= KSP_NORM_NATURAL; norm++) {
        PetscCall(KSPSetSupportedNorm(ksp, norm, PC_LEFT, norm == KSP_NORM_UNPRECONDITIONED ? 3 : 1));
        PetscCall(KSPSetSupportedNorm(ksp, norm, PC_RIGHT, 1));
    }
    ksp->ops->setup = set_up;
    ksp->ops->solve = solve;
    ksp->ops->setfromoptions = set_from_options;
    ksp->ops->view = view;
    ksp->ops->reset = reset;
    ksp->ops->destroy = destroy;
    ksp->ops->buildsolution = build_solution;
    ksp->ops->buildresidual = KSPBuildResidualDefault;
    PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc derives this name from the file name that -dll_append is given. */
__attribute__((visibility("default"))) PetscErrorCode PetscDLLibraryRegister_mpcg_petsc(void) {
    return KSPRegister("mpcg", create);
}
