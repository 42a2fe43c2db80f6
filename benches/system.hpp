// What the two benchmark programs share: a problem from problems.py, the clock, and the result line.
#pragma once
#include <mpi.h>

#include <algorithm>
#include <chrono>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <fstream>
#include <string>
#include <vector>

inline double now() {
    return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

// One rank's consecutive rows, with global columns.
struct System {
    int rank = 0, ranks = 1, total = 0, n = 0;
    std::vector<int> ptr, col;
    std::vector<double> val, b, x, xyz;

    // Starts MPI only under mpirun, so that a serial run has no helper threads.
    explicit System(const std::string &path) {
        if (std::getenv("OMPI_COMM_WORLD_SIZE")) {
            MPI_Init(nullptr, nullptr);
            MPI_Comm_rank(MPI_COMM_WORLD, &rank);
            MPI_Comm_size(MPI_COMM_WORLD, &ranks);
        }
        std::ifstream in(path, std::ios::binary), nodes(path.substr(0, path.size() - 3) + "xyz", std::ios::binary);
        in.exceptions(std::ios::failbit);
        auto size = take<int64_t>(in, 0, 2);
        total = int(size[0]);
        int64_t node = nodes ? 3 : 1;
        auto start = [&](int64_t r) { return total / node * r / ranks * node; };
        int64_t first = start(rank), columns = 16 + 4 * (size[0] + 1), values = columns + 4 * size[1];
        n = int(start(rank + 1) - first);
        ptr = take<int>(in, 16 + 4 * first, n + 1);
        int64_t skipped = ptr[0];
        for (int &offset : ptr) offset -= int(skipped);
        col = take<int>(in, columns + 4 * skipped, ptr[n]);
        val = take<double>(in, values + 8 * skipped, ptr[n]);
        b = take<double>(in, values + 8 * (size[1] + first), n);
        x.assign(n, 0.0);
        if (nodes) xyz = take<double>(nodes, 8 * first, n);
    }

    ~System() {
        if (std::getenv("OMPI_COMM_WORLD_SIZE")) MPI_Finalize();
    }

    template <class T> static std::vector<T> take(std::ifstream &in, int64_t offset, size_t count) {
        std::vector<T> items(count);
        in.seekg(offset).read(reinterpret_cast<char *>(items.data()), count * sizeof(T));
        return items;
    }

    // The plain f64 product.
    void multiply(const double *whole, double *y) const {
        for (int i = 0; i < n; i++) {
            double sum = 0;
            for (int k = ptr[i]; k < ptr[i + 1]; k++) sum += val[k] * whole[col[k]];
            y[i] = sum;
        }
    }

    double relative_residual() const {
        std::vector<double> whole = x, product(n);
        if (ranks > 1) {
            int first = 0;
            MPI_Exscan(&n, &first, 1, MPI_INT, MPI_SUM, MPI_COMM_WORLD);
            whole.assign(total, 0.0);
            std::copy(x.begin(), x.end(), whole.begin() + (rank ? first : 0));
            MPI_Allreduce(MPI_IN_PLACE, whole.data(), total, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
        }
        multiply(whole.data(), product.data());
        double sums[2] = {0, 0};
        for (int i = 0; i < n; i++) sums[0] += std::pow(b[i] - product[i], 2), sums[1] += b[i] * b[i];
        if (ranks > 1) MPI_Allreduce(MPI_IN_PLACE, sums, 2, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
        return std::sqrt(sums[0] / sums[1]);
    }

    // Times `solve` from a zero guess: once, or for a small system the median of many calls.
    template <class Solve> double time(Solve solve) {
        std::vector<double> seconds(total <= 20000 ? 1 + 400000 / total : 1);
        for (double &elapsed : seconds) {
            std::fill(x.begin(), x.end(), 0.0);
            if (ranks > 1) MPI_Barrier(MPI_COMM_WORLD);
            double start = now();
            solve();
            elapsed = now() - start;
        }
        std::sort(seconds.begin(), seconds.end());
        return seconds[seconds.size() / 2];
    }

    // One JSON object, from the first rank.
    void print(const std::vector<std::pair<const char *, double>> &fields) const {
        double residual = relative_residual();
        if (rank != 0) return;
        std::printf("{\"residual\": %g, \"rows\": %d, \"entries\": %zu", residual, n, val.size());
        for (auto [name, value] : fields) std::printf(", \"%s\": %.9g", name, value);
        std::printf("}\n");
    }
};
