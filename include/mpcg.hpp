// mpcg for C++17: handles that free themselves, and exceptions for errors.
//
// A solve that stops short is no error: look at Report::converged(). For MPI, include mpcg_mpi.h too
// and pass mpcg_mpi_communicator(comm) as the first argument of solve() or of a Solver.
//
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef MPCG_HPP
#define MPCG_HPP

#include <algorithm>
#include <cstdint>
#include <exception>
#include <functional>
#include <iterator>
#include <memory>
#include <optional>
#include <stdexcept>
#include <string>
#include <type_traits>
#include <utility>
#include <vector>

#include "mpcg.h"

namespace mpcg {

/// A call that returned a negative status. The caller's x is untouched.
class Error : public std::runtime_error {
public:
    Error(std::int32_t status, const std::string &message) : std::runtime_error(message), status_(status) {}
    /// One of MPCG_ERROR_*.
    std::int32_t status() const noexcept { return status_; }

private:
    std::int32_t status_;
};

namespace detail {

inline void check(std::int32_t status) {
    if (status < 0) throw Error(status, mpcg_last_error());
}

template <class T, class = void> constexpr bool has_stride = false;
template <class T> constexpr bool has_stride<T, std::void_t<decltype(std::declval<T &>().innerStride())>> = true;

template <class Index> void point_to(const Index *data, const std::int32_t *&narrow, const std::int64_t *&wide) {
    static_assert(std::is_integral_v<Index> && (sizeof(Index) == 4 || sizeof(Index) == 8),
                  "indices must be integers of 32 or 64 bits");
    if constexpr (sizeof(Index) == 4) {
        narrow = reinterpret_cast<const std::int32_t *>(data);
    } else {
        wide = reinterpret_cast<const std::int64_t *>(data);
    }
}

} // namespace detail

/// A view of contiguous elements: of a std::vector, an array, an Eigen vector, or a pointer and a length.
template <class T> class Span {
public:
    Span() = default;
    Span(T *data, std::size_t size) : data_(data), size_(static_cast<std::int64_t>(size)) {}

    template <class Container, class = std::enable_if_t<
                                   std::is_convertible_v<decltype(std::data(std::declval<Container &>())), T *>>>
    Span(Container &&container) : Span(std::data(container), static_cast<std::size_t>(std::size(container))) {
        if constexpr (detail::has_stride<Container>) {
            const bool one_line = container.outerSize() <= 1 || container.outerStride() == container.innerSize();
            if (size_ > 1 && (container.innerStride() != 1 || !one_line)) {
                throw Error(MPCG_ERROR_INVALID_ARGUMENT, "an Eigen vector must be contiguous");
            }
        }
    }

    T *data() const noexcept { return data_; }
    std::int64_t size() const noexcept { return size_; }
    T *begin() const noexcept { return data_; }
    T *end() const noexcept { return data_ + size_; }
    T &operator[](std::int64_t index) const noexcept { return data_[index]; }

private:
    T *data_ = nullptr;
    std::int64_t size_ = 0;
};

/// A view of several vectors, stored column after column as in LAPACK.
template <class T> struct Block {
    /// leading_dimension is the distance between the starts of two columns; by default they follow each other.
    Block(T *start, std::int64_t height, std::int64_t width, std::optional<std::int64_t> leading_dimension = {})
        : data(start), rows(height), columns(width),
          stride(height > 0 && width > 1 ? leading_dimension.value_or(height) : height) {}

    /// A dense column-major Eigen matrix, or a block of one.
    template <class Dense, class = std::enable_if_t<detail::has_stride<Dense> &&
                                                    std::is_convertible_v<decltype(std::declval<Dense &>().data()), T *>>>
    Block(Dense &&dense) : Block(dense.data(), dense.rows(), dense.cols(), dense.colStride()) {
        if (rows > 1 && dense.rowStride() != 1) {
            throw Error(MPCG_ERROR_INVALID_ARGUMENT, "the columns of an Eigen matrix must be contiguous");
        }
    }

    T *data;
    std::int64_t rows, columns, stride;
};

/// Which part of the symmetric matrix the arrays hold.
enum class Storage : std::int32_t {
    Auto = MPCG_STORAGE_AUTO,
    Full = MPCG_STORAGE_FULL,
    Upper = MPCG_STORAGE_UPPER,
    Lower = MPCG_STORAGE_LOWER,
};

/// A view of the caller's arrays, which must outlive it. Faults are thrown when it is used.
class Matrix {
public:
    /// Compressed rows, with indices of 32 or 64 bits. row_ptr[0] gives the index base.
    template <class Starts, class Columns>
    static Matrix csr(const Starts &row_ptr, const Columns &col_idx, Span<const double> values) {
        Matrix matrix(std::max<std::int64_t>(length(row_ptr) - 1, 0), std::min(length(col_idx), values.size()));
        if (length(row_ptr) > 0) detail::point_to(std::data(row_ptr), matrix.raw_.row_ptr, matrix.raw_.row_ptr64);
        matrix.set_entries(std::data(col_idx), values.data());
        return matrix;
    }

