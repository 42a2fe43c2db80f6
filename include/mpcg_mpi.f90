! mpcg over MPI, for Fortran. Compile this file after mpcg.f90, with the program's own MPI.
!
! A communicator is a type(MPI_Comm) of mpi_f08, or an integer of the mpi module or mpif.h. Ranks hold
! consecutive rows in rank order; row indices are local and column indices global. Every call is
! collective, and works on a duplicate of the caller's communicator.
!
! SPDX-License-Identifier: MIT OR Apache-2.0
module mpcg_mpi
  use, intrinsic :: iso_c_binding
  use mpi_f08
  use mpcg
  implicit none
  private

  public :: mpcg_mpi_solve, mpcg_mpi_communicator

  !> MPI's own integer kind, which is not the default one under -fdefault-integer-8.
  integer, parameter :: mpi_int_kind = kind(MPI_SUCCESS)

  !> mpcg_solve for this rank's rows. Every rank gets the same status and message.
  interface mpcg_mpi_solve
    module procedure solve_f08_32_32, solve_f08_32_64, solve_f08_64_64
    module procedure solve_integer_32_32, solve_integer_32_64, solve_integer_64_64
  end interface

  !> The value for the argument communicator of mpcg_solve and of a solver's create. Not collective.
  interface mpcg_mpi_communicator
    module procedure communicator_f08, communicator_32, communicator_64
  end interface

