//! Finding the rows that belong to one node of a mesh, from the pattern alone.

use super::NONE;
use crate::host::Buffer;
use crate::kernel::Rows;

/// Groups of rows with the same pattern, or nearly: many codes drop the entries that happen to be zero.
pub(super) struct Twins {
    pub group_of: Buffer<u32>,
    pub groups: usize,
    /// The rows that equal no earlier one, group by group.
    pub distinct: Buffer<u32>,
}

impl Twins {
    /// Equal rows hold each other's diagonal, so a row need only look among its own columns. Nearly equal rows are
    /// looked for only in a run.
    pub fn of(pattern: Rows<'_, f64>) -> Self {
        let count = pattern.count();
        let (mut group_of, mut distinct) = (Buffer::<u32>::zeroed(count), Buffer::with_capacity(count));
        let (mut hashes, mut held_by) = (Buffer::<u32>::zeroed(count), Buffer::default());
        let (mut groups, mut leader) = (0, 0);
        for row in 0..count {
            let columns = pattern.row(row).0;
            if row > 0 && columns.len() > 1 && pattern.row(row - 1).0 == columns {
                (group_of[row], hashes[row]) = (group_of[row - 1], hashes[row - 1]);
                continue;
            }
            // Only earlier rows have their hashes yet, and none of those is 0.
            let hash =
                columns.iter().fold(0u32, |sum, &column| sum.wrapping_add(column ^ column << 13)) | 1 << 31;
            let is_equal =
                |&&other: &&u32| hashes[other as usize] == hash && pattern.row(other as usize).0 == columns;
            let equal = columns.iter().find(is_equal);
            hashes[row] = hash;
            if let Some(&twin) = equal {
                group_of[row] = group_of[twin as usize];
                continue;
            }
            let is_in_run = row > 0 && group_of[row - 1] + 1 == groups;
            if !(is_in_run && are_alike(pattern, leader, columns, &mut held_by)) {
                (groups, leader) = (groups + 1, row);
            }
            group_of[row] = groups - 1;
            distinct.push(row as u32);
        }
        Self { group_of, groups: groups as usize, distinct }
    }
}

/// Whether `columns` and the row `leader` share four fifths of each. Neighbouring nodes share two thirds at most.
#[inline]
fn are_alike(pattern: Rows<'_, f64>, leader: usize, columns: &[u32], held_by: &mut Buffer<u32>) -> bool {
    const LEAST_LENGTH: usize = 10;
    let model = pattern.row(leader).0;
    let needed = (4 * model.len().max(columns.len())).div_ceil(5);
    if model.len().min(columns.len()) < needed.max(LEAST_LENGTH) {
        return false;
    }
    if held_by.is_empty() {
        *held_by = Buffer::filled(pattern.count(), NONE);
    }
    model.iter().for_each(|&column| held_by[column as usize] = leader as u32);
    columns.iter().filter(|&&column| held_by[column as usize] == leader as u32).count() >= needed
}
