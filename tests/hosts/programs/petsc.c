/* A PETSc program that knows nothing of mpcg, run with the plug-in on any number of ranks. */
#include <petscksp.h>

#define OK(call) PetscCallAbort(PETSC_COMM_SELF, call)
#define CHECK(claim) check((claim) ? 1 : 0, #claim, __LINE__)

enum { SIDE = 24, NODES = SIDE * SIDE };
static int failures;
static const char *current = "";

static int check(int holds, const char *claim, int line) {
    if (!holds) fprintf(stderr, "petsc.c:%d: [%s] %s\n", line, current, claim);
    failures += !holds;
    return holds;
}

typedef struct {
    MatType type;
    PetscInt block_size;
    /* Added to the diagonal; without it the constant of each component is a null vector. */
    double shift;
    /* Also couples each node to the one this far on. */
    PetscInt reach;
} Shape;

static void couple(Mat a, PetscInt size, PetscInt from, PetscInt to) {
    const double weight = 1 + (from + to) % 7 / 8.0;
    for (PetscInt i = 0; i < size; i++) {
        for (PetscInt j = 0; j < size; j++) {
            const double value = weight * (i == j ? 1 : 0.25);
            OK(MatSetValue(a, size * from + i, size * from + j, value, ADD_VALUES));
            OK(MatSetValue(a, size * from + i, size * to + j, -value, ADD_VALUES));
        }
    }
}

static Mat grid(Shape shape) {
    const PetscInt size = shape.block_size, reach = shape.reach;
    PetscInt first, end;
    Mat a;
    OK(MatCreate(PETSC_COMM_WORLD, &a));
    OK(MatSetSizes(a, PETSC_DECIDE, PETSC_DECIDE, size * NODES, size * NODES));
    OK(MatSetBlockSize(a, size));
    OK(MatSetType(a, MATAIJ));
    OK(MatSetUp(a));
    OK(MatGetOwnershipRange(a, &first, &end));
    for (PetscInt node = first / size; node < end / size; node++) {
        if (node % SIDE > 0) couple(a, size, node, node - 1);
        if (node % SIDE < SIDE - 1) couple(a, size, node, node + 1);
        if (node >= SIDE) couple(a, size, node, node - SIDE);
        if (node < NODES - SIDE) couple(a, size, node, node + SIDE);
        /* Between the last nodes only, so that the first rank's rows stay as they are. */
        if (reach && node == NODES - 1) couple(a, size, node, node - reach);
        if (reach && node == NODES - 1 - reach) couple(a, size, node, node + reach);
    }
    OK(MatAssemblyBegin(a, MAT_FINAL_ASSEMBLY));
    OK(MatAssemblyEnd(a, MAT_FINAL_ASSEMBLY));
    OK(MatShift(a, shape.shift));
    if (strcmp(shape.type, MATSBAIJ) == 0) OK(MatSetOption(a, MAT_SYMMETRIC, PETSC_TRUE));
    if (strcmp(shape.type, MATAIJ) != 0) OK(MatConvert(a, shape.type, MAT_INPLACE_MATRIX, &a));
    return a;
}

typedef struct {
    KSP ksp;
    Mat a;
    Vec exact, b, x;
    KSPConvergedReason reason;
    PetscInt iterations;
} Run;

static void fill(Vec vector, double offset, double frequency) {
    PetscInt first, end;
    OK(VecGetOwnershipRange(vector, &first, &end));
    for (PetscInt row = first; row < end; row++) OK(VecSetValue(vector, row, offset + sin(frequency * row * row) / 2, INSERT_VALUES));
    OK(VecAssemblyBegin(vector));
    OK(VecAssemblyEnd(vector));
}

/* Gives the run a new known solution. */
static void renew(Run *run) {
    static int count;
    fill(run->exact, 1.5, 0.37 + 0.01 * count++);
    OK(MatMult(run->a, run->exact, run->b));
}

/* Takes over the matrix. */
static Run begin(const char *name, Mat a, const char *options) {
    Run run = {.a = a};
    PetscOptions own;
    current = name;
    OK(MatCreateVecs(a, &run.x, &run.b));
    OK(VecDuplicate(run.x, &run.exact));
    renew(&run);
    OK(PetscOptionsCreate(&own));
    OK(PetscOptionsInsertString(own, "-ksp_type mpcg"));
    OK(PetscOptionsInsertString(own, options));
    OK(KSPCreate(PETSC_COMM_WORLD, &run.ksp));
    OK(PetscObjectSetOptions((PetscObject)run.ksp, own));
    OK(KSPSetOperators(run.ksp, a, a));
    OK(KSPSetFromOptions(run.ksp));
    return run;
}

