// Everything in mpcg.hpp, on standard containers and on Eigen.
#include <iostream>

#include <Eigen/SparseCore>
#include <mpcg.hpp>

namespace {

int failures = 0;

void check(bool holds, const char *claim, int line) {
    if (holds) return;
    failures++;
    std::cerr << "api.cpp:" << line << ": " << claim << " (last error: " << mpcg_last_error() << ")\n";
}

/// The status of the mpcg::Error that `call` throws, or 0.
template <class Call> int status_thrown(Call call) {
    try {
        call();
    } catch (const mpcg::Error &error) {
        return *error.what() ? error.status() : 0;
    }
    return 0;
}

struct Own {};

template <class Call> bool throws_own(Call call) {
    try {
        call();
    } catch (Own) {
        return true;
    }
    return false;
}

#define CHECK(...) check(__VA_ARGS__, #__VA_ARGS__, __LINE__)
#define THROWS(status, ...) CHECK(status_thrown([&] { static_cast<void>(__VA_ARGS__); }) == MPCG_ERROR_##status)
#define THROWS_OWN(...) CHECK(throws_own([&] { static_cast<void>(__VA_ARGS__); }))

constexpr int n = 60;
using Vector = Eigen::VectorXd;
const std::string jacobi = "preconditioner.kind = 'jacobi'\n";

Eigen::SparseMatrix<double> chain() {
    Eigen::SparseMatrix<double> a(n, n);
    for (int i = 0; i < n; i++) {
        a.insert(i, i) = 2.1;
        if (i == 0) continue;
        a.insert(i, i - 1) = -1;
        a.insert(i - 1, i) = -1;
    }
    a.makeCompressed();
    return a;
}

const Eigen::SparseMatrix<double> a = chain();
const Vector b = Vector::LinSpaced(n, 1, 2);

/// Checks x, and zeroes it for the next solve.
bool solved(const mpcg::Report &report, Vector &x, const Eigen::SparseMatrix<double> &matrix = a) {
    const bool good = report.converged() && (b - matrix * x).norm() <= 1e-8 * b.norm();
    x.setZero();
    return good;
}

void containers() {
    const std::vector<std::size_t> row_ptr{0, 1, 2, 2};
    const std::vector<int> row_idx{1, 2}, from_one{2, 3}, none;
    const int col_idx[] = {1, 2};
    const std::vector<double> values{-1, -1}, diagonal{2, 2, 2}, rhs{0, 0, 4}, nothing;
    const auto upper = mpcg::Matrix::csr(row_ptr, col_idx, values).with_diagonal(diagonal);
    const auto triplets = mpcg::Matrix::coo(3, row_idx, from_one, values, 1).with_diagonal(diagonal);
    const mpcg::Matrix from_c = upper.descriptor();
    for (const mpcg::Matrix &matrix : {upper.with_storage(mpcg::Storage::Upper), triplets, from_c}) {
        std::vector<double> x = rhs;
        CHECK(mpcg::solve(matrix, x, x).converged() && std::abs(x[0] - 1) + std::abs(x[2] - 3) < 1e-7);
    }
    std::vector<double> x(3), empty;
    mpcg::Solver solver(upper);
    solver.update(std::vector<double>{-2, -2}, std::vector<double>{4, 4, 4});
    CHECK(solver.solve(rhs, {x.data(), x.size()}).converged() && std::abs(x[2] - 1.5) < 1e-7);
    CHECK(mpcg::solve(mpcg::Matrix::csr(none, none, nothing), nothing, empty).converged());

    THROWS(BAD_INDEX, mpcg::Solver(upper.with_storage(mpcg::Storage::Lower)));
    THROWS(BAD_ROW_POINTER, mpcg::Solver(mpcg::Matrix::csr(row_ptr, col_idx, {values.data(), 1})));
    THROWS(NULL_ARGUMENT, mpcg::Solver(mpcg::Matrix::csr(row_ptr, col_idx, {values.data(), 0})));
    THROWS(INVALID_ARGUMENT, mpcg::Solver(mpcg::Matrix::coo(3, none, from_one, values)));
    THROWS(INVALID_ARGUMENT, mpcg::Solver(upper.with_diagonal(values)));
    THROWS(INVALID_ARGUMENT, mpcg::solve(upper, values, x));
    THROWS(INVALID_ARGUMENT, solver.solve(rhs, empty));
    THROWS(POLICY_FILE, mpcg::Solver(upper, mpcg::Config::file("absent.toml")));
}

void eigen() {
    Vector x = Vector::Zero(n);
    const Eigen::SparseMatrix<double, Eigen::RowMajor, std::int64_t> wide = a;
    const Eigen::SparseMatrix<double> lower = a.triangularView<Eigen::Lower>();
    CHECK(solved(mpcg::solve(a, b, x), x));
    CHECK(solved(mpcg::solve(wide, b, x), x));
    CHECK(solved(mpcg::solve(mpcg::Matrix(lower).with_storage(mpcg::Storage::Lower), b, x), x));

    // The row pointers of a block start at the count of entries before it.
    for (const int before : {1, 3}) {
        Eigen::SparseMatrix<double, Eigen::RowMajor> taller(n + before, n);
        for (int row = 0; row < before; row++) taller.insert(row, 0) = 9;
        taller.bottomRows(n) = Eigen::SparseMatrix<double, Eigen::RowMajor>(a);
        taller.makeCompressed();
        CHECK(solved(mpcg::solve(taller.bottomRows(n), b, x), x));
    }

    // A replaced row tells rows from columns.
    Eigen::SparseMatrix<double> fixed = a;
    fixed.coeffRef(7, 6) = fixed.coeffRef(7, 8) = 0;
    const mpcg::Report report = mpcg::solve(fixed, b, x, mpcg::Config::text("solver.rtol = 1e-10"));
    CHECK(report.fixed_rows == 1 && solved(report, x, fixed));

    Eigen::MatrixXd many = Eigen::MatrixXd::Zero(n, n);
    CHECK(mpcg::solve(a, b, many.col(2)).converged() && solved(mpcg::Report{}, x = many.col(2)));
    THROWS(INVALID_ARGUMENT, mpcg::solve(a, b, many.row(2)));
    fixed.uncompress();
    THROWS(INVALID_ARGUMENT, mpcg::solve(fixed, b, x));
    THROWS(INVALID_ARGUMENT, mpcg::Solver(Eigen::SparseMatrix<double>(a.topRows(n - 1))));
}

void handle() {
    Vector x = Vector::Zero(n);
    mpcg::Solver first(a, mpcg::Config::text(jacobi + "equation.heat.policy.kind = 'double'", "heat"));
    mpcg::Solver solver = std::move(first);
    CHECK(first.get() == nullptr && solver.rows() == n && solver.entries() == a.nonZeros());
    THROWS(NULL_ARGUMENT, first.solve(b, x));

    mpcg::SolveOptions options;
    options.zero_guess = true;
    options.rtol = options.atol = 0.5;
    options.min_iterations = 20;
    CHECK(solver.solve(b, x, options).double_iterations == 20);
    options.min_iterations = options.max_iterations = 0;
    CHECK(solver.solve(b, x, options).status == MPCG_ITERATION_LIMIT && x.isZero());
    options.max_iterations = -1;
    THROWS(INVALID_ARGUMENT, solver.solve(b, x, options));

    options = {};
    options.monitor = [](const mpcg_iteration &iteration) { return iteration.number == 2; };
    const mpcg::Report cancelled = solver.solve(b, x, options);
    CHECK(!cancelled.converged() && cancelled.status == MPCG_CANCELLED && cancelled.double_iterations == 2);
    options.monitor = [](const mpcg_iteration &) -> bool { throw Own{}; };
    THROWS_OWN(solver.solve(b, x, options));

    const Eigen::SparseMatrix<double> tripled = 3 * a;
    solver.update(tripled.coeffs(), mpcg::Reuse::Preconditioner);
    solver.set_coordinates(2, b);
    solver.set_near_null_space(2, Eigen::MatrixXd(Eigen::MatrixXd::Random(n, 2)), 2);
    CHECK(solved(solver.solve(b, x), x, tripled));
    THROWS(INVALID_ARGUMENT, solver.set_coordinates(3, b.head(6)));
    THROWS(INVALID_ARGUMENT, solver.set_near_null_space(2, b));

    std::vector<std::int32_t> nodes, components;
    for (int row = 0; row < n; row++) {
        nodes.push_back(row % (n / 2));
        components.push_back(row / (n / 2));
    }
    solver.set_nodes(nodes, components);
    THROWS(INVALID_ARGUMENT, solver.set_nodes(nodes, nodes));
    const mpcg::Matrix labelled = mpcg::Matrix(a).with_nodes(nodes, components);
    CHECK(solved(mpcg::solve(labelled.with_coordinates(2, b), b, x), x, a));
    THROWS(INVALID_ARGUMENT, mpcg::Solver(labelled.with_coordinates(2, b.head(6))));
}

void many_columns() {
    const Eigen::MatrixXd exact = Eigen::MatrixXd::Random(n, 3);
    Eigen::MatrixXd loads = a * exact, tall = Eigen::MatrixXd::Constant(n + 2, 3, 7);
    const auto converged = [](const std::vector<mpcg::Report> &reports) {
        return std::count_if(reports.begin(), reports.end(), [](const auto &report) { return report.converged(); });
    };
    mpcg::Solver solver(a, mpcg::Config::text("preconditioner.kind = 'cholesky'"));
    CHECK(converged(solver.solve_many(loads, tall.middleRows(1, n))) == 3 && tall.middleRows(1, n).isApprox(exact, 1e-5));
    CHECK(tall.row(0).isConstant(7) && tall.row(n + 1).isConstant(7));

    std::vector<double> both(loads.data(), loads.data() + loads.size());
    solver.update(Eigen::SparseMatrix<double>(2 * a).coeffs());
    CHECK(converged(solver.solve_many({both.data(), n, 3}, {both.data(), n, 3})) == 3);
    CHECK(Eigen::Map<Eigen::MatrixXd>(both.data(), n, 3).isApprox(exact / 2, 1e-5));

    loads(4, 1) = NAN;
    Eigen::MatrixXd x = Eigen::MatrixXd::Zero(n, 3);
    const std::vector<mpcg::Report> reports = solver.solve_many(loads, x);
    CHECK(converged(reports) == 2 && reports[1].status == MPCG_ERROR_NOT_FINITE && x.col(1).isZero());
    CHECK(x.col(2).isApprox(exact.col(2) / 2, 1e-5) && reports[2].error_estimate <= 1e-5);
    THROWS(NOT_FINITE, solver.solve_many(loads.col(1), x.col(1)));
    THROWS(INVALID_ARGUMENT, solver.solve_many(loads, x.leftCols(2)));
    THROWS(INVALID_ARGUMENT, solver.solve_many(loads, tall));
    THROWS(INVALID_ARGUMENT, solver.solve_many(Eigen::Matrix<double, n, 3, Eigen::RowMajor>(exact), x));
}

void own_preconditioner() {
    const Vector exact = Vector::Random(n), load = a * exact;
    Vector x = Vector::Zero(n);
    mpcg::Solver first(a, mpcg::Config::text(jacobi));
    const auto calls = std::make_shared<int>();
    first.set_preconditioner([calls](mpcg::Span<const double> r, mpcg::Span<double> z) {
        for (std::int64_t row = 0; row < r.size(); row++) z[row] = r[row] / 2.1;
        ++*calls;
    });
    mpcg::Solver solver = std::move(first);
    const mpcg::Report report = solver.solve(load, x);
    CHECK(report.converged() && x.isApprox(exact, 1e-5) && report.preconditioner == std::string("user") && *calls > 0);

    solver.set_preconditioner([](mpcg::Span<const double>, mpcg::Span<double>) { throw Own{}; });
    CHECK(calls.use_count() == 1);
    THROWS_OWN(solver.solve(b, x));
    solver.set_preconditioner(nullptr);
    x.setZero();
    CHECK(solver.solve(load, x).preconditioner == std::string("jacobi") && x.isApprox(exact, 1e-5));
}

struct Scripted : mpcg::Policy {
    static inline int alive = 0;
    std::string throw_in;
    bool refresh;
    double tolerance;
    std::int64_t probe;