    /// Triplets in any order, with indices from index_base.
    template <class Rows, class Columns>
    static Matrix coo(std::int64_t rows, const Rows &row_idx, const Columns &col_idx, Span<const double> values,
                      std::int32_t index_base = 0) {
        Matrix matrix(rows, values.size());
        detail::point_to(std::data(row_idx), matrix.raw_.row_idx, matrix.raw_.row_idx64);
        matrix.set_entries(std::data(col_idx), values.data());
        matrix.raw_.index_base = index_base;
        if (length(row_idx) != values.size() || length(col_idx) != values.size()) {
            matrix.raw_.fault = "row_idx, col_idx and values differ in length";
        }
        return matrix;
    }

    /// A compressed Eigen::SparseMatrix of doubles, a Map of one, or a block of its outer vectors, in either
    /// storage order.
    template <class Sparse, class = decltype(std::declval<const Sparse &>().outerIndexPtr())>
    Matrix(const Sparse &a) : Matrix(a.outerSize(), a.outerIndexPtr() ? a.outerIndexPtr()[a.outerSize()] : 0) {
        detail::point_to(a.outerIndexPtr(), raw_.row_ptr, raw_.row_ptr64);
        set_entries(a.innerIndexPtr(), a.valuePtr());
        raw_.by_columns = Sparse::IsRowMajor ? 0 : 1;
        raw_.is_view = 1;
        columns_ = a.innerSize();
        if (!a.isCompressed()) raw_.fault = "the Eigen matrix is not compressed; call makeCompressed()";
    }

    /// A descriptor filled in as in C.
    Matrix(const mpcg_matrix &raw) : raw_(raw) {}

    /// States the index base, so that row_ptr may start further on in the arrays, as for rows of a larger matrix.
    [[nodiscard]] Matrix with_index_base(std::int32_t index_base) const {
        Matrix matrix = *this;
        matrix.raw_.index_base = index_base;
        matrix.raw_.is_view = 1;
        return matrix;
    }

    /// States which triangles the arrays hold.
    [[nodiscard]] Matrix with_storage(Storage storage) const {
        Matrix matrix = *this;
        matrix.raw_.storage = static_cast<std::int32_t>(storage);
        return matrix;
    }

    /// Adds a diagonal that the caller keeps apart from the other entries.
    [[nodiscard]] Matrix with_diagonal(Span<const double> diagonal) const {
        Matrix matrix = *this;
        matrix.raw_.diagonal = diagonal.data();
        if (diagonal.size() != raw_.rows) matrix.raw_.fault = "diagonal must have one entry for each row";
        return matrix;
    }

    /// Gives each row's node and component, as Solver::set_nodes does.
    [[nodiscard]] Matrix with_nodes(Span<const std::int32_t> nodes, Span<const std::int32_t> components) const {
        Matrix matrix = *this;
        matrix.raw_.nodes = nodes.data();
        matrix.raw_.components = components.data();
        if (nodes.size() != raw_.rows || components.size() != raw_.rows) {
            matrix.raw_.fault = "nodes and components must have one entry for each row";
        }
        return matrix;
    }