contains

  type(mpcg_communicator) function communicator_64(comm) result(table)
    integer(c_int64_t), intent(in) :: comm
    table%handle = comm
    table%open = c_funloc(open_channel)
    table%close = c_funloc(close_channel)
    table%all_reduce = c_funloc(all_reduce)
    table%all_to_all = c_funloc(all_to_all)
    table%start_send = c_funloc(start_send)
    table%start_receive = c_funloc(start_receive)
    table%wait = c_funloc(wait_for)
  end function

  type(mpcg_communicator) function communicator_32(comm) result(table)
    integer(c_int32_t), intent(in) :: comm
    table = communicator_64(int(comm, c_int64_t))
  end function

  type(mpcg_communicator) function communicator_f08(comm) result(table)
    type(MPI_Comm), intent(in) :: comm
    table = communicator_64(int(comm%MPI_VAL, c_int64_t))
  end function

  integer(c_int32_t) function solve_f08_32_32(comm, row_ptr, col_idx, values, b, x, policy_file, report) &
      result(status)
    type(MPI_Comm), intent(in) :: comm
    integer(c_int32_t), intent(in), target, contiguous :: row_ptr(:), col_idx(:)
    real(c_double), intent(in), target, contiguous :: values(:)
    real(c_double), intent(in), target :: b(:)
    real(c_double), intent(inout), target :: x(:)
    character(len=*), intent(in), optional :: policy_file
    type(mpcg_report), intent(out), optional :: report
    status = mpcg_solve(mpcg_csr(row_ptr, col_idx, values), b, x, policy_file, report, &
                        communicator=mpcg_mpi_communicator(comm))
  end function

  integer(c_int32_t) function solve_f08_32_64(comm, row_ptr, col_idx, values, b, x, policy_file, report) &
      result(status)
    type(MPI_Comm), intent(in) :: comm
    integer(c_int32_t), intent(in), target, contiguous :: row_ptr(:)
    integer(c_int64_t), intent(in), target, contiguous :: col_idx(:)
    real(c_double), intent(in), target, contiguous :: values(:)
    real(c_double), intent(in), target :: b(:)
    real(c_double), intent(inout), target :: x(:)
    character(len=*), intent(in), optional :: policy_file
    type(mpcg_report), intent(out), optional :: report
    status = mpcg_solve(mpcg_csr(row_ptr, col_idx, values), b, x, policy_file, report, &
                        communicator=mpcg_mpi_communicator(comm))
  end function

  integer(c_int32_t) function solve_f08_64_64(comm, row_ptr, col_idx, values, b, x, policy_file, report) &
      result(status)
    type(MPI_Comm), intent(in) :: comm
    integer(c_int64_t), intent(in), target, contiguous :: row_ptr(:), col_idx(:)
    real(c_double), intent(in), target, contiguous :: values(:)
    real(c_double), intent(in), target :: b(:)
    real(c_double), intent(inout), target :: x(:)
    character(len=*), intent(in), optional :: policy_file
    type(mpcg_report), intent(out), optional :: report
    status = mpcg_solve(mpcg_csr(row_ptr, col_idx, values), b, x, policy_file, report, &
                        communicator=mpcg_mpi_communicator(comm))
  end function

  integer(c_int32_t) function solve_integer_32_32(comm, row_ptr, col_idx, values, b, x, policy_file, report) &
      result(status)
    integer, intent(in) :: comm
    integer(c_int32_t), intent(in), target, contiguous :: row_ptr(:), col_idx(:)
    real(c_double), intent(in), target, contiguous :: values(:)
    real(c_double), intent(in), target :: b(:)
    real(c_double), intent(inout), target :: x(:)
    character(len=*), intent(in), optional :: policy_file
    type(mpcg_report), intent(out), optional :: report
    status = mpcg_solve(mpcg_csr(row_ptr, col_idx, values), b, x, policy_file, report, &
                        communicator=mpcg_mpi_communicator(comm))
  end function

  integer(c_int32_t) function solve_integer_32_64(comm, row_ptr, col_idx, values, b, x, policy_file, report) &
      result(status)
    integer, intent(in) :: comm
    integer(c_int32_t), intent(in), target, contiguous :: row_ptr(:)
    integer(c_int64_t), intent(in), target, contiguous :: col_idx(:)
    real(c_double), intent(in), target, contiguous :: values(:)
    real(c_double), intent(in), target :: b(:)
    real(c_double), intent(inout), target :: x(:)
    character(len=*), intent(in), optional :: policy_file
    type(mpcg_report), intent(out), optional :: report
    status = mpcg_solve(mpcg_csr(row_ptr, col_idx, values), b, x, policy_file, report, &
                        communicator=mpcg_mpi_communicator(comm))
  end function

  integer(c_int32_t) function solve_integer_64_64(comm, row_ptr, col_idx, values, b, x, policy_file, report) &
      result(status)
    integer, intent(in) :: comm
    integer(c_int64_t), intent(in), target, contiguous :: row_ptr(:), col_idx(:)
    real(c_double), intent(in), target, contiguous :: values(:)
    real(c_double), intent(in), target :: b(:)
    real(c_double), intent(inout), target :: x(:)
    character(len=*), intent(in), optional :: policy_file
    type(mpcg_report), intent(out), optional :: report
    status = mpcg_solve(mpcg_csr(row_ptr, col_idx, values), b, x, policy_file, report, &
                        communicator=mpcg_mpi_communicator(comm))
  end function

  ! ---- The functions of mpcg_communicator. A request is MPI's integer handle. A channel is twice that,
  ! plus 1 if it was opened between MPI_Init and MPI_Finalize, and not in a session alone.

  type(MPI_Comm) function comm_of(channel)
    integer(c_int64_t), intent(in) :: channel
    comm_of%MPI_VAL = int(shifta(channel, 1), mpi_int_kind)
  end function

  logical function world_is_running()
    logical(mpi_int_kind) :: initialized, finalized
    call MPI_Initialized(initialized)
    call MPI_Finalized(finalized)
    world_is_running = initialized .and. .not. finalized
  end function

  integer(c_int32_t) function open_channel(handle, channel, rank, ranks) result(failed) &
      bind(c, name="mpcg_mpi_fortran_open")
    integer(c_int64_t), value :: handle
    integer(c_int64_t), intent(out) :: channel
    integer(c_int32_t), intent(out) :: rank, ranks
    type(MPI_Comm) :: parent, own
    integer(mpi_int_kind) :: answer, error
    logical(mpi_int_kind) :: is_inter
    failed = 1
    parent%MPI_VAL = int(handle, mpi_int_kind)
    if (.not. world_is_running()) then
      ! Since MPI 4.0 any other communicator may come from a session, of which MPI_Initialized knows nothing.
      if (MPI_VERSION < 4) return
      if (any(parent%MPI_VAL == [MPI_COMM_WORLD%MPI_VAL, MPI_COMM_SELF%MPI_VAL])) return
    end if
    if (parent == MPI_COMM_NULL) return
    call MPI_Comm_test_inter(parent, is_inter, error)
    if (error /= MPI_SUCCESS) return
    if (is_inter) return
    call MPI_Comm_dup(parent, own, error)
    if (error /= MPI_SUCCESS) return
    ! The ranks could not agree on a status over a broken transport.
    call MPI_Comm_set_errhandler(own, MPI_ERRORS_ARE_FATAL)
    channel = 2*int(own%MPI_VAL, c_int64_t)
    if (world_is_running()) channel = channel + 1
    call MPI_Comm_rank(own, answer)
    rank = int(answer, c_int32_t)
    call MPI_Comm_size(own, answer)
    ranks = int(answer, c_int32_t)
    failed = 0
  end function

  subroutine close_channel(channel) bind(c, name="mpcg_mpi_fortran_close")
    integer(c_int64_t), value :: channel
    type(MPI_Comm) :: own
    own = comm_of(channel)
    if (btest(channel, 0)) then
      if (.not. world_is_running()) return
    end if
    call MPI_Comm_free(own)
  end subroutine

  subroutine all_reduce(channel, reduction, values, length) bind(c, name="mpcg_mpi_fortran_all_reduce")
    integer(c_int64_t), value :: channel
    integer(c_int32_t), value :: reduction, length
    real(c_double), intent(inout) :: values(length)
    type(MPI_Op) :: op
    op = MPI_MAX
    if (reduction == MPCG_REDUCE_SUM) op = MPI_SUM
    call MPI_Allreduce(MPI_IN_PLACE, values, int(length, mpi_int_kind), MPI_REAL8, op, comm_of(channel))
  end subroutine

  subroutine all_to_all(channel, send, receive) bind(c, name="mpcg_mpi_fortran_all_to_all")
    integer(c_int64_t), value :: channel
    integer(c_int64_t), intent(in) :: send(*)
    integer(c_int64_t), intent(inout) :: receive(*)
    call MPI_Alltoall(send, 1_mpi_int_kind, MPI_INTEGER8, receive, 1_mpi_int_kind, MPI_INTEGER8, comm_of(channel))
  end subroutine

  integer(c_int64_t) function start_send(channel, rank, data, bytes) bind(c, name="mpcg_mpi_fortran_start_send")
    integer(c_int64_t), value :: channel
    integer(c_int32_t), value :: rank, bytes
    integer(c_int8_t), intent(in), asynchronous :: data(bytes)
    type(MPI_Request) :: request
    call MPI_Isend(data, int(bytes, mpi_int_kind), MPI_BYTE, int(rank, mpi_int_kind), 0_mpi_int_kind, &
                   comm_of(channel), request)
    start_send = request%MPI_VAL
  end function

  integer(c_int64_t) function start_receive(channel, rank, data, bytes) &
      bind(c, name="mpcg_mpi_fortran_start_receive")
    integer(c_int64_t), value :: channel
    integer(c_int32_t), value :: rank, bytes
    integer(c_int8_t), intent(inout), asynchronous :: data(bytes)
    type(MPI_Request) :: request
    call MPI_Irecv(data, int(bytes, mpi_int_kind), MPI_BYTE, int(rank, mpi_int_kind), 0_mpi_int_kind, &
                   comm_of(channel), request)
    start_receive = request%MPI_VAL
  end function

  subroutine wait_for(handle) bind(c, name="mpcg_mpi_fortran_wait")
    integer(c_int64_t), value :: handle
    type(MPI_Request) :: request
    request%MPI_VAL = int(handle, mpi_int_kind)
    call MPI_Wait(request, MPI_STATUS_IGNORE)
  end subroutine

end module mpcg_mpi