    explicit Scripted(const mpcg::PolicyOptions &options)
        : throw_in(options.text("throw_in", "")), refresh(options.boolean("refresh", true)),
          tolerance(options.number("tolerance", 0.5)), probe(options.integer("probe", 2)) {
        if (options.keys() == std::vector<std::string>{"odd", "other"}) throw Own{};
        alive++;
    }
    ~Scripted() override { alive--; }

    mpcg_plan plan(const mpcg_problem &problem, mpcg::Context &context) override {
        if (throw_in == "plan") throw Own{};
        CHECK(problem.rows == n && context.pseudo_diameter() == n - 1);
        CHECK(context.trial(mpcg::plan::double_only()).single_iterations == 0);
        context.note("probed " + std::to_string(context.probe(probe).iterations));
        return refresh ? mpcg::plan::refresh() : mpcg::plan::switch_at(tolerance);
    }

    bool at_refresh(const mpcg_refresh &) override {
        if (throw_in == "at_refresh") throw Own{};
        return true;
    }
};

void policies() {
    Vector x = Vector::Zero(n);
    const auto solve = [&](const std::string &options) {
        const std::string policy = "policy = {kind = 'my.own', options = {" + options + "}}";
        return mpcg::solve(a, b, x, mpcg::Config::text(jacobi + policy));
    };
    const auto token = std::make_shared<int>();
    const auto factory = [token](const mpcg::PolicyOptions &options) { return std::make_unique<Scripted>(options); };
    mpcg::register_policy("my.own", factory);
    THROWS(POLICY, mpcg::register_policy("dotless", factory));
    CHECK(token.use_count() == 3);

    mpcg::Report report = solve("refresh = false, tolerance = 1e-3, probe = 4");
    CHECK(solved(report, x) && report.switch_tolerance == 1e-3 && report.notes == std::string("probed 4"));
    report = solve("");
    CHECK(solved(report, x) && report.switch_reason == MPCG_SWITCH_POLICY_DECISION);
    THROWS(CONFIG, solve("probe = 1.5"));
    THROWS_OWN(solve("odd = 1, other = 2"));
    THROWS_OWN(solve("throw_in = 'plan'"));
    THROWS_OWN(solve("throw_in = 'at_refresh'"));

    mpcg::register_policy("my.own", [](const mpcg::PolicyOptions &) { return nullptr; });
    THROWS(POLICY, solve(""));
    CHECK(token.use_count() == 2 && Scripted::alive == 0);
}

} // namespace

int main() {
    containers();
    eigen();
    handle();
    many_columns();
    own_preconditioner();
    policies();
    return failures != 0;
}