    /// Gives the nodes' positions, as Solver::set_coordinates does.
    [[nodiscard]] Matrix with_coordinates(std::int32_t dimensions, Span<const double> coordinates) const {
        Matrix matrix = *this;
        matrix.raw_.coordinates = coordinates.data();
        matrix.raw_.dimensions = dimensions;
        if (dimensions > 0 && coordinates.size() % dimensions == 0 && coordinates.size() / dimensions <= INT32_MAX) {
            matrix.raw_.points = static_cast<std::int32_t>(coordinates.size() / dimensions);
        } else {
            matrix.raw_.fault = "coordinates must have `dimensions` entries for each node";
        }
        return matrix;
    }

    /// The C descriptor. Only one rank's share of a distributed matrix may be wider than it is high.
    mpcg_matrix descriptor(bool distributed = false) const {
        mpcg_matrix raw = raw_;
        if (!distributed && columns_ && *columns_ != raw.rows) raw.fault = "the matrix is not square";
        return raw;
    }

private:
    Matrix(std::int64_t rows, std::int64_t entries) {
        raw_.rows = rows;
        raw_.entries = entries;
    }

    template <class Container> static std::int64_t length(const Container &container) {
        return static_cast<std::int64_t>(std::size(container));
    }

    /// With `entries` 0 the library knows no length, so empty arrays must reach it as null pointers.
    template <class Index> void set_entries(const Index *col_idx, const double *values) {
        if (raw_.entries == 0) return;
        detail::point_to(col_idx, raw_.col_idx, raw_.col_idx64);
        raw_.values = values;
    }

    mpcg_matrix raw_{};
    std::optional<std::int64_t> columns_;
};

/// Where the settings come from. They are read when a solver is created.
class Config {
public:
    /// The defaults.
    Config() = default;
    /// A TOML policy file, with the overrides of [equation.NAME.*] if equation is given.
    static Config file(std::string path, std::string equation = "") {
        return Config(std::move(path), "", std::move(equation));
    }
    /// The same TOML as a string.
    static Config text(std::string toml, std::string equation = "") {
        return Config("", std::move(toml), std::move(equation));
    }

    /// The C descriptor, which points into this object.
    mpcg_config descriptor() const { return {file_.c_str(), text_.c_str(), equation_.c_str(), {}}; }

private:
    Config(std::string path, std::string toml, std::string equation)
        : file_(std::move(path)), text_(std::move(toml)), equation_(std::move(equation)) {}

