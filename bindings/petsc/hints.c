/* What a PETSc program says about its unknowns: block size, null spaces and coordinates. */
#include "plugin.h"

#define COORDINATES "mpcg_coordinates"
/* The most that mpcg takes for one node. */
enum { MOST_COMPONENTS = 32 };

/* The coordinates stay with the PC, as a vector whose block size is their dimension. */
static PetscErrorCode keep_coordinates(PC pc, PetscInt dimensions, PetscInt nodes, PetscReal *coordinates) {
    Vec kept;
    PetscScalar *entries;
    PetscFunctionBegin;
    PetscCall(VecCreateSeq(PETSC_COMM_SELF, dimensions * nodes, &kept));
    PetscCall(VecSetBlockSize(kept, PetscMax(dimensions, 1)));
    PetscCall(VecGetArray(kept, &entries));
    PetscCall(PetscArraycpy(entries, coordinates, dimensions * nodes));
    PetscCall(VecRestoreArray(kept, &entries));
    PetscCall(PetscObjectCompose((PetscObject)pc, COORDINATES, (PetscObject)kept));
    PetscCall(VecDestroy(&kept));
    PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode disarm_preconditioner(KSP ksp) {
    PC pc;
    PetscFunctionBegin;
    PetscCall(KSPGetPC(ksp, &pc));
    PetscCall(PCSetType(pc, PCNONE));
    PetscCall(PetscObjectComposeFunction((PetscObject)pc, "PCSetCoordinates_C", keep_coordinates));
    PetscFunctionReturn(PETSC_SUCCESS);
}

/* The vectors of a space that may be NULL. */
typedef struct {
    PetscBool has_constant;
    PetscInt count;
    const Vec *vectors;
} Space;

static PetscErrorCode open_space(MatNullSpace given, Space *space) {
    PetscFunctionBegin;
    *space = (Space){PETSC_FALSE, 0, NULL};
    if (given) PetscCall(MatNullSpaceGetVecs(given, &space->has_constant, &space->count, &space->vectors));
    PetscFunctionReturn(PETSC_SUCCESS);
}

/* mpcg takes one list, and finds the null vectors in its span. */
static PetscErrorCode give_vectors(mpcg_solver *solver, PetscInt block_size, const Space spaces[2], int32_t *status) {
    const size_t rows = (size_t)mpcg_solver_rows(solver);
    /* Without a near null space, multigrid needs the constant of each component. */
    const PetscInt constants = spaces[0].count == 0 ? block_size : spaces[0].has_constant ? 1 : 0;
    const PetscInt count = constants + spaces[0].count + spaces[1].count;
    PetscScalar *all;
    PetscFunctionBegin;
    PetscCall(PetscCalloc1(count * rows + 1, &all));
    for (size_t row = 0; row < rows && constants > 0; row++) all[row % constants * rows + row] = 1;
    PetscScalar *next = all + constants * rows;
    for (const Space *space = spaces; space < spaces + 2; space++) {
        for (PetscInt k = 0; k < space->count; k++, next += rows) {
            const PetscScalar *entries;
            PetscCall(VecGetArrayRead(space->vectors[k], &entries));
            PetscCall(PetscArraycpy(next, entries, rows));
            PetscCall(VecRestoreArrayRead(space->vectors[k], &entries));
        }
    }
    /* 1 is PETSc's default, which says nothing. */
    *status = mpcg_solver_set_near_null_space(solver, block_size > 1 ? (int32_t)block_size : 0, (int32_t)count, rows, all);
    PetscCall(PetscFree(all));
    PetscFunctionReturn(PETSC_SUCCESS);
}

/* They help only in elasticity, where a node has as many rows as coordinates. Collective. */
static PetscErrorCode coordinates_fit(KSP ksp, Vec coordinates, PetscBool *fit) {
    PetscInt dimensions = 0, length = 0, rows;
    PetscBool any_misfit = PETSC_TRUE;
    PetscFunctionBegin;
    PetscCall(VecGetLocalSize(ksp->vec_rhs, &rows));
    if (coordinates) PetscCall(VecGetBlockSize(coordinates, &dimensions));
    if (coordinates) PetscCall(VecGetSize(coordinates, &length));
    PetscCall(on_any_rank((PetscObject)ksp, (PetscBool)(dimensions < 2 || dimensions > 3 || length != rows), &any_misfit));
    *fit = (PetscBool)!any_misfit;
    PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode give_coordinates(mpcg_solver *solver, Vec coordinates, int32_t *status) {
    PetscInt dimensions;
    const PetscScalar *entries;
    PetscFunctionBegin;
    PetscCall(VecGetBlockSize(coordinates, &dimensions));
    PetscCall(VecGetArrayRead(coordinates, &entries));
    *status = mpcg_solver_set_coordinates(solver, (int32_t)dimensions, mpcg_solver_rows(solver), entries);
    PetscCall(VecRestoreArrayRead(coordinates, &entries));
    PetscFunctionReturn(PETSC_SUCCESS);
}

/* As nodes and not as constant vectors, so that mpcg may still find rigid-body modes by itself. */
static PetscErrorCode give_block_size(mpcg_solver *solver, PetscInt block_size, int32_t *status) {
    const int64_t rows = mpcg_solver_rows(solver);
    int32_t *nodes, *components;
    PetscFunctionBegin;
    PetscCall(PetscMalloc2(rows, &nodes, rows, &components));
    for (int64_t row = 0; row < rows; row++) {
        nodes[row] = (int32_t)(row / block_size);
        components[row] = (int32_t)(row % block_size);
    }
    *status = mpcg_solver_set_nodes(solver, rows, nodes, components);
    PetscCall(PetscFree2(nodes, components));
    PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscObjectId id_of(const void *object) { return object ? ((const struct _p_PetscObject *)object)->id : 0; }

PetscErrorCode give_hints(KSP ksp, mpcg_solver *solver, HintSources *given, int32_t *status) {
    Mat a, p;
    MatNullSpace null_space, near_null_space;
    Space spaces[2];
    PetscObject coordinates;
    PetscInt block_size;
    PetscBool has_changed = PETSC_TRUE, has_coordinates = PETSC_FALSE;
    PetscFunctionBegin;
    PetscCall(KSPGetOperators(ksp, &a, &p));
    PetscCall(MatGetBlockSize(a, &block_size));
    if (block_size > MOST_COMPONENTS) block_size = 1;
    PetscCall(MatGetNullSpace(a, &null_space));
    PetscCall(MatGetNearNullSpace(a, &near_null_space));
    if (!near_null_space) PetscCall(MatGetNearNullSpace(p, &near_null_space));
    PetscCall(open_space(near_null_space, &spaces[0]));
    PetscCall(open_space(null_space == near_null_space ? NULL : null_space, &spaces[1]));
    PetscCall(PetscObjectQuery((PetscObject)ksp->pc, COORDINATES, &coordinates));

    /* mpcg finds constants by itself, so a space without vectors is no reason to rebuild. */
    const HintSources now = {spaces[1].count ? id_of(null_space) : 0, spaces[0].count ? id_of(near_null_space) : 0,
                             id_of(coordinates), block_size};
    const PetscBool is_same = (PetscBool)(now.null_space == given->null_space && now.block_size == given->block_size &&
                                          now.near_null_space == given->near_null_space &&
                                          now.coordinates == given->coordinates);
    PetscCall(on_any_rank((PetscObject)ksp, (PetscBool)!is_same, &has_changed));
    if (!has_changed) PetscFunctionReturn(PETSC_SUCCESS);
    PetscCall(coordinates_fit(ksp, (Vec)coordinates, &has_coordinates));
    if (now.null_space || now.near_null_space) {
        PetscCall(give_vectors(solver, block_size, spaces, status));
    } else if (has_coordinates) {
        PetscCall(give_coordinates(solver, (Vec)coordinates, status));
    } else if (block_size > 1) {
        PetscCall(give_block_size(solver, block_size, status));
    }
    if (*status == MPCG_OK) *given = now;
    PetscFunctionReturn(PETSC_SUCCESS);
}
