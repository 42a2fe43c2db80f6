// mpcg.hpp over MPI.
#include <cmath>
#include <iostream>

#include <mpcg.hpp>
#include <mpcg_mpi.h>

int main(int argc, char **argv) {
    int rank, ranks;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);

    // A chain with the solution x[i] = i + 1.
    const int rows = 20, first = rank * rows, n = ranks * rows;
    std::vector<int> row_ptr{0}, col_idx;
    std::vector<double> values, b(rows), x(rows);
    for (int row = first; row < first + rows; row++) {
        for (int column = std::max(row - 1, 0); column <= std::min(row + 1, n - 1); column++) {
            col_idx.push_back(column);
            values.push_back(column == row ? 2 : -1);
        }
        row_ptr.push_back(static_cast<int>(values.size()));
    }
    if (rank == ranks - 1) b.back() = n + 1;

    int failures = 0;
    const auto check = [&](const mpcg::Report &report, double factor) {
        failures += !report.converged();
        for (int i = 0; i < rows; i++) failures += !(std::abs(x[i] - factor * (first + i + 1)) < 1e-4);
        x.assign(rows, 0);
    };
    const auto a = mpcg::Matrix::csr(row_ptr, col_idx, values);
    const mpcg_communicator world = mpcg_mpi_communicator(MPI_COMM_WORLD);
    check(mpcg::solve(world, a, b, x), 1);

    mpcg::Solver outlives_mpi(world, a);
    for (double &value : values) value *= 2;
    outlives_mpi.update(values);
    check(outlives_mpi.solve(b, x), 0.5);

    outlives_mpi.set_preconditioner([](mpcg::Span<const double> r, mpcg::Span<double> z) {
        std::transform(r.begin(), r.end(), z.begin(), [](double entry) { return entry / 4; });
    });
    std::vector<double> both(2 * rows);
    both[rows - 1] = 2 * b.back();
    both.back() = 6 * b.back();
    const auto reports = outlives_mpi.solve_many({both.data(), rows, 2}, {both.data(), rows, 2});
    for (const int column : {0, 1}) {
        std::copy_n(both.begin() + column * rows, rows, x.begin());
        check(reports[column], 1 + 2 * column);
    }
    failures += reports[0].preconditioner != std::string("user");

    try {
        check(mpcg::solve(world, a, b, {x.data(), x.size() - (rank == 0)}), 0.5);
        failures++;
    } catch (const mpcg::Error &error) {
        failures += error.status() != MPCG_ERROR_INVALID_ARGUMENT;
    }
    if (failures) std::cerr << failures << " failures on rank " << rank << '\n';
    MPI_Finalize();
    return failures != 0;
}