    std::string file_, text_, equation_;
};

/// Settings for one solve. What is left unset stays as configured.
struct SolveOptions {
    std::optional<double> rtol, atol;
    std::optional<std::int64_t> min_iterations, max_iterations;
    /// Start from zero without reading x.
    bool zero_guess = false;
    /// Called after each iteration; true cancels the solve. So does an exception, which is then rethrown.
    std::function<bool(const mpcg_iteration &)> monitor;
};

/// The record of one solve.
struct [[nodiscard]] Report : mpcg_report {
    bool converged() const noexcept { return status == MPCG_OK; }
};

namespace detail {

/// An exception cannot pass through the library, so a callback parks it here until the call is back.
inline thread_local std::exception_ptr parked;

/// Runs a callback; if it throws, the library is given `failure` instead.
template <class Callback> std::int32_t guard(std::int32_t failure, Callback callback) noexcept {
    try {
        return callback();
    } catch (...) {
        if (!parked) parked = std::current_exception();
        return failure;
    }
}

/// Makes a library call that may run callbacks, which may make such calls themselves.
template <class Call> void call_library(Call call) {
    const std::exception_ptr outer = std::exchange(parked, nullptr);
    const std::int32_t status = call();
    if (const std::exception_ptr thrown = std::exchange(parked, outer)) std::rethrow_exception(thrown);
    check(status);
}

/// Keeps a negative value, which the library refuses, from being taken for MPCG_ZERO.
template <class T> T setting(const std::optional<T> &value) {
    if (!value) return 0;
    return *value == 0 ? MPCG_ZERO : *value == MPCG_ZERO ? 2 * MPCG_ZERO : *value;
}

/// The C options, which point into `options`.
inline mpcg_solve_options descriptor(const SolveOptions &options) {
    mpcg_solve_options raw{};
    raw.rtol = setting(options.rtol);
    raw.atol = setting(options.atol);
    raw.min_iterations = setting(options.min_iterations);
    raw.max_iterations = setting(options.max_iterations);
    raw.zero_guess = options.zero_guess;
    if (options.monitor) {
        raw.user_data = const_cast<SolveOptions *>(&options);
        raw.monitor = [](void *self, const mpcg_iteration *iteration) {
            return guard(1, [&] { return static_cast<const SolveOptions *>(self)->monitor(*iteration) || parked; });
        };
    }
    return raw;
}

template <class Solve> Report run(const SolveOptions &options, Solve solve) {
    const mpcg_solve_options raw = descriptor(options);
    Report report{};
    call_library([&] { return solve(&raw, &report); });
    return report;
}

inline Report solve_once(const mpcg_communicator *ranks, const Matrix &a, Span<const double> b, Span<double> x,
                         const Config &config, const SolveOptions &options) {
    mpcg_matrix matrix = a.descriptor(ranks != nullptr);
    const mpcg_config source = config.descriptor();
    if (!matrix.fault && (b.size() != matrix.rows || x.size() != matrix.rows)) {
        matrix.fault = "b and x must have one entry for each row";
    }
    return run(options, [&](const mpcg_solve_options *raw, mpcg_report *report) {
        return ranks ? mpcg_solve_distributed(ranks, &matrix, &source, b.data(), x.data(), raw, report)
                     : mpcg_solve_matrix(&matrix, &source, b.data(), x.data(), raw, report);
    });
}

} // namespace detail

/// Solves Ax = b once. x is the guess on entry; if x is b, the guess is zero.
inline Report solve(const Matrix &a, Span<const double> b, Span<double> x, const Config &config = {},
                    const SolveOptions &options = {}) {
    return detail::solve_once(nullptr, a, b, x, config, options);
}

/// The same for this rank's rows of a distributed system. Collective.
inline Report solve(const mpcg_communicator &ranks, const Matrix &a, Span<const double> b, Span<double> x,
                    const Config &config = {}, const SolveOptions &options = {}) {
    return detail::solve_once(&ranks, a, b, x, config, options);
}

/// What an update keeps of the preconditioner.
enum class Reuse : std::int32_t {
    Nothing = MPCG_REUSE_NOTHING,
    Aggregates = MPCG_REUSE_AGGREGATES,
    Preconditioner = MPCG_REUSE_PRECONDITIONER,
    Auto = MPCG_REUSE_AUTO,
};

/// Sets z to about the inverse of A times r, on this process's rows; see mpcg_solver_set_preconditioner.
using Preconditioner = std::function<void(Span<const double> r, Span<double> z)>;

/// A copy of a matrix with its set-up, for many right-hand sides and new values. Move-only.
class Solver {
public:
    explicit Solver(const Matrix &a, const Config &config = {}) { create(nullptr, a, config); }

    /// For this rank's rows of a distributed system. This and every later call is collective.
    Solver(const mpcg_communicator &ranks, const Matrix &a, const Config &config = {}) {
        create(&ranks, a, config);
    }

    /// x is the guess on entry; if x is b, the guess is zero.
    Report solve(Span<const double> b, Span<double> x, const SolveOptions &options = {}) {
        // Whichever length is wrong goes to the library, so that all ranks fail together.
        const std::int64_t length = b.size() == rows() ? x.size() : b.size();
        return detail::run(options, [&](const mpcg_solve_options *raw, mpcg_report *report) {
            return mpcg_solver_solve(get(), length, b.data(), x.data(), raw, report);
        });
    }

    /// Solves for each column of b, and gives a report for each. A column that is refused keeps its x, and has a
    /// negative status in its report; that is thrown only if no column is solved.
    [[nodiscard]] std::vector<Report> solve_many(Block<const double> b, Block<double> x,
                                                 const SolveOptions &options = {}) {
        static_assert(sizeof(Report) == sizeof(mpcg_report));
        const mpcg_solve_options raw = detail::descriptor(options);
        // A wrong shape goes to the library, so that all ranks fail together.
        const std::int64_t length = b.rows == rows() ? x.rows : b.rows, count = b.columns == x.columns ? b.columns : -1;
        std::vector<Report> reports(static_cast<std::size_t>(std::max<std::int64_t>(count, 0)));
        detail::call_library([&] {
            const std::int32_t status = mpcg_solver_solve_many(get(), length, count, b.data, b.stride, x.data, x.stride,
                                                               &raw, nullptr, reports.data());
            const auto has_x = [](const Report &report) { return report.status >= 0; };
            return b.columns != x.columns || std::any_of(reports.begin(), reports.end(), has_x) ? MPCG_OK : status;
        });
        if (b.columns != x.columns) throw Error(MPCG_ERROR_INVALID_ARGUMENT, "b and x differ in their columns");
        return reports;
    }

