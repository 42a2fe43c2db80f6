/* PETSc's monitors and residual history, fed from mpcg's monitor. */
#include "plugin.h"

static PetscErrorCode call_monitor(KSP ksp, PetscInt which) {
    return ksp->monitor[which](ksp, ksp->its, ksp->rnorm, ksp->monitorcontext[which]);
}

static PetscErrorCode show_iteration(const Watch *watch, const mpcg_iteration *iteration) {
    const KSP ksp = watch->ksp;
    PetscFunctionBegin;
    ksp->its = (PetscInt)iteration->number;
    ksp->rnorm = iteration->residual;
    PetscCall(KSPLogResidualHistory(ksp, ksp->rnorm));
    for (PetscInt which = 0; which < ksp->numbermonitors; which++) {
        if (!watch->needs_solution[which]) PetscCall(call_monitor(ksp, which));
    }
    PetscFunctionReturn(PETSC_SUCCESS);
}

static int32_t after_iteration(void *data, const mpcg_iteration *iteration) {
    Watch *watch = data;
    watch->error = show_iteration(watch, iteration);
    return watch->error != PETSC_SUCCESS;
}

PetscErrorCode start_watch(KSP ksp, PetscReal residual, Watch *watch, mpcg_solve_options *options) {
    PetscFunctionBegin;
    *watch = (Watch){.ksp = ksp};
    ksp->rnorm = ksp->rnorm0 = residual;
    PetscCall(KSPLogResidualHistory(ksp, residual));
    for (PetscInt which = 0; which < ksp->numbermonitors; which++) {
        watch->solution_was_built = PETSC_FALSE;
        PetscCall(call_monitor(ksp, which));
        watch->needs_solution[which] = watch->solution_was_built;
    }
    if (ksp->numbermonitors > 0 || ksp->res_hist) {
        options->monitor = after_iteration;
        options->user_data = watch;
    }
    PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode end_watch(Watch *watch) {
    PetscFunctionBegin;
    PetscCall(watch->error);
    for (PetscInt which = 0; which < watch->ksp->numbermonitors; which++) {
        if (watch->needs_solution[which]) PetscCall(call_monitor(watch->ksp, which));
    }
    PetscFunctionReturn(PETSC_SUCCESS);
}
