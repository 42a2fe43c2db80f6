// ours FILE.csr POLICY.toml: times one mpcg_solve, or under mpirun one mpcg_mpi_solve, from a zero guess. It prints
// JSON, with a residual that it computes itself. problems.py describes the file.
#include <mpcg_mpi.h>

#include <algorithm>
#include <cfloat>
#include <chrono>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <fstream>
#include <vector>

static int rank = 0, ranks = 1;
static long reductions, messages;

// MPI's profiling interface lets these stand in for the calls that mpcg_mpi.h makes.
int MPI_Allreduce(const void *in, void *out, int count, MPI_Datatype type, MPI_Op op, MPI_Comm comm) {
    reductions++;
    return PMPI_Allreduce(in, out, count, type, op, comm);
}

int MPI_Isend(const void *data, int count, MPI_Datatype type, int to, int tag, MPI_Comm comm, MPI_Request *request) {
    messages++;
    return PMPI_Isend(data, count, type, to, tag, comm, request);
}

static void sum_over_ranks(double *values, int count) {
    if (ranks > 1) PMPI_Allreduce(MPI_IN_PLACE, values, count, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
}

static double now() {
    return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

template <class T> static std::vector<T> take(std::ifstream &in, int64_t offset, size_t count) {
    std::vector<T> items(count);
    in.seekg(offset).read(reinterpret_cast<char *>(items.data()), count * sizeof(T));
    return items;
}

// One rank's consecutive rows, with global columns.
struct System {
    int total, first, n;
    std::vector<int> ptr, col;
    std::vector<double> val, b;

    explicit System(const char *path) {
        std::ifstream in(path, std::ios::binary);
        in.exceptions(std::ios::failbit);
        auto size = take<int64_t>(in, 0, 2);
        total = int(size[0]);
        // A multiple of six parts no node of two or three rows.
        auto start = [&](int64_t r) { return r == ranks ? total : int(total / 6 * r / ranks * 6); };
        first = start(rank), n = start(rank + 1) - first;
        int64_t columns = 16 + 4 * (size[0] + 1), values = columns + 4 * size[1];
        ptr = take<int>(in, 16 + 4 * int64_t(first), n + 1);
        int64_t skipped = ptr[0];
        for (int &offset : ptr) offset -= int(skipped);
        col = take<int>(in, columns + 4 * skipped, ptr[n]);
        val = take<double>(in, values + 8 * skipped, ptr[n]);
        b = take<double>(in, values + 8 * (size[1] + first), n);
    }

    // |b - Ax| / |b|, with each term passed through `term`.
    template <class Term> double relative_residual(const std::vector<double> &x, Term term) const {
        double squares[2] = {0, 0};
        for (int i = 0; i < n; i++) {
            double sum = term(b[i]);
            for (int k = ptr[i]; k < ptr[i + 1]; k++) sum += term(-val[k] * x[col[k]]);
            squares[0] += sum * sum, squares[1] += b[i] * b[i];
        }
        sum_over_ranks(squares, 2);
        return std::sqrt(squares[0] / squares[1]);
    }
};

int main(int argc, char **argv) {
    if (argc != 3) return std::fputs("usage: ours FILE.csr POLICY.toml\n", stderr), 2;
    // Only under mpirun, so that a serial run has none of MPI's threads.
    bool has_mpi = std::getenv("OMPI_COMM_WORLD_SIZE");
    if (has_mpi) {
        MPI_Init(nullptr, nullptr);
        MPI_Comm_rank(MPI_COMM_WORLD, &rank);
        MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    }
    System s(argv[1]);
    std::vector<int64_t> wide(has_mpi ? s.col.begin() : s.col.end(), s.col.end());
    std::vector<double> x(s.total);
    mpcg_report report;

    if (has_mpi) MPI_Barrier(MPI_COMM_WORLD);
    double start = now();
    int status = has_mpi ? mpcg_mpi_solve(MPI_COMM_WORLD, s.n, s.ptr.data(), wide.data(), s.val.data(), s.b.data(),
                                          &x[s.first], argv[2], &report)
                         : mpcg_solve(s.n, s.ptr.data(), s.col.data(), s.val.data(), s.b.data(), x.data(), argv[2], &report);
    double seconds = now() - start;
    if (status != MPCG_OK && rank == 0) std::fprintf(stderr, "%s\n", mpcg_last_error());

    sum_over_ranks(x.data(), s.total);
    double floor = DBL_EPSILON * s.relative_residual(x, [](double term) { return std::abs(term); });
    start = now();
    double residual = s.relative_residual(x, [](double term) { return term; }), product_seconds = now() - start;
    if (status == MPCG_OK && rank == 0)
        std::printf("{\"seconds\": %g, \"iterations\": %ld, \"residual\": %g, \"floor\": %g, \"method\": \"%s\", "
                    "\"intake_products\": %g, \"reductions\": %ld, \"messages\": %ld}\n",
                    seconds, long(report.single_iterations + report.double_iterations), residual, floor,
                    report.preconditioner, report.intake_seconds / product_seconds, reductions, messages);
    if (has_mpi) MPI_Finalize();
    return status != MPCG_OK;
}