    /// Makes later solves use `apply`, or with nullptr the configured preconditioner again. If it throws, the solve
    /// goes on with another, and then rethrows.
    void set_preconditioner(Preconditioner apply) {
        auto owned = apply ? std::make_unique<Preconditioner>(std::move(apply)) : nullptr;
        const mpcg_preconditioner_fn hook = [](void *self, std::int64_t length, const double *r, double *z) {
            return detail::guard(1, [&] {
                const auto size = static_cast<std::size_t>(length);
                (*static_cast<Preconditioner *>(self))({r, size}, {z, size});
                return 0;
            });
        };
        detail::check(mpcg_solver_set_preconditioner(get(), owned ? hook : nullptr, owned.get()));
        preconditioner_ = std::move(owned);
    }

    /// Replaces the values, given in their first order. After an error the old ones stay in force.
    void update(Span<const double> values, Reuse reuse = Reuse::Auto) { update(values, {}, reuse); }

    /// The same for a matrix with a separate diagonal.
    void update(Span<const double> values, Span<const double> diagonal, Reuse reuse = Reuse::Auto) {
        detail::check(mpcg_solver_update(get(), values.size(), values.data(), diagonal.size(), diagonal.data(),
                                         static_cast<std::int32_t>(reuse)));
    }

    /// Each row's node and component, from the matrix's index base.
    void set_nodes(Span<const std::int32_t> nodes, Span<const std::int32_t> components) {
        const std::int64_t length = nodes.size() == components.size() ? nodes.size() : -1;
        detail::check(mpcg_solver_set_nodes(get(), length, nodes.data(), components.data()));
    }

    /// Node coordinates for elasticity, node after node. Without set_nodes, a node has `dimensions` consecutive rows.
    void set_coordinates(std::int32_t dimensions, Span<const double> coordinates) {
        detail::check(mpcg_solver_set_coordinates(get(), dimensions, coordinates.size(), coordinates.data()));
    }

    /// `count` near-null vectors, one after another; a node has block_size consecutive rows (0: find out).
    void set_near_null_space(std::int32_t count, Span<const double> vectors, std::int32_t block_size = 0) {
        const std::int64_t length = count > 0 && vectors.size() % count == 0 ? vectors.size() / count : -1;
        detail::check(mpcg_solver_set_near_null_space(get(), block_size, count, length, vectors.data()));
    }

    std::int64_t rows() const noexcept { return mpcg_solver_rows(get()); }
    std::int64_t entries() const noexcept { return mpcg_solver_entries(get()); }

    /// The C handle, which this object keeps owning.
    mpcg_solver *get() const noexcept { return handle_.get(); }

private:
    struct Destroy {
        void operator()(mpcg_solver *solver) const noexcept { mpcg_solver_destroy(solver); }
    };

    void create(const mpcg_communicator *ranks, const Matrix &a, const Config &config) {
        const mpcg_matrix matrix = a.descriptor(ranks != nullptr);
        const mpcg_config source = config.descriptor();
        detail::call_library([&] {
            mpcg_solver *solver = nullptr;
            const std::int32_t status = ranks ? mpcg_solver_create_distributed(ranks, &matrix, &source, &solver)
                                              : mpcg_solver_create(&matrix, &source, &solver);
            handle_.reset(solver);
            return status;
        });
    }

    /// On the heap, so that its address outlasts a move.
    std::unique_ptr<Preconditioner> preconditioner_;
    std::unique_ptr<mpcg_solver, Destroy> handle_;
};

/// The [policy.options] table, valid while a policy's factory runs. An absent key gives the fallback.
class PolicyOptions {
public:
    explicit PolicyOptions(mpcg_policy_options *raw) : raw_(raw) {}

