// A steel cantilever under an end load, in plane stress on bilinear elements.
//
// The clamped rows are replaced by rows of the identity and their columns are kept, as many codes do.
// The node coordinates give multigrid the rigid-body modes. The displacements are checked against the
// closed-form solution for a parabolic shear load.
#include <algorithm>
#include <array>
#include <cmath>
#include <iostream>
#include <vector>

#include <mpcg.hpp>

namespace {

constexpr double length = 4, depth = 1, load = 1e6, young = 2e11, poisson = 0.3;
constexpr double inertia = depth * depth * depth / 12;
constexpr int cells_along = 96, cells_across = 24, nodes = (cells_along + 1) * (cells_across + 1);
constexpr double width = depth / cells_across; // the cells are square

using Pair = std::array<double, 2>;
using ElementMatrix = std::array<std::array<double, 8>, 8>;

int node_at(int along, int across) { return along * (cells_across + 1) + across; }
bool is_clamped(int node) { return node <= cells_across; }
Pair position(int node) { return {node / (cells_across + 1) * width, node % (cells_across + 1) * width - depth / 2}; }

Pair exact(int node) {
    const auto [x, y] = position(node);
    const double scale = load / (6 * young * inertia), half_squared = depth * depth / 4;
    return {scale * y * ((6 * length - 3 * x) * x + (2 + poisson) * (y * y - half_squared)),
            -scale * (3 * poisson * y * y * (length - x) + (4 + 5 * poisson) * half_squared * x +
                      (3 * length - x) * x * x)};
}

/// By 2 x 2 Gauss points. The stiffness of a square does not depend on its size.
ElementMatrix element_stiffness() {
    constexpr std::array<Pair, 4> corners{{{-1, -1}, {1, -1}, {1, 1}, {-1, 1}}};
    constexpr double shear = young / (2 * (1 + poisson)), lame = young * poisson / (1 - poisson * poisson);
    ElementMatrix stiffness{};
    for (const Pair &toward : corners) {
        const auto gradient = [&](int corner, int axis) {
            return corners[corner][axis] * (1 + corners[corner][1 - axis] * toward[1 - axis] / std::sqrt(3.0)) / 4;
        };
        for (int p = 0; p < 8; p++) {
            for (int q = 0; q < 8; q++) {
                const int a = p / 2, i = p % 2, b = q / 2, j = q % 2;
                const double dot = gradient(a, 0) * gradient(b, 0) + gradient(a, 1) * gradient(b, 1);
                stiffness[p][q] += lame * gradient(a, i) * gradient(b, j) +
                                   shear * (gradient(a, j) * gradient(b, i) + (i == j ? dot : 0));
            }
        }
    }
    return stiffness;
}

struct System {
    std::vector<int> rows, columns;
    std::vector<double> values, rhs = std::vector<double>(2 * nodes);

    void add(int row, int column, double value) {
        rows.push_back(row);
        columns.push_back(column);
        values.push_back(value);
    }
};

System assemble() {
    System system;
    const ElementMatrix stiffness = element_stiffness();
    for (int i = 0; i < cells_along; i++) {
        for (int j = 0; j < cells_across; j++) {
            const std::array corners{node_at(i, j), node_at(i + 1, j), node_at(i + 1, j + 1), node_at(i, j + 1)};
            for (int p = 0; p < 8; p++) {
                if (is_clamped(corners[p / 2])) continue;
                for (int q = 0; q < 8; q++) {
                    system.add(2 * corners[p / 2] + p % 2, 2 * corners[q / 2] + q % 2, stiffness[p][q]);
                }
            }
        }
    }
    for (int j = 0; j <= cells_across; j++) {
        const int clamped = node_at(0, j), loaded = node_at(cells_along, j);
        for (int axis : {0, 1}) {
            system.add(2 * clamped + axis, 2 * clamped + axis, 1);
            system.rhs[2 * clamped + axis] = exact(clamped)[axis];
        }
        const double y = position(loaded)[1];
        system.rhs[2 * loaded + 1] = -load / (2 * inertia) * (depth * depth / 4 - y * y) * width;
    }
    return system;
}

} // namespace

int main(int argc, char **argv) try {
    const System system = assemble();
    std::vector<double> coordinates, displacement(2 * nodes);
    for (int node = 0; node < nodes; node++) {
        for (double coordinate : position(node)) coordinates.push_back(coordinate);
    }

    const auto config = argc > 1 ? mpcg::Config::file(argv[1]) : mpcg::Config::text("preconditioner.kind = 'amg'");
    mpcg::Solver solver(mpcg::Matrix::coo(2 * nodes, system.rows, system.columns, system.values), config);
    solver.set_coordinates(2, coordinates);
    const mpcg::Report report = solver.solve(system.rhs, displacement);
    if (!report.converged()) {
        std::cerr << report.message << '\n';
        return 1;
    }

    const int tip = node_at(cells_along, cells_across / 2);
    double error = 0;
    for (int row = 0; row < 2 * nodes; row++) {
        error = std::max(error, std::abs((displacement[row] - exact(row / 2)[row % 2]) / exact(tip)[1]));
    }
    std::cout << report.single_iterations + report.double_iterations << " iterations with " << report.preconditioner
              << "\ntip deflection: " << displacement[2 * tip + 1] << " m, exactly " << exact(tip)[1]
              << " m\nrelative error: " << error << '\n';
    return error < 5e-3 ? 0 : 1;
} catch (const mpcg::Error &error) {
    std::cerr << mpcg_status_name(error.status()) << ": " << error.what() << '\n';
    return 1;
}
