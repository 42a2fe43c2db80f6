// ours FILE.csr TASK POLICY.toml: measures mpcg through its C interface and prints JSON.
//   solve    one mpcg_solve, or mpcg_mpi_solve under mpirun
//   form:F   one solve with the matrix in a form that forms.hpp names
//   handle   a plain product, the first set-up, and a value update
//   repeat   the memory before and after 10,000 solves on one handle
//   probe    the memory bandwidth
#include <mpcg_mpi.h>
#include <sys/mman.h>

#include <cstring>

#include "forms.hpp"
#include "system.hpp"

// MPI's profiling interface lets these stand in for the calls that mpcg_mpi.h makes.
static double reductions, messages, message_bytes;

int MPI_Allreduce(const void *in, void *out, int count, MPI_Datatype type, MPI_Op op, MPI_Comm comm) {
    reductions++;
    return PMPI_Allreduce(in, out, count, type, op, comm);
}

int MPI_Isend(const void *data, int count, MPI_Datatype type, int rank, int tag, MPI_Comm comm, MPI_Request *request) {
    messages++, message_bytes += count;
    return PMPI_Isend(data, count, type, rank, tag, comm, request);
}

static double matrix_bytes, one_pass;

static void read_log(void *, int32_t, const char *line) {
    if (const char *found = std::strstr(line, "f32 layout: ")) {
        std::sscanf(found, "f32 layout: %*s %lf", &matrix_bytes);
        one_pass = std::strstr(found, "wavefront") != nullptr;
    }
}

static void check(int32_t status) {
    if (status < 0) std::fprintf(stderr, "%s\n", mpcg_last_error()), std::exit(1);
}

static double memory(const std::string &field) {
    std::ifstream status("/proc/self/status");
    std::string word;
    while (status >> word && word != field) {}
    double kibibytes = 0;
    status >> kibibytes;
    return 1024 * kibibytes;
}

static void solve(System &s, const char *policy) {
    mpcg_report report;
    std::vector<int64_t> wide(s.ranks > 1 ? s.col.begin() : s.col.end(), s.col.end());
    if (s.total > 20000) mpcg_set_log_callback(MPCG_LOG_DEBUG, read_log, nullptr);
    double before = memory("VmRSS:"), seconds = s.time([&] {
        check(s.ranks > 1
                  ? mpcg_mpi_solve(MPI_COMM_WORLD, s.n, s.ptr.data(), wide.data(), s.val.data(), s.b.data(), s.x.data(), policy, &report)
                  : mpcg_solve(s.n, s.ptr.data(), s.col.data(), s.val.data(), s.b.data(), s.x.data(), policy, &report));
    });
    double extra = (memory("VmHWM:") - before) / (12.0 * s.val.size() + 4.0 * s.n);
    double traffic[3] = {reductions, messages, message_bytes};
    if (s.ranks > 1) PMPI_Allreduce(MPI_IN_PLACE, traffic, 3, MPI_DOUBLE, MPI_MAX, MPI_COMM_WORLD);
    s.print({{"seconds", seconds},
             {"iterations", report.single_iterations + report.double_iterations},
             {"double_iterations", report.double_iterations},
             {"amg", std::strcmp(report.preconditioner, "amg") == 0},
             {"intake", report.intake_seconds},
             {"setup", report.setup_seconds - report.intake_seconds},
             {"iterating", report.single_seconds + report.double_seconds},
             {"refreshing", report.refresh_seconds},
             {"matrix_bytes", matrix_bytes},
             {"one_pass", one_pass},
             {"memory", extra},
             {"reductions", traffic[0]},
             {"messages", traffic[1]},
             {"message_bytes", traffic[2]}});
}

static void solve_form(System &s, const std::string &name, const char *policy) {
    Form form(s, name);
    mpcg_config config{};
    config.policy_file = policy;
    s.print({{"seconds", s.time([&] { check(mpcg_solve_matrix(&form.matrix, &config, s.b.data(), s.x.data(), nullptr, nullptr)); })}});
}

static mpcg_solver *create(const System &s, const char *policy) {
    mpcg_matrix matrix{};
    matrix.rows = s.n, matrix.row_ptr = s.ptr.data(), matrix.col_idx = s.col.data(), matrix.values = s.val.data();
    mpcg_config config{};
    config.policy_file = policy;
    mpcg_solver *solver;
    check(mpcg_solver_create(&matrix, &config, &solver));
    return solver;
}

static void handle(System &s, const char *policy) {
    std::vector<double> y(s.n);
    double product = s.time([&] { for (int k = 0; k < 5; k++) s.multiply(s.b.data(), y.data()); }) / 5;
    mpcg_solver *solver = create(s, policy);
    mpcg_report report;
    auto setup = [&] {
        s.time([&] { check(mpcg_solver_solve(solver, s.n, s.b.data(), s.x.data(), nullptr, &report)); });
        return report.setup_seconds;
    };
    auto update = [&](int32_t reuse) {
        check(mpcg_solver_update(solver, s.val.size(), s.val.data(), 0, nullptr, reuse));
        return setup();
    };
    double first = setup(), intake = report.intake_seconds;
    double kept = update(MPCG_REUSE_PRECONDITIONER), rebuilt = update(MPCG_REUSE_AGGREGATES);
    mpcg_solver_destroy(solver);
    s.print({{"product", product}, {"intake", intake}, {"first", first}, {"kept", kept}, {"rebuilt", rebuilt}});
}

static void repeat(System &s, const char *policy) {
    mpcg_solver *solver = create(s, policy);
    auto resident_after = [&](int solves) {
        for (int k = 0; k < solves; k++) {
            std::fill(s.x.begin(), s.x.end(), 0.0);
            check(mpcg_solver_solve(solver, s.n, s.b.data(), s.x.data(), nullptr, nullptr));
        }
        return memory("RssAnon:");
    };
    resident_after(10);
    double before = resident_after(10), after = resident_after(10000);
    mpcg_solver_destroy(solver);
    s.print({{"growth", after - before}});
}

// y += a x on a gibibyte of huge pages: two reads to a write, about the mix of an iteration.
static void probe(System &s) {
    size_t n = size_t(1) << 27;
    auto *x = static_cast<float *>(std::aligned_alloc(1 << 21, 8 * n)), *y = x + n;
    madvise(x, 8 * n, MADV_HUGEPAGE);
    std::fill(x, x + 2 * n, 1.0f);
    double best = INFINITY;
    for (int round = 0; round < 5; round++) {
        double start = now();
        for (size_t i = 0; i < n; i++) y[i] += 0.5f * x[i];
        best = std::min(best, now() - start);
    }
    s.print({{"bandwidth", 12.0 * n / best}, {"checksum", y[n / 2]}});
    std::free(x);
}

int main(int, char **argv) {
    System s(argv[1]);
    std::string task = argv[2];
    if (task == "solve") solve(s, argv[3]);
    else if (task.rfind("form:", 0) == 0) solve_form(s, task.substr(5), argv[3]);
    else if (task == "handle") handle(s, argv[3]);
    else if (task == "repeat") repeat(s, argv[3]);
    else probe(s);
}
