/* What the files of the PETSc plug-in share. */
#ifndef MPCG_PETSC_PLUGIN_H
#define MPCG_PETSC_PLUGIN_H

/* Before PETSc, which turns MPI's functions into macros. */
#include <mpcg_mpi.h>

#include <petsc/private/kspimpl.h>

#if defined(PETSC_USE_COMPLEX) || !defined(PETSC_USE_REAL_DOUBLE)
#error "mpcg needs a PETSc with real scalars in double precision"
#endif
#if PETSC_VERSION_LT(3, 19, 0)
#define PETSC_SUCCESS 0
#endif

static inline PetscErrorCode on_any_rank(PetscObject object, PetscBool here, PetscBool *anywhere) {
    int flag = here;
    PetscFunctionBegin;
    PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &flag, 1, MPI_INT, MPI_LOR, PetscObjectComm(object)));
    *anywhere = flag ? PETSC_TRUE : PETSC_FALSE;
    PetscFunctionReturn(PETSC_SUCCESS);
}

/* ---- rows.c */

/* This rank's rows of the latest matrix, with global columns. */
typedef struct {
    PetscInt count, *columns;
    int64_t *starts, capacity;
    /* Unused for a sequential AIJ matrix, which lends its own. */
    PetscScalar *values;
    int32_t storage;
} Rows;

/* Raises a PETSc error unless mpcg can read a. */
PetscErrorCode check_matrix_type(Mat a);
/* Reads a into `rows`, and says whether its pattern differs on any rank from the one before. Collective. */
PetscErrorCode read_rows(Mat a, Rows *rows, PetscBool *is_new_pattern);
/* A view of what was read from a. */
PetscErrorCode view_rows(Mat a, const Rows *rows, mpcg_matrix *view);
PetscErrorCode restore_view(Mat a, mpcg_matrix *view);
PetscErrorCode free_rows(Rows *rows);

/* ---- hints.c */

/* What a solver's hints were made from. Objects go by their ids, which are never used twice. */
typedef struct {
    PetscObjectId null_space, near_null_space, coordinates;
    PetscInt block_size;
} HintSources;

/* Replaces the PC by one that costs nothing and keeps what PCSetCoordinates is given. */
PetscErrorCode disarm_preconditioner(KSP ksp);
/* Passes on the block size, null spaces and coordinates, unless they are those in `given`. Collective. */
PetscErrorCode give_hints(KSP ksp, mpcg_solver *solver, HintSources *given, int32_t *status);

/* ---- monitors.c */

/* PETSc's monitors during one solve. */
typedef struct {
    KSP ksp;
    /* KSPBuildSolution has been called. */
    PetscBool solution_was_built;
    /* mpcg does not show its iterates, so these monitors see only the start and the end. */
    PetscBool needs_solution[MAXKSPMONITORS];
    PetscErrorCode error;
} Watch;

/* Shows the guess to the monitors, and makes `options` call them. */
PetscErrorCode start_watch(KSP ksp, PetscReal residual, Watch *watch, mpcg_solve_options *options);
PetscErrorCode end_watch(Watch *watch);

#endif
