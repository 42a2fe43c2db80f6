// peers FILE.csr PEER: solves to a relative residual of 1e-10 and prints the time as JSON. Set-up is
// timed; copying into the peer's own matrix type is not. PEER is eigen, mkl, or PETSc's jacobi, icc,
// gamg or hypre. The PETSc peers also run under mpirun, where icc is block Jacobi with ICC blocks.
#include <Eigen/Sparse>
#include <mkl.h>
#include <petscksp.h>

#include "system.hpp"

// Lets MKL take its fastest kernels on any vendor's processor.
extern "C" int mkl_serv_intel_cpu_true() { return 1; }

constexpr double RTOL = 1e-10;

static long eigen(System &s) {
    using Matrix = Eigen::SparseMatrix<double, Eigen::RowMajor>;
    Eigen::Map<Matrix> a(s.n, s.n, s.val.size(), s.ptr.data(), s.col.data(), s.val.data());
    Eigen::ConjugateGradient<Matrix, Eigen::Lower | Eigen::Upper> cg(a);
    cg.setTolerance(RTOL);
    Eigen::Map<Eigen::VectorXd>(s.x.data(), s.n) = cg.solve(Eigen::Map<Eigen::VectorXd>(s.b.data(), s.n));
    return cg.iterations();
}

// Jacobi CG on MKL's optimised sparse product, with the vector loops fused by hand.
static long mkl(System &s) {
    int n = s.n;
    sparse_matrix_t a;
    matrix_descr general{SPARSE_MATRIX_TYPE_GENERAL, SPARSE_FILL_MODE_FULL, SPARSE_DIAG_NON_UNIT};
    mkl_sparse_d_create_csr(&a, SPARSE_INDEX_BASE_ZERO, n, n, s.ptr.data(), s.ptr.data() + 1, s.col.data(), s.val.data());
    mkl_sparse_set_mv_hint(a, SPARSE_OPERATION_NON_TRANSPOSE, general, 1000);
    mkl_sparse_optimize(a);
    std::vector<double> inverse(n), r = s.b, p(n), q(n);
    for (int i = 0; i < n; i++)
        for (int k = s.ptr[i]; k < s.ptr[i + 1]; k++)
            if (s.col[k] == i) inverse[i] = 1 / s.val[k], p[i] = inverse[i] * r[i];
    double rz = cblas_ddot(n, r.data(), 1, p.data(), 1), rr = cblas_ddot(n, r.data(), 1, r.data(), 1);
    long iterations = 0;
    for (double goal = rr * RTOL * RTOL; rr > goal && iterations < 100000; iterations++) {
        mkl_sparse_d_mv(SPARSE_OPERATION_NON_TRANSPOSE, 1, a, general, p.data(), 0, q.data());
        double alpha = rz / cblas_ddot(n, p.data(), 1, q.data(), 1), next = 0;
        rr = 0;
#pragma omp simd reduction(+ : rr, next)
        for (int i = 0; i < n; i++) r[i] -= alpha * q[i], rr += r[i] * r[i], next += r[i] * r[i] * inverse[i];
        double beta = next / rz;
#pragma omp simd
        for (int i = 0; i < n; i++) s.x[i] += alpha * p[i], p[i] = inverse[i] * r[i] + beta * p[i];
        rz = next;
    }
    mkl_sparse_destroy(a);
    return iterations;
}

static double petsc(System &s, const std::string &preconditioner, long &iterations) {
    PetscInitializeNoArguments();
    MPI_Comm comm = PETSC_COMM_WORLD;
    int block = s.xyz.empty() ? 1 : 3;
    Mat a;
    if (s.ranks == 1)
        MatCreateSeqAIJWithArrays(comm, s.n, s.n, s.ptr.data(), s.col.data(), s.val.data(), &a);
    else
        MatCreateMPIAIJWithArrays(comm, s.n, s.n, s.total, s.total, s.ptr.data(), s.col.data(), s.val.data(), &a);
    MatSetOption(a, MAT_SPD, PETSC_TRUE);
    auto wrap = [&](std::vector<double> &array) {
        Vec vector;
        if (s.ranks == 1)
            VecCreateSeqWithArray(comm, block, s.n, array.data(), &vector);
        else
            VecCreateMPIWithArray(comm, block, s.n, s.total, array.data(), &vector);
        return vector;
    };
    Vec b = wrap(s.b), x = wrap(s.x);
    if (block == 3) {
        MatNullSpace modes;
        MatSetBlockSize(a, 3);
        MatNullSpaceCreateRigidBody(wrap(s.xyz), &modes);
        if (preconditioner == "gamg") MatSetNearNullSpace(a, modes);
    }
    // hypre's advice for three dimensions; it also beats the defaults on the plane problem.
    PetscOptionsInsertString(nullptr, "-pc_hypre_boomeramg_coarsen_type HMIS -pc_hypre_boomeramg_interp_type ext+i "
                                      "-pc_hypre_boomeramg_P_max 4 -pc_hypre_boomeramg_agg_nl 1 -sub_pc_type icc "
                                      "-options_left 0");
    double seconds = s.time([&] {
        KSP ksp;
        PC pc;
        KSPCreate(comm, &ksp);
        KSPSetOperators(ksp, a, a);
        KSPSetType(ksp, KSPCG);
        KSPSetNormType(ksp, KSP_NORM_UNPRECONDITIONED);
        KSPSetTolerances(ksp, RTOL, 0, 1e30, 100000);
        KSPGetPC(ksp, &pc);
        PCSetType(pc, preconditioner == "icc" && s.ranks > 1 ? "bjacobi" : preconditioner.c_str());
        KSPSetFromOptions(ksp);
        KSPSolve(ksp, b, x);
        PetscInt count;
        KSPGetIterationNumber(ksp, &count);
        iterations = count;
    });
    PetscFinalize();
    return seconds;
}

int main(int, char **argv) {
    System s(argv[1]);
    std::string peer = argv[2];
    long iterations = 0;
    double seconds = peer == "eigen" ? s.time([&] { iterations = eigen(s); })
                     : peer == "mkl" ? s.time([&] { iterations = mkl(s); })
                                     : petsc(s, peer, iterations);
    s.print({{"seconds", seconds}, {"iterations", iterations}});
}