    double number(const char *key, double fallback) const { return get(mpcg_policy_options_number, key, fallback); }
    std::int64_t integer(const char *key, std::int64_t fallback) const {
        return get(mpcg_policy_options_integer, key, fallback);
    }
    bool boolean(const char *key, bool fallback) const {
        return get(mpcg_policy_options_boolean, key, std::int32_t{fallback}) != 0;
    }
    std::string text(const char *key, const std::string &fallback) const {
        return get(mpcg_policy_options_text, key, fallback.c_str());
    }
    std::vector<std::string> keys() const {
        std::vector<std::string> found;
        while (const char *key = get<const char *>(mpcg_policy_options_key, std::int64_t(found.size()), nullptr)) {
            found.emplace_back(key);
        }
        return found;
    }

private:
    template <class T, class Getter, class Key> T get(Getter getter, Key key, T value) const {
        detail::check(getter(raw_, key, &value));
        return value;
    }

    mpcg_policy_options *raw_;
};

/// Plans for Policy::plan and Context::trial.
namespace plan {
inline mpcg_plan refresh() { return {MPCG_PLAN_REFRESH, 0, 0.0, {}}; }
inline mpcg_plan double_only() { return {MPCG_PLAN_DOUBLE, 0, 0.0, {}}; }
inline mpcg_plan switch_at(double tolerance, bool absolute = false) {
    return {MPCG_PLAN_SWITCH_AT, absolute, tolerance, {}};
}
} // namespace plan

/// The solve that a policy is planning; see the mpcg_context_* functions.
class Context {
public:
    explicit Context(mpcg_context *raw) : raw_(raw) {}

    std::int64_t pseudo_diameter() { return ask<std::int64_t>(mpcg_context_pseudo_diameter); }
    mpcg_probe probe(std::int64_t iterations) { return ask<mpcg_probe>(mpcg_context_probe, iterations); }
    mpcg_trial trial(const mpcg_plan &candidate) { return ask<mpcg_trial>(mpcg_context_trial, &candidate); }
    void note(const std::string &remark) { detail::check(mpcg_context_note(raw_, remark.c_str())); }

private:
    template <class Answer, class Function, class... Arguments> Answer ask(Function function, Arguments... arguments) {
        Answer answer{};
        detail::check(function(raw_, arguments..., &answer));
        return answer;
    }

    mpcg_context *raw_;
};

/// A precision policy. An exception from it is rethrown by the call that ran it.
class Policy {
public:
    virtual ~Policy() = default;
    /// Called once for each solve that needs to iterate.
    virtual mpcg_plan plan(const mpcg_problem &problem, Context &context) = 0;
    /// Called after each refresh under plan::refresh(); true switches to double precision.
    virtual bool at_refresh(const mpcg_refresh &) { return false; }
};

/// Makes one solver's policy.
using PolicyFactory = std::function<std::unique_ptr<Policy>(const PolicyOptions &)>;

/// Makes name, which must hold a dot, selectable as [policy] kind.
inline void register_policy(const std::string &name, PolicyFactory factory) {
    auto owned = std::make_unique<PolicyFactory>(std::move(factory));
    mpcg_policy table{};
    table.size = sizeof table;
    table.user_data = owned.get();
    table.destroy = [](void *data) { delete static_cast<PolicyFactory *>(data); };
    table.create = [](void *data, mpcg_policy_options *options, void **state) {
        return detail::guard(MPCG_ERROR_POLICY, [&] {
            *state = (*static_cast<PolicyFactory *>(data))(PolicyOptions(options)).release();
            return *state ? MPCG_OK : mpcg_policy_fail("its factory returned null");
        });
    };
    table.release = [](void *state) { delete static_cast<Policy *>(state); };
    table.plan = [](void *state, const mpcg_problem *problem, mpcg_context *raw, mpcg_plan *chosen) {
        return detail::guard(MPCG_ERROR_POLICY, [&] {
            Context context(raw);
            *chosen = static_cast<Policy *>(state)->plan(*problem, context);
            return MPCG_OK;
        });
    };
    table.at_refresh = [](void *state, const mpcg_refresh *refresh) {
        return detail::guard(1, [&] { return static_cast<Policy *>(state)->at_refresh(*refresh); });
    };
    detail::check(mpcg_policy_register(name.c_str(), &table));
    static_cast<void>(owned.release());
}

} // namespace mpcg

#endif // MPCG_HPP
