! mpcg for Fortran 2008. Compile this file with the program's own compiler and flags.
!
! Every function returns a status and none stops the program: MPCG_OK, positive if a solve stopped
! short, negative for an error. mpcg_last_error() has the message. Trailing blanks of strings are
! ignored, and a blank string counts as absent. The types mirror mpcg.h, which documents each field.
!
! SPDX-License-Identifier: MIT OR Apache-2.0
module mpcg
  use, intrinsic :: iso_c_binding
  implicit none
  private

  public :: mpcg_solve, mpcg_solve_in_place, mpcg_csr, mpcg_coo, mpcg_with_nodes, mpcg_with_coordinates
  public :: mpcg_last_error, mpcg_status_name, mpcg_version, mpcg_string, mpcg_set_log_callback
  public :: mpcg_policy_register, mpcg_policy_fail, mpcg_policy_options_get, mpcg_policy_options_key
  public :: mpcg_context_pseudo_diameter, mpcg_context_probe, mpcg_context_trial, mpcg_context_note
  public :: mpcg_monitor_hook, mpcg_preconditioner_hook, mpcg_log_hook
  public :: mpcg_create_hook, mpcg_plan_hook, mpcg_refresh_hook, mpcg_free_hook

  integer(c_int32_t), parameter, public :: MPCG_OK = 0
  integer(c_int32_t), parameter, public :: MPCG_ITERATION_LIMIT = 1
  integer(c_int32_t), parameter, public :: MPCG_STAGNATED = 2
  integer(c_int32_t), parameter, public :: MPCG_CANCELLED = 3
  integer(c_int32_t), parameter, public :: MPCG_INCONSISTENT = 4
  integer(c_int32_t), parameter, public :: MPCG_ERROR_NULL_ARGUMENT = -1
  integer(c_int32_t), parameter, public :: MPCG_ERROR_INVALID_ARGUMENT = -2
  integer(c_int32_t), parameter, public :: MPCG_ERROR_BAD_ROW_POINTER = -3
  integer(c_int32_t), parameter, public :: MPCG_ERROR_BAD_INDEX = -4
  integer(c_int32_t), parameter, public :: MPCG_ERROR_NOT_FINITE = -5
  integer(c_int32_t), parameter, public :: MPCG_ERROR_UNSYMMETRIC = -6
  integer(c_int32_t), parameter, public :: MPCG_ERROR_ZERO_DIAGONAL = -7
  integer(c_int32_t), parameter, public :: MPCG_ERROR_AMBIGUOUS_STORAGE = -8
  integer(c_int32_t), parameter, public :: MPCG_ERROR_INDEFINITE = -9
  integer(c_int32_t), parameter, public :: MPCG_ERROR_POLICY_FILE = -10
  integer(c_int32_t), parameter, public :: MPCG_ERROR_CONFIG = -11
  integer(c_int32_t), parameter, public :: MPCG_ERROR_MODEL = -12
  integer(c_int32_t), parameter, public :: MPCG_ERROR_POLICY = -13
  integer(c_int32_t), parameter, public :: MPCG_ERROR_TOO_LARGE = -14
  integer(c_int32_t), parameter, public :: MPCG_ERROR_OUT_OF_MEMORY = -15
  integer(c_int32_t), parameter, public :: MPCG_ERROR_RANKS_DISAGREE = -16
  integer(c_int32_t), parameter, public :: MPCG_ERROR_INTERNAL = -99

  integer(c_int32_t), parameter, public :: MPCG_STORAGE_AUTO = 0
  integer(c_int32_t), parameter, public :: MPCG_STORAGE_FULL = 1
  integer(c_int32_t), parameter, public :: MPCG_STORAGE_UPPER = 2
  integer(c_int32_t), parameter, public :: MPCG_STORAGE_LOWER = 3

  integer(c_int32_t), parameter, public :: MPCG_REUSE_NOTHING = 0
  integer(c_int32_t), parameter, public :: MPCG_REUSE_AGGREGATES = 1
  integer(c_int32_t), parameter, public :: MPCG_REUSE_PRECONDITIONER = 2
  integer(c_int32_t), parameter, public :: MPCG_REUSE_AUTO = 3

  integer(c_int32_t), parameter, public :: MPCG_SWITCH_NONE = 0
  integer(c_int32_t), parameter, public :: MPCG_SWITCH_NO_SINGLE_STAGE = 1
  integer(c_int32_t), parameter, public :: MPCG_SWITCH_TOLERANCE_REACHED = 2
  integer(c_int32_t), parameter, public :: MPCG_SWITCH_POLICY_DECISION = 3
  integer(c_int32_t), parameter, public :: MPCG_SWITCH_STALLED = 4
  integer(c_int32_t), parameter, public :: MPCG_SWITCH_BREAKDOWN = 5
  integer(c_int32_t), parameter, public :: MPCG_SWITCH_FACTORISED = 6

  integer(c_int32_t), parameter, public :: MPCG_PLAN_REFRESH = 0
  integer(c_int32_t), parameter, public :: MPCG_PLAN_SWITCH_AT = 1
  integer(c_int32_t), parameter, public :: MPCG_PLAN_DOUBLE = 2

  integer(c_int32_t), parameter, public :: MPCG_LOG_ERROR = 1
  integer(c_int32_t), parameter, public :: MPCG_LOG_WARN = 2
  integer(c_int32_t), parameter, public :: MPCG_LOG_INFO = 3
  integer(c_int32_t), parameter, public :: MPCG_LOG_DEBUG = 4

  integer(c_int32_t), parameter, public :: MPCG_REDUCE_SUM = 0
  integer(c_int32_t), parameter, public :: MPCG_REDUCE_MAX = 1

  !> A setting of exactly zero in mpcg_solve_options, where 0 means "as configured".
  integer(c_int32_t), parameter, public :: MPCG_ZERO = -1

  !> A view of the caller's arrays, made by mpcg_csr or mpcg_coo.
  type, bind(c), public :: mpcg_matrix
    integer(c_int64_t) :: rows = 0, entries = 0
    type(c_ptr) :: row_ptr = c_null_ptr, row_ptr64 = c_null_ptr
    type(c_ptr) :: row_idx = c_null_ptr, row_idx64 = c_null_ptr
    type(c_ptr) :: col_idx = c_null_ptr, col_idx64 = c_null_ptr
    type(c_ptr) :: values = c_null_ptr, diagonal = c_null_ptr, fault = c_null_ptr
    integer(c_int32_t) :: storage = MPCG_STORAGE_AUTO, index_base = 1
    integer(c_int64_t) :: by_columns = 0, is_view = 0
    type(c_ptr) :: nodes = c_null_ptr, components = c_null_ptr, coordinates = c_null_ptr
    integer(c_int32_t) :: dimensions = 0, points = 0
    integer(c_int64_t) :: reserved(3) = 0
  end type

  type, bind(c) :: mpcg_config
    type(c_ptr) :: policy_file = c_null_ptr, policy_text = c_null_ptr, equation = c_null_ptr
    integer(c_int64_t) :: reserved(8) = 0
  end type

  !> What a monitor sees after each iteration.
  type, bind(c), public :: mpcg_iteration
    integer(c_int64_t) :: number, precision, refreshes
    real(c_double) :: residual, relative_residual
    real(c_double) :: largest_change
    integer(c_int64_t) :: largest_change_row
    real(c_double) :: largest_residual
    integer(c_int64_t) :: largest_residual_row
    integer(c_int64_t) :: reserved(4)
  end type

  !> Settings for one solve, as in mpcg_solve_options(rtol=1d-6). monitor is c_funloc of an mpcg_monitor_hook.
  type, bind(c), public :: mpcg_solve_options
    real(c_double) :: rtol = 0, atol = 0
    integer(c_int64_t) :: min_iterations = 0, max_iterations = 0, zero_guess = 0
    type(c_funptr) :: monitor = c_null_funptr
    type(c_ptr) :: user_data = c_null_ptr
    integer(c_int64_t) :: reserved(8) = 0
  end type

  !> The record of one solve. mpcg_string turns its character arrays into strings.
  type, bind(c), public :: mpcg_report
    integer(c_int32_t) :: status, switch_reason, storage, index_base, negative_definite, fell_back
    integer(c_int64_t) :: threads, single_iterations, double_iterations, refreshes
    integer(c_int64_t) :: trial_single_iterations, trial_double_iterations, fixed_rows, worst_row
    real(c_double) :: switch_tolerance, initial_residual, residual, relative_residual, condition_estimate
    real(c_double) :: setup_seconds, intake_seconds, solve_seconds, refresh_seconds, single_seconds, double_seconds
    character(kind=c_char) :: policy(64), preconditioner(32), kernels(32)
    character(kind=c_char) :: preconditioner_reason(256), message(512), notes(512)
    real(c_double) :: error_estimate
    integer(c_int64_t) :: at_rounding_floor, check_iterations
    integer(c_int64_t) :: reserved(29)
  end type

  !> What the single-precision stage does.
  type, bind(c), public :: mpcg_plan
    integer(c_int32_t) :: kind = MPCG_PLAN_REFRESH, absolute = 0
    real(c_double) :: switch_tolerance = 0
    integer(c_int64_t) :: reserved(4) = 0
  end type

  !> What a policy knows of a solve at no cost.
  type, bind(c), public :: mpcg_problem
    integer(c_int64_t) :: rows, nonzeros
    real(c_double) :: rtol, atol, initial_residual
    character(kind=c_char) :: preconditioner(32)
    integer(c_int64_t) :: reserved(8)
  end type

  !> The outcome of mpcg_context_probe.
  type, bind(c), public :: mpcg_probe
    integer(c_int64_t) :: iterations
    real(c_double) :: mean_decay
    integer(c_int64_t) :: reserved(4)
  end type

  !> The outcome of mpcg_context_trial.
  type, bind(c), public :: mpcg_trial
    integer(c_int64_t) :: single_iterations, double_iterations, converged
    integer(c_int64_t) :: reserved(4)
  end type

  !> The state of a solve at a refresh.
  type, bind(c), public :: mpcg_refresh
    integer(c_int64_t) :: count, rows, iterations, interval
    real(c_double) :: residual, previous_residual, initial_residual, gap
    integer(c_int64_t) :: reserved(8)
  end type

  type, bind(c) :: mpcg_policy
    integer(c_size_t) :: size = 0
    type(c_ptr) :: user_data = c_null_ptr
    type(c_funptr) :: destroy = c_null_funptr, create = c_null_funptr, release = c_null_funptr
    type(c_funptr) :: plan = c_null_funptr, at_refresh = c_null_funptr
  end type

  !> The message passing of a distributed solve, from mpcg_mpi_communicator in the module mpcg_mpi.
  type, bind(c), public :: mpcg_communicator
    integer(c_int64_t) :: handle = 0
    type(c_funptr) :: open = c_null_funptr, close = c_null_funptr
    type(c_funptr) :: all_reduce = c_null_funptr, all_to_all = c_null_funptr
    type(c_funptr) :: start_send = c_null_funptr, start_receive = c_null_funptr, wait = c_null_funptr
    integer(c_int64_t) :: reserved(8) = 0
  end type

  !> A copy of a matrix with its set-up. Assignment copies only the handle: destroy it once.
  type, public :: mpcg_solver
    type(c_ptr) :: handle = c_null_ptr
  contains
    procedure, private :: create_matrix, create_32_32, create_32_64, create_64_32, create_64_64
    generic :: create => create_matrix, create_32_32, create_32_64, create_64_32, create_64_64
    procedure :: solve => solver_solve
    procedure :: solve_in_place => solver_solve_in_place
    procedure :: solve_many => solver_solve_many
    procedure :: solve_many_in_place => solver_solve_many_in_place
    procedure :: set_preconditioner => solver_set_preconditioner
    procedure :: update => solver_update
    procedure :: set_nodes => solver_set_nodes
    procedure :: set_coordinates => solver_set_coordinates
    procedure :: set_near_null_space => solver_set_near_null_space
    procedure :: rows => solver_rows
    procedure :: entries => solver_entries
    procedure :: destroy => solver_destroy
  end type

  !> Solves Ax = b once, from compressed rows or from an mpcg_matrix. x is the guess on entry.
  !> b and x must be different arrays.
  interface mpcg_solve
    module procedure solve_matrix, solve_32_32, solve_32_64, solve_64_32, solve_64_64
  end interface

  !> The same with one array, which holds b on entry and the solution on return. The guess is zero.
  interface mpcg_solve_in_place
    module procedure in_place_matrix, in_place_32_32, in_place_32_64, in_place_64_32, in_place_64_64
  end interface

  !> A view of compressed rows. The arrays must be pointers or targets, without a stride, and outlive it.
  interface mpcg_csr
    module procedure csr_32_32, csr_32_64, csr_64_32, csr_64_64
  end interface

  !> A view of triplets, numbered from 1. The arrays are as for mpcg_csr.
  interface mpcg_coo
    module procedure coo_32, coo_64
  end interface

  interface mpcg_status_name
    module procedure status_name_32, status_name_64
  end interface

  !> Reads a key of [policy.options] into value, which keeps its default if the key is absent.
  interface mpcg_policy_options_get
    module procedure get_number, get_integer_32, get_integer_64, get_boolean, get_text
  end interface

  abstract interface
    !> Any result but 0 cancels the solve.
    integer(c_int32_t) function mpcg_monitor_hook(user_data, iteration) bind(c)
      import
      type(c_ptr), value :: user_data
      type(mpcg_iteration), intent(in) :: iteration
    end function

    !> Sets z to about the inverse of A times r. Any result but 0 says that it has failed.
    integer(c_int32_t) function mpcg_preconditioner_hook(user_data, rows, r, z) bind(c)
      import
      type(c_ptr), value :: user_data
      integer(c_int64_t), value :: rows
      real(c_double), intent(in) :: r(rows)
      real(c_double), intent(out) :: z(rows)
    end function

    !> mpcg_string(line) is the text.
    subroutine mpcg_log_hook(user_data, level, line) bind(c)
      import
      type(c_ptr), value :: user_data
      integer(c_int32_t), value :: level
      character(kind=c_char), intent(in) :: line(*)
    end subroutine

    !> Reads the options and makes the state of one solver.
    integer(c_int32_t) function mpcg_create_hook(user_data, options, state) bind(c)
      import
      type(c_ptr), value :: user_data, options
      type(c_ptr), intent(inout) :: state
    end function

    !> Chooses the plan of one solve.
    integer(c_int32_t) function mpcg_plan_hook(state, problem, context, plan) bind(c)
      import
      type(c_ptr), value :: state, context
      type(mpcg_problem), intent(in) :: problem
      type(mpcg_plan), intent(inout) :: plan
    end function

    !> Any result but 0 switches to double precision.
    integer(c_int32_t) function mpcg_refresh_hook(state, refresh) bind(c)
      import
      type(c_ptr), value :: state
      type(mpcg_refresh), intent(in) :: refresh
    end function

    !> Frees a policy's state or user data.
    subroutine mpcg_free_hook(data) bind(c)
      import
      type(c_ptr), value :: data
    end subroutine
  end interface

  interface
    type(c_ptr) function c_last_error() bind(c, name="mpcg_last_error")
      import
    end function

    type(c_ptr) function c_version() bind(c, name="mpcg_version")
      import
    end function

    type(c_ptr) function c_status_name(status) bind(c, name="mpcg_status_name")
      import
      integer(c_int32_t), value :: status
    end function

    integer(c_int32_t) function c_solve_matrix(matrix, config, b, x, options, report) &
        bind(c, name="mpcg_solve_matrix")
      import
      type(mpcg_matrix), intent(in) :: matrix
      type(mpcg_config), intent(in) :: config
      type(c_ptr), value :: b, x
      type(mpcg_solve_options), intent(in) :: options
      type(mpcg_report), intent(out) :: report
    end function

    integer(c_int32_t) function c_solve_distributed(ranks, matrix, config, b, x, options, report) &
        bind(c, name="mpcg_solve_distributed")
      import
      type(mpcg_communicator), intent(in) :: ranks
      type(mpcg_matrix), intent(in) :: matrix
      type(mpcg_config), intent(in) :: config
      type(c_ptr), value :: b, x
      type(mpcg_solve_options), intent(in) :: options
      type(mpcg_report), intent(out) :: report
    end function

    integer(c_int32_t) function c_solver_create(matrix, config, solver) bind(c, name="mpcg_solver_create")
      import
      type(mpcg_matrix), intent(in) :: matrix
      type(mpcg_config), intent(in) :: config
      type(c_ptr), intent(out) :: solver
    end function

    integer(c_int32_t) function c_solver_create_distributed(ranks, matrix, config, solver) &
        bind(c, name="mpcg_solver_create_distributed")
      import
      type(mpcg_communicator), intent(in) :: ranks
      type(mpcg_matrix), intent(in) :: matrix
      type(mpcg_config), intent(in) :: config
      type(c_ptr), intent(out) :: solver
    end function

    integer(c_int32_t) function c_solver_solve(solver, rows, b, x, options, report) bind(c, name="mpcg_solver_solve")
      import
      type(c_ptr), value :: solver, b, x
      integer(c_int64_t), value :: rows
      type(mpcg_solve_options), intent(in) :: options
      type(mpcg_report), intent(out) :: report
    end function

    integer(c_int32_t) function c_solver_solve_many(solver, rows, columns, b, ldb, x, ldx, options, statuses, reports) &
        bind(c, name="mpcg_solver_solve_many")
      import
      type(c_ptr), value :: solver, b, x, statuses, reports
      integer(c_int64_t), value :: rows, columns, ldb, ldx
      type(mpcg_solve_options), intent(in) :: options
    end function

    integer(c_int32_t) function c_solver_set_preconditioner(solver, apply, user_data) &
        bind(c, name="mpcg_solver_set_preconditioner")
      import
      type(c_ptr), value :: solver, user_data
      type(c_funptr), value :: apply
    end function

    integer(c_int32_t) function c_solver_update(solver, entries, values, rows, diagonal, reuse) &
        bind(c, name="mpcg_solver_update")
      import
      type(c_ptr), value :: solver, values, diagonal
      integer(c_int64_t), value :: entries, rows
      integer(c_int32_t), value :: reuse
    end function

    integer(c_int32_t) function c_solver_set_nodes(solver, rows, nodes, components) bind(c, name="mpcg_solver_set_nodes")
      import
      type(c_ptr), value :: solver
      integer(c_int64_t), value :: rows
      integer(c_int32_t), intent(in) :: nodes(*), components(*)
    end function

    integer(c_int32_t) function c_solver_set_coordinates(solver, dimensions, length, coordinates) &
        bind(c, name="mpcg_solver_set_coordinates")
      import
      type(c_ptr), value :: solver
      integer(c_int32_t), value :: dimensions
      integer(c_int64_t), value :: length
      real(c_double), intent(in) :: coordinates(*)
    end function

    integer(c_int32_t) function c_solver_set_near_null_space(solver, block_size, vector_count, rows, vectors) &
        bind(c, name="mpcg_solver_set_near_null_space")
      import
      type(c_ptr), value :: solver
      integer(c_int32_t), value :: block_size, vector_count
      integer(c_int64_t), value :: rows
      real(c_double), intent(in) :: vectors(*)
    end function

    integer(c_int64_t) function c_solver_rows(solver) bind(c, name="mpcg_solver_rows")
      import
      type(c_ptr), value :: solver
    end function

    integer(c_int64_t) function c_solver_entries(solver) bind(c, name="mpcg_solver_entries")
      import
      type(c_ptr), value :: solver
    end function

    subroutine c_solver_destroy(solver) bind(c, name="mpcg_solver_destroy")
      import
      type(c_ptr), value :: solver
    end subroutine

    integer(c_int32_t) function c_set_log_callback(level, callback, user_data) bind(c, name="mpcg_set_log_callback")
      import
      integer(c_int32_t), value :: level
      type(c_funptr), value :: callback
      type(c_ptr), value :: user_data
    end function

    integer(c_int32_t) function c_policy_register(name, policy) bind(c, name="mpcg_policy_register")
      import
      character(kind=c_char), intent(in) :: name(*)
      type(mpcg_policy), intent(in) :: policy
    end function

    integer(c_int32_t) function c_policy_fail(message) bind(c, name="mpcg_policy_fail")
      import
      character(kind=c_char), intent(in) :: message(*)
    end function

    integer(c_int32_t) function c_policy_options_number(options, key, value) &
        bind(c, name="mpcg_policy_options_number")
      import
      type(c_ptr), value :: options
      character(kind=c_char), intent(in) :: key(*)
      real(c_double), intent(inout) :: value
    end function

    integer(c_int32_t) function c_policy_options_integer(options, key, value) &
        bind(c, name="mpcg_policy_options_integer")
      import
      type(c_ptr), value :: options
      character(kind=c_char), intent(in) :: key(*)
      integer(c_int64_t), intent(inout) :: value
    end function

    integer(c_int32_t) function c_policy_options_boolean(options, key, value) &
        bind(c, name="mpcg_policy_options_boolean")
      import
      type(c_ptr), value :: options
      character(kind=c_char), intent(in) :: key(*)
      integer(c_int32_t), intent(inout) :: value
    end function

    integer(c_int32_t) function c_policy_options_text(options, key, value) bind(c, name="mpcg_policy_options_text")
      import
      type(c_ptr), value :: options
      character(kind=c_char), intent(in) :: key(*)
      type(c_ptr), intent(inout) :: value
    end function

    integer(c_int32_t) function c_policy_options_key(options, index, key) bind(c, name="mpcg_policy_options_key")
      import
      type(c_ptr), value :: options
      integer(c_int64_t), value :: index
      type(c_ptr), intent(inout) :: key
    end function

    integer(c_int32_t) function mpcg_context_pseudo_diameter(context, diameter) &
        bind(c, name="mpcg_context_pseudo_diameter")
      import
      type(c_ptr), value :: context
      integer(c_int64_t), intent(out) :: diameter
    end function

    integer(c_int32_t) function c_context_probe(context, iterations, probe) bind(c, name="mpcg_context_probe")
      import
      type(c_ptr), value :: context
      integer(c_int64_t), value :: iterations
      type(mpcg_probe), intent(out) :: probe
    end function

    integer(c_int32_t) function mpcg_context_trial(context, plan, trial) bind(c, name="mpcg_context_trial")
      import
      type(c_ptr), value :: context
      type(mpcg_plan), intent(in) :: plan
      type(mpcg_trial), intent(out) :: trial
    end function

    integer(c_int32_t) function c_context_note(context, remark) bind(c, name="mpcg_context_note")
      import
      type(c_ptr), value :: context
      character(kind=c_char), intent(in) :: remark(*)
    end function
  end interface

  ! Faults that only this module can see. The library reports them, so that all ranks fail together.
  character(kind=c_char, len=64), target, save :: &
    fault_vectors = "b and x must have one entry for each row" // c_null_char, &
    fault_columns = "b, x, statuses and reports differ in their number of columns" // c_null_char, &
    fault_diagonal = "diagonal must have one entry for each row" // c_null_char, &
    fault_nodes = "nodes and components must have one entry for each row" // c_null_char, &
    fault_gaps = "the arrays of a matrix must be contiguous, without a stride" // c_null_char, &
    fault_triplets = "row_idx, col_idx and values differ in size" // c_null_char

  !> Keeps the strings that an mpcg_config points to.
  type :: config_strings
    character(kind=c_char), allocatable :: policy_file(:), policy_text(:), equation(:)
  end type

  !> Where an array lies in memory.
  type :: span
    type(c_ptr) :: start = c_null_ptr
    integer(c_int64_t) :: length = 0
    logical :: has_gaps = .false.
  end type

  !> Where a rank-2 array lies in memory.
  type :: column_span
    type(c_ptr) :: start = c_null_ptr
    integer(c_int64_t) :: rows = 0, columns = 0, leading_dimension = 0
    !> No leading dimension describes it, as with a stride within the columns.
    logical :: needs_packing = .false.
  end type

  interface span_of
    module procedure span_32, span_64, span_real
  end interface