static void end(Run *run) {
    PetscOptions own;
    OK(PetscObjectGetOptions((PetscObject)run->ksp, &own));
    OK(KSPDestroy(&run->ksp));
    OK(PetscOptionsDestroy(&own));
    OK(MatDestroy(&run->a));
    OK(VecDestroy(&run->exact));
    OK(VecDestroy(&run->b));
    OK(VecDestroy(&run->x));
}

static KSPConvergedReason solve(Run *run) {
    OK(KSPSolve(run->ksp, run->b, run->x));
    OK(KSPGetConvergedReason(run->ksp, &run->reason));
    OK(KSPGetIterationNumber(run->ksp, &run->iterations));
    return run->reason;
}

static double norm(Vec vector) {
    PetscReal value;
    OK(VecNorm(vector, NORM_2, &value));
    return value;
}

/* The largest entry of x - exact, or with `is_residual` the 2-norm of Ax - b. */
static double distance(const Run *run, int is_residual) {
    Vec difference;
    PetscReal value;
    OK(VecDuplicate(run->x, &difference));
    OK(is_residual ? MatMult(run->a, run->x, difference) : VecCopy(run->x, difference));
    OK(VecAXPY(difference, -1, is_residual ? run->b : run->exact));
    OK(VecNorm(difference, is_residual ? NORM_2 : NORM_INFINITY, &value));
    OK(VecDestroy(&difference));
    return value;
}

static double residual(const Run *run) { return distance(run, 1); }
static int solves(Run *run) { return solve(run) > 0 && distance(run, 0) < 1e-4; }

static PetscErrorCode keep_message(MPI_Comm comm, int line, const char *function, const char *file, PetscErrorCode code,
                                   PetscErrorType type, const char *message, void *kept) {
    (void)comm, (void)line, (void)function, (void)file;
    if (type == PETSC_ERROR_INITIAL) snprintf(kept, 1024, "%s", message);
    return code;
}

static int fails_with(Run *run, const char *words) {
    char message[1024] = "";
    PetscInt locks;
    OK(PetscPushErrorHandler(keep_message, message));
    const PetscErrorCode code = KSPSolve(run->ksp, run->b, run->x);
    OK(PetscPopErrorHandler());
    OK(VecLockGet(run->b, &locks));
    if (locks > 0) OK(VecLockReadPop(run->b));
    return code != 0 && strstr(message, words);
}

static int view_has(const Run *run, const char *words) {
    char text[4096] = "";
    PetscViewer viewer;
    OK(PetscViewerASCIIOpen(PETSC_COMM_WORLD, "view.txt", &viewer));
    OK(KSPView(run->ksp, viewer));
    OK(PetscViewerDestroy(&viewer));
    MPI_Barrier(PETSC_COMM_WORLD);
    FILE *file = fopen("view.txt", "r");
    CHECK(file && fread(text, 1, sizeof text - 1, file) > 0 && fclose(file) == 0);
    MPI_Barrier(PETSC_COMM_WORLD);
    return strstr(text, words) != NULL;
}

static Mat plain(void) { return grid((Shape){MATAIJ, 1, 0.01, 0}); }

static void replace_matrix(Run *run, Mat a) {
    OK(MatDestroy(&run->a));
    run->a = a;
    OK(KSPSetOperators(run->ksp, a, a));
    renew(run);
}

static void types_and_changes(void) {
    const MatType types[] = {MATAIJ, MATBAIJ, MATSBAIJ};
    for (int i = 0; i < 6; i++) {
        Shape shape = {types[i % 3], i < 3 ? 1 : 3, 0.01, 0};
        Run run = begin(shape.type, grid(shape), "");
        CHECK(solves(&run));
        OK(MatShift(run.a, 0.5));
        renew(&run);
        CHECK(solves(&run));
        /* The last two patterns have the same number of entries. */
        for (shape.reach = 5; shape.reach <= 6; shape.reach++) {
            replace_matrix(&run, grid(shape));
            CHECK(solves(&run));
        }
        shape.type = types[(i + 1) % 3];
        replace_matrix(&run, grid(shape));
        CHECK(solves(&run));
        OK(KSPSolveTranspose(run.ksp, run.b, run.x));
        CHECK(distance(&run, 0) < 1e-4);
        OK(KSPReset(run.ksp));
        replace_matrix(&run, grid(shape));
        CHECK(solves(&run));
        end(&run);
    }
}

static void changes_that_petsc_does_not_count(void) {
    PetscInt starts[] = {0, 2, 4}, columns[] = {0, 1, 0, 1};
    PetscScalar values[] = {2, -1, -1, 2};
    PetscMPIInt ranks;
    Mat a;
    MPI_Comm_size(PETSC_COMM_WORLD, &ranks);
    if (ranks > 1) return;
    OK(MatCreateSeqAIJWithArrays(PETSC_COMM_WORLD, 2, 2, starts, columns, values, &a));
    Run run = begin("the program's own arrays", a, "");
    CHECK(solves(&run));
    values[0] = 5;
    renew(&run);
    CHECK(solves(&run));
    end(&run);
}

