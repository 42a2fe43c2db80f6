/* PETSc's matrices as compressed rows.
 *
 * Every solve reads the matrix again. PETSc's change counters miss values that a program writes straight into its
 * own arrays, and mpcg would then solve the old system. */
#include "plugin.h"

static PetscErrorCode is_upper_triangle(Mat a, PetscBool *answer) {
    return PetscObjectBaseTypeCompareAny((PetscObject)a, answer, MATSEQSBAIJ, MATMPISBAIJ, "");
}

static PetscErrorCode lends_values(Mat a, PetscBool *answer) {
    return PetscObjectTypeCompare((PetscObject)a, MATSEQAIJ, answer);
}

PetscErrorCode check_matrix_type(Mat a) {
    PetscBool is_known;
    MatType type;
    PetscFunctionBegin;
    PetscCall(MatGetType(a, &type));
    PetscCall(PetscObjectBaseTypeCompareAny((PetscObject)a, &is_known, MATSEQAIJ, MATMPIAIJ, MATSEQBAIJ, MATMPIBAIJ,
                                            MATSEQSBAIJ, MATMPISBAIJ, ""));
    PetscCheck(is_known, PetscObjectComm((PetscObject)a), PETSC_ERR_SUP,
               "mpcg needs the entries of an AIJ, BAIJ or SBAIJ matrix, but the operator has the type %s", type);
    PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode free_rows(Rows *rows) {
    PetscFunctionBegin;
    PetscCall(PetscFree(rows->starts));
    PetscCall(PetscFree(rows->columns));
    PetscCall(PetscFree(rows->values));
    PetscFunctionReturn(PETSC_SUCCESS);
}

/* Keeps the arrays if they have the right sizes, so that the old pattern can be compared. */
static PetscErrorCode make_room(Mat a, Rows *rows, PetscBool *is_new) {
    PetscInt count;
    MatInfo info;
    PetscFunctionBegin;
    PetscCall(MatGetLocalSize(a, &count, NULL));
    PetscCall(MatGetInfo(a, MAT_LOCAL, &info));
    *is_new = (PetscBool)(!rows->starts || rows->count != count || rows->capacity != (int64_t)info.nz_used);
    if (!*is_new) PetscFunctionReturn(PETSC_SUCCESS);
    PetscCall(free_rows(rows));
    rows->count = count;
    rows->capacity = (int64_t)info.nz_used;
    PetscCall(PetscMalloc1(rows->capacity, &rows->columns));
    PetscCall(PetscCalloc1((size_t)count + 1, &rows->starts));
    PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode read_rows(Mat a, Rows *rows, PetscBool *is_new_pattern) {
    PetscBool is_upper, is_lent, differs;
    PetscInt first;
    PetscFunctionBegin;
    PetscCall(is_upper_triangle(a, &is_upper));
    PetscCall(lends_values(a, &is_lent));
    PetscCall(make_room(a, rows, &differs));
    if (!is_lent && !rows->values) PetscCall(PetscMalloc1(rows->capacity, &rows->values));
    const int32_t storage = is_upper ? MPCG_STORAGE_UPPER : MPCG_STORAGE_FULL;
    if (rows->storage != storage) differs = PETSC_TRUE;
    rows->storage = storage;

    PetscCall(MatGetOwnershipRange(a, &first, NULL));
    if (is_upper) PetscCall(MatGetRowUpperTriangular(a));
    for (PetscInt row = 0; row < rows->count; row++) {
        const PetscInt *columns;
        const PetscScalar *values;
        PetscInt length, skipped = 0;
        PetscCall(MatGetRow(a, first + row, &length, &columns, &values));
        /* SBAIJ stores its diagonal blocks whole. */
        while (is_upper && skipped < length && columns[skipped] < first + row) skipped++;
        const int64_t start = rows->starts[row], kept = length - skipped;
        PetscCheck(start + kept <= rows->capacity, PETSC_COMM_SELF, PETSC_ERR_PLIB, "more entries than MatGetInfo counts");
        if (rows->starts[row + 1] != start + kept) differs = PETSC_TRUE;
        rows->starts[row + 1] = start + kept;
        if (kept > 0) {
            const size_t bytes = (size_t)kept * sizeof *columns;
            if (differs || memcmp(rows->columns + start, columns + skipped, bytes)) {
                differs = PETSC_TRUE;
                memcpy(rows->columns + start, columns + skipped, bytes);
            }
            if (!is_lent) memcpy(rows->values + start, values + skipped, (size_t)kept * sizeof *values);
        }
        PetscCall(MatRestoreRow(a, first + row, &length, &columns, &values));
    }
    if (is_upper) PetscCall(MatRestoreRowUpperTriangular(a));
    PetscCall(on_any_rank((PetscObject)a, differs, is_new_pattern));
    PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode view_rows(Mat a, const Rows *rows, mpcg_matrix *view) {
    PetscBool is_lent;
    PetscFunctionBegin;
    *view = (mpcg_matrix){.rows = rows->count, .entries = rows->starts[rows->count], .row_ptr64 = rows->starts,
                          .values = rows->values, .storage = rows->storage};
#ifdef PETSC_USE_64BIT_INDICES
    view->col_idx64 = (const int64_t *)rows->columns;
#else
    view->col_idx = rows->columns;
#endif
    PetscCall(lends_values(a, &is_lent));
    if (is_lent) PetscCall(MatSeqAIJGetArrayRead(a, &view->values));
    PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode restore_view(Mat a, mpcg_matrix *view) {
    PetscBool is_lent;
    PetscFunctionBegin;
    PetscCall(lends_values(a, &is_lent));
    if (is_lent) PetscCall(MatSeqAIJRestoreArrayRead(a, &view->values));
    PetscFunctionReturn(PETSC_SUCCESS);
}
