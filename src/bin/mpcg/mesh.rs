//! The files that tell multigrid about the mesh: `--nodes` and `--coordinates`.

use std::path::Path;

use mpcg::market::Table;
use mpcg::{Matrix, Result};

use crate::{files, invalid};

pub struct Mesh {
    /// Each row's node and component, from 1 like the matrix's indices.
    nodes: Option<[Vec<i32>; 2]>,
    /// A column for each node.
    points: Option<Table>,
}

impl Mesh {
    /// For a matrix of so many `rows`.
    pub fn read(nodes: Option<&Path>, coordinates: Option<&Path>, rows: usize) -> Result<Self> {
        let nodes = nodes.map(|path| read_nodes(path, rows)).transpose()?;
        // Nodes whose rows are all gone may outnumber the rows, but not by far.
        let most = if nodes.is_some() { 4 * rows + 1000 } else { rows };
        Ok(Self { nodes, points: coordinates.map(|path| read_points(path, most)).transpose()? })
    }

    pub fn attach<'a>(&'a self, mut matrix: Matrix<'a>) -> Matrix<'a> {
        if let Some([nodes, components]) = &self.nodes {
            matrix = matrix.with_nodes(nodes, components);
        }
        self.points
            .as_ref()
            .map_or(matrix, |points| matrix.with_coordinates(points.shape().0, points.values()))
    }
}

fn read_nodes(path: &Path, rows: usize) -> Result<[Vec<i32>; 2]> {
    let (table, name) = (files::read_table(path, rows)?, path.display());
    let (lines, columns) = table.shape();
    if (lines, columns) != (rows, 2) {
        return Err(invalid(format!(
            "{name}: expected 2 columns, the node and component of each of {rows} rows, but this is {lines} by {columns}"
        )));
    }
    if let Some(number) = table.values().iter().find(|&&number| f64::from(number as i32) != number) {
        return Err(invalid(format!("{name}: {number} cannot be the number of a node or a component")));
    }
    Ok([0, 1].map(|column| table.column(column).iter().map(|&number| number as i32).collect()))
}

fn read_points(path: &Path, most: usize) -> Result<Table> {
    let table = files::read_table(path, most)?;
    match table.shape() {
        (nodes, dimensions @ 2..=3) => {
            let mut points = Table::zeros(dimensions, nodes)?;
            for (k, out) in points.values_mut().iter_mut().enumerate() {
                *out = table.column(k % dimensions)[k / dimensions];
            }
            Ok(points)
        }
        (2..=3, 4..) => Ok(table),
        (rows, columns) => Err(invalid(format!(
            "{}: expected a line of 2 or 3 coordinates for each node, without its number, but this is {rows} by {columns}",
            path.display()
        ))),
    }
}