static void refusals(void) {
    Run run = begin("a dense matrix", grid((Shape){MATDENSE, 1, 0.01, 0}), "");
    CHECK(fails_with(&run, "AIJ, BAIJ or SBAIJ"));
    end(&run);

    run = begin("an absent policy file", plain(), "-ksp_mpcg_policy absent.toml");
    CHECK(fails_with(&run, "absent.toml"));
    end(&run);

    run = begin("an unsymmetric matrix", plain(), "");
    OK(MatSetValue(run.a, 30, 31, -0.1, INSERT_VALUES));
    OK(MatAssemblyBegin(run.a, MAT_FINAL_ASSEMBLY));
    OK(MatAssemblyEnd(run.a, MAT_FINAL_ASSEMBLY));
    CHECK(fails_with(&run, "symmetric"));
    end(&run);

    run = begin("failures that a nonlinear solver can recover from", plain(), "");
    CHECK(solves(&run));
    OK(MatShift(run.a, -2));
    renew(&run);
    CHECK(solve(&run) == KSP_DIVERGED_INDEFINITE_MAT);
    OK(MatShift(run.a, INFINITY));
    CHECK(solve(&run) == KSP_DIVERGED_NANORINF && view_has(&run, "inf"));
    replace_matrix(&run, plain());
    CHECK(solves(&run));
    end(&run);
}

static PetscErrorCode count_iteration(KSP ksp, PetscInt iteration, PetscReal value, void *count) {
    (void)ksp;
    CHECK(iteration == (*(PetscInt *)count)++ && value > 0);
    return 0;
}

static PetscErrorCode compare_residual(KSP ksp, PetscInt iteration, PetscReal value, void *latest) {
    Vec built;
    OK(KSPBuildResidual(ksp, NULL, NULL, &built));
    CHECK(fabs(norm(built) / value - 1) < 1e-3);
    *(PetscInt *)latest = iteration;
    return VecDestroy(&built);
}

#define JACOBI "-ksp_mpcg_policy jacobi.toml "

static void options(void) {
    Run run = begin("rtol", plain(), JACOBI "-ksp_rtol 1e-5 -pc_type gamg -ksp_converged_reason");
    PetscInt count = 0, latest = -1, logged;
    const PetscReal *history;
    PC pc;
    PCType type;
    OK(KSPMonitorSet(run.ksp, count_iteration, &count, NULL));
    OK(KSPMonitorSet(run.ksp, compare_residual, &latest, NULL));
    OK(KSPSetResidualHistory(run.ksp, NULL, 1000, PETSC_TRUE));
    CHECK(solve(&run) == KSP_CONVERGED_RTOL && residual(&run) <= 1e-5 * norm(run.b) && residual(&run) > 1e-8 * norm(run.b));
    OK(KSPGetResidualHistory(run.ksp, &history, &logged));
    CHECK(run.iterations > 10 && count == run.iterations + 1 && latest == run.iterations && logged == count);
    CHECK(view_has(&run, "preconditioner: jacobi") && view_has(&run, "jacobi.toml"));
    OK(KSPGetPC(run.ksp, &pc));
    OK(PCGetType(pc, &type));
    CHECK(strcmp(type, PCNONE) == 0);
    end(&run);

    run = begin("no tolerance", plain(), JACOBI);
    CHECK(solves(&run) && residual(&run) <= 1e-8 * norm(run.b));
    OK(KSPSetTolerances(run.ksp, 1e-12, PETSC_DEFAULT, PETSC_DEFAULT, PETSC_DEFAULT));
    CHECK(solves(&run) && residual(&run) <= 1e-12 * norm(run.b));
    OK(KSPSetTolerances(run.ksp, 1e-19, PETSC_DEFAULT, PETSC_DEFAULT, PETSC_DEFAULT));
    CHECK(solve(&run) == KSP_DIVERGED_BREAKDOWN && distance(&run, 0) < 1e-10);
    end(&run);

    run = begin("atol", plain(), JACOBI "-ksp_rtol 0 -ksp_atol 1e-2");
    CHECK(solve(&run) == KSP_CONVERGED_ATOL && residual(&run) <= 1e-2 && residual(&run) > 1e-4);
    end(&run);

    run = begin("max_it", plain(), JACOBI "-ksp_max_it 3");
    CHECK(solve(&run) == KSP_DIVERGED_ITS && run.iterations == 3);
    end(&run);

    run = begin("a guess", plain(), JACOBI "-ksp_initial_guess_nonzero -ksp_rtol 0 -ksp_atol 1e-9");
    OK(VecCopy(run.exact, run.x));
    CHECK(solves(&run) && run.iterations == 0);
    end(&run);

    run = begin("relative to the guess", plain(),
                JACOBI "-ksp_initial_guess_nonzero -ksp_rtol 1e-6 -ksp_converged_use_initial_residual_norm");
    fill(run.x, 0, 0.1);
    OK(VecAYPX(run.x, 1e-5, run.exact));
    const double initial = residual(&run);
    CHECK(solves(&run) && residual(&run) <= 1e-6 * initial);
    end(&run);
}

