/* Linear finite elements for -Laplace(u) = f on a distorted triangle mesh of the unit square.
 *
 * The matrix goes to mpcg as it leaves the assembly: triplets with duplicates, and a penalty of 1e30
 * on the boundary. Halving the mesh width must quarter the error against u = exp(x) cos(2y).
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include <mpcg.h>

static const double PENALTY = 1e30, PI = 3.14159265358979323846;

typedef struct {
    double x, y;
} Point;

typedef struct {
    int32_t *rows, *columns;
    double *values, *rhs;
    int64_t entries;
} System;

static double exact(Point p) { return exp(p.x) * cos(2 * p.y); }
static double source(Point p) { return 3 * exact(p); }

static Point position(int node, int cells) {
    const double x = (double)(node % (cells + 1)) / cells, y = (double)(node / (cells + 1)) / cells;
    const double bulge = 0.05 * sin(2 * PI * x) * sin(2 * PI * y);
    return (Point){x + bulge, y + bulge};
}

static void *zeroed(int count, size_t size) {
    void *array = calloc((size_t)count, size);
    if (!array) abort();
    return array;
}

static void add(System *system, int row, int column, double value) {
    system->rows[system->entries] = row;
    system->columns[system->entries] = column;
    system->values[system->entries++] = value;
}

static void add_triangle(System *system, const int nodes[3], int cells) {
    Point corner[3], edge[3]; /* edge[i] lies opposite corner[i] */
    for (int i = 0; i < 3; i++) corner[i] = position(nodes[i], cells);
    for (int i = 0; i < 3; i++) {
        const Point from = corner[(i + 1) % 3], to = corner[(i + 2) % 3];
        edge[i] = (Point){to.x - from.x, to.y - from.y};
    }
    const double area = fabs(edge[0].x * edge[1].y - edge[0].y * edge[1].x) / 2;
    for (int i = 0; i < 3; i++) {
        system->rhs[nodes[i]] += area / 3 * source(corner[i]);
        for (int j = 0; j < 3; j++) {
            add(system, nodes[i], nodes[j], (edge[i].x * edge[j].x + edge[i].y * edge[j].y) / (4 * area));
        }
    }
}

static void assemble(System *system, int cells) {
    const int side = cells + 1;
    for (int node = 0; node < side * side; node++) {
        const int i = node % side, j = node / side;
        if (i < cells && j < cells) {
            add_triangle(system, (int[]){node, node + 1, node + side + 1}, cells);
            add_triangle(system, (int[]){node, node + side + 1, node + side}, cells);
        }
        if (i == 0 || j == 0 || i == cells || j == cells) {
            add(system, node, node, PENALTY);
            system->rhs[node] += PENALTY * exact(position(node, cells));
        }
    }
}

static double largest_error(int cells, const char *policy_file) {
    const int nodes = (cells + 1) * (cells + 1), capacity = 18 * cells * cells + 4 * cells;
    System system = {zeroed(capacity, sizeof(int32_t)), zeroed(capacity, sizeof(int32_t)),
                     zeroed(capacity, sizeof(double)), zeroed(nodes, sizeof(double)), 0};
    double *u = zeroed(nodes, sizeof(double));
    assemble(&system, cells);

    const mpcg_matrix matrix = {.rows = nodes, .entries = system.entries, .row_idx = system.rows,
                                .col_idx = system.columns, .values = system.values};
    const mpcg_config config = {.policy_file = policy_file};
    mpcg_report report;
    if (mpcg_solve_matrix(&matrix, &config, system.rhs, u, NULL, &report) != MPCG_OK) {
        fprintf(stderr, "%s: %s\n", mpcg_status_name(report.status), mpcg_last_error());
        exit(1);
    }

    double error = 0;
    for (int node = 0; node < nodes; node++) error = fmax(error, fabs(u[node] - exact(position(node, cells))));
    printf("%5d nodes, %3ld fixed, %3ld iterations, largest error %.2e\n", nodes, (long)report.fixed_rows,
           (long)(report.single_iterations + report.double_iterations), error);
    free(system.rows);
    free(system.columns);
    free(system.values);
    free(system.rhs);
    free(u);
    return error;
}

int main(int argc, char **argv) {
    const char *policy_file = argc > 1 ? argv[1] : NULL;
    const double coarse = largest_error(32, policy_file), fine = largest_error(64, policy_file);
    const double order = log2(coarse / fine);
    printf("order of convergence: %.2f\n", order);
    return fabs(order - 2) < 0.1 ? 0 : 1;
}