contains

  ! ---- Strings

  !> The text of a report's character array, or of a log line.
  function mpcg_string(characters) result(text)
    character(kind=c_char), intent(in) :: characters(*)
    character(len=:), allocatable :: text
    call copy_until_nul(characters, text)
  end function

  subroutine copy_until_nul(characters, text)
    character(kind=c_char), intent(in) :: characters(*)
    character(len=:), allocatable, intent(out) :: text
    integer :: length, i
    length = 0
    do while (characters(length + 1) /= c_null_char)
      length = length + 1
    end do
    allocate (character(len=length) :: text)
    do i = 1, length
      text(i:i) = characters(i)
    end do
  end subroutine

  !> A null pointer gives an empty string.
  subroutine copy_from_c(start, text)
    type(c_ptr), intent(in) :: start
    character(len=:), allocatable, intent(out) :: text
    character(kind=c_char), pointer, contiguous :: characters(:)
    if (c_associated(start)) then
      call c_f_pointer(start, characters, [huge(0_c_int32_t)])
      call copy_until_nul(characters, text)
    else
      allocate (character(len=0) :: text)
    end if
  end subroutine

  pure function to_c(text) result(characters)
    character(len=*), intent(in) :: text
    character(kind=c_char) :: characters(len_trim(text) + 1)
    integer :: i
    do i = 1, len_trim(text)
      characters(i) = text(i:i)
    end do
    characters(len_trim(text) + 1) = c_null_char
  end function

  !> The message of this thread's latest call that returned a status; empty after MPCG_OK.
  function mpcg_last_error() result(message)
    character(len=:), allocatable :: message
    call copy_from_c(c_last_error(), message)
  end function

  function mpcg_version() result(version)
    character(len=:), allocatable :: version
    call copy_from_c(c_version(), version)
  end function

  function status_name_32(status) result(name)
    integer(c_int32_t), intent(in) :: status
    character(len=:), allocatable :: name
    call copy_from_c(c_status_name(status), name)
  end function

  function status_name_64(status) result(name)
    integer(c_int64_t), intent(in) :: status
    character(len=:), allocatable :: name
    call copy_from_c(c_status_name(int(status, c_int32_t)), name)
  end function

  subroutine describe_config(config, strings, policy_file, policy_text, equation)
    type(mpcg_config), intent(out) :: config
    type(config_strings), intent(out), target :: strings
    character(len=*), intent(in), optional :: policy_file, policy_text, equation
    if (present(policy_file)) then
      allocate (strings%policy_file(len_trim(policy_file) + 1), source=to_c(policy_file))
      config%policy_file = c_loc(strings%policy_file)
    end if
    if (present(policy_text)) then
      allocate (strings%policy_text(len_trim(policy_text) + 1), source=to_c(policy_text))
      config%policy_text = c_loc(strings%policy_text)
    end if
    if (present(equation)) then
      allocate (strings%equation(len_trim(equation) + 1), source=to_c(equation))
      config%equation = c_loc(strings%equation)
    end if
  end subroutine

  ! ---- Matrices. A pointer dummy makes the compiler insist on a pointer or a target, so no view can be
  ! of a temporary copy.

  !> An empty array has no address, and reaches the library as a null pointer.
  type(c_ptr) function address(array) result(start)
    real(c_double), intent(in), target :: array(:)
    start = c_null_ptr
    if (size(array, kind=c_int64_t) > 0) start = c_loc(array(1))
  end function

  type(span) function span_32(array) result(found)
    integer(c_int32_t), intent(in), pointer :: array(:)
    if (.not. associated(array)) return
    if (size(array, kind=c_int64_t) == 0) return
    found = span_between(c_loc(array(lbound(array, 1, c_int64_t))), c_loc(array(ubound(array, 1, c_int64_t))), &
                         size(array, kind=c_int64_t), storage_size(array, c_int64_t))
  end function

  type(span) function span_64(array) result(found)
    integer(c_int64_t), intent(in), pointer :: array(:)
    if (.not. associated(array)) return
    if (size(array, kind=c_int64_t) == 0) return
    found = span_between(c_loc(array(lbound(array, 1, c_int64_t))), c_loc(array(ubound(array, 1, c_int64_t))), &
                         size(array, kind=c_int64_t), storage_size(array, c_int64_t))
  end function

  type(span) function span_real(array) result(found)
    real(c_double), intent(in), pointer :: array(:)
    if (.not. associated(array)) return
    if (size(array, kind=c_int64_t) == 0) return
    found = span_between(c_loc(array(lbound(array, 1, c_int64_t))), c_loc(array(ubound(array, 1, c_int64_t))), &
                         size(array, kind=c_int64_t), storage_size(array, c_int64_t))
  end function

  !> Goes by addresses, because is_contiguous overlooks the gaps in a section such as nodes%value.
  type(span) function span_between(first, last, length, bits) result(found)
    type(c_ptr), intent(in) :: first, last
    integer(c_int64_t), intent(in) :: length, bits
    found = span(first, length, transfer(last, 0_c_intptr_t) - transfer(first, 0_c_intptr_t) /= (length - 1)*(bits/8))
  end function

  !> All but the addresses of the indices, whose fields depend on their kinds.
  type(mpcg_matrix) function view(rows, row_indices, columns, values, diagonal, storage) result(matrix)
    integer(c_int64_t), intent(in) :: rows
    type(span), intent(in) :: row_indices, columns, values
    real(c_double), intent(in), pointer, optional :: diagonal(:)
    integer(c_int32_t), intent(in), optional :: storage
    type(span) :: apart
    matrix%rows = rows
    matrix%entries = min(columns%length, values%length)
    matrix%values = values%start
    if (present(storage)) matrix%storage = storage
    if (present(diagonal)) then
      apart = span_of(diagonal)
      matrix%diagonal = apart%start
      if (apart%length /= rows) matrix%fault = c_loc(fault_diagonal(1:1))
    end if
    if (row_indices%has_gaps .or. columns%has_gaps .or. values%has_gaps .or. apart%has_gaps) &
      matrix%fault = c_loc(fault_gaps(1:1))
  end function

  !> The view with each row's node and component, as for set_nodes.
  type(mpcg_matrix) function mpcg_with_nodes(plain, nodes, components) result(matrix)
    type(mpcg_matrix), intent(in) :: plain
    integer(c_int32_t), intent(in), pointer :: nodes(:), components(:)
    type(span) :: labels(2)
    labels = [span_of(nodes), span_of(components)]
    matrix = plain
    matrix%nodes = labels(1)%start
    matrix%components = labels(2)%start
    if (any(labels%length /= matrix%rows)) matrix%fault = c_loc(fault_nodes(1:1))
    if (any(labels%has_gaps)) matrix%fault = c_loc(fault_gaps(1:1))
  end function

  !> The view with coordinates(dimension, node), as for set_coordinates.
  type(mpcg_matrix) function mpcg_with_coordinates(plain, coordinates) result(matrix)
    type(mpcg_matrix), intent(in) :: plain
    real(c_double), intent(in), pointer :: coordinates(:, :)
    type(span) :: numbers
    integer :: first(2), last(2)
    matrix = plain
    if (.not. associated(coordinates)) return
    if (size(coordinates, kind=c_int64_t) == 0) return
    first = lbound(coordinates)
    last = ubound(coordinates)
    numbers = span_between(c_loc(coordinates(first(1), first(2))), c_loc(coordinates(last(1), last(2))), &
                           size(coordinates, kind=c_int64_t), storage_size(coordinates, c_int64_t))
    matrix%coordinates = numbers%start
    matrix%dimensions = size(coordinates, 1, c_int32_t)
    matrix%points = size(coordinates, 2, c_int32_t)
    if (numbers%has_gaps) matrix%fault = c_loc(fault_gaps(1:1))
  end function

  type(mpcg_matrix) function csr_32_32(row_ptr, col_idx, values, diagonal, storage) result(matrix)
    integer(c_int32_t), intent(in), pointer :: row_ptr(:), col_idx(:)
    real(c_double), intent(in), pointer :: values(:)
    real(c_double), intent(in), pointer, optional :: diagonal(:)
    integer(c_int32_t), intent(in), optional :: storage
    type(span) :: starts, columns
    starts = span_of(row_ptr)
    columns = span_of(col_idx)
    matrix = view(max(starts%length - 1, 0_c_int64_t), starts, columns, span_of(values), diagonal, storage)
    matrix%row_ptr = starts%start
    matrix%col_idx = columns%start
  end function

  type(mpcg_matrix) function csr_32_64(row_ptr, col_idx, values, diagonal, storage) result(matrix)
    integer(c_int32_t), intent(in), pointer :: row_ptr(:)
    integer(c_int64_t), intent(in), pointer :: col_idx(:)
    real(c_double), intent(in), pointer :: values(:)
    real(c_double), intent(in), pointer, optional :: diagonal(:)
    integer(c_int32_t), intent(in), optional :: storage
    type(span) :: starts, columns
    starts = span_of(row_ptr)
    columns = span_of(col_idx)
    matrix = view(max(starts%length - 1, 0_c_int64_t), starts, columns, span_of(values), diagonal, storage)
    matrix%row_ptr = starts%start
    matrix%col_idx64 = columns%start
  end function

  type(mpcg_matrix) function csr_64_32(row_ptr, col_idx, values, diagonal, storage) result(matrix)
    integer(c_int64_t), intent(in), pointer :: row_ptr(:)
    integer(c_int32_t), intent(in), pointer :: col_idx(:)
    real(c_double), intent(in), pointer :: values(:)
    real(c_double), intent(in), pointer, optional :: diagonal(:)
    integer(c_int32_t), intent(in), optional :: storage
    type(span) :: starts, columns
    starts = span_of(row_ptr)
    columns = span_of(col_idx)
    matrix = view(max(starts%length - 1, 0_c_int64_t), starts, columns, span_of(values), diagonal, storage)
    matrix%row_ptr64 = starts%start
    matrix%col_idx = columns%start
  end function

  type(mpcg_matrix) function csr_64_64(row_ptr, col_idx, values, diagonal, storage) result(matrix)
    integer(c_int64_t), intent(in), pointer :: row_ptr(:), col_idx(:)
    real(c_double), intent(in), pointer :: values(:)
    real(c_double), intent(in), pointer, optional :: diagonal(:)
    integer(c_int32_t), intent(in), optional :: storage
    type(span) :: starts, columns
    starts = span_of(row_ptr)
    columns = span_of(col_idx)
    matrix = view(max(starts%length - 1, 0_c_int64_t), starts, columns, span_of(values), diagonal, storage)
    matrix%row_ptr64 = starts%start
    matrix%col_idx64 = columns%start
  end function

  type(mpcg_matrix) function coo_32(rows, row_idx, col_idx, values, diagonal, storage) result(matrix)
    integer, intent(in) :: rows
    integer(c_int32_t), intent(in), pointer :: row_idx(:), col_idx(:)
    real(c_double), intent(in), pointer :: values(:)
    real(c_double), intent(in), pointer, optional :: diagonal(:)
    integer(c_int32_t), intent(in), optional :: storage
    type(span) :: arrays(3)
    arrays = [span_of(row_idx), span_of(col_idx), span_of(values)]
    matrix = view(int(rows, c_int64_t), arrays(1), arrays(2), arrays(3), diagonal, storage)
    matrix%row_idx = arrays(1)%start
    matrix%col_idx = arrays(2)%start
    if (any(arrays%length /= matrix%entries)) matrix%fault = c_loc(fault_triplets(1:1))
  end function

  type(mpcg_matrix) function coo_64(rows, row_idx, col_idx, values, diagonal, storage) result(matrix)
    integer, intent(in) :: rows
    integer(c_int64_t), intent(in), pointer :: row_idx(:), col_idx(:)
    real(c_double), intent(in), pointer :: values(:)
    real(c_double), intent(in), pointer, optional :: diagonal(:)
    integer(c_int32_t), intent(in), optional :: storage
    type(span) :: arrays(3)
    arrays = [span_of(row_idx), span_of(col_idx), span_of(values)]
    matrix = view(int(rows, c_int64_t), arrays(1), arrays(2), arrays(3), diagonal, storage)
    matrix%row_idx64 = arrays(1)%start
    matrix%col_idx64 = arrays(2)%start
    if (any(arrays%length /= matrix%entries)) matrix%fault = c_loc(fault_triplets(1:1))
  end function

  ! ---- One-shot solves

  integer(c_int32_t) function solve_matrix(matrix, b, x, policy_file, report, policy_text, equation, options, &
                                           communicator) result(status)
    type(mpcg_matrix), intent(in) :: matrix
    real(c_double), intent(in), target :: b(:)
    real(c_double), intent(inout), target :: x(:)
    character(len=*), intent(in), optional :: policy_file, policy_text, equation
    type(mpcg_report), intent(out), optional :: report
    type(mpcg_solve_options), intent(in), optional :: options
    type(mpcg_communicator), intent(in), optional :: communicator
    if (same_array(b, x)) then
      status = in_place_matrix(matrix, x, policy_file, report, policy_text, equation, options, communicator)
    else
      status = solve_apart(b, x)
    end if
  contains
    integer(c_int32_t) function solve_apart(packed_b, packed_x)
      real(c_double), intent(in), target, contiguous :: packed_b(:)
      real(c_double), intent(inout), target, contiguous :: packed_x(:)
      solve_apart = solve_spans(matrix, [span_of(packed_b), span_of(packed_x)], policy_file, report, policy_text, &
                                equation, options, communicator)
    end function
  end function

  !> Fortran forbids it, but no compiler can tell. Packed apart, the two would make b the guess.
  logical function same_array(b, x)
    real(c_double), intent(in), target :: b(:), x(:)
    same_array = size(b, kind=c_int64_t) == size(x, kind=c_int64_t) .and. c_associated(address(b), address(x))
  end function

  !> vectors are b and x, which the library allows to be the same.
  integer(c_int32_t) function solve_spans(matrix, vectors, policy_file, report, policy_text, equation, options, &
                                          communicator) result(status)
    type(mpcg_matrix), intent(in) :: matrix
    type(span), intent(in) :: vectors(2)
    character(len=*), intent(in), optional :: policy_file, policy_text, equation
    type(mpcg_report), intent(out), optional :: report
    type(mpcg_solve_options), intent(in), optional :: options
    type(mpcg_communicator), intent(in), optional :: communicator
    type(config_strings), target :: strings
    type(mpcg_config) :: config
    type(mpcg_matrix) :: checked
    type(mpcg_solve_options) :: settings
    type(mpcg_report) :: record
    call describe_config(config, strings, policy_file, policy_text, equation)
    if (present(options)) settings = options
    checked = matrix
    if (any(vectors%length /= matrix%rows)) checked%fault = c_loc(fault_vectors(1:1))
    if (present(communicator)) then
      status = c_solve_distributed(communicator, checked, config, vectors(1)%start, vectors(2)%start, settings, record)
    else
      status = c_solve_matrix(checked, config, vectors(1)%start, vectors(2)%start, settings, record)
    end if
    if (present(report)) report = record
  end function

  integer(c_int32_t) function solve_32_32(row_ptr, col_idx, values, b, x, policy_file, report) result(status)
    integer(c_int32_t), intent(in), target, contiguous :: row_ptr(:), col_idx(:)
    real(c_double), intent(in), target, contiguous :: values(:)
    real(c_double), intent(in), target :: b(:)
    real(c_double), intent(inout), target :: x(:)
    character(len=*), intent(in), optional :: policy_file
    type(mpcg_report), intent(out), optional :: report
    status = solve_matrix(csr_32_32(row_ptr, col_idx, values), b, x, policy_file, report)
  end function

  integer(c_int32_t) function solve_32_64(row_ptr, col_idx, values, b, x, policy_file, report) result(status)
    integer(c_int32_t), intent(in), target, contiguous :: row_ptr(:)
    integer(c_int64_t), intent(in), target, contiguous :: col_idx(:)
    real(c_double), intent(in), target, contiguous :: values(:)
    real(c_double), intent(in), target :: b(:)
    real(c_double), intent(inout), target :: x(:)
    character(len=*), intent(in), optional :: policy_file
    type(mpcg_report), intent(out), optional :: report
    status = solve_matrix(csr_32_64(row_ptr, col_idx, values), b, x, policy_file, report)
  end function

  integer(c_int32_t) function solve_64_32(row_ptr, col_idx, values, b, x, policy_file, report) result(status)
    integer(c_int64_t), intent(in), target, contiguous :: row_ptr(:)
    integer(c_int32_t), intent(in), target, contiguous :: col_idx(:)
    real(c_double), intent(in), target, contiguous :: values(:)
    real(c_double), intent(in), target :: b(:)
    real(c_double), intent(inout), target :: x(:)
    character(len=*), intent(in), optional :: policy_file
    type(mpcg_report), intent(out), optional :: report
    status = solve_matrix(csr_64_32(row_ptr, col_idx, values), b, x, policy_file, report)
  end function

  integer(c_int32_t) function solve_64_64(row_ptr, col_idx, values, b, x, policy_file, report) result(status)
    integer(c_int64_t), intent(in), target, contiguous :: row_ptr(:), col_idx(:)
    real(c_double), intent(in), target, contiguous :: values(:)
    real(c_double), intent(in), target :: b(:)
    real(c_double), intent(inout), target :: x(:)
    character(len=*), intent(in), optional :: policy_file
    type(mpcg_report), intent(out), optional :: report
    status = solve_matrix(csr_64_64(row_ptr, col_idx, values), b, x, policy_file, report)
  end function

  ! ---- One-shot solves in place. Fortran forbids passing one array as both b and x.

  integer(c_int32_t) function in_place_matrix(matrix, x, policy_file, report, policy_text, equation, options, &
                                              communicator) result(status)
    type(mpcg_matrix), intent(in) :: matrix
    real(c_double), intent(inout), target, contiguous :: x(:)
    character(len=*), intent(in), optional :: policy_file, policy_text, equation
    type(mpcg_report), intent(out), optional :: report
    type(mpcg_solve_options), intent(in), optional :: options
    type(mpcg_communicator), intent(in), optional :: communicator
    status = solve_spans(matrix, [span_of(x), span_of(x)], policy_file, report, policy_text, equation, options, &
                         communicator)
  end function

  integer(c_int32_t) function in_place_32_32(row_ptr, col_idx, values, x, policy_file, report) result(status)
    integer(c_int32_t), intent(in), target, contiguous :: row_ptr(:), col_idx(:)
    real(c_double), intent(in), target, contiguous :: values(:)
    real(c_double), intent(inout), target, contiguous :: x(:)
    character(len=*), intent(in), optional :: policy_file
    type(mpcg_report), intent(out), optional :: report
    status = in_place_matrix(csr_32_32(row_ptr, col_idx, values), x, policy_file, report)
  end function

  integer(c_int32_t) function in_place_32_64(row_ptr, col_idx, values, x, policy_file, report) result(status)
    integer(c_int32_t), intent(in), target, contiguous :: row_ptr(:)
    integer(c_int64_t), intent(in), target, contiguous :: col_idx(:)
    real(c_double), intent(in), target, contiguous :: values(:)
    real(c_double), intent(inout), target, contiguous :: x(:)
    character(len=*), intent(in), optional :: policy_file
    type(mpcg_report), intent(out), optional :: report
    status = in_place_matrix(csr_32_64(row_ptr, col_idx, values), x, policy_file, report)
  end function

  integer(c_int32_t) function in_place_64_32(row_ptr, col_idx, values, x, policy_file, report) result(status)
    integer(c_int64_t), intent(in), target, contiguous :: row_ptr(:)
    integer(c_int32_t), intent(in), target, contiguous :: col_idx(:)
    real(c_double), intent(in), target, contiguous :: values(:)
    real(c_double), intent(inout), target, contiguous :: x(:)
    character(len=*), intent(in), optional :: policy_file
    type(mpcg_report), intent(out), optional :: report
    status = in_place_matrix(csr_64_32(row_ptr, col_idx, values), x, policy_file, report)
  end function

  integer(c_int32_t) function in_place_64_64(row_ptr, col_idx, values, x, policy_file, report) result(status)
    integer(c_int64_t), intent(in), target, contiguous :: row_ptr(:), col_idx(:)
    real(c_double), intent(in), target, contiguous :: values(:)
    real(c_double), intent(inout), target, contiguous :: x(:)
    character(len=*), intent(in), optional :: policy_file
    type(mpcg_report), intent(out), optional :: report
    status = in_place_matrix(csr_64_64(row_ptr, col_idx, values), x, policy_file, report)
  end function

  ! ---- The solver handle

  !> Copies the matrix and reads the configuration. A solver that self held before is destroyed.
  integer(c_int32_t) function create_matrix(self, matrix, policy_file, policy_text, equation, communicator) &
      result(status)
    class(mpcg_solver), intent(inout) :: self
    type(mpcg_matrix), intent(in) :: matrix
    character(len=*), intent(in), optional :: policy_file, policy_text, equation
    type(mpcg_communicator), intent(in), optional :: communicator
    type(config_strings), target :: strings
    type(mpcg_config) :: config
    call self%destroy()
    call describe_config(config, strings, policy_file, policy_text, equation)
    if (present(communicator)) then
      status = c_solver_create_distributed(communicator, matrix, config, self%handle)
    else
      status = c_solver_create(matrix, config, self%handle)
    end if
  end function

  integer(c_int32_t) function create_32_32(self, row_ptr, col_idx, values, policy_file, policy_text, equation, &
                                           communicator) result(status)
    class(mpcg_solver), intent(inout) :: self
    integer(c_int32_t), intent(in), target, contiguous :: row_ptr(:), col_idx(:)
    real(c_double), intent(in), target, contiguous :: values(:)
    character(len=*), intent(in), optional :: policy_file, policy_text, equation
    type(mpcg_communicator), intent(in), optional :: communicator
    status = create_matrix(self, csr_32_32(row_ptr, col_idx, values), policy_file, policy_text, equation, &
                           communicator)
  end function

  integer(c_int32_t) function create_32_64(self, row_ptr, col_idx, values, policy_file, policy_text, equation, &
                                           communicator) result(status)
    class(mpcg_solver), intent(inout) :: self
    integer(c_int32_t), intent(in), target, contiguous :: row_ptr(:)
    integer(c_int64_t), intent(in), target, contiguous :: col_idx(:)
    real(c_double), intent(in), target, contiguous :: values(:)
    character(len=*), intent(in), optional :: policy_file, policy_text, equation
    type(mpcg_communicator), intent(in), optional :: communicator
    status = create_matrix(self, csr_32_64(row_ptr, col_idx, values), policy_file, policy_text, equation, &
                           communicator)
  end function

  integer(c_int32_t) function create_64_32(self, row_ptr, col_idx, values, policy_file, policy_text, equation, &
                                           communicator) result(status)
    class(mpcg_solver), intent(inout) :: self
    integer(c_int64_t), intent(in), target, contiguous :: row_ptr(:)
    integer(c_int32_t), intent(in), target, contiguous :: col_idx(:)
    real(c_double), intent(in), target, contiguous :: values(:)
    character(len=*), intent(in), optional :: policy_file, policy_text, equation
    type(mpcg_communicator), intent(in), optional :: communicator
    status = create_matrix(self, csr_64_32(row_ptr, col_idx, values), policy_file, policy_text, equation, &
                           communicator)
  end function

  integer(c_int32_t) function create_64_64(self, row_ptr, col_idx, values, policy_file, policy_text, equation, &
                                           communicator) result(status)
    class(mpcg_solver), intent(inout) :: self
    integer(c_int64_t), intent(in), target, contiguous :: row_ptr(:), col_idx(:)
    real(c_double), intent(in), target, contiguous :: values(:)
    character(len=*), intent(in), optional :: policy_file, policy_text, equation
    type(mpcg_communicator), intent(in), optional :: communicator
    status = create_matrix(self, csr_64_64(row_ptr, col_idx, values), policy_file, policy_text, equation, &
                           communicator)
  end function

  !> x is the guess on entry and the solution on return.
  integer(c_int32_t) function solver_solve(self, b, x, report, options) result(status)
    class(mpcg_solver), intent(in) :: self
    real(c_double), intent(in), target :: b(:)
    real(c_double), intent(inout), target :: x(:)
    type(mpcg_report), intent(out), optional :: report
    type(mpcg_solve_options), intent(in), optional :: options
    if (same_array(b, x)) then
      status = solver_solve_in_place(self, x, report, options)
    else
      status = solver_solve_apart(self, b, x, report, options)
    end if
  end function

  integer(c_int32_t) function solver_solve_apart(self, b, x, report, options) result(status)
    class(mpcg_solver), intent(in) :: self
    real(c_double), intent(in), target, contiguous :: b(:)
    real(c_double), intent(inout), target, contiguous :: x(:)
    type(mpcg_report), intent(out), optional :: report
    type(mpcg_solve_options), intent(in), optional :: options
    type(mpcg_solve_options) :: settings
    type(mpcg_report) :: record
    integer(c_int64_t) :: length
    if (present(options)) settings = options
    ! Whichever size is wrong goes to the library, so that all ranks fail together.
    length = size(b, kind=c_int64_t)
    if (length == self%rows()) length = size(x, kind=c_int64_t)
    status = c_solver_solve(self%handle, length, address(b), address(x), settings, record)
    if (present(report)) report = record
  end function

  !> x is b on entry and the solution on return. The guess is zero.
  integer(c_int32_t) function solver_solve_in_place(self, x, report, options) result(status)
    class(mpcg_solver), intent(in) :: self
    real(c_double), intent(inout), target, contiguous :: x(:)
    type(mpcg_report), intent(out), optional :: report
    type(mpcg_solve_options), intent(in), optional :: options
    type(mpcg_solve_options) :: settings
    type(mpcg_report) :: record
    if (present(options)) settings = options
    status = c_solver_solve(self%handle, size(x, kind=c_int64_t), address(x), address(x), settings, record)
    if (present(report)) report = record
  end function

  !> Solves for each column of b(row, column), with the guesses in x. statuses and reports get one element for each
  !> column. The result is that of the first column that was refused, else of the first that stopped short.
  integer(c_int32_t) function solver_solve_many(self, b, x, statuses, reports, options) result(status)
    class(mpcg_solver), intent(in) :: self
    real(c_double), intent(in), target :: b(:, :)
    real(c_double), intent(inout), target :: x(:, :)
    integer(c_int32_t), intent(out), optional :: statuses(:)
    type(mpcg_report), intent(out), optional :: reports(:)
    type(mpcg_solve_options), intent(in), optional :: options
    type(column_span) :: arrays(2)
    arrays = [columns_of(b), columns_of(x)]
    if (all(shape(b) == shape(x)) .and. c_associated(arrays(1)%start, arrays(2)%start)) then
      status = solver_solve_many_in_place(self, x, statuses, reports, options)
    else if (any(arrays%needs_packing) .or. interleave(arrays(1), arrays(2))) then
      status = solve_packed(b, x)
    else
      status = solve_columns(self, arrays, statuses, reports, options)
    end if
  contains
    integer(c_int32_t) function solve_packed(packed_b, packed_x)
      real(c_double), intent(in), target, contiguous :: packed_b(:, :)
      real(c_double), intent(inout), target, contiguous :: packed_x(:, :)
      solve_packed = solve_columns(self, [columns_of(packed_b), columns_of(packed_x)], statuses, reports, options)
    end function
  end function

  !> x is b on entry and the solutions on return. The guesses are zero.
  integer(c_int32_t) function solver_solve_many_in_place(self, x, statuses, reports, options) result(status)
    class(mpcg_solver), intent(in) :: self
    real(c_double), intent(inout), target :: x(:, :)
    integer(c_int32_t), intent(out), optional :: statuses(:)
    type(mpcg_report), intent(out), optional :: reports(:)
    type(mpcg_solve_options), intent(in), optional :: options
    type(column_span) :: both
    both = columns_of(x)
    if (both%needs_packing) then
      status = solve_packed(x)
    else
      status = solve_columns(self, [both, both], statuses, reports, options)
    end if
  contains
    integer(c_int32_t) function solve_packed(packed)
      real(c_double), intent(inout), target, contiguous :: packed(:, :)
      solve_packed = solve_columns(self, [columns_of(packed), columns_of(packed)], statuses, reports, options)
    end function
  end function

  !> The distance from one real to another, in reals. It is negative if it is not a whole number.
  integer(c_int64_t) function distance(from, to)
    type(c_ptr), intent(in) :: from, to
    integer(c_int64_t), parameter :: real_bytes = storage_size(0.0_c_double)/8
    integer(c_int64_t) :: bytes
    bytes = transfer(to, 0_c_intptr_t) - transfer(from, 0_c_intptr_t)
    distance = merge(bytes/real_bytes, -1_c_int64_t, mod(bytes, real_bytes) == 0)
  end function

  type(column_span) function columns_of(array) result(found)
    real(c_double), intent(in), target :: array(:, :)
    found%rows = size(array, 1, c_int64_t)
    found%columns = size(array, 2, c_int64_t)
    found%leading_dimension = found%rows
    if (size(array, kind=c_int64_t) == 0) return
    found%start = c_loc(array(1, 1))
    if (found%columns > 1) found%leading_dimension = distance(found%start, c_loc(array(1, 2)))
    found%needs_packing = found%leading_dimension < found%rows .or. &
                          distance(found%start, c_loc(array(found%rows, 1))) /= found%rows - 1
  end function

  !> Whether one starts between the other's columns, as with two sections of a work array.
  logical function interleave(b, x)
    type(column_span), intent(in) :: b, x
    interleave = starts_within(b, x) .or. starts_within(x, b)
  contains
    logical function starts_within(inner, outer)
      type(column_span), intent(in) :: inner, outer
      integer(c_int64_t) :: offset
      offset = distance(outer%start, inner%start)
      starts_within = offset >= 0 .and. offset < (outer%columns - 1)*outer%leading_dimension + outer%rows
    end function
  end function

  !> arrays are b and x, which the library allows to be the same.
  integer(c_int32_t) function solve_columns(self, arrays, statuses, reports, options) result(status)
    class(mpcg_solver), intent(in) :: self
    type(column_span), intent(in) :: arrays(2)
    integer(c_int32_t), intent(out), optional :: statuses(:)
    type(mpcg_report), intent(out), optional :: reports(:)
    type(mpcg_solve_options), intent(in), optional :: options
    type(mpcg_solve_options) :: settings
    ! With a spare element, so that they have an address even without columns.
    integer(c_int32_t), target :: codes(arrays(1)%columns + 1)
    type(mpcg_report), allocatable, target :: records(:)
    integer(c_int64_t) :: rows, columns
    allocate (records(merge(arrays(1)%columns, 0_c_int64_t, present(reports)) + 1))
    if (present(options)) settings = options
    ! A wrong shape goes to the library, so that all ranks fail together.
    rows = merge(arrays(2)%rows, arrays(1)%rows, arrays(1)%rows == self%rows())
    columns = merge(arrays(1)%columns, -1_c_int64_t, arrays(1)%columns == arrays(2)%columns)
    if (present(statuses)) columns = merge(columns, -1_c_int64_t, size(statuses, kind=c_int64_t) == columns)
    if (present(reports)) columns = merge(columns, -1_c_int64_t, size(reports, kind=c_int64_t) == columns)
    status = c_solver_solve_many(self%handle, rows, columns, arrays(1)%start, arrays(1)%leading_dimension, &
                                 arrays(2)%start, arrays(2)%leading_dimension, settings, c_loc(codes), &
                                 merge(c_loc(records), c_null_ptr, present(reports)))
    if (columns < 0) then
      ! Only a descriptor can bring the library a message.
      status = c_solve_matrix(mpcg_matrix(fault=c_loc(fault_columns(1:1))), mpcg_config(), c_null_ptr, c_null_ptr, &
                              settings, records(1))
      if (present(statuses)) statuses = status
      if (present(reports)) reports = records(1)
    else
      if (present(statuses)) statuses = codes(:columns)
      if (present(reports)) reports = records(:columns)
    end if
  end function

  !> Makes later solves use apply, or without it the configured preconditioner again.
  integer(c_int32_t) function solver_set_preconditioner(self, apply, user_data) result(status)
    class(mpcg_solver), intent(in) :: self
    procedure(mpcg_preconditioner_hook), optional :: apply
    type(c_ptr), intent(in), optional :: user_data
    type(c_funptr) :: hook
    type(c_ptr) :: data
    hook = c_null_funptr
    data = c_null_ptr
    if (present(apply)) hook = c_funloc(apply)
    if (present(user_data)) data = user_data
    status = c_solver_set_preconditioner(self%handle, hook, data)
  end function

  !> Replaces the values, given in their first order. After an error the old ones stay in force.
  integer(c_int32_t) function solver_update(self, values, diagonal, reuse) result(status)
    class(mpcg_solver), intent(in) :: self
    real(c_double), intent(in), target, contiguous :: values(:)
    real(c_double), intent(in), target, contiguous, optional :: diagonal(:)
    integer(c_int32_t), intent(in), optional :: reuse
    integer(c_int32_t) :: kept
    integer(c_int64_t) :: rows
    type(c_ptr) :: diagonal_start
    kept = MPCG_REUSE_AUTO
    if (present(reuse)) kept = reuse
    rows = 0
    diagonal_start = c_null_ptr
    if (present(diagonal)) then
      rows = size(diagonal, kind=c_int64_t)
      diagonal_start = address(diagonal)
    end if
    status = c_solver_update(self%handle, size(values, kind=c_int64_t), address(values), rows, diagonal_start, kept)
  end function

  !> Each row's node and component, from the matrix's index base.
  integer(c_int32_t) function solver_set_nodes(self, nodes, components) result(status)
    class(mpcg_solver), intent(in) :: self
    integer(c_int32_t), intent(in), contiguous :: nodes(:), components(:)
    integer(c_int64_t) :: rows
    rows = merge(size(nodes, kind=c_int64_t), -1_c_int64_t, size(nodes) == size(components))
    status = c_solver_set_nodes(self%handle, rows, nodes, components)
  end function

  !> coordinates(dimension, node), for elasticity. Without set_nodes, a node's unknowns are consecutive rows.
  integer(c_int32_t) function solver_set_coordinates(self, coordinates) result(status)
    class(mpcg_solver), intent(in) :: self
    real(c_double), intent(in), contiguous :: coordinates(:, :)
    status = c_solver_set_coordinates(self%handle, size(coordinates, 1, c_int32_t), &
                                      size(coordinates, kind=c_int64_t), coordinates)
  end function

  !> vectors(row, vector). A node has block_size consecutive rows; without it mpcg finds out.
  integer(c_int32_t) function solver_set_near_null_space(self, vectors, block_size) result(status)
    class(mpcg_solver), intent(in) :: self
    real(c_double), intent(in), contiguous :: vectors(:, :)
    integer, intent(in), optional :: block_size
    integer(c_int32_t) :: node_rows
    node_rows = 0
    if (present(block_size)) node_rows = int(block_size, c_int32_t)
    status = c_solver_set_near_null_space(self%handle, node_rows, size(vectors, 2, c_int32_t), &
                                          size(vectors, 1, c_int64_t), vectors)
  end function

  !> The number of rows in this process, or -1 without a solver.
  integer(c_int64_t) function solver_rows(self)
    class(mpcg_solver), intent(in) :: self
    solver_rows = c_solver_rows(self%handle)
  end function

  !> The number of values that update takes, or -1 without a solver.
  integer(c_int64_t) function solver_entries(self)
    class(mpcg_solver), intent(in) :: self
    solver_entries = c_solver_entries(self%handle)
  end function

  !> Frees the solver, if there is one.
  subroutine solver_destroy(self)
    class(mpcg_solver), intent(inout) :: self
    call c_solver_destroy(self%handle)
    self%handle = c_null_ptr
  end subroutine

  ! ---- Logging

  !> Sends the log, up to level, to callback. Without one it goes back to the variable MPCG_LOG.
  integer(c_int32_t) function mpcg_set_log_callback(level, callback, user_data) result(status)
    integer(c_int32_t), intent(in) :: level
    procedure(mpcg_log_hook), optional :: callback
    type(c_ptr), intent(in), optional :: user_data
    type(c_funptr) :: hook
    type(c_ptr) :: data
    hook = c_null_funptr
    data = c_null_ptr
    if (present(callback)) hook = c_funloc(callback)
    if (present(user_data)) data = user_data
    status = c_set_log_callback(level, hook, data)
  end function

  ! ---- Plug-in policies

  !> Makes name, which must hold a dot, selectable as [policy] kind. The hooks are those of mpcg_policy in C.
  integer(c_int32_t) function mpcg_policy_register(name, plan, at_refresh, create, release, user_data, destroy) &
      result(status)
    character(len=*), intent(in) :: name
    procedure(mpcg_plan_hook) :: plan
    procedure(mpcg_refresh_hook), optional :: at_refresh
    procedure(mpcg_create_hook), optional :: create
    procedure(mpcg_free_hook), optional :: release, destroy
    type(c_ptr), intent(in), optional :: user_data
    type(mpcg_policy) :: table
    table%size = c_sizeof(table)
    table%plan = c_funloc(plan)
    if (present(at_refresh)) table%at_refresh = c_funloc(at_refresh)
    if (present(create)) table%create = c_funloc(create)
    if (present(release)) table%release = c_funloc(release)
    if (present(destroy)) table%destroy = c_funloc(destroy)
    if (present(user_data)) table%user_data = user_data
    status = c_policy_register(to_c(name), table)
  end function

  !> Records why a policy's create or plan fails, and gives the status for it to return.
  integer(c_int32_t) function mpcg_policy_fail(message) result(status)
    character(len=*), intent(in) :: message
    status = c_policy_fail(to_c(message))
  end function

  integer(c_int32_t) function get_number(options, key, value) result(status)
    type(c_ptr), intent(in) :: options
    character(len=*), intent(in) :: key
    real(c_double), intent(inout) :: value
    status = c_policy_options_number(options, to_c(key), value)
  end function

  integer(c_int32_t) function get_integer_64(options, key, value) result(status)
    type(c_ptr), intent(in) :: options
    character(len=*), intent(in) :: key
    integer(c_int64_t), intent(inout) :: value
    status = c_policy_options_integer(options, to_c(key), value)
  end function

  integer(c_int32_t) function get_integer_32(options, key, value) result(status)
    type(c_ptr), intent(in) :: options
    character(len=*), intent(in) :: key
    integer(c_int32_t), intent(inout) :: value
    integer(c_int64_t) :: wide
    wide = value
    status = get_integer_64(options, key, wide)
    if (wide > huge(value) .or. wide < -huge(value)) then
      status = mpcg_policy_fail("the option " // trim(key) // " does not fit 32 bits")
    else
      value = int(wide, c_int32_t)
    end if
  end function

  integer(c_int32_t) function get_boolean(options, key, value) result(status)
    type(c_ptr), intent(in) :: options
    character(len=*), intent(in) :: key
    logical, intent(inout) :: value
    integer(c_int32_t) :: flag
    flag = merge(1_c_int32_t, 0_c_int32_t, value)
    status = c_policy_options_boolean(options, to_c(key), flag)
    value = flag /= 0
  end function

  integer(c_int32_t) function get_text(options, key, value) result(status)
    type(c_ptr), intent(in) :: options
    character(len=*), intent(in) :: key
    character(len=:), allocatable, intent(inout) :: value
    type(c_ptr) :: start
    start = c_null_ptr
    status = c_policy_options_text(options, to_c(key), start)
    if (c_associated(start)) call copy_from_c(start, value)
  end function

  !> The key at position, from 1; empty past the last.
  integer(c_int32_t) function mpcg_policy_options_key(options, position, key) result(status)
    type(c_ptr), intent(in) :: options
    integer, intent(in) :: position
    character(len=:), allocatable, intent(out) :: key
    type(c_ptr) :: start
    start = c_null_ptr
    status = c_policy_options_key(options, int(position - 1, c_int64_t), start)
    call copy_from_c(start, key)
  end function

  !> Runs single-precision iterations, which the solve then continues.
  integer(c_int32_t) function mpcg_context_probe(context, iterations, probe) result(status)
    type(c_ptr), intent(in) :: context
    integer, intent(in) :: iterations
    type(mpcg_probe), intent(out) :: probe
    status = c_context_probe(context, int(iterations, c_int64_t), probe)
  end function

  !> Adds a remark to the report and the log.
  integer(c_int32_t) function mpcg_context_note(context, remark) result(status)
    type(c_ptr), intent(in) :: context
    character(len=*), intent(in) :: remark
    status = c_context_note(context, to_c(remark))
  end function

end module mpcg