static void null_spaces(void) {
    MatNullSpace space;
    Run run = begin("constants", grid((Shape){MATAIJ, 1, 0, 0}), "");
    OK(VecShift(run.b, 0.25));
    CHECK(solve(&run) == KSP_DIVERGED_BREAKDOWN && view_has(&run, "singular"));
    OK(MatNullSpaceCreate(PETSC_COMM_WORLD, PETSC_TRUE, 0, NULL, &space));
    OK(MatSetNullSpace(run.a, space));
    OK(MatNullSpaceRemove(space, run.exact));
    CHECK(solves(&run));
    OK(VecShift(run.exact, 3));
    OK(VecSet(run.x, 3));
    OK(KSPSetInitialGuessNonzero(run.ksp, PETSC_TRUE));
    CHECK(solves(&run));
    OK(MatNullSpaceDestroy(&space));
    end(&run);

    /* Scaling rows and columns by scattered signs hides the constant, as a null vector and as a near one. */
    for (int is_singular = 0; is_singular <= 1; is_singular++) {
        Vec signs, sizes;
        Mat a = grid((Shape){MATAIJ, 1, is_singular ? 0 : 1e-4, 0});
        OK(MatCreateVecs(a, &signs, &sizes));
        fill(signs, 0.01, 0.7);
        OK(VecCopy(signs, sizes));
        OK(VecAbs(sizes));
        OK(VecPointwiseDivide(signs, signs, sizes));
        OK(MatDiagonalScale(a, signs, signs));
        OK(VecNormalize(signs, NULL));
        OK(MatNullSpaceCreate(PETSC_COMM_WORLD, PETSC_FALSE, 1, &signs, &space));
        run = begin(is_singular ? "a null vector" : "a near null vector", a, "-ksp_mpcg_policy amg.toml");
        if (is_singular) {
            OK(MatSetNullSpace(a, space));
            OK(MatNullSpaceRemove(space, run.exact));
            OK(VecAXPY(run.b, 2, signs));
            CHECK(solves(&run));
        } else {
            CHECK(solves(&run));
            const PetscInt without = run.iterations;
            OK(MatSetNearNullSpace(a, space));
            CHECK(solves(&run) && run.iterations < without);
        }
        OK(MatNullSpaceDestroy(&space));
        OK(VecDestroy(&signs));
        OK(VecDestroy(&sizes));
        end(&run);
    }

    /* Two objects for the same vectors. */
    run = begin("the constant of each component", grid((Shape){MATBAIJ, 2, 0, 0}), "-ksp_mpcg_policy amg.toml");
    Vec *constants;
    OK(VecDuplicateVecs(run.x, 2, &constants));
    for (int k = 0; k < 2; k++) OK(VecStrideSet(constants[k], k, 1.0 / SIDE));
    for (int k = 0; k < 2; k++) {
        OK(MatNullSpaceCreate(PETSC_COMM_WORLD, PETSC_FALSE, 2, constants, &space));
        OK(k ? MatSetNearNullSpace(run.a, space) : MatSetNullSpace(run.a, space));
        OK(MatNullSpaceRemove(space, run.exact));
        OK(MatNullSpaceDestroy(&space));
        CHECK(solves(&run) && view_has(&run, "preconditioner: amg"));
    }
    OK(VecDestroyVecs(2, &constants));
    end(&run);
}

static void write_policy(const char *path, const char *kind) {
    FILE *file;
    OK(PetscFOpen(PETSC_COMM_WORLD, path, "w", &file));
    OK(PetscFPrintf(PETSC_COMM_WORLD, file, "preconditioner.kind = '%s'\nsolver.recycle = false\n", kind));
    OK(PetscFClose(PETSC_COMM_WORLD, file));
    MPI_Barrier(PETSC_COMM_WORLD);
}

int main(int argc, char **argv) {
    OK(PetscInitialize(&argc, &argv, NULL, NULL));
    write_policy("jacobi.toml", "jacobi");
    write_policy("amg.toml", "amg");
    types_and_changes();
    changes_that_petsc_does_not_count();
    options();
    null_spaces();
    refusals();
    OK(PetscFinalize());
    return failures != 0;
}
